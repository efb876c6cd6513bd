"""What each part of the robust model contributes: the errors left when it alone is switched off."""

import sys
from collections.abc import Callable
from dataclasses import replace
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd

from benchmarks import shapes
from benchmarks.tables import Case, cleaned, figures, in_processes, print_table, public
from ihc_dagster.engine.robust.judge import Judge, shipped


def _nowhere(*arguments: Any) -> Any:
    return np.zeros(len(arguments[-1]), bool)


def _blind_to(*words: str) -> Callable[[Any], Judge]:
    """Give judges that read the facts with these words in their names as the lowest that they know."""

    def blind(look: Any) -> Judge:
        judge = shipped(look)
        hidden = np.array([any(word in name for word in words) for name in judge.names])
        return replace(judge, highest=np.where(hidden, judge.lowest, judge.highest))

    return blind


WHOLE = "Nothing (the whole model)"
PARTS: dict[str, list[tuple[str, str, Any]]] = {
    WHOLE: [],
    "Contexts of several columns": [("robust.context_search", "MOST_COMPOSITES", 0)],
    "Training the columns' models": [("scoring.fitting", "MOST_STEPS", 0)],
    "Neighbours in spelling": [("robust.lexicon", "NEIGHBOURS", 0)],
    "Facts on the language's words": [("robust.scoring", "shipped", _blind_to("commonness"))],
    "Facts on repeated edits": [("robust.scoring", "shipped", _blind_to("the same edit"))],
    "Facts on the other columns' errors": [
        ("robust.scoring", "shipped", _blind_to("among the other", ", mean", "highest"))
    ],
    "The policy's two columns": [("robust.policy", "COLUMNS_TO_SHOW", 0)],
    "Changes in the world": [("robust.change_points", "in_a_run", _nowhere)],
    "Exceptional groups": [("robust.repair", "in_exempt_group", _nowhere)],
    "Trust in reporters": [("robust.reporters", "LEAST_EXPLAINED", 2)],
    "Words of names": [("robust.words", "MOST_COLUMNS", 0)],
    "Revisiting old rows": [("robust.revisit", "union", lambda batch, *_: batch)],
}
BATCHES = 20


def _cases() -> dict[str, Case]:
    cases = {
        f"`{name}`": replace(public(name, "rules"), batches=BATCHES)
        for name in ("hospital", "food", "flights")
    }
    orders, customers = (
        shapes.cases(0.08)[name] for name in ("orders that drift", "customers with few rows each")
    )
    cases["orders"] = replace(orders, settings={"rules": "shop -> street"})
    cases["customers"] = customers

    # One branch has codes of its own, and a few rows have another item's supplier.
    rows = [
        (f"b{b}", f"item {i}", f"{'ca' if b == 9 else 'us'}-code-{i}") for b in range(20) for i in range(12)
    ]
    branches = pd.DataFrame(rows, columns=["branch", "item", "code"])
    cases["branches"] = Case(branches, branches, {"rules": "item -> code"}, 1)
    suppliers = orders.truth.copy()
    suppliers.loc[::200, "zip"] = suppliers.zip.shift(-1)[::200]
    cases["exceptions"] = Case(suppliers, suppliers, {}, 1)
    return cases


def _without(part: str) -> list[tuple[int, int]]:
    """Return each case's errors left, and its broken cells."""
    for module, name, value in PARTS[part]:
        owner = import_module(f"ihc_dagster.engine.{module}")
        assert hasattr(owner, name), f"{module} has no {name}"
        setattr(owner, name, value)
    found = []
    for case in _cases().values():
        tables = (
            each.apply(case.fold or (lambda cells: cells))
            for each in (case.dirty, cleaned(case).table(), case.truth)
        )
        measured = figures(*tables)
        found.append((int(measured["errors_left"]), int(measured["broken"])))
    return found


def main(_: bool) -> None:
    results = dict(zip(PARTS, in_processes(_without, PARTS), strict=True))
    rows = [[part, *(f"{left} ({broken})" for left, broken in found)] for part, found in results.items()]
    print_table(["Switched off", *_cases()], rows)
    if idle := [part for part, found in results.items() if part != WHOLE and found == results[WHOLE]]:
        sys.exit(f"Switching these off changed nothing: {', '.join(idle)}.")
