"""Datasets and their settings."""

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
from ihc_dagster.store.database import sql
from ihc_dagster.tables.databases.names import sql_names


@dataclass(frozen=True)
class DatasetRecord:
    """A dataset in one of its generations."""

    id: int
    name: str
    heading: TableSchema
    generation: int
    settings: Settings
    flags: dict[str, Any]
    from_batch: int
    width: int
    """The columns that the generation begins with."""
    terms: dict[str, Any] = field(default_factory=dict)
    revision: int = 0

    @property
    def header(self) -> list[str]:
        return self.heading.header

    @cached_property
    def columns(self) -> ColumnNames:
        return self.heading.columns

    @property
    def ids(self) -> dict[str, int]:
        """The SQL parameters that single it out."""
        return {"dataset": self.id, "generation": self.generation}

    @cached_property
    def key_columns(self) -> tuple[int, ...]:
        return key_columns(self.columns, self.settings)


def find(connection: sa.Connection, name: str, generation: int | None = None) -> DatasetRecord | None:
    found = sql(
        connection,
        """SELECT id, name, header, former, lost, g.generation, settings, flags, from_batch, width,
           terms, revision
           FROM ihc.datasets d JOIN ihc.generations g
             ON dataset = id AND g.generation = coalesce(CAST(:generation AS integer), d.generation)
           WHERE name = :name""",
        name=name,
        generation=generation,
    ).first()
    if found is None:
        return None
    values = found._asdict()
    heading = TableSchema(*map(values.pop, ("header", "former", "lost")))
    return DatasetRecord(
        **{**values, "settings": Settings.stored(found.settings, f"the settings of {name}")}, heading=heading
    )


def names(connection: sa.Connection) -> list[str]:
    return list(sql(connection, "SELECT name FROM ihc.datasets ORDER BY name").scalars())


def get(connection: sa.Connection, name: str, generation: int | None = None) -> DatasetRecord:
    dataset = find(connection, name, generation)
    if dataset is None:
        known = ", ".join(names(connection))
        hint = f"There are: {known}." if known else "There are none yet: start with `ihc clean FILE`."
        raise InputError(f"There is no dataset {name!r} with rows in this store. {hint}")
    return dataset


def create(
    connection: sa.Connection,
    name: str,
    header: list[str],
    settings: Settings,
    flags: Mapping[str, Any],
) -> DatasetRecord:
    heading = TableSchema(header)
    number = sql(
        connection,
        """INSERT INTO ihc.datasets (name, header, columns, sql_columns, generation)
           VALUES (:name, :header, :columns, :sql_columns, 1) RETURNING id""",
        name=name,
        header=header,
        columns=list(heading.columns),
        sql_columns=sql_names(heading.columns),
    ).scalar_one()
    dataset = DatasetRecord(number, name, heading, 1, settings, dict(flags), 1, len(header))
    add_generation(connection, dataset)
    return dataset


def add_generation(connection: sa.Connection, dataset: DatasetRecord) -> None:
    # Every setting is written out, so that a later release's defaults cannot change a stored dataset.
    sql(
        connection,
        """INSERT INTO ihc.generations
           VALUES (:dataset, :generation, CAST(:settings AS json), CAST(:flags
           AS json), :from_batch, :width)""",
        **dataset.ids,
        settings=dataset.settings.model_dump_json(),
        flags=json.dumps(
            {name: value for name, value in dataset.flags.items() if not isinstance(value, InlineFile)}
        ),
        from_batch=dataset.from_batch,
        width=dataset.width,
    )


def set_heading(
    connection: sa.Connection, dataset: DatasetRecord, heading: TableSchema, width: int
) -> DatasetRecord:
    if (heading, width) != (dataset.heading, dataset.width):
        sql(
            connection,
            """WITH begun AS (UPDATE ihc.generations SET width = :width
                              WHERE (dataset, generation) = (:dataset, :generation))
               UPDATE ihc.datasets SET header = :header, columns = :columns, sql_columns = :sql_columns,
                                       former = CAST(:former AS json), lost = :lost WHERE id = :dataset""",
            **dataset.ids,
            width=width,
            header=heading.header,
            columns=list(heading.columns),
            sql_columns=sql_names(heading.columns),
            former=json.dumps(heading.former),
            lost=heading.lost,
        )
    return replace(dataset, heading=heading, width=width)


def set_settings(connection: sa.Connection, dataset: DatasetRecord, settings: Settings) -> DatasetRecord:
    """Only for edits that change no earlier result. Others take a new generation."""
    statement = """UPDATE ihc.generations SET settings = CAST(:settings AS json)
                   WHERE (dataset, generation) = (:dataset, :generation)"""
    sql(connection, statement, **dataset.ids, settings=settings.model_dump_json())
    return replace(dataset, settings=settings)


def set_terms(connection: sa.Connection, dataset: DatasetRecord, terms: Mapping[str, Any]) -> None:
    """Those of a delivery that has just come."""
    statement = "UPDATE ihc.datasets SET terms = CAST(:terms AS json), heard_at = now() WHERE id = :dataset"
    sql(connection, statement, dataset=dataset.id, terms=json.dumps(terms))


def changed_settings(dataset: DatasetRecord, values: Mapping[str, Any]) -> list[str]:
    """The names among `values` that differ from what is stored."""
    asked = Settings.of({**dataset.settings.model_dump(), **values})
    with suppress(InputError):  # The key may be given by another of its names.
        if key_columns(dataset.columns, asked) == dataset.key_columns:
            asked = asked.model_copy(update={"key": dataset.settings.key})
    return [name for name in values if getattr(asked, name) != getattr(dataset.settings, name)]
