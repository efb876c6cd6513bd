"""CSV and its relatives, streamed: pyarrow parses each regular block, the careful parser any other."""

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
from ihc_dagster.tables.margins import settle_footer
from ihc_dagster.tables.options import ReadOptions
from ihc_dagster.tables.texts.file import TextFile, count_lines, open_text
from ihc_dagster.tables.texts.layout import Layout, detect_layout
from ihc_dagster.tables.texts.records import Record, RecordParser


def open_delimited(path: Path, options: ReadOptions, usual: str) -> InputTable:
    """`usual` is the delimiter that the file's extension suggests."""
    file = open_text(path, options.encoding)
    layout = detect_layout(file, options, usual)
    footer, notes = settle_footer(
        f"{path}, line", layout.body, layout.tail, lambda stop: _read(file, replace(layout, stop=stop))
    )
    layout = replace(layout, stop=footer)
    cells = layout.header.cells
    start, stop = layout.header.indent, layout.header.reach
    limits.check_columns(f"{path}, line {layout.header.number}", stop - start)
    if stop - start < len(cells):
        # Nameless columns at the edges are padding only if they stay empty to the last row.
        for columns in _read(file, layout):
            used = [at for at, column in enumerate(columns) if column.null_count < len(column)]
            start, stop = min([start, *used]), max([stop - 1, *used]) + 1
            if stop - start == len(cells):
                break
    return InputTable(
        str(path),
        [cell or "" for cell in cells[start:stop]],
        lambda: (columns[start:stop] for columns in _read(file, layout)),
        (*file.notes, *layout.notes, *notes),
    )


def _read(file: TextFile, layout: Layout) -> Iterator[Columns]:
    name = str(file.path)
    header = [cell or "" for cell in layout.header.cells]
    skip, line = layout.offset, layout.line
    rest = b""  # A row whose quoted cell goes on in the next block.
    for block in _above(file, layout.stop):
        data, skip = rest + block[skip:], max(0, skip - len(block))
        cut = _regular_prefix(data, layout)
        if cut and (columns := _parse_quickly(data[:cut], layout)) is not None:
            yield columns
            rest, line = data[cut:], line + count_lines(data[:cut])
        else:
            parser = RecordParser(name, layout.dialect, data, line)
            yield from pack_rows(_rows(parser, layout), f"{name}, line", header)
            rest, line = data[parser.offset :], parser.line
    parser = RecordParser(name, layout.dialect, rest, line)
    yield from pack_rows(_rows(parser, layout), f"{name}, line", header)
    if parser.offset < len(rest):
        raise parser.unclosed_quote()


def _above(file: TextFile, stop: int | None) -> Iterator[bytes]:
    line = 1
    for block in file.blocks():
        if stop is not None and (line := line + (lines := count_lines(block))) >= stop:
            yield b"".join(block.splitlines(keepends=True)[: stop - line + lines])
            return
        yield block


def _regular_prefix(data: bytes, layout: Layout) -> int:
    """How many bytes of whole rows pyarrow can be trusted with."""
    if layout.dialect.is_regular(data):
        return len(data)
    # Most likely the block ends inside a quoted cell: step back to a line end with the quotes paired.
    cut, quotes = len(data), data.count(b'"')
    for _ in range(100):
        before = data.rfind(b"\n", 0, max(data.rfind(b'"', 0, cut), 0)) + 1
        cut, quotes = before, quotes - data.count(b'"', before, cut)
        if quotes % 2 == 0:
            return cut if layout.dialect.is_regular(data[:cut]) else 0
    return 0


def _parse_quickly(data: bytes, layout: Layout) -> Columns | None:
    """None if some row needs a closer look."""
    names = [str(at) for at in range(layout.width)]
    if layout.dialect.spaced:  # It has no quotes.
        mark = layout.dialect.delimiter.encode()
        data = data.replace(mark + b" ", mark)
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
    if all(column.null_count for column in table.columns):
        table = table.filter(reduce(pc.or_, map(pc.is_valid, table.columns)))
    columns = [
        column.chunk(0) if column.num_chunks == 1 else column.combine_chunks() for column in table.columns
    ]
    named = len(layout.header.cells)
    if any(map(has_long_cell, columns)) or any(extra.null_count < len(extra) for extra in columns[named:]):
        return None
    return columns[:named]


def _rows(parser: RecordParser, layout: Layout) -> Iterator[tuple[int, list[str | None]]]:
    named, reach = len(layout.header.cells), layout.header.reach
    for row in parser:
        count = len(row.cells)
        if row.spaces_only and layout.width > 1:
            continue
        if count == named:
            yield row.number, row.cells
        elif (layout.pads or reach <= count) and count <= layout.width and row.reach <= named:
            yield row.number, (row.cells + [None] * named)[:named]
        else:
            raise _wrong_field_count(parser.name, row, layout)


def _wrong_field_count(name: str, row: Record, layout: Layout) -> InputError:
    header, count = layout.header, len(row.cells)
    if count > len(header.cells):
        advice = f"Put quotes around a value that contains {layout.dialect.delimiter!r}, or remove the extra."
    else:
        advice = (
            "If the last cells are simply empty, pass --short-rows pad; if the file was cut short,"
            " copy it again."
        )
    if row.next_number > row.number + 1:
        advice += f" A quote carries the row on to line {row.next_number - 1}."
    if row.number <= header.next_number + 20:
        advice += " If the header or the delimiter was misjudged, pass --header-row or --delimiter."
    return InputError(
        f"{name}, line {row.number}: the row has {count} field{'s' * (count != 1)}, but the header in line "
        f"{header.number} has {len(header.cells)}. {advice}"
    )
