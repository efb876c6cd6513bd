"""The commands on a dataset's deliveries: `ihc sources`, `confirm`, `retract`, `erase` and `drop`."""

import json
import sys
from argparse import Namespace
from typing import Any

from ihc_dagster.changes.keys import RowKey
from ihc_dagster.cli.terminal import note, open_pipeline, print_table, printable, row_keys
from ihc_dagster.errors import InputError
from ihc_dagster.service import (
    DatasetReader,
    marts_schema,
)
from ihc_dagster.service.erasure import OUT_OF_REACH, ErasurePlan

SHOWN_ROWS = 10


def _span(batches: list[int]) -> str:
    """Write a list of consecutive batches as `3` or `3-5`."""
    if len(batches) < 2:
        return "".join(map(str, batches))
    return f"{batches[0]}-{batches[-1]}"


def _count_names(deliveries: list[dict[str, Any]]) -> list[str]:
    """Choose the counts worth a column. A feed that only appends has none but its rows."""
    names = ["rows"]
    taken = [delivery for delivery in deliveries if delivery["status"] == "taken"]
    if any(delivery["new"] != delivery["rows"] or delivery["deleted"] for delivery in taken):
        names += ["new", "updated", "deleted"]
    if any(delivery["outdated"] for delivery in deliveries):
        names.append("outdated")
    return names


def _delivery_line(delivery: dict[str, Any], count_names: list[str]) -> list[object]:
    is_stored = bool(delivery["number"])
    counts = [
        f"{delivery[name]:,}" if is_stored or (name == "rows" and delivery[name]) else ""
        for name in count_names
    ]
    return [
        delivery["number"] or "",
        delivery["name"],
        f"{delivery['time'].astimezone():%Y-%m-%d %H:%M}",
        delivery["status"],
        *counts,
        _span(delivery["batches"]),
        delivery["note"],
    ]


def sources(arguments: Namespace) -> None:
    """List the deliveries that were taken in, refused, held or retracted."""
    with open_pipeline(arguments.name) as pipeline, pipeline.service.reading() as reader:
        deliveries = reader.deliveries()
        if not deliveries and pipeline.name not in pipeline.home.configured():
            reader.require_exists()
    if arguments.json:
        print(json.dumps([delivery | {"time": delivery["time"].isoformat()} for delivery in deliveries]))
        return
    count_names = _count_names(deliveries)
    print_table(
        ["#", "source", "time", "status", *count_names, "batches", "note"],
        (_delivery_line(delivery, count_names) for delivery in deliveries),
    )


def confirm(arguments: Namespace) -> None:
    """Let a held snapshot through."""
    with open_pipeline(arguments.name) as pipeline:
        notice = pipeline.service.confirm_snapshot()
    print(
        printable(
            f"{notice.source} will be taken when it is next offered. The sensors do that by themselves."
        )
    )


def retract(arguments: Namespace) -> None:
    """Take a delivery back."""
    with open_pipeline(arguments.name) as pipeline:
        count = pipeline.retract(arguments.source)
        with pipeline.service.reading() as reader:
            left = len(reader.table())
    print(
        printable(f"Retracted {arguments.source}, with its {count:,} rows. {pipeline.name} now has {left:,}.")
    )


def _require_yes(arguments: Namespace) -> None:
    """Go on only after `--yes`, or after a person has typed yes."""
    if arguments.yes:
        return
    if not sys.stdin or not sys.stdin.isatty():
        raise InputError("Nothing was removed. This cannot be undone, so without a terminal it needs --yes.")
    if input("This cannot be undone. Type yes to go on: ").strip().casefold() != "yes":
        raise InputError("Nothing was removed.")


def erase(arguments: Namespace) -> None:
    """Show the rows that match, ask, and remove them for good."""

    def agree(reader: DatasetReader, plan: ErasurePlan) -> None:
        print(printable(f"To erase from {reader.name}: {plan}."))
        print("Their repairs and decisions go too, and the samples that Dagster keeps.")
        for text in plan.notes:
            note(text)
        shown = reader.raw_rows(plan.versions[-SHOWN_ROWS:])
        print_table(list(map(printable, shown.column_names)), zip(*shown.to_pydict().values(), strict=True))
        _require_yes(arguments)

    with open_pipeline(arguments.name) as pipeline:
        if arguments.where:
            column, value = arguments.where
            values: list[RowKey] = [value]
        else:
            with pipeline.service.reading() as reader:
                column = None
                values = row_keys(reader, arguments.keys)
        print(f"Erased {pipeline.erase(column, values, agree)}. {OUT_OF_REACH}")


def drop(arguments: Namespace) -> None:
    """Say what would go, ask, and remove the dataset for good."""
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
        _require_yes(arguments)

    with open_pipeline(name) as pipeline:
        pipeline.drop(agree)
    print(printable(f"Dropped {name}. Its input files, its inbox and any table that it was written to stay."))
    if pipeline.home.config(name).exists():
        note(
            f"So does {pipeline.home.config(name)}. Until you remove it, the sensors start the dataset anew."
        )
