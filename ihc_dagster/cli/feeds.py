"""`ihc sources`, `confirm`, `retract`, `erase` and `drop`."""

import json
import sys
from argparse import Namespace

from ihc_dagster.changes.keys import RowKey
from ihc_dagster.cli.terminal import note, open_pipeline, print_table, printable, row_keys
from ihc_dagster.errors import InputError
from ihc_dagster.service import (
    DatasetReader,
    marts_schema,
)
from ihc_dagster.service.erasure import OUT_OF_REACH, ErasurePlan

SHOWN = 10


def _span(batches: list[int]) -> str:
    return "-".join(map(str, dict.fromkeys(batches[:1] + batches[-1:])))


def sources(arguments: Namespace) -> None:
    with open_pipeline(arguments.name) as pipeline, pipeline.service.reading() as reader:
        found = reader.deliveries()
        if not found and pipeline.name not in pipeline.home.configured():
            reader.require()
    if arguments.json:
        print(json.dumps([line | {"time": line["time"].isoformat()} for line in found]))
        return
    counts = ["rows"]
    if any(e["status"] == "taken" and (e["new"] != e["rows"] or e["deleted"]) for e in found):
        counts += ["new", "updated", "deleted"]
    if any(e["outdated"] for e in found):
        counts.append("outdated")
    print_table(
        ["#", "source", "time", "status", *counts, "batches", "note"],
        (
            [e["number"] or "", e["name"], f"{e['time'].astimezone():%Y-%m-%d %H:%M}", e["status"]]
            + [f"{e[name]:,}" if e["number"] or (name == "rows" and e[name]) else "" for name in counts]
            + [_span(e["batches"]), e["note"]]
            for e in found
        ),
    )


def confirm(arguments: Namespace) -> None:
    with open_pipeline(arguments.name) as pipeline:
        held = pipeline.service.confirm()
    print(
        printable(f"{held.source} will be taken when it is next offered. The sensors do that by themselves.")
    )


def retract(arguments: Namespace) -> None:
    with open_pipeline(arguments.name) as pipeline:
        count = pipeline.retract(arguments.source)
        with pipeline.service.reading() as reader:
            left = len(reader.table())
    print(
        printable(f"Retracted {arguments.source}, with its {count:,} rows. {pipeline.name} now has {left:,}.")
    )


def _ask(arguments: Namespace) -> None:
    if arguments.yes:
        return
    if not sys.stdin or not sys.stdin.isatty():
        raise InputError("Nothing was removed. This cannot be undone, so without a terminal it needs --yes.")
    if input("This cannot be undone. Type yes to go on: ").strip().casefold() != "yes":
        raise InputError("Nothing was removed.")


def erase(arguments: Namespace) -> None:
    def agree(reader: DatasetReader, plan: ErasurePlan) -> None:
        print(printable(f"To erase from {reader.name}: {plan}."))
        print("Their repairs and decisions go too, and the samples that Dagster keeps.")
        for text in plan.notes:
            note(text)
        shown = reader.observed_rows(plan.versions[-SHOWN:])
        print_table(list(map(printable, shown.column_names)), zip(*shown.to_pydict().values(), strict=True))
        _ask(arguments)

    with open_pipeline(arguments.name) as pipeline:
        if arguments.where:
            column, value = arguments.where
            values: list[RowKey] = [value]
        else:
            with pipeline.service.reading() as reader:
                column, values = None, row_keys(reader, arguments.keys)
        print(f"Erased {pipeline.erase(column, values, agree)}. {OUT_OF_REACH}")


def drop(arguments: Namespace) -> None:
    name = arguments.name

    def agree(reader: DatasetReader) -> None:
        totals = reader.totals() if reader.exists else {"rows": 0, "batches": 0, "decisions": 0}
        lines = [
            (
                "To drop: {name}, with {rows:,} rows, {batches:,} batches and their partitions, and"
                " {decisions:,} decisions."
            ).format(name=name, **totals)
        ]
        if reader.has_marts():
            lines.append(f"The schema {marts_schema(name)} goes too, with all that is in it.")
        if views := reader.views_on_marts():
            lines.append(f"So do your views on it: {', '.join(views)}.")
        print("\n".join(map(printable, lines)))
        _ask(arguments)

    with open_pipeline(name) as pipeline:
        pipeline.drop(agree)
    print(printable(f"Dropped {name}. Its input files, its inbox and any table that it was written to stay."))
    if pipeline.home.config(name).exists():
        note(
            f"So does {pipeline.home.config(name)}. Until you remove it, the sensors start the dataset anew."
        )
