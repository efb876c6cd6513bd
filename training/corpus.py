"""The real tables, with the errors that are known in them, and their split by family."""

import zlib
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Literal

import pandas as pd

from benchmarks.tables import datasets, read

Part = Literal["training", "calibration", "left out"]
LABELS = Path(__file__).with_name("labels") / "cells.csv"
"""Real errors of the corpus that the judge's surest alarms led to. They are model-labelled."""


@dataclass(frozen=True)
class Table:
    """Cells as they come in, and as they should be."""

    cells: pd.DataFrame
    truth: pd.DataFrame

    def take(self, rows: object = slice(None), columns: object = slice(None)) -> "Table":
        return Table(
            *(frame.iloc[rows, columns].reset_index(drop=True) for frame in (self.cells, self.truth))
        )


def _part(family: str) -> Part:
    """Leave out a fifth of the families, and calibrate on a tenth."""
    tenth = zlib.crc32(family.encode()) % 10
    return "left out" if tenth < 2 else "calibration" if tenth == 2 else "training"


@cache
def families(part: Part) -> list[list[str]]:
    """List the files of each family in a part."""
    index = read(datasets() / "corpus" / "index.csv")
    return [list(files) for family, files in index.groupby("family").file if _part(str(family)) == part]


@cache
def table(file: str) -> Table:
    """Read a table of the corpus. Its truth has the labelled errors corrected."""
    cells = read(datasets() / "corpus" / file).astype(object)
    truth = cells.copy()
    for label in read(LABELS).query("file == @file").itertuples():
        if cells.at[int(label.row), label.column] != label.old:
            raise ValueError(f"{LABELS.name} does not fit row {label.row} of {file}.")
        truth.at[int(label.row), label.column] = label.new
    return Table(cells, truth)
