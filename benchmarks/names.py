"""Variants in real names. Each table is cleaned by a pair judge that was trained without it."""

import sys
from collections.abc import Callable
from functools import partial
from unittest import mock

import numpy as np
import pandas as pd

from benchmarks import spellings
from benchmarks.spellings import BASELINES, variants_removed
from benchmarks.tables import Case, cleaned, datasets, in_processes, print_table, read
from ihc_dagster import Cleaner
from ihc_dagster.engine.spellings.pairs import judge
from training.pairs import fitting

NAMES = {
    "companies": ("companies", "applicant"),
    "addresses": ("sites", "Address"),
    "journals": ("journals", "Journal"),
}
TYPED_BATCHES = 4
AT_LEAST, AT_MOST = 1, -1
TARGETS = {
    "`typed`: hard pairs merged": (".3f", AT_LEAST, 0.35),
    "`typed`: hard pairs merged or suggested": (".3f", AT_LEAST, 0.6),
    "`typed`: look-alikes merged": (".0f", AT_MOST, 1),
    "`typed`: look-alikes suggested": (".3f", AT_MOST, 1 / 3),
    "`typed`: poor forms of 0.2.0 that recur": (".0f", AT_MOST, 15),
    "`typed`: harmful `format` changes that recur": (".0f", AT_MOST, 0),
    "`names`, companies: variants removed": (".3f", AT_LEAST, 0.8),
    "`names`, companies: changed cells wrong": (".1%", AT_MOST, 0.04),
    "`names`, addresses: variants removed": (".3f", AT_LEAST, 0.7),
    "`names`, addresses: changed cells wrong": (".1%", AT_MOST, 0.04),
    "`names`, journals: variants removed": (".3f", AT_LEAST, 0.45),
    "`names`, journals: changed cells wrong": (".1%", AT_MOST, 0.04),
    "`spellings`: variants removed": (".3f", AT_LEAST, 0.75),
    "`spellings`: values wrongly merged": (".3%", AT_MOST, 0.001),
}
Method = Callable[[str, pd.DataFrame, list[str], int], tuple[pd.DataFrame, pd.DataFrame | None]]
"""Cleans some columns of a named table in batches. It returns the table, and its list of spellings if any."""


def cleaned_without(folds: list[judge.Trees], name: str, table: pd.DataFrame, batches: int) -> Cleaner:
    with mock.patch.object(judge, "shipped", return_value=folds[fitting.fold_of(name)]):
        return cleaned(Case(table, table, batches=batches))


def _ours(folds: list[judge.Trees], name: str, table: pd.DataFrame, _: list[str], batches: int) -> tuple:
    cleaner = cleaned_without(folds, name, table, batches)
    return cleaner.table(), cleaner.spellings()


def _baseline(which: str, _: str, table: pd.DataFrame, columns: list[str], __: int) -> tuple:
    return table.assign(**{column: BASELINES[which](table[column]) for column in columns}), None


def typed_pairs(method: Method) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the labelled pairs with what became of them, and the labelled changes that recur."""
    pairs, changes = (read(datasets() / "typed" / f"{file}.csv") for file in ("pairs", "changes"))
    outcomes, recurring = {}, []
    for name, own in pairs.groupby("table"):
        table, labelled = read(datasets() / "typed" / f"{name}.csv.gz"), changes[changes.table == name]
        result, listed = method(f"typed/{name}", table, sorted({*own.column}), TYPED_BATCHES)
        for column, asked in own.groupby("column"):
            became = result[column].groupby(table[column]).agg(lambda cells: cells.mode()[0])
            offered = {} if listed is None else listed[listed.column == column].dropna(subset="suggestion")
            suggested = {
                v: became.get(s, s)
                for v, s in zip(offered.get("value", ()), offered.get("suggestion", ()), strict=True)
            }
            for pair in asked.itertuples():
                first, second = became[pair.value_a], became[pair.value_b]
                either = suggested.get(pair.value_a) == second or suggested.get(pair.value_b) == first
                outcomes[pair.Index] = "merged" if first == second else "suggested" if either else "apart"
        recurs = [
            ((table[c.column] == c.old) & (result[c.column] == c.new)).any() for c in labelled.itertuples()
        ]
        recurring.append(labelled[np.array(recurs, bool)])
    return pairs.assign(outcome=pd.Series(outcomes)), pd.concat(recurring)


def _typed(method: Method) -> list[float]:
    pairs, recurring = typed_pairs(method)
    hard = pairs.query("same == 'yes' and kind != 'case-space-punct'").outcome
    alike = pairs.query("same == 'no'").outcome
    return [
        (hard == "merged").mean(),
        (hard != "apart").mean(),
        (alike == "merged").sum(),
        (alike == "suggested").mean(),
        (recurring.label == "poor form").sum(),
        len(recurring.query("label == 'harmful' and kind == 'format'")),
    ]


def _names(method: Method) -> list[float]:
    figures = []
    for folder, column in NAMES.values():
        table, entities = (
            read(datasets() / "names" / folder / f"{file}.csv") for file in ("dirty", "entities")
        )
        typed, entity = table[column], entities[column]
        result = method(f"names/{folder}", table, [column], spellings.BATCHES)[0][column]
        named = entity.groupby(result).agg(lambda each: each.mode()[0])
        wrong = (result.map(named) != entity)[result != typed]
        before, after = (
            spellings.outside_commonest(entity, cells) + spellings.outside_commonest(cells, entity)
            for cells in (typed, result)
        )
        figures += [1 - after / before, wrong.mean()]
    return figures


def spellings_column(method: Method, name: str) -> tuple[float, pd.DataFrame]:
    """Return the share of its variants removed, and the changes to a value of another entity."""
    values = spellings.columns()[name]
    typed, entities = spellings.cells_of(values), values.set_index("value").entity
    result = method(f"spellings/{name}", typed.to_frame(), [typed.name], spellings.BATCHES)[0].iloc[:, 0]
    changes = pd.DataFrame({"old": typed, "new": result})[typed != result].drop_duplicates()
    became = changes.new.map(entities)
    return variants_removed(typed, result, typed.map(entities)), changes[
        became.notna() & (became != changes.old.map(entities))
    ]


def _spellings(method: Method) -> list[float]:
    found = [spellings_column(method, name) for name in spellings.columns()]
    wrong = sum(changes.old.nunique() for _, changes in found)
    return [
        np.nanmean([removed for removed, _ in found]),
        wrong / sum(map(len, spellings.columns().values())),
    ]


def _figures(job: tuple[Callable[[Method], list[float]], Method]) -> list[float]:
    return job[0](job[1])


def main(quick: bool) -> None:
    methods = {"ihc": partial(_ours, fitting.folds(fitting.examples()))}
    methods |= {} if quick else {which: partial(_baseline, which) for which in BASELINES}
    parts = in_processes(
        _figures, [(part, each) for each in methods.values() for part in (_typed, _names, _spellings)]
    )
    found = np.concatenate(parts).reshape(len(methods), -1).T
    lines = list(zip(TARGETS.items(), found, strict=True))
    rows = [[name, *(format(each, form) for each in (*own, must))] for (name, (form, _, must)), own in lines]
    print_table(["Figure", *methods, "Must"], rows)
    sys.exit(any((own[0] - must) * sign < 0 for (_, (_, sign, must)), own in lines))
