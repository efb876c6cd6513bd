"""Generated tables of other shapes, with no rules: clean, and with errors injected in every category."""

from typing import Any

import numpy as np
import pandas as pd

from benchmarks.tables import Case, in_processes, measure, print_table
from ihc_dagster.trials.synthetic import corrupt, orders, popular, words

ROWS, RATES = 6000, (0, 0.02, 0.08)
UNSPOILED = ("id", "order_id", "price", "date")


def tables(seed: int) -> dict[str, pd.DataFrame]:
    rng = np.random.default_rng(seed)

    def draw(values: int) -> Any:
        return rng.integers(values, size=ROWS)

    def named(codes: Any) -> Any:
        return words(rng, int(codes.max()) + 1)[codes]

    def mostly(share: float, values: int) -> Any:
        return named(np.where(rng.random(ROWS) < share, group % values, draw(values)))

    place, item, first, second, group, person = (
        draw(80),
        popular(rng, 400, ROWS),
        draw(12),
        draw(9),
        draw(30),
        draw(1300),
    )
    home = rng.integers(150, size=1300)[person]
    made: dict[str, Any] = {
        "orders that drift": orders(ROWS, seed=seed),
        "one dependency": {"zip": 10_000 + place * 977, "city": named(place % 25), "other": named(draw(4))},
        "a hierarchy with a long tail": {
            "id": np.arange(ROWS),
            "sku": np.char.add("SKU-", (1000 + item).astype(str)),
            "name": named(item),
            "class": named(item % 30),
            "division": named(item % 6),
            "price": (rng.random(ROWS) * 100).round(2),
        },
        "a dependency on two columns": {
            "a": named(first),
            "b": named(second),
            "c": named(rng.integers(15, size=(12, 9))[first, second]),
            "d": named(draw(7)),
            "e": named(first % 3),
        },
        "customers with few rows each": {
            "customer": np.char.add("C", (10_000 + person).astype(str)),
            "first": named(rng.integers(200, size=1300)[person]),
            "last": named(rng.integers(900, size=1300)[person]),
            "zip": 60_000 + home,
            "city": named(home % 40),
            "flat": np.where(person % 3 == 0, (person % 40).astype(str), ""),
        },
        "loose dependencies and rare values": {
            "group": named(group),
            "a": mostly(0.7, 5),
            "b": mostly(0.85, 6),
            "c": mostly(0.9, 10),
            "flag": np.where(rng.random(ROWS) < 0.01, "yes", "no"),
            "grade": rng.choice(
                [f"grade {letter}" for letter in "ABCDE"], ROWS, p=[0.6, 0.3, 0.09, 0.009, 0.001]
            ),
            "date": np.datetime64("2024-01-01") + np.sort(draw(700)),
        },
    }
    return {name: pd.DataFrame(columns).astype(str) for name, columns in made.items()}


def cases(rate: float) -> dict[str, Case]:
    return {
        name: Case(corrupt(truth, rate, [c for c in truth if c not in UNSPOILED], seed=7), truth, batches=20)
        for name, truth in tables(seed=7).items()
    }


def main(_: bool) -> None:
    clean, *dirty = (in_processes(measure, cases(rate).values()) for rate in RATES)
    rows = [
        [
            name,
            clean[at]["changes"],
            *("{precision:.3f} / {recall:.3f} / {sure_right:.1%}".format_map(f[at]) for f in dirty),
        ]
        for at, name in enumerate(cases(0))
    ]
    print_table(["Shape", "Clean: cells changed", *(f"{rate:.0%} errors" for rate in RATES[1:])], rows)
