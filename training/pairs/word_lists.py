"""The words that synthetic names are built from, and two helpers for putting them into a name."""

from collections.abc import Sequence
from typing import TypeVar

from numpy.random import Generator

Element = TypeVar("Element")

# In these three lists, each tuple holds the ways to write one word.
LEGAL_FORMS = [
    ("Inc", "Inc.", "Incorporated"),
    ("Ltd", "Ltd.", "Limited"),
    ("Corp", "Corp.", "Corporation"),
    ("Co", "Co.", "Company", "& Co."),
    ("LLC", "L.L.C."),
    ("GmbH", "GmbH & Co. KG"),
    ("AG", "Aktiengesellschaft"),
    ("SA", "S.A."),
    ("PLC", "plc"),
    ("Ltda", "Ltda."),
    ("SpA", "S.p.A."),
    ("Pty Ltd", "Pty. Ltd."),
]
STREETS = [
    ("Street", "St", "St."),
    ("Avenue", "Ave", "Ave.", "Av"),
    ("Road", "Rd", "Rd."),
    ("Drive", "Dr", "Dr."),
    ("Boulevard", "Blvd", "Blvd."),
    ("Lane", "Ln"),
    ("Place", "Pl", "Pl."),
    ("Court", "Ct"),
]
DIRECTIONS = [(name, name[0], f"{name[0]}.") for name in ("North", "South", "East", "West")]
_TRADES = """Industries International Holdings Group Systems Technologies Services Products Chemicals
    Electronics Manufacturing Engineering Laboratories Motor Europe America Research Medical Energy Foods
    Trading Partners Solutions Aircraft Steel Paper Software Logistics Pharma Instruments Components
    Development"""
TRADES = _TRADES.split()
"""Words that follow a company's own name."""


def pick(rng: Generator, choices: Sequence[Element]) -> Element:
    """Draw one element. Unlike `rng.choice`, this leaves its type as it is."""
    return choices[rng.integers(len(choices))]


def match_case(model: str, word: str) -> str:
    """Return a word in capitals or in lower case if the model is, and otherwise as it is."""
    if model.isupper():
        return word.upper()
    return word.lower() if model.islower() else word
