"""Choosing the one form of a thing among those that the column uses.

The most frequent one wins, unless a rarer one is clearly better. Each flaw divides a spelling's rows.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np
from rapidfuzz.distance import OSA

from ihc_dagster.engine.spellings import priors
from ihc_dagster.engine.spellings.column import Values
from ihc_dagster.engine.spellings.notations import Notation
from ihc_dagster.engine.spellings.pairs.words import split
from ihc_dagster.engine.spellings.ways import accents
from ihc_dagster.engine.spellings.ways.way import Thing
from ihc_dagster.engine.text.folding import tidied, without_accents
from ihc_dagster.engine.text.frequencies import commonness

FLAW, BLEMISH = 10, 3
"""What the rows are divided by for a misspelling, the wrong case or a stray mark, and for a lesser fault."""
ACRONYM = 4
_STRAY_MARK = re.compile(r"^[,;:*-]|[,;:*/(-]$| [,;.]|\.\.$|\w{6}\.$|\d(?:St|Nd|Rd|Th)\b")
_CRAMPED = re.compile(r"[A-Z]{2}\.[A-Z]{2}|,[^\W\d]|\w/\w")
_INNER_CAPITAL = re.compile(r"[a-z]{2}[A-Z][a-z]")
Wording = tuple[str, ...]


def _case(text: str) -> str | None:
    if text.lower() == text.upper():
        return None
    return "upper" if text.isupper() else "lower" if text.islower() else "mixed"


def _accents(text: str) -> int:
    return 0 if text.isascii() else sum(letter != without_accents(letter) for letter in text)


def _wording(text: str) -> Wording:
    return tuple(word for word, _ in split(text))


def _is_stray_accent(text: str) -> bool:
    return not text.isascii() and not commonness(text) and commonness(without_accents(text)) > priors.WORD


class Forms:
    def __init__(
        self, column: Values, notation: Notation | None, allowed: Callable[[str], bool], *, afresh: bool
    ) -> None:
        """`allowed` says whether the user's rules take a text. `afresh` disregards the forms so far."""
        self._column, self._notation, self._allowed, self._afresh = column, notation, allowed, afresh

    @cached_property
    def _usual_case(self) -> str | None:
        """A column whose words are often in mixed case has no habit of capitals, whatever most values are."""
        rows = Counter[str | None]()
        for text, count in self._column.precedent + self._column.common:
            rows[_case(text) if len(text) > ACRONYM else None] += count
        del rows[None]
        if BLEMISH * rows["mixed"] > rows.total():
            return "mixed"
        return rows.most_common(1)[0][0] if rows else self._column.usual(_case, power=0.25)

    def choose(self, thing: Thing) -> str:
        column, rows = self._column, Counter[str]()
        for code in thing.codes:
            text = tidied(column.texts[code])
            rows[text if self._allowed(text) else column.texts[code]] += int(column.counts[code])
        best = self._recased(self._best(rows), rows) if len(rows) > 1 else next(iter(rows))
        standing = None if self._afresh else self._standing(thing)
        if standing is not None and standing != best and self._stays(standing, best, thing, rows):
            return standing
        return self.in_usual_format(best)

    def _best(self, rows: Counter[str]) -> str:
        """Choose the words, and among the spellings of those the best."""
        by_wording = defaultdict[Wording, list[str]](list)
        for text in rows:
            by_wording[_wording(text)].append(text)

        def rank_of_spelling(text: str) -> tuple[object, ...]:
            accented = _accents(text) * (FLAW * rows[text] >= rows.total() or not _is_stray_accent(text))
            capitals = sum(word[0].isupper() for word in text.split()) * (_case(text) == "mixed")
            return self._required(text), accented, rows[text] / self._flaws(text, rows), capitals

        spelled = {wording: max(texts, key=rank_of_spelling) for wording, texts in by_wording.items()}
        flaws = self._flaws_of_words(spelled) if len(spelled) > 1 else {}

        def rank_of_wording(wording: Wording) -> tuple[object, ...]:
            text, own = spelled[wording], sum(rows[each] for each in by_wording[wording])
            divisor = self._flaws(text, rows) * max((flaws.get(word, 1) for word in wording), default=1)
            return self._required(text), own * (FLAW if _accents(text) else 1) / divisor

        return spelled[max(spelled, key=rank_of_wording)]

    def _required(self, text: str) -> tuple[bool, bool]:
        """The rules must take a form, and it is in the column's format."""
        notation = self._notation
        return self._allowed(text), notation is None or notation.key(text) is None or notation.is_usual(text)

    def _flaws(self, text: str, rows: Counter[str]) -> float:
        divisor = FLAW if _STRAY_MARK.search(text) else BLEMISH if _CRAMPED.search(text) else 1
        if not self._is_well_cased(text, rows):
            return FLAW * divisor
        return divisor / BLEMISH if _INNER_CAPITAL.search(text) else divisor

    def _is_well_cased(self, text: str, rows: Counter[str]) -> bool:
        """IBM is no Ibm, whatever the column's habit."""
        short = sum(map(str.isalpha, text)) <= ACRONYM and commonness(text) < priors.EVERYDAY_WORD
        if (
            short
            and 2 * rows[text.upper()] >= max(rows.values())
            and not (rows[text.title()] > rows[text.upper()])
        ):
            return text == text.upper()
        return _case(text) in (None, self._usual_case)

    @cached_property
    def _uses(self) -> np.ndarray:
        """By word: the values that hold it."""
        words = self._column.words
        return np.bincount(words.of(self._column.present)[0].ravel(), minlength=len(words.vocabulary))

    def _flaws_of_words(self, wordings: Iterable[Wording]) -> dict[str, int]:
        """Find the words that misspell or abbreviate a word of another wording."""
        index, holders = self._column.words, defaultdict[str, set[Wording]](set)
        for wording in wordings:
            for word in wording:
                holders[word].add(wording)
        codes = {word: code for word in holders if (code := index.vocabulary.code(word))}
        known, uses, flaws = index.commonness, self._uses, dict[str, int]()
        for word, code in codes.items():
            for other, better in codes.items():
                if word == other or not holders[word].isdisjoint(holders[other]):
                    continue
                letters = iter(other)
                if len(word) + 1 < len(other) and word[0] == other[0] and all(c in letters for c in word):
                    flaws.setdefault(word, BLEMISH if known[better] else 1)
                elif OSA.distance(word, other, score_cutoff=2) <= 2 and uses[code] <= 2 * uses[better]:
                    misspelled = known[better] > known[code] + 1 or uses[better] > BLEMISH * uses[code]
                    flaws[word] = FLAW if misspelled else flaws.get(word, 1)
        return flaws

    def _stays(self, standing: str, best: str, thing: Thing, rows: Counter[str]) -> bool:
        """A form that many rows were typed in stays, and so does one that is nearly as good as the best."""
        if self._allowed(standing) < self._allowed(best) or _accents(standing) < _accents(best):
            return False
        column = self._column
        typed = sum(column.earlier[code] for code in thing.codes if tidied(column.texts[code]) == standing)
        if typed >= priors.SETTLED_ROWS:
            return True
        return standing in rows and self._best(rows + Counter({standing: rows[standing]})) == standing

    def in_usual_format(self, text: str) -> str:
        usual = self._notation.in_usual_format(text) if self._notation else text
        return usual if usual == text or self._allowed(usual) else text

    def _standing(self, thing: Thing) -> str | None:
        """Return the form that most of its merged rows had."""
        column = self._column
        merged = [code for code in thing.codes if column.forms[code] not in (code, 0)]
        return (
            column.texts[column.forms[max(merged, key=lambda code: column.earlier[code])]] if merged else None
        )

    def _recased(self, best: str, rows: Counter[str]) -> str:
        """ZÜRICH and Zurich make Zürich."""
        if not _accents(best) or _case(best) == self._usual_case:
            return best
        models = [
            t
            for t in rows
            if _case(t) == self._usual_case and len(t) == len(best) and accents.key(t) == accents.key(best)
        ]
        if not models:
            return best
        model = max(models, key=rows.__getitem__)
        recased = "".join(b.upper() if m.isupper() else b.lower() for b, m in zip(best, model, strict=True))
        return recased if self._allowed(recased) else best
