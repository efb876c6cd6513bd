"""Blocking: finding candidate pairs of similar clusters, or words, without comparing all pairs.

Each entry is described by hashed tokens, such as its letter triples. An inverted index lists the entries with
each token, and an entry's candidates are those with the highest TF-IDF cosine. The lists are cut short, so
the cost grows only linearly with the number of entries.
"""

import numpy as np

from ihc_dagster.engine.coded.arrays import Floats, Ints, Mask
from ihc_dagster.engine.coded.compiled import kernel
from ihc_dagster.engine.coded.hashing import mix
from ihc_dagster.engine.spellings.pairs.cluster_words import ClusterWords
from ihc_dagster.engine.spellings.pairs.kinds import FILLER
from ihc_dagster.engine.spellings.pairs.token_lists import Tokenizer, TokenLists

CANDIDATES_PER_CLUSTER = 12
CANDIDATES_PER_WORD = 3
MAX_POSTINGS = 48
"""Of the entries that share a token, the index lists only so many: the first, which are the most frequent."""
_BITS_PER_LETTER = 21
_THREE_LETTERS = (1 << 3 * _BITS_PER_LETTER) - 1
_MAX_EXTRA_TOKENS = 7
"""A bound on a word's tokens besides its letter triples."""


@kernel
def _cluster_tokens(
    table: Ints, hashes: Ints, kinds: Ints, letters: Ints, word_starts: Ints
) -> tuple[Ints, Ints]:
    """Return the tokens of all clusters in one array, and where each cluster's tokens begin."""
    capacity = 2 * len(table)
    for word in table.ravel():
        capacity += word_starts[word + 1] - word_starts[word] + _MAX_EXTRA_TOKENS * (word > 0)
    tokens = np.empty(capacity, np.int64)
    starts = np.zeros(len(table) + 1, np.int64)
    size = 0
    for rank in range(len(table)):
        key = initials = 0
        for word in table[rank]:
            key += hashes[word]
        for word in table[rank]:
            if word == 0:
                break
            first = letters[word_starts[word]]
            last = letters[word_starts[word + 1] - 1]
            triple = whole_word = 0
            for offset in range(word_starts[word], word_starts[word + 1]):
                triple = (triple << _BITS_PER_LETTER | letters[offset]) & _THREE_LETTERS
                whole_word = mix(whole_word, letters[offset])
                tokens[size] = triple
                size += 1
            tokens[size] = triple << _BITS_PER_LETTER  # The end of the word.
            tokens[size + 1] = whole_word
            # The other words, with this one's first or last letter, find its typos and abbreviations.
            other_words = key - hashes[word]
            tokens[size + 2] = mix(mix(other_words, first), last)
            size += 3
            if other_words:
                tokens[size] = other_words  # This equals the key of a cluster that lacks the word.
                tokens[size + 1] = mix(other_words, first)
                tokens[size + 2] = mix(other_words, -last)
                size += 3
            if kinds[word] != FILLER:
                initials = mix(initials, first)
        tokens[size] = key
        tokens[size + 1] = initials  # This equals `whole_word` of the acronym.
        size += 2
        starts[rank + 1] = size
    return tokens[:size], starts


@kernel
def _word_tokens(words: Ints, letters: Ints, word_starts: Ints) -> tuple[Ints, Ints]:
    """Return, like `_cluster_tokens`, the hashes of each word without one of its letters, and whole."""
    starts = np.zeros(len(words) + 1, np.int64)
    for entry, word in enumerate(words):
        starts[entry + 1] = starts[entry] + word_starts[word + 1] - word_starts[word] + 1
    tokens = np.zeros(starts[-1], np.int64)
    for entry, word in enumerate(words):
        for dropped in range(starts[entry + 1] - starts[entry]):  # The last is past the word's end.
            token = starts[entry] + dropped
            for offset in range(word_starts[word], word_starts[word + 1]):
                if offset != word_starts[word] + dropped:
                    tokens[token] = mix(tokens[token], letters[offset])
    return tokens, starts


@kernel
def _invert(tokens: Ints, spans: Ints, token_count: int, eligible: Mask) -> tuple[Ints, Ints, Floats, Floats]:
    """Build the inverted index of the eligible entries.

    Returns all tokens' lists of entries in one array padded with -1, where each token's list begins, each
    token's squared weight, and each entry's norm.
    """
    counts = np.zeros(token_count, np.int32)
    for entry in range(len(spans)):
        for position in range(spans[entry, 0], spans[entry, 1]):
            counts[tokens[position]] += 1
    weight_by_count = np.zeros(counts.max() + 1)  # Most tokens share a few counts, and a logarithm is slow.
    weights = np.empty(token_count)
    list_starts = np.zeros(token_count + 1, np.int32)
    for token, count in enumerate(counts):
        if count and not weight_by_count[count]:
            weight_by_count[count] = np.log1p(len(spans) / count) ** 2
        weights[token] = weight_by_count[count]
        list_starts[token + 1] = list_starts[token] + min(count, MAX_POSTINGS)
    postings = np.full(list_starts[-1], -1, np.int32)
    list_ends = list_starts[:-1].copy()
    squared_norms = np.zeros(len(spans))
    for entry in range(len(spans)):
        for position in range(spans[entry, 0], spans[entry, 1]):
            token = tokens[position]
            squared_norms[entry] += weights[token]
            end = list_ends[token]
            has_room = eligible[entry] and end < list_starts[token + 1]
            if has_room and (end == list_starts[token] or postings[end - 1] != entry):
                postings[end] = entry
                list_ends[token] += 1
    return postings, list_starts, weights, np.sqrt(squared_norms)


@kernel
def _nearest(
    tokens: Ints, spans: Ints, index: tuple[Ints, Ints, Floats, Floats], queries: Ints, limit: int
) -> Ints:
    """Return the entries that are most like each query, as [queries, limit] padded with -1."""
    postings, list_starts, weights, norms = index
    nearest = np.full((len(queries), limit), -1, np.int64)
    cosines = np.zeros((len(queries), limit))
    dot_products = np.zeros(len(norms))
    touched = np.empty(len(norms), np.int64)  # The entries whose dot product is not 0.
    for query, entry in enumerate(queries):
        touched_count = 0
        for token in tokens[spans[entry, 0] : spans[entry, 1]]:
            for offset in range(list_starts[token], list_starts[token + 1]):
                other = postings[offset]
                if other >= 0 and other != entry:
                    if dot_products[other] == 0:
                        touched[touched_count] = other
                        touched_count += 1
                    dot_products[other] += weights[token]
        for other in touched[:touched_count]:
            cosine = dot_products[other] / (norms[entry] * norms[other])
            dot_products[other] = 0
            # Insert it into the sorted list of the best so far.
            slot = limit
            while slot > 0 and cosine > cosines[query, slot - 1]:
                if slot < limit:
                    nearest[query, slot] = nearest[query, slot - 1]
                    cosines[query, slot] = cosines[query, slot - 1]
                slot -= 1
            if slot < limit:
                nearest[query, slot] = other
                cosines[query, slot] = cosine
    return nearest


class BlockingIndex:
    """An inverted index over some entries, which finds each one's most similar others.

    Args:
        codes: By entry: its code in `lists`, which `tokenize` fills where it lacks one.
        eligible: By entry: whether it may be returned as a candidate.
        limit: The most candidates for one entry.
    """

    def __init__(
        self, lists: TokenLists, codes: Ints, tokenize: Tokenizer, eligible: Mask, limit: int
    ) -> None:
        self._tokens, self._spans = lists.of(codes, tokenize)
        self._index = _invert(self._tokens, self._spans, lists.token_count, eligible)
        self._limit = limit

    def candidate_pairs(self, queries: Ints) -> tuple[Ints, Ints]:
        """Pair each of these entries with its candidates, and return the two sides of the pairs."""
        nearest = _nearest(self._tokens, self._spans, self._index, queries, self._limit).ravel()
        is_candidate = nearest >= 0
        return np.repeat(queries, self._limit)[is_candidate], nearest[is_candidate]


def index_clusters(clusters: ClusterWords, eligible: Mask) -> BlockingIndex:
    """Build the index of a column's clusters, whose entries are their ranks."""
    words = clusters.words

    def tokenize(codes: Ints) -> tuple[Ints, Ints]:
        table, _ = words.padded(codes)
        return _cluster_tokens(table, clusters.hashes, words.kinds, clusters.letters, clusters.word_starts)

    return BlockingIndex(words.value_tokens, clusters.leaders, tokenize, eligible, CANDIDATES_PER_CLUSTER)


def similar_words(clusters: ClusterWords, words: Ints, is_query: Mask) -> tuple[Ints, Ints]:
    """Among these words, pair each one that is a query with those that are an edit or two away."""

    def tokenize(codes: Ints) -> tuple[Ints, Ints]:
        return _word_tokens(codes, clusters.letters, clusters.word_starts)

    eligible = np.ones(len(words), bool)
    index = BlockingIndex(clusters.words.word_tokens, words, tokenize, eligible, CANDIDATES_PER_WORD)
    queries, candidates = index.candidate_pairs(np.flatnonzero(is_query))
    return words[queries], words[candidates]
