"""The quality targets on disguised tables: a result that depends on one spelling or order is no result."""

import re
import string
import sys
from dataclasses import replace

import numpy as np

from benchmarks.quality import TARGETS
from benchmarks.tables import Case, in_processes, measure, print_table, public


def shuffled(case: Case) -> Case:
    order, settings = np.random.default_rng(1).permutation(len(case.dirty)), dict(case.settings)
    if "known_errors" in settings:
        places = np.argsort(order)
        settings["known_errors"] = [(places[int(row)], column) for row, column in settings["known_errors"]]
    dirty, truth = (table.iloc[order].reset_index(drop=True) for table in (case.dirty, case.truth))
    return replace(case, dirty=dirty, truth=truth, settings=settings)


def disguised(case: Case) -> Case:
    """Columns renamed and reversed, and each letter replaced by another."""
    letters = "".join(np.random.default_rng(2).permutation(list(string.ascii_lowercase)))
    cipher = str.maketrans(string.ascii_letters, letters + letters.upper())
    names = {name.casefold(): f"c{place}" for place, name in enumerate(case.dirty)}
    dirty, truth = (
        table.apply(lambda column: column.str.translate(cipher))
        .set_axis(list(names.values()), axis=1)
        .iloc[:, ::-1]
        for table in (case.dirty, case.truth)
    )
    settings = dict(case.settings)
    if "known_errors" in settings:
        settings["known_errors"] = [
            (row, names[column.casefold()]) for row, column in settings["known_errors"]
        ]
    if "rules" in settings:
        rules = re.sub(r"(?<=t\d\.)\w+", lambda name: names[name[0].casefold()], settings["rules"])
        settings["rules"] = re.sub(r"""(['"]).*?\1""", lambda constant: constant[0].translate(cipher), rules)
        settings["nulls"] = [marker.translate(cipher) for marker in settings["nulls"]]
    return replace(case, dirty=dirty, truth=truth, settings=settings)


def main(_: bool) -> None:
    cases = [
        change(public(target.table, target.given)) for target in TARGETS for change in (shuffled, disguised)
    ]
    results = in_processes(measure, cases)
    rows = [
        [
            *target.label,
            *(target.show(found[target.figure]) + " (fails)" * (not target.holds(found)) for found in pair),
        ]
        for target, *pair in zip(TARGETS, results[::2], results[1::2], strict=True)
    ]
    print_table(
        ["Table", "Figure", "Rows shuffled", "Columns renamed and reversed, letters substituted"], rows
    )
    sys.exit(any("fails" in text for row in rows for text in row))
