"""What each part of the robust model contributes: the errors left when it alone is switched off."""

from importlib import import_module
from typing import Any

import numpy as np

from benchmarks import shapes, unseen
from benchmarks.tables import Case, in_processes, measure, print_table, public


def _nowhere(*arguments: Any) -> Any:
    return np.zeros(len(arguments[-1]), bool)


PARTS: dict[str, list[tuple[str, str, Any]]] = {
    "Nothing (the whole model)": [],
    "Contexts of several columns": [("robust.search", "MOST_COMPOSITES", 0)],
    "Trained weights": [("scoring.fitting", "MOST_STEPS", 0)],
    "Pooled error rates": [("robust.pool", "STRUCK", np.zeros((1, 1)))],
    "The typo channel": [
        ("robust.typos.edits", "Edits.weigh", lambda _, texts, pairs: np.zeros((len(pairs), 4)))
    ],
    "Learned edits": [("robust.structure", "MOST_LESSONS", 0)],
    "The trigram model": [
        ("robust.typos.ngrams", "Trigrams.chance", lambda _, texts, weights: np.zeros(len(texts)))
    ],
    "The long tail of real values": [("robust.priors", "TAIL", 0), ("robust.priors", "DISCOUNT", 0)],
    "Rows that are new as a whole": [("robust.features", "_newcomer", lambda *_: 1)],
    "Sharing the blame in a row": [("robust.repair", "_Judge.weigh_rivals", lambda *_: None)],
    "Settling a row cell by cell": [("robust.repair", "ROUNDS", 0)],
    "Changes in the world": [("robust.votes", "eras", _nowhere)],
    "Exceptional groups": [("robust.features", "exceptional", _nowhere)],
    "Trust in sources": [("robust.sources", "LEAST_EXPLAINED", 2)],
    "Words of names": [("robust.words", "MOST_COLUMNS", 0)],
    "Revisiting old rows": [("robust.revisit", "union", lambda batch, *_: batch)],
}
PUBLIC = [("hospital", "rules"), ("food", "rules"), ("flights", "rules")]


def _without(job: tuple[str, list[Case]]) -> str:
    part, cases = job
    for module, path, value in PARTS[part]:
        owner: Any = import_module(f"ihc_dagster.engine.{module}")
        *classes, name = path.split(".")
        for inner in classes:
            owner = getattr(owner, inner)
        assert hasattr(owner, name), f"{module} has no {path}"
        setattr(owner, name, value)
    found = [measure(case) for case in cases]
    return f"{sum(f['errors_left'] for f in found)} ({sum(f['broken'] for f in found)})"


def main(_: bool) -> None:
    cases = {f"`{name}`": [public(name, given)] for name, given in PUBLIC}
    orders, customers = (
        shapes.cases(0.08)[name] for name in ("orders that drift", "customers with few rows each")
    )
    cases["orders"] = [Case(orders.dirty, orders.truth, {"rules": "shop -> street"}, orders.batches)]
    cases["customers"] = [customers]
    if tables := unseen.real_tables():
        cases["unseen"] = unseen.cases(tables, lambda table: unseen.restyled(unseen.spoiled(table)))
    results = iter(in_processes(_without, [(part, case) for part in PARTS for case in cases.values()]))
    rows = [[part, *(next(results) for _ in cases)] for part in PARTS]
    print_table(["Switched off", *cases], rows)
