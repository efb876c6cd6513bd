"""The review list as a spreadsheet: writing it, and reading the decisions that people have filled in."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, cast

import pyarrow as pa

from ihc_dagster.cli.terminal import note
from ihc_dagster.engine.encoding import ValueMapping
from ihc_dagster.errors import InputError
from ihc_dagster.rules.columns import find_column
from ihc_dagster.service import DatasetReader, review
from ihc_dagster.service.review import Action, Decision, ReviewGroup
from ihc_dagster.tables import open_table, write_table
from ihc_dagster.tables.remote import Location
from ihc_dagster.tables.writing.formulas import guard_formulas, unguard_formulas
from ihc_dagster.tables.writing.sheet_form import SheetForm

WIDTHS = {
    "group": 12,
    "kind": 12,
    "column": 20,
    "old": 34,
    "new": 34,
    "decision": 12,
    "value": 28,
    "cells": 9,
    "confidence": 13,
    "row": 9,
    "last_row": 11,
    "evidence": 90,
}
HEADER = list(WIDTHS)
ACTIONS = ("accept", "reject", "set")
_FORM = SheetForm(
    widths=list(WIDTHS.values()),
    choices={HEADER.index("decision"): ACTIONS},
    text_columns=[HEADER.index(name) for name in ("column", "old", "new", "value")],
    group_columns=[HEADER.index("column"), HEADER.index("new")],
)


class SheetLine(NamedTuple):
    """The cells of a line that an import reads. A line that a person has added has no `group`."""

    group: str
    decision: str
    value: str
    last_row: str
    column: str = ""
    old: str = ""
    new: str = ""
    row: str = ""


def write_sheet(path: Location, lines: list[dict[str, Any]], inputs: Sequence[Location]) -> None:
    """Write the list. All that may become one value stands together, where the most useful of it would."""
    by_target: dict[tuple[str, str], list[dict[str, Any]]] = {}
    for line in lines:
        by_target.setdefault((line["column"], line["new"]), []).append(line)
    ordered = [line for same_target in by_target.values() for line in same_target]
    chunks = [guard_formulas(pa.Table.from_pylist(ordered), path)] if ordered else []
    write_table(path, HEADER, chunks, inputs, form=_FORM)


def read_sheet(path: Location) -> review.DecisionMaker:
    """Read a filled sheet, and return the function that turns it into decisions."""
    sheet = open_table(path)
    optional = [name for name in SheetLine._field_defaults if name in sheet.columns]
    names = [*(name for name in SheetLine._fields if name not in SheetLine._field_defaults), *optional]
    positions = [find_column(sheet.columns, name, sheet.name) for name in names]
    lines = [
        SheetLine(**cells)
        for chunk in sheet.chunks()
        for cells in unguard_formulas(chunk, path).select(positions).rename_columns(names).to_pylist()
    ]

    def choose(reader: DatasetReader) -> list[Decision]:
        groups = {group.id: group for group in review.queue(reader)}
        decisions: list[Decision] = []
        for number, line in enumerate(lines, 2):
            place = f"{sheet.name}, row {number}"
            if line.group.strip():
                decisions += _listed_decisions(line, groups.get(line.group), place)
            else:
                decisions.append(_added_decision(reader, line, place))
        return decisions

    return choose


def _listed_decisions(line: SheetLine, group: ReviewGroup | None, place: str) -> Iterator[Decision]:
    action = line.decision.strip().casefold() or ("set" if line.value else "")
    if action not in ("", *ACTIONS) or not line.last_row.isdecimal():
        raise InputError(f"{place}: write accept, reject or set, and leave `last_row` as it is.")
    if line.value and action != "set":
        raise InputError(f"{place}: a `value` goes with set, not with {action}.")
    if not action:
        return
    if group is None:
        note(f"{place}: skipped, since group {line.group} is decided or has changed.")
        return
    for decision in review.for_group(group, cast(Action, action), line.value):
        # No one has seen the cells that joined the group after it was listed.
        if isinstance(decision, ValueMapping) or decision.row <= int(line.last_row):
            yield decision


def _added_decision(reader: DatasetReader, line: SheetLine, place: str) -> Decision:
    """Read a line that a person has added: on the value `old` in every row, or on the cell in `row`."""
    action = line.decision.strip().casefold()
    value = line.value or line.new
    names_one_thing = line.row.isdecimal() or (bool(line.old) and not line.row)
    has_outcome = action in ("reject", "set") or (action in ("", "accept") and bool(value))
    if not (line.column and names_one_thing and has_outcome):
        raise InputError(
            f"{place}: a line of your own needs a `column`, an `old` value or a `row`, and the new `value`."
        )

    column = find_column(reader.dataset.columns, line.column, place)
    if not line.row:
        return ValueMapping(column, line.old, line.old if action == "reject" else value)
    came_in = reader.explain(int(line.row), column).observed
    if line.old and line.old != came_in:
        raise InputError(f"{place}: row {line.row} came in with {came_in!r}, not with {line.old!r}.")
    return review.for_cell(reader, int(line.row), column, "set", came_in if action == "reject" else value)
