"""The paper's experiments with `--model paper`. The baselines run on this engine too."""

import time
from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from benchmarks.tables import ROOT, Case, datasets, in_processes, print_table, public
from ihc_dagster.engine.encoding import encode_batch
from ihc_dagster.engine.loop import Loop
from ihc_dagster.engine.runner import Threads
from ihc_dagster.engine.settings import Settings
from ihc_dagster.engine.stages import STAGES
from ihc_dagster.engine.state import State
from ihc_dagster.trials import synthetic

GENERATED = "generated-50k-1pct"
HOSPITAL = {"correlation": 0.6, "weak_correlation": 0.8, "weak_threshold": 0.99, "max_domain": 10_000}
# The authors allow Food 500 candidates a cell, which takes hours over the whole sweep.
FOOD = {"correlation": 0.2, "weak_correlation": 0.3, "weak_threshold": 0.6, "max_domain": 10}
SOCCER = {"correlation": 0.05, "weak_correlation": 0.3, "weak_threshold": 0.9, "max_domain": 40}
# By table: the authors' domain settings, and the gate of the paper's overview.
TABLES = {
    "hospital-shuffled": (HOSPITAL, ("wkl", 0.05)),
    "food-shuffled": (FOOD, ("wkl", 0.01)),
    "soccer-12k-1pct": (SOCCER, ("ikl", 0.05)),
}
MORE_SOCCER = [
    "soccer-12k-0.1pct",
    "soccer-12k-10pct",
    "soccer-25k-0.1pct",
    "soccer-25k-1pct",
    "soccer-25k-10pct",
    GENERATED,
]
GATES = [(drift, threshold) for drift in ("ikl", "wkl") for threshold in (0.01, 0.05, 0.1)]
NO_GATE = ("none", 0.0)


@dataclass
class Run:
    table: str
    strategy: str
    gate: tuple[str, float]
    batches: int = 100
    errors: list[int] = field(default_factory=list)
    left: list[int] = field(default_factory=list)
    training_cells: list[int] = field(default_factory=list)
    seconds: Counter[str] = field(default_factory=Counter)
    peak_mb: float = 0

    @property
    def fixed(self) -> float:
        return 1 - self.left[-1] / self.errors[-1]

    @property
    def label(self) -> str:
        return self.strategy if self.gate == NO_GATE else "{} {} {}".format(self.strategy, *self.gate)


def _case(table: str) -> Case:
    if table != GENERATED:
        return public(table, "known errors" if table.startswith("soccer") else "rules")
    truth = synthetic.orders(50_000).drop(columns="order_id")
    dirty = synthetic.corrupt(truth, 0.01, list(truth.columns), mix=(0.5, 0.5, 0))
    rows, columns = np.nonzero((dirty != truth).to_numpy())
    return Case(
        dirty, truth, {"known_errors": list(zip(map(str, rows), truth.columns[columns], strict=True))}
    )


def _execute(run: Run) -> Run:
    import torch  # noqa: F401  Its import is no part of any strategy's cost.

    case = replace(_case(run.table), batches=1 if run.strategy == "hc-full" else run.batches)
    chosen = {"model": "paper", "strategy": run.strategy, "drift": run.gate[0], "threshold": run.gate[1]}
    # The paper trains on every cell, so the usual cap is lifted.
    settings = Settings.of(
        case.settings | TABLES.get(run.table, (SOCCER,))[0] | chosen | {"training_cells": 10**9}
    )
    windows = [pa.Table.from_pandas(part, preserve_index=False) for part in case.parts()]
    warm = Loop(State(list(case.dirty.columns), settings))  # Loads the compiled kernels.
    warm.run(encode_batch(warm.state, windows[0][:100]))
    loop, truth = Loop(State(list(case.dirty.columns), settings), Threads(1)), case.truth.to_numpy()
    scored = ~np.isin(
        truth, ["", *settings.nulls]
    )  # As the authors do, leave out cells whose truth is empty.
    state, before = loop.state, _reset_peak()
    for window in windows:
        for stage in STAGES:
            began = time.process_time()
            loop.accept(stage, encode_batch(state, window) if stage == "batches" else loop.compute(stage))
            run.seconds[stage] += time.process_time() - began
        run.training_cells.append(sum(model.training_cells for model in loop.outputs.models.models.values()))
        for counts, table in ((run.errors, state.canonical), (run.left, state.repaired)):
            columns = enumerate(state.vocabularies)
            cells = np.column_stack([v.texts.take(table.cells[:, c]) for c, v in columns])
            counts.append(int(((cells != truth[: len(state)]) & scored[: len(state)]).sum()))
    run.peak_mb = max(_kilobytes("VmHWM") - before, 1) / 1000
    return run


def _kilobytes(name: str) -> int:
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith(name))


def _reset_peak() -> int:
    """Linux only. Memory is counted above what the libraries and the input already take."""
    with open("/proc/self/clear_refs", "w") as control:
        control.write("5")
    return _kilobytes("VmRSS")


def _plan(quick: bool) -> list[Run]:
    runs = []
    for table, (_, gate) in TABLES.items():
        if quick and table.startswith("food"):
            continue
        runs += [Run(table, strategy, NO_GATE) for strategy in ("hc-full", "hc-sep", "hc-acc")]
        runs += [
            Run(table, strategy, each)
            for strategy in ("ihc", "ihc-re")
            for each in ([gate] if quick else GATES)
        ]
        runs.append(Run(table, "ihc", NO_GATE))
    if quick:
        return [replace(run, batches=10) for run in runs]
    more = [("hc-full", NO_GATE), ("ihc", ("ikl", 0.05)), ("ihc-re", ("ikl", 0.05))]
    return runs + [Run(table, *approach) for table in MORE_SOCCER for approach in more]


def _in_overview(run: Run) -> bool:
    return run.table in TABLES and (run.gate == TABLES[run.table][1] or run.strategy.startswith("hc"))


def main(quick: bool, overview: bool = False) -> None:
    from benchmarks.charts import draw

    runs = in_processes(_execute, [run for run in _plan(quick) if _in_overview(run) or not overview])
    source = datasets().parent / "published-results.csv"
    lines = pd.read_csv(source).fillna({"threshold": 0}).itertuples() if source.exists() else ()
    published = {(p.dataset, p.strategy, (p.drift, p.threshold)): f"{p.fixed:.3f}" for p in lines}
    exhaustive = {run.table: run for run in runs if run.strategy == "hc-acc"}
    rows = []
    for run in runs:
        seconds, base = run.seconds.total(), exhaustive.get(run.table)
        shares = (
            [f"{seconds / base.seconds.total():.0%}", f"{run.peak_mb / base.peak_mb:.0%}"]
            if base
            else ["", ""]
        )
        quality = f"{run.fixed:.3f}", published.get((run.table, run.strategy, run.gate), "")
        rows.append(
            [
                run.table,
                run.label,
                *quality,
                f"{sum(run.training_cells):,}",
                f"{seconds:.1f}",
                f"{run.peak_mb:.0f}",
                *shares,
            ]
        )
    print_table(
        [
            "Table",
            "Approach",
            "Share fixed",
            "Published",
            "Training cells",
            "CPU s",
            "Peak MB",
            "Time of hc-acc",
            "Memory of hc-acc",
        ],
        rows,
    )
    folder = ROOT / ("build" if quick else "docs/images")
    draw(list(filter(_in_overview, runs)), folder)
    print(f"The charts are in {folder.relative_to(ROOT)}.")
