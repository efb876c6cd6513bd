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

from ihc_dagster.cli.terminal import (
    named_cell,
    note,
    open_pipeline,
    open_reader,
    print_table,
    printable,
    progress,
    read_options,
)
from ihc_dagster.errors import InputError
from ihc_dagster.service import CleanedTable, DatasetReader, DatasetService, dataset_names, open_database
from ihc_dagster.settings.config import Config, Sink, config_at
from ihc_dagster.settings.home import Home
from ihc_dagster.tables import InputTable, atomic_file, check_output, open_table, write_table, write_typed
from ihc_dagster.tables.writing.formulas import is_delimited
from ihc_dagster.trials.evaluation import score, with_truth

MOST_COLUMNS = 12
LATEST = 3
LONG_EXPORT = 500_000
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
    if "mode" in totals:
        key = f" The key is {' and '.join(totals['key'])}." if totals["key"] else ""
        lines.append(f"  Mode {totals['mode_in_force']}.{key}")
    if latest := totals.get("latest_sources"):
        lines.append(f"  Latest sources: {', '.join(latest)}.")
    lines += [f"  Warning: {warning}" for warning in totals["warnings"]]
    lines += [f"  Alert: {alert}" for alert in totals.get("alerts", ())]
    return "\n".join(map(printable, lines))


def state_of(reader: DatasetReader, home: Home) -> dict[str, Any]:
    """A dataset's totals with its alerts. It may have no rows yet."""
    config = Config()
    with suppress(InputError):  # The commands that need the config say what is wrong with it.
        config = config_at(home.config(reader.name))
    alerts = [
        text for check, texts in reader.alerts(config).items() if check != "source_complete" for text in texts
    ]
    if not reader.exists:
        return {"dataset": reader.name, "rows": 0, "batches": 0} | ({"alerts": alerts} if alerts else {})
    latest = reader.latest_sources(LATEST)
    return (
        reader.totals() | reader.describe_load_options(config) | {"latest_sources": latest, "alerts": alerts}
    )


def status(arguments: Namespace) -> None:
    home = Home.from_environment()
    states = []
    with open_database(home) as database:
        known = list(dict.fromkeys([*dataset_names(database), *home.configured()]))
        for name in known if arguments.name is None else [arguments.name]:
            with DatasetService(database, name).reading() as reader:
                if name not in known:
                    reader.require_exists()
                states.append(state_of(reader, home))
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
        sink = Sink.of({"table": arguments.to_table, "url_env": arguments.url_env, "only": arguments.only})
        with open_pipeline(arguments.name) as pipeline:
            sent = pipeline.service.write_back(sink, pipeline.config(), arguments.as_of)
        for text in (*sent.notes, f"{sink.table} has {sent}."):
            note(text)
        return
    with open_reader(arguments.name) as reader:
        check_outputs(arguments, reader.input_paths())
        table = reader.table(arguments.as_of, arguments.only)
        write_outputs(table, arguments)
        note(f"Wrote {len(table):,} rows to {arguments.output}.")


def figures(reader: DatasetReader, truth: InputTable) -> dict[str, float]:
    table = reader.table()
    parts = ((part.raw, part.cleaned) for part in table.parts())
    return score(
        with_truth(parts, truth, reader.dataset.header, len(table)), reader.dataset.settings.nulls
    ).figures()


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
    with open_reader(arguments.name) as reader:
        found = figures(reader, truth)
    if arguments.json:
        print(json.dumps(found))
    else:
        print_figures(found)


def explain(arguments: Namespace) -> None:
    with open_reader(arguments.name) as reader:
        story = reader.explain(*named_cell(reader, arguments))
    print(json.dumps(asdict(story)) if arguments.json else "\n".join(map(printable, str(story).split("\n"))))


def write_report(reader: DatasetReader, path: Path) -> None:
    from ihc_dagster.report import render

    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: the report is a web page. Give a name that ends in .html.")
    if not path.absolute().parent.is_dir() or path.is_dir():
        raise InputError(f"{path}: give a file in a folder that exists.")
    with atomic_file(path) as temporary:
        temporary.write_text(render(reader), encoding="utf-8")


def report(arguments: Namespace) -> None:
    with open_reader(arguments.name) as reader:
        write_report(reader, arguments.output)
    note(f"Wrote {arguments.output}.")
