"""What commands share: their options, the store, and printing."""

import sys
from argparse import Namespace
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from ihc_dagster.errors import InputError
from ihc_dagster.rules.columns import find_column
from ihc_dagster.settings.config import CHOICES
from ihc_dagster.settings.home import Home
from ihc_dagster.store import datasets
from ihc_dagster.store.database import open_database, sql
from ihc_dagster.store.datasets import Dataset
from ihc_dagster.tables import ReadOptions


def flags(arguments: Namespace) -> dict[str, Any]:
    """The settings that were given on the command line, with absolute paths."""
    given = {name: value for name in CHOICES if (value := getattr(arguments, name, None)) is not None}
    return {
        name: str(value.absolute()) if isinstance(value, Path) else value for name, value in given.items()
    }


def read_options(arguments: Namespace, base: ReadOptions | None = None) -> ReadOptions:
    given = {
        f.name: value for f in fields(ReadOptions) if (value := getattr(arguments, f.name, None)) is not None
    }
    return replace(base or ReadOptions(), **given)


@contextmanager
def reading(name: str) -> Iterator[tuple[sa.Connection, Dataset]]:
    with open_database(Home.from_environment()) as database, database.reading() as connection:
        yield connection, datasets.get(connection, name)


def cell(connection: sa.Connection, dataset: Dataset, arguments: Namespace) -> tuple[int, int]:
    """The cell that `--row` or `--key`, and `--column`, name."""
    if arguments.column is None:
        raise InputError("Name the cell's column with --column.")
    column = find_column(dataset.columns, arguments.column, "--column")
    if arguments.key is None:
        return arguments.row, column
    if dataset.key is None:
        raise InputError(f"{dataset.name} has no key column. Use --row, or replay it with --key COLUMN.")
    query = "SELECT row FROM ihc.observed WHERE dataset = :dataset AND cells[:place] = :key LIMIT 2"
    rows = (
        sql(connection, query, dataset=dataset.id, place=dataset.key + 1, key=arguments.key).scalars().all()
    )
    if len(rows) != 1:
        raise InputError(f"{'More than one' if rows else 'No'} row has the key {arguments.key!r}. Use --row.")
    return rows[0], column


def printable(text: object) -> str:
    """Control characters in the data must not steer the terminal."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in str(text))


def note(text: str) -> None:
    with suppress(BrokenPipeError):  # The work goes on when no one listens.
        print(printable(text), file=sys.stderr)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    lines = [list(header), *([printable(value) for value in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print("  ".join(text.ljust(width) for text, width in zip(line, widths, strict=True)).rstrip())
