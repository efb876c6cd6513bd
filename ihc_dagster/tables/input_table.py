"""`InputTable`, which every reader returns, and the checks that every cell passes."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ihc_dagster.errors import InputError
from ihc_dagster.tables import limits
from ihc_dagster.tables.columns import unique_names
from ihc_dagster.tables.kinds import TYPED_TEXT, CellKind

CHUNK_ROWS = 65_536
CHUNK_BYTES = 16 * limits.MIB
_CHUNK_CELLS = 250_000  # While they are Python strings, at some 60 bytes each.

_KIND_BY_CLASS = {type(None): int(CellKind.NULL), str: int(CellKind.TEXT)} | {
    cls: int(kind) for kind, cls in TYPED_TEXT.items()
}

Columns = list[pa.Array]
"""A chunk as a reader gives it: an array of strings for each column, in which a missing cell may be null."""


class TableChunk(NamedTuple):
    """Some rows of an `InputTable`.

    Attributes:
        cells: Strings, without nulls.
        kinds: The `CellKind` of each cell, if the format has types.
        omitted: Which cells their rows omit, as [rows, columns], if the table is `sparse`.
    """

    cells: pa.Table
    kinds: pa.Table | None
    omitted: NDArray[np.bool_] | None


class TypedColumns(Columns):
    """A reader's chunk from a format that has types. `kinds` holds the `CellKind` of each cell."""

    def __init__(self, columns: Iterable[pa.Array], kinds: Iterable[pa.Array]) -> None:
        super().__init__(columns)
        self.kinds = list(kinds)


@dataclass(frozen=True)
class InputTable:
    """A user's table, as text that can be read any number of times.

    Attributes:
        name: What messages call it.
        header: The column names as the user wrote them, with duplicates and blanks.
        read: Starts a pass over the rows. Readers supply it, and their callers use `chunks`.
        notes: What was assumed in order to read it (a code page, a title, a sheet). Show them to the user.
        schema: Its columns' exact types, if the format states them.
        sparse: A row may omit a column, as a JSON object does. `read` gives null for such a cell alone.
    """

    name: str
    header: list[str]
    read: Callable[[], Iterable[Columns]] = field(repr=False)
    notes: Sequence[str] = ()
    schema: pa.Schema | None = None
    sparse: bool = False

    def __post_init__(self) -> None:
        if not self.header:
            raise InputError(f"{self.name}: there are no columns. A table needs at least one.")
        limits.check_columns(self.name, len(self.header))
        for position, text in enumerate(self.header, 1):
            check_cell(f"{self.name}, header of column {position}", text)

    @property
    def columns(self) -> list[str]:
        """The header with its names made unique and not blank: `name`, `name_2`, `column_3`."""
        return unique_names(self.header)

    def chunks(self) -> Iterator[pa.Table]:
        """Yield the rows in order, as tables of strings without nulls. A bad row raises once reached."""
        return (chunk.cells for chunk in self.full_chunks())

    def typed_chunks(self) -> Iterator[tuple[pa.Table, pa.Table | None]]:
        """Yield each chunk with the kinds of its cells, or with None if the format has only text."""
        return ((chunk.cells, chunk.kinds) for chunk in self.full_chunks())

    def full_chunks(self) -> Iterator[TableChunk]:
        """Yield the rows in order, with all that the format tells about their cells."""
        names = self.columns
        for arrays in self.read():
            if len(arrays[0]):
                cells = pa.table([pc.fill_null(array, "") for array in arrays], names=names)
                kinds = pa.table(arrays.kinds, names=names) if isinstance(arrays, TypedColumns) else None
                omitted = np.column_stack([array.is_null() for array in arrays]) if self.sparse else None
                yield TableChunk(cells, kinds, omitted)


def check_cell(location: str, text: str) -> None:
    """Refuse text that the store could not hold. The message starts with `location`."""
    if len(text) > limits.MAX_CELL_CHARACTERS:
        raise limits.cell_too_long(location)
    if "\0" in text:
        raise nul_character(location)
    try:
        text.encode()
    except UnicodeEncodeError as error:
        raise InputError(
            f"{location}: {text[error.start]!r} is half of a character (a lone surrogate)."
            " Correct or remove it."
        ) from None


def nul_character(location: str) -> InputError:
    """Return the error for a NUL character at this location."""
    return InputError(f"{location}: there is a NUL character, which PostgreSQL cannot store. Remove it.")


def check_column(column: pa.Array, locate: Callable[[int], str]) -> None:
    """Apply `check_cell` to an array of strings. `locate` turns a position in it into a location."""
    if has_long_cell(column) or b"\0" in text_bytes(column):
        for position, text in enumerate(column.to_pylist()):
            check_cell(locate(position), text or "")


def has_long_cell(column: pa.Array) -> bool:
    """Tell whether any cell passes the limit. An array of fewer bytes than that needs no counting."""
    return bool(
        column.nbytes > limits.MAX_CELL_CHARACTERS
        and (pc.max(pc.utf8_length(column)).as_py() or 0) > limits.MAX_CELL_CHARACTERS
    )


def text_bytes(column: pa.Array) -> bytes:
    """Return the cells of an array of strings end to end, which is far quicker to search than each."""
    _, offsets, data = column.buffers()
    if not len(column) or data is None:
        return b""
    bounds = memoryview(offsets).cast("q" if pa.types.is_large_string(column.type) else "i")
    return bytes(memoryview(data)[bounds[column.offset] : bounds[column.offset + len(column)]])


def pack_rows(
    rows: Iterable[tuple[int, Sequence[str | None]]],
    location: str,
    header: Sequence[str],
    *,
    typed: bool = False,
) -> Iterator[Columns]:
    """Gather numbered rows into checked columns of bounded size. `location` reads like "a.jsonl, line"."""
    numbers: list[int] = []
    pending: list[Sequence[str | None]] = []
    size = 0
    for number, cells in rows:
        numbers.append(number)
        pending.append(cells)
        size += sum(map(len, filter(None, cells)))
        if size >= CHUNK_BYTES or len(pending) * len(header) >= _CHUNK_CELLS:
            yield _rows_to_columns(pending, numbers, location, header, typed)
            numbers = []
            pending = []
            size = 0
    if pending:
        yield _rows_to_columns(pending, numbers, location, header, typed)


def _rows_to_columns(
    rows: list[Sequence[str | None]], numbers: list[int], location: str, header: Sequence[str], typed: bool
) -> Columns:
    def pack(name: str, cells: Sequence[str | None]) -> pa.Array:
        return pack_cells(cells, lambda position: f"{location} {numbers[position]}, column {name!r}")

    cells_by_column = list(zip(*rows, strict=True))
    columns = list(map(pack, unique_names(header), cells_by_column))
    if not typed:
        return columns
    return TypedColumns(columns, map(_kinds_of, cells_by_column))


def _kinds_of(cells: Sequence[str | None]) -> pa.Array:
    """Read each cell's `CellKind` from its class. With `map`, no Python code runs for a cell."""
    return pa.array(map(_KIND_BY_CLASS.__getitem__, map(type, cells)), pa.int8())


def pack_cells(cells: Sequence[str | None], locate: Callable[[int], str]) -> pa.Array:
    """Convert Python strings to a checked Arrow array. `locate` turns a position into a location."""
    try:
        column = pa.array(cells, pa.large_string())
    except UnicodeEncodeError:
        for position, text in enumerate(cells):
            check_cell(locate(position), text or "")
        raise
    check_column(column, locate)
    return column.cast(pa.string())
