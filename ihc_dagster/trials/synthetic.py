"""Made-up tables with known errors, for the demo, the tests and the benchmarks."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

ONSETS = [
    "b",
    "br",
    "c",
    "ch",
    "d",
    "f",
    "g",
    "gl",
    "h",
    "k",
    "l",
    "m",
    "n",
    "p",
    "r",
    "s",
    "st",
    "t",
    "v",
    "w",
]
RHYMES = ["a", "al", "an", "ar", "e", "el", "en", "er", "i", "in", "is", "o", "on", "or", "u", "ur"]
GOODS = {
    "Bakery": ["Rye Bread", "Bagels", "Croissants", "Muffins"],
    "Beverages": ["Green Tea", "Cold Brew", "Lemonade", "Cider"],
    "Dairy": ["Cheddar", "Yogurt", "Butter", "Oat Milk"],
    "Household": ["Dish Soap", "Sponges", "Candles", "Paper Towels"],
    "Pantry": ["Olive Oil", "Basmati Rice", "Lentils", "Honey"],
    "Produce": ["Apples", "Spinach", "Avocados", "Carrots"],
}


def words(rng: np.random.Generator, count: int, endings: Sequence[str] = ("",)) -> NDArray[Any]:
    """Distinct pronounceable names."""
    made: dict[str, None] = {}
    while len(made) < count:
        syllables = rng.integers(0, [len(ONSETS), len(RHYMES)], (rng.integers(2, 4), 2))
        word = "".join(ONSETS[onset] + RHYMES[rhyme] for onset, rhyme in syllables)
        made[word.capitalize() + endings[int(rng.integers(len(endings)))]] = None
    return np.array(list(made), object)


def popular(rng: np.random.Generator, values: int, rows: int) -> NDArray[np.int64]:
    """Draws in which a few values are common and many are rare."""
    weights = 1 / (np.arange(values) + 5.0) ** 0.8
    return rng.choice(values, rows, p=weights / weights.sum())


def orders(rows: int, shops: int = 60, products: int = 120, seed: int = 0) -> pd.DataFrame:
    """A clean table of 10 columns, one an identifier.

    It drifts at 60% of its rows: the chain opens shops in new cities, and its busiest shop moves.
    """
    rng = np.random.default_rng(seed)
    cities = words(rng, max(shops // 4, 4), ["ton", "ville", " Falls", "burg", " Springs"])
    regions = np.array(["North", "South", "East", "West", "Central", "Coast"], object)[
        np.arange(len(cities)) % 6
    ]
    shop_city = np.arange(shops) * len(cities) // shops
    streets = (
        rng.integers(1, 900, shops + 1).astype(str).astype(object)
        + " "
        + words(rng, shops + 1, [" St", " Ave", " Rd"])
    )
    zips = np.char.zfill(rng.choice(99_999, shops, replace=False).astype(str), 5)
    goods = np.array([(kind, good) for kind, listed in GOODS.items() for good in listed], object)
    brands = words(rng, -(-products // 4))
    product_brand = np.arange(products) // 4
    product_good = (
        rng.integers(len(goods), size=len(brands))[product_brand] + 5 * np.arange(products)
    ) % len(goods)

    later, first_shops = np.arange(rows) >= 0.6 * rows, shops * 2 // 3
    opened = later & (rng.random(rows) < 0.6)
    shop = np.where(opened, rng.integers(first_shops, shops, rows), popular(rng, first_shops, rows))
    product = popular(rng, products, rows)
    columns = {
        "order_id": np.char.add("A", (1_000_000 + np.arange(rows)).astype(str)),
        "shop": words(rng, shops, [" Market", " Grocery", " Foods"])[shop],
        "street": streets[np.where(later & (shop == 0), shops, shop)],
        "zip": zips.astype(object)[shop],
        "city": cities[shop_city[shop]],
        "region": regions[shop_city[shop]],
        "product": (brands[product_brand] + " " + goods[product_good, 1])[product],
        "brand": brands[product_brand[product]],
        "category": goods[product_good[product], 0],
        "payment": rng.choice(np.array(["card", "cash", "voucher"], object), rows, p=[0.6, 0.35, 0.05]),
    }
    return pd.DataFrame(columns, dtype=str)


def mistype(rng: np.random.Generator, text: str) -> str:
    at, letter = int(rng.integers(len(text))), "abcdefghijklmnopqrstuvwxyz"[rng.integers(26)]
    head, tail = text[:at], text[at + 1 :]
    slips = [
        head + letter + tail,
        head + tail,
        head + letter + text[at:],
        head + tail[:1] + text[at] + tail[1:],
    ]
    return slips[rng.integers(4)]


def corrupt(
    clean: pd.DataFrame,
    rate: float,
    columns: Sequence[str],
    seed: int = 0,
    mix: tuple[float, float, float] = (0.5, 0.25, 0.25),
) -> pd.DataFrame:
    """Spoil this share of the columns' cells: mistyped, replaced by another row's value, or blanked."""
    rng, dirty = np.random.default_rng([seed, 1]), clean.copy()
    for column in columns:
        values = clean[column].to_numpy(object)
        rows = np.flatnonzero((rng.random(len(values)) < rate) & (values != ""))
        kinds = rng.choice(3, len(rows), p=mix)
        spoiled = np.where(kinds == 1, values[rng.integers(len(values), size=len(rows))], "")
        spoiled[kinds == 0] = [mistype(rng, text) for text in values[rows[kinds == 0]]]
        values = values.copy()
        values[rows] = spoiled
        dirty[column] = pd.Series(values, clean.index).astype(clean[column].dtype)
    return dirty


def misplace(clean: pd.DataFrame, rate: float, columns: Sequence[str], seed: int = 0) -> pd.DataFrame:
    """Give this share of the columns' cells the value of another of them, in the same row."""
    rng, dirty, values = np.random.default_rng([seed, 3]), clean.copy(), clean[list(columns)].to_numpy(object)
    for place, column in enumerate(columns):
        others = (place + rng.integers(1, len(columns), len(clean))) % len(columns)
        dirty[column] = clean[column].mask(
            rng.random(len(clean)) < rate, values[np.arange(len(clean)), others]
        )
    return dirty


def as_people_type(table: pd.DataFrame, rate: float, seed: int = 0) -> pd.DataFrame:
    """`orders` with this share of some columns' cells in another spelling,
    or a placeholder in their stead."""
    rng, table = np.random.default_rng([seed, 2]), table.copy()
    habits: list[tuple[str, Callable[[pd.Series], Any]]] = [
        ("city", lambda cells: cells.str.upper()),
        ("city", lambda _: "N/A"),
        ("shop", lambda cells: "The " + cells),
        ("shop", lambda cells: cells + " Inc."),
        ("shop", lambda cells: cells.str.replace("Market", "Mkt")),
        ("product", lambda cells: cells.str.replace(r"^(\S+) (.+)", r"\2, \1", regex=True)),
        ("street", lambda cells: cells.replace({" St$": " Street", " Ave$": " Avenue"}, regex=True)),
        ("street", lambda cells: cells.str.replace(r"\b(St|Ave|Rd)$", r"\1.", regex=True)),
        ("region", lambda cells: cells.replace({"North": "N", "South": "S", "East": "E", "West": "W"})),
        ("category", lambda cells: cells.str.lower()),
        ("payment", lambda cells: cells.str.title() + " "),
    ]
    for column, habit in habits:
        cells = table[column]
        table[column] = cells.mask((rng.random(len(cells)) < rate) & (cells != ""), habit(cells))
    return table
