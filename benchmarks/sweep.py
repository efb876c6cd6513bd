"""Generated tables from clean to half wrong, with each kind of error alone and with all together."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import shapes
from benchmarks.tables import ROOT, Case, in_processes, measure, print_table
from ihc_dagster.trials.synthetic import corrupt, misplace

RATES = (0, 0.02, 0.1, 0.2, 0.3, 0.4, 0.5)
SHAPES = ("orders that drift", "customers with few rows each")
KINDS = {"typos": (1, 0, 0), "swaps": (0, 1, 0), "blanks": (0, 0, 1), "moved": None, "mixed": (0.4, 0.3, 0.3)}
BATCHES = 4


def spoil(truth: pd.DataFrame, kind: str, rate: float) -> pd.DataFrame:
    columns, mix = [name for name in truth if name not in shapes.UNSPOILED], KINDS[kind]
    return corrupt(truth, rate, columns, 11, mix) if mix else misplace(truth, rate, columns, 11)


def _fixed(job: tuple[str, str]) -> list[float]:
    truth = shapes.tables(seed=11)[job[0]]
    found = (measure(Case(spoil(truth, job[1], rate), truth, batches=BATCHES)) for rate in RATES)
    return [each["fixed"] if each["errors"] else -each["broken"] for each in found]


def _draw(curves: dict[tuple[str, str], list[float]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.2), layout="constrained")
    for axes, shape in zip(figure.subplots(1, len(SHAPES), sharey=True), SHAPES, strict=True):
        for kind in KINDS:
            axes.plot(100 * np.array(RATES[1:]), curves[shape, kind][1:], marker="o", label=kind)
        axes.set(title=shape, xlabel="% of cells wrong", ylim=(-0.05, 1.02))
    figure.axes[0].set_ylabel("share fixed")
    figure.axes[0].legend()
    figure.savefig(path, dpi=100)


def main(_: bool) -> None:
    jobs = [(shape, kind) for shape in SHAPES for kind in KINDS]
    curves = dict(zip(jobs, in_processes(_fixed, jobs), strict=True))
    rows = [
        [*job, f"{-clean:.0f}", *(f"{share:.2f}" for share in rest)] for job, (clean, *rest) in curves.items()
    ]
    print_table(["Table", "Errors", "Clean: cells changed", *(f"{rate:.0%}" for rate in RATES[1:])], rows)
    _draw(curves, ROOT / "docs/images/sweep.png")
    sys.exit(min(map(min, curves.values())) < 0)
