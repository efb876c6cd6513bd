"""Changing the past: from some source on, the deliveries are taken and cleaned again, with edits.

All of it happens in the caller's transaction, so readers see the dataset as it was until it is whole again.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import sqlalchemy as sa

from ihc_dagster.changes.columns import TableSchema
from ihc_dagster.changes.order import NONE
from ihc_dagster.engine.coded.arrays import NO_ROWS
from ihc_dagster.engine.stages import STAGES
from ihc_dagster.engine.windows import Window
from ihc_dagster.errors import InputError
from ihc_dagster.rules import ROW_ID
from ihc_dagster.store import datasets, intake, ledger, sources, windows
from ihc_dagster.store.applying import apply
from ihc_dagster.store.cleaning import Cleaning
from ihc_dagster.store.database import Numbers, sql
from ihc_dagster.store.datasets import DatasetRecord
from ihc_dagster.store.delivery import Delivery
from ihc_dagster.store.redecide import Decided
from ihc_dagster.store.redelivery import Redelivery
from ihc_dagster.store.sources import SourceRecord
from ihc_dagster.tables.spool import spool


@dataclass(frozen=True)
class Edit:
    """
    Attributes:
        first: The number of the first source that it touches.
        without: The sources that are left out.
        erased: The versions that are.
        inserted: A delivery that comes before `first`, with its line under today's columns.
    """

    first: int
    without: Sequence[int] = ()
    erased: Numbers = field(default_factory=NO_ROWS.copy)
    inserted: tuple[Delivery, SourceRecord] | None = None


@dataclass
class _Step:
    """A source to take again, or none; and the batches that end in it."""

    line: SourceRecord
    delivery: Delivery | None
    versions: Numbers
    """Those that its rows were."""
    ends: list[tuple[int, int | None]] = field(default_factory=list)
    """A batch's old number, and after how many of the source's new rows it ends; None for all."""


def rewrite(connection: sa.Connection, dataset: DatasetRecord, edit: Edit) -> int:
    """Returns the first batch that has changed. Needs the cleaning lock and the intake's."""
    tail = sources.select(connection, dataset, "number >= :first", first=edit.first)
    start, count = tail[0].first_row, tail[-1].end
    with spool() as keep:
        redelivery = Redelivery(connection, dataset, edit.erased, keep)
        steps = [
            _Step(line, None, NO_ROWS) if line.number in edit.without else _Step(*redelivery.of(line))
            for line in tail
        ]
        cut = _mark_ends(connection, dataset, steps)
        if edit.inserted:
            steps.insert(0, _Step(edit.inserted[1], edit.inserted[0], NO_ROWS, [(0, None)]))
        decided = Decided(connection, dataset, cut, edit.erased)
        _truncate(connection, dataset, edit.first, start, cut)
        dataset, columns = _recolumn(connection, dataset, edit.first, steps)
        moved, batches = np.where(np.arange(count) < start, np.arange(count), NONE), {0: cut - 1}
        for step in steps:
            line = _take_again(connection, dataset, step, batches)
            if line and len(step.versions):
                moved[step.versions] = np.where(
                    moved[step.versions] == NONE, line.versions, moved[step.versions]
                )
    dataset = _renumber_known_errors(connection, dataset, moved)
    if sources.extent(connection, dataset)[0]:
        _check_settings(connection, dataset)
        decided.put_back(dataset, moved, columns, batches)
    with Cleaning(connection, dataset, atomic=True) as cleaning:
        if last := ledger.progress(connection, dataset).batches:
            cleaning.reach(last, STAGES[-1])
    return cut


def _mark_ends(connection: sa.Connection, dataset: DatasetRecord, steps: list[_Step]) -> int:
    """Note where the batches end that hold anything of these sources, and return the first of them."""
    first = steps[0].line
    found = sql(
        connection,
        """SELECT batch, first_row + rows, rows,
                  (SELECT max(source) FROM ihc.removals WHERE (dataset, batch) = (:dataset, batches.batch))
           FROM ihc.batches WHERE dataset = :dataset AND first_row + rows >= :start ORDER BY batch""",
        dataset=dataset.id,
        start=first.first_row,
    ).all()
    found = [each for each in found if each[1] > first.first_row or (each[3] or 0) >= first.number]
    ends = np.array([step.line.end for step in steps])
    for batch, end, size, source in found:
        step = steps[int(np.searchsorted(ends, end)) if size else source - first.number]
        step.ends.append((batch, end - step.line.first_row if size and end < step.line.end else None))
    closed = windows.open_window(connection, dataset)
    for step in steps:  # One that changed nothing may do so now, and then has a batch of its own.
        if not (step.line.rows or step.ends) and step.line.first_row <= closed.first_row:
            step.ends.append((0, None))
    return int(found[0].batch if found else closed.batch + 1)


def _truncate(connection: sa.Connection, dataset: DatasetRecord, first: int, start: int, cut: int) -> None:
    conditions = {
        "sources": "number >= :first",
        "removals": "source >= :first",
        "keys": "first_row + rows > :start",
        "quarantined": "true",
        **dict.fromkeys(("blocks", "kinds"), "first_row >= :start"),
        **dict.fromkeys(
            ("batches", "stages", "verdicts", "spellings", "spelled", "decisions", "meanings"),
            "batch >= :cut",
        ),
    }
    ids = {"dataset": dataset.id, "first": first, "start": start, "cut": cut}
    for table, condition in conditions.items():
        sql(connection, f"DELETE FROM ihc.{table} WHERE dataset = :dataset AND {condition}", **ids)
    sql(connection, "UPDATE ihc.removals SET batch = NULL WHERE dataset = :dataset AND batch >= :cut", **ids)
    sql(connection, "UPDATE ihc.datasets SET revision = revision + 1 WHERE id = :dataset", **ids)


def _recolumn(
    connection: sa.Connection, dataset: DatasetRecord, first: int, steps: list[_Step]
) -> tuple[DatasetRecord, dict[int, int]]:
    """Give the dataset the columns that its remaining sources make. Returns each one's place by its
    old one."""
    heading = sources.heading(connection, dataset, first - 1)
    columns = {place: place for place in range(len(heading.header))}
    for step in (step for step in steps if step.delivery):
        for place in sorted(step.line.places) if heading.header else step.line.places:
            columns.setdefault(place, len(columns))
        places = [columns[place] for place in step.line.places]
        heading, changes = heading.after(step.line.header, places, step.line.mode)
        version, deleted = (
            None if place is None else columns[place]
            for place in (step.line.version_place, step.line.deleted_place)
        )
        step.line = replace(step.line, places=places, version_place=version, deleted_place=deleted)
        step.line = replace(step.line, width=len(heading.header), changes=changes)
    if not columns:
        return datasets.get(connection, dataset.name), columns
    # Settings may call a column by any name that it has had.
    names = dataset.columns.former | {name: place for place, name in enumerate(dataset.columns)}
    former = {
        name: columns[at] for name, at in names.items() if at in columns and name not in heading.columns
    }
    width = 1 + max([0, *(new for old, new in columns.items() if old < dataset.width)])
    datasets.set_heading(
        connection, dataset, TableSchema(heading.header, heading.former | former, heading.lost), width
    )
    return datasets.get(connection, dataset.name), columns


def _take_again(
    connection: sa.Connection, dataset: DatasetRecord, step: _Step, batches: dict[int, int]
) -> SourceRecord | None:
    """`batches` gains the new number of each old batch that ends here."""
    line = apply(connection, dataset, step.delivery, step.line, skip=0).source if step.delivery else None
    stop = sources.extent(connection, dataset)[1]
    for batch, offset in step.ends:
        waiting = windows.open_window(connection, dataset)
        end = stop if line is None or offset is None else min(line.first_row + offset, stop)
        size, had_size = end - waiting.first_row, batch and step.line.mode == "append"
        sizes = [size] * bool(size) if had_size else Window().sizes([size], len(dataset.columns))
        batches[batch] = waiting.batch + windows.add_batches(connection, dataset, waiting, sizes)
    return line


def _renumber_known_errors(
    connection: sa.Connection, dataset: DatasetRecord, moved: Numbers
) -> DatasetRecord:
    """Those that are listed by position must not fall on other rows."""
    listed = dataset.settings.known_errors
    if not listed or ROW_ID in dataset.columns:
        return dataset
    shift = sources.extent(connection, dataset)[1] - len(moved)
    places = ((int(row), column) for row, column in listed)
    cells = ((moved[row] if row < len(moved) else row + shift, column) for row, column in places)
    kept = tuple((str(row), column) for row, column in cells if row != NONE)
    return datasets.set_settings(
        connection, dataset, dataset.settings.model_copy(update={"known_errors": kept})
    )


def _check_settings(connection: sa.Connection, dataset: DatasetRecord) -> None:
    try:
        intake.check_settings(connection, dataset, 0, sources.extent(connection, dataset)[1])
    except InputError as error:
        raise InputError(
            f"The settings of {dataset.name} would not fit what is left. First replay it with others. {error}"
        ) from None
