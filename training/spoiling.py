"""Putting errors into a table. How often each sort of table is drawn here is the judge's prior.

Untouched and lightly spoiled tables are the commonest, and swaps are rarer than typos and blanks.
"""

from dataclasses import dataclass
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from training.corpus import Table
from training.slips import Typist
from training.tables import log_uniform

TYPO, SWAP, BLANK, MOVED, JOINED, FILLED = range(6)
"""A value is mistyped, is another row's, is lost, is another column's, has another column's added, or is put
where there should be none."""


@dataclass(frozen=True)
class Trial:
    """A spoiled table, with the settings to clean it under."""

    table: Table
    settings: dict[str, Any]
    last_batch: int | None = None
    """The rows of the last batch, where that is not left to chance."""


def _mix(rng: Generator) -> np.ndarray:
    """Draw each kind's share of a table's errors."""
    sort = rng.random()
    if sort < 0.45:
        return np.eye(6)[rng.choice([TYPO, SWAP, BLANK, MOVED], p=[0.47, 0.38, 0.11, 0.04])]
    return rng.dirichlet([3, 3, 3, 0.5, 0.05, 0.05] if sort < 0.8 else [1, 0.3, 1, 0.3, 0.2, 0.1])


def _rates(rng: Generator, rows: int, width: int) -> np.ndarray:
    """Draw the share of each column's cells that is spoiled."""
    level = rng.choice(["none", "single", "light", "heavy"], p=[0.12, 0.2, 0.3, 0.38])
    rate = {
        "none": 0,
        "single": log_uniform(rng, 0.2, 1.5) / rows,
        "light": log_uniform(rng, 0.001, 0.05),
        "heavy": rng.uniform(0.05, 0.6),
    }[level]
    struck = rng.random(width) < rng.choice([1, 1, 1, 0.7, 0.35])
    return np.minimum(rate * struck * np.exp(rng.normal(0, rng.choice([0, 0.2, 0.6]), width)), 0.7)


def _spoil_column(
    rng: Generator,
    truth: np.ndarray,
    column: int,
    rows: np.ndarray,
    mix: np.ndarray,
    typist: Typist,
    in_blocks: bool,
) -> list[str]:
    """Return the wrong values for these rows."""
    values = truth[:, column]
    other_column = (column + rng.integers(1, max(truth.shape[1], 2))) % truth.shape[1]
    donors = values if rng.random() < 0.8 else pd.unique(values)
    copying = 1 if in_blocks else rng.choice([0, 0, 0, 0.3, 0.9])  # The chance that a typo is reused.
    from_anywhere = rng.random() < 0.5
    typos: dict[str, str] = {}
    spoiled = []
    for row, kind in zip(rows.tolist(), rng.choice(len(mix), len(rows), p=mix).tolist(), strict=True):
        value = values[row]
        beside = truth[row, rng.integers(truth.shape[1]) if from_anywhere else other_column]
        if not value.strip():
            value = donors[rng.integers(len(donors))] if kind == FILLED else value
        elif kind == TYPO:  # A typo may be copied, or come easily.
            if value not in typos or rng.random() >= copying:
                typos[value] = typist.mistype(value)
            value = typos[value]
        elif kind != FILLED:
            donor = donors[rng.integers(len(donors))]
            value = {SWAP: donor, BLANK: "", MOVED: beside, JOINED: f"{value} {beside}"}[kind]
        spoiled.append(value)
    return spoiled


def dependencies(rng: Generator, truth: pd.DataFrame) -> list[tuple[str, str]]:
    """Find some dependencies that a user might write down: they hold for nearly all rows that repeat."""
    sample = truth.iloc[:3000]
    strict = []
    codes = {name: pd.factorize(cells.where(cells != ""))[0] for name, cells in sample.items()}
    pairs = list(permutations(truth.columns, 2))
    for left, right in (pairs[number] for number in rng.permutation(len(pairs))[:60]):
        groups, values = (
            column_codes[(codes[left] >= 0) & (codes[right] >= 0)]
            for column_codes in (codes[left], codes[right])
        )
        entries, rows = np.unique(groups * len(sample) + values, return_counts=True)
        leading = np.zeros(len(sample), np.int64)
        np.maximum.at(leading, entries // len(sample), rows)
        repeats = len(groups) - np.count_nonzero(leading)
        strays = len(groups) - leading.sum()
        if repeats > len(sample) / 6 and strays < 0.03 * repeats and len(set(values)) > 1:
            strict.append((left, right))
    return strict[: rng.integers(1, 6)]


def _under_rule(truth: pd.DataFrame, left: str, right: str) -> pd.Series:
    """Return the right side's truth under a user's rule: one or two strays are wrong, and more are not."""
    filled = truth[(truth[left] != "") & (truth[right] != "")]
    support = filled.groupby([left, right])[right].transform("size")
    leading = support.groupby(filled[left]).transform("idxmax")
    strays = support.index[(support <= 2) & (support < support[leading].to_numpy())]
    mended = truth[right].copy()
    mended[strays] = truth[right][leading[strays]].to_numpy()
    return mended


def spoil(rng: Generator, table: Table) -> Trial:
    """Draw error rates, kinds of error and settings for a table, and put the errors in."""
    truth = table.truth.copy()
    length, width = truth.shape
    rates = _rates(rng, length, width)
    mix = _mix(rng)
    typist = Typist(rng)
    mixes = [mix] * width
    settings = {}
    errors_are_known = rates.sum() * length > 20 and rng.random() < 0.12
    if rng.random() < 0.2:
        mixes = [rng.dirichlet(mix + 0.05) for _ in range(width)]
    if rng.random() < 0.22 and (rules := dependencies(rng, truth)):
        settings["rules"] = "\n".join(f"{left} -> {right}" for left, right in rules)
        for left, right in rules:  # Who writes a rule expects errors on its right side.
            truth[right], ruled_column = _under_rule(truth, left, right), truth.columns.get_loc(right)
            if rates[ruled_column] < 3 / length:
                rates[ruled_column] = log_uniform(rng, 1, 20) / length
                mixes[ruled_column] = np.array([0.3, 0.5, 0.2, 0, 0, 0])

    cells = table.cells.to_numpy(copy=True)
    true = truth.to_numpy()
    start = int(length * rng.uniform(0.5, 0.98)) * (rng.random() < 0.1)  # A clean history may end.
    in_blocks = rng.random() < (
        0.5 if errors_are_known else 0.2 if typist.adds_junk and mix[TYPO] == 1 else 0.01
    )
    for column in np.flatnonzero(rates).tolist():
        draws = rng.random(length)
        if in_blocks:  # Whoever enters one entity makes the same mistake in most of its rows.
            entities = pd.factorize(true[:, rng.integers(width)])[0]
            draws = np.where(rng.random(length) < rng.uniform(0.2, 1), draws[entities], 1)
        rows = start + np.flatnonzero(draws[start:] < rates[column])
        cells[rows, column] = _spoil_column(rng, true, column, rows, mixes[column], typist, in_blocks)

    wrong = np.argwhere(cells != true)
    if errors_are_known:
        settings["known_errors"] = [(str(row), truth.columns[column]) for row, column in wrong.tolist()]
    elif rng.random() < 0.15:
        settings["required"] = [name for name in truth if (truth[name] != "").all()][:2]
    return Trial(Table(pd.DataFrame(cells, columns=truth.columns, dtype=object), truth), settings)
