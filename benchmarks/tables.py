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


@dataclass(frozen=True)
class Case:
    dirty: pd.DataFrame
    truth: pd.DataFrame
    settings: dict[str, Any] = field(default_factory=dict)
    batches: int = 100

    def parts(self) -> list[pd.DataFrame]:
        return [self.dirty.iloc[rows] for rows in np.array_split(np.arange(len(self.dirty)), self.batches)]


def public(name: str, given: str) -> Case:
    """`given` is `rules`, `known errors`, `no rules`, or `clean` for the truth itself as the input."""
    folder = datasets() / name
    truth = read(folder / ("clean.csv" if (folder / "clean.csv").exists() else "dirty.csv"))
    settings: dict[str, Any] = {}
    if given == "rules":
        settings["rules"] = (folder / "constraints.txt").read_text()
        settings["nulls"] = ["empty"] if "'empty'" in settings["rules"] else []
    elif given == "known errors":
        settings["known_errors"] = read(folder / "errors.csv").to_numpy().tolist()
    return Case(truth if given == "clean" else read(folder / "dirty.csv"), truth, settings)


def figures(dirty: pd.DataFrame, cleaned: pd.DataFrame, truth: pd.DataFrame) -> dict[str, float]:
    observed, result, true = (pa.Table.from_pandas(t, preserve_index=False) for t in (dirty, cleaned, truth))
    return score([(observed, result, true)]).figures()


def measure(case: Case) -> dict[str, float]:
    cleaner = Cleaner(**case.settings)
    trained = [bool(cleaner.clean(part).trained) for part in case.parts()]
    found = figures(case.dirty, cleaner.table(), case.truth)
    sure = cleaner.repairs().query("confidence >= 0.99")
    truth = case.truth.to_numpy()[sure.row.to_numpy(int), case.truth.columns.get_indexer(sure.column)]
    assert cleaner._loop is not None
    return found | {
        "changed": found["changes"] / case.dirty.size,
        "batches_trained": sum(trained),
        "sure": len(sure),
        "sure_right": float(np.mean(truth == sure.new)) if len(sure) else 1.0,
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
