"""The benchmark tables, and running the engine on one."""

import os
import sys
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ihc_dagster import Cleaner
from ihc_dagster.engine.audit import violations_by_rule
from ihc_dagster.trials.evaluation import score

ROOT = Path(__file__).resolve().parents[1]


def datasets() -> Path:
    folder = Path(os.environ.get("IHC_DATASETS") or ROOT.parent / "shared" / "datasets").absolute()
    if not (folder / "hospital").is_dir():
        sys.exit("The public tables are not here. Name their folder in IHC_DATASETS; see docs/benchmarks.md.")
    return folder


def read(path: Path) -> pd.DataFrame:
    return pd.read_csv(path, dtype=str, keep_default_na=False)


def case_and_spacing(cells: pd.Series) -> pd.Series:
    return cells.str.casefold().str.split().str.join(" ")


def letters_and_digits(cells: pd.Series) -> pd.Series:
    return cells.map(lambda text: "".join(filter(str.isalnum, text.casefold())))


@dataclass(frozen=True)
class Case:
    dirty: pd.DataFrame
    truth: pd.DataFrame
    settings: dict[str, Any] = field(default_factory=dict)
    batches: int = 100
    fold: Callable[[pd.Series], pd.Series] | None = None
    """What cells are compared by, where the truth holds variants of its own."""
    unscored: tuple[str, ...] = ()
    merges_aside: bool = False
    """The truth holds variants and typos of its own, so merging those breaks no cell."""

    def parts(self) -> list[pd.DataFrame]:
        return [self.dirty.iloc[rows] for rows in np.array_split(np.arange(len(self.dirty)), self.batches)]


def public(name: str, given: str) -> Case:
    """`given` is `rules`, `typed rules`, `known errors`, `no rules`,
    or `clean` for the truth as the input."""
    name, _, dirt = name.partition(" at ")
    folder = datasets() / name
    truth = read(folder / ("clean.csv" if (folder / "clean.csv").exists() else "dirty.csv"))
    settings: dict[str, Any] = {}
    if given == "rules":
        settings["rules"] = (folder / "constraints.txt").read_text()
        settings["nulls"] = ["empty"] if "'empty'" in settings["rules"] else []
    elif given == "typed rules":
        settings["rules"] = (folder / "constraints.txt").read_text() + "\nounces is number\nibu is number"
    elif given == "known errors":
        settings["known_errors"] = read(folder / "errors.csv").to_numpy().tolist()
    # Without a typed rule, merging `12.0 oz` into `12.0 oz.` cannot reach the truth's `12`. It has its
    # own figure.
    unscored = ("ounces",) if (name, given) == ("beers", "rules") else ()
    fold = letters_and_digits if given == "clean" or name == "food" else None
    return Case(
        truth if given == "clean" else read(folder / f"dirty{dirt and f'-{dirt[:-1]}pct'}.csv"),
        truth,
        settings,
        100,
        fold,
        unscored,
        merges_aside=given == "clean" or name == "food",
    )


def government(given: str) -> dict[str, Case]:
    return {
        folder.name: Case(read(folder / f"{given}.csv"), read(folder / "clean.csv"), {}, 1, case_and_spacing)
        for folder in sorted((datasets() / "government").iterdir())
    }


def figures(dirty: pd.DataFrame, cleaned: pd.DataFrame, truth: pd.DataFrame) -> dict[str, float]:
    observed, result, true = (pa.Table.from_pandas(t, preserve_index=False) for t in (dirty, cleaned, truth))
    return score([(observed, result, true)]).figures()


def cleaned(case: Case) -> Cleaner:
    cleaner = Cleaner(**case.settings)
    for part in case.parts():
        cleaner.clean(part)
    return cleaner


def _scored_table(case: Case, cleaner: Cleaner) -> pd.DataFrame:
    table = cleaner.table()
    for name, merges in cleaner.spellings().groupby("column") if case.merges_aside else ():
        typed = case.dirty[name]
        merged = table[name] == typed.map(merges.set_index("value").form)
        table[name] = table[name].mask(merged & (typed == case.truth[name]), typed)
    return table


def measure(case: Case) -> dict[str, float]:
    cleaner = Cleaner(**case.settings)
    trained = [bool(cleaner.clean(part).trained) for part in case.parts()]
    fold, scored = (
        case.fold or (lambda cells: cells),
        [name for name in case.truth if name not in case.unscored],
    )
    tables = case.dirty, _scored_table(case, cleaner), case.truth
    found = figures(*(table[scored].apply(fold) for table in tables))
    listed = cleaner.repairs().query("confidence >= 0.9 and column in @scored")
    listed = listed[fold(listed.old) != fold(listed.new)] if len(listed) else listed
    truth = case.truth.to_numpy()[listed.row.to_numpy(int), case.truth.columns.get_indexer(listed.column)]
    right = fold(pd.Series(truth, listed.index, str)) == fold(listed.new) if len(listed) else listed.row > 0
    for name, band in (
        ("sure", right[listed.confidence >= 0.99]),
        ("likely", right[listed.confidence < 0.99]),
    ):
        found |= {name: len(band), f"{name}_right": float(band.mean()) if len(band) else 1.0}
    assert cleaner._loop is not None
    return found | {
        "changed": found["changes"] / case.dirty.size,
        "batches_trained": sum(trained),
        "violations": sum(after for _, _, after in violations_by_rule(cleaner._loop.state)),
    }


def in_processes(function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
    """A new process for each item, so that none sees another's memory or patches."""
    context = get_context("forkserver")
    context.set_forkserver_preload(["torch", "benchmarks.tables"])
    with ProcessPoolExecutor(min(os.cpu_count() or 1, 4), context, max_tasks_per_child=1) as pool:
        return list(pool.map(function, items))


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    for line in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(map(str, line))} |")
    print(flush=True)
