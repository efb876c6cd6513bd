"""Columns of the corpus, and of companies and addresses that are made of its words, with made-up variants."""

import re
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
import pandas as pd
from numpy.random import Generator

from ihc_dagster.engine.text.frequencies import commonness
from training import corpus
from training.pairs.variants import DIRECTIONS, LEGAL_FORMS, STREETS, Writer, habits, pick
from training.tables import log_uniform

_TRADES = """Industries International Holdings Group Systems Technologies Services Products Chemicals
    Electronics Manufacturing Engineering Laboratories Motor Europe America Research Medical Energy Foods
    Trading Partners Solutions Aircraft Steel Paper Software Logistics Pharma Instruments Components
    Development"""
TRADES = _TRADES.split()


@dataclass(frozen=True)
class MadeUp:
    table: pd.DataFrame
    """Its first column has the variants."""
    truth: pd.Series
    slips: set[tuple[str, str]]
    source: str


@cache
def _columns() -> list[list[tuple[str, str]]]:
    """List the files and columns of each family that hold names."""
    listed = []
    for family in (*corpus.families("training"), *corpus.families("calibration")):
        listed.append([])
        for file in family:
            for name, cells in corpus.table(file).truth.items():
                values = cells[cells != ""].drop_duplicates().iloc[:100].astype(str)
                if (
                    len(values) > 2
                    and (values.str.contains("[A-Za-z]{3}") & (values.str.len() < 70)).mean() > 0.7
                ):
                    listed[-1].append((file, str(name)))
    return [each for each in listed if each]


@cache
def _proper_names() -> list[str]:
    texts = (
        " ".join(corpus.table(file).truth[name].iloc[:200]) for each in _columns() for file, name in each
    )
    words = sorted({word for text in texts for word in re.findall(r"\b[A-Z][a-z]{3,10}\b", text)})
    return [word for word in words if commonness(word) < 4]


def _zipf(rng: Generator, things: list[str], rows: int) -> np.ndarray:
    weights = (np.arange(len(things)) + 2.0) ** -rng.choice([0, 0.7, 1, 1.3])
    return np.array(things, object)[rng.choice(len(things), rows, p=weights / weights.sum())]


def _companies(rng: Generator) -> pd.DataFrame:
    forms = [pick(rng, pick(rng, LEGAL_FORMS)) for _ in range(rng.integers(1, 6))]
    names = []
    for _ in range(int(log_uniform(rng, 6, 300))):
        own = [pick(rng, _proper_names()) for _ in range(rng.choice([1, 1, 1, 2]))]
        names.append(
            " ".join([*own, *(pick(rng, TRADES) for _ in range(rng.choice([0, 1, 1, 2]))), pick(rng, forms)])
        )
    return pd.DataFrame({"name": _zipf(rng, names, min(int(len(names) * log_uniform(rng, 2, 60)), 2000))})


def _addresses(rng: Generator) -> pd.DataFrame:
    count, style, directed = int(log_uniform(rng, 30, 700)), rng.integers(2), rng.random() < 0.6
    streets = [f"{pick(rng, _proper_names())} {pick(rng, STREETS)[style]}" for _ in range(count // 5 + 2)]
    places = []
    for _ in range(count):
        direction = f"{pick(rng, DIRECTIONS)[style]} " if directed else ""
        places.append(f"{int(log_uniform(rng, 1, 9999))} {direction}{pick(rng, streets)}")
    cells = _zipf(rng, places, int(count * log_uniform(rng, 1.2, 5)))
    return pd.DataFrame({"name": cells, "area": (pd.factorize(cells)[0] % 40).astype(str)}).iloc[
        :, : rng.integers(1, 3)
    ]


def _people(rng: Generator) -> pd.DataFrame:
    """The corpus has no personal columns. Namesakes share a first or a last name."""
    count = int(log_uniform(rng, 2, 400))
    firsts, lasts = ([pick(rng, _proper_names()) for _ in range(size)] for size in (count // 2 + 2, count))
    names = [f"{pick(rng, firsts)} {pick(rng, lasts)}" for _ in range(count)]
    return pd.DataFrame({"name": _zipf(rng, names, min(int(count * log_uniform(rng, 2, 100)), 2000))})


def _two_ends(rng: Generator, joints: list[str], *, directed: bool) -> pd.DataFrame:
    """Make names of two names. A route or a blend is another in the other order, and a crossing is not."""
    count = int(log_uniform(rng, 5, 60))
    ends = [" ".join(pick(rng, _proper_names()) for _ in range(rng.choice([1, 1, 2]))) for _ in range(count)]
    joint, firsts, seconds = pick(rng, joints), _zipf(rng, ends, 6 * count), _zipf(rng, ends, 6 * count)
    two = [(first, second) for first, second in zip(firsts, seconds, strict=True) if first != second]
    names = [joint.join(each if directed else sorted(each)) for each in two]
    names += [pick(rng, _proper_names()) for _ in range(count * rng.choice([0, 2, 10]))] + ends
    names = list(rng.permutation(sorted(set(names))))
    return pd.DataFrame({"name": _zipf(rng, names, min(int(len(names) * log_uniform(rng, 2, 30)), 3000))})


def _real(rng: Generator) -> tuple[pd.DataFrame, str]:
    file, name = pick(rng, pick(rng, _columns()))
    table = corpus.table(file).truth
    others = [other for other in rng.permutation(table.columns) if other != name][: rng.choice([0, 0, 2, 5])]
    table = table.loc[table[name].str.strip() != "", [name, *others]]
    if rng.random() < 0.55:  # A few values, each with many rows.
        few = rng.permutation(table[name].unique())[: int(log_uniform(rng, 2, 20))]
        table = table[table[name].isin(few)]
        return table.sample(int(log_uniform(rng, 40, 1500)), replace=True, random_state=rng), file
    return table.sample(min(len(table), int(log_uniform(rng, 40, 3000))), random_state=rng), file


def _add_siblings(rng: Generator, table: np.ndarray, writer: Writer) -> None:
    """Give some rows a name that is right, though it is like another. They may keep its company."""
    cells = table[:, 0]
    for text in rng.choice(cells, int(log_uniform(rng, 1, 12))):
        own = rng.permutation(np.flatnonzero(cells == text))
        rows = own[: int(log_uniform(rng, 1, max(len(own) / 2, 1.1)))]
        cells[rows], sibling = (" ".join(writer.sibling(text.split())),) * 2
        if rng.random() < 0.5:
            table[rows, 1:] = table[rng.integers(len(table)), 1:]
        if len(rows) > 1 and (
            ends := re.fullmatch(rf"({re.escape(text)})(\W+|\W+(?:to|vs)\W+)(\w+)", sibling)
        ):
            cells[rows[: int(log_uniform(rng, 1, len(rows)))]] = (
                ends[3] + ends[2] + ends[1] if ends[2] != " " else sibling
            )


_MAKERS = {
    "companies": _companies,
    "addresses": _addresses,
    "people": _people,
    "routes": partial(_two_ends, joints=["-", "-", "-", " - ", " to ", "/"], directed=True),
    "crossings": partial(_two_ends, joints=[" and ", " & "], directed=False),
}


def draw(rng: Generator) -> MadeUp:
    sort = rng.choice(["any", *_MAKERS], p=[0.85, 0.05, 0.03, 0.03, 0.025, 0.015])
    frame, source = _real(rng) if sort == "any" else (_MAKERS[sort](rng), sort)
    table = frame.to_numpy(object, copy=True)
    words = TRADES if sort == "companies" else re.findall(r"[^\W\d_]{3,}", " ".join(sorted(set(table[:, 0]))))
    writer = Writer(rng, words or TRADES, [pick(rng, _proper_names()) for _ in range(12)])
    if rng.random() < 0.5 and sort == "any":
        _add_siblings(rng, table, writer)
    truth, cells, write = table[:, 0].copy(), table[:, 0], habits(rng, writer, sort)

    rate = (
        log_uniform(rng, 0.003, 0.4) if sort in ("any", "people", "routes") else log_uniform(rng, 0.05, 0.8)
    )
    copying, made = rng.choice([0, 0.3, 0.7, 0.95]), dict[str, str]()
    for row in np.flatnonzero(rng.random(len(cells)) < rate)[: 150 if sort == "any" else 800]:
        if cells[row] not in made or rng.random() >= copying:
            made[cells[row]] = write(cells[row])
        cells[row] = made[cells[row]]
    if rng.random() < 0.2:  # A second source has its own way to write one name.
        text = pick(rng, truth)
        cells[(truth == text) & (rng.random(len(cells)) < rng.uniform(0.1, 0.6))] = write(text)
    cut = pd.DataFrame(table, columns=[f"c{place}" for place in range(table.shape[1])], dtype=object)
    return MadeUp(cut, pd.Series(truth, dtype=object), writer.slips, source)
