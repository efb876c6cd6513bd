"""Taking a source back, and putting one in the place of another."""

from collections.abc import Collection, Sequence
from pathlib import Path

import sqlalchemy as sa

from ihc_dagster.changes.load_options import LoadOptions
from ihc_dagster.errors import InputError
from ihc_dagster.store import datasets, intake, notices, rows, sources
from ihc_dagster.store.database import driver_cursor
from ihc_dagster.store.datasets import DatasetRecord
from ihc_dagster.store.delivery import Delivery
from ihc_dagster.store.rewrite import Edit, rewrite
from ihc_dagster.store.sources import SourceRecord

SHOWN = 10


def find(connection: sa.Connection, dataset: DatasetRecord, name: str) -> list[SourceRecord]:
    """One source, with the pieces that it grew by or the versions that replaced it."""
    taken = sources.select(connection, dataset)
    found = (
        [each for each in taken if name == each.name or each.path == str(Path(name).absolute())]
        or [each for each in taken if each.path and Path(each.path).name == name]
        or [each for each in taken if name.removeprefix("#") == str(each.number)]
    )
    if not found:
        raise InputError(f"{dataset.name} has no source {name!r}. See `ihc sources {dataset.name}`.")
    if found[0].named:
        return [each for each in taken if each.named and each.name == found[0].name]
    if len(numbers := [f"#{each.number}" for each in found if not each.skipped]) > 1:
        raise InputError(
            f"{len(numbers)} sources of {dataset.name} are named {name!r}: {', '.join(numbers[-SHOWN:])}."
            f" Give one by its number in `ihc sources {dataset.name}`."
        )
    return found


def retract(connection: sa.Connection, dataset: DatasetRecord, source: str) -> tuple[int, int]:
    """Returns the rows that it had, and the first batch that has changed. Needs both locks."""
    found = find(connection, dataset, source)
    count = found[-1].given if found[0].named else sum(each.given for each in found)
    _keep(connection, dataset, found)
    notices.retracted(connection, dataset.name, found[0].name, count)
    return count, rewrite(connection, dataset, Edit(found[0].number, [each.number for each in found]))


def _keep(connection: sa.Connection, dataset: DatasetRecord, found: Sequence[SourceRecord]) -> None:
    """Input is never lost, except by `erase` and `drop`."""
    for source in found:
        for piece in rows.pieces(connection, dataset, source.versions):
            with driver_cursor(connection).copy("COPY ihc.retracted FROM STDIN (FORMAT binary)") as copy:
                copy.set_types(["int4", "text", "text[]", "text[]"])
                for cells in zip(*(piece.column(place).to_pylist() for place in source.places), strict=True):
                    copy.write_row((dataset.id, source.name, source.header, list(cells)))


def take_in_its_place(
    connection: sa.Connection,
    dataset: DatasetRecord,
    delivery: Delivery,
    terms: LoadOptions,
    later: Collection[str],
) -> int | None:
    """Where order matters, put a named delivery where its earlier self was, or before the `later` ones.

    Returns the first batch that has changed; None if its place is simply the end. Needs both locks.
    """
    named = "named AND (name = :name OR name = ANY(:later))"
    found = sources.select(connection, dataset, named, name=delivery.name, later=list(later))
    own = [each for each in found if each.name == delivery.name]
    if not found or intake.is_known(connection, dataset, delivery, terms):
        return None
    if terms.mode == "snapshot" and found == own and own[-1].number == sources.extent(connection, dataset)[0]:
        return None
    heading, line = intake.plan(connection, dataset, delivery, terms)
    dataset = datasets.set_heading(connection, dataset, heading, dataset.width)
    dataset = intake.protect_bookkeeping(connection, dataset, terms)
    _keep(connection, dataset, own)
    edit = Edit((own or found)[0].number, [each.number for each in own], inserted=(delivery, line))
    cut = rewrite(connection, dataset, edit)
    intake.heard(connection, dataset, delivery, terms)
    return cut
