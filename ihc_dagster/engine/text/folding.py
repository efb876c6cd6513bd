"""Ever plainer forms of a text. Each function takes the result of the one before it."""

import html
import re
import unicodedata
from functools import lru_cache

_INVISIBLE = re.compile(
    "[\x00-\x08\x0e-\x1b\x7f\xad\u061c\u180e\u200b\u200e\u200f\u202a-\u202e\u2060-\u2069\ufeff]"
)
_JOINERS = re.compile(r"(?<![^\0-\u052f])[\u200c\u200d]+|[\u200c\u200d]+$")
"""Where they cannot shape a script or an emoji."""
_ENTITY = re.compile(r"&(?:#\d{2,5}|[a-zA-Z]{2,8});")
_TYPESET = str.maketrans("‘’ʼ´`“”„‐‑‒–—−", "'''''\"\"\"------")
_OPTIONAL_MARKS = re.compile(
    "(?<=[A-Za-z\u0370-\u03ff])[\u0300-\u036f]+"  # Latin and Greek accents
    "|(?<=[еЕ])\u0308|(?<=[\u0400-\u04ff])\u0301(?<![гкГК]\u0301)"  # ё, and stress marks
    "|[\u0591-\u05bd\u05bf\u05c1\u05c2\u05c7\u064b-\u0652\u0640]"  # Hebrew and Arabic vowel points
)
"""In other scripts a mark makes another letter."""
_OTHER_LATIN = re.compile("[\xc0-\xd6\xd8-\xf6\xf8-\u024f]")
_SPELLED_OUT = str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue", "å": "aa", "ø": "oe"})


def tidied(text: str) -> str:
    """As it was meant to look: trimmed, composed, of normal width, and no longer garbled.

    >>> tidied(" Ｚu\\u0308rich\\u200b  Nord"), tidied("ZÃ¼rich"), tidied("R&amp;D")
    ('Zürich Nord', 'Zürich', 'R&D')
    """
    if "&" in text:
        text = _ENTITY.sub(lambda found: html.unescape(found[0]), text)
    if not text.isascii():
        import ftfy

        text = ftfy.fixes.fix_latin_ligatures(ftfy.fixes.fix_character_width(ftfy.fix_encoding(text)))
        text = unicodedata.normalize("NFC", _JOINERS.sub("", text))
    return " ".join(_INVISIBLE.sub("", text).split())


def trimmed(text: str) -> str:
    """Mend only what is surely wrong in any text: spaces around it, and a garbled encoding.

    >>> trimmed(" ZÃ¼rich  Nord ")
    'Zürich  Nord'
    """
    if not text.isascii():
        import ftfy

        text = ftfy.fix_encoding(text)
    return text.strip()


def typed_plainly(text: str) -> str:
    return tidied(text).translate(_TYPESET)


def without_accents(text: str) -> str:
    """
    >>> without_accents("łódź"), without_accents("αθήνα"), without_accents("ガス"), without_accents("мой")
    ('lodz', 'αθηνα', 'ガス', 'мой')
    """
    if text.isascii():
        return text
    from anyascii import anyascii

    bare = unicodedata.normalize("NFC", _OPTIONAL_MARKS.sub("", unicodedata.normalize("NFD", text)))
    return _OTHER_LATIN.sub(lambda letter: anyascii(letter[0]), bare)


def with_umlauts_spelled_out(text: str) -> str:
    return without_accents(text.translate(_SPELLED_OUT))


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


def words_of(text: str) -> list[str]:
    """Without the punctuation that only separates.

    >>> words_of("st. paul's-by-the-sea,"), words_of("c# / a- (-5, 1.5)")
    (['st', 'pauls', 'by', 'the', 'sea'], ['c#', 'a-', '-5, 1.5'])
    """
    if text.replace(" ", "").isalpha():
        return text.split()

    def gap(found: re.Match[str]) -> str:
        return found["kept"] or found["sign"] or found["dot"] or ("" if found[0] == "'" else " ")

    marked = _SEPARATORS.sub(
        lambda found: gap(found).replace(" ", "\0") if found["kept"] else gap(found), text
    )
    return [word.replace("\0", " ") for word in marked.replace("&", " & ").split()]


@lru_cache(maxsize=1 << 13)
def plainest(text: str) -> str:
    """What names are looked up by.

    >>> plainest(" Côte d'Ivoire") == plainest("COTE DIVOIRE"), plainest("A & B") == plainest("a and b")
    (True, True)
    """
    return "".join(words_of(without_accents(typed_plainly(text).casefold()))).replace("&", "and")
