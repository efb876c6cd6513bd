"""One column's map from the values that were typed to the forms that stand for them."""

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, Ints
from ihc_dagster.engine.coded.growing import GrowingArray
from ihc_dagster.engine.records import Spelling


class SpellingMap:
    def __init__(self) -> None:
        self.entries: dict[int, Spelling] = {}
        """By the value's code. Most values have none."""
        self.merged, self.suggested, self.placeholders = (dict[int, None]() for _ in range(3))
        """The codes whose entry has a form, has a suggestion, or leaves a placeholder as it is."""
        self.decided: dict[str, str] = {}
        """What people said that values mean."""
        self.words: dict[str, tuple[str, str]] = {}
        """What they said that words mean in every value, as (word, meaning) by the word in small letters."""
        self._forms, self._seen = GrowingArray(np.int32), GrowingArray(np.int32)

    def forms(self, codes: int) -> Ints:
        """By code: what is written."""
        for each in (self._forms, self._seen):
            each.append(np.arange(len(each), codes))
        return self._forms.view

    def seen(self, codes: int) -> Ints:
        """By code: what the models see. A placeholder is written as it came, and seen as missing."""
        self.forms(codes)
        return self._seen.view

    def put(self, code: int, entry: Spelling, form: int) -> None:
        self.forms(max(code, form) + 1)[code] = form
        self._seen.view[code] = MISSING if entry.kind == "placeholder" else form
        for codes, belongs in (
            (self.merged, entry.form is not None),
            (self.suggested, entry.suggestion is not None),
            (self.placeholders, entry.kind == "placeholder" and entry.form is None),
        ):
            if belongs:
                codes[code] = None
            else:
                codes.pop(code, None)
        if entry.says(Spelling(entry.value)):
            self.entries.pop(code, None)
        else:
            self.entries[code] = entry
