"""`ihc review`."""

import json
from argparse import Namespace
from typing import Any, cast

import pyarrow as pa

from ihc_dagster.cli.terminal import named_cell, note, open_pipeline, open_reader, print_table
from ihc_dagster.engine.encoding import ValueMapping
from ihc_dagster.engine.explanation import quoted
from ihc_dagster.errors import InputError
from ihc_dagster.rules.columns import find_column
from ihc_dagster.service import (
    DatasetReader,
    review,
)
from ihc_dagster.service.review import Action, Decision, ReviewGroup
from ihc_dagster.tables import open_table, write_table
from ihc_dagster.tables.writing.formulas import guard_formulas, unguard_formulas

ON_SCREEN = 20
SHEET = (
    "group",
    "kind",
    "column",
    "old",
    "new",
    "decision",
    "value",
    "cells",
    "confidence",
    "row",
    "last_row",
    "evidence",
)


def _line(columns: list[str], group: ReviewGroup, rows: list[int]) -> dict[str, Any]:
    about = group.id, group.kind, columns[group.column], group.old, group.new, "", "", len(group.rows)
    return dict(
        zip(
            SHEET,
            (*about, round(group.confidence, 4), rows[0], group.rows[-1], group.evidence),
            strict=True,
        )
    )


def list_groups(arguments: Namespace) -> None:
    with open_reader(arguments.name) as reader:
        groups = review.queue(reader)
        inputs = reader.input_paths()
        positions = reader.table().positions

    def rows(group: ReviewGroup) -> list[int]:
        return sorted(positions[group.rows].tolist())

    if arguments.column is not None:
        column = find_column(reader.dataset.columns, arguments.column, "--column")
        groups = [group for group in groups if group.column == column]
    if arguments.row is not None:
        groups = [group for group in groups if arguments.row in rows(group)]
    shown = groups[: arguments.limit or (None if arguments.output or arguments.json else ON_SCREEN)]
    lines = [_line(reader.dataset.columns, group, rows(group)) for group in shown]
    if arguments.output:
        write_table(
            arguments.output,
            SHEET,
            [guard_formulas(pa.Table.from_pylist(lines), arguments.output)] if lines else [],
            inputs,
        )
        note(
            f"Wrote {len(lines):,} groups to {arguments.output}. Under `decision` write accept, reject or set"
            f" (with a `value`), then run `ihc review import {reader.name} {arguments.output}`."
        )
    if arguments.json:
        facts = [name for name in SHEET if name not in ("decision", "value", "row", "last_row")]
        print(
            json.dumps(
                [
                    {n: line[n] for n in facts} | {"rows": rows(g)}
                    for line, g in zip(lines, shown, strict=True)
                ]
            )
        )
    elif not arguments.output:
        names = "group", "kind", "cells", "confidence", "row", "column", "old", "new"
        print_table(
            names, ([quoted(line[n]) if n in ("old", "new") else line[n] for n in names] for line in lines)
        )
        note(f"{len(shown):,} of {len(groups):,} groups.")


def _record(name: str, choose: review.DecisionMaker) -> None:
    with open_pipeline(name) as pipeline:
        chosen = pipeline.service.decide(choose)
        with pipeline.service.reading() as reader:
            repaired = reader.totals()["repaired"]
    values = sum(isinstance(each, ValueMapping) for each in chosen)
    decided = f"Values decided, for later rows too: {values:,}. " * bool(values)
    print(
        f"{decided}Cells decided: {len(chosen) - values:,}. Cells that now differ from their"
        f" input: {repaired:,}."
    )


def decide(arguments: Namespace) -> None:
    def choose(reader: DatasetReader) -> list[Decision]:
        if arguments.spelling is not None or arguments.word is not None:
            if arguments.column is None:
                raise InputError("Name the value's column with --column.")
            column = find_column(reader.dataset.columns, arguments.column, "--column")
            if arguments.word is not None:
                return [review.for_word(column, arguments.word, arguments.value)]
            return review.for_spelling(reader, column, arguments.spelling, arguments.action, arguments.value)
        if arguments.group is None:
            return [
                review.for_cell(reader, *named_cell(reader, arguments), arguments.action, arguments.value)
            ]
        for group in review.queue(reader):
            if group.id == arguments.group:
                return review.for_group(group, arguments.action, arguments.value)
        raise InputError(
            f"There is no undecided group {arguments.group!r}. See `ihc review list {reader.name}`."
        )

    _record(arguments.name, choose)


def import_sheet(arguments: Namespace) -> None:
    sheet = open_table(arguments.file)
    wanted = [
        find_column(sheet.columns, name, sheet.name) for name in ("group", "decision", "value", "last_row")
    ]
    lines = [
        line
        for chunk in sheet.chunks()
        for line in zip(
            *unguard_formulas(chunk, arguments.file).select(wanted).to_pydict().values(), strict=True
        )
    ]

    def choose(reader: DatasetReader) -> list[Decision]:
        groups = {group.id: group for group in review.queue(reader)}
        chosen = []
        for number, (name, decision, value, last_row) in enumerate(lines, 2):
            action = decision.strip().casefold() or ("set" if value else "")
            if action not in ("", "accept", "reject", "set") or not last_row.isdecimal():
                raise InputError(
                    f"{sheet.name}, row {number}: write accept, reject or set, and leave `last_row` as it is."
                )
            if value and action != "set":
                raise InputError(f"{sheet.name}, row {number}: a `value` goes with set, not with {action}.")
            if action and name not in groups:
                note(f"{sheet.name}, row {number}: skipped, since group {name} is decided or has changed.")
            elif action:  # Cells that joined the group after it was listed were not seen by anyone.
                seen = review.for_group(groups[name], cast(Action, action), value)
                chosen += [
                    choice
                    for choice in seen
                    if isinstance(choice, ValueMapping) or choice.row <= int(last_row)
                ]
        return chosen

    _record(arguments.name, choose)
