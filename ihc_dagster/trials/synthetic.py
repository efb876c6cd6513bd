"""Made-up tables with known errors, for the demo, the tests and the benchmarks.

A seed must keep giving the same table, so the order in which random numbers are drawn must not change.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

# A made-up syllable is an onset and a rhyme.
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
REGIONS = ["North", "South", "East", "West", "Central", "Coast"]
_PRODUCTS_PER_BRAND = 4
_DRIFT_SHARE = 0.6  # The share of the rows that come before the drift.
_NEW_SHOP_SHARE = 0.6  # After the drift, the share of the orders that go to new shops.
_MISTYPED, _REPLACED, _BLANKED = range(3)


def words(rng: np.random.Generator, count: int, endings: Sequence[str] = ("",)) -> NDArray[Any]:
    """Make distinct pronounceable names, of two or three syllables and one of the endings."""
    names: dict[str, None] = {}
    while len(names) < count:
        syllables = rng.integers(0, [len(ONSETS), len(RHYMES)], (rng.integers(2, 4), 2))
        word = "".join(ONSETS[onset] + RHYMES[rhyme] for onset, rhyme in syllables)
        names[word.capitalize() + endings[int(rng.integers(len(endings)))]] = None
    return np.array(list(names), object)


def popular(rng: np.random.Generator, values: int, rows: int) -> NDArray[np.int64]:
    """Draw `rows` numbers below `values`, so that a few are common and many are rare."""
    weights = 1 / (np.arange(values) + 5.0) ** 0.8
    return rng.choice(values, rows, p=weights / weights.sum())


def orders(rows: int, shops: int = 60, products: int = 120, seed: int = 0) -> pd.DataFrame:
    """Make a clean table of a chain's orders, with 10 columns of which one is an identifier.

    It drifts at 60% of its rows: the chain opens shops in new cities, and its busiest shop moves.
    """
    rng = np.random.default_rng(seed)

    # The shops. There is one street more than there are shops, for the shop that moves.
    cities = words(rng, max(shops // 4, 4), ["ton", "ville", " Falls", "burg", " Springs"])
    regions = np.array(REGIONS, object)[np.arange(len(cities)) % len(REGIONS)]
    shop_city = np.arange(shops) * len(cities) // shops
    house_numbers = rng.integers(1, 900, shops + 1).astype(str).astype(object)
    streets = house_numbers + " " + words(rng, shops + 1, [" St", " Ave", " Rd"])
    zips = np.char.zfill(rng.choice(99_999, shops, replace=False).astype(str), 5)

    # The products. Each is a brand and a good, and the step of 5 gives a brand's products different goods.
    goods = np.array([good for category_goods in GOODS.values() for good in category_goods], object)
    categories = np.repeat(np.array(list(GOODS), object), list(map(len, GOODS.values())))
    brands = words(rng, math.ceil(products / _PRODUCTS_PER_BRAND))
    product_brand = np.arange(products) // _PRODUCTS_PER_BRAND
    brand_offsets = rng.integers(len(goods), size=len(brands))
    product_good = (brand_offsets[product_brand] + 5 * np.arange(products)) % len(goods)

    # Each order's shop and product. The last third of the shops open at the drift.
    after_drift = np.arange(rows) >= _DRIFT_SHARE * rows
    old_shops = shops * 2 // 3
    in_new_shop = after_drift & (rng.random(rows) < _NEW_SHOP_SHARE)
    shop = np.where(in_new_shop, rng.integers(old_shops, shops, rows), popular(rng, old_shops, rows))
    product = popular(rng, products, rows)
    has_moved = after_drift & (shop == 0)
    columns = {
        "order_id": np.char.add("A", (1_000_000 + np.arange(rows)).astype(str)),
        "shop": words(rng, shops, [" Market", " Grocery", " Foods"])[shop],
        "street": streets[np.where(has_moved, shops, shop)],
        "zip": zips.astype(object)[shop],
        "city": cities[shop_city[shop]],
        "region": regions[shop_city[shop]],
        "product": (brands[product_brand] + " " + goods[product_good])[product],
        "brand": brands[product_brand[product]],
        "category": categories[product_good[product]],
        "payment": rng.choice(np.array(["card", "cash", "voucher"], object), rows, p=[0.6, 0.35, 0.05]),
    }
    return pd.DataFrame(columns, dtype=str)


def mistype(rng: np.random.Generator, text: str) -> str:
    """Make one typo. By chance the text may stay the same."""
    position = int(rng.integers(len(text)))
    letter = "abcdefghijklmnopqrstuvwxyz"[rng.integers(26)]
    head = text[:position]
    tail = text[position + 1 :]
    typos = [
        head + letter + tail,  # A wrong letter.
        head + tail,  # A missing one.
        head + letter + text[position:],  # An extra one.
        head + tail[:1] + text[position] + tail[1:],  # Two swapped.
    ]
    return typos[rng.integers(len(typos))]


def corrupt(
    clean: pd.DataFrame,
    rate: float,
    columns: Sequence[str],
    seed: int = 0,
    mix: tuple[float, float, float] = (0.5, 0.25, 0.25),
) -> pd.DataFrame:
    """Spoil the share `rate` of the columns' cells.

    Args:
        mix: The shares of those that are mistyped, replaced by another row's value, and blanked.
    """
    rng = np.random.default_rng([seed, 1])
    dirty = clean.copy()
    for column in columns:
        values = clean[column].to_numpy(object)
        rows = np.flatnonzero((rng.random(len(values)) < rate) & (values != ""))
        kinds = rng.choice([_MISTYPED, _REPLACED, _BLANKED], len(rows), p=mix)
        spoiled = np.where(kinds == _REPLACED, values[rng.integers(len(values), size=len(rows))], "")
        spoiled[kinds == _MISTYPED] = [mistype(rng, text) for text in values[rows[kinds == _MISTYPED]]]
        values = values.copy()
        values[rows] = spoiled
        dirty[column] = pd.Series(values, clean.index).astype(clean[column].dtype)
    return dirty


def misplace(clean: pd.DataFrame, rate: float, columns: Sequence[str], seed: int = 0) -> pd.DataFrame:
    """Give the share `rate` of the columns' cells the value of another of those columns, in the same row."""
    rng = np.random.default_rng([seed, 3])
    dirty = clean.copy()
    values = clean[list(columns)].to_numpy(object)
    for position, column in enumerate(columns):
        other_positions = (position + rng.integers(1, len(columns), len(clean))) % len(columns)
        is_misplaced = rng.random(len(clean)) < rate
        dirty[column] = clean[column].mask(is_misplaced, values[np.arange(len(clean)), other_positions])
    return dirty


def as_people_type(table: pd.DataFrame, rate: float, seed: int = 0) -> pd.DataFrame:
    """Add variants and placeholders to a table from `orders`. Each habit touches the share `rate`."""
    rng = np.random.default_rng([seed, 2])
    table = table.copy()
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
