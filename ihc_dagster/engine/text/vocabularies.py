"""Built-in vocabularies, in which one meaning has several accepted names: `CA`, `US-CA` and `California`.

They come from ISO's lists (pycountry) and Unicode's CLDR (Babel). To add one, add it to `VOCABULARIES`.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

from ihc_dagster.engine.text.folding import lookup_key
from ihc_dagster.engine.text.word_lists import built_once

if TYPE_CHECKING:
    from babel import Locale

NamesByStyle = Mapping[str, Iterable[str]]
"""The names of one meaning, by a style such as `code` or `name`."""
Meanings = Iterator[tuple[str, NamesByStyle]]
"""A vocabulary's content: the standard name of each meaning, with all its names."""


class VocabularyEntry(NamedTuple):
    """What a vocabulary knows about one name."""

    standard: str
    """The standard name of its meaning, such as `CA` for `California`."""
    style: str


@cache
def _english() -> "Locale":
    from babel import Locale

    return Locale("en")


def _subdivisions(country: str) -> Meanings:
    import pycountry

    for region in pycountry.subdivisions.get(country_code=country) or ():  # type: ignore[no-untyped-call]
        code = region.code.partition("-")[2]
        names = [region.name, region.name.split(",")[0]]
        yield code, {"code": [code], "long code": [region.code], "name": names}


def _countries() -> Meanings:
    import pycountry

    everyday = {"GB": ["UK", "Great Britain"], "TR": ["Turkey"], "CI": ["Ivory Coast"], "AE": ["UAE"]}
    for country in pycountry.countries:
        code = country.alpha_2
        fields = dict(country)
        names = [fields[field] for field in ("name", "official_name", "common_name") if field in fields]
        names += [_english().territories.get(code, code), *everyday.get(code, ())]
        yield code, {"code": [code], "long code": [country.alpha_3], "name": names}


def _currencies() -> Meanings:
    import pycountry

    symbols = {"EUR": ["€"], "GBP": ["£"], "USD": ["US$"], "INR": ["₹"]}
    for currency in pycountry.currencies:
        code = currency.alpha_3
        name = _english().currencies.get(code, currency.name)
        yield code, {"code": [code], "name": [currency.name, name, f"{name}s"], "sign": symbols.get(code, ())}


def _languages() -> Meanings:
    import pycountry

    for language in pycountry.languages:
        if not hasattr(language, "alpha_2"):
            continue
        fields = dict(language)
        code = fields["alpha_2"]
        long_codes = [fields[field] for field in ("alpha_3", "bibliographic") if field in fields]
        names = [fields["name"], _english().languages.get(code, code)]
        yield code, {"code": [code], "long code": long_codes, "name": names}


def _from_table(styles: str, *lines: str) -> Meanings:
    """Read a small table: a header of styles, then a line of names for each meaning, the standard first."""
    for names in map(str.split, lines):
        yield names[0], {style: [name] for style, name in zip(styles.split(), names, strict=True)}


def _calendar(kind: str) -> Meanings:
    """List the English names of `days` or `months`."""
    names = getattr(_english(), kind)["format"]
    for number, name in names["wide"].items():
        longer_codes = [code for code in ("Sept", "Tues", "Thur", "Thurs") if name.startswith(code)]
        yield name, {"name": [name], "code": [names["abbreviated"][number], *longer_codes]}


def _units() -> Meanings:
    patterns = _english()._data["unit_patterns"]  # Babel lists the units nowhere else.
    extra_codes = {"duration-month": ["mo"], "mass-pound": ["lbs"], "mass-kilogram": ["kgs"]}

    def names_of(unit: str, length: str) -> list[str]:
        return [pattern.replace("{0}", "").strip() for pattern in patterns[unit].get(length, {}).values()]

    for unit in sorted(patterns):
        is_simple = unit.count("-") == 1 or unit == "volume-fluid-ounce"
        if is_simple and unit.startswith(("duration-", "mass-", "length-", "volume-")):
            names = names_of(unit, "long")
            british = [name.replace("meter", "metre").replace("liter", "litre") for name in names]
            codes = names_of(unit, "short") + extra_codes.get(unit, [])
            yield unit, {"name": names + british, "code": codes}


VOCABULARIES: dict[str, Callable[[], Meanings]] = {
    "us-state": lambda: _subdivisions("US"),
    "Canadian province": lambda: _subdivisions("CA"),
    "Australian state": lambda: _subdivisions("AU"),
    "country": _countries,
    "currency": _currencies,
    "language": _languages,
    "boolean": lambda: _from_table("word letter answer initial digit", "true t yes y 1", "false f no n 0"),
    "sex": lambda: _from_table("name code", "male m", "female f"),
    "direction": lambda: _from_table(
        "name code",
        "north n",
        "south s",
        "east e",
        "west w",
        "northeast ne",
        "northwest nw",
        "southeast se",
        "southwest sw",
    ),
    "weekday": lambda: _calendar("days"),
    "month": lambda: _calendar("months"),
    "unit": _units,
}


@built_once
def entries_of(vocabulary: str) -> dict[str, VocabularyEntry]:
    """Return a vocabulary's entries by their `lookup_key` name. A name with two meanings is left out.

    >>> entries_of("us-state")["california"], entries_of("unit")["yr"].standard
    (VocabularyEntry(standard='CA', style='name'), 'duration-year')
    """
    by_name = defaultdict(list)
    for standard, names_by_style in VOCABULARIES[vocabulary]():
        for style, names in names_by_style.items():
            for name in names:
                by_name[lookup_key(name)].append(VocabularyEntry(standard, style))
    unambiguous = {}
    for name, entries in by_name.items():
        if name and len({entry.standard for entry in entries}) == 1:
            unambiguous[name] = entries[0]
    return unambiguous


def find_entry(vocabulary: str, text: str) -> VocabularyEntry | None:
    """Look a text up in a vocabulary, ignoring case, accents and punctuation."""
    return entries_of(vocabulary).get(lookup_key(text))
