"""What commands share: their options, the store, and printing."""

import sys
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from ihc_dagster.api.local_pipeline import LocalPipeline
from ihc_dagster.changes.keys import RowKey
from ihc_dagster.changes.load_options import LOAD_OPTIONS
from ihc_dagster.cli.arguments import warn_of_repeat
from ihc_dagster.errors import InputError
from ihc_dagster.rules.columns import find_column
from ihc_dagster.service import DatasetReader, open_service
from ihc_dagster.settings.config import CHOICES
from ihc_dagster.settings.home import Home
from ihc_dagster.tables import ReadOptions


def flags(arguments: Namespace) -> dict[str, Any]:
    """The settings that were given on the command line, with absolute paths."""
    given = {
        name: value
        for name in (*CHOICES, *LOAD_OPTIONS)
        if (value := getattr(arguments, name, None)) is not None
    }
    if "rename" in given:
        given["rename"] = dict(given["rename"])
    return {
        name: str(value.absolute()) if isinstance(value, Path) else value for name, value in given.items()
    }


def read_options(arguments: Namespace, base: ReadOptions | None = None) -> ReadOptions:
    given = {
        f.name: value for f in fields(ReadOptions) if (value := getattr(arguments, f.name, None)) is not None
    }
    return replace(base or ReadOptions(), **given)


@contextmanager
def reading(name: str) -> Iterator[DatasetReader]:
    """Read a dataset that must have rows."""
    with open_service(Home.from_environment(), name) as service, service.reading() as reader:
        reader.require()
        yield reader


@contextmanager
def open_pipeline(name: str) -> Iterator[LocalPipeline]:
    home = Home.from_environment()
    with open_service(home, name) as service:
        yield LocalPipeline(home, service, progress=_progress, note=note)


@contextmanager
def _progress(first: int, last: int) -> Iterator[Callable[[int], None]]:
    with progress("Cleaned", last - first + 1, "batches", fewest=20) as advance:
        yield lambda _: advance(1)


@contextmanager
def progress(verb: str, total: int, unit: str, *, fewest: int) -> Iterator[Callable[[int], None]]:
    """A bar on a terminal. A log gets a line for each tenth, if there are at least `fewest`."""
    if not sys.stderr.isatty():
        done = 0

        def tell(count: int) -> None:
            nonlocal done
            if total >= fewest and 10 * done // total < 10 * (done + count) // total:
                note(f"{verb} {done + count:,} of {total:,} {unit}.")
            done += count

        yield tell
        return
    from rich import progress as bars
    from rich.console import Console

    columns = f"{verb} {unit}", bars.BarColumn(), bars.MofNCompleteColumn(), bars.TimeRemainingColumn()
    with bars.Progress(*columns, console=Console(stderr=True), transient=True, refresh_per_second=4) as bar:
        task = bar.add_task("", total=total)
        yield lambda count: bar.advance(task, count)


def counter(verb: str, unit: str, *, every: int) -> Callable[[int], None]:
    """Progress towards an unknown total."""
    done = 0

    def tell(count: int) -> None:
        nonlocal done
        if done // every < (done := done + count) // every:
            note(f"{verb} {done:,} {unit}.")

    return tell


def cell(reader: DatasetReader, arguments: Namespace) -> tuple[int, int]:
    """The position and the column that `--row` or `--key`, and `--column`, name."""
    if arguments.column is None:
        raise InputError("Name the cell's column with --column.")
    column = find_column(reader.dataset.columns, arguments.column, "--column")
    if arguments.key is None:
        return arguments.row, column
    *earlier, last = row_keys(reader, arguments.key)
    if earlier and earlier[-1] != last:
        warn_of_repeat("--key", earlier[-1], last)
    return reader.position_of_key(last), column


def row_keys(reader: DatasetReader, values: Sequence[str]) -> list[RowKey]:
    """Read the values of `--key`. In a key of several columns, one that comes again begins a new row."""
    dataset = reader.dataset
    if len(dataset.key_columns) < 2:
        return list(values)
    rows: list[dict[str, str]] = []
    for text in values:
        name, sign, value = text.partition("=")
        if not sign:
            return [text]  # It is refused, with the names of the columns.
        column = dataset.columns[find_column(dataset.columns, name, "--key")]
        if not rows or column in rows[-1]:
            rows.append({})
        rows[-1][column] = value
    return list(rows)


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
