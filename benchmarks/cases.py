"""Repeated typos in real tables and in a million rows, and rare values that must stay."""

from dataclasses import replace

import numpy as np
import pandas as pd

from benchmarks.spellings import variants_removed
from benchmarks.tables import (
    Case,
    cleaned,
    datasets,
    government,
    in_processes,
    measure,
    print_table,
    public,
    read,
)
from ihc_dagster.trials import synthetic

VARIANTS = {"decomposed-letters": 0.9, "accents": 0.9, "word-order": 0.9, "legal-suffix": 1, "tag-lists": 0.8}
"""Made-up inputs, each with the share of its variants that must be fixed."""


def _report(name: str) -> Case:
    typed, truth = (read(datasets().parent / "reports" / name / f"{file}.csv") for file in ("input", "truth"))
    return Case(typed, truth, batches=1)


def _suffixed_orders() -> Case:
    """1% of each column has q, z or j appended."""
    truth, rng = synthetic.orders(1_000_000, shops=2000, products=3000), np.random.default_rng(0)
    dirty = truth.copy()
    for name in truth.columns[1:]:
        struck = rng.random(len(truth)) < 0.01
        dirty.loc[struck, name] += rng.choice(list("qzj"), struck.sum())
    return Case(dirty, truth)


def _pooled(name: str) -> dict[str, float]:
    listed = {
        "orders": lambda: [_suffixed_orders()],
        "government": lambda: government("dirty").values(),
        "rare": lambda: map(_report, ("rare-countries", "part-numbers", "languages")),
    }[name]()
    total = pd.DataFrame(map(measure, listed)).assign(right=lambda each: each.precision * each.changes).sum()
    return {
        "recall": total.right / total.errors,
        "precision": total.right / total.changes,
        "broken": total.broken,
    }


def _blanks_filled(required: list[str]) -> int:
    case = replace(_report("constant-column"), settings={"required": required})
    return int(((case.dirty == "") & (cleaned(case).table() == case.truth)).facility_type.sum())


def _share_fixed(name: str) -> float:
    return measure(replace(_report(name), batches=4))["fixed"]


def _ounces_removed() -> float:
    case = public("beers", "no rules")
    return variants_removed(case.dirty.ounces, cleaned(case).table().ounces, case.truth.ounces)


def report() -> bool:
    """Print the table, and say whether it meets its targets."""
    orders, real, rare = in_processes(_pooled, ["orders", "government", "rare"])
    rows = [
        ("`government`: recall", real["recall"], 0.70),
        ("`government`: precision", real["precision"], 0.98),
        ("A million orders with letters appended: recall", orders["recall"], 0.97),
        ("Three tables with rare real look-alikes: recall", rare["recall"], 0.7),
        ("`beers`, no rules: variants of `ounces` removed", _ounces_removed(), 0.85),
        *((f"`{name}`: share fixed", _share_fixed(name), must) for name, must in VARIANTS.items()),
    ]
    counts = [
        ("Three tables with rare real look-alikes: correct cells changed", rare["broken"], 0),
        ("`constant-column`: blanks filled", _blanks_filled([]), 0),
        ("The same, if the column is required", _blanks_filled(["facility_type"]), 10),
    ]
    shown = [[name, f"{value:.3f}", must] for name, value, must in rows] + [
        [n, f"{v:.0f}", must] for n, v, must in counts
    ]
    print_table(["Case", "Measured", "Must"], shown)
    return all(value >= must for _, value, must in rows) and all(value == must for _, value, must in counts)
