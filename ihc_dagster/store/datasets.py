"""Datasets and their settings."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

from ihc_dagster.engine.settings import Settings
from ihc_dagster.errors import InputError
from ihc_dagster.rules import ROW_ID
from ihc_dagster.rules.columns import find_column
from ihc_dagster.store.database import sql

LONGEST_SQL_NAME = 63
RESERVED_NAMES = {"_row", "_batch", "tableoid", "xmin", "cmin", "xmax", "cmax", "ctid"}


@dataclass(frozen=True)
class Dataset:
    """A dataset in one of its generations."""

    id: int
    name: str
    header: list[str]
    columns: list[str]
    generation: int
    settings: Settings
    flags: dict[str, Any]
    from_batch: int

    @property
    def ids(self) -> dict[str, int]:
        """The SQL parameters that single it out."""
        return {"dataset": self.id, "generation": self.generation}

    @property
    def key(self) -> int | None:
        name = self.settings.key or (ROW_ID if ROW_ID in self.columns else None)
        return None if name is None else find_column(self.columns, name, "key")


def find(connection: sa.Connection, name: str, generation: int | None = None) -> Dataset | None:
    found = sql(
        connection,
        """SELECT id, name, header, columns, g.generation, settings, flags, from_batch
           FROM ihc.datasets d JOIN ihc.generations g
             ON dataset = id AND g.generation = coalesce(CAST(:generation AS integer), d.generation)
           WHERE name = :name""",
        name=name,
        generation=generation,
    ).first()
    if found is None:
        return None
    return Dataset(
        **{**found._asdict(), "settings": Settings.stored(found.settings, f"the settings of {name}")}
    )


def names(connection: sa.Connection) -> list[str]:
    return list(sql(connection, "SELECT name FROM ihc.datasets ORDER BY name").scalars())


def has_suite(connection: sa.Connection, name: str) -> bool:
    return get(connection, name).settings.expectations is not None


def get(connection: sa.Connection, name: str, generation: int | None = None) -> Dataset:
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
    columns: list[str],
    settings: Settings,
    flags: Mapping[str, Any],
) -> Dataset:
    number = sql(
        connection,
        """INSERT INTO ihc.datasets (name, header, columns, sql_columns, generation)
           VALUES (:name, :header, :columns, :sql_columns, 1) RETURNING id""",
        name=name,
        header=header,
        columns=columns,
        sql_columns=sql_names(columns),
    ).scalar_one()
    dataset = Dataset(number, name, header, columns, 1, settings, dict(flags), 1)
    add_generation(connection, dataset)
    return dataset


def add_generation(connection: sa.Connection, dataset: Dataset) -> None:
    # Every setting is written out, so that a later release's defaults cannot change a stored dataset.
    sql(
        connection,
        """INSERT INTO ihc.generations
           VALUES (:dataset, :generation, CAST(:settings AS json), CAST(:flags AS json), :from_batch)""",
        **dataset.ids,
        settings=dataset.settings.model_dump_json(),
        flags=json.dumps(dataset.flags),
        from_batch=dataset.from_batch,
    )


def changed_settings(dataset: Dataset, values: Mapping[str, Any]) -> list[str]:
    """The names among `values` that differ from what is stored."""
    asked = Settings.of({**dataset.settings.model_dump(), **values})
    return [name for name in values if getattr(asked, name) != getattr(dataset.settings, name)]


def sql_names(columns: Sequence[str]) -> list[str]:
    """Column names that PostgreSQL keeps apart: it cuts a longer one short without a word."""
    taken, result = set(RESERVED_NAMES), []
    for column in columns:
        name, number = column.encode()[:LONGEST_SQL_NAME].decode(errors="ignore"), 1
        while name in taken:
            number += 1
            name = f"{column.encode()[: LONGEST_SQL_NAME - 4].decode(errors='ignore')}_{number}"
        taken.add(name)
        result.append(name)
    return result
