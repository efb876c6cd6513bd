"""The four charts of the paper's overview, each with one panel a table."""

from collections.abc import Callable, Sequence
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from benchmarks.paper import Run
from ihc_dagster.engine.stages import STAGES

COLOURS = {
    "hc-full": "#222222",
    "hc-sep": "#999999",
    "hc-acc": "#d9730d",
    "ihc": "#4356d6",
    "ihc-re": "#187a48",
}


def _by_batch(axes: Any, runs: Sequence[Run], values: Callable[[Run], list[int]]) -> None:
    for run in runs:
        style = {"label": run.strategy, "color": COLOURS[run.strategy]}
        if run.strategy == "hc-full":
            axes.plot(run.batches, values(run)[-1], "*", markersize=10, **style)
        else:
            axes.plot(range(1, run.batches + 1), values(run), **style)
    axes.set_xlabel("batch")


def _errors(axes: Any, runs: Sequence[Run]) -> None:
    axes.plot(range(1, runs[-1].batches + 1), runs[-1].errors, ":", color="#b3372f", label="no cleaning")
    _by_batch(axes, runs, lambda run: run.left)


def _training(axes: Any, runs: Sequence[Run]) -> None:
    _by_batch(axes, runs, lambda run: list(accumulate(run.training_cells)))
    axes.set_yscale("log")


def _time(axes: Any, runs: Sequence[Run]) -> None:
    below = np.zeros(len(runs))
    for stage in STAGES:
        seconds = np.array([run.seconds[stage] for run in runs])
        axes.bar([run.strategy for run in runs], seconds, bottom=below, label=stage)
        below += seconds


def _memory(axes: Any, runs: Sequence[Run]) -> None:
    names = [run.strategy for run in runs]
    axes.bar(names, [run.peak_mb for run in runs], color=[COLOURS[name] for name in names])


CHARTS = {
    "errors": (_errors, "errors left"),
    "training": (_training, "training cells so far"),
    "time": (_time, "CPU seconds"),
    "memory": (_memory, "peak memory (MB)"),
}


def draw(runs: Sequence[Run], folder: Path) -> None:
    tables = list(dict.fromkeys(run.table for run in runs))
    folder.mkdir(exist_ok=True)
    for name, (plot, label) in CHARTS.items():
        figure = Figure(figsize=(4 * len(tables) + 1, 3.2), layout="constrained")
        panels = figure.subplots(1, len(tables))
        for axes, table in zip(panels, tables, strict=True):
            plot(axes, [run for run in runs if run.table == table])
            axes.set_title(table)
            axes.spines[["top", "right"]].set_visible(False)
        panels[0].set_ylabel(label)
        if (legend := panels[0].get_legend_handles_labels())[0]:
            figure.legend(*legend, loc="outside right center", frameon=False)
        figure.savefig(folder / f"paper-{name}.png", dpi=90)
