"""Taking rows in, exactly once, and closing windows over them."""

import hashlib
import json
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa
import sqlalchemy as sa

from ihc_dagster.engine.settings import Settings
from ihc_dagster.engine.strategies import STRATEGIES
from ihc_dagster.engine.windows import Window
from ihc_dagster.errors import InputError
from ihc_dagster.settings.config import Config
from ihc_dagster.settings.files import read_choices
from ihc_dagster.store import datasets, kinds, rows
from ihc_dagster.store.database import INTAKE_LOCK, sql
from ihc_dagster.store.datasets import Dataset
from ihc_dagster.store.growth import known_rows
from ihc_dagster.tables import ReadOptions, Source, match_columns, open_table
from ihc_dagster.tables.containers import parts_of
from ihc_dagster.tables.files import WORKBOOKS


@dataclass(frozen=True)
class Delivery:
    """Rows to take in. One with the digest of an earlier one is not taken again."""

    source: Source
    digest: str
    path: Path | None = None

    @classmethod
    def of_file(cls, path: Path, options: ReadOptions) -> "Delivery":
        source = open_table(path, options)
        if path.suffix.lower() in WORKBOOKS:  # Each sheet is a table, however it was chosen.
            digest = hashlib.sha256()
            for chunk in source.chunks():
                digest.update(json.dumps(chunk.to_pydict()).encode())
        elif parts := parts_of(path):
            digest = hashlib.sha256()
            for part in parts:
                with part.open("rb") as file:
                    digest.update(os.fsencode(part.parent.name) * ("=" in part.parent.name))
                    digest.update(hashlib.file_digest(file, "sha256").digest())
        else:
            with path.open("rb") as file:
                digest = hashlib.file_digest(file, "sha256")
        return cls(source, digest.hexdigest(), path.absolute())


def lock(connection: sa.Connection, name: str) -> None:
    """One intake at a time for a dataset, until the transaction ends. Cleaning goes on beside it."""
    sql(connection, "SELECT pg_advisory_xact_lock(:lock, hashtext(:name))", lock=INTAKE_LOCK, name=name)


def open_dataset(
    connection: sa.Connection, name: str, first: Source, config: Config, flags: Mapping[str, Any]
) -> Dataset:
    """The dataset, made from its first source if it is new. Flags must agree with what is stored."""
    lock(connection, name)
    dataset = datasets.find(connection, name)
    if dataset is None:
        settings = Settings.of(read_choices({**config.choices, **flags}, first.columns))
        return datasets.create(connection, name, first.header, first.columns, settings, flags)
    changed = datasets.changed_settings(dataset, read_choices(flags, dataset.columns))
    if changed:
        raise InputError(
            f"{name} is stored with other settings ({', '.join(changed)}). To change them, run"
            f" `ihc replay {name} --from 1` with the new ones; to start another dataset, give --name."
        )
    return dataset


def rows_taken(connection: sa.Connection, dataset: Dataset) -> int:
    query = "SELECT coalesce(max(first_row + rows), 0) FROM ihc.sources WHERE dataset = :dataset"
    return int(sql(connection, query, dataset=dataset.id).scalar_one())


def check_settings(connection: sa.Connection, dataset: Dataset, start: int, stop: int) -> None:
    """Refuse settings that do not fit the dataset, now that it has these rows too."""
    from ihc_dagster.engine.detection.rulebook import rulebook
    from ihc_dagster.engine.schema import TRIED_ROWS
    from ihc_dagster.engine.state import State

    state = State(dataset.columns, dataset.settings)
    rulebook(state).check_size(stop)
    if dataset.settings.expectations and start == 0 < stop:
        state.schema.try_expectations(rows.read(connection, dataset, 0, min(stop, TRIED_ROWS)))


class Taken(NamedTuple):
    rows: int
    skipped: int
    """The first rows of a file that has grown, which were taken before."""


def take(connection: sa.Connection, dataset: Dataset, delivery: Delivery) -> Taken | None:
    """Append the new rows. None if the whole delivery was taken before. Needs the lock."""
    seen = "SELECT 1 FROM ihc.sources WHERE dataset = :dataset AND digest = :digest"
    if sql(connection, seen, dataset=dataset.id, digest=delivery.digest).first():
        return None
    order = match_columns(dataset.header, delivery.source.header, delivery.source.name)
    path = _storable(str(delivery.path)) if delivery.path else None

    source, typed = delivery.source, list[tuple[int, bytes]]()

    def chunks(skip: int) -> Iterator[pa.Table]:
        for chunk, own in source.typed_chunks():
            if skip < len(chunk):
                if own is not None:
                    typed.append((len(chunk) - skip, kinds.packed(own.select(order).slice(skip))))
                yield chunk.select(order).slice(skip)
            skip = max(skip - len(chunk), 0)

    start = rows_taken(connection, dataset)
    skipped = known_rows(connection, dataset, path, (chunk.select(order) for chunk in source.chunks()))
    stop = start + rows.write(connection, dataset, start, chunks(skipped))
    kinds.write(connection, dataset, start, typed)
    schema = source.schema and pa.schema(map(source.schema.field, order), source.schema.metadata)
    check_settings(connection, dataset, start, stop)
    sql(
        connection,
        """INSERT INTO ihc.sources
           VALUES (:dataset, :digest, :name, :path, NULL, :first_row, :rows, :skipped, DEFAULT, :types)""",
        dataset=dataset.id,
        digest=delivery.digest,
        name=_storable(delivery.source.name),
        path=path,
        first_row=start,
        rows=stop - start,
        skipped=skipped,
        types=schema and schema.serialize().to_pybytes(),
    )
    return Taken(stop - start, skipped)


def _storable(name: str) -> str:
    return name.encode(errors="replace").decode()


@dataclass(frozen=True)
class OpenWindow:
    """The rows that are stored and in no batch yet."""

    first_row: int
    files: Sequence[int]
    seconds: float
    """How long the oldest of them has waited."""


def open_window(connection: sa.Connection, dataset: Dataset) -> OpenWindow:
    batched = "SELECT coalesce(max(first_row + rows), 0) FROM ihc.batches WHERE dataset = :dataset"
    start = sql(connection, batched, dataset=dataset.id).scalar_one()
    waiting = sql(
        connection,
        """SELECT least(rows, first_row + rows - :start), extract(epoch FROM now() - taken_at)
           FROM ihc.sources WHERE dataset = :dataset AND rows > 0 AND first_row + rows > :start
           ORDER BY first_row""",
        dataset=dataset.id,
        start=start,
    ).all()
    return OpenWindow(start, [size for size, _ in waiting], float(waiting[0][1]) if waiting else 0)


def close_windows(connection: sa.Connection, dataset: Dataset, window: Window, *, flush: bool = True) -> int:
    """Make batches of the waiting rows and return how many. Needs the lock."""
    waiting = open_window(connection, dataset)
    if not STRATEGIES[dataset.settings.strategy].batched:
        sizes = [sum(waiting.files)] if waiting.files and flush else []
    else:
        sizes = window.sizes(waiting.files, len(dataset.columns), flush=flush)
    sql(
        connection,
        """INSERT INTO ihc.batches
           SELECT :dataset, (SELECT count(*) FROM ihc.batches WHERE dataset = :dataset) + place,
                  :start + sum(size) OVER (ORDER BY place) - size, size
           FROM unnest(CAST(:sizes AS bigint[])) WITH ORDINALITY AS sizes (size, place)""",
        dataset=dataset.id,
        start=waiting.first_row,
        sizes=sizes,
    )
    return len(sizes)


def holds_only(connection: sa.Connection, dataset: Dataset, delivery: Delivery) -> bool:
    query = "SELECT bool_and(digest = :digest) FROM ihc.sources WHERE dataset = :dataset"
    return bool(sql(connection, query, dataset=dataset.id, digest=delivery.digest).scalar())


def input_paths(connection: sa.Connection, dataset: Dataset) -> list[Path]:
    """The files that the dataset was read from, which no output may replace."""
    query = "SELECT path FROM ihc.sources WHERE dataset = :dataset AND path IS NOT NULL"
    return [Path(path) for path in sql(connection, query, dataset=dataset.id).scalars()]
