"""Aligning two values: matching each word of one to a word of the other, and naming their relation.

Equal words are matched first, then a word with the run of words that it joins or abbreviates, and then the
closest of the remaining words. In the kernels a word is its code, or the array of its code points.
"""

from dataclasses import dataclass

import numpy as np

from ihc_dagster.engine.coded.arrays import Ints, Mask
from ihc_dagster.engine.coded.compiled import kernel
from ihc_dagster.engine.spellings.pairs.cluster_words import ClusterWords
from ihc_dagster.engine.spellings.pairs.kinds import FILLER, NUMERAL

RELATIONS = ("equal", "joined", "plural", "typo", "cut", "abbreviation", "initials", "same stem", "left over")
"""By number, from the closest to the loosest. The trained judge depends on these names and numbers."""
EQUAL = 0
JOINED = 1  # pitbull, pit bull
PLURAL = 2  # city, cities
TYPO = 3  # genral, general
CUT = 4  # eng, engineer
ABBREVIATION = 5  # mgr, manager
INITIALS = 6  # nyc, new york city
STEM = 7  # engines, engineering
LEFT_OVER = 8  # The other value has no word for it.
NO_WORD = -1
"""The relation of the padding after a value's last word."""
NO_CLUSTER = -1
"""The rank of a value that the column does not have."""
MIN_STEM_LENGTH = 4
_S, _E, _I, _Y = map(ord, "seiy")


@dataclass(frozen=True)
class AlignedPairs:
    """Pairs of clusters with their words matched. Side 0 is the rarer cluster, and side 1 the commoner.

    The arrays other than `ranks` are [pairs, 2, words].
    """

    ranks: Ints
    """[pairs, 2]. Side 1 is `NO_CLUSTER` where it is side 0 with one word corrected."""
    words: Ints
    marks: Ints
    relations: Ints
    partners: Ints
    """The position of each word's match on the other side, or -1."""

    def __len__(self) -> int:
        return len(self.ranks)

    def take(self, chosen: Ints) -> "AlignedPairs":
        """Return only these pairs."""
        return AlignedPairs(*(array[chosen] for array in vars(self).values()))

    def are_reordered(self, among: Mask | bool = True) -> Mask:
        """Tell in which pairs the words of side 0, or just some of them, have another order on side 1."""
        partners = np.where(among, self.partners[:, 0], -1)
        steps_back = (partners >= 0) & (partners < np.maximum.accumulate(partners, axis=1))
        return np.asarray(steps_back.any(axis=1))


def align(clusters: ClusterWords, ranks: Ints, words: Ints | None = None) -> AlignedPairs:
    """Match the words of some pairs of clusters.

    Args:
        ranks: [pairs, 2].
        words: [pairs, 2, words], to align these instead of the clusters' own words.
    """
    if words is None:
        words = clusters.table[ranks]
    relations = np.where(words > 0, np.int8(LEFT_OVER), np.int8(NO_WORD))
    partners = np.full(words.shape, -1, np.int8)
    _align(words, relations, partners, clusters.words.kinds, clusters.letters, clusters.word_starts)
    marks = clusters.marks[np.where(ranks == NO_CLUSTER, ranks[:, :1], ranks)]
    return AlignedPairs(ranks, words, marks, relations, partners)


def count_long_forms(clusters: ClusterWords, short_words: Ints, long_words: Ints) -> Ints:
    """Count the long words that each short one could abbreviate."""
    return _count_long_forms(
        short_words.astype(np.int64), long_words.astype(np.int64), clusters.letters, clusters.word_starts
    )


@kernel
def _edit_distance(short: Ints, long: Ints, limit: int) -> int:
    """Return the optimal string alignment distance of two words, or some number above `limit` if it is more.

    RapidFuzz has the same distance, but a compiled kernel cannot call it.
    """
    while len(short) and short[0] == long[0]:
        short, long = short[1:], long[1:]
    while len(short) and short[-1] == long[-1]:
        short, long = short[:-1], long[:-1]
    if not len(short) or len(long) - len(short) > limit:
        return len(long)
    costs = np.empty((len(short) + 1, len(long) + 1), np.int16)  # Between prefixes of i and j letters.
    for i in range(len(short) + 1):
        row_minimum = limit + 1
        for j in range(len(long) + 1):
            cost = i + j
            if i and j:
                cost = min(costs[i - 1, j], costs[i, j - 1]) + 1
                cost = min(cost, costs[i - 1, j - 1] + (short[i - 1] != long[j - 1]))
            if i > 1 and j > 1 and short[i - 1] == long[j - 2] and short[i - 2] == long[j - 1]:
                cost = min(cost, costs[i - 2, j - 2] + 1)  # Two adjacent letters are swapped.
            costs[i, j] = cost
            row_minimum = min(row_minimum, cost)
        if row_minimum > limit:
            return row_minimum
    return int(costs[-1, -1])


@kernel
def _abbreviates(short: Ints, long: Ints) -> bool:
    """Tell whether the long word has the short one's first letter first, and its others in their order."""
    matched = 0
    for letter in long:
        matched += matched < len(short) and letter == short[matched]
    return bool(short[0] == long[0] and matched == len(short) < len(long))


@kernel
def _relation(first: Ints, second: Ints) -> int:
    """Return the relation of two different words, given as their letters."""
    short, long = (first, second) if len(first) <= len(second) else (second, first)
    extra = len(long) - len(short)
    prefix = 0
    while prefix < len(short) and short[prefix] == long[prefix]:
        prefix += 1
    if len(short) > 2 and long[-1] == _S:
        if prefix == len(short) and (extra == 1 or (extra == 2 and long[-2] == _E)):  # -s, -es
            return PLURAL
        if prefix == len(short) - 1 and extra == 2 and short[-1] == _Y and long[-3] == _I:  # -y, -ies
            return PLURAL
    if prefix == len(short) and (extra > 1 or len(short) < 3):
        return CUT
    max_edits = (len(long) > 2) + (len(long) > 5) + (len(long) > 8)  # One for each three letters, up to 3.
    if len(short) > 1 and extra <= max_edits and _edit_distance(short, long, max_edits) <= max_edits:
        return TYPO
    if _abbreviates(short, long):
        return ABBREVIATION
    return STEM if prefix >= MIN_STEM_LENGTH else LEFT_OVER


@kernel
def _run_length(
    target: Ints, run: Ints, run_relations: Ints, kinds: Ints, letters: Ints, word_starts: Ints, relation: int
) -> int:
    """Count the unmatched words at the start of a run that together spell the target's letters.

    For `JOINED` each word gives all its letters. For `INITIALS` it gives its first, and a filler may be
    skipped. The result is 0 unless two words or more spell the whole target.
    """
    spelled = 0
    for position in range(len(run)):
        word = run[position]
        if run_relations[position] != LEFT_OVER:
            break
        size = 1 if relation == INITIALS else word_starts[word + 1] - word_starts[word]
        fits = spelled + size <= len(target)
        if fits:
            for offset in range(size):
                fits &= target[spelled + offset] == letters[word_starts[word] + offset]
        if fits:
            spelled += size
        elif not (relation == INITIALS and position > 0 and kinds[word] == FILLER):
            break
        if spelled == len(target):
            return position + 1 if position > 0 else 0
    return 0


# The three steps below work on one pair. `words`, `relations` and `partners` are [2, words], and each step
# fills in the last two for words that are still `LEFT_OVER`.


@kernel
def _match_equal(words: Ints, relations: Ints, partners: Ints) -> None:
    for position in range(words.shape[1]):
        if not words[0, position]:
            continue
        for other in range(words.shape[1]):
            if relations[1, other] == LEFT_OVER and words[0, position] == words[1, other]:
                relations[0, position] = relations[1, other] = EQUAL
                partners[0, position] = other
                partners[1, other] = position
                break


@kernel
def _match_runs(
    words: Ints, relations: Ints, partners: Ints, kinds: Ints, letters: Ints, word_starts: Ints, relation: int
) -> None:
    """Match a word of either side with a run of the other side's words, as `JOINED` or `INITIALS`."""
    for side in range(2):
        other_side = 1 - side
        for position in range(words.shape[1]):
            word = words[side, position]
            if relations[side, position] != LEFT_OVER or kinds[word] == NUMERAL:
                continue
            for start in range(words.shape[1] - 1):
                if relations[other_side, start] != LEFT_OVER:
                    continue
                if letters[word_starts[word]] != letters[word_starts[words[other_side, start]]]:
                    continue
                target = letters[word_starts[word] : word_starts[word + 1]]
                run = words[other_side, start:]
                run_relations = relations[other_side, start:]
                length = _run_length(target, run, run_relations, kinds, letters, word_starts, relation)
                if length:
                    relations[side, position] = relation
                    partners[side, position] = start
                    run_relations[:length] = relation
                    partners[other_side, start : start + length] = position
                    break


@kernel
def _match_similar(
    words: Ints, relations: Ints, partners: Ints, kinds: Ints, letters: Ints, word_starts: Ints
) -> None:
    """Match the closest two words that are left, until no two are related. Numerals match only if equal."""
    while True:
        closest = LEFT_OVER
        best_position = best_other = 0
        for position in range(words.shape[1]):
            first = words[0, position]
            if relations[0, position] != LEFT_OVER or kinds[first] == NUMERAL:
                continue
            for other in range(words.shape[1]):
                second = words[1, other]
                if relations[1, other] != LEFT_OVER or kinds[second] == NUMERAL:
                    continue
                relation = _relation(
                    letters[word_starts[first] : word_starts[first + 1]],
                    letters[word_starts[second] : word_starts[second + 1]],
                )
                if relation < closest:
                    closest = relation
                    best_position = position
                    best_other = other
        if closest == LEFT_OVER:
            return
        relations[0, best_position] = relations[1, best_other] = closest
        partners[0, best_position] = best_other
        partners[1, best_other] = best_position


@kernel
def _align(
    words: Ints, relations: Ints, partners: Ints, kinds: Ints, letters: Ints, word_starts: Ints
) -> None:
    for pair in range(len(words)):
        _match_equal(words[pair], relations[pair], partners[pair])
        for relation in (JOINED, INITIALS):
            _match_runs(words[pair], relations[pair], partners[pair], kinds, letters, word_starts, relation)
        _match_similar(words[pair], relations[pair], partners[pair], kinds, letters, word_starts)


@kernel
def _count_long_forms(short_words: Ints, long_words: Ints, letters: Ints, word_starts: Ints) -> Ints:
    counts = np.zeros(len(short_words), np.int64)
    initials = letters[word_starts[long_words]]
    order = np.argsort(initials)
    initials = initials[order]
    for position, short in enumerate(short_words):
        if not short:
            continue
        short_letters = letters[word_starts[short] : word_starts[short + 1]]
        start = np.searchsorted(initials, short_letters[0])
        stop = np.searchsorted(initials, short_letters[0], "right")
        for long in long_words[order[start:stop]]:
            counts[position] += _abbreviates(
                short_letters, letters[word_starts[long] : word_starts[long + 1]]
            )
    return counts
