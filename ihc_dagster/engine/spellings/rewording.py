"""Putting one word in the place of another within a value."""

import re
from collections.abc import Mapping

from ihc_dagster.engine.records import Spelling
from ihc_dagster.engine.spellings.column import Values
from ihc_dagster.engine.spellings.pairs.words import folded

_WORD = r"[^\W_]+(?:['’][^\W\d_]+)?"


def _plain(word: str) -> str:
    return folded(re.sub("['’]", "", word))


def as_typed(text: str, word: str) -> str | None:
    """Return a folded word as it is typed in this text."""
    return next((found for found in re.findall(_WORD, text) if _plain(found) == word), None)


def _cased_like(model: str, word: str, text: str) -> str:
    """A short word in capitals is an abbreviation, unless the whole text is in capitals."""
    if text.isupper() or model.islower():
        return word.upper() if text.isupper() else word.lower()
    return word.capitalize() if word.isupper() or word.islower() else word


def reworded(text: str, word: str, better: str, *, exactly: bool = False) -> str:
    """Replace a word in any case. The new one follows its case, unless it is to stand exactly as it is given.

    >>> reworded("Grn/Tan", "grn", "GREEN"), reworded("Sr. Dev", "sr", "senior"), reworded("GRNX", "grn", "a")
    ('Green/Tan', 'Senior Dev', 'GRNX')
    """

    def replacement(found: re.Match[str]) -> str:
        if _plain(found[1]) != _plain(word):
            return found[0]
        as_given = exactly and found[1] == word
        abbreviated = len(better) > len(word) + 1 and not found.string[found.end() :][:1].isalnum()
        return (better if as_given else _cased_like(found[1], better, text)) + (
            "" if abbreviated else found[2]
        )

    return re.sub(rf"({_WORD})(\.?)", replacement, text)


def is_one_word(text: str) -> bool:
    return bool(re.fullmatch(_WORD, text))


def with_decided_words(
    column: Values, codes: list[int], wanted: Mapping[int, Spelling | None]
) -> dict[int, Spelling]:
    """Give the forms of these values the words that people have decided on."""
    found: dict[int, Spelling] = {}
    for _, (word, means) in sorted(column.standing.words.items()):
        for code in codes if word != means else ():
            value, entry = column.texts[code], found.get(code) or wanted.get(code)
            form = entry.form if entry and entry.form is not None else value
            if (decided := reworded(form, word, means, exactly=True)) != form:
                decided = decided if means else " ".join(decided.split())
                found[code] = Spelling(value, decided, "decision", "has a word that a person decided on")
    return found
