"""Fitting the pair judge's trees, on all tables or with some left out."""

import zlib

import lightgbm
import numpy as np

from ihc_dagster.engine.spellings.pairs.judge import Trees
from training.pairs import gathering
from training.pairs.gathering import Examples
from training.workers import THREADS, in_workers

MADE_UP_COLUMNS = 4000
TREES, DEPTH = 600, 6
FOLDS = 8
_FOLD_OF = {
    "companies": 0,
    "sites": 1,
    "childcare": 1,
    "journals": 2,
    "dog-bites": 3,
    "it-survey": 4,
    "bus-delays": 5,
    "aircraft": 6,
}
"""The largest tables are spread by hand. `sites` and `childcare` have the same rows."""
_RISING = (
    "matched share",
    "rows: the strongest support",
    "rows: agreement",
    "share of rows with a further",
    "differ in just that",
    "twin by a misspelled word",
    "initials of the rest",
    "British spelling",
)
_FALLING = (
    "telling words left over",
    "rows: the strongest contradiction",
    "loosest match: edits",
    "long forms of",
    "a negation",
)
"""The chance may only rise, or only fall, with the facts whose names hold one of these."""


def fold_of(table: str) -> int:
    """Return the fold that leaves a table out, or -1 for the corpus. A source's columns share a fold."""
    folder, _, name = table.partition("/")
    if folder == "corpus":
        return -1
    return _FOLD_OF.get(
        name, zlib.crc32(str(int(name.split()[0]) // 10 if folder == "spellings" else name).encode()) % FOLDS
    )


def examples(share: float = 1) -> Examples:
    real = in_workers(gathering.of_real, [(table,) for table in gathering.real_tables()])
    made_up = in_workers(gathering.of_made_up, [(seed,) for seed in range(int(MADE_UP_COLUMNS * share))])
    return Examples.joined([each for each in (*real, *made_up) if each])


def fit(examples: Examples) -> Trees:
    directions = [
        any(p in name for p in _RISING) - any(p in name for p in _FALLING) for name in examples.names
    ]
    settings = {
        "objective": "binary",
        "max_depth": DEPTH,
        "num_leaves": 2**DEPTH,
        "learning_rate": 0.12,
        "feature_fraction": 0.3,
        "max_bin": 63,
        "min_data_in_leaf": 30,
        "lambda_l2": 3,
        "monotone_constraints": directions,
        "use_missing": False,
        "boost_from_average": False,
        "deterministic": True,
        "force_col_wise": True,
        "num_threads": THREADS,
        "verbose": -1,
    }
    data = lightgbm.Dataset(examples.facts, examples.labels, weight=examples.weights, params=settings)
    return as_arrays(lightgbm.train(settings, data, TREES), examples.names)


def as_arrays(booster: lightgbm.Booster, names: tuple[str, ...]) -> Trees:
    """Fill each tree to the full depth. Below an early leaf, every line goes left."""
    dumped, forks = booster.dump_model()["tree_info"], 2**DEPTH - 1
    asked, thresholds = np.zeros((len(dumped), forks), np.int16), np.full((len(dumped), forks), np.inf)
    leaves = np.zeros((len(dumped), forks + 1))
    waiting = [(tree, 0, each["tree_structure"]) for tree, each in enumerate(dumped)]
    while waiting:
        tree, place, node = waiting.pop()
        if place >= forks:
            leaves[tree, place - forks] = node["leaf_value"]
        elif "leaf_value" in node:
            waiting.append((tree, 2 * place + 1, node))
        else:
            asked[tree, place], thresholds[tree, place] = node["split_feature"], node["threshold"]
            waiting += [(tree, 2 * place + 1, node["left_child"]), (tree, 2 * place + 2, node["right_child"])]
    return Trees(np.array(names), asked, thresholds, leaves)


def folds(examples: Examples) -> list[Trees]:
    """Fit the trees once for each fold, without its tables."""
    tables, places = np.unique(examples.tables.astype(str), return_inverse=True)
    own = np.array(list(map(fold_of, tables)))[places]
    return [fit(examples.take(own != fold)) for fold in range(FOLDS)]
