"""Fitting the pair judge's trees, on all tables or with some left out."""

import zlib

import lightgbm
import numpy as np

from ihc_dagster.engine.spellings.pairs.judge import Trees
from training.pairs import gathering
from training.pairs.gathering import PairExamples
from training.workers import THREADS, in_workers

SYNTHETIC_COLUMNS = 4000
TREES = 600
DEPTH = 6
FOLDS = 8
_FIXED_FOLDS = {
    "companies": 0,
    "sites": 1,
    "childcare": 1,
    "journals": 2,
    "dog-bites": 3,
    "it-survey": 4,
    "bus-delays": 5,
    "aircraft": 6,
}
"""The largest tables are spread evenly. `sites` and `childcare` have the same rows."""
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
"""The probability may only rise, or only fall, with the facts whose names hold one of these."""


def fold_of(table: str) -> int:
    """Return the fold that leaves a table out, or -1 for the corpus. A source's columns share a fold."""
    folder, _, name = table.partition("/")
    if folder == "corpus":
        return -1
    if name in _FIXED_FOLDS:
        return _FIXED_FOLDS[name]
    # A name in `spellings` begins with a number, and ten neighbouring numbers share a fold.
    group = str(int(name.split()[0]) // 10) if folder == "spellings" else name
    return zlib.crc32(group.encode()) % FOLDS


def examples(share: float = 1) -> PairExamples:
    """Gather the examples of all real tables, and of this share of the synthetic columns."""
    real = in_workers(gathering.real_examples, [(table,) for table in gathering.real_tables()])
    seeds = range(int(SYNTHETIC_COLUMNS * share))
    synthetic = in_workers(gathering.synthetic_examples, [(seed,) for seed in seeds])
    return PairExamples.concatenate([part for part in (*real, *synthetic) if part])


def _direction(fact_name: str) -> int:
    """Return 1 if the probability may only rise with a fact, -1 if it may only fall, and otherwise 0."""
    rises = any(phrase in fact_name for phrase in _RISING)
    falls = any(phrase in fact_name for phrase in _FALLING)
    return int(rises) - int(falls)


def fit(examples: PairExamples) -> Trees:
    """Fit boosted trees to these examples."""
    settings = {
        "objective": "binary",
        "max_depth": DEPTH,
        "num_leaves": 2**DEPTH,
        "learning_rate": 0.12,
        "feature_fraction": 0.3,
        "max_bin": 63,
        "min_data_in_leaf": 30,
        "lambda_l2": 3,
        "monotone_constraints": list(map(_direction, examples.names)),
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
    """Convert LightGBM's trees to complete ones. Below an early leaf, every pair goes left."""
    trees = booster.dump_model()["tree_info"]
    split_count = 2**DEPTH - 1
    split_facts = np.zeros((len(trees), split_count), np.int16)
    thresholds = np.full((len(trees), split_count), np.inf)
    leaves = np.zeros((len(trees), split_count + 1))
    pending = [(tree, 0, dump["tree_structure"]) for tree, dump in enumerate(trees)]
    while pending:
        tree, position, node = pending.pop()
        left = 2 * position + 1
        if position >= split_count:
            leaves[tree, position - split_count] = node["leaf_value"]
        elif "leaf_value" in node:
            pending.append((tree, left, node))
        else:
            split_facts[tree, position] = node["split_feature"]
            thresholds[tree, position] = node["threshold"]
            pending += [(tree, left, node["left_child"]), (tree, left + 1, node["right_child"])]
    return Trees(np.array(names), split_facts, thresholds, leaves)


def folds(examples: PairExamples) -> list[Trees]:
    """Fit the trees once for each fold, without its tables."""
    tables, table_of_pair = np.unique(examples.tables.astype(str), return_inverse=True)
    fold_of_pair = np.array(list(map(fold_of, tables)))[table_of_pair]
    return [fit(examples.take(fold_of_pair != fold)) for fold in range(FOLDS)]
