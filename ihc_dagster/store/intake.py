"""Taking rows in, exactly once."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import sqlalchemy as sa

from ihc_dagster.engine.settings import Settings
from ihc_dagster.errors import InputError
from ihc_dagster.feed import changes
from ihc_dagster.feed.columns import Heading, fit_columns, placed
from ihc_dagster.feed.order import NONE
from ihc_dagster.feed.terms import TERMS, Terms
from ihc_dagster.settings.config import Config
from ihc_dagster.settings.files import read_choices
from ihc_dagster.store import datasets, keys, kinds, notices, removals, rows, sources
from ihc_dagster.store.database import sql
from ihc_dagster.store.datasets import Dataset
from ihc_dagster.store.delivery import Delivery, storable
from ihc_dagster.store.growth import known_rows
from ihc_dagster.store.sources import Stored
from ihc_dagster.tables import Source
from ihc_dagster.tables.kinds import Kind

SAMPLE_ROWS = 100_000
"""The latest rows, whose values show that a column has been renamed."""


def open_dataset(
    connection: sa.Connection, name: str, first: Source, config: Config, flags: Mapping[str, Any]
) -> Dataset:
    """The dataset, made from its first source if it is new. Flags must agree with what is stored.

    Needs the intake's lock.
    """
    dataset, flags = datasets.find(connection, name), {n: v for n, v in flags.items() if n not in TERMS}
    if dataset is None:
        settings = Settings.of(read_choices({**config.choices, **flags}, first.columns))
        return datasets.create(connection, name, first.header, settings, flags)
    changed = datasets.changed_settings(dataset, read_choices(flags, dataset.columns))
    if changed:
        raise InputError(
            f"{name} is stored with other settings ({', '.join(changed)}). To change them, run"
            f" `ihc replay {name} --from 1` with the new ones; to start another dataset, give --name."
        )
    return dataset


def terms_for(dataset: Dataset | None, config: Config, flags: Mapping[str, Any]) -> Terms:
    """Those of the dataset's last delivery, then its config, then the flags."""
    given = {name: flags[name] for name in TERMS if name in flags}
    return Terms.of({**(dataset.terms if dataset else {}), **config.terms, **given})


def check_settings(connection: sa.Connection, dataset: Dataset, start: int, stop: int) -> None:
    """Refuse settings that do not fit the dataset, now that it has these rows too."""
    from ihc_dagster.engine.detection.rulebook import rulebook
    from ihc_dagster.engine.schema import TRIED_ROWS
    from ihc_dagster.engine.state import State

    state = State(dataset.columns, dataset.settings)
    rulebook(state).check_size(stop)
    if dataset.settings.expectations and start == 0 < stop:
        state.schema.try_expectations(rows.read(connection, dataset, 0, min(stop, TRIED_ROWS)))


@dataclass(frozen=True)
class Taken:
    source: Stored
    keys_again: int = 0
    """Appended rows whose key the dataset had already."""

    def notes(self, dataset: Dataset) -> list[str]:
        """What a person should hear of it, beside its rows."""
        found = [f"{self.source.name}: {change}." for change in self.source.changes]
        if self.keys_again and dataset.key is not None:
            found.append(changes.keys_again(self.keys_again, self.source.name, dataset.columns[dataset.key]))
        return found


def is_known(connection: sa.Connection, dataset: Dataset, delivery: Delivery, terms: Terms) -> bool:
    if delivery.named:
        query = """SELECT digest = :digest FROM ihc.sources
                   WHERE (dataset, name) = (:dataset, :name) AND named
                   ORDER BY number DESC LIMIT 1"""
    else:
        query = "SELECT true FROM ihc.sources WHERE dataset = :dataset AND digest IN (:digest, :as_update)"
    digest = delivery.mark(keyed=terms.keyed)
    marks = {"digest": digest, "as_update": delivery.mark(keyed=True), "name": delivery.name}
    return bool(sql(connection, query, dataset=dataset.id, **marks).scalar())


def plan(
    connection: sa.Connection, dataset: Dataset, delivery: Delivery, terms: Terms
) -> tuple[Heading, Stored]:
    """The dataset's columns with the delivery, and its line among the sources, which has no rows yet."""
    (number, stop), source = sources.extent(connection, dataset), delivery.source

    def samples() -> list[pa.ChunkedArray]:
        count = min(stop, SAMPLE_ROWS)
        return list(rows.read(connection, dataset, stop - count, count).columns)

    before = dataset.heading if number else Heading()
    places = fit_columns(before, source, terms, samples)
    heading, changed = before.after(source.header, places)
    path = storable(str(delivery.path)) if delivery.path else None
    digest, width = delivery.mark(keyed=terms.keyed), len(heading.header)
    return heading, Stored(
        delivery.name, digest, terms.mode, source.header, places, width, path, delivery.named, changed
    )


def take(
    connection: sa.Connection, dataset: Dataset, delivery: Delivery, terms: Terms | None = None
) -> Taken | None:
    """Apply a delivery. None if it was taken before. Needs the lock."""
    dataset = datasets.get(connection, dataset.name)
    terms = terms or Terms.of(dataset.terms)
    if is_known(connection, dataset, delivery, terms):
        notices.settle(connection, dataset.name, delivery.name, named=True, snapshot=False)  # Its own only.
        return None
    heading, line = plan(connection, dataset, delivery, terms)
    first = not sources.extent(connection, dataset)[0]
    dataset = datasets.set_heading(
        connection, dataset, heading, len(heading.header) if first else dataset.width
    )
    if not terms.keyed:
        line = replace(
            line, skipped=known_rows(connection, dataset, line.path, _cells(dataset, delivery, line))
        )
    taken = store(connection, dataset, delivery, line)
    check_settings(connection, dataset, taken.source.first_row, taken.source.end)
    heard(connection, dataset, delivery, terms)
    return taken


def heard(connection: sa.Connection, dataset: Dataset, delivery: Delivery, terms: Terms) -> None:
    datasets.set_terms(connection, dataset, terms.stored())
    notices.settle(
        connection, dataset.name, delivery.name, named=delivery.named, snapshot=terms.mode == "snapshot"
    )


def _cells(dataset: Dataset, delivery: Delivery, line: Stored) -> Iterator[pa.Table]:
    return (placed(chunk, line.places, dataset.columns, pa.scalar("")) for chunk in delivery.source.chunks())


def store(
    connection: sa.Connection, dataset: Dataset, delivery: Delivery, line: Stored, skip: int | None = None
) -> Taken:
    """Store the rows that are new or changed, after the first `skip`, and what they replace."""
    (number, start), key = sources.extent(connection, dataset), dataset.key
    if key is not None:
        keys.catch_up(connection, dataset, start)
    found = _compare(connection, dataset, delivery, line, start)
    new_keys, typed, left = (
        list[pa.ChunkedArray](),
        list[tuple[int, bytes]](),
        line.skipped if skip is None else skip,
    )

    def fresh() -> Iterator[pa.Table]:
        offset = 0
        for chunk, own in delivery.source.typed_chunks():
            kept = (
                found.fresh[offset : offset + len(chunk)] if found else np.arange(len(chunk)) + offset >= left
            )
            offset += len(chunk)
            delivery.on_rows(len(chunk))
            if not kept.any():
                continue
            cells = placed(
                chunk if kept.all() else chunk.filter(kept), line.places, dataset.columns, pa.scalar("")
            )
            if own is not None:
                absent = pa.scalar(int(Kind.NULL), pa.int8())
                typed.append(
                    (len(cells), kinds.packed(placed(own.filter(kept), line.places, dataset.columns, absent)))
                )
            if key is not None:
                new_keys.append(cells.column(key))
            yield cells

    count = rows.write(connection, dataset, start, fresh())
    kinds.write(connection, dataset, start, typed)
    line = replace(
        line, number=number + 1, first_row=start, rows=count, given=count, holds=None, updated=0, deleted=0
    )
    if found:
        holds = found.holds[found.holds != NONE]
        line = replace(
            line, holds=sources.packed(holds), given=len(holds), updated=found.updated, deleted=found.deleted
        )
        removals.write(connection, dataset, line.number, found.removals)
    own = changes.joined(new_keys)
    again = _keys_again(connection, dataset, own, start) if line.mode == "append" else 0
    keys.write(connection, dataset, start, own)
    if count or line.deleted or line.changes or not delivery.polled:
        sources.add(connection, dataset, replace(line, types=_types(dataset, delivery.source, line)))
    return Taken(line, again)


def _types(dataset: Dataset, source: Source, line: Stored) -> bytes | None:
    """Its schema, under the dataset's columns."""
    if source.schema is None:
        return None
    own = dict(zip(line.places, source.schema, strict=True))
    fields = [own[at] if at in own else pa.field(name, pa.null()) for at, name in enumerate(dataset.columns)]
    return bytes(pa.schema(fields, source.schema.metadata).serialize())


def _keys_again(connection: sa.Connection, dataset: Dataset, own: pa.Array, start: int) -> int:
    own = own.filter(pc.not_equal(own, ""))
    known, numbers = keys.versions(connection, dataset, start, own)
    known = known.filter(removals.standing(connection, dataset, numbers))
    return int(pc.sum(pc.is_in(own, known)).as_py() or 0)


def _compare(
    connection: sa.Connection, dataset: Dataset, delivery: Delivery, line: Stored, start: int
) -> changes.Changes | None:
    """None where all rows are simply added."""
    key, cells = dataset.key, partial(_cells, dataset, delivery, line)
    read = partial(rows.pieces, connection, dataset)
    if line.mode != "append":
        if key is None:
            raise changes.needs_key(line.mode)
        own = changes.keys_of(
            cells(),
            key,
            key in line.places,
            line.name,
            dataset.columns[key],
            line.mode,
            last_counts=delivery.polled,
        )
        known, numbers = keys.versions(
            connection, dataset, start, None if line.mode == "snapshot" else own.drop_null()
        )
        standing = removals.standing(connection, dataset, numbers)
        known, numbers = known.filter(standing), numbers[standing]
    else:
        replaced = (
            sources.select(connection, dataset, "name = :name AND named", name=line.name)
            if line.named
            else []
        )
        if not replaced:
            return None
        numbers = replaced[-1].versions
        numbers = numbers[removals.standing(connection, dataset, numbers)]
        own, known = (
            changes.numbered(
                changes.joined(changes.lines(c) if key is None else c.column(key) for c in chunks)
            )
            for chunks in (cells(), read(numbers))
        )
    earlier, places = changes.earlier_versions(own, known, numbers)
    same = changes.unchanged(cells(), earlier, read)
    same[same] = sources.with_columns(connection, dataset, line.places, earlier[same])
    found = changes.changes(start, own, earlier, same, numbers, places, whole=line.mode != "upsert")
    agreed = delivery.confirmed or found.deleted <= notices.may_delete(connection, dataset.name, line.name)
    if line.mode == "snapshot" and not agreed:
        changes.check_deletions(found, len(numbers), line.name, delivery.way_on.format(dataset=dataset.name))
    return found
