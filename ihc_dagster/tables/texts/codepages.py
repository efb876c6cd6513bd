"""Telling which legacy code page a file is in, or that it cannot be told."""

import re

_WESTERN = "cp1252"
_OTHER_PAGES = (
    *("cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
    *("cp932", "gb18030", "cp949", "cp950", "koi8_r"),
)
# The accents that go together in one Western word. Czech read as cp1252 gives "Dvoøák", which fits none.
_ALPHABETS = tuple(
    map(set, ("àâæçéèêëîïôœùûüÿ", "äöüßé", "áéíñóúüºª", "áàâãçéêíóôõúüºª", "àèéìíòóùúïç", "æøåäöé", "µ"))
)
_PUNCTUATION = set("‘’‚“”„«»–—…•·°€®©™´\xa0\xad")
_WORD = re.compile(rb"[A-Za-z\x80-\xff]+")
_SYMBOL_IN_WORD = re.compile(r"[^\W\d_²³¹¼½¾][£¥§¨¯±²³¹¶¸¼½¾¿¡×÷¤¦¬¢†‡ˆ˜‰‹›]|[£¥¨¯³¹¸¼¾¤¦¬ˆ˜][^\W\d_]")
_UNIT = re.compile(r"[kcm]?m[²³]|ft[²³]|in[²³]")
_MIN_WESTERN_SHARE = 0.95
# Coherence is charset_normalizer's measure, from 0 to 1, of how well letter frequencies fit a language.
_MIN_COHERENCE = 0.3
_MIN_COHERENCE_LEAD = 0.15
_ENOUGH_BYTES = 60  # Of distinct non-ASCII text; below this, letter frequencies say nothing.


def guess_code_page(sample: bytes) -> str | None:
    """Guess the code page of some lines that are not UTF-8. Return None if the evidence is thin."""
    words = [word for word in dict.fromkeys(_WORD.findall(sample)) if not word.isascii()]
    # Statistical detectors misjudge the commonest case, a few accents in a mostly ASCII table.
    if decodes(sample, _WESTERN):
        western_count = sum(_is_western(word.decode(_WESTERN)) for word in words)
        if western_count >= _MIN_WESTERN_SHARE * len(words):
            return _WESTERN
    if sum(byte > 127 for word in words for byte in word) < _ENOUGH_BYTES:
        return None

    from charset_normalizer import from_bytes

    pages = [page for page in (_WESTERN, *_OTHER_PAGES) if decodes(sample, page)]
    if not pages:
        return None
    matches = list(from_bytes(b" ".join(words), cp_isolation=pages, threshold=0.1, enable_fallback=False))
    matches.sort(key=lambda match: -match.coherence)
    if not matches or matches[0].coherence < _MIN_COHERENCE:
        return None
    clear = len(matches) == 1 or matches[0].coherence - matches[1].coherence >= _MIN_COHERENCE_LEAD
    return matches[0].encoding if clear else None


def is_partly_utf8(sample: bytes) -> bool:
    """Tell whether two encodings are mixed, so that either choice would garble some of the text."""
    words = [word for word in set(_WORD.findall(sample)) if not word.isascii()]
    valid = [word for word in words if decodes(word, "utf-8")]
    # East Asian code pages give valid UTF-8 by chance, but seldom, and not among ASCII letters.
    return 2 * len(valid) >= len(words) or any(re.search(rb"[a-z]\xc3|\xc3.[a-z]", word) for word in valid)


def show_decodings(line: bytes) -> str:
    """Show the line's first foreign word in each likely code page, for the user to pick from."""
    word = foreign_word(line)
    texts: dict[str, str] = {}
    for page in (_WESTERN, "cp1250", "cp1251", "cp932", "gb18030", "cp949", "mac_roman", "cp850"):
        if decodes(word, page):
            texts.setdefault(word.decode(page), page)
    return ", ".join(f"{text!r} in {page}" for text, page in texts.items())


def foreign_word(line: bytes) -> bytes:
    """Return the first word that is not UTF-8, cut short enough to show."""
    word: bytes = next((word for word in _WORD.findall(line) if not decodes(word, "utf-8")), line)
    return word[:24]


def decodes(data: bytes, encoding: str) -> bool:
    """Tell whether the bytes are valid in this encoding."""
    try:
        data.decode(encoding)
    except UnicodeError:
        return False
    return True


def _is_western(word: str) -> bool:
    """Tell whether a word that was decoded as cp1252 could be one of a Western European language."""
    if _UNIT.fullmatch(word):
        return True
    letters = [letter for letter in word if letter.isalpha()]
    accents = {letter.lower() for letter in letters if not letter.isascii()}
    if len(letters) > 1 and not any(map(str.isascii, letters)):
        return False
    if not letters:
        return len(set(word) - _PUNCTUATION) <= 1
    # Mac and DOS accents land on cp1252's punctuation: "Kšln", "M„rz".
    if _SYMBOL_IN_WORD.search(word) or re.search(r"\w[‚„•]|\w[“”]\w|[a-z][^\x00-\x7f]*[À-ÞŒŸ]", word):
        return False
    return any(accents <= alphabet for alphabet in _ALPHABETS)
