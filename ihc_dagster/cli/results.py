"""`ihc status`, `export`, `evaluate`, `explain` and `report`: commands that only read."""

import json
import shlex
from argparse import Namespace
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from ihc_dagster.cli.terminal import cell, note, print_table, printable, read_options, reading
from ihc_dagster.errors import InputError
from ihc_dagster.settings.home import Home
from ihc_dagster.store import datasets, intake, results
from ihc_dagster.store.database import open_database
from ihc_dagster.store.datasets import Dataset
from ihc_dagster.store.kinds import Kinds
from ihc_dagster.tables import Source, atomic_file, check_output, open_table, write_table, write_typed
from ihc_dagster.trials.evaluation import score, with_truth

MOST_COLUMNS = 12


def describe(totals: Mapping[str, Any]) -> str:
    lines = [
        "{dataset}: {rows:,} rows in {batches:,} " + ("batch." if totals["batches"] == 1 else "batches."),
        "  {flagged:,} cells flagged, {repaired:,} repaired, {suggestions:,} left with a suggestion.",
        "  {trainings:,} attribute models trained, in {batches_trained:,} of the batches.",
    ]
    if totals["respelled"]:
        lines.insert(2, "  {respelled:,} of the repairs give {merged_values:,} other spellings their form.")
    if totals["suggested_merges"]:
        lines.append(
            "  {suggested_merges:,} more values may be other spellings. See `ihc spellings {dataset}`."
        )
    if totals["decisions"]:
        lines.append("  Cells and values decided by people: {decisions:,}.")
    if totals["rows_waiting"]:
        lines.append("  {rows_waiting:,} more rows are stored and not cleaned yet.")
    lines = [line.format_map(totals) for line in lines]
    if totals["left_alone"]:
        lines.append(
            "  Left alone: " + ", ".join(f"{n} ({role})" for n, role in totals["left_alone"].items()) + "."
        )
    if rates := sorted(totals["error_rates"].items(), key=lambda each: -each[1]):
        shown = ", ".join(f"{name} {rate:.1%}" for name, rate in rates[:MOST_COLUMNS])
        lines.append(f"  Estimated share of wrong cells: {shown}{', …' * (len(rates) > MOST_COLUMNS)}.")
    if names := totals["unpredictable"]:
        shown = ", ".join(names[:MOST_COLUMNS]) + ", …" * (len(names) > MOST_COLUMNS)
        lines.append(f"  No other column predicts these, so only spellings and typos are repaired: {shown}.")
    if found := totals["placeholders"]:
        listed = ", ".join(f"{text!r} ({cells:,})" for text, cells in found.items())
        options = " ".join(shlex.quote(f"--null={text}") for text in found)
        lines.append(f"  Taken for missing, and filled where the row tells: {listed}. If so, say {options}")
    lines += [f"  Warning: {warning}" for warning in totals["warnings"]]
    return "\n".join(map(printable, lines))


def status(arguments: Namespace) -> None:
    home = Home.from_environment()
    with open_database(home) as database, database.reading() as connection:
        stored = datasets.names(connection)
        empty = [name for name in home.configured() if name not in stored and arguments.name in (None, name)]
        names = stored if arguments.name is None else [] if empty else [arguments.name]
        totals = [results.totals(connection, datasets.get(connection, name)) for name in names]
    if arguments.json:
        listed = totals + [{"dataset": name, "rows": 0, "batches": 0} for name in empty]
        print(json.dumps(listed if arguments.name is None else listed[0]))
        return
    lines = [*map(describe, totals), *(f"{printable(name)}: no rows yet." for name in empty)]
    print("\n".join(lines) or "There are no datasets yet. Start with `ihc clean FILE` or `ihc init NAME`.")


def check_outputs(arguments: Namespace, inputs: Sequence[Path]) -> None:
    paths = [path for path in (arguments.output, arguments.repairs) if path]
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError(f"-o and --repairs both name {paths[0]}. Give each a file of its own.")
    for path in paths:
        check_output(path, inputs)


def write_outputs(
    connection: sa.Connection, dataset: Dataset, arguments: Namespace, as_of: int | None = None
) -> None:
    notes = []
    if arguments.output:
        as_text = getattr(arguments, "as_text", False)
        kinds = Kinds(connection, dataset, 0 if as_text else results.cleaned_rows(connection, dataset, as_of))
        if kinds:
            notes += write_typed(
                arguments.output,
                dataset.header,
                lambda: kinds.beside(results.observed_and_cleaned(connection, dataset, as_of)),
                kinds.schemas,
                kinds.seen,
            )
        else:
            notes += write_table(
                arguments.output, dataset.header, results.cleaned(connection, dataset, as_of)
            )
    if arguments.repairs:
        repairs = results.repairs(connection, dataset, as_of)
        notes += write_table(arguments.repairs, repairs.column_names, [repairs])
    for text in notes:
        note(text)


def export(arguments: Namespace) -> None:
    with reading(arguments.name) as (connection, dataset):
        check_outputs(arguments, intake.input_paths(connection, dataset))
        rows = results.cleaned_rows(connection, dataset, arguments.as_of)
        write_outputs(connection, dataset, arguments, arguments.as_of)
    note(f"Wrote {rows:,} rows to {arguments.output}.")


def figures(connection: sa.Connection, dataset: Dataset, truth: Source) -> dict[str, float]:
    parts, rows = results.observed_and_cleaned(connection, dataset), results.cleaned_rows(connection, dataset)
    return score(with_truth(parts, truth, dataset.header, rows), dataset.settings.nulls).figures()


def print_figures(found: Mapping[str, float]) -> None:
    print_table(
        ["precision", "recall", "F1", "share fixed", "errors", "errors left", "correct cells broken"],
        [
            [f"{found[name]:.3f}" for name in ("precision", "recall", "f1", "fixed")]
            + [str(found[name]) for name in ("errors", "errors_left", "broken")]
        ],
    )


def evaluate(arguments: Namespace) -> None:
    truth = open_table(arguments.truth, read_options(arguments))
    with reading(arguments.name) as (connection, dataset):
        found = figures(connection, dataset, truth)
    if arguments.json:
        print(json.dumps(found))
    else:
        print_figures(found)


def explain(arguments: Namespace) -> None:
    with reading(arguments.name) as (connection, dataset):
        story = results.explanation(connection, dataset, *cell(connection, dataset, arguments))
    print(json.dumps(asdict(story)) if arguments.json else "\n".join(map(printable, str(story).split("\n"))))


def write_report(connection: sa.Connection, dataset: Dataset, path: Path) -> None:
    from ihc_dagster.report import render

    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: the report is a web page. Give a name that ends in .html.")
    if not path.absolute().parent.is_dir() or path.is_dir():
        raise InputError(f"{path}: give a file in a folder that exists.")
    with atomic_file(path) as temporary:
        temporary.write_text(render(connection, dataset), encoding="utf-8")


def report(arguments: Namespace) -> None:
    with reading(arguments.name) as (connection, dataset):
        write_report(connection, dataset, arguments.output)
    note(f"Wrote {arguments.output}.")
