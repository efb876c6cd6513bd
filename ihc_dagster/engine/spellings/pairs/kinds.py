"""The kinds of word. A word that is left over in a pair matters more or less by its kind."""

import re
from functools import cache

from ihc_dagster.engine.text.folding import plainest
from ihc_dagster.engine.text.vocabularies import entries

KINDS = ("plain word", "filler", "legal form", "street suffix", "place", "contrast", "counter", "numeral")
PLAIN, FILLER, LEGAL, STREET, PLACE, CONTRAST, COUNTER, NUMERAL = range(len(KINDS))
"""A counter names one of a series: a single letter, a Roman numeral, a number in words, a month."""

_LISTED = {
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
_CODE = re.compile(r"[\d+#<>=%$€£]|-$|^\.")


@cache
def legal_forms() -> list[str]:
    """List the legal forms that cleanco knows, as they are written."""
    from cleanco.termdata import terms_by_country, terms_by_type

    return sorted(
        {term for terms in (terms_by_type, terms_by_country) for each in terms.values() for term in each}
    )


@cache
def _known() -> dict[str, int]:
    places = (name for each in ("country", "us-state") for name in entries(each) if len(name) > 3)
    known = dict.fromkeys(places, PLACE) | dict.fromkeys(map(plainest, legal_forms()), LEGAL)
    known |= dict.fromkeys((name for each in ("month", "weekday") for name in entries(each)), COUNTER)
    return known | {word: kind for kind, words in _LISTED.items() for word in words.split()}


def kind_of(word: str) -> int:
    """Return the kind of a folded word. A word with a digit or a sign counts as a numeral.

    >>> [KINDS[kind_of(word)] for word in ("gmbh", "c#", "ii", "the", "dog")]
    ['legal form', 'numeral', 'counter', 'filler', 'plain word']
    """
    if _CODE.search(word):
        return NUMERAL
    if len(word) == 1:
        return COUNTER
    return _known().get(word, PLAIN)


def is_roman(word: str) -> bool:
    return bool(word and re.fullmatch("x{0,3}(ix|iv|v?i{0,3})", word))
