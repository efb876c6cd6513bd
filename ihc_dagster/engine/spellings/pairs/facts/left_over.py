"""The facts about the telling words of one side that the other side has no match for."""

import numpy as np

from ihc_dagster.engine.coded.arrays import Floats, Ints
from ihc_dagster.engine.spellings.pairs.facts.inputs import NamedFacts, PairFactInputs
from ihc_dagster.engine.spellings.pairs.kinds import PLAIN
from ihc_dagster.engine.spellings.pairs.words import AFTER_COMMA, AFTER_DASH_OR_BRACKET, AFTER_SLASH, CAPITALS
from ihc_dagster.engine.text.frequencies import TOP_OF_SCALE

_SEPARATOR_MARKS = AFTER_COMMA | AFTER_DASH_OR_BRACKET | AFTER_SLASH


def side_facts(inputs: PairFactInputs, side: int) -> NamedFacts:
    """Yield the facts about all of one side's left-over words, and then about the rarest of them."""
    clusters = inputs.clusters
    words = inputs.pairs.words[:, side]
    is_matched = inputs.is_matched[:, side]
    is_left_over = inputs.is_left_over[:, side] & inputs.is_telling[:, side]
    commonness = clusters.words.commonness[words]
    # How many words are left over.
    yield "words", is_left_over.sum(axis=1)
    # How many of them are of no special kind.
    yield "plain words", (is_left_over & (inputs.kinds[:, side] == PLAIN)).sum(axis=1)
    # How many of them stand before the first matched word.
    matches_before = np.cumsum(is_matched, axis=1)
    yield "before all matches", (is_left_over & (matches_before == 0)).sum(axis=1)
    # How many of them stand after the last matched word.
    matches_after = np.cumsum(is_matched[:, ::-1], axis=1)[:, ::-1]
    yield "after all matches", (is_left_over & (matches_after == 0)).sum(axis=1)
    # The commonness of the most common of them, or -1 if there are none.
    yield "greatest commonness", np.where(is_left_over, commonness, -1).max(axis=1)
    # The commonness of the least common of them, or the top of the scale if there are none.
    yield "least commonness", np.where(is_left_over, commonness, TOP_OF_SCALE).min(axis=1)

    has_left_over = is_left_over.any(axis=1)
    position = inputs.rarest_position(words, is_left_over)
    rarest = inputs.pick(words, position) * has_left_over
    marks = inputs.pick(inputs.pairs.marks[:, side], position)
    uses = clusters.uses[rarest]
    # The clusters that hold the left-over word that is rarest in the column.
    yield "the rarest: uses", uses
    # Their share of all clusters.
    yield "the rarest: share of things", uses / len(clusters)
    # That word's length.
    yield "the rarest: letters", clusters.words.lengths[rarest]
    # The clusters that consist of that word alone.
    yield "the rarest: is a thing itself", clusters.count_with_key(clusters.hashes[rarest]) * has_left_over
    # The bits of the separators before it, such as the comma in `Acme, Berlin`.
    yield "the rarest: what sets it off", (marks & _SEPARATOR_MARKS) * has_left_over
    # Whether it is in capitals within a value that is not.
    yield "the rarest: capitals", (marks & CAPITALS > 0) & has_left_over
    # The share of its uses in which it comes first.
    yield "the rarest: share of its uses at the start", clusters.uses_as_first[rarest] / uses.clip(1)
    # How far it is an acronym of the matched words, as in `World Health Organization (WHO)`.
    yield "the rarest: letters that are initials of the rest", _share_of_initials(inputs, side, rarest)
    minimal_pairs, tried = clusters.count_minimal_pairs(rarest, np.zeros_like(rarest))
    # The clusters with that word that the column also has without it.
    yield "the rarest: things that also stand without it", minimal_pairs
    # Their share of the clusters with that word.
    yield "the rarest: their share", minimal_pairs / tried.clip(1)


def _share_of_initials(inputs: PairFactInputs, side: int, word: Ints) -> Floats:
    """Return the share of a word's letters that are, in their order, initials of the side's matched words."""
    clusters = inputs.clusters
    initials = (
        clusters.letters[clusters.word_starts[inputs.pairs.words[:, side]]] * inputs.is_matched[:, side]
    )
    start = clusters.word_starts[word]
    length = clusters.words.lengths[word]
    spelled = np.zeros(len(word), np.int64)
    for initial in initials.T:
        next_letter = clusters.letters.take(start + spelled, mode="clip")
        spelled += (spelled < length) & (initial == next_letter)
    return np.asarray(spelled / length.clip(1) * (length > 1))
