"""The ways in which people write one name differently, which the judge should merge."""

import re
from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.random import Generator
from wordfreq import top_n_list

from ihc_dagster.engine.spellings.pairs import kinds
from ihc_dagster.engine.text.british import americanize
from training.pairs.word_lists import DIRECTIONS, LEGAL_FORMS, STREETS, match_case, pick
from training.slips import Typist

_SYNONYMS = {form.lower(): forms for forms in (*LEGAL_FORMS, *STREETS, *DIRECTIONS) for form in forms}


@cache
def _transatlantic_spellings() -> dict[str, str]:
    """Return the American spelling of each common British word, and the reverse."""
    common = set(top_n_list("en", 40_000))
    to_american = {}
    for word in sorted(common):
        american = americanize(word)
        if american != word and american in common:
            to_american[word] = american
    return to_american | {american: british for british, american in to_american.items()}


def _kind_of(word: str) -> int:
    """Return the kind of a word as it is typed. A bare mark such as `&` counts as a filler."""
    return kinds.kind_of(re.sub(r"[^\w#+]", "", word.lower()) or "the")


def _acronym(words: list[str]) -> str:
    return "".join(word[0] for word in words if _kind_of(word) != kinds.FILLER).upper()


def _splice(words: list[str], position: int, replacement: list[str], removed: int = 1) -> list[str]:
    """Return the words with some of them replaced, from this position on."""
    return [*words[:position], *replacement, *words[position + removed :]]


class VariantWriter:
    """Writes the variants of one column. Each public method takes a name's words, and returns a variant's.

    Args:
        column_words: An added word is drawn from these.
        places: An added place name is drawn from these.
    """

    def __init__(self, rng: Generator, column_words: list[str], places: list[str]) -> None:
        self._rng = rng
        self._column_words = column_words
        self._places = places
        self._typist = Typist(rng)
        self._abbreviations: dict[str, str] = {}
        """A column abbreviates each word in one way."""
        self._field_width = int(rng.integers(14, 32))
        self.slips: set[tuple[str, str]] = set()
        """The words that were mistyped or abbreviated, each with the true word."""

    def _change_one_word(self, words: list[str], min_length: int, change: Callable[[str], str]) -> list[str]:
        """Change a random word that has at least so many letters, if there is one, and record the slip."""
        positions = [index for index, word in enumerate(words) if word.isalpha() and len(word) >= min_length]
        if not positions:
            return words
        position = pick(self._rng, positions)
        written = change(words[position])
        self.slips.add((written, words[position]))
        return _splice(words, position, [written])

    def change_case_or_dots(self, words: list[str]) -> list[str]:
        """Make a variant that the keyers merge. It shows the judge that the column is typed freely."""
        text = " ".join(words)
        choices = [text.upper(), text.lower(), text.title(), f"{text}.", text.replace(".", "")]
        return pick(self._rng, choices).split()

    def mistype(self, words: list[str]) -> list[str]:
        """Make a typing error in one word."""
        return self._change_one_word(words, 4, lambda word: match_case(word, self._typist.mistype(word)))

    def misspell(self, words: list[str]) -> list[str]:
        """Write a word as it sounds: with a double letter single, or a vowel changed, dropped or added."""
        rng = self._rng

        def by_ear(word: str) -> str:
            vowel_positions = [match.start() + 1 for match in re.finditer("[aeiouy]", word.lower()[1:])]
            if not vowel_positions or (re.search(r"(.)\1", word) and rng.random() < 0.6):
                return re.sub(r"(.)\1", r"\1", word, count=1)
            position = pick(rng, vowel_positions)
            vowel = match_case(word, pick(rng, "aeiou"))
            replacement = pick(rng, [vowel, vowel, "", word[position] + vowel])
            return word[:position] + replacement + word[position + 1 :]

        return self._change_one_word(words, 6, by_ear)

    def swap_british_and_american(self, words: list[str]) -> list[str]:
        """Write each word that has two such spellings in the other."""
        written = []
        for word in words:
            other = match_case(word, _transatlantic_spellings().get(word.lower(), word).title())
            if other.lower() == word.lower():
                written.append(word)
            else:
                written.append(other)
                self.slips.add((other, word))
        return written

    def abbreviate(self, words: list[str]) -> list[str]:
        """Shorten one word to its beginning or to some of its consonants."""
        rng = self._rng

        def short_form(word: str) -> str:
            consonants = word[0] + re.sub("[aeiouAEIOU]", "", word[1:])
            beginning = word[: rng.integers(3, max(min(len(word) - 2, 6), 4))]
            middle = pick(rng, consonants[1:-1] or [""])
            first_and_last = pick(rng, [word[0] + word[-1], f"{word[0]}{word[-1]}."])
            choices = [
                beginning,
                beginning,
                f"{beginning}.",
                consonants[:4],
                word[0] + middle + consonants[-1],
            ]
            if len(words) > 1:  # Two letters, as in `Sr`, are only understood within a phrase.
                choices += [first_and_last, first_and_last]
            return self._abbreviations.setdefault(word, pick(rng, choices))

        return self._change_one_word(words, 5, short_form)

    def replace_by_acronym(self, words: list[str]) -> list[str]:
        """Replace all words, or a run of them, by their initials."""
        start = 0 if self._rng.random() < 0.6 else int(self._rng.integers(len(words)))
        stop = len(words) if self._rng.random() < 0.6 else start + int(self._rng.integers(2, 5))
        acronym = _acronym(words[start:stop])
        if len(acronym) < 2 or not acronym.isalpha():
            return words
        return [*words[:start], acronym, *words[stop:]]

    def toggle_plural(self, words: list[str]) -> list[str]:
        """Put the last word into the singular, or into the plural if it is singular."""
        word = words[-1]
        if not word.isalpha() or len(word) < 3:
            return words
        if word[-3:].lower() == "ies":
            other = re.sub("(?i)ies$", "y", word)
        else:
            other = word.removesuffix("s").removesuffix("S")
        if other == word:
            other = re.sub("(?i)(?<![aeiou])y$", "ie", word) + "s"
        return [*words[:-1], match_case(word, other)]

    def change_filler(self, words: list[str]) -> list[str]:
        """Drop or exchange a word such as `of`. A name without one gains `The`."""
        positions = [index for index, word in enumerate(words) if _kind_of(word) == kinds.FILLER]
        if not positions or len(words) < 2:
            return [match_case(words[0], "The"), *words]
        position = pick(self._rng, positions)
        return _splice(words, position, pick(self._rng, [[], [], ["of"], ["and"], ["for"]]))

    def reorder(self, words: list[str]) -> list[str]:
        """Swap the two sides of an `and`, or move the first or last word to the other end."""
        if len(words) < 2 or re.search(r"[/-]|\b(to|vs?)\b", " ".join(words)):
            return words  # The order of a route or a blend has a meaning.
        conjunctions = [index for index, word in enumerate(words) if word.lower() in ("and", "&")]
        if len(words) > 2 and conjunctions:
            middle = conjunctions[0]
            return [*words[middle + 1 :], words[middle], *words[:middle]]
        cut = pick(self._rng, [1, len(words) - 1])
        comma = "," if self._rng.random() < 0.6 and "," not in "".join(words) else ""
        return (" ".join(words[cut:]) + comma + " " + " ".join(words[:cut]).rstrip(",")).split()

    def join_or_split(self, words: list[str]) -> list[str]:
        """Write two words as one, or one as two."""
        position = int(self._rng.integers(len(words)))
        word = words[position]
        if position + 1 < len(words) and self._rng.random() < 0.7:
            return _splice(words, position, [word + words[position + 1].lower()], removed=2)
        middle = len(word) // 2
        return _splice(words, position, [word[:middle], word[middle:]]) if middle > 2 else words

    def truncate(self, words: list[str]) -> list[str]:
        """Cut a name off within a word, as a field does that is a little too narrow."""
        text = " ".join(words)
        width = self._field_width
        if text[width - 1 : width + 1].isalpha() and len(text) < width + 8:
            return text[:width].split()
        return words

    def use_synonym(self, words: list[str]) -> list[str]:
        """Write a legal form, a street suffix or a direction otherwise, or leave out one of the first two."""
        positions = [index for index, word in enumerate(words) if index > 0 and word.lower() in _SYNONYMS]
        if not positions:
            return words
        position = pick(self._rng, positions)
        if _kind_of(words[position]) in (kinds.LEGAL, kinds.STREET) and self._rng.random() < 0.4:
            return _splice(words, position, [])
        synonym = pick(self._rng, _SYNONYMS[words[position].lower()])
        return _splice(words, position, [match_case(words[0], synonym)])

    def change_legal_form(self, words: list[str]) -> list[str]:
        """Give a name any legal form in the place of its own."""
        bare = [word for word in words if _kind_of(word) != kinds.LEGAL] or words
        form = pick(self._rng, pick(self._rng, LEGAL_FORMS))
        return [form, *bare] if self._rng.random() < 0.15 else [*bare, form]

    def add_place(self, words: list[str]) -> list[str]:
        """Add a place name after a comma."""
        return f"{' '.join(words)}, {pick(self._rng, self._places)}".split()

    def add_acronym(self, words: list[str]) -> list[str]:
        """Write a name together with its initials."""
        acronym = _acronym(words)
        if len(acronym) < 3:
            return words
        return pick(self._rng, [[*words, f"({acronym})"], [acronym, "-", *words], [f"{acronym}:", *words]])

    def add_or_drop_word(self, words: list[str]) -> list[str]:
        """Keep the first word, which names a company, and add, drop or exchange another."""
        rng = self._rng
        position = int(rng.integers(1, len(words) + 1))
        added = pick(rng, self._column_words if rng.random() < 0.7 else self._places)
        if rng.random() < 0.12:
            return [added, *words]
        if rng.random() >= 0.45:
            return _splice(words, position, [added], removed=0)
        return _splice(words, position, [added] if rng.random() < 0.3 else [])


def draw_habits(rng: Generator, writer: VariantWriter, genre: str) -> Callable[[str], str]:
    """Draw how often a column shows each kind of variant, and return a function that writes a variant.

    Args:
        genre: What the column holds: `any` for a column of the corpus, or a key of `synthetic.GENRES`.
    """
    is_companies = genre == "companies"
    weights = {
        writer.change_case_or_dots: 3,
        writer.mistype: 2,
        writer.misspell: 1,
        writer.swap_british_and_american: 1.5,
        writer.abbreviate: 1.2,
        writer.replace_by_acronym: 0.3,
        writer.toggle_plural: 0.9,
        writer.change_filler: 0.6,
        writer.reorder: 8 if genre in ("crossings", "people") else 0.8,
        writer.join_or_split: 0.5,
        writer.truncate: 0.3,
        writer.use_synonym: 8 if genre in ("companies", "addresses") else 1,
        writer.add_acronym: 0.3,
        writer.add_place: 1.5 if is_companies else 0.1,
        writer.change_legal_form: 2 if is_companies else 0.01,
        writer.add_or_drop_word: 3 if is_companies else 0.001,
    }
    changes = list(weights)
    shares = rng.dirichlet(np.array(list(weights.values())))
    if rng.random() < 0.15 and genre == "any":  # A machine or a test has made typos, and nobody has typed.
        shares = np.array([float(change == writer.mistype) for change in changes])
    cumulative_shares = np.cumsum(shares)
    repeat_probability = rng.uniform(0, 0.3 if genre == "any" else 0.6)

    def write_variant(text: str) -> str:
        index = min(np.searchsorted(cumulative_shares, rng.random()), len(changes) - 1)
        written = " ".join(changes[index](text.split())).strip() or text
        return write_variant(written) if rng.random() < repeat_probability else written

    return write_variant
