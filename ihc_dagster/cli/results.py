"""`ihc status`, `export`, `evaluate`, `explain` and `report`: commands that only read."""

import json
import shlex
from argparse import Namespace
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pyarrow as pa
import sqlalchemy as sa

from ihc_dagster.cli.terminal import (
    cell,
    note,
    print_table,
    printable,
    progress,
    read_options,
    reading,
    upkeep,
)
from ihc_dagster.errors import InputError
from ihc_dagster.settings.config import Alerts, Sink, config_at
from ihc_dagster.settings.home import Home
from ihc_dagster.store import datasets, quarantine, results, sources
from ihc_dagster.store.alerts import alerts
from ihc_dagster.store.database import open_database
from ihc_dagster.store.datasets import Dataset
from ihc_dagster.store.table import CleanedTable
from ihc_dagster.tables import Source, atomic_file, check_output, open_table, write_table, write_typed
from ihc_dagster.tables.writing.formulas import is_delimited
from ihc_dagster.trials.evaluation import score, with_truth

MOST_COLUMNS, LATEST, LONG_EXPORT = 12, 3, 500_000
ALERTED = 3
"""The exit status of `ihc status --check`."""


def describe(totals: Mapping[str, Any]) -> str:
    if "repaired" not in totals:
        lines = [
            f"{totals['dataset']}: no rows yet.",
            *(f"  Alert: {alert}" for alert in totals.get("alerts", ())),
        ]
        return "\n".join(map(printable, lines))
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
        lines.append(
            f"  Taken for missing, and filled where the row tells: {listed}. If they do mean missing,"
            f" say {options}"
        )
    if latest := totals.get("latest_sources"):
        lines.append(f"  Latest sources: {', '.join(latest)}.")
    lines += [f"  Warning: {warning}" for warning in totals["warnings"]]
    lines += [f"  Alert: {alert}" for alert in totals.get("alerts", ())]
    return "\n".join(map(printable, lines))


def state_of(connection: sa.Connection, home: Home, name: str) -> dict[str, Any]:
    """A dataset's totals with its alerts. It may have no rows yet."""
    limits, dataset = Alerts(), datasets.find(connection, name)
    with suppress(InputError):  # The commands that need the config say what is wrong with it.
        limits = config_at(home.config(name)).alerts
    found = [
        text
        for check, texts in alerts(connection, name, limits).items()
        if check != "source_complete"
        for text in texts
    ]
    if dataset is None:
        return {"dataset": name, "rows": 0, "batches": 0} | ({"alerts": found} if found else {})
    latest = sources.select(
        connection, dataset, "number > :after", after=sources.extent(connection, dataset)[0] - LATEST
    )
    return results.totals(connection, dataset) | {
        "latest_sources": [each.label for each in latest],
        "alerts": found,
    }


def status(arguments: Namespace) -> None:
    home = Home.from_environment()
    with open_database(home) as database, database.reading() as connection:
        names = list(dict.fromkeys([*datasets.names(connection), *home.configured()]))
        if arguments.name is not None:
            names = [
                arguments.name if arguments.name in names else datasets.get(connection, arguments.name).name
            ]
        states = [state_of(connection, home, name) for name in names]
    if arguments.json:
        print(json.dumps(states if arguments.name is None else states[0]))
    else:
        print(
            "\n".join(map(describe, states))
            or "There are no datasets yet. Start with `ihc clean FILE` or `ihc init NAME`."
        )
    if arguments.check and any(state.get("alerts") for state in states):
        raise SystemExit(ALERTED)


def check_outputs(arguments: Namespace, inputs: Sequence[Path]) -> None:
    paths = [path for path in (arguments.output, arguments.repairs) if path]
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError(f"-o and --repairs both name {paths[0]}. Give each a file of its own.")
    for path in paths:
        check_output(path, inputs)


def write_outputs(table: CleanedTable, arguments: Namespace) -> None:
    notes = []
    if arguments.output:
        typed = (
            not getattr(arguments, "as_text", False) and not is_delimited(arguments.output) and table.kinds
        )
        if typed:
            kinds = table.kinds
            notes += write_typed(arguments.output, table.header, table.with_kinds, kinds.schemas, kinds.seen)
        else:
            notes += write_table(arguments.output, table.header, _counted(table))
    if arguments.repairs:
        repairs = table.repairs()
        notes += write_table(arguments.repairs, repairs.column_names, [repairs])
    for text in notes:
        note(text)


def _counted(table: CleanedTable) -> Iterator[pa.Table]:
    with progress("Wrote", len(table), "rows", fewest=LONG_EXPORT) as advance:
        for piece in table.cleaned():
            yield piece
            advance(len(piece))


def export(arguments: Namespace) -> None:
    if bool(arguments.to_table) != bool(arguments.url_env):
        raise InputError("--to-table and --url-env go together.")
    if arguments.to_table and (arguments.repairs or arguments.as_text):
        raise InputError("--repairs and --as-text go with -o, not with --to-table.")
    if arguments.to_table:
        from ihc_dagster.store.sink import write_back

        sink = Sink.of({"table": arguments.to_table, "url_env": arguments.url_env, "only": arguments.only})
        with upkeep(arguments.name) as own:
            sent = write_back(
                own.database, own.name, sink, config_at(own.home.config(own.name)), arguments.as_of
            )
        for text in (*sent.notes, f"{sink.table} has {sent}."):
            note(text)
        return
    with reading(arguments.name) as (connection, dataset):
        check_outputs(arguments, sources.input_paths(connection, dataset))
        table = quarantine.split(CleanedTable(connection, dataset, arguments.as_of), arguments.only)
        write_outputs(table, arguments)
        note(f"Wrote {len(table):,} rows to {arguments.output}.")


def figures(connection: sa.Connection, dataset: Dataset, truth: Source) -> dict[str, float]:
    table = CleanedTable(connection, dataset)
    parts = ((part.observed, part.cleaned) for part in table.parts())
    return score(with_truth(parts, truth, dataset.header, len(table)), dataset.settings.nulls).figures()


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
        table = CleanedTable(connection, dataset)
        story = results.explanation(table, *cell(table, arguments))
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
