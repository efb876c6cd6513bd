"""Mending one word of a value that has no twin, by what the rest of its column shows about that word."""

from typing import NamedTuple

import numpy as np

from ihc_dagster.engine.coded.arrays import Ints, most_frequent
from ihc_dagster.engine.spellings.pairs import alignment
from ihc_dagster.engine.spellings.pairs.clusters import LIKELY
from ihc_dagster.engine.spellings.pairs.hearing import Hearing
from ihc_dagster.engine.spellings.pairs.kinds import NUMERAL
from ihc_dagster.engine.spellings.pairs.names import Names
from ihc_dagster.engine.spellings.pairs.near import near_words

SHORTEST_WORD, LONGEST_WORD = 3, 30


class Mend(NamedTuple):
    thing: int
    word: int
    better: int
    chance: float


def _slips(names: Names, asked: Ints) -> Ints:
    """Pair each word with near ones that the column uses more, unless the language uses them less."""
    words, lengths = most_frequent(names.uses, len(names.uses)), names.words.vocabulary.lengths
    words = words[
        (names.words.kinds[words] != NUMERAL)
        & (lengths[words].clip(SHORTEST_WORD, LONGEST_WORD) == lengths[words])
    ]
    if not len(words):
        return np.zeros((0, 2), np.int64)
    word, better = near_words(names, words.astype(np.int64), np.isin(words, asked))
    commonness = names.words.commonness
    gains = (names.word_rows[better] > names.word_rows[word]) & (commonness[better] >= commonness[word])
    gains |= (commonness[word] == 0) & (commonness[better] > 0) & (names.uses[better] >= names.uses[word])
    return np.column_stack((word, better))[gains]


def learned(names: Names, merged: Ints) -> Ints:
    """List the words that merges have shown to abbreviate another, with that other.

    Args:
        merged: Pairs of the column's values, of which the first was given the second as its form.
    """
    words = names.words.of(merged.ravel())[0]
    words = words.reshape(len(merged), 2, words.shape[1])
    pairs = alignment.align(names, np.zeros((len(merged), 2), np.int64), words)
    lines, places = np.nonzero(
        np.isin(pairs.relations[:, 0], (alignment.TYPO, alignment.CUT, alignment.ABBREVIATION))
    )
    short, long = words[lines, 0, places], words[lines, 1, pairs.partners[lines, 0, places]]
    lengths = names.words.vocabulary.lengths
    return np.asarray(np.column_stack((short, long))[lengths[short] < lengths[long]])


def mends(hearing: Hearing, things: Ints, abbreviations: Ints) -> list[Mend]:
    """Judge the doubtful words of these things. Return the likeliest mend of each, the surest first."""
    names = hearing.names
    table = names.table[things]
    changes = np.unique(np.concatenate((_slips(names, table), abbreviations)), axis=0)
    first, beyond = np.searchsorted(changes[:, 0], table), np.searchsorted(changes[:, 0], table, "right")
    counts = (beyond - first).ravel()
    cells = np.repeat(np.arange(table.size), counts)
    word, better = changes[
        first.ravel()[cells] + np.arange(len(cells)) - (np.cumsum(counts) - counts)[cells]
    ].T
    lines, places = np.divmod(cells, table.shape[1])

    # A value that the column has is heard as an ordinary pair.
    new = names.with_key(names.keys[things[lines]] - names.hashes[word] + names.hashes[better]) == 0
    lines, places, word, better = lines[new], places[new], word[new], better[new]
    words = np.repeat(table[lines, None], 2, axis=1)
    words[np.arange(len(lines)), 1, places] = better
    chances = hearing.chances(np.column_stack((things[lines], np.full(len(lines), -1))), words)

    found: dict[tuple[int, int], Mend] = {}
    for at in np.argsort(-chances, kind="stable")[: np.count_nonzero(chances >= LIKELY)].tolist():
        mend = Mend(int(things[lines[at]]), int(word[at]), int(better[at]), float(chances[at]))
        found.setdefault(mend[:2], mend)
    return list(found.values())
