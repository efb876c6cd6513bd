"""CSV and its relatives, streamed. pyarrow parses each regular block, and `RowParser` any other."""

from collections.abc import Iterator
from dataclasses import replace
from functools import reduce
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from ihc_dagster.errors import InputError
from ihc_dagster.tables import limits
from ihc_dagster.tables.input_table import Columns, InputTable, has_long_cell, pack_rows
from ihc_dagster.tables.options import ReadOptions
from ihc_dagster.tables.texts.file import TextFile, count_lines, open_text
from ihc_dagster.tables.texts.layout import FileLayout, detect_layout
from ihc_dagster.tables.texts.parser import ParsedRow, RowParser
from ihc_dagster.tables.units_and_footers import detect_footer

_MAX_STEPS_BACK = 100
_NEAR_HEADER_LINES = 20


def open_delimited(path: Path, options: ReadOptions, usual_delimiter: str) -> InputTable:
    """Open a file of delimited text. `usual_delimiter` is the one that its extension suggests."""
    file = open_text(path, options.encoding)
    layout = detect_layout(file, options, usual_delimiter)

    def read_above(line: int | None) -> Iterator[Columns]:
        return _read_chunks(file, replace(layout, footer_line=line))

    footer_line, footer_notes = detect_footer(
        f"{path}, line", layout.first_rows, layout.last_rows, read_above
    )
    header = layout.header
    limits.check_columns(f"{path}, line {header.number}", header.extent - header.indent)
    used = _used_columns(header, read_above(footer_line))
    return InputTable(
        str(path),
        [cell or "" for cell in header.cells[used]],
        lambda: (columns[used] for columns in read_above(footer_line)),
        (*file.notes, *layout.notes, *footer_notes),
    )


def _used_columns(header: ParsedRow, chunks: Iterator[Columns]) -> slice:
    """Leave out nameless columns at the edges, if they stay empty to the last row.

    The chunks are read only for as long as some column may still be such padding.
    """
    start = header.indent
    stop = header.extent
    while stop - start < len(header.cells):
        columns = next(chunks, None)
        if columns is None:
            break
        for position, column in enumerate(columns):
            if column.null_count < len(column):
                start = min(start, position)
                stop = max(stop, position + 1)
    return slice(start, stop)


def _read_chunks(file: TextFile, layout: FileLayout) -> Iterator[Columns]:
    """Read the data rows, with a column for each of the header's fields."""
    name = str(file.path)
    header = [cell or "" for cell in layout.header.cells]
    bytes_to_skip = layout.first_offset
    line = layout.first_line
    unfinished = b""  # A row whose quoted cell goes on in the next block.
    for block in _blocks_above(file, layout.footer_line):
        data = unfinished + block[bytes_to_skip:]
        bytes_to_skip = max(0, bytes_to_skip - len(block))
        cut = _regular_prefix(data, layout)
        columns = _parse_with_pyarrow(data[:cut], layout) if cut else None
        if columns is not None:
            yield columns
            unfinished = data[cut:]
            line += count_lines(data[:cut])
        else:
            parser = RowParser(name, layout.dialect, data, line)
            yield from pack_rows(_checked_rows(parser, layout), f"{name}, line", header)
            unfinished = data[parser.offset :]
            line = parser.line
    parser = RowParser(name, layout.dialect, unfinished, line)
    yield from pack_rows(_checked_rows(parser, layout), f"{name}, line", header)
    if parser.offset < len(unfinished):
        raise parser.unclosed_quote()


def _blocks_above(file: TextFile, stop_line: int | None) -> Iterator[bytes]:
    """Yield the file's blocks up to the start of this line, or all of them for None."""
    first_line = 1
    for block in file.blocks():
        if stop_line is not None:
            line_count = count_lines(block)
            if first_line + line_count >= stop_line:
                yield b"".join(block.splitlines(keepends=True)[: stop_line - first_line])
                return
            first_line += line_count
        yield block


def _regular_prefix(data: bytes, layout: FileLayout) -> int:
    """Return how many bytes of whole rows pyarrow can be trusted with."""
    if layout.dialect.is_regular(data):
        return len(data)
    # Most likely the block ends inside a quoted cell: step back to a line end with the quotes paired.
    cut = len(data)
    quote_count = data.count(b'"')
    for _ in range(_MAX_STEPS_BACK):
        last_quote = max(data.rfind(b'"', 0, cut), 0)
        line_start = data.rfind(b"\n", 0, last_quote) + 1
        quote_count -= data.count(b'"', line_start, cut)
        cut = line_start
        if quote_count % 2 == 0:
            return cut if layout.dialect.is_regular(data[:cut]) else 0
    return 0


def _parse_with_pyarrow(data: bytes, layout: FileLayout) -> Columns | None:
    """Parse regular lines quickly. Return None if some row needs `RowParser` to pad or refuse it."""
    names = [str(position) for position in range(layout.width)]
    if (
        layout.dialect.skips_space
    ):  # Regular lines of this dialect have no quotes, so this cannot change a cell.
        delimiter = layout.dialect.delimiter.encode()
        data = data.replace(delimiter + b" ", delimiter)
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(column_names=names, block_size=len(data) + 1, use_threads=False),
            pyarrow.csv.ParseOptions(delimiter=layout.dialect.delimiter, newlines_in_values=True),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()),
                check_utf8=False,
                null_values=[""],
                strings_can_be_null=True,
                quoted_strings_can_be_null=False,
            ),
        )
    except pa.ArrowInvalid:
        return None
    if all(column.null_count for column in table.columns):  # Drop rows of bare delimiters.
        table = table.filter(reduce(pc.or_, map(pc.is_valid, table.columns)))
    columns = [
        column.chunk(0) if column.num_chunks == 1 else column.combine_chunks() for column in table.columns
    ]
    header_width = len(layout.header.cells)
    if any(map(has_long_cell, columns)) or any(
        extra.null_count < len(extra) for extra in columns[header_width:]
    ):
        return None
    return columns[:header_width]


def _checked_rows(parser: RowParser, layout: FileLayout) -> Iterator[tuple[int, list[str | None]]]:
    """Yield each row's line and cells, fitted to the header's width. Refuse a row that does not fit."""
    header_width = len(layout.header.cells)
    # A row may lack the fields of nameless columns at the end, and may have an empty one too many.
    min_fields = 0 if layout.pads_short_rows else layout.header.extent
    for row in parser:
        if row.spaces_only and layout.width > 1:
            continue
        if len(row.cells) == header_width:
            yield row.number, row.cells
        elif min_fields <= len(row.cells) <= layout.width and row.extent <= header_width:
            yield row.number, (row.cells + [None] * header_width)[:header_width]
        else:
            raise _wrong_field_count(parser.name, row, layout)


def _wrong_field_count(name: str, row: ParsedRow, layout: FileLayout) -> InputError:
    """Return the error for a row of the wrong width, with advice for its likely causes."""
    header = layout.header
    field_count = len(row.cells)
    if field_count > len(header.cells):
        advice = f"Put quotes around a value that contains {layout.dialect.delimiter!r}, or remove the extra."
    else:
        advice = (
            "If the last cells are simply empty, pass --short-rows pad; if the file was cut short,"
            " copy it again."
        )
    if row.next_number > row.number + 1:
        advice += f" A quote carries the row on to line {row.next_number - 1}."
    if row.number <= header.next_number + _NEAR_HEADER_LINES:
        advice += " If the header or the delimiter was misjudged, pass --header-row or --delimiter."
    plural = "" if field_count == 1 else "s"
    return InputError(
        f"{name}, line {row.number}: the row has {field_count} field{plural}, but the header in line "
        f"{header.number} has {len(header.cells)}. {advice}"
    )
