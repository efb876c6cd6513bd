"""What the commands share: reading their options, opening the store, and printing."""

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
from ihc_dagster.wording import count


def given_flags(arguments: Namespace) -> dict[str, Any]:
    """Return the settings and load options that were given on the command line, with absolute paths."""
    flags: dict[str, Any] = {}
    for name in (*CHOICES, *LOAD_OPTIONS):
        value = getattr(arguments, name, None)
        if value is not None:
            flags[name] = str(value.absolute()) if isinstance(value, Path) else value
    if "rename" in flags:
        flags["rename"] = dict(arguments.rename)
    return flags


def read_options(arguments: Namespace, base: ReadOptions | None = None) -> ReadOptions:
    """Return the options for reading a file. The command line's come before those of `base`."""
    values = {option.name: getattr(arguments, option.name, None) for option in fields(ReadOptions)}
    return replace(
        base or ReadOptions(), **{name: value for name, value in values.items() if value is not None}
    )


@contextmanager
def open_reader(name: str) -> Iterator[DatasetReader]:
    """Read a dataset that must have rows."""
    with open_service(Home.from_environment(), name) as service, service.reading() as reader:
        reader.require_exists()
        yield reader


@contextmanager
def open_pipeline(name: str) -> Iterator[LocalPipeline]:
    """Open a dataset for a command that changes it, with progress on standard error."""
    home = Home.from_environment()
    with open_service(home, name) as service:
        yield LocalPipeline(home, service, progress=_progress, note=note)


@contextmanager
def _progress(first: int, last: int) -> Iterator[Callable[[float], None]]:
    batches = last - first + 1
    note(f"Cleaning {count(batches, 'batch')}.")
    with progress("Cleaned", batches, "batches", fewest=20) as show:
        yield lambda finished: show(finished - first + 1)


@contextmanager
def progress(verb: str, total: int, unit: str, *, fewest: int) -> Iterator[Callable[[float], None]]:
    """Show progress on standard error, and give a function that takes how much is done.

    A terminal gets a bar. A log gets a line for each tenth, if the total is at least `fewest`.
    """
    if not sys.stderr.isatty():
        logged_tenths = 0

        def log(done: float) -> None:
            nonlocal logged_tenths
            if total >= fewest and 10 * int(done) // total > logged_tenths:
                logged_tenths = 10 * int(done) // total
                note(f"{verb} {int(done):,} of {total:,} {unit}.")

        yield log
        return
    from rich import progress as bars
    from rich.console import Console

    columns = f"{verb} {unit}", bars.BarColumn(), bars.MofNCompleteColumn(), bars.TimeElapsedColumn()
    with bars.Progress(*columns, console=Console(stderr=True), transient=True, refresh_per_second=4) as bar:
        task = bar.add_task("", total=total)
        yield lambda done: bar.update(task, completed=done)


def progress_counter(verb: str, unit: str, *, every: int) -> Callable[[int], None]:
    """Return a function that advances towards an unknown total, and prints a line every so many units."""
    done = 0

    def advance(more: int) -> None:
        nonlocal done
        if done // every < (done + more) // every:
            note(f"{verb} {done + more:,} {unit}.")
        done += more

    return advance


def named_cell(reader: DatasetReader, arguments: Namespace) -> tuple[int, int]:
    """Return the row's position and the column's number that `--row` or `--key`, and `--column`, name."""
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
    """Escape control characters, so that the data cannot steer the terminal."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in str(text))


def note(text: str) -> None:
    """Print a line on standard error, which keeps standard output for the result."""
    with suppress(BrokenPipeError):  # The work goes on when no one listens.
        print(printable(text), file=sys.stderr)


def format_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> list[str]:
    """Align rows in columns. A column of whole numbers is set to the right, with thousands separators."""
    rows = list(rows)
    columns = []
    for position, title in enumerate(header):
        values = [row[position] for row in rows]
        are_numbers = bool(values) and all(type(value) is int for value in values)
        texts = [title, *(f"{value:,}" if are_numbers else printable(value) for value in values)]
        width = max(map(len, texts))
        columns.append([text.rjust(width) if are_numbers else text.ljust(width) for text in texts])
    return ["  ".join(line).rstrip() for line in zip(*columns, strict=True)]


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print("\n".join(format_table(header, rows)))
