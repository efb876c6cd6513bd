"""The commands that only read: `ihc status`, `export`, `evaluate`, `explain` and `report`."""

import json
from argparse import Namespace
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path

from ihc_dagster.cli.outputs import Outputs
from ihc_dagster.cli.summary import describe, read_status
from ihc_dagster.cli.terminal import (
    named_cell,
    note,
    open_pipeline,
    open_reader,
    print_table,
    printable,
    read_options,
)
from ihc_dagster.errors import InputError
from ihc_dagster.service import DatasetReader, DatasetService, dataset_names, open_database
from ihc_dagster.settings.config import Sink
from ihc_dagster.settings.home import Home
from ihc_dagster.tables import InputTable, atomic_file, open_table
from ihc_dagster.tables.remote import Location
from ihc_dagster.trials.evaluation import score, with_truth

ALERTED = 3
"""The exit status of `ihc status --check`."""


def status(arguments: Namespace) -> None:
    """Print the summary of one dataset, or of all."""
    home = Home.from_environment()
    statuses = []
    with open_database(home) as database:
        names = list(dict.fromkeys([*dataset_names(database), *home.configured()]))
        for name in names if arguments.name is None else [arguments.name]:
            with DatasetService(database, name).reading() as reader:
                if name not in names:
                    reader.require_exists()
                statuses.append(read_status(reader, home))

    if arguments.json:
        print(json.dumps(statuses if arguments.name is None else statuses[0]))
    elif statuses:
        print("\n".join(describe(status, with_feed=True) for status in statuses))
    else:
        print("There are no datasets yet. Start with `ihc clean FILE` or `ihc init NAME`.")
    if arguments.check and any(status.get("alerts") for status in statuses):
        raise SystemExit(ALERTED)


def export(arguments: Namespace) -> None:
    """Write the cleaned table to a file, or to a table of a user's database."""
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
        outputs = Outputs(arguments.output, arguments.repairs, arguments.as_text)
        outputs.check(reader.input_paths())
        outputs.write(reader.table(arguments.as_of, arguments.only))


def figures(reader: DatasetReader, truth: InputTable) -> dict[str, float]:
    """Score the cleaned table against the truth."""
    table = reader.table()
    parts = ((part.raw, part.cleaned) for part in table.parts())
    return score(
        with_truth(parts, truth, reader.dataset.header, len(table)), reader.dataset.settings.nulls
    ).figures()


def print_figures(scores: Mapping[str, float]) -> None:
    print_table(
        ["precision", "recall", "F1", "share fixed", "errors", "errors left", "correct cells broken"],
        [
            [f"{scores[name]:.3f}" for name in ("precision", "recall", "f1", "fixed")]
            + [str(scores[name]) for name in ("errors", "errors_left", "broken")]
        ],
    )


def evaluate(arguments: Namespace) -> None:
    """Print how the cleaned table compares with the truth."""
    truth = open_table(arguments.truth, read_options(arguments))
    with open_reader(arguments.name) as reader:
        scores = figures(reader, truth)
    if arguments.json:
        print(json.dumps(scores))
    else:
        print_figures(scores)


def explain(arguments: Namespace) -> None:
    """Print why a cell holds what it holds."""
    with open_reader(arguments.name) as reader:
        story = reader.explain(*named_cell(reader, arguments))
    print(json.dumps(asdict(story)) if arguments.json else "\n".join(map(printable, str(story).split("\n"))))


def write_report(reader: DatasetReader, path: Location) -> None:
    """Write the HTML report, whole or not at all."""
    from ihc_dagster.report import render

    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: the report is a web page. Give a name that ends in .html.")
    if isinstance(path, Path) and (not path.absolute().parent.is_dir() or path.is_dir()):
        raise InputError(f"{path}: give a file in a folder that exists.")
    with atomic_file(path) as temporary:
        temporary.write_text(render(reader), encoding="utf-8")


def report(arguments: Namespace) -> None:
    with open_reader(arguments.name) as reader:
        write_report(reader, arguments.output)
    note(f"Wrote {arguments.output}.")
