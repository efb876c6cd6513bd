"""Saying how the two values of an aligned pair differ."""

from typing import NamedTuple

import numpy as np

from ihc_dagster.engine.coded.arrays import Mask
from ihc_dagster.engine.spellings.pairs import alignment, kinds
from ihc_dagster.engine.spellings.pairs.alignment import AlignedPairs
from ihc_dagster.engine.spellings.pairs.cluster_words import ClusterWords

_PHRASE_BY_RELATION = {
    alignment.JOINED: "how words are joined",
    alignment.PLURAL: "a plural",
    alignment.TYPO: "a typo",
    alignment.CUT: "an abbreviation",
    alignment.ABBREVIATION: "an abbreviation",
    alignment.INITIALS: "initials",
    alignment.STEM: "the ending of a word",
}
_PHRASE_BY_LEFT_OVER_KIND = {
    kinds.FILLER: "small words",
    kinds.LEGAL: "a legal form",
    kinds.STREET: "a street suffix",
}


class PairDifference(NamedTuple):
    """What users are told about a merge: its kind, and a reason such as `differs only in a typo`."""

    kind: str
    reason: str


def describe_differences(clusters: ClusterWords, pairs: AlignedPairs) -> list[PairDifference]:
    """Put the difference between the two values of each pair into words."""
    is_left_over = pairs.relations == alignment.LEFT_OVER
    left_over_kinds = np.where(is_left_over, clusters.words.kinds[pairs.words], -1)
    differences = []
    for relations, word_kinds, is_reordered in zip(
        pairs.relations, left_over_kinds, pairs.are_reordered(), strict=True
    ):
        matches = sorted(set(relations.flat) & _PHRASE_BY_RELATION.keys())
        phrases = [_PHRASE_BY_RELATION[relation] for relation in matches]
        for kind in sorted(set(word_kinds.flat) - {-1}):
            phrases.append(_PHRASE_BY_LEFT_OVER_KIND.get(kind, "added words"))
        if is_reordered:
            phrases.append("word order")
        *others, last = dict.fromkeys(phrases or ["punctuation"])  # Each phrase once.
        listing = f"{', '.join(others)} and {last}" if others else last
        differences.append(
            PairDifference("typo" if listing == "a typo" else "spelling", f"differs only in {listing}")
        )
    return differences


def differ_only_by_typos(pairs: AlignedPairs) -> Mask:
    """Tell which pairs have the same words in the same order, but for typos."""
    is_close = (pairs.relations <= alignment.EQUAL) | (pairs.relations == alignment.TYPO)
    return np.asarray(is_close.all(axis=(1, 2)) & ~pairs.are_reordered())
