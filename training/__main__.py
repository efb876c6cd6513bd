"""`./run train`: spoil real tables, gather the engine's facts, fit and calibrate the judges, and report."""

import argparse
import os
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import torch

from benchmarks import harm
from benchmarks.tables import ROOT
from ihc_dagster.engine.robust.judge import Judge, Pass
from training import fitting, gathering
from training.corpus import Part
from training.gathering import Examples
from training.pairs import fitting as pair_fitting
from training.workers import THREADS, in_workers

TABLES: dict[Part, int] = {"training": 3400, "calibration": 275, "left out": 120}
SMALL_TABLES = 0.7
"""The small tables of `faults.py` that are added, as a share of `TABLES`.

Their seeds begin at `SMALL_SEEDS`.
"""
SMALL_SEEDS = 500_000
NETWORKS: dict[Pass, tuple[tuple[int, ...], int]] = {"first": ((96, 48), 4), "second": ((128, 64), 10)}
"""The widths of each judge's hidden layers, and its passes over the examples."""
WEIGHTS = ROOT / "ihc_dagster/engine/robust/weights"
PAIR_TREES = ROOT / "ihc_dagster/engine/spellings/pairs/trees.npz"


def gather(function: Callable[..., Examples | None], jobs: list[tuple[object, ...]]) -> Examples:
    """Run the jobs in worker processes, and join their examples."""
    return Examples.joined([examples for examples in in_workers(function, jobs) if examples])


def trained(which_pass: Pass, examples: dict[Part, Examples]) -> Judge:
    """Fit and calibrate the judge of one pass, and print its loss on each part of the corpus."""
    judge = fitting.fit(examples["training"], *NETWORKS[which_pass])
    judge = fitting.calibrated(judge, examples["calibration"])
    for part, part_examples in examples.items():
        loss = fitting.mean_loss(fitting.log_odds(judge, part_examples), part_examples)
        print(
            f"The {which_pass} pass, {part}: {len(part_examples.sizes):,} cells, cross-entropy {loss:.4f}.",
            flush=True,
        )
    return judge


def _is_small(seed: int) -> bool:
    return seed // SMALL_SEEDS % 2 == 1


def train(folder: Path, share: float) -> dict[Pass, Judge]:
    """Train the first judge, and then the second on what the first leaves in doubt.

    `folder` keeps the engine's state for each table between the two passes.
    """
    seeds: dict[Part, list[int]] = {}
    for number, (part, tables) in enumerate(TABLES.items()):
        count = max(int(tables * share), 8)
        offsets = (*range(count), *range(SMALL_SEEDS, SMALL_SEEDS + int(count * SMALL_TABLES)))
        seeds[part] = [2 * SMALL_SEEDS * number + offset for offset in offsets]
    examples = {
        part: gather(
            gathering.first_pass, [(seed, part, folder / str(seed), _is_small(seed)) for seed in part_seeds]
        )
        for part, part_seeds in seeds.items()
    }
    first = trained("first", examples)
    examples = {
        part: gather(gathering.second_pass, [(seed, folder / str(seed), first) for seed in part_seeds])
        for part, part_seeds in seeds.items()
    }
    return {"first": first, "second": trained("second", examples)}


def train_pair_judge(share: float) -> None:
    examples = pair_fitting.examples(share)
    np.savez_compressed(PAIR_TREES, **vars(pair_fitting.fit(examples)))
    print(f"The pair judge: {len(examples.labels):,} pairs. `./run bench names` measures it.", flush=True)


def train_cell_judges(share: float) -> None:
    with tempfile.TemporaryDirectory() as folder:
        judges = train(Path(folder), share)
    for which_pass, judge in judges.items():
        np.savez(WEIGHTS / f"{which_pass}-pass.npz", **judge.arrays())
    repairs, cells = harm.left_out()
    print(f"In the left-out families, {len(repairs):,} of {cells:,} cells are filled or overwritten.")


def main() -> None:
    """The pair judge comes first, since the cell judges see the values that it has merged."""
    steps = {"pairs": train_pair_judge, "cells": train_cell_judges}
    parser = argparse.ArgumentParser("./run train", description=__doc__)
    parser.add_argument(
        "--share", type=float, default=1, help="use this share of the tables; it overwrites the weights too"
    )
    parser.add_argument("--only", choices=steps, help="train only the pair judge, or the cell judges")
    arguments = parser.parse_args()
    began = time.monotonic()
    torch.set_num_threads(THREADS)
    for name in [arguments.only] if arguments.only else steps:
        steps[name](arguments.share)
    print(f"The package has its new weights after {(time.monotonic() - began) / 60:.1f} minutes.")


if __name__ == "__main__":
    main()
