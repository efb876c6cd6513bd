"""Finding the variants among a column's values, and the form of each."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from ihc_dagster.engine.coded.arrays import Mask
from ihc_dagster.engine.records import Spelling
from ihc_dagster.engine.spellings.column import Column, Values
from ihc_dagster.engine.spellings.company import Company, no_row_facts
from ihc_dagster.engine.spellings.forms import Forms
from ihc_dagster.engine.spellings.known import Given, Known
from ihc_dagster.engine.spellings.matching import Matching
from ihc_dagster.engine.spellings.notations import Dates, Notation, notation
from ihc_dagster.engine.spellings.pairs.hearing import Weigher
from ihc_dagster.engine.spellings.things import Grounds, Things
from ihc_dagster.engine.spellings.ways import WAYS, spacing
from ihc_dagster.engine.spellings.ways.way import Thing
from ihc_dagster.engine.statistics.roles import NAME_UNIQUENESS
from ihc_dagster.engine.text.folding import trimmed

ALMOST_CERTAIN = 0.999999


class Merging:
    """
    Args:
        given: The forms that follow from what users said.
        free: The values that are there, and are no placeholders.
        whole: All values are judged, and not only the new ones.
    """

    def __init__(
        self,
        values: Values,
        known: Known,
        given: Mapping[int, Given],
        free: Mask,
        *,
        whole: bool,
    ) -> None:
        self._values, self._known, self._given = values, known, given
        texts, self._due = values.texts, values.present if whole else values.new
        common = [(text, rows) for text, rows in values.common if free[texts.code(text)]]
        self._notation: Notation | None = None if known.rule else notation(values, common)
        self._free = free.copy()
        self._free[[code for code in given if known.stands_alone(texts[code]) or not given[code].form]] = (
            False
        )

        listed = (
            [code for code in values.present.tolist() if texts[code] in known.listed] if known.listed else []
        )
        self._said: dict[int, str] = {code: texts[code] for code in listed} | {
            code: each.form for code, each in given.items()
        }
        self._company = Company(values, self._notation) if isinstance(values, Column) else None
        self._things = Things(values, self._company, self._free, None if whole else self._due, self._said)
        self._forms = Forms(values, self._notation, known.allows, afresh=known.afresh)
        self._chosen: dict[int, str] = {}

    def entries(self, weigh: Weigher, *, leaves_typos: bool = False) -> dict[int, Spelling | None]:
        """`leaves_typos` leaves those of far more frequent values to the cell judge, which hears each row."""
        things, texts = self._things, self._values.texts
        things.fold(self._notation)
        matching = self._matching(weigh, leaves_typos)
        if matching:
            matching.merge()
        touched = {thing.codes[0]: thing for thing in (*things.touched(), *map(things.of, self._untidy()))}
        wanted: dict[int, Spelling | None] = {}
        for thing in touched.values():
            wanted |= self._variants(thing, self._form(thing))
        suggestions = [
            (things.of(code), self._form(things.of(other)), grounds)
            for code, (other, grounds) in things.suggestions.items()
            if things.of(code) is not things.of(other)
        ]
        for thing, form, grounds, sure in matching.mends(wanted, self._form) if matching else ():
            if not self._said.keys().isdisjoint(thing.codes) or not self._known.allows(form):
                continue
            if sure:
                wanted |= self._variants(thing, form, grounds)
            else:
                suggestions.append((thing, form, grounds))
        for thing, form, grounds in sorted(suggestions, key=lambda each: each[2].chance):
            # It stands on the value that is the thing's form, or else on the most frequent.
            code = next(
                (c for c in thing.codes if not (entry := wanted.get(c)) or entry.form is None), thing.codes[0]
            )
            if (entry := wanted.get(code)) and entry.form is not None:
                wanted[code] = replace(entry, suggestion=form)
            else:
                wanted[code] = Spelling(
                    texts[code], None, grounds.kind, grounds.reason, round(grounds.chance, 6), form
                )
        return wanted

    def _matching(self, weigh: Weigher, leaves_typos: bool) -> Matching | None:
        if isinstance(self._notation, Dates) or self._known.rule:
            return None
        of_rows = self._company.facts if self._company else no_row_facts
        matching = Matching(
            self._values,
            self._things,
            self._notation,
            of_rows,
            weigh,
            afresh=self._known.afresh,
            leaves_typos=leaves_typos,
        )
        return matching if matching.has_work else None

    @cached_property
    def _are_categories(self) -> bool:
        return self._values.uniqueness <= NAME_UNIQUENESS

    def _untidy(self) -> list[int]:
        """List the values that have a better form even without a twin."""
        values, due = self._values, self._due[self._free[self._due]]
        found = np.zeros(len(due), bool)
        if self._are_categories:
            found |= values.vocabulary.derive("untidy", bool, lambda new: [trimmed(t) != t for t in new])[due]
        if self._notation:
            found |= np.array(
                [self._forms.in_usual_format(text) != text for text in values.texts.take(due)], bool
            )
        return list(due[found].tolist())

    def _form(self, thing: Thing) -> str:
        if thing.codes[0] not in self._chosen:
            self._chosen[thing.codes[0]] = self._choose(thing)
        return self._chosen[thing.codes[0]]

    def _choose(self, thing: Thing) -> str:
        said = [code for code in thing.codes if code in self._said]
        if said:
            return self._said[min(said, key=lambda code: code not in self._given)]
        if len(thing.codes) > 1:
            return self._forms.choose(thing)
        tidy = trimmed(thing.text) if self._are_categories else thing.text
        return self._forms.in_usual_format(tidy if tidy and self._known.allows(tidy) else thing.text)

    def _variants(self, thing: Thing, form: str, mend: Grounds | None = None) -> dict[int, Spelling | None]:
        heard = {code: self._things.grounds[code] for code in thing.codes if code in self._things.grounds}
        least_sure = min(heard.values(), key=lambda each: each.chance, default=Grounds("spelling", "", 1))
        found: dict[int, Spelling | None] = {}
        for code, text in zip(thing.codes, self._values.texts.take(np.array(thing.codes)), strict=True):
            standing = self._values.standing.entries.get(code)
            if text == form:
                found[code] = None
            elif (
                standing and standing.form == form and standing.kind != "decision" and not self._known.afresh
            ):
                found[code] = replace(standing, suggestion=None)
            else:
                grounds = mend or heard.get(code, least_sure)
                kind, reason = self._difference(text, form) or grounds[:2]
                found[code] = Spelling(
                    text, form, kind, reason, round(min(grounds.chance, ALMOST_CERTAIN), 6)
                )
        return found

    def _difference(self, text: str, form: str) -> tuple[str, str] | None:
        """Return the kind and the reason of a change that leaves the words or the meaning as they are."""
        notation = self._notation
        for way in (*WAYS, *([notation.way] if notation else [])):
            if way.key(text) == way.key(form) is not None:
                in_notation = notation and notation.key(text) is not None and way is not spacing.WAY
                return notation.kind if notation and in_notation else way.kind, way.reason
        return (spacing.WAY.kind, spacing.WAY.reason) if trimmed(text) == form else None
