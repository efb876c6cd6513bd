"""One column's map from its raw values to the forms that are written for them."""

import threading

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, Ints
from ihc_dagster.engine.coded.growing import GrowingArray
from ihc_dagster.engine.records import Spelling
from ihc_dagster.engine.spelling_entries import SpellingEntries

_growing = threading.Lock()
"""The tasks of other columns read a map too, and the first of them brings it up to date."""


class SpellingMap:
    """What the spellings stage and people have concluded about the values of one column."""

    def __init__(self) -> None:
        self.entries = SpellingEntries()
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
        self.has_new_decisions = False
        """The latest turn has brought a decision on a value or a word."""
        self._withdrawn_meanings: set[str] = set()
        self._has_withdrawn_word = False
        self._forms = GrowingArray(np.int32)
        self._canonical = GrowingArray(np.int32)

    def begin_turn(self) -> None:
        self.has_new_decisions = False
        self._withdrawn_meanings = set()
        self._has_withdrawn_word = False

    def decide(self, text: str, means: str | None, *, is_word: bool) -> None:
        """Note what a person says that a value or a word means. None takes that back."""
        self.has_new_decisions = True
        if means is not None and is_word:
            self.decided_words[text.lower()] = text, means
        elif means is not None:
            self.decided_values[text] = means
        elif is_word:
            self._has_withdrawn_word |= self.decided_words.pop(text.lower(), None) is not None
        elif text in self.decided_values:
            self._withdrawn_meanings.add(self.decided_values.pop(text))

    @property
    def has_withdrawals(self) -> bool:
        """Whether the latest turn takes back a decision on a value or a word."""
        return bool(self._withdrawn_meanings) or self._has_withdrawn_word

    def as_precedent(self) -> "SpellingMap":
        """Return the map without the entries that came from the decisions which this turn takes back.

        A merge or a form is easier to keep than to make. So what only those decisions made would otherwise
        stay.
        """
        if not self.has_withdrawals:
            return self
        precedent = SpellingMap()
        precedent.decided_values = self.decided_values
        precedent.decided_words = self.decided_words
        for code, entry in self.entries.items():
            may_be_reworded = self._has_withdrawn_word and entry.kind == "decision"
            if entry.form not in self._withdrawn_meanings and not may_be_reworded:
                precedent.put(code, entry, int(self._forms.view[code]))
        return precedent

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
        if len(self._canonical) >= code_count:
            return
        with _growing:
            for mapping in (self._forms, self._canonical):
                mapping.append(np.arange(len(mapping), code_count))
