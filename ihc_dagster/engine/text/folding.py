"""Folding a text: removing the differences that rarely change its meaning.

The steps build on each other: `tidy_text`, `normalize_text`, `strip_accents`, `split_words`. `lookup_key`
applies them all.
"""

import html
import re
import unicodedata
from functools import lru_cache

_INVISIBLE = re.compile(
    "[\x00-\x08\x0e-\x1b\x7f\xad\u061c\u180e\u200b\u200e\u200f\u202a-\u202e\u2060-\u2069\ufeff]"
)
_JOINERS = re.compile(r"(?<![^\0-\u052f])[\u200c\u200d]+|[\u200c\u200d]+$")
"""Zero-width joiners, in places where they cannot shape a script or an emoji."""
_HTML_ENTITY = re.compile(r"&(?:#\d{2,5}|[a-zA-Z]{2,8});")
_TYPOGRAPHIC_TO_ASCII = str.maketrans("‘’ʼ´`“”„‐‑‒–—−", "'''''\"\"\"------")
_OPTIONAL_MARKS = re.compile(
    "(?<=[A-Za-z\u0370-\u03ff])[\u0300-\u036f]+"  # Latin and Greek accents
    "|(?<=[еЕ])\u0308|(?<=[\u0400-\u04ff])\u0301(?<![гкГК]\u0301)"  # ё, and stress marks
    "|[\u0591-\u05bd\u05bf\u05c1\u05c2\u05c7\u064b-\u0652\u0640]"  # Hebrew and Arabic vowel points
)
"""The combining marks that people often leave out. In other scripts a mark makes another letter."""
_OTHER_LATIN = re.compile("[\xc0-\xd6\xd8-\xf6\xf8-\u024f]")
_UMLAUTS = str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue", "å": "aa", "ø": "oe"})


def tidy_text(text: str) -> str:
    """Return a text as it was meant to look: trimmed, composed, of normal width, and not garbled.

    >>> tidy_text(" Ｚu\\u0308rich\\u200b  Nord"), tidy_text("ZÃ¼rich"), tidy_text("R&amp;D")
    ('Zürich Nord', 'Zürich', 'R&D')
    """
    if "&" in text:
        text = _HTML_ENTITY.sub(lambda entity: html.unescape(entity[0]), text)
    if not text.isascii():
        import ftfy

        text = ftfy.fix_encoding(text)
        text = ftfy.fixes.fix_character_width(text)
        text = ftfy.fixes.fix_latin_ligatures(text)
        text = unicodedata.normalize("NFC", _JOINERS.sub("", text))
    return " ".join(_INVISIBLE.sub("", text).split())


def trim_text(text: str) -> str:
    """Fix only what is surely wrong in any text: spaces around it, and a garbled encoding.

    >>> trim_text(" ZÃ¼rich  Nord ")
    'Zürich  Nord'
    """
    if not text.isascii():
        import ftfy

        text = ftfy.fix_encoding(text)
    return text.strip()


def normalize_text(text: str) -> str:
    """Tidy a text, and replace its typographic quotes and dashes by those of a keyboard."""
    return tidy_text(text).translate(_TYPOGRAPHIC_TO_ASCII)


def strip_accents(text: str) -> str:
    """Remove the accents that people often leave out, and keep the marks that make another letter.

    >>> strip_accents("łódź"), strip_accents("αθήνα"), strip_accents("ガス"), strip_accents("мой")
    ('lodz', 'αθηνα', 'ガス', 'мой')
    """
    if text.isascii():
        return text
    from anyascii import anyascii

    decomposed = unicodedata.normalize("NFD", text)
    bare = unicodedata.normalize("NFC", _OPTIONAL_MARKS.sub("", decomposed))
    # Letters such as ł and ø do not decompose.
    return _OTHER_LATIN.sub(lambda letter: anyascii(letter[0]), bare)


def expand_umlauts(text: str) -> str:
    """Write the umlauts of a lower-case text as two letters, as in `muenchen`, and strip other accents."""
    return strip_accents(text.translate(_UMLAUTS))


_LETTER = r"[^\W\d_]"
_SEPARATORS = re.compile(
    r"""(?<=\d)(?P<kept>[\s.,:;/_'-]+)(?=\d)     # between digits it tells 1.5 from 15
      | (?<!\w)(?P<sign>[-.])(?=\d)|^(?P<dot>\.)(?=\w)  # -5, .5, .NET
      | (?<=LLLL)[-*!]+(?!\w)                     # after a word, but not after A or Rh
      | (?<=\w)[-/](?=\w)|(?<=\s)-(?=\s|L)|(?<=LL)-(?=\s+\w)|\s*/\s*(?=\w)
      | (?<=L)'(?=L)|(?<=LLL)'|(?<!\w)'(?=L)
      | (?<!\d)"|[\s.,:;_()\[\]«»、。・·،]
    """.replace("L", _LETTER),
    re.VERBOSE,
)
"""Matches the marks between words. The named groups match marks that look like those, and must stay."""
_PROTECTED_SPACE = "\0"
"""Stands for a space between digits while a text is split, so that `1 200` stays one word."""


def _replace_separator(match: re.Match[str]) -> str:
    if match["kept"]:
        return match["kept"].replace(" ", _PROTECTED_SPACE)
    if match["sign"] or match["dot"]:
        return match[0]
    return "" if match[0] == "'" else " "


def split_words(text: str) -> list[str]:
    """Split a text into words, dropping the punctuation that only separates them.

    >>> split_words("st. paul's-by-the-sea,"), split_words("c# / a- (-5, 1.5)")
    (['st', 'pauls', 'by', 'the', 'sea'], ['c#', 'a-', '-5, 1.5'])
    """
    if text.replace(" ", "").isalpha():
        return text.split()
    spaced = _SEPARATORS.sub(_replace_separator, text).replace("&", " & ")
    return [word.replace(_PROTECTED_SPACE, " ") for word in spaced.split()]


@lru_cache(maxsize=1 << 13)
def lookup_key(text: str) -> str:
    """Return the key by which a name is looked up: no case, accents, spaces or separating marks.

    >>> lookup_key(" Côte d'Ivoire") == lookup_key("COTE DIVOIRE")
    True
    >>> lookup_key("A & B") == lookup_key("a and b")
    True
    """
    folded = strip_accents(normalize_text(text).casefold())
    return "".join(split_words(folded)).replace("&", "and")
