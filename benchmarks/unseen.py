"""Real tables on which no setting of the model was fitted, as they are and with errors put in."""

import os
import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.tables import Case, in_processes, measure, print_table
from ihc_dagster.trials import synthetic

FEWEST_ROWS, MOST_ROWS, MOST_COLUMNS, BATCHES = 30, 5000, 40, 5
RATE = 0.02
ALSO_SEEN = """baseball Benefits Bundesliga Cars93 Computers diamonds flchain Forbes2000 Hdma HI InstEval
Males midwest movies mpg msleep OFP rwm5yr Schooling Star VerbAgg Wages"""


def real_tables() -> list[pd.DataFrame]:
    """Every second one of Rdatasets, without its row names. The others were looked at in development."""
    folder = Path(os.environ.get("IHC_RDATASETS") or os.devnull)
    listed = sorted((path for path in folder.glob("*/*.csv") if not path.name.startswith(".")), key=str)
    seen = {*ALSO_SEEN.split(), *(path.stem for path in listed[::2])}
    paths = [path for path in listed[1::2] if path.stem not in seen]
    tables = (
        pd.read_csv(path, dtype=str, keep_default_na=False, encoding="latin1", nrows=MOST_ROWS)
        for path in paths
    )
    return [
        table.iloc[:, 1:].replace("NA", "")
        for table in tables
        if len(table) >= FEWEST_ROWS and 2 < table.shape[1] <= MOST_COLUMNS + 1
    ]


def _repeating(table: pd.DataFrame) -> list[str]:
    return [name for name in table if table[name].nunique() < 0.3 * len(table)]


def spoiled(table: pd.DataFrame) -> pd.DataFrame:
    return synthetic.corrupt(table, RATE, _repeating(table))


def restyled(table: pd.DataFrame) -> pd.DataFrame:
    """Some of the cells that hold letters in capitals, or with a space after them."""
    rng, table = np.random.default_rng(0), table.copy()
    for name in _repeating(table):
        cells = table[name]
        struck = (rng.random(len(cells)) < RATE) & cells.str.contains("[A-Za-z]")
        table[name] = cells.mask(struck, cells.str.upper().where(rng.random(len(cells)) < 0.5, cells + " "))
    return table


def cases(tables: list[pd.DataFrame], spoil: Callable[[pd.DataFrame], pd.DataFrame]) -> list[Case]:
    return [Case(spoil(table), table, {}, BATCHES) for table in tables]


def _measure_all(listed: list[Case]) -> pd.DataFrame:
    return pd.DataFrame([measure(case) | {"cells": case.truth.size} for case in listed])


def main(_: bool) -> None:
    tables = real_tables()
    if not tables:
        sys.exit("Name the `csv` folder of Rdatasets in IHC_RDATASETS; see docs/benchmarks.md.")
    inputs = {
        "As they are": cases(tables, pd.DataFrame.copy),
        f"{RATE:.0%} typos, swaps and blanks": cases(tables, spoiled),
        f"{RATE:.0%} in capitals or with a space": cases(tables, restyled),
    }
    rows = []
    for name, found in zip(inputs, in_processes(_measure_all, inputs.values()), strict=True):
        total = found.sum()
        right, sure_right = (found.precision * found.changes).sum(), (found.sure_right * found.sure).sum()
        rows.append(
            [
                name,
                f"{total.errors:,.0f}",
                f"{right:,.0f} of {total.changes:,.0f}",
                f"{sure_right:,.0f} of {total.sure:,.0f}",
                f"{total.broken:,.0f} ({total.broken / total.cells:.4%})",
                (found.broken > 0).sum(),
                f"{(found.broken / found.cells).max():.2%}",
            ]
        )
    print(f"{len(tables)} tables, {sum(table.size for table in tables):,} cells.\n")
    print_table(
        [
            "Input",
            "Errors",
            "Right changes",
            "At confidence ≥ 0.99",
            "Cells broken",
            "In tables",
            "Worst table",
        ],
        rows,
    )
