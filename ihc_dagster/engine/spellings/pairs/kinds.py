"""The kinds of word. How much it matters that only one value of a pair has a word depends on its kind.

`The Bronx` is `Bronx`, since `the` is a filler. `North Bronx` is not, since `north` is a contrast.
"""

import re
from functools import cache

from ihc_dagster.engine.text.folding import lookup_key
from ihc_dagster.engine.text.vocabularies import entries_of
from ihc_dagster.engine.text.word_lists import built_once

KINDS = ("plain word", "filler", "legal form", "street suffix", "place", "contrast", "counter", "numeral")
PLAIN, FILLER, LEGAL, STREET, PLACE, CONTRAST, COUNTER, NUMERAL = range(len(KINDS))
"""A counter names one of a series: a single letter, a Roman numeral, a number in words, a month.

The names in `KINDS` are part of the names of facts, and the numbers are the values of facts, so the trained
judge depends on both."""

_WORDS_BY_KIND = {
    FILLER: """the of and for an at in on de del della di du da do dos das des la le les el los las il der
        die das den und et van von voor het en och""",
    LEGAL: "company corporation aktiengesellschaft limitada sociedad anonima societe anonyme",
    STREET: """street st avenue ave av road rd drive dr boulevard blvd bl lane ln place pl court ct terrace
        ter parkway pkwy highway hwy crescent cres circle cir cr square sq strasse str rue calle rua""",
    CONTRAST: """north south east west northern southern eastern western northeast northwest southeast
        southwest ne nw se sw upper lower left right non not no without anti ex pre post sub semi vice
        deputy assistant senior junior sr jr old new small medium large high low male female men women
        other""",
    COUNTER: """ii iii iv vi vii viii ix xi xii one two three four five six seven eight nine ten first second
        third fourth fifth""",
}
_DIGIT_OR_SIGN = re.compile(r"[\d+#<>=%$€£]|-$|^\.")


@cache
def legal_forms() -> list[str]:
    """List the legal forms that cleanco knows, as they are written."""
    from cleanco.termdata import terms_by_country, terms_by_type

    groups = [*terms_by_type.values(), *terms_by_country.values()]
    return sorted({term for group in groups for term in group})


@built_once
def _kinds_by_word() -> dict[str, int]:
    """Return the kind of each listed word. Where a word is in several lists, the last one counts."""
    places = [name for name in (*entries_of("country"), *entries_of("us-state")) if len(name) > 3]
    kinds = dict.fromkeys(places, PLACE)
    kinds |= dict.fromkeys(map(lookup_key, legal_forms()), LEGAL)
    kinds |= dict.fromkeys((*entries_of("month"), *entries_of("weekday")), COUNTER)
    for kind, words in _WORDS_BY_KIND.items():
        kinds |= dict.fromkeys(words.split(), kind)
    return kinds


def kind_of(word: str) -> int:
    """Return the kind of a folded word. A word with a digit or a sign counts as a numeral.

    >>> [KINDS[kind_of(word)] for word in ("gmbh", "c#", "ii", "the", "dog")]
    ['legal form', 'numeral', 'counter', 'filler', 'plain word']
    """
    if _DIGIT_OR_SIGN.search(word):
        return NUMERAL
    if len(word) == 1:
        return COUNTER
    return _kinds_by_word().get(word, PLAIN)


def is_roman(word: str) -> bool:
    """Tell whether a folded word is a Roman numeral below 40."""
    return bool(word and re.fullmatch("x{0,3}(ix|iv|v?i{0,3})", word))
