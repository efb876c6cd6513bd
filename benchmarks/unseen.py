"""Real tables that played no part in developing the model, as they are and with errors put in."""

import os
import sys
from pathlib import Path

import pandas as pd

from benchmarks.tables import Case, in_processes, measure, print_table
from ihc_dagster import synthetic

FEWEST_ROWS, MOST_ROWS, MOST_COLUMNS, BATCHES = 30, 5000, 40, 5
RATE = 0.02


def _tables(folder: Path) -> list[pd.DataFrame]:
    """Every second one of Rdatasets, without its row names. The others were looked at in development."""
    paths = sorted(str(path) for path in folder.glob("*/*.csv") if not path.name.startswith("."))[1::2]
    tables = (
        pd.read_csv(path, dtype=str, keep_default_na=False, encoding="latin1", nrows=MOST_ROWS)
        for path in paths
    )
    return [
        table.iloc[:, 1:].replace("NA", "")
        for table in tables
        if len(table) >= FEWEST_ROWS and 2 < table.shape[1] <= MOST_COLUMNS + 1
    ]


def _spoiled(truth: pd.DataFrame) -> pd.DataFrame:
    repeating = [name for name in truth if truth[name].nunique() < 0.3 * len(truth)]
    return synthetic.corrupt(truth, RATE, repeating)


def _measure_all(cases: list[Case]) -> pd.DataFrame:
    return pd.DataFrame([measure(case) | {"cells": case.truth.size} for case in cases])


def main(_: bool) -> None:
    tables = _tables(Path(os.environ.get("IHC_RDATASETS", "")))
    if not tables:
        sys.exit("Name the `csv` folder of Rdatasets in IHC_RDATASETS; see docs/benchmarks.md.")
    inputs = {"As they are": tables, f"{RATE:.0%} errors": [_spoiled(table) for table in tables]}
    cases = (
        [Case(*pair, {}, BATCHES) for pair in zip(dirty, tables, strict=True)] for dirty in inputs.values()
    )
    rows = []
    for name, found in zip(inputs, in_processes(_measure_all, cases), strict=True):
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
