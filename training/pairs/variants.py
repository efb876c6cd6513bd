"""The ways in which people write one name differently, and in which two real names can look alike."""

import re
import string
from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.random import Generator
from wordfreq import top_n_list, zipf_frequency

from ihc_dagster.engine.spellings.pairs import kinds
from ihc_dagster.engine.text.british import american
from training.slips import Typist

LEGAL_FORMS = [
    ("Inc", "Inc.", "Incorporated"),
    ("Ltd", "Ltd.", "Limited"),
    ("Corp", "Corp.", "Corporation"),
    ("Co", "Co.", "Company", "& Co."),
    ("LLC", "L.L.C."),
    ("GmbH", "GmbH & Co. KG"),
    ("AG", "Aktiengesellschaft"),
    ("SA", "S.A."),
    ("PLC", "plc"),
    ("Ltda", "Ltda."),
    ("SpA", "S.p.A."),
    ("Pty Ltd", "Pty. Ltd."),
]
STREETS = [
    ("Street", "St", "St."),
    ("Avenue", "Ave", "Ave.", "Av"),
    ("Road", "Rd", "Rd."),
    ("Drive", "Dr", "Dr."),
    ("Boulevard", "Blvd", "Blvd."),
    ("Lane", "Ln"),
    ("Place", "Pl", "Pl."),
    ("Court", "Ct"),
]
DIRECTIONS = [(name, name[0], f"{name[0]}.") for name in ("North", "South", "East", "West")]
_OTHER_FORMS = {form.lower(): forms for forms in (*LEGAL_FORMS, *STREETS, *DIRECTIONS) for form in forms}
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


def pick(rng: Generator, choices):
    return choices[rng.integers(len(choices))]


@cache
def _other_spellings() -> dict[str, str]:
    """Give the American spelling of each common British word, and the reverse."""
    common = set(top_n_list("en", 40_000))
    british = {
        word: other for word in sorted(common) if word != (other := american(word)) and other in common
    }
    return british | {other: word for word, other in british.items()}


def _kind(word: str) -> int:
    return kinds.kind_of(re.sub(r"[^\w#+]", "", word.lower()) or "the")


def _like(model: str, word: str) -> str:
    return word.upper() if model.isupper() else word.lower() if model.islower() else word


class Writer:
    """One column's habits. Each method takes a name's words, and returns them as they get written."""

    def __init__(self, rng: Generator, words: list[str], places: list[str]) -> None:
        """`words` and `places` are drawn from where one is added."""
        self._rng, self._words, self._places, self._typist = rng, words, places, Typist(rng)
        self._short_forms: dict[str, str] = {}
        self._width = int(rng.integers(14, 32))
        self.slips: set[tuple[str, str]] = set()
        """The words that were mistyped or abbreviated, each with the true one."""

    def _some_word(self, words: list[str], letters: int) -> int | None:
        places = [at for at, word in enumerate(words) if word.isalpha() and len(word) >= letters]
        return pick(self._rng, places) if places else None

    def _changed(self, words: list[str], letters: int, change: Callable[[str], str]) -> list[str]:
        at = self._some_word(words, letters)
        if at is None:
            return words
        written = change(words[at])
        self.slips.add((written, words[at]))
        return [*words[:at], written, *words[at + 1 :]]

    def fold(self, words: list[str]) -> list[str]:
        text = " ".join(words)
        return pick(
            self._rng, [text.upper(), text.lower(), text.title(), f"{text}.", text.replace(".", "")]
        ).split()

    def mistype(self, words: list[str]) -> list[str]:
        return self._changed(words, 4, lambda word: _like(word, self._typist.mistype(word)))

    def misspell(self, words: list[str]) -> list[str]:
        """Write a word as it sounds."""

        def by_ear(word: str) -> str:
            vowels = [found.start() for found in re.finditer("[aeiouy]", word.lower()[1:])]
            if not vowels or (re.search(r"(.)\1", word) and self._rng.random() < 0.6):
                return re.sub(r"(.)\1", r"\1", word, count=1)
            at, vowel = pick(self._rng, vowels) + 1, _like(word, pick(self._rng, "aeiou"))
            return word[:at] + pick(self._rng, [vowel, vowel, "", word[at] + vowel]) + word[at + 1 :]

        return self._changed(words, 6, by_ear)

    def across_the_atlantic(self, words: list[str]) -> list[str]:
        other = [_like(word, _other_spellings().get(word.lower(), word).title()) for word in words]
        self.slips |= {
            (new, old) for new, old in zip(other, words, strict=True) if new.lower() != old.lower()
        }
        return [old if new.lower() == old.lower() else new for new, old in zip(other, words, strict=True)]

    def abbreviate(self, words: list[str]) -> list[str]:
        def short_form(word: str) -> str:
            rng, consonants = self._rng, word[0] + re.sub("[aeiouAEIOU]", "", word[1:])
            start = word[: rng.integers(3, max(min(len(word) - 2, 6), 4))]
            middle = pick(rng, consonants[1:-1] or [""])
            forms = [start, start, f"{start}.", consonants[:4], word[0] + middle + consonants[-1]]
            forms += [pick(rng, [word[0] + word[-1], f"{word[0]}{word[-1]}."])] * 2 * (len(words) > 1)
            return self._short_forms.setdefault(word, pick(rng, forms))

        return self._changed(words, 5, short_form)

    def initials(self, words: list[str]) -> list[str]:
        start = 0 if self._rng.random() < 0.6 else int(self._rng.integers(len(words)))
        stop = len(words) if self._rng.random() < 0.6 else start + int(self._rng.integers(2, 5))
        letters = "".join(word[0] for word in words[start:stop] if _kind(word) != kinds.FILLER).upper()
        return [*words[:start], letters, *words[stop:]] if len(letters) > 1 and letters.isalpha() else words

    def plural(self, words: list[str]) -> list[str]:
        word = words[-1]
        if not word.isalpha() or len(word) < 3:
            return words
        other = (
            re.sub("(?i)ies$", "y", word)
            if word[-3:].lower() == "ies"
            else word.removesuffix("s").removesuffix("S")
        )
        other = other if other != word else re.sub("(?i)(?<![aeiou])y$", "ie", word) + "s"
        return [*words[:-1], _like(word, other)]

    def small_words(self, words: list[str]) -> list[str]:
        fillers = [at for at, word in enumerate(words) if _kind(word) == kinds.FILLER]
        if not fillers or len(words) < 2:
            return [_like(words[0], "The"), *words]
        at = pick(self._rng, fillers)
        return [*words[:at], *pick(self._rng, [[], [], ["of"], ["and"], ["for"]]), *words[at + 1 :]]

    def reorder(self, words: list[str]) -> list[str]:
        if len(words) < 2 or re.search(r"[/-]|\b(to|vs?)\b", " ".join(words)):
            return words
        if len(words) > 2 and (
            joints := [at for at, word in enumerate(words) if word.lower() in ("and", "&")]
        ):
            return [*words[joints[0] + 1 :], words[joints[0]], *words[: joints[0]]]
        at = pick(self._rng, [1, len(words) - 1])
        comma = "," * (self._rng.random() < 0.6 and "," not in "".join(words))
        return (" ".join(words[at:]) + comma + " " + " ".join(words[:at]).rstrip(",")).split()

    def join(self, words: list[str]) -> list[str]:
        at = int(self._rng.integers(len(words)))
        if at + 1 < len(words) and self._rng.random() < 0.7:
            return [*words[:at], words[at] + words[at + 1].lower(), *words[at + 2 :]]
        middle = len(words[at]) // 2
        return (
            [*words[:at], words[at][:middle], words[at][middle:], *words[at + 1 :]] if middle > 2 else words
        )

    def cut(self, words: list[str]) -> list[str]:
        """A field that is too narrow ends within a word."""
        text = " ".join(words)
        within = text[self._width - 1 : self._width + 1].isalpha() and len(text) < self._width + 8
        return text[: self._width].split() if within else words

    def usual_form(self, words: list[str]) -> list[str]:
        """Write a legal form, a street suffix or a direction otherwise, or leave out one of the first two."""
        places = [at for at, word in enumerate(words) if word.lower() in _OTHER_FORMS and at]
        if not places:
            return words
        at = pick(self._rng, places)
        if _kind(words[at]) in (kinds.LEGAL, kinds.STREET) and self._rng.random() < 0.4:
            return [*words[:at], *words[at + 1 :]]
        return [
            *words[:at],
            _like(words[0], pick(self._rng, _OTHER_FORMS[words[at].lower()])),
            *words[at + 1 :],
        ]

    def other_legal_form(self, words: list[str]) -> list[str]:
        bare = [word for word in words if _kind(word) != kinds.LEGAL] or words
        form = pick(self._rng, pick(self._rng, LEGAL_FORMS))
        return [form, *bare] if self._rng.random() < 0.15 else [*bare, form]

    def qualify(self, words: list[str]) -> list[str]:
        """Add where it is."""
        return f"{' '.join(words)}, {pick(self._rng, self._places)}".split()

    def with_initials(self, words: list[str]) -> list[str]:
        letters = "".join(word[0] for word in words if _kind(word) != kinds.FILLER).upper()
        if len(letters) < 3:
            return words
        return pick(self._rng, [[*words, f"({letters})"], [letters, "-", *words], [f"{letters}:", *words]])

    def loosely(self, words: list[str]) -> list[str]:
        """Keep the word that names a company, and add or drop another."""
        at = int(self._rng.integers(1, len(words) + 1))
        added = [pick(self._rng, self._words if self._rng.random() < 0.7 else self._places)]
        if self._rng.random() < 0.12:
            return [*added, *words]
        dropped = self._rng.random() < 0.45
        return [*words[:at], *added * (not dropped or self._rng.random() < 0.3), *words[at + dropped :]]

    def sibling(self, words: list[str]) -> list[str]:
        """Make another real name that looks like this one."""
        rng, text, at = self._rng, " ".join(words), int(self._rng.integers(len(words)))
        word, other = words[at], _like(words[0], pick(rng, self._words))
        mark = pick(rng, [*"ABCDEX123", "II", "III", "Plus"])
        code = word[:-1] + pick(rng, string.ascii_uppercase) if word.isupper() and len(word) < 5 else other
        joint = pick(rng, ["-", "/", " to ", " - ", " vs ", " / "])
        choices = [
            f"{text} {mark}",
            f"{text} {other}",
            f"{other} {text}",
            f"{_like(text, pick(rng, _CONTRASTS))} {text}",
            " ".join([*words[:at], code, *words[at + 1 :]]),
            " ".join(
                [
                    *words[:at],
                    _like(word, pick(rng, ["Un", "In", "Non", "Sub", "Re", "De"]) + word.lower()),
                    *words[at + 1 :],
                ]
            ),
            " ".join([*words[:at], related_word(rng, word), *words[at + 1 :]]),
            " ".join([*words[:at], related_word(rng, word), *words[at + 1 :]]),
            text + joint + other,
            " ".join(reversed(words)) if len(words) == 2 and text.replace(" ", "").isalpha() else text,
        ]
        return pick(rng, choices).split()


def related_word(rng: Generator, word: str) -> str:
    """Find a real word that is spelled nearly alike, or that this one begins with."""
    plain = word.lower()
    edits = [
        plain[:at] + letter + plain[at + drop :]
        for at in range(len(plain) + 1)
        for letter in "aeilnorst"
        for drop in (0, 1)
    ]
    edits += [plain[:at] for at in range(3, len(plain) - 1)] * 4
    for at in rng.permutation(len(edits))[:40]:
        if edits[at] not in (plain, f"{plain}s", plain[:-1]) and zipf_frequency(edits[at], "en") > 3.7:
            return _like(word, edits[at].title())
    return word


def habits(rng: Generator, writer: Writer, sort: str) -> Callable[[str], str]:
    """Draw how often a column of this sort shows each way, and return a function that writes a name anew."""
    ways = {
        writer.fold: 3,
        writer.mistype: 2,
        writer.misspell: 1,
        writer.across_the_atlantic: 1.5,
        writer.abbreviate: 1.2,
        writer.initials: 0.3,
        writer.plural: 0.9,
        writer.small_words: 0.6,
        writer.reorder: 8 if sort in ("crossings", "people") else 0.8,
        writer.join: 0.5,
        writer.cut: 0.3,
        writer.usual_form: 8 if sort in ("companies", "addresses") else 1,
        writer.with_initials: 0.3,
        writer.qualify: 1.5 if sort == "companies" else 0.1,
        writer.other_legal_form: 2 if sort == "companies" else 0.01,
        writer.loosely: 3 if sort == "companies" else 0.001,
    }
    shares = rng.dirichlet(np.array(list(ways.values())))
    if rng.random() < 0.15 and sort == "any":  # A machine or a test has struck, and nobody has typed.
        shares = np.eye(len(ways))[1]
    cumulated, again = np.cumsum(shares), rng.uniform(0, 0.3 if sort == "any" else 0.6)

    def write(text: str) -> str:
        way = list(ways)[min(np.searchsorted(cumulated, rng.random()), len(ways) - 1)]
        written = " ".join(way(text.split())).strip() or text
        return write(written) if rng.random() < again else written

    return write
