"""Making names that look like a given one but mean something else, which the judge must not merge."""

import string

from numpy.random import Generator
from wordfreq import zipf_frequency

from training.pairs.word_lists import match_case, pick

REAL_WORD = 3.7
"""The commonness (Zipf scale) above which a text counts as a real word."""
TRIED_EDITS = 40
_CONTRASTS = [
    "North",
    "South",
    "East",
    "West",
    "New",
    "Non",
    "Senior",
    "Junior",
    "Other",
    "Upper",
    "Assistant",
]
_PREFIXES = ["Un", "In", "Non", "Sub", "Re", "De"]
_SERIES_MARKS = [*"ABCDEX123", "II", "III", "Plus"]
_CONNECTORS = ["-", "/", " to ", " - ", " vs ", " / "]


def lookalike_name(rng: Generator, words: list[str], column_words: list[str]) -> list[str]:
    """Return the words of another name that looks like this one. An added word is one of `column_words`."""
    text = " ".join(words)
    position = int(rng.integers(len(words)))
    word = words[position]
    other_word = match_case(words[0], pick(rng, column_words))
    series_mark = pick(rng, _SERIES_MARKS)
    is_code = word.isupper() and len(word) < 5
    substitute = word[:-1] + pick(rng, string.ascii_uppercase) if is_code else other_word
    connector = pick(rng, _CONNECTORS)
    is_reversible = len(words) == 2 and text.replace(" ", "").isalpha()

    def with_word(replacement: str) -> str:
        return " ".join([*words[:position], replacement, *words[position + 1 :]])

    choices = [
        f"{text} {series_mark}",
        f"{text} {other_word}",
        f"{other_word} {text}",
        f"{match_case(text, pick(rng, _CONTRASTS))} {text}",
        with_word(substitute),
        with_word(match_case(word, pick(rng, _PREFIXES) + word.lower())),
        with_word(related_word(rng, word)),
        with_word(related_word(rng, word)),  # Twice, to be twice as likely.
        text + connector + other_word,
        " ".join(reversed(words)) if is_reversible else text,
    ]
    return pick(rng, choices).split()


def related_word(rng: Generator, word: str) -> str:
    """Find a real word that is one letter from this one, or that it begins with. Failing that, return it."""
    lowered = word.lower()
    edits = []
    for position in range(len(lowered) + 1):
        for letter in "aeilnorst":
            edits.append(lowered[:position] + letter + lowered[position:])
            edits.append(lowered[:position] + letter + lowered[position + 1 :])
    beginnings = [lowered[:length] for length in range(3, len(lowered) - 1)]
    edits += beginnings * 4  # They are few, and would otherwise hardly be drawn.
    same_meaning = (lowered, f"{lowered}s", lowered[:-1])
    for index in rng.permutation(len(edits))[:TRIED_EDITS]:
        if edits[index] not in same_meaning and zipf_frequency(edits[index], "en") > REAL_WORD:
            return match_case(word, edits[index].title())
    return word
