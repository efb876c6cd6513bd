"""The facts about a whole column, which all its pairs share: how it is typed, and what names it holds."""

from collections.abc import Iterator

import numpy as np

from ihc_dagster.engine.coded.arrays import Ints
from ihc_dagster.engine.spellings.pairs import alignment
from ihc_dagster.engine.spellings.pairs.cluster_words import ClusterWords
from ihc_dagster.engine.spellings.pairs.kinds import FILLER, LEGAL, NUMERAL, PLAIN
from ihc_dagster.engine.text.frequencies import TOP_OF_SCALE

SAMPLED_CLUSTERS = 400
# These floors on two denominators keep one case in a tiny column from looking like a habit.
MIN_CLUSTERS = 30
MIN_REPEATED_ROWS = 20
MISSPELLING_GAP = 2
"""A word is misspelled, and not another word, if its match is commoner by more than this (Zipf scale)."""


def sampled_ranks(clusters: ClusterWords) -> Ints:
    """Return the evenly spaced ranks whose candidate pairs `column_facts` needs."""
    return np.unique(np.linspace(0, len(clusters) - 1, SAMPLED_CLUSTERS).astype(np.int64))


def column_facts(clusters: ClusterWords, sample_pairs: Ints) -> dict[str, float]:
    """Return the column's facts. `sample_pairs` is [pairs, 2]: each sampled rank with its candidates."""
    return dict(_variation_facts(clusters, sample_pairs)) | dict(_content_facts(clusters))


def _variation_facts(clusters: ClusterWords, sample_pairs: Ints) -> Iterator[tuple[str, float]]:
    """Yield, for each kind of difference, the share of clusters that differ from another by just that."""
    pairs = alignment.align(clusters, sample_pairs)
    is_extra_filler = (clusters.words.kinds[pairs.words] == FILLER) & (pairs.relations == alignment.LEFT_OVER)
    loosest = np.where(is_extra_filler, alignment.EQUAL, pairs.relations).max(axis=(1, 2), initial=0)
    is_typo = pairs.relations == alignment.TYPO
    typo_commonness = np.where(is_typo, clusters.words.commonness[pairs.words], TOP_OF_SCALE)
    commonness_gap = np.ptp(typo_commonness.min(axis=2, initial=TOP_OF_SCALE), axis=1)
    differences = {
        # The two have the same words, but for their order or for fillers.
        "order or small words": loosest == alignment.EQUAL,
        # One of the two writes several words as one.
        "joined words": loosest == alignment.JOINED,
        # One of the two has a word in the plural.
        "a plural": loosest == alignment.PLURAL,
        # Two of their words are a few edits apart.
        "a typo": loosest == alignment.TYPO,
        # The same, and one of those words is far less common in the language.
        "a misspelled word": (loosest == alignment.TYPO) & (commonness_gap > MISSPELLING_GAP),
        # One of the two cuts or abbreviates a word.
        "a short form": (loosest == alignment.CUT) | (loosest == alignment.ABBREVIATION),
    }
    sample_size = max(len(sampled_ranks(clusters)), MIN_CLUSTERS)
    for difference, differs_so in differences.items():
        cluster_count = len(np.unique(sample_pairs[differs_so, 0]))
        yield f"column: share of things with a twin by {difference}", cluster_count / sample_size


def _content_facts(clusters: ClusterWords) -> Iterator[tuple[str, float]]:
    kinds = clusters.words.kinds[clusters.table]
    is_word = clusters.table > 0
    is_plain = is_word & (kinds == PLAIN)
    # The number of clusters.
    yield "column: things", len(clusters)
    # The mean rows of a cluster.
    yield "column: rows for each thing", clusters.rows.mean()
    # The share of clusters with a single row.
    yield "column: share of things that stand once", (clusters.rows == 1).mean()
    # Of the rows that repeat a cluster, the share that bring a new spelling of it.
    repeated_rows = (clusters.rows - 1).sum().clip(MIN_REPEATED_ROWS)
    yield "column: share of rows with a further spelling", (clusters.value_counts - 1).sum() / repeated_rows
    # The share of clusters whose words another cluster has too, as the routes `A-B` and `B-A` do.
    yield "column: share of things that it has in another order too", clusters.share_with_shared_key
    # The mean words of a cluster.
    yield "column: words for each thing", is_word.sum() / len(clusters)
    # The share of clusters with a word such as `Ltd`.
    yield "column: share of things with a legal form", (kinds == LEGAL).any(axis=1).mean()
    # The share of clusters with a word that has a digit or a sign.
    yield "column: share of things with a numeral", (kinds == NUMERAL).any(axis=1).mean()
    # The share of the plain words that no language's list has.
    is_unknown = clusters.words.commonness[clusters.table[is_plain]] == 0
    yield "column: share of unknown words", is_unknown.sum() / is_plain.sum().clip(1)
