"""Correcting one word of a value, by what the rest of its column shows about that word.

`Eastgate Comunity Library` has no cluster to join. But other values have `Community`, so the judge scores it
against `Eastgate Community Library`, as if the column had that value.
"""

from typing import NamedTuple

import numpy as np

from ihc_dagster.engine.coded.arrays import Ints, Mask, distinct, most_frequent, paired, unpaired
from ihc_dagster.engine.coded.compiled import kernel
from ihc_dagster.engine.spellings.pairs.alignment import ABBREVIATION, CUT, NO_CLUSTER, TYPO, align
from ihc_dagster.engine.spellings.pairs.blocking import similar_words
from ihc_dagster.engine.spellings.pairs.cluster_words import ClusterWords
from ihc_dagster.engine.spellings.pairs.kinds import NUMERAL
from ihc_dagster.engine.spellings.pairs.linking import SUGGEST_PROBABILITY
from ihc_dagster.engine.spellings.pairs.scoring import PairScorer

MIN_WORD_LENGTH = 3
MAX_WORD_LENGTH = 30


class WordFix(NamedTuple):
    """The proposal to replace one word in the cluster of this rank. Both words are codes."""

    rank: int
    word: int
    replacement: int
    probability: float


def _likely_typos(clusters: ClusterWords, is_query: Mask) -> Ints:
    """Pair each word that is a query with similar ones that are likelier to be right, as [pairs, 2]."""
    words = most_frequent(clusters.uses, len(clusters.uses))
    lengths = clusters.words.lengths[words]
    has_usable_length = (lengths >= MIN_WORD_LENGTH) & (lengths <= MAX_WORD_LENGTH)
    words = words[has_usable_length & (clusters.words.kinds[words] != NUMERAL)]
    if not is_query[words].any():
        return np.zeros((0, 2), np.int64)
    word, other = similar_words(clusters, words, is_query[words])
    commonness = clusters.words.commonness
    # The column uses the other word more, and the language no less; or only the other is a known word.
    is_commoner = (clusters.word_rows[other] > clusters.word_rows[word]) & (
        commonness[other] >= commonness[word]
    )
    is_only_known = (
        (commonness[word] == 0) & (commonness[other] > 0) & (clusters.uses[other] >= clusters.uses[word])
    )
    return np.asarray(np.column_stack((word, other))[is_commoner | is_only_known])


@kernel
def _may_abbreviate(words: Ints, is_query: Mask) -> Mask:
    """Tell which variants have a query more often than their forms. `words` is [merges, 2, words]."""
    has_surplus = np.zeros(len(words), np.bool_)
    for merge in range(len(words)):
        for word in words[merge, 0]:
            if word and is_query[word]:
                surplus = 0
                for position in range(words.shape[2]):
                    surplus += int(words[merge, 0, position] == word) - int(words[merge, 1, position] == word)
                has_surplus[merge] |= surplus > 0
    return has_surplus


def _learn_abbreviations(clusters: ClusterWords, merges: Ints, is_query: Mask) -> Ints:
    """Return the words that merges have shown to stand for a longer word, with that word, as [pairs, 2].

    Only the merges that may tell something about a query are read.
    """
    words, _ = clusters.words.padded(merges.ravel())
    words = words.reshape(len(merges), 2, words.shape[1])
    words = words[_may_abbreviate(words, is_query)]
    # These are values and not clusters. Their ranks would only serve for marks, which are not read here.
    pairs = align(clusters, np.zeros((len(words), 2), np.int64), words)
    merge, position = np.nonzero(np.isin(pairs.relations[:, 0], (TYPO, CUT, ABBREVIATION)))
    in_variant = words[merge, 0, position]
    in_form = words[merge, 1, pairs.partners[merge, 0, position]]
    lengths = clusters.words.lengths
    return np.asarray(np.column_stack((in_variant, in_form))[lengths[in_variant] < lengths[in_form]])


def _join_substitutions(table: Ints, substitutions: Ints) -> tuple[Ints, Ints, Ints]:
    """Find every place in a table of words where a substitution applies.

    `substitutions` is a sorted [pairs, 2] of a word and its replacement. Returns the row and the position of
    each place, and the replacement.

    >>> table, substitutions = np.array([[4, 7], [7, 0]]), np.array([[7, 8], [7, 9]])
    >>> [array.tolist() for array in _join_substitutions(table, substitutions)]
    [[0, 0, 1, 1], [1, 1, 0, 0], [8, 9, 8, 9]]
    """
    starts = np.searchsorted(substitutions[:, 0], table.ravel())
    counts = np.searchsorted(substitutions[:, 0], table.ravel(), "right") - starts
    cells = np.repeat(np.arange(table.size), counts)
    nth_of_cell = np.arange(len(cells)) - (np.cumsum(counts) - counts)[cells]
    rows, positions = np.divmod(cells, table.shape[1])
    return rows, positions, substitutions[starts[cells] + nth_of_cell, 1]


def find_word_fixes(scorer: PairScorer, ranks: Ints, merges: Ints) -> list[WordFix]:
    """Return the likeliest fix of each doubtful word in these clusters, the surest first.

    Args:
        merges: [merges, 2]: the codes of a variant and of its form. They show which words abbreviate others.
    """
    clusters = scorer.clusters
    table = clusters.table[ranks]
    is_query = np.zeros(len(clusters.uses), bool)
    is_query[table] = True
    proposed = _likely_typos(clusters, is_query), _learn_abbreviations(clusters, merges, is_query)
    substitutions = np.column_stack(unpaired(distinct(paired(*np.concatenate(proposed).T))))
    rows, positions, replacements = _join_substitutions(table, substitutions)
    words = table[rows, positions]

    # Where the column has the corrected value, the two were scored as an ordinary pair.
    corrected_keys = clusters.keys[ranks[rows]] - clusters.hashes[words] + clusters.hashes[replacements]
    is_new = clusters.count_with_key(corrected_keys) == 0
    rows, positions, words, replacements = (
        rows[is_new],
        positions[is_new],
        words[is_new],
        replacements[is_new],
    )

    pair_ranks = np.column_stack((ranks[rows], np.full(len(rows), NO_CLUSTER)))
    pair_words = np.repeat(table[rows, None], 2, axis=1)
    pair_words[np.arange(len(rows)), 1, positions] = replacements
    probabilities = scorer.score(pair_ranks, pair_words)

    likely_count = np.count_nonzero(probabilities >= SUGGEST_PROBABILITY)
    best_fixes: dict[tuple[int, int], WordFix] = {}
    for pair in np.argsort(-probabilities, kind="stable")[:likely_count].tolist():
        fix = WordFix(
            int(pair_ranks[pair, 0]), int(words[pair]), int(replacements[pair]), float(probabilities[pair])
        )
        best_fixes.setdefault((fix.rank, fix.word), fix)
    return list(best_fixes.values())
