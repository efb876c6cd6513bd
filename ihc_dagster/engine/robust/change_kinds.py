"""Sorts the change that each verdict asks for into the kinds that the policy tells apart."""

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
from ihc_dagster.engine.text.quantities import is_unit, parse_quantity

WORD_COMMONNESS = 2.5
"""From here on Zipf's scale a text is a word, and no misspelling that the language's list has picked up."""

_Amount = tuple[object, str]
"""The numbers of a text, and its unit."""


@dataclass(frozen=True)
class ChangeKinds:
    """What sort of change it would be to give each cell its best candidate. Every array is by cell."""

    fills: Mask
    """The cell is blank."""
    near: Mask
    """The two values are spelled alike."""
    normal: Mask
    """The cell's value is normal for its column: it is frequent, or is a word that repeats."""
    valid: Mask
    """A rule, a vocabulary or a person names the cell's value, or its words give it another meaning."""
    codes: Mask
    """The two differ in a code or a number, and the cell's is well formed."""
    amounts: Mask
    """The change would give another amount, or drop a unit."""
    fixed_by_row: Mask
    """Under a dependency, over a third of the group's other values are the candidate."""

    @property
    def typos(self) -> Mask:
        """The cell is spelled like the candidate, and nothing suggests that it is a value in itself."""
        return self.near & ~(self.normal | self.valid | self.codes)

    @property
    def replacements(self) -> Mask:
        """The change would swap one real value for another."""
        return ~(self.fills | self.typos | self.amounts)


def classify(attribute: Attribute, verdicts: Verdicts) -> ChangeKinds:
    """Describe the change from each cell's value to its best candidate."""
    original = verdicts.original
    best = verdicts.best.clip(MISSING)
    compared = differences(attribute.vocabulary, attribute.lexicon, original, best)
    named_as_valid = valid(attribute.state, attribute.column, original) | decisions.chosen(
        attribute, original
    )
    return ChangeKinds(
        fills=original == MISSING,
        near=compared.near,
        normal=_is_normal(attribute, original, best, compared),
        valid=named_as_valid | _differ_in_meaning(attribute, original, best, compared.near),
        codes=compared.near & _well_formed_codes(attribute, original, best, compared),
        amounts=_changes_amount(attribute, original, best),
        fixed_by_row=_fixed_by_row(attribute, verdicts),
    )


def _is_normal(attribute: Attribute, original: Ints, best: Ints, compared: Differences) -> Mask:
    frequencies = attribute.frequencies
    is_word = compared("own value: commonness of the rarest differing word") >= WORD_COMMONNESS
    is_word &= compared("own value: differing marks") == 0
    is_frequent = RARER * frequencies[original] > frequencies[best]
    return np.asarray((frequencies[original] > 1) & (is_word | is_frequent))


def _fixed_by_row(attribute: Attribute, verdicts: Verdicts) -> Mask:
    for_best, for_original, totals = np.moveaxis(verdicts.counts, 2, 0)
    blanks = for_original * (verdicts.original == MISSING)[:, None]  # Other blanks do not back a blank.
    well_supported = RARER * for_best > totals - blanks
    return np.asarray((well_supported & attribute.structure.determines).any(axis=1))


def _is_letter_code(text: str) -> bool:
    return bool(re.fullmatch("[A-Z]{1,4}", text))


def _is_signed(text: str) -> bool:
    """Tell whether a text ends in a sign. Grades, blood groups and languages may differ in nothing else."""
    return text.endswith(("+", "#"))


def _well_formed_codes(attribute: Attribute, original: Ints, best: Ints, compared: Differences) -> Mask:
    """Tell which codes have a shape about as usual as the candidate's, or merely end differently."""
    in_capitals = attribute.vocabulary.derive_for("letter code", bool, _is_letter_code, original)
    with_digits = compared("own value: digits in the differing words") > 0
    shape_rows = np.expm1(compared("own value: other rows with this shape"))
    best_shape_rows = (
        np.expm1(compared("candidate: other rows with this shape")) + attribute.frequencies[best]
    )
    usual_shape = (compared("same shape") > 0) | (RARER * shape_rows >= best_shape_rows)
    by_shape = (in_capitals | with_digits) & usual_shape

    among_codes = column_fact(attribute.structure, "codes") > 0.5
    ends_differently = compared("differs at the end") > 0
    odd_characters = compared("own value: differing small letters") + compared("own value: differing marks")
    plain_ending = ends_differently & ((odd_characters == 0) | (compared("same outline") > 0))
    by_ending = (with_digits | among_codes) & plain_ending

    by_sign = attribute.vocabulary.derive_for("signed", bool, _is_signed, original) & ends_differently
    return np.asarray(by_shape | by_ending | by_sign)


def _have_two_meanings(first: str, second: str) -> bool:
    """Tell whether one text negates the other, or they are two streets, like a road and a drive."""
    differing = set(first.casefold().split()) ^ set(second.casefold().split())
    two_streets = len(differing) == 2 and all(kind_of(word) == STREET for word in differing)
    return two_streets or are_opposites(first, second)


def _differ_in_meaning(attribute: Attribute, original: Ints, best: Ints, near: Mask) -> Mask:
    firsts, seconds, pair_of_cell = distinct_pairs(original[near], best[near])
    texts = attribute.vocabulary.texts
    by_pair = np.array(list(map(_have_two_meanings, texts.take(firsts), texts.take(seconds))), bool)
    differ = np.zeros(len(original), bool)
    differ[near] = by_pair[pair_of_cell]
    return differ


def _read_amount(text: str) -> _Amount | None:
    parsed = parse_quantity(text) if any(map(str.isdigit, text)) else None
    return parsed and (sorted(parsed.values.values()), parsed.unit)


def _changes_amount(attribute: Attribute, original: Ints, best: Ints) -> Mask:
    def is_change(old: _Amount, new: _Amount) -> bool:
        old_numbers, old_unit = old
        new_numbers, new_unit = new
        if old_numbers == new_numbers:
            return is_unit(old_unit) and not new_unit
        return attribute.structure.measurement or is_unit(old_unit)

    before = attribute.vocabulary.derive_for("amount", object, _read_amount, original)
    after = attribute.vocabulary.derive_for("amount", object, _read_amount, best)
    both_amounts = before.astype(bool) & after.astype(bool)
    changed = np.zeros(len(original), bool)
    changed[both_amounts] = list(map(is_change, before[both_amounts], after[both_amounts]))
    return changed
