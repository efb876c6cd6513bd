"""The commands of `ihc review` that list repairs and suggestions, and decide on them."""

import json
from argparse import Namespace
from typing import Any

from ihc_dagster.cli.review_sheet import read_sheet, write_sheet
from ihc_dagster.cli.terminal import named_cell, note, open_pipeline, open_reader, print_table
from ihc_dagster.engine.coded.arrays import Ints
from ihc_dagster.engine.explanation import quoted
from ihc_dagster.errors import InputError
from ihc_dagster.rules.columns import find_column
from ihc_dagster.service import DatasetReader, review
from ihc_dagster.service.review import Decision, ReviewGroup
from ihc_dagster.wording import changed_and_waiting, count

GROUPS_ON_SCREEN = 20
JSON_FIELDS = ("group", "kind", "column", "old", "new", "cells", "confidence", "evidence")
SCREEN_FIELDS = ("group", "kind", "cells", "confidence", "row", "column", "old", "new")


def _line(columns: list[str], group: ReviewGroup, positions: Ints) -> dict[str, Any]:
    """Return a group's line of the sheet. `positions` has the table position of each row version."""
    return {
        "group": group.id,
        "kind": group.kind,
        "column": columns[group.column],
        "old": group.old,
        "new": group.new,
        "decision": "",
        "value": "",
        "cells": len(group.rows),
        "confidence": round(group.confidence, 4),
        "row": int(positions[group.rows].min()),
        "last_row": group.rows[-1],
        "evidence": group.evidence,
    }


def list_groups(arguments: Namespace) -> None:
    """Print the undecided repairs and suggestions, or write them as a sheet to fill in."""
    with open_reader(arguments.name) as reader:
        columns = reader.dataset.columns
        groups = review.queue(reader)
        inputs = reader.input_paths()
        positions = reader.table().positions
        totals = reader.totals()

    if arguments.column is not None:
        column = find_column(columns, arguments.column, "--column")
        groups = [group for group in groups if group.column == column]
    if arguments.row is not None:
        groups = [group for group in groups if arguments.row in positions[group.rows].tolist()]
    is_on_screen = not arguments.output and not arguments.json
    shown = groups[: arguments.limit or (GROUPS_ON_SCREEN if is_on_screen else None)]
    lines = [_line(columns, group, positions) for group in shown]

    if arguments.output:
        write_sheet(arguments.output, lines, inputs)
        note(
            f"Wrote {count(len(lines), 'group')} to {arguments.output}. Under `decision` write accept,"
            f" reject or set (with a `value`), then run `ihc review import {reader.name} {arguments.output}`."
        )
    if arguments.json:
        objects = [
            {name: line[name] for name in JSON_FIELDS} | {"rows": sorted(positions[group.rows].tolist())}
            for line, group in zip(lines, shown, strict=True)
        ]
        print(json.dumps(objects))
    if is_on_screen:
        quoted_lines = [line | {"old": quoted(line["old"]), "new": quoted(line["new"])} for line in lines]
        print_table(SCREEN_FIELDS, ([line[name] for name in SCREEN_FIELDS] for line in quoted_lines))
        counts = changed_and_waiting(totals["repaired"], totals["waiting"])
        note(f"{len(shown):,} of {count(len(groups), 'group')}. In all, {counts}")


def _record(name: str, choose: review.DecisionMaker) -> None:
    """Record and apply decisions, and say what they came to."""
    with open_pipeline(name) as pipeline:
        decisions = pipeline.service.decide(choose)
        with pipeline.service.reading() as reader:
            totals = reader.totals()
    print(
        f"{review.describe(decisions)} In all, {changed_and_waiting(totals['repaired'], totals['waiting'])}"
    )


def decide(arguments: Namespace) -> None:
    """Accept, reject or set one cell, one group, one value or one word."""

    def choose(reader: DatasetReader) -> list[Decision]:
        if arguments.spelling is not None or arguments.word is not None:
            if arguments.column is None:
                raise InputError("Name the value's column with --column.")
            column = find_column(reader.dataset.columns, arguments.column, "--column")
            if arguments.word is not None:
                return [review.for_word(column, arguments.word, arguments.value)]
            return review.for_spelling(reader, column, arguments.spelling, arguments.action, arguments.value)
        if arguments.group is None:
            position, column = named_cell(reader, arguments)
            return [review.for_cell(reader, position, column, arguments.action, arguments.value)]
        for group in review.queue(reader):
            if group.id == arguments.group:
                return review.for_group(group, arguments.action, arguments.value)
        raise InputError(
            f"There is no undecided group {arguments.group!r}. See `ihc review list {reader.name}`."
        )

    _record(arguments.name, choose)


def import_sheet(arguments: Namespace) -> None:
    """Take all the decisions in a filled sheet, or none."""
    _record(arguments.name, read_sheet(arguments.file))
