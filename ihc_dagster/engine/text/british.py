"""The regular differences between British and American spelling."""

import re

_RESPELLINGS = [
    (re.compile(british), american)
    for british, american in (
        (r"(?<=\w\w[bt])re(?=s?$)", "er"),
        (r"(?<=\w{3})our(?=$|s$|al|ite|hood|ed$|ing$)", "or"),
        (r"(?<=\w{3}[iy])s(?=e[dsr]?$|ing$|ation)", "z"),
        (r"[ao]e(?=[dmos]\w{3})", "e"),
        (r"(?<=\w{3})ogue(?=s?$)", "og"),
        (r"(?<=\w{3})ence(?=s?$)", "ense"),
        (r"(?<=gra)mme", "m"),
    )
]


def americanize(word: str) -> str:
    """Respell a lower-case word the American way.

    The result only serves to compare two words, and may be a word that does not exist.

    >>> [americanize(word) for word in ("theatre", "behavioural", "haematology", "organised", "four")]
    ['theater', 'behavioral', 'hematology', 'organized', 'four']
    """
    for british, american in _RESPELLINGS:
        word = british.sub(american, word)
    return word
