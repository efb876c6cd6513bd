"""The share fixed in tables far longer and wider than those that the judges were trained on."""

import sys

from benchmarks.cluster import wide
from benchmarks.tables import Case, in_processes, measure, print_table
from ihc_dagster.trials import synthetic

MUST = 0.9


def _measure(name: str) -> dict[str, float]:
    if name.startswith("100 columns"):
        truth = wide(50_000)
        return measure(Case(synthetic.corrupt(truth, 0.01, list(truth.columns)), truth, batches=5))
    truth = synthetic.orders(2_000_000, shops=100, products=150)
    return measure(Case(synthetic.corrupt(truth, 0.01 / 0.9, list(truth.columns[1:])), truth, batches=100))


def main(_: bool) -> None:
    names = ["2,000,000 orders", "100 columns × 50,000 rows"]
    found = dict(zip(names, in_processes(_measure, names), strict=True))
    rows = [[name, f"{each['fixed']:.3f}", f"{each['precision']:.3f}"] for name, each in found.items()]
    print_table(["Table, with 1% errors", "Share fixed", "Precision"], rows)
    sys.exit(any(each["fixed"] < MUST for each in found.values()))
