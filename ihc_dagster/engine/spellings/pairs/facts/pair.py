"""The facts about a pair as a whole: its clusters' sizes, how their words match, and what they share."""

import numpy as np

from ihc_dagster.engine.spellings.pairs.alignment import EQUAL, LEFT_OVER, RELATIONS
from ihc_dagster.engine.spellings.pairs.facts.inputs import NamedFacts, PairFactInputs
from ihc_dagster.engine.spellings.pairs.kinds import FILLER, KINDS, LEGAL, NUMERAL, STREET
from ihc_dagster.engine.spellings.pairs.words import (
    AFTER_COMMA,
    AFTER_DASH_OR_BRACKET,
    AFTER_SLASH,
    HYPHENATED,
)
from ihc_dagster.engine.text.frequencies import TOP_OF_SCALE

COMMONEST_WORD = 8
"""About the commonness of `the`, which is no surprise at all."""
_MARK_NAMES = {
    AFTER_COMMA: "comma",
    AFTER_SLASH: "slash",
    HYPHENATED: "hyphen",
    AFTER_DASH_OR_BRACKET: "dash or bracket",
}


def size_facts(inputs: PairFactInputs) -> NamedFacts:
    """Yield the facts on how many rows, values and words the two clusters have."""
    clusters = inputs.clusters
    ranks = inputs.pairs.ranks
    rows = clusters.rows[ranks] * inputs.in_column
    # The rows of the rarer cluster.
    yield "rows of the rarer", rows[:, 0]
    # The rows of the commoner cluster, which are 0 if it is a corrected value that the column lacks.
    yield "rows of the commoner", rows[:, 1]
    # How many times as frequent the commoner is.
    yield "ratio of their rows", rows[:, 1] / rows[:, 0]
    # How many times as frequent the commoner is as the column's average cluster.
    yield "the commoner's rows, over the mean", rows[:, 1] / clusters.rows.mean()
    # How many values the commoner has already.
    yield "spellings of the commoner", clusters.value_counts[ranks[:, 1]] * inputs.in_column[:, 1]
    # How many more words the rarer has.
    yield "difference in words", inputs.word_counts[:, 0] - inputs.word_counts[:, 1]


def match_facts(inputs: PairFactInputs) -> NamedFacts:
    """Yield the facts on how many words match, in which ways, and how many are left over."""
    pairs = inputs.pairs
    for relation, name in enumerate(RELATIONS[:LEFT_OVER]):
        # The matches of this relation, where a word that matches a run of words is one.
        yield f"matches: {name}", (pairs.relations == relation).sum(axis=2).min(axis=1)
    # The matches of two different words, in whatever relation.
    is_inexact = inputs.is_matched & (pairs.relations != EQUAL)
    yield "matches that are not equal", is_inexact.sum(axis=2).min(axis=1)
    # The weighted share of words that have a match, on the side where it is lower.
    yield "lesser matched share", inputs.matched_share.min(axis=1)
    # The same share on the side where it is higher.
    yield "greater matched share", inputs.matched_share.max(axis=1)
    # Whether the matched words stand in another order.
    yield "words are in another order", pairs.are_reordered()
    # Whether the first telling word of one side is matched to that of the other.
    first_telling = inputs.is_telling.argmax(axis=2)
    partner = inputs.pick(pairs.partners[:, 0], first_telling[:, 0])
    yield "the first telling words match", partner == first_telling[:, 1]
    # The telling words without a match, other than street suffixes, on both sides together.
    left_over = (inputs.is_left_over & inputs.is_telling & (inputs.kinds != STREET)).sum(axis=2)
    yield "telling words left over", left_over.sum(axis=1)
    # The same on the side that has fewer, which is above 0 if words were exchanged and not just added.
    yield "telling words left over on both sides", left_over.min(axis=1)
    # The words of any kind without a match.
    yield "all words left over", inputs.is_left_over.sum(axis=(1, 2))
    for kind in range(FILLER, len(KINDS)):  # All kinds but the plain word.
        # How many of the two sides have a word of this kind without a match.
        has_kind = (inputs.is_left_over & (inputs.kinds == kind)).any(axis=2)
        yield f"sides with a {KINDS[kind]} left over", has_kind.sum(axis=1)


def punctuation_and_suffix_facts(inputs: PairFactInputs) -> NamedFacts:
    """Yield the facts on what sort of names the two are, such as lists, companies or addresses."""
    pairs = inputs.pairs
    marks = np.bitwise_or.reduce(pairs.marks, axis=2)
    for mark, name in _MARK_NAMES.items():
        # How many of the two sides are written with this mark.
        yield f"sides with a {name}", np.count_nonzero(marks & mark, axis=1)
    # How many of the two sides have `and` or `&`.
    conjunction = inputs.clusters.words.vocabulary.code("and") or -1
    yield "sides with an and", (pairs.words == conjunction).any(axis=2).sum(axis=1)
    for kind in (LEGAL, STREET):
        # How many of the two sides have a word of this kind, with or without a match.
        yield f"sides with a {KINDS[kind]}", (inputs.kinds == kind).any(axis=2).sum(axis=1)


def shared_word_facts(inputs: PairFactInputs) -> NamedFacts:
    """Yield the facts on how distinctive the matched words are, as the commoner side spells them."""
    clusters = inputs.clusters
    words = inputs.pairs.words[:, 1]
    is_equal = inputs.pairs.relations[:, 1] == EQUAL
    is_matched = inputs.is_matched[:, 1]
    commonness = clusters.words.commonness[words]
    # The numerals that both sides have.
    yield "shared: numerals", (is_equal & (inputs.kinds[:, 1] == NUMERAL)).sum(axis=1)
    # The letters of all matched words.
    yield "shared: letters", (clusters.words.lengths[words] * is_matched).sum(axis=1)
    # The sum of the matched words' IDF in the column.
    yield "shared: weight", (clusters.idf[words] * is_matched).sum(axis=1)
    # The commonness of the matched word that is rarest in the language.
    yield "shared: commonness of the rarest", np.where(is_matched, commonness, TOP_OF_SCALE).min(axis=1)
    # How unlikely the matched words are in the language, as a sum of logarithms.
    yield "shared: surprise in the language", ((COMMONEST_WORD - commonness) * is_matched).sum(axis=1)

    rarest = inputs.pick(words, inputs.rarest_position(words, is_matched))
    # The clusters that hold the matched word that is rarest in the column.
    yield "shared: uses of the rarest", clusters.uses[rarest]
    # The share of those clusters in which that word comes first.
    share_as_first = clusters.uses_as_first[rarest] / clusters.uses[rarest].clip(1)
    yield "shared: share of things that begin with the rarest", share_as_first

    key = (clusters.hashes[words] * is_equal).sum(axis=1)
    # The clusters that consist of just the words that are equal on both sides.
    yield "things with the equal words alone", clusters.count_with_key(key)
    # The clusters with those words and one more, of which a series such as `Ward A`, `Ward B` has many.
    series = clusters.count_with_one_word_more(key) * is_equal.any(axis=1)
    yield "things with the equal words and one more", series


def side_facts(inputs: PairFactInputs, side: int) -> NamedFacts:
    """Yield the facts about one of the two clusters."""
    clusters = inputs.clusters
    # The words that it has.
    yield "words", inputs.word_counts[:, side]
    # If it is about as long as the longest value, and so may be cut off, the share of clusters that are too.
    truncation_share = clusters.truncation_share[inputs.pairs.ranks[:, side]]
    yield "fills the column's width", truncation_share * inputs.in_column[:, side]
    # The weighted share of its words that have a match.
    yield "matched share", inputs.matched_share[:, side]
    # The clusters that have all its words and one more.
    key = clusters.hashes[inputs.pairs.words[:, side]].sum(axis=1)
    yield "things with one word more", clusters.count_with_one_word_more(key)
