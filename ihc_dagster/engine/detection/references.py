"""Rules that name a reference table, and typed rules."""

from collections import defaultdict

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, NO_ROWS, Ints, Mask
from ihc_dagster.engine.coded.table import CodedTable
from ihc_dagster.engine.detection.constraints import Constraint
from ihc_dagster.engine.state import State
from ihc_dagster.engine.text.folding import lookup_key
from ihc_dagster.engine.text.types import conforms
from ihc_dagster.rules import Lookup, TypeRule


class LookupConstraint(Constraint):
    """A reference table's rule: a row whose left side is listed has one of the values listed beside it."""

    fallible = from_file = True

    def __init__(self, state: State, rule: Lookup) -> None:
        super().__init__(state)
        self.text = rule.text
        self.reason = f"its row breaks the rule `{rule.text}`"
        self.left = [state.columns.index(name) for name in rule.left]
        self.right = state.columns.index(rule.right)
        self.columns = [self.right]
        self.reads = [*self.left, self.right]
        self._listed: defaultdict[tuple[str, ...], dict[str, str]] = defaultdict(dict)
        for *left, right in state.column_settings.reference(rule.file, [*rule.left, rule.right]):
            if right.strip():
                self._listed[tuple(map(lookup_key, left))].setdefault(lookup_key(right), right)
        self._values = {name for rights in self._listed.values() for name in rights}

    def lists(self, column: int) -> list[str]:
        return (
            [text for rights in self._listed.values() for text in rights.values()]
            if column == self.right
            else []
        )

    def _plain(self, column: int, codes: Ints) -> np.ndarray:
        return self._state.vocabularies[column].derive_for("plainest", object, lookup_key, codes)

    def _look_up(self, values: Ints) -> tuple[list[dict[str, str]], Ints]:
        """Return the right sides listed for each distinct left side, and each row's position among those."""
        keys, key_of_row = np.unique(values[:, self.left].clip(MISSING), axis=0, return_inverse=True)
        plain = zip(
            *(self._plain(column, codes) for column, codes in zip(self.left, keys.T, strict=True)),
            strict=True,
        )
        return [self._listed.get(key, {}) if all(key) else {} for key in plain], key_of_row.ravel()

    def judged(self, rows: Ints, values: Ints) -> Mask:
        listed, key_of_row = self._look_up(values)
        return np.asarray(
            np.array(list(map(bool, listed)), bool)[key_of_row] & (values[:, self.right] > MISSING)
        )

    def count(self, rows: Ints, values: Ints) -> Ints:
        """Count only filled cells. An empty one is filled from the table, and is nothing against it."""
        filled = values[:, self.right] > MISSING
        return super().count(rows[filled], values[filled])

    def violations(self, table: CodedTable, rows: Ints, values: Ints | None = None) -> Ints:
        values = table.cells[rows] if values is None else values
        listed, key_of_row = self._look_up(values)
        codes = values[:, self.right]
        pairs, pair_of_row = np.unique(np.column_stack((key_of_row, codes)), axis=0, return_inverse=True)
        violated = [
            bool(listed[key]) and (code < MISSING or plain not in listed[key])
            for (key, code), plain in zip(pairs.tolist(), self._plain(self.right, pairs[:, 1]), strict=True)
        ]
        return np.asarray(np.array(violated, np.int64)[pair_of_row.ravel()])

    def denies_a_known_value(self, values: Ints) -> Mask:
        """Tell which rows have a value that the table lists, but beside another left side."""
        known = self._state.vocabularies[self.right].derive(
            ("listed", self.number), bool, lambda new: [lookup_key(t) in self._values for t in new]
        )
        return np.asarray(
            known[values[:, self.right].clip(MISSING)]
            & (self.violations(self._state.counted, NO_ROWS, values) > 0)
        )

    def values_for(self, values: Ints) -> dict[int, list[str]]:
        return {self.right: [text for rights in self._look_up(values)[0] for text in rights.values()]}

    def expected_codes(self, values: Ints) -> Ints:
        """Return the one value that the table lists for each row, or `MISSING` if none or several."""
        listed, key_of_row = self._look_up(values)
        vocabulary = self._state.vocabularies[self.right]
        codes = [
            vocabulary.code(next(iter(rights.values()))) if len(rights) == 1 else None for rights in listed
        ]
        return np.asarray(np.array([code or MISSING for code in codes], np.int32)[key_of_row])


class TypeConstraint(Constraint):
    """A typed rule. The spellings level converts what it can; the rest is reported, and never guessed at."""

    fallible = True

    def __init__(self, state: State, rule: TypeRule) -> None:
        super().__init__(state)
        self._rule = rule
        self.text = rule.text
        self.reason = ""
        self.columns = self.reads = [state.columns.index(rule.column)]

    def _converted(self) -> np.ndarray:
        vocabulary = self._state.vocabularies[self.columns[0]]
        return vocabulary.derive(
            ("conforms", self.number), bool, lambda texts: [conforms(self._rule, text) for text in texts]
        )

    def violations(self, table: CodedTable, rows: Ints, values: Ints | None = None) -> Ints:
        codes = (table.cells[rows] if values is None else values)[:, self.columns[0]]
        return np.asarray(~self._converted()[codes] & (codes > MISSING)).astype(np.int64)

    def refuted(self, tally: Ints | None = None) -> bool:
        return False

    def in_force(self, tally: Ints | None = None) -> bool:
        return False

    def warning(self) -> str | None:
        state = self._state
        column = self.columns[0]
        left = state.frequencies(column) * ~self._converted()
        if not left[MISSING + 1 :].any():
            return None
        example = state.vocabularies[column].texts[1 + int(left[1:].argmax())]
        return (
            f"`{self.text}` cannot convert {left[1:].sum():,} cells without a guess, such as"
            f" {example[:60]!r}."
        )
