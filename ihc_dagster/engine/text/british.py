"""The regular differences between British and American spelling."""

import re

_DIFFERENCES = [
    (re.compile(british), usual)
    for british, usual in (
        (r"(?<=\w\w[bt])re(?=s?$)", "er"),
        (r"(?<=\w{3})our(?=$|s$|al|ite|hood|ed$|ing$)", "or"),
        (r"(?<=\w{3}[iy])s(?=e[dsr]?$|ing$|ation)", "z"),
        (r"[ao]e(?=[dmos]\w{3})", "e"),
        (r"(?<=\w{3})ogue(?=s?$)", "og"),
        (r"(?<=\w{3})ence(?=s?$)", "ense"),
        (r"(?<=gra)mme", "m"),
    )
]


def american(word: str) -> str:
    """Respell a word in small letters. It serves to compare two words, and may give one that does not exist.

    >>> [american(word) for word in ("theatre", "behavioural", "haematology", "organised", "four")]
    ['theater', 'behavioral', 'hematology', 'organized', 'four']
    """
    for british, usual in _DIFFERENCES:
        word = british.sub(usual, word)
    return word
