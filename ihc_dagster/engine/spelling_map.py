"""One column's map from its raw values to the forms that are written for them."""

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, Ints
from ihc_dagster.engine.coded.growing import GrowingArray
from ihc_dagster.engine.records import Spelling


class SpellingMap:
    """What the spellings stage and people have concluded about the values of one column."""

    def __init__(self) -> None:
        self.entries: dict[int, Spelling] = {}
        """By the value's code. Most values have no entry."""
        # These three dicts are sets that keep their order.
        self.merged: dict[int, None] = {}
        """The codes whose entry has a form."""
        self.suggested: dict[int, None] = {}
        """The codes whose entry has a suggestion."""
        self.placeholders: dict[int, None] = {}
        """The codes of the placeholders that are written as they came."""
        self.decided_values: dict[str, str] = {}
        """People's decisions on whole values: what each value means."""
        self.decided_words: dict[str, tuple[str, str]] = {}
        """People's decisions on words, as (word, meaning) by the word in small letters."""
        self._forms = GrowingArray(np.int32)
        self._canonical = GrowingArray(np.int32)

    def forms(self, code_count: int) -> Ints:
        """Return, by code, the code of the form that is written. A value without a form is its own."""
        self._grow(code_count)
        return self._forms.view

    def canonical_codes(self, code_count: int) -> Ints:
        """Return, by code, the code in the canonical table, which the models read.

        That is the form's code, except that a placeholder is missing.
        """
        self._grow(code_count)
        return self._canonical.view

    def put(self, code: int, entry: Spelling, form: int) -> None:
        """Replace a value's entry. `form` is the code of the entry's form, or `code` if it has none."""
        self._grow(max(code, form) + 1)
        is_placeholder = entry.kind == "placeholder"
        self._forms.view[code] = form
        self._canonical.view[code] = MISSING if is_placeholder else form
        for codes, belongs in (
            (self.merged, entry.form is not None),
            (self.suggested, entry.suggestion is not None),
            (self.placeholders, is_placeholder and entry.form is None),
        ):
            if belongs:
                codes[code] = None
            else:
                codes.pop(code, None)
        if entry.says(Spelling(entry.value)):  # The entry changes nothing.
            self.entries.pop(code, None)
        else:
            self.entries[code] = entry

    def _grow(self, code_count: int) -> None:
        """Map each code that is new to itself."""
        for mapping in (self._forms, self._canonical):
            mapping.append(np.arange(len(mapping), code_count))
