"""Things with several accepted names, from ISO's lists (pycountry) and Unicode's CLDR (Babel)."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

from ihc_dagster.engine.text.folding import plainest

if TYPE_CHECKING:
    from babel import Locale

Names = Mapping[str, Iterable[str]]
"""By style, such as `code` or `name`."""
Entries = Iterator[tuple[str, Names]]


class Entry(NamedTuple):
    standard: str
    style: str


@cache
def _english() -> "Locale":
    from babel import Locale

    return Locale("en")


def _subdivisions(country: str) -> Entries:
    import pycountry

    for place in pycountry.subdivisions.get(country_code=country) or ():  # type: ignore[no-untyped-call]
        code = place.code.partition("-")[2]
        yield (
            code,
            {"code": [code], "long code": [place.code], "name": [place.name, place.name.split(",")[0]]},
        )


def _countries() -> Entries:
    import pycountry

    everyday = {"GB": ["UK", "Great Britain"], "TR": ["Turkey"], "CI": ["Ivory Coast"], "AE": ["UAE"]}
    for country in pycountry.countries:
        code, fields = country.alpha_2, dict(country)
        names = [fields[field] for field in ("name", "official_name", "common_name") if field in fields]
        names += [_english().territories.get(code, code), *everyday.get(code, ())]
        yield code, {"code": [code], "long code": [country.alpha_3], "name": names}


def _currencies() -> Entries:
    import pycountry

    symbols = {"EUR": ["€"], "GBP": ["£"], "USD": ["US$"], "INR": ["₹"]}
    for currency in pycountry.currencies:
        code = currency.alpha_3
        name = _english().currencies.get(code, currency.name)
        yield code, {"code": [code], "name": [currency.name, name, f"{name}s"], "sign": symbols.get(code, ())}


def _languages() -> Entries:
    import pycountry

    for language in (dict(each) for each in pycountry.languages if hasattr(each, "alpha_2")):
        code = language["alpha_2"]
        long = [language[field] for field in ("alpha_3", "bibliographic") if field in language]
        yield (
            code,
            {
                "code": [code],
                "long code": long,
                "name": [language["name"], _english().languages.get(code, code)],
            },
        )


def _listed(styles: str, *entries: str) -> Callable[[], Entries]:
    def listed() -> Entries:
        for names in map(str.split, entries):
            yield names[0], {style: [name] for style, name in zip(styles.split(), names, strict=True)}

    return listed


def _calendar(kind: str) -> Entries:
    names = getattr(_english(), kind)["format"]
    for number, name in names["wide"].items():
        cut = [name[:size] for size in (4, 5) if name[:size] in ("Sept", "Tues", "Thur", "Thurs")]
        yield name, {"name": [name], "code": [names["abbreviated"][number], *cut]}


def _units() -> Entries:
    patterns = _english()._data["unit_patterns"]  # Babel lists the units nowhere else.
    for unit in sorted(
        unit for unit in patterns if unit.startswith(("duration-", "mass-", "length-", "volume-"))
    ):
        if unit.count("-") == 1 or unit == "volume-fluid-ounce":
            by_length = {
                length: [text.replace("{0}", "").strip() for text in patterns[unit].get(length, {}).values()]
                for length in ("long", "short")
            }
            british = [name.replace("meter", "metre").replace("liter", "litre") for name in by_length["long"]]
            more = {"duration-month": ["mo"], "mass-pound": ["lbs"], "mass-kilogram": ["kgs"]}.get(unit, [])
            yield unit, {"name": by_length["long"] + british, "code": by_length["short"] + more}


VOCABULARIES: dict[str, Callable[[], Entries]] = {
    "us-state": lambda: _subdivisions("US"),
    "Canadian province": lambda: _subdivisions("CA"),
    "Australian state": lambda: _subdivisions("AU"),
    "country": _countries,
    "currency": _currencies,
    "language": _languages,
    "boolean": _listed("word letter answer initial digit", "true t yes y 1", "false f no n 0"),
    "sex": _listed("name code", "male m", "female f"),
    "direction": _listed(
        "name code",
        *("north n", "south s", "east e", "west w"),
        *("northeast ne", "northwest nw", "southeast se", "southwest sw"),
    ),
    "weekday": lambda: _calendar("days"),
    "month": lambda: _calendar("months"),
    "unit": _units,
}


@cache
def entries(vocabulary: str) -> dict[str, Entry]:
    """By `plainest` name. A name that two things share is left out.

    >>> entries("us-state")["california"], entries("unit")["yr"].standard
    (Entry(standard='CA', style='name'), 'duration-year')
    """
    found = defaultdict(list)
    for standard, names in VOCABULARIES[vocabulary]():
        for style, texts in names.items():
            for text in texts:
                found[plainest(text)].append(Entry(standard, style))
    return {name: each[0] for name, each in found.items() if name and len({e.standard for e in each}) == 1}


def entry(vocabulary: str, text: str) -> Entry | None:
    return entries(vocabulary).get(plainest(text))
