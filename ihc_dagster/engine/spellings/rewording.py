"""Replacing one word within a value, as a person has decided or as the pair judge proposes."""

import re

from ihc_dagster.engine.records import Spelling
from ihc_dagster.engine.spellings.column import DistinctValues
from ihc_dagster.engine.spellings.pairs.words import fold_word
from ihc_dagster.engine.spellings.proposals import Proposals, written_text

_WORD = r"[^\W_]+(?:['’][^\W\d_]+)?"


def _fold(word: str) -> str:
    return fold_word(re.sub("['’]", "", word))


def is_one_word(text: str) -> bool:
    """Tell whether a text is a single word, which `replace_word` could find."""
    return bool(re.fullmatch(_WORD, text))


def find_word(text: str, folded_word: str) -> str | None:
    """Return a folded word as it is typed in this text, or None if the text lacks it."""
    return next((word for word in re.findall(_WORD, text) if _fold(word) == folded_word), None)


def has_word(text: str, word: str) -> bool:
    """Tell whether `replace_word` would find this word in a text."""
    return find_word(text, _fold(word)) is not None


def replaced_word(text: str, other: str) -> tuple[str, str] | None:
    """Return the one word in which two texts differ, as each has it, or None if they differ otherwise.

    >>> replaced_word("GRN/TAN", "GREEN/TAN"), replaced_word("GRN/TAN", "GREEN")
    (('GRN', 'GREEN'), None)
    """
    words = re.findall(_WORD, text)
    other_words = re.findall(_WORD, other)
    if len(words) != len(other_words):
        return None
    differing = [pair for pair in zip(words, other_words, strict=True) if pair[0] != pair[1]]
    folded = {(_fold(old), _fold(new)) for old, new in differing}
    return differing[0] if len(folded) == 1 and len(set(*folded)) == 2 else None


def _match_case(replacement: str, replaced: str, text: str) -> str:
    """Give a replacement the case of the word that it replaces in a text.

    A word in capitals is taken for an abbreviation, whose long form is not in capitals, unless the whole
    text is.
    """
    if text.isupper():
        return replacement.upper()
    if replaced.islower():
        return replacement.lower()
    return replacement.capitalize() if replacement.isupper() or replacement.islower() else replacement


def replace_word(text: str, word: str, replacement: str, *, verbatim: bool = False) -> str:
    """Replace a word, in whatever case it stands. The replacement follows that case.

    Args:
        verbatim: Where the text has exactly `word`, write exactly `replacement`.

    >>> replace_word("Grn/Tan", "grn", "GREEN"), replace_word("Sr. Dev", "sr", "senior")
    ('Green/Tan', 'Senior Dev')
    >>> replace_word("GRNX", "grn", "a")
    'GRNX'
    """

    def rewrite(match: re.Match[str]) -> str:
        typed, dot = match.groups()
        if _fold(typed) != _fold(word):
            return match[0]
        written = replacement if verbatim and typed == word else _match_case(replacement, typed, text)
        # An abbreviation's dot goes with it, unless the dot is all that separates it from the next word.
        is_expanded = len(replacement) > len(word) + 1
        next_character = text[match.end() : match.end() + 1]
        return written if is_expanded and not next_character.isalnum() else written + dot

    return re.sub(rf"({_WORD})(\.?)", rewrite, text)


def apply_decided_words(
    values: DistinctValues, codes: list[int], proposals: Proposals
) -> dict[int, Spelling]:
    """Return new entries for those of these values whose form has a word that a person has decided on."""
    entries: dict[int, Spelling] = {}
    for _, (word, meaning) in sorted(values.spelling_map.decided_words.items()):
        if word == meaning:
            continue
        for code in codes:
            text = values.texts[code]
            form = written_text(entries.get(code) or proposals.get(code), text)
            reworded = replace_word(form, word, meaning, verbatim=True)
            if reworded == form:
                continue
            if not meaning:  # The word is deleted, and leaves a space too many.
                reworded = " ".join(reworded.split())
            entries[code] = Spelling(text, reworded, "decision", "has a word that a person decided on")
    return entries
