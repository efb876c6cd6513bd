"""The variants that people really write, on 575 real columns, beside two plain baselines."""

import re
import unicodedata
from collections.abc import Callable

import numpy as np
import pandas as pd

from benchmarks.tables import Case, cleaned, datasets, in_processes, print_table, public, read

BATCHES = 5
REPORTS = ("decomposed-letters", "accents", "word-order")
TARGETS = [
    ("`spellings`: variants removed", ".3f", 0.70, 0.85),
    ("`spellings`: values wrongly merged", ".3%", 0.001, 0.0002),
    ("`beers`, no rules: variants of `ounces` removed", ".3f", 0.85, 0.98),
    *((f"`{name}`: share fixed", ".3f", 0.9, 1) for name in REPORTS),
]


def _outside_commonest(groups: pd.Series, values: pd.Series) -> int:
    sizes = values.groupby([groups, values]).size()
    return len(values) - int(sizes.groupby(level=0).max().sum())


def variants_removed(typed: pd.Series, result: pd.Series, entity: pd.Series) -> float:
    """NaN for a column without variants."""
    before = _outside_commonest(entity, typed)
    after = _outside_commonest(entity, result) + _outside_commonest(result, entity)
    return max(1 - after / before, -1) if before else np.nan


def _fingerprint(text: str) -> str:
    """OpenRefine's key."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", text.lower()) if not unicodedata.combining(c))
    return " ".join(sorted(set(re.sub(r"[^\w\s]|_", "", plain).split())))


def _by_key(key: Callable[[str], str]) -> Callable[[pd.Series], pd.Series]:
    def merge(cells: pd.Series) -> pd.Series:
        values = cells.value_counts().index.to_series()
        return cells.map(values.groupby(values.map(key)).transform("first"))

    return merge


METHODS: dict[str, Callable[[pd.Series], pd.Series]] = {
    "ihc": lambda cells: (
        cleaned(Case(cells.to_frame(), cells.to_frame(), batches=BATCHES)).table().iloc[:, 0]
    ),
    "trim and fold": _by_key(lambda text: text.strip().lower()),
    "fingerprint key": _by_key(_fingerprint),
}


def columns() -> list[pd.DataFrame]:
    return [
        values for _, values in read(datasets() / "spellings" / "values.csv").groupby("column", sort=False)
    ]


def one_column(values: pd.DataFrame, method: str) -> tuple[float, pd.DataFrame]:
    """The share of its variants removed, and the changes to a value of another entity."""
    cells = np.random.default_rng(0).permutation(values.value.repeat(values["count"].astype(int)))
    typed = pd.Series(cells, name=values.header.iloc[0], dtype=str)
    result, entities = METHODS[method](typed), values.set_index("value").entity
    changes = pd.DataFrame({"old": typed, "new": result})[typed != result].drop_duplicates()
    wrong = changes[
        changes.new.map(entities).notna() & (changes.new.map(entities) != changes.old.map(entities))
    ]
    return variants_removed(typed, result, typed.map(entities)), wrong


def measure_spellings(method: str) -> dict[str, float]:
    listed = columns()
    found = [one_column(values, method) for values in listed]
    return {
        "removed": float(np.nanmean([removed for removed, _ in found])),
        "merged": sum(wrong.old.nunique() for _, wrong in found) / sum(map(len, listed)),
    }


def ounces_removed(method: str) -> float:
    case = public("beers", "no rules")
    result = cleaned(case).table().ounces if method == "ihc" else METHODS[method](case.dirty.ounces)
    return variants_removed(case.dirty.ounces, result, case.truth.ounces)


def share_fixed(report: str, method: str) -> float:
    """In a table whose `name` column holds variants."""
    typed, truth = (
        read(datasets().parent / "reports" / report / f"{file}.csv") for file in ("input", "truth")
    )
    result = (
        cleaned(Case(typed, truth, batches=1)).table().name
        if method == "ihc"
        else METHODS[method](typed.name)
    )
    return float(1 - (result != truth.name).sum() / (typed.name != truth.name).sum())


def _figures(method: str) -> list[float]:
    found = measure_spellings(method)
    return [
        found["removed"],
        found["merged"],
        ounces_removed(method),
        *(share_fixed(each, method) for each in REPORTS),
    ]


def report() -> bool:
    """Print the table, and say whether it meets its targets."""
    found = dict(zip(METHODS, in_processes(_figures, METHODS), strict=True))
    rows = [
        [name, *(format(value, form) for value in (*(found[method][at] for method in METHODS), must, aim))]
        for at, (name, form, must, aim) in enumerate(TARGETS)
    ]
    print_table(["Real dirt", "Measured", "Trim and fold", "Fingerprint key", "Must", "Aim"], rows)
    return all(
        (value - must) * (aim - must) >= 0
        for value, (*_, must, aim) in zip(found["ihc"], TARGETS, strict=True)
    )
