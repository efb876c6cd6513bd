"""Finding near things and near words through an index, so that the cost grows with their number only."""

import numpy as np

from ihc_dagster.engine.coded.arrays import Floats, Ints, Mask
from ihc_dagster.engine.coded.compiled import kernel
from ihc_dagster.engine.coded.hashing import factorize, mix
from ihc_dagster.engine.spellings.pairs.kinds import FILLER
from ihc_dagster.engine.spellings.pairs.names import Names

NEAR_THINGS, NEAR_WORDS = 12, 3
LONGEST_LIST = 48
"""Of the entries that share a feature, only the first are read."""


@kernel
def _features_of_things(
    table: Ints, hashes: Ints, kinds: Ints, points: Ints, bounds: Ints
) -> tuple[Ints, Ints]:
    """List each thing's letter triples, its words, what is left without each word, and its initials."""
    size = 0
    for word in table.ravel():
        size += bounds[word + 1] - bounds[word] + 7 * (word > 0)
    features, starts, size = np.empty(size + 2 * len(table), np.int64), np.zeros(len(table) + 1, np.int64), 0
    for thing in range(len(table)):
        key = initials = 0
        for word in table[thing]:
            key += hashes[word]
        for word in table[thing]:
            if word == 0:
                break
            first, last, triple, letters = points[bounds[word]], points[bounds[word + 1] - 1], 0, 0
            for at in range(bounds[word], bounds[word + 1]):
                triple = (triple << 21 | points[at]) & ((1 << 63) - 1)
                letters = mix(letters, points[at])
                features[size] = triple
                size += 1
            rest = key - hashes[word]
            features[size], features[size + 1] = triple << 21, letters
            features[size + 2] = mix(mix(rest, first), last)
            size += 3
            if rest:
                features[size], features[size + 1], features[size + 2] = (
                    rest,
                    mix(rest, first),
                    mix(rest, -last),
                )
                size += 3
            if kinds[word] != FILLER:
                initials = mix(initials, first)
        features[size], features[size + 1] = key, initials
        size += 2
        starts[thing + 1] = size
    return features[:size], starts


@kernel
def _features_of_words(words: Ints, points: Ints, bounds: Ints) -> tuple[Ints, Ints]:
    """List each word as it is, and without each of its letters."""
    starts = np.zeros(len(words) + 1, np.int64)
    for place, word in enumerate(words):
        starts[place + 1] = starts[place] + bounds[word + 1] - bounds[word] + 1
    features = np.zeros(starts[-1], np.int64)
    for place, word in enumerate(words):
        for dropped in range(starts[place + 1] - starts[place]):
            for at in range(bounds[word], bounds[word + 1]):
                if at != bounds[word] + dropped:
                    features[starts[place] + dropped] = mix(features[starts[place] + dropped], points[at])
    return features, starts


@kernel
def _index(features: Ints, starts: Ints, eligible: Mask) -> tuple[Ints, Ints, Floats, Floats]:
    """Return the first entries with each feature and where they begin, its weight, and the norms."""
    counts = np.zeros(features.max() + 1, np.int64)
    for feature in features:
        counts[feature] += 1
    weights, begins = np.empty(len(counts)), np.zeros(len(counts) + 1, np.int64)
    for feature, count in enumerate(counts):
        weights[feature] = np.log1p(len(eligible) / count) ** 2
        begins[feature + 1] = begins[feature] + min(count, LONGEST_LIST)
    listed, ends, norms = np.full(begins[-1], -1, np.int32), begins[:-1].copy(), np.zeros(len(eligible))
    for entry in range(len(eligible)):
        for feature in features[starts[entry] : starts[entry + 1]]:
            norms[entry] += weights[feature]
            again = ends[feature] > begins[feature] and listed[ends[feature] - 1] == entry
            if eligible[entry] and not again and ends[feature] < begins[feature + 1]:
                listed[ends[feature]] = entry
                ends[feature] += 1
    return listed, begins, weights, np.sqrt(norms)


@kernel
def _nearest(features: Ints, starts: Ints, eligible: Mask, asked: Ints, most: int) -> tuple[Ints, Floats]:
    listed, begins, weights, norms = _index(features, starts, eligible)
    found, likeness = np.full((len(asked), most), -1, np.int64), np.zeros((len(asked), most))
    shared, met = np.zeros(len(eligible)), np.empty(len(eligible), np.int64)
    for place, entry in enumerate(asked):
        size = 0
        for feature in features[starts[entry] : starts[entry + 1]]:
            for at in range(begins[feature], begins[feature + 1]):
                other = listed[at]
                if other >= 0 and other != entry:
                    if shared[other] == 0:
                        met[size] = other
                        size += 1
                    shared[other] += weights[feature]
        for other in met[:size]:
            cosine, at = shared[other] / (norms[entry] * norms[other]), most
            shared[other] = 0
            while at > 0 and cosine > likeness[place, at - 1]:
                if at < most:
                    found[place, at], likeness[place, at] = found[place, at - 1], likeness[place, at - 1]
                at -= 1
            if at < most:
                found[place, at], likeness[place, at] = other, cosine
    return found, likeness


def _pairs(features: Ints, starts: Ints, eligible: Mask, asked: Ints, most: int) -> tuple[Ints, Ints]:
    found = _nearest(factorize(features)[1], starts, eligible, asked, most)[0]
    return np.repeat(asked, most)[found.ravel() >= 0], found[found >= 0]


def near_things(names: Names, asked: Ints, eligible: Mask) -> tuple[Ints, Ints]:
    """Pair each of these things with the eligible ones that are most like it."""
    features = _features_of_things(names.table, names.hashes, names.words.kinds, names.points, names.bounds)
    return _pairs(*features, eligible, asked, NEAR_THINGS)


def near_words(names: Names, words: Ints, asked: Mask) -> tuple[Ints, Ints]:
    """Among these words, pair those asked for with the ones that are a slip or two away."""
    features = _features_of_words(words, names.points, names.bounds)
    first, second = _pairs(*features, np.ones(len(words), bool), np.flatnonzero(asked), NEAR_WORDS)
    return words[first], words[second]
