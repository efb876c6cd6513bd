"""Floors on the public tables. `./run bench quality` has the whole table."""

from dataclasses import replace

import pytest

from benchmarks.quality import TARGETS
from benchmarks.tables import Case, measure, public


def test_the_papers_model_fixes_three_quarters_of_hospital_through_dagster(ihc, datasets, home):
    folder = datasets / "hospital"
    ihc(
        "clean",
        folder / "dirty.csv",
        "--rules",
        folder / "constraints.txt",
        "--batches",
        100,
        "--model",
        "paper",
    )
    assert ihc("evaluate", "dirty", "--truth", folder / "clean_long.csv", "--json").json["fixed"] >= 0.75


@pytest.mark.parametrize(("strategy", "share"), [("ihc", 0.42), ("ihc-re", 0.55)])
def test_the_papers_model_matches_the_published_soccer_results(datasets, strategy, share):
    case = public("soccer-12k-1pct", "known errors")
    found = measure(
        Case(case.dirty, case.truth, case.settings | {"model": "paper", "drift": "ikl", "strategy": strategy})
    )
    assert found["fixed"] >= share
    assert found["batches_trained"] < 60


BATCHES = 10
"""The benchmark takes 100, which would make these tests too slow."""
CHEAP = [
    target
    for target in TARGETS
    if target.table in ("hospital", "food", "beers", "adult") and target.given in ("rules", "clean")
]


@pytest.mark.parametrize("target", CHEAP, ids=lambda target: f"{target.table}-{target.given}")
def test_the_robust_model_meets_its_target(datasets, target):
    case = public(target.table, target.given)
    assert target.holds(measure(replace(case, batches=BATCHES)))
