"""The tables `datasets` and `generations`: each dataset's columns, and the settings of each of its results.

A replay builds a new generation beside the current one. Readers see the one that `datasets.generation` names.
"""

import datetime as dt
import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import sqlalchemy as sa

from ihc_dagster.changes.columns import TableSchema
from ihc_dagster.engine.row_keys import key_columns
from ihc_dagster.engine.settings import Settings
from ihc_dagster.errors import InputError
from ihc_dagster.rules.columns import ColumnNames
from ihc_dagster.settings.files import InlineFile
from ihc_dagster.store.postgres.statements import sql
from ihc_dagster.tables.databases.names import sql_names


@dataclass(frozen=True)
class DatasetRecord:
    """A dataset in one of its generations, as it was when it was read.

    Attributes:
        flags: The settings that came from the command line or from Python, with files as paths.
        from_batch: The first batch that the generation cleaned itself. It copied the earlier ones.
        width: The number of columns that the generation begins with.
        load_options: The `LoadOptions` of the latest delivery, in their stored form.
        revision: A counter that rises whenever rows are erased or numbered anew.
    """

    id: int
    name: str
    schema: TableSchema
    generation: int
    settings: Settings
    flags: dict[str, Any]
    from_batch: int
    width: int
    load_options: dict[str, Any] = field(default_factory=dict)
    revision: int = 0

    @property
    def header(self) -> list[str]:
        """The columns' names as the user wrote them, which may be blank or repeated."""
        return self.schema.header

    @cached_property
    def columns(self) -> ColumnNames:
        """The columns' unique names."""
        return self.schema.columns

    @property
    def ids(self) -> dict[str, int]:
        """The values of the SQL parameters `:dataset` and `:generation`."""
        return {"dataset": self.id, "generation": self.generation}

    @cached_property
    def key_columns(self) -> tuple[int, ...]:
        """The positions of the key's columns. There are none if the dataset has no key."""
        return key_columns(self.columns, self.settings)

    def changed_settings(self, values: Mapping[str, Any]) -> list[str]:
        """Return the names of those settings in `values` that differ from the stored ones."""
        requested = Settings.of({**self.settings.model_dump(), **values})
        with suppress(InputError):  # The key may be given by another of its names.
            if key_columns(self.columns, requested) == self.key_columns:
                requested = requested.model_copy(update={"key": self.settings.key})
        return [name for name in values if getattr(requested, name) != getattr(self.settings, name)]


def find(connection: sa.Connection, name: str, generation: int | None = None) -> DatasetRecord | None:
    """Return a dataset in the given generation, or else in its current one. None if it does not exist."""
    query = """SELECT id, header, former, lost, g.generation, settings, flags, from_batch, width,
                      terms, revision
               FROM ihc.datasets d JOIN ihc.generations g
                 ON dataset = id AND g.generation = coalesce(CAST(:generation AS integer), d.generation)
               WHERE name = :name"""
    stored = sql(connection, query, name=name, generation=generation).first()
    if stored is None:
        return None
    return DatasetRecord(
        id=stored.id,
        name=name,
        schema=TableSchema(stored.header, stored.former, stored.lost),
        generation=stored.generation,
        settings=Settings.stored(stored.settings, f"the settings of {name}"),
        flags=stored.flags,
        from_batch=stored.from_batch,
        width=stored.width,
        load_options=stored.terms,
        revision=stored.revision,
    )


def get(connection: sa.Connection, name: str, generation: int | None = None) -> DatasetRecord:
    """Return a dataset as `find` does, or raise an error that lists the datasets that do exist."""
    dataset = find(connection, name, generation)
    if dataset is None:
        others = ", ".join(names(connection))
        hint = f"There are: {others}." if others else "There are none yet: start with `ihc clean FILE`."
        raise InputError(f"There is no dataset {name!r} with rows in this store. {hint}")
    return dataset


def names(connection: sa.Connection) -> list[str]:
    """Return the names of all datasets, sorted."""
    return list(sql(connection, "SELECT name FROM ihc.datasets ORDER BY name").scalars())


def created_at(connection: sa.Connection, dataset: DatasetRecord) -> dt.datetime:
    """Return when the dataset was created, which tells it from a dropped one of the same name."""
    query = "SELECT created_at FROM ihc.datasets WHERE id = :dataset"
    moment: dt.datetime = sql(connection, query, dataset=dataset.id).scalar()
    return moment


def scheduler(connection: sa.Connection, dataset: DatasetRecord) -> str | None:
    """Return the address of the Dask scheduler that the dataset's latest run was given."""
    query = "SELECT scheduler FROM ihc.datasets WHERE id = :dataset"
    address: str | None = sql(connection, query, dataset=dataset.id).scalar()
    return address


def set_scheduler(connection: sa.Connection, dataset: DatasetRecord, address: str | None) -> None:
    statement = "UPDATE ihc.datasets SET scheduler = :address WHERE id = :dataset"
    sql(connection, statement, dataset=dataset.id, address=address)


def overdue_since(connection: sa.Connection, dataset: DatasetRecord, limit: dt.timedelta) -> str | None:
    """Return the minute of the latest delivery, in UTC, if that was longer ago than the limit."""
    query = """SELECT to_char(coalesce(heard_at, created_at) AT TIME ZONE 'UTC', 'YYYY-MM-DD HH24:MI')
               FROM ihc.datasets
               WHERE id = :dataset AND coalesce(heard_at, created_at) < now() - :limit"""
    minute: str | None = sql(connection, query, dataset=dataset.id, limit=limit).scalar()
    return minute


def create(
    connection: sa.Connection, name: str, header: list[str], settings: Settings, flags: Mapping[str, Any]
) -> DatasetRecord:
    """Add a dataset with its first generation."""
    schema = TableSchema(header)
    dataset_id = sql(
        connection,
        """INSERT INTO ihc.datasets (name, header, columns, sql_columns, generation)
           VALUES (:name, :header, :columns, :sql_columns, 1) RETURNING id""",
        name=name,
        header=header,
        columns=list(schema.columns),
        sql_columns=sql_names(schema.columns),
    ).scalar_one()
    dataset = DatasetRecord(
        dataset_id,
        name,
        schema,
        generation=1,
        settings=settings,
        flags=dict(flags),
        from_batch=1,
        width=len(header),
    )
    add_generation(connection, dataset)
    return dataset


def set_schema(
    connection: sa.Connection, dataset: DatasetRecord, schema: TableSchema, width: int
) -> DatasetRecord:
    """Store the dataset's columns, and how many of them its generation begins with."""
    if schema != dataset.schema or width != dataset.width:
        sql(
            connection,
            """WITH begun AS (UPDATE ihc.generations SET width = :width
                              WHERE (dataset, generation) = (:dataset, :generation))
               UPDATE ihc.datasets SET header = :header, columns = :columns, sql_columns = :sql_columns,
                                       former = CAST(:former AS json), lost = :lost WHERE id = :dataset""",
            **dataset.ids,
            width=width,
            header=schema.header,
            columns=list(schema.columns),
            sql_columns=sql_names(schema.columns),
            former=json.dumps(schema.former),
            lost=schema.lost,
        )
    return replace(dataset, schema=schema, width=width)


def update_settings(connection: sa.Connection, dataset: DatasetRecord, **changes: Any) -> DatasetRecord:
    """Change some of a generation's settings in place.

    This is only for changes that alter no earlier result. Any other change needs a new generation.
    """
    settings = dataset.settings.model_copy(update=changes)
    statement = """UPDATE ihc.generations SET settings = CAST(:settings AS json)
                   WHERE (dataset, generation) = (:dataset, :generation)"""
    sql(connection, statement, **dataset.ids, settings=settings.model_dump_json())
    return replace(dataset, settings=settings)


def set_load_options(connection: sa.Connection, dataset: DatasetRecord, options: Mapping[str, Any]) -> None:
    """Store the load options of the latest delivery, and the time at which it came."""
    statement = "UPDATE ihc.datasets SET terms = CAST(:options AS json), heard_at = now() WHERE id = :dataset"
    sql(connection, statement, dataset=dataset.id, options=json.dumps(options))


def raise_revision(connection: sa.Connection, dataset: DatasetRecord) -> int:
    """Mark all that was derived from the dataset's rows as stale, and return the new revision."""
    statement = "UPDATE ihc.datasets SET revision = revision + 1 WHERE id = :dataset RETURNING revision"
    return int(sql(connection, statement, dataset=dataset.id).scalar_one())


def delete(connection: sa.Connection, dataset: DatasetRecord) -> None:
    """Delete the dataset and what cascades from it. `catalog.delete_dataset` deletes the rest too."""
    sql(connection, "DELETE FROM ihc.datasets WHERE id = :dataset", dataset=dataset.id)


def generations(connection: sa.Connection, dataset: DatasetRecord) -> list[int]:
    """Return the numbers of all the dataset's generations, also of an unfinished replay's."""
    query = "SELECT generation FROM ihc.generations WHERE dataset = :dataset"
    return list(sql(connection, query, dataset=dataset.id).scalars())


def add_generation(connection: sa.Connection, dataset: DatasetRecord) -> None:
    """Store the record's generation. Readers do not see it until `publish_generation`."""
    flags = {name: value for name, value in dataset.flags.items() if not isinstance(value, InlineFile)}
    sql(
        connection,
        """INSERT INTO ihc.generations
           VALUES (:dataset, :generation, CAST(:settings AS json), CAST(:flags AS json),
                   :from_batch, :width)""",
        **dataset.ids,
        # Every setting is written out, so that a later release's defaults cannot change a stored dataset.
        settings=dataset.settings.model_dump_json(),
        flags=json.dumps(flags),
        from_batch=dataset.from_batch,
        width=dataset.width,
    )


def publish_generation(connection: sa.Connection, dataset: DatasetRecord) -> None:
    """Make the record's generation the one that readers see."""
    sql(connection, "UPDATE ihc.datasets SET generation = :generation WHERE id = :dataset", **dataset.ids)


def delete_later_generations(connection: sa.Connection, dataset: DatasetRecord) -> None:
    """Delete the generations after the record's. Their stages and outputs go with them."""
    statement = "DELETE FROM ihc.generations WHERE dataset = :dataset AND generation > :generation"
    sql(connection, statement, **dataset.ids)
