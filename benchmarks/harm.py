"""What the judges do to real tables as they are, and to made-up ones with a misleading trait."""

import sys

import pandas as pd

from benchmarks.tables import Case, cleaned, datasets, in_processes, print_table, read
from training import corpus

BATCHES = 4
REPORTS = (
    "tick-boxes",
    "skipped-answer-guessed",
    "several-answers-cut-to-one",
    "rare-countries",
    "part-numbers",
    "languages",
)
OF_CELLS = ("typo", "context", "placeholder", "rule")
"""The kinds of repair that fill or overwrite a cell. The others merge spellings."""


def cell_repairs(table: pd.DataFrame) -> pd.DataFrame:
    """`merged` marks the typos that the pair judge has mended, in every row of their value."""
    cleaner = cleaned(Case(table, table, batches=BATCHES))
    repairs, merges = cleaner.repairs(), cleaner.spellings()
    forms = set(zip(merges.column, merges.value, merges.form, strict=True))
    repairs["merged"] = [each in forms for each in zip(repairs.column, repairs.old, repairs.new, strict=True)]
    return repairs[repairs.kind.isin(OF_CELLS)]


def _of_files(paths: list[str]) -> pd.DataFrame:
    tables = {path: read(datasets() / path) for path in paths}
    listed = (cell_repairs(table).assign(file=path.partition("/")[2]) for path, table in tables.items())
    return pd.concat(listed)


def repairs_of(paths: list[str]) -> pd.DataFrame:
    """List the repairs of single cells in these tables, which are named below the datasets' folder."""
    return pd.concat(in_processes(_of_files, [paths[start::4] for start in range(4)])).sort_values(
        ["file", "column", "row"]
    )


def left_out() -> tuple[pd.DataFrame, int]:
    """Return the repairs in the families that training has left out, and the number of their cells."""
    files = [file for family in corpus.families("left out") for file in family]
    return repairs_of([f"corpus/{file}" for file in files]), sum(
        corpus.table(file).cells.size for file in files
    )


def typed() -> pd.DataFrame:
    """Return the repairs in the `typed` tables, with the label of each that 0.2.0 made too."""
    repairs = repairs_of([f"typed/{path.name}" for path in sorted((datasets() / "typed").glob("*.csv.gz"))])
    labels = (
        read(datasets() / "typed" / "changes.csv").query("kind in ('context', 'typo')").drop(columns="kind")
    )
    return repairs.assign(table=repairs.file.str.removesuffix(".csv.gz")).merge(labels, how="left")


def right_cells_changed(name: str) -> int:
    folder = datasets().parent / "reports" / name
    table = read(folder / "input.csv")
    truth = read(folder / "truth.csv") if (folder / "truth.csv").exists() else table
    result = cleaned(Case(table, truth, batches=BATCHES)).table()
    return int(((table == truth) & (result != truth)).to_numpy().sum())


def main(_: bool) -> None:
    repairs, cells = left_out()
    harmful = typed().query("label == 'harmful'").drop_duplicates(["table", "column", "old", "new"])
    figures = [
        (
            f"Left-out families: share of {cells:,} cells filled or overwritten",
            len(repairs) / cells,
            0.00005,
            ".4%",
        ),
        (
            "The same, without the typos that are merged as values",
            (len(repairs) - repairs.merged.sum()) / cells,
            0.00005,
            ".4%",
        ),
        ("Six made-up traps: right cells changed", sum(map(right_cells_changed, REPORTS)), 0, "d"),
        ("`typed`: harmful changes of 0.2.0 that recur", len(harmful), 1, "d"),
    ]
    rows = [[name, format(found, form), format(must, form)] for name, found, must, form in figures]
    print_table(["Case", "Measured", "Must"], rows)
    sys.exit(any(found > must for _, found, must, _ in figures))
