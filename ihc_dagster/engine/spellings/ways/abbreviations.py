"""A value that abbreviates another, or cuts it short."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from rapidfuzz import process
from rapidfuzz.distance import LCSseq

from ihc_dagster.engine.spellings import priors
from ihc_dagster.engine.spellings.column import Column, Pair
from ihc_dagster.engine.spellings.ways import punctuation
from ihc_dagster.engine.text.frequencies import commonness

REASON = "abbreviates it, and fits no other value"
MOST_VALUES = 5000
"""Only a column's first values are compared, each with all."""
CUT_LENGTH = 12
"""From this length, a value that ends within a word was cut off by a field that was too narrow."""


def _shortens(short: str, long: str) -> bool:
    """Whether the word is the other's start, with or without its last letter, or its consonants."""
    if not (short.isalpha() and long.isalpha()) or len(short) > min(len(long) - 2, 0.67 * len(long)):
        return False
    if long.startswith(short) or (long.startswith(short[:-1]) and short[-1] == long[-1]):
        return True
    letters = iter(long)
    return short[0] == long[0] and not re.search("[aeiou]", short[1:]) and all(c in letters for c in short)


def _is_cut(short: tuple[str, ...], long: tuple[str, ...]) -> bool:
    start = " ".join(short)
    return len(start) >= CUT_LENGTH and bool(
        re.match(rf"{re.escape(start)}[a-z](?:[a-z]| \w)", " ".join(long))
    )


def _fits(short: tuple[str, ...], long: tuple[str, ...]) -> bool:
    if len(short) == 1 and len(long) > 1:
        return short[0] == "".join(word[0] for word in long if word not in ("of", "and", "the", "for"))
    same_words = len(short) == len(long) and all(
        a == b or _shortens(a, b) for a, b in zip(short, long, strict=True)
    )
    return same_words or _is_cut(short, long)


class _Index:
    """A function of the vocabulary alone, which catches up as that grows."""

    def __init__(self) -> None:
        self.long_forms: defaultdict[int, list[int]] = defaultdict(list)
        self._by_initial: defaultdict[str, list[int]] = defaultdict(list)
        self._words: list[tuple[str, ...]] = []
        self._joined: list[str] = []

    def follow(self, texts: Sequence[str]) -> None:
        start = len(self._words)
        if start == min(len(texts), MOST_VALUES):
            return
        self._words += map(punctuation.words, texts[start:MOST_VALUES])
        self._joined += map("".join, self._words[start:])
        new = defaultdict(list)
        for code in (code for code in range(start, len(self._words)) if self._words[code]):
            new[self._words[code][0][0]].append(code)
        for initial, codes in new.items():
            self._by_initial[initial] += codes
            self._compare(np.array(codes), np.array(self._by_initial[initial]))

    def _compare(self, new: np.ndarray, known: np.ndarray) -> None:
        first, second = (list(map(self._joined.__getitem__, codes.tolist())) for codes in (new, known))
        sizes = np.array(list(map(len, first)))[:, None], np.array(list(map(len, second)))
        within = process.cdist(first, second, scorer=LCSseq.similarity) == np.minimum(*sizes)
        for a, b in np.argwhere(within & (abs(sizes[0] - sizes[1]) > 1) & (new[:, None] > known)):
            short, long = (new[a], known[b]) if sizes[0][a, 0] < sizes[1][b] else (known[b], new[a])
            if _fits(self._words[short], self._words[long]):
                self.long_forms[int(short)].append(int(long))


def long_forms(column: Column) -> dict[int, list[int]]:
    index = column.state.cached(("abbreviations", column.place), 0, _Index, lasting=True)
    index.follow(column.texts)
    return index.long_forms


def odds(pair: Pair) -> float:
    """`pair.rare` is the short form here, however frequent."""
    short, long = map(punctuation.words, pair.texts)
    if _is_cut(short, long) and commonness(short[-1]) < priors.WORD and commonness(long[len(short) - 1]):
        return pair.grammar
    if len(short) != len(long):
        return priors.DOUBTFUL if len(short[0]) > 1 else 0
    found = [_word_odds(pair, a, b, len(short)) for a, b in zip(short, long, strict=True) if a != b]
    return min(found, default=0)


def _word_odds(pair: Pair, short: str, long: str, words: int) -> float:
    if not commonness(long):  # A mistyped word is nothing's long form.
        return 0
    dotted = re.search(rf"\b{short}\.", pair.rare.text, re.IGNORECASE)
    contracted = short[-1] == long[-1] and not re.search("[aeiou]", short[1:])
    if len(short) == 1:
        return priors.UNLIKELY
    if (dotted or contracted) and (len(short) > 2 or words > 1):
        return pair.grammar
    if not dotted and re.search("[aeiou]", short[1:]) and commonness(short) > priors.EVERYDAY_WORD - 0.5:
        return priors.UNLIKELY  # Man is no Manager.
    return pair.grammar / priors.LIKELY * priors.SHORTENED  # Linn is no Lincoln, among many names.
