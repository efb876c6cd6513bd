"""`ihc sources`, `confirm`, `retract`, `erase` and `drop`."""

import json
import sys
from argparse import Namespace

import sqlalchemy as sa

from ihc_dagster.cli.terminal import note, print_table, printable, upkeep
from ihc_dagster.errors import InputError
from ihc_dagster.store import datasets, marts, notices, results, rows
from ihc_dagster.store.erasure import OUT_OF_REACH, Doomed
from ihc_dagster.store.table import CleanedTable

SHOWN = 10


def _span(batches: list[int]) -> str:
    return "-".join(map(str, dict.fromkeys(batches[:1] + batches[-1:])))


def sources(arguments: Namespace) -> None:
    with upkeep(arguments.name) as own, own.database.reading() as connection:
        found = results.deliveries(connection, own.name, datasets.find(connection, own.name))
        if not found and own.name not in own.home.configured():
            datasets.get(connection, own.name)
    if arguments.json:
        print(json.dumps([line | {"time": line["time"].isoformat()} for line in found]))
        return
    counts = [
        "rows",
        *("new", "updated", "deleted")
        * any(e["status"] == "taken" and (e["new"] != e["rows"] or e["deleted"]) for e in found),
    ]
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
    with upkeep(arguments.name) as own, own.database.engine.begin() as connection:
        held = notices.confirm(connection, own.name)
    print(
        printable(f"{held.source} will be taken when it is next offered. The sensors do that by themselves.")
    )


def retract(arguments: Namespace) -> None:
    with upkeep(arguments.name) as own:
        count = own.retract(arguments.source)
        with own.database.reading() as connection:
            left = len(CleanedTable(connection, datasets.get(connection, own.name)))
    print(printable(f"Retracted {arguments.source}, with its {count:,} rows. {own.name} now has {left:,}."))


def _ask(arguments: Namespace) -> None:
    if arguments.yes:
        return
    if not sys.stdin or not sys.stdin.isatty():
        raise InputError("Nothing was removed. This cannot be undone, so without a terminal it needs --yes.")
    if input("This cannot be undone. Type yes to go on: ").strip().casefold() != "yes":
        raise InputError("Nothing was removed.")


def _counts(doomed: Doomed) -> str:
    counts = {
        "row": doomed.rows,
        "earlier version": len(doomed.versions) - doomed.rows,
        "retracted row": len(doomed.retracted),
    }
    return ", ".join(f"{count:,} {what}{'s' * (count != 1)}" for what, count in counts.items() if count)


def erase(arguments: Namespace) -> None:
    def agree(table: CleanedTable, doomed: Doomed) -> None:
        print(printable(f"To erase from {table.dataset.name}: {_counts(doomed)}."))
        print("Their repairs and decisions go too, and the samples that Dagster keeps.")
        for text in doomed.notes:
            note(text)
        shown = rows.take(table.connection, table.dataset, doomed.versions[-SHOWN:])
        print_table(list(map(printable, shown.column_names)), zip(*shown.to_pydict().values(), strict=True))
        _ask(arguments)

    column, values = (arguments.where[0], [arguments.where[1]]) if arguments.where else (None, arguments.keys)
    with upkeep(arguments.name) as own:
        print(f"Erased {_counts(own.erase(column, values, agree))}. {OUT_OF_REACH}")


def drop(arguments: Namespace) -> None:
    name = arguments.name

    def agree(connection: sa.Connection) -> None:
        dataset = datasets.find(connection, name)
        totals = results.totals(connection, dataset) if dataset else {"rows": 0, "batches": 0, "decisions": 0}
        lines = [
            (
                "To drop: {name}, with {rows:,} rows, {batches:,} batches and their partitions, and"
                " {decisions:,} decisions."
            ).format(name=name, **totals)
        ]
        if marts.tables(connection, name):
            lines.append(f"The schema {marts.schema(name)} goes too, with all that is in it.")
        if views := marts.dependants(connection, name):
            lines.append(f"So do your views on it: {', '.join(views)}.")
        print("\n".join(map(printable, lines)))
        _ask(arguments)

    with upkeep(name) as own:
        own.drop(agree)
    print(printable(f"Dropped {name}. Its input files, its inbox and any table that it was written to stay."))
    if own.home.config(name).exists():
        note(f"So does {own.home.config(name)}. Until you remove it, the sensors start the dataset anew.")
