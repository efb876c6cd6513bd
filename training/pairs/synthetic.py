"""Drawing a column of names, from the corpus or built of its words, and writing variants into it."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
import pandas as pd
from numpy.random import Generator

from ihc_dagster.engine.text.frequencies import commonness
from training import corpus
from training.pairs.lookalikes import lookalike_name
from training.pairs.variants import VariantWriter, draw_habits
from training.pairs.word_lists import DIRECTIONS, LEGAL_FORMS, STREETS, TRADES, pick
from training.tables import log_uniform


@dataclass(frozen=True)
class SyntheticColumn:
    """A column with variants, and the truth about them."""

    table: pd.DataFrame
    """The column is `c0`. Any others are the rest of its rows."""
    truth: pd.Series
    """By row: the name before it was varied."""
    slips: set[tuple[str, str]]
    """The words that were mistyped or abbreviated, each with the true word."""
    source: str
    """The file of the corpus, or the genre."""


def _holds_names(cells: pd.Series) -> bool:
    values = cells[cells != ""].drop_duplicates().iloc[:100].astype(str)
    return len(values) > 2 and (values.str.contains("[A-Za-z]{3}") & (values.str.len() < 70)).mean() > 0.7


@cache
def _name_columns() -> list[list[tuple[str, str]]]:
    """List, for each family of the corpus that has any, the (file, column) pairs that hold names."""
    families = []
    for family in (*corpus.families("training"), *corpus.families("calibration")):
        columns = []
        for file in family:
            truth = corpus.table(file).truth
            columns += [(file, str(name)) for name, cells in truth.items() if _holds_names(cells)]
        if columns:
            families.append(columns)
    return families


@cache
def _proper_names() -> list[str]:
    """List the capitalized words of the corpus that are not everyday words."""
    words = set()
    for family in _name_columns():
        for file, name in family:
            text = " ".join(corpus.table(file).truth[name].iloc[:200])
            words.update(re.findall(r"\b[A-Z][a-z]{3,10}\b", text))
    return [word for word in sorted(words) if commonness(word) < 4]


def _pick_proper_names(rng: Generator, count: int) -> list[str]:
    return [pick(rng, _proper_names()) for _ in range(count)]


def _draw_cells(rng: Generator, names: list[str], rows: int) -> np.ndarray:
    """Draw cells from some names by Zipf's law, with an exponent that is itself drawn."""
    weights = (np.arange(len(names)) + 2.0) ** -rng.choice([0, 0.7, 1, 1.3])
    return np.array(names, object)[rng.choice(len(names), rows, p=weights / weights.sum())]


def _draw_table(rng: Generator, names: list[str], max_repeats: int, max_rows: int) -> pd.DataFrame:
    """Draw a table of one column, with between 2 and `max_repeats` rows for each name on average."""
    rows = min(int(len(names) * log_uniform(rng, 2, max_repeats)), max_rows)
    return pd.DataFrame({"name": _draw_cells(rng, names, rows)})


def _companies(rng: Generator) -> pd.DataFrame:
    legal_forms = [pick(rng, pick(rng, LEGAL_FORMS)) for _ in range(rng.integers(1, 6))]
    names = []
    for _ in range(int(log_uniform(rng, 6, 300))):
        words = _pick_proper_names(rng, rng.choice([1, 1, 1, 2]))
        words += [pick(rng, TRADES) for _ in range(rng.choice([0, 1, 1, 2]))]
        words.append(pick(rng, legal_forms))
        names.append(" ".join(words))
    return _draw_table(rng, names, max_repeats=60, max_rows=2000)


def _addresses(rng: Generator) -> pd.DataFrame:
    """Make street addresses, half of the time with a second column that they determine."""
    count = int(log_uniform(rng, 30, 700))
    style = rng.integers(2)  # `North Oak Street` or `N Oak St`
    has_directions = rng.random() < 0.6
    streets = [f"{pick(rng, _proper_names())} {pick(rng, STREETS)[style]}" for _ in range(count // 5 + 2)]
    addresses = []
    for _ in range(count):
        direction = f"{pick(rng, DIRECTIONS)[style]} " if has_directions else ""
        number = int(log_uniform(rng, 1, 9999))
        addresses.append(f"{number} {direction}{pick(rng, streets)}")
    cells = _draw_cells(rng, addresses, int(count * log_uniform(rng, 1.2, 5)))
    areas = (pd.factorize(cells)[0] % 40).astype(str)
    column_count = rng.integers(1, 3)
    return pd.DataFrame({"name": cells, "area": areas}).iloc[:, :column_count]


def _people(rng: Generator) -> pd.DataFrame:
    """Make people's names, which the corpus lacks. Some share a first or a last name."""
    count = int(log_uniform(rng, 2, 400))
    first_names = _pick_proper_names(rng, count // 2 + 2)
    last_names = _pick_proper_names(rng, count)
    names = [f"{pick(rng, first_names)} {pick(rng, last_names)}" for _ in range(count)]
    return _draw_table(rng, names, max_repeats=100, max_rows=2000)


def _two_part_names(rng: Generator, connectors: list[str], *, order_matters: bool) -> pd.DataFrame:
    """Make names of two names. A route or a blend is another in the other order, and a crossing is not."""
    count = int(log_uniform(rng, 5, 60))
    parts = [" ".join(_pick_proper_names(rng, rng.choice([1, 1, 2]))) for _ in range(count)]
    connector = pick(rng, connectors)
    firsts = _draw_cells(rng, parts, 6 * count)
    seconds = _draw_cells(rng, parts, 6 * count)
    pairs = [(first, second) for first, second in zip(firsts, seconds, strict=True) if first != second]
    names = [connector.join(pair if order_matters else sorted(pair)) for pair in pairs]
    names += _pick_proper_names(rng, count * rng.choice([0, 2, 10])) + parts
    shuffled = list(rng.permutation(sorted(set(names))))
    return _draw_table(rng, shuffled, max_repeats=30, max_rows=3000)


GENRES = {
    "companies": _companies,
    "addresses": _addresses,
    "people": _people,
    "routes": partial(_two_part_names, connectors=["-", "-", "-", " - ", " to ", "/"], order_matters=True),
    "crossings": partial(_two_part_names, connectors=[" and ", " & "], order_matters=False),
}
"""The kinds of column that are built of words. The genre `any` is a column of the corpus."""
_GENRE_SHARES = {
    "any": 0.85,
    "companies": 0.05,
    "addresses": 0.03,
    "people": 0.03,
    "routes": 0.025,
    "crossings": 0.015,
}


def _corpus_column(rng: Generator) -> tuple[pd.DataFrame, str]:
    """Sample a column of the corpus, with up to five others of its table. Also return its file."""
    file, name = pick(rng, pick(rng, _name_columns()))
    table = corpus.table(file).truth
    others = [other for other in rng.permutation(table.columns) if other != name]
    others = others[: rng.choice([0, 0, 2, 5])]
    table = table.loc[table[name].str.strip() != "", [name, *others]]
    if rng.random() < 0.55:  # A few values, each with many rows.
        few = rng.permutation(table[name].unique())[: int(log_uniform(rng, 2, 20))]
        table = table[table[name].isin(few)]
        return table.sample(int(log_uniform(rng, 40, 1500)), replace=True, random_state=rng), file
    return table.sample(min(len(table), int(log_uniform(rng, 40, 3000))), random_state=rng), file


def _add_lookalikes(rng: Generator, table: np.ndarray, column_words: list[str]) -> None:
    """Give some rows a name that is right, though it looks like their old one."""
    cells = table[:, 0]
    for text in rng.choice(cells, int(log_uniform(rng, 1, 12))):
        rows = rng.permutation(np.flatnonzero(cells == text))
        rows = rows[: int(log_uniform(rng, 1, max(len(rows) / 2, 1.1)))]
        lookalike = " ".join(lookalike_name(rng, text.split(), column_words))
        cells[rows] = lookalike
        if rng.random() < 0.5:  # Otherwise the rest of the row cannot tell the two names apart.
            table[rows, 1:] = table[rng.integers(len(table)), 1:]
        # Where `A` has become `A-B`, some of its rows become `B-A`, which is a third name.
        parts = re.fullmatch(rf"({re.escape(text)})(\W+|\W+(?:to|vs)\W+)(\w+)", lookalike)
        if parts and len(rows) > 1:
            reversed_rows = rows[: int(log_uniform(rng, 1, len(rows)))]
            first, connector, second = parts.groups()
            cells[reversed_rows] = lookalike if connector == " " else second + connector + first


def _add_variants(rng: Generator, cells: np.ndarray, write_variant: Callable[[str], str], genre: str) -> None:
    """Replace some cells by variants."""
    truth = cells.copy()
    if genre in ("any", "people", "routes"):
        rate = log_uniform(rng, 0.003, 0.4)
    else:
        rate = log_uniform(rng, 0.05, 0.8)
    copy_probability = rng.choice([0, 0.3, 0.7, 0.95])  # How often a name's latest variant is used again.
    max_rows = 150 if genre == "any" else 800
    latest_variant: dict[str, str] = {}
    for row in np.flatnonzero(rng.random(len(cells)) < rate)[:max_rows]:
        name = cells[row]
        if name not in latest_variant or rng.random() >= copy_probability:
            latest_variant[name] = write_variant(name)
        cells[row] = latest_variant[name]
    if rng.random() < 0.2:  # A second source has its own way to write one name.
        name = pick(rng, truth)
        variant = write_variant(name)
        from_second_source = rng.random(len(cells)) < rng.uniform(0.1, 0.6)
        cells[(truth == name) & from_second_source] = variant


def draw_column(rng: Generator) -> SyntheticColumn:
    """Draw a column of some genre, and add look-alikes and variants to it."""
    genre = rng.choice(list(_GENRE_SHARES), p=list(_GENRE_SHARES.values()))
    frame, source = _corpus_column(rng) if genre == "any" else (GENRES[genre](rng), genre)
    table = frame.to_numpy(object, copy=True)
    if genre == "companies":
        column_words = TRADES
    else:
        column_words = re.findall(r"[^\W\d_]{3,}", " ".join(sorted(set(table[:, 0])))) or TRADES
    writer = VariantWriter(rng, column_words, _pick_proper_names(rng, 12))
    if rng.random() < 0.5 and genre == "any":
        _add_lookalikes(rng, table, column_words)
    truth = pd.Series(table[:, 0].copy(), dtype=object)
    _add_variants(rng, table[:, 0], draw_habits(rng, writer, genre), genre)
    columns = [f"c{index}" for index in range(table.shape[1])]
    return SyntheticColumn(pd.DataFrame(table, columns=columns, dtype=object), truth, writer.slips, source)
