"""The robust model with its defaults, in 100 batches, against its targets."""

import sys
from typing import NamedTuple

from benchmarks import cases
from benchmarks.tables import in_processes, measure, print_table, public

LOWER_IS_BETTER = ("errors_left", "violations", "changed")
NAMES = {
    "fixed": "share fixed",
    "f1": "F1",
    "errors_left": "errors left",
    "violations": "violations left",
    "changed": "cells changed",
}
SURE_RIGHT, LIKELY_RIGHT = 0.98, 0.85
UNCERTAIN_TRUTH = ("food", "adult")


class Target(NamedTuple):
    table: str
    given: str
    figure: str
    must: float
    aim: float

    def show(self, value: float) -> str:
        return {"changed": f"{value:.3%}", "errors_left": f"{value:.0f}", "violations": f"{value:.0f}"}.get(
            self.figure, f"{value:.3f}"
        )

    def reached(self, value: float, goal: float) -> bool:
        return value <= goal if self.figure in LOWER_IS_BETTER else value >= goal

    def calibrated(self, found: dict[str, float]) -> bool:
        return (
            self.table in UNCERTAIN_TRUTH
            or self.given == "clean"
            or (found["sure_right"] >= SURE_RIGHT and found["likely_right"] >= LIKELY_RIGHT)
        )

    def holds(self, found: dict[str, float]) -> bool:
        return self.reached(found[self.figure], self.must) and self.calibrated(found)

    @property
    def label(self) -> list[str]:
        return [f"`{self.table}`, {self.given}", NAMES.get(self.figure, self.figure)]


TARGETS = [
    Target("soccer-12k-0.1pct", "known errors", "fixed", 0.97, 1),
    Target("soccer-12k-1pct", "known errors", "fixed", 0.913, 0.96),
    Target("soccer-12k-10pct", "known errors", "fixed", 0.827, 0.90),
    Target("soccer-12k-1pct", "rules", "fixed", 0.425, 0.50),
    Target("hospital", "rules", "f1", 0.939, 0.99),
    Target("hospital", "no rules", "f1", 0.938, 0.99),
    Target("food", "rules", "errors_left", 130, 100),
    Target("facilities", "no rules", "f1", 0.922, 0.97),
    Target("facilities at 20%", "no rules", "f1", 0.882, 0.94),
    Target("facilities at 30%", "no rules", "f1", 0.839, 0.90),
    Target("facilities at 50%", "no rules", "f1", 0.579, 0.70),
    Target("soccer-12k-1pct", "no rules", "f1", 0.596, 0.85),
    Target("flights", "no rules", "f1", 0.826, 0.90),
    Target("flights", "rules", "f1", 0.826, 0.90),
    Target("beers", "rules", "precision", 0.952, 0.98),
    Target("beers", "typed rules", "f1", 0.857, 0.97),
    Target("adult", "rules", "violations", 0, 0),
    *(
        Target(name, "clean", "changed", 0.0001, 0)
        for name in ("hospital", "food", "beers", "facilities", "soccer-12k-1pct")
    ),
]


def main(_: bool) -> None:
    results = in_processes(measure, [public(target.table, target.given) for target in TARGETS])
    rows = []
    for target, found in zip(TARGETS, results, strict=True):
        value = found[target.figure]
        met = (
            "aim"
            if target.reached(value, target.aim)
            else "must"
            if target.reached(value, target.must)
            else "neither"
        )
        has_truth = target.table != "adult"
        sure = [
            f"{found[f'{k}_right']:.1%} of {found[k]:,}" if found[k] and has_truth else ""
            for k in ("sure", "likely")
        ]
        shown = map(target.show, (value, target.must, target.aim))
        rows.append([*target.label, *shown, met, found["broken"] if has_truth else "", *sure])
    print_table(
        [
            "Table",
            "Figure",
            "Measured",
            "Must",
            "Aim",
            "Meets",
            "Cells broken",
            "Right at confidence ≥ 0.99",
            "At 0.9 to 0.99",
        ],
        rows,
    )
    met = [cases.report(), *(t.holds(found) for t, found in zip(TARGETS, results, strict=True))]
    sys.exit(not all(met))
