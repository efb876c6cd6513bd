"""The one shape that every reader returns, and the checks that every cell passes."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ihc_dagster.errors import InputError
from ihc_dagster.tables import limits
from ihc_dagster.tables.columns import unique_names
from ihc_dagster.tables.kinds import TYPED, Kind

CHUNK_ROWS = 65_536
CHUNK_BYTES = 16 * limits.MIB
_CHUNK_CELLS = 250_000  # While they are Python strings, at some 60 bytes each.

_KINDS = {type(None): int(Kind.NULL), str: int(Kind.TEXT)} | {cls: int(kind) for kind, cls in TYPED.items()}

Columns = list[pa.Array]


class TypedColumns(Columns):
    """From a format that has types. `kinds` holds the `Kind` of each cell."""

    def __init__(self, columns: Iterable[pa.Array], kinds: Iterable[pa.Array]) -> None:
        super().__init__(columns)
        self.kinds = list(kinds)


@dataclass(frozen=True)
class InputTable:
    """A table that can be read any number of times.

    Attributes:
        name: What messages call it.
        header: The column names as the user wrote them, with duplicates and blanks.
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
        """Unique, non-blank names: `name`, `name_2`, `column_3`."""
        return unique_names(self.header)

    def chunks(self) -> Iterator[pa.Table]:
        """The rows in order, as tables of strings without nulls. A bad row raises when it is reached."""
        return (cells for cells, _ in self.typed_chunks())

    def typed_chunks(self) -> Iterator[tuple[pa.Table, pa.Table | None]]:
        """Each chunk with the kinds of its cells, if the format has any but text."""
        return ((cells, kinds) for cells, kinds, _ in self.full_chunks())

    def full_chunks(self) -> Iterator[tuple[pa.Table, pa.Table | None, NDArray[np.bool_] | None]]:
        """The same, with a matrix of the cells that their rows omit, if the source is `sparse`."""
        names = self.columns
        for arrays in self.read():
            if len(arrays[0]):
                cells = pa.table([pc.fill_null(array, "") for array in arrays], names=names)
                kinds = pa.table(arrays.kinds, names=names) if isinstance(arrays, TypedColumns) else None
                omitted = np.column_stack([array.is_null() for array in arrays]) if self.sparse else None
                yield cells, kinds, omitted


def check_cell(place: str, text: str) -> None:
    """Refuse text that the store could not hold."""
    if len(text) > limits.MAX_CELL_CHARACTERS:
        raise limits.cell_too_long(place)
    if "\0" in text:
        raise nul_character(place)
    try:
        text.encode()
    except UnicodeEncodeError as error:
        raise InputError(
            f"{place}: {text[error.start]!r} is half of a character (a lone surrogate). Correct or remove it."
        ) from None


def nul_character(place: str) -> InputError:
    return InputError(f"{place}: there is a NUL character, which PostgreSQL cannot store. Remove it.")


def check_column(column: pa.Array, locate: Callable[[int], str]) -> None:
    """`check_cell` for a whole array of strings; `locate` names the place of a position in it."""
    if has_long_cell(column) or b"\0" in text_bytes(column):
        for position, text in enumerate(column.to_pylist()):
            check_cell(locate(position), text or "")


def has_long_cell(column: pa.Array) -> bool:
    return bool(
        column.nbytes > limits.MAX_CELL_CHARACTERS
        and (pc.max(pc.utf8_length(column)).as_py() or 0) > limits.MAX_CELL_CHARACTERS
    )


def text_bytes(column: pa.Array) -> bytes:
    """The cells of an array of strings end to end, which is far quicker to search than cell by cell."""
    _, offsets, data = column.buffers()
    if not len(column) or data is None:
        return b""
    bounds = memoryview(offsets).cast("q" if pa.types.is_large_string(column.type) else "i")
    return bytes(memoryview(data)[bounds[column.offset] : bounds[column.offset + len(column)]])


def pack_rows(
    rows: Iterable[tuple[int, Sequence[str | None]]],
    place: str,
    header: Sequence[str],
    *,
    typed: bool = False,
) -> Iterator[Columns]:
    """Gather numbered rows into checked columns of bounded size. `place` reads like "a.jsonl, line"."""
    numbers: list[int] = []
    held: list[Sequence[str | None]] = []
    size = 0
    for number, cells in rows:
        numbers.append(number)
        held.append(cells)
        size += sum(map(len, filter(None, cells)))
        if size >= CHUNK_BYTES or len(held) * len(header) >= _CHUNK_CELLS:
            yield _transpose(held, numbers, place, header, typed)
            numbers, held, size = [], [], 0
    if held:
        yield _transpose(held, numbers, place, header, typed)


def _transpose(
    rows: list[Sequence[str | None]], numbers: list[int], place: str, header: Sequence[str], typed: bool
) -> Columns:
    def pack(name: str, cells: Sequence[str | None]) -> pa.Array:
        return pack_cells(cells, lambda position: f"{place} {numbers[position]}, column {name!r}")

    cells = list(zip(*rows, strict=True))
    columns = list(map(pack, unique_names(header), cells))
    if not typed:
        return columns
    return TypedColumns(
        columns, (pa.array(map(_KINDS.__getitem__, map(type, each)), pa.int8()) for each in cells)
    )


def pack_cells(cells: Sequence[str | None], locate: Callable[[int], str]) -> pa.Array:
    try:
        column = pa.array(cells, pa.large_string())
    except UnicodeEncodeError:
        for position, text in enumerate(cells):
            check_cell(locate(position), text or "")
        raise
    check_column(column, locate)
    return column.cast(pa.string())
