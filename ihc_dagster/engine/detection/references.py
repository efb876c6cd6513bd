"""Rules that name a reference table, and typed rules."""

from collections import defaultdict

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, NO_ROWS, Ints, Mask
from ihc_dagster.engine.coded.table import CodedTable
from ihc_dagster.engine.detection.constraints import Constraint
from ihc_dagster.engine.state import State
from ihc_dagster.engine.text.folding import plainest
from ihc_dagster.engine.text.types import conforms
from ihc_dagster.rules import Lookup, Typed


class LookedUp(Constraint):
    """A row whose left side the table lists has one of the values that it lists beside it."""

    fallible = from_file = True

    def __init__(self, state: State, rule: Lookup) -> None:
        super().__init__(state)
        self.text, self.reason = rule.text, f"its row breaks the rule `{rule.text}`"
        self.left, self.right = (
            [state.columns.index(name) for name in rule.left],
            state.columns.index(rule.right),
        )
        self.columns, self.reads = [self.right], [*self.left, self.right]
        self._listed: defaultdict[tuple[str, ...], dict[str, str]] = defaultdict(dict)
        for *left, right in state.column_settings.reference(rule.file, [*rule.left, rule.right]):
            if right.strip():
                self._listed[tuple(map(plainest, left))].setdefault(plainest(right), right)
        self._values = {name for each in self._listed.values() for name in each}

    def lists(self, column: int) -> list[str]:
        return (
            [text for each in self._listed.values() for text in each.values()] if column == self.right else []
        )

    def _plain(self, column: int, codes: Ints) -> np.ndarray:
        return self._state.vocabularies[column].some("plainest", object, plainest, codes)

    def _look_up(self, values: Ints) -> tuple[list[dict[str, str]], Ints]:
        """What is listed for each distinct left side, and each row's place among those."""
        keys, places = np.unique(values[:, self.left].clip(MISSING), axis=0, return_inverse=True)
        plain = zip(*(self._plain(c, codes) for c, codes in zip(self.left, keys.T, strict=True)), strict=True)
        return [self._listed.get(key, {}) if all(key) else {} for key in plain], places.ravel()

    def judged(self, rows: Ints, values: Ints) -> Mask:
        listed, places = self._look_up(values)
        return np.asarray(np.array(list(map(bool, listed)), bool)[places] & (values[:, self.right] > MISSING))

    def count(self, rows: Ints, values: Ints) -> Ints:
        """An empty cell is filled from the table, and is nothing against it."""
        filled = values[:, self.right] > MISSING
        return super().count(rows[filled], values[filled])

    def violations(self, table: CodedTable, rows: Ints, values: Ints | None = None) -> Ints:
        values = table.cells[rows] if values is None else values
        (listed, places), codes = self._look_up(values), values[:, self.right]
        pairs, back = np.unique(np.column_stack((places, codes)), axis=0, return_inverse=True)
        found = [
            bool(listed[at]) and (code < MISSING or plain not in listed[at])
            for (at, code), plain in zip(pairs.tolist(), self._plain(self.right, pairs[:, 1]), strict=True)
        ]
        return np.asarray(np.array(found, np.int64)[back.ravel()])

    def denies_a_known_value(self, values: Ints) -> Mask:
        """Where the row has a value that the table lists, but beside another left side."""
        known = self._state.vocabularies[self.right].derive(
            ("listed", self.name), bool, lambda new: [plainest(t) in self._values for t in new]
        )
        return np.asarray(
            known[values[:, self.right].clip(MISSING)]
            & (self.violations(self._state.counted, NO_ROWS, values) > 0)
        )

    def values_for(self, values: Ints) -> dict[int, list[str]]:
        return {self.right: [text for each in self._look_up(values)[0] for text in each.values()]}

    def wanted(self, values: Ints) -> Ints:
        listed, places = self._look_up(values)
        vocabulary = self._state.vocabularies[self.right]
        codes = [vocabulary.code(next(iter(each.values()))) if len(each) == 1 else None for each in listed]
        return np.asarray(np.array([code or MISSING for code in codes], np.int32)[places])


class Conforming(Constraint):
    """A typed rule. The spellings level converts what it can; the rest is reported, and never guessed at."""

    fallible = True

    def __init__(self, state: State, rule: Typed) -> None:
        super().__init__(state)
        self._rule, self.text, self.reason = rule, rule.text, ""
        self.columns = self.reads = [state.columns.index(rule.column)]

    def _converted(self) -> np.ndarray:
        vocabulary = self._state.vocabularies[self.columns[0]]
        return vocabulary.derive(
            ("conforms", self.name), bool, lambda texts: [conforms(self._rule, text) for text in texts]
        )

    def violations(self, table: CodedTable, rows: Ints, values: Ints | None = None) -> Ints:
        codes = (table.cells[rows] if values is None else values)[:, self.columns[0]]
        return np.asarray(~self._converted()[codes] & (codes > MISSING)).astype(np.int64)

    def refuted(self, tally: Ints | None = None) -> bool:
        return False

    def in_force(self, tally: Ints | None = None) -> bool:
        return False

    def warning(self) -> str | None:
        state, column = self._state, self.columns[0]
        left = state.frequencies(column) * ~self._converted()
        if not left[MISSING + 1 :].any():
            return None
        example = state.vocabularies[column].texts[1 + int(left[1:].argmax())]
        return (
            f"`{self.text}` cannot convert {left[1:].sum():,} cells without a guess, such as"
            f" {example[:60]!r}."
        )
