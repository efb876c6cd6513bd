"""What sort of change each verdict asks for, in the terms that the policy uses."""

import re
from dataclasses import dataclass

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, Ints, Mask, distinct_pairs
from ihc_dagster.engine.robust import decisions
from ihc_dagster.engine.robust.attribute import Attribute
from ihc_dagster.engine.robust.facts.profile import RARER, column_fact
from ihc_dagster.engine.robust.facts.spelling import Differences, differences
from ihc_dagster.engine.scoring.verdicts import Verdicts
from ihc_dagster.engine.spellings.pairs.kinds import STREET, kind_of
from ihc_dagster.engine.spellings.valid import valid
from ihc_dagster.engine.text.opposites import are_opposites
from ihc_dagster.engine.text.quantities import is_unit, quantity

WORD = 2.5
"""The commonness from which a text is a word, and no misspelling that the language's list has picked up."""


@dataclass(frozen=True)
class Changes:
    """Every array is by cell."""

    fills: Mask
    near: Mask
    """The two values are spelled alike."""
    normal: Mask
    """The cell's value is one of its column's own: it is frequent, or is a word that repeats."""
    valid: Mask
    """A rule, a vocabulary or a person names the cell's value, or its words make it another thing."""
    codes: Mask
    """The two differ in a code or a number, and the cell's is well formed."""
    amounts: Mask
    """The change would give another amount, or drop a unit."""
    fixed_by_row: Mask
    """Under a dependency, over a third of the group's other values are the new one."""

    @property
    def typos(self) -> Mask:
        return self.near & ~(self.normal | self.valid | self.codes)

    @property
    def replacements(self) -> Mask:
        return ~(self.fills | self.typos | self.amounts)


def _is_letter_code(text: str) -> bool:
    return bool(re.fullmatch("[A-Z]{1,4}", text))


def _is_signed(text: str) -> bool:
    """Grades, blood groups and languages may differ in nothing but a sign at their end."""
    return text.endswith(("+", "#"))


def _well_formed_codes(attribute: Attribute, own: Ints, best: Ints, compared: Differences) -> Mask:
    """A code is well formed if its shape is about as usual as the other's, or if it only ends differently."""
    in_capitals = attribute.vocabulary.some("letter code", bool, _is_letter_code, own)
    with_digits = compared("own value: digits in the differing words") > 0
    shape_rows = np.expm1(compared("own value: other rows with this shape"))
    usual_rows = np.expm1(compared("candidate: other rows with this shape")) + attribute.frequencies[best]
    usual_shape = (compared("same shape") > 0) | (RARER * shape_rows >= usual_rows)

    among_codes = column_fact(attribute.structure, "codes") > 0.5
    odd_characters = compared("own value: differing small letters") + compared("own value: differing marks")
    plain_ending = (compared("differs at the end") > 0) & (
        (odd_characters == 0) | (compared("same outline") > 0)
    )
    signed = attribute.vocabulary.some("signed", bool, _is_signed, own) & (compared("differs at the end") > 0)
    by_shape = (in_capitals | with_digits) & usual_shape
    return np.asarray(by_shape | ((with_digits | among_codes) & plain_ending) | signed)


def _name_two_things(first: str, second: str) -> bool:
    """One negates the other, or they are a road and a drive of one name."""
    differing = set(first.casefold().split()) ^ set(second.casefold().split())
    two_streets = len(differing) == 2 and all(kind_of(word) == STREET for word in differing)
    return two_streets or are_opposites(first, second)


def _other_things(attribute: Attribute, own: Ints, best: Ints, near: Mask) -> Mask:
    firsts, seconds, places = distinct_pairs(own[near], best[near])
    texts = attribute.vocabulary.texts
    found = np.zeros(len(own), bool)
    found[near] = np.array(list(map(_name_two_things, texts.take(firsts), texts.take(seconds))), bool)[places]
    return found


def _amounts(attribute: Attribute, own: Ints, best: Ints) -> Mask:
    def read(text: str) -> tuple[object, str] | None:
        found = quantity(text) if any(map(str.isdigit, text)) else None
        return found and (sorted(found.values.values()), found.unit)

    def changed(old: tuple[object, str] | None, new: tuple[object, str] | None) -> bool:
        if not (old and new):
            return False
        if old[0] == new[0]:
            return is_unit(old[1]) and not new[1]
        return attribute.structure.measurement or is_unit(old[1])

    before, after = (attribute.vocabulary.some("amount", object, read, codes) for codes in (own, best))
    found = before.astype(bool) & after.astype(bool)
    found[found] = list(map(changed, before[found], after[found]))
    return np.asarray(found)


def classify(attribute: Attribute, verdicts: Verdicts) -> Changes:
    own, best, frequencies = verdicts.own, verdicts.best.clip(MISSING), attribute.frequencies
    compared = differences(attribute.vocabulary, attribute.lexicon, own, best)
    is_word = compared("own value: commonness of the rarest differing word") >= WORD
    is_word &= compared("own value: differing marks") == 0
    for_best, for_own, totals = np.moveaxis(verdicts.counts, 2, 0)
    blanks = for_own * (own == MISSING)[:, None]
    return Changes(
        fills=own == MISSING,
        near=compared.near,
        normal=(frequencies[own] > 1) & (is_word | (RARER * frequencies[own] > frequencies[best])),
        valid=valid(attribute.state, attribute.place, own)
        | decisions.chosen(attribute, own)
        | _other_things(attribute, own, best, compared.near),
        codes=compared.near & _well_formed_codes(attribute, own, best, compared),
        amounts=_amounts(attribute, own, best),
        fixed_by_row=((RARER * for_best > totals - blanks) & attribute.structure.determines).any(axis=1),
    )
