"""P(observed | true value, mistyped), from the edits that lead from one to the other.

An edit is a substituted character, two swapped ones, or an inserted or deleted run. Its generic
probability knows nothing of any data. Its learned one rises when the same edit has spoiled several
different values, in any column.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from ihc_dagster.engine.coded.arrays import Floats, Ints
from ihc_dagster.engine.coded.compiled import kernel
from ihc_dagster.engine.coded.hashing import mix
from ihc_dagster.engine.coded.vocabulary import Vocabulary
from ihc_dagster.engine.records import Lesson

ALPHABET = 40.0
SUBSTITUTION, SWAP = 0.4 / ALPHABET, 0.1
SLIPS = 0.75 * np.array([1 / 3, 0.4, SWAP, 0.18, 0.07, 0.2, 0.05])
"""Each kind's share of generic typos: several edits; a letter changed; two swapped; one added within
or at the end;
one dropped within or at the end."""
VARIANT = 0.1
"""What each differing letter costs when both values are real, such as two models of one product."""
OTHER_STYLE = 0.03
ZERO, LOWER_CASE = ord("0"), 32
LONGEST = 400
"""Values that differ over a longer stretch than this are not spellings of each other."""
FARTHEST = LONGEST // 4
SIGNATURES = 1 << 16
SPOTS = 3
"""So many places at the start of a value can be learned as the usual place of an edit."""
COINCIDENCES = 2.0
"""So many sightings of an edit teach nothing, which also keeps a value from vouching for its own repair."""
GENERIC_WEIGHT, MOST_LEARNED = 5.0, 0.9


def characters(texts: Sequence[str]) -> tuple[Ints, Ints]:
    """The texts' code points end to end, and where each text starts (and the last one ends)."""
    points = np.frombuffer("".join(texts).encode("utf-32-le"), np.int32).copy()
    return points, np.cumsum([0, *map(len, texts)])


@kernel
def _distances(true: Ints, seen: Ints) -> Ints:
    cost = np.empty((len(true) + 1, len(seen) + 1), np.int32)
    for i in range(len(true) + 1):
        for j in range(len(seen) + 1):
            best = i + j
            if i and j:
                best = min(
                    cost[i - 1, j] + 1, cost[i, j - 1] + 1, cost[i - 1, j - 1] + (true[i - 1] != seen[j - 1])
                )
                if i > 1 and j > 1 and true[i - 1] == seen[j - 2] and true[i - 2] == seen[j - 1]:
                    best = min(best, cost[i - 2, j - 2] + 1)
            cost[i, j] = best
    return cost


@kernel
def _names_a_part(letter: int) -> bool:
    return (
        ord("a") <= (letter | LOWER_CASE) <= ord("z")
        or ZERO <= letter <= ZERO + 9
        or letter in (ord("+"), ord("#"))
    )


@kernel
def _script(
    true: Ints, seen: Ints, signatures: Ints, generic: Floats, places: Floats, natural: Floats, spots: Ints
) -> int:
    """Fill in each edit's signature, its generic probability, that of its place, and its probability as a
    difference between two real values. Returns the number of edits."""
    size, head, tail = len(true), 0, 0
    while head < min(len(true), len(seen)) and true[head] == seen[head]:
        head += 1
    while head + tail < min(len(true), len(seen)) and true[-1 - tail] == seen[-1 - tail]:
        tail += 1
    true, seen = true[head : len(true) - tail], seen[head : len(seen) - tail]
    i, j, edits = len(true), len(seen), 0
    if max(i, j) > LONGEST:
        return 0
    cost = _distances(true, seen)
    while i or j:
        at_end, place, before = head + i == size, 1 / size, i + j
        if i and j and true[i - 1] == seen[j - 1] and cost[i, j] == cost[i - 1, j - 1]:
            i, j = i - 1, j - 1
            continue
        if i and j and cost[i, j] == cost[i - 1, j - 1] + 1:
            signature, chance = mix(1, seen[j - 1]), SUBSTITUTION
            i, j = i - 1, j - 1
        elif j and cost[i, j] == cost[i, j - 1] + 1:
            signature, chance = 2 + at_end, (0.07 if at_end else 0.18) / 0.3
            while j and cost[i, j] == cost[i, j - 1] + 1:
                signature, chance, j = mix(signature, seen[j - 1]), chance * 0.3 / ALPHABET, j - 1
            place = 1.0 if at_end else place
        elif i and cost[i, j] == cost[i - 1, j] + 1:
            at_end &= size > 3  # The shortest values have no end to cut off.
            signature, chance = 4 + at_end, (0.05 if at_end else 0.2) / 0.3
            while i and cost[i, j] == cost[i - 1, j] + 1:
                signature, chance, i = mix(signature, 0), chance * 0.3, i - 1
            place = 1.0 if at_end else place
        else:
            signature, chance = 6, SWAP
            i, j = i - 2, j - 2
        digits = (
            chance == SUBSTITUTION and min(true[i], seen[j]) >= ZERO and max(true[i], seen[j]) <= ZERO + 9
        )
        letters = 1 if chance in (SUBSTITUTION, SWAP) else before - i - j
        spots[edits] = SIGNATURES + min(head + i, SPOTS)
        # Real values often differ in just a digit, their last letter or a suffix: room 4, building B, KX10A.
        # So do the shortest, which have few letters to choose from: C# and F#.
        suffix = (
            at_end
            and before - i - j == len(seen)
            and not len(true)
            and _names_a_part(seen[-1])
            and len(seen) < 3
        )
        natural[edits] = (
            1.0 if digits or suffix or (chance == SUBSTITUTION and (at_end or size < 4)) else VARIANT**letters
        )
        natural[edits] *= size if suffix else 1  # There is only one place for it.
        if at_end and before - i - j == len(seen) > len(true) and not _names_a_part(seen[-1]):
            natural[edits] *= VARIANT**letters  # No name ends in stray marks.
        signatures[edits], generic[edits], places[edits] = signature & (SIGNATURES - 1), chance, place
        edits += 1
    return edits


@kernel
def _weigh(
    points: Ints, starts: Ints, pairs: Ints, learned: Floats, rest: float, sightings: Floats
) -> Floats:
    """See `Edits.weigh`. Counts the edits into `sightings`, if it has room."""
    result = np.zeros((len(pairs), 4))
    signatures, facts = np.empty(2 * LONGEST, np.int64), np.empty((3, 2 * LONGEST))
    spots = np.empty(2 * LONGEST, np.int64)
    generic, places, natural = facts[0], facts[1], facts[2]
    for pair in range(len(pairs)):
        true = points[starts[pairs[pair, 0]] : starts[pairs[pair, 0] + 1]]
        seen = points[starts[pairs[pair, 1]] : starts[pairs[pair, 1] + 1]]
        restyled = len(true) == len(seen)
        for at in range(len(true) if restyled else 0):
            restyled &= true[at] | LOWER_CASE == seen[at] | LOWER_CASE
        if restyled:
            result[pair, :2] = OTHER_STYLE
            continue
        edits = _script(true, seen, signatures, generic, places, natural, spots)
        if not edits:
            continue
        plain, taught, variant = 0.75, 0.75, 1.0
        for edit in range(edits):
            again = False
            for earlier in range(edit):
                again |= signatures[earlier] == signatures[edit]
            # A slip that happened once in a value tends to happen again in it.
            order = places[edit] * (0.25 * (edit + 1) if edit else 1.0)
            plain *= order * (0.5 if again else generic[edit])
            taught *= order * (0.5 if again else learned[signatures[edit]] + rest * generic[edit])
            variant *= order * VARIANT if again else natural[edit]
            if edits == 1:
                taught *= max(1, learned[spots[edit]] / places[edit])
            if len(sightings) and not again:
                sightings[signatures[edit]] += 1
                sightings[spots[edit]] += 1
        # One wrong letter is the typical typo, and the column's own lookalikes speak for that case.
        variant = 0 if edits == 1 and variant == VARIANT else variant * SUBSTITUTION / len(true)
        result[pair, 0], result[pair, 1], result[pair, 2] = plain, taught, variant
        if edits == 1 and abs(len(true) - len(seen)) < 2:
            kind = 1 + (generic[0] == SWAP) if len(true) == len(seen) else 3 + 2 * (len(seen) < len(true))
            result[pair, 3] = kind + (
                len(true) != len(seen) and np.all(true[: len(seen)] == seen[: len(true)])
            )
    return result


class Edits:
    """
    >>> taught = Edits([("cat", "c#t"), ("house", "h#use"), ("tree", "tr#e"), ("bird", "bir#")])
    >>> generic, learned, *_ = taught.weigh(["lamp", "l#mp"], np.array([[0, 1]]))[0]
    >>> bool(learned > 10 * generic)
    True
    """

    def __init__(self, lessons: Iterable[Lesson]) -> None:
        texts = [text for lesson in lessons for text in lesson]
        sightings = np.zeros(SIGNATURES + SPOTS + 1)
        _weigh(*characters(texts), np.arange(len(texts)).reshape(-1, 2), sightings, 1.0, sightings)
        self._learned = np.maximum(sightings - COINCIDENCES, 0) / (
            sightings[:SIGNATURES].sum() / MOST_LEARNED + GENERIC_WEIGHT
        )
        self._learned[-1] = 0
        self._rest = float(1 - self._learned[:SIGNATURES].sum())

    def weigh(self, texts: Sequence[str], pairs: Ints) -> Floats:
        """[pairs, 4]: for each (true, observed) pair of texts, the generic and the learned probability
        of that misspelling, the probability of that difference between two real values,
            and its kind of slip."""
        return _weigh(*characters(texts), pairs, self._learned, self._rest, np.zeros(0))

    def between(self, vocabulary: Vocabulary, true: Ints, observed: Ints) -> Floats:
        pairs = np.arange(2 * len(true)).reshape(-1, 2)
        points = vocabulary.texts.points(np.column_stack((true, observed)).ravel())
        weights = _weigh(*points, pairs, self._learned, self._rest, np.zeros(0))
        weights[vocabulary.forms[true] == vocabulary.forms[observed]] = OTHER_STYLE, OTHER_STYLE, 0, 0
        return weights
