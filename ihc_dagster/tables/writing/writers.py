"""One writer for each output format. Each takes a path to fill, a header and the rows."""

import datetime as dt
import gzip
import json
import math
import re
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache, reduce
from itertools import chain
from operator import add
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from ihc_dagster.errors import InputError
from ihc_dagster.tables import limits
from ihc_dagster.tables.columns import unique_names
from ihc_dagster.tables.input_table import text_bytes
from ihc_dagster.tables.texts.parser import DELIMITERS
from ihc_dagster.tables.values import column_text, is_text
from ihc_dagster.tables.writing.cells import ExcelCell, excel_value, json_value
from ihc_dagster.tables.writing.sheet_form import SheetForm

WITH_KIND = pa.struct({"text": pa.string(), "kind": pa.int8()})
"""The type of a column whose cells each bring their kind, for the formats that type each cell."""
_DATE_COLUMN_WIDTH = 19  # In a narrower column, Excel shows a date with its time as ####.

Batches = Iterable[pa.RecordBatch]

_to_json = json.JSONEncoder(ensure_ascii=False).encode

# xlsxwriter escapes these so that Excel reads back another text.
_MISESCAPED = re.compile(r"_x[0-9A-Fa-f]{4}(?:_x[0-9A-Fa-f]{4}|[\x00-\x08\x0b-\x1f\ufffe\uffff])")


def write_plain(path: Path, blocks: Iterable[bytes]) -> None:
    with path.open("wb") as stream:
        stream.writelines(blocks)


def write_gzip(path: Path, blocks: Iterable[bytes]) -> None:
    """Write compressed, with no name or time in the file, so that one table always gives the same bytes."""
    with path.open("wb") as raw, gzip.GzipFile("", "wb", compresslevel=4, fileobj=raw, mtime=0) as stream:
        stream.writelines(blocks)


def delimited_blocks(header: Sequence[str], batches: Batches, delimiter: str) -> Iterator[bytes]:
    """Yield the bytes of a CSV or TSV file.

    Quotes go where the grammar needs them, and where a reader that detects the layout would go wrong. In a
    table of one column, for example, any delimiter could be taken for the file's.
    """
    special = '"\r\n' + (DELIMITERS if len(header) == 1 else delimiter)
    special_in_header = special + "\ufeff" + (DELIMITERS if delimiter == "," else "")
    names = [_quote_name(name, special_in_header) for name in header]
    yield (delimiter.join(names) + "\n").encode()
    for batch in batches:
        fields = [_quote(_filled_text(column), special) for column in batch.columns]
        # A row of bare delimiters is padding; one with a quoted empty field is a row of missing values.
        empty = reduce(pc.and_, (pc.equal(pc.binary_length(field), 0) for field in fields))
        if empty.true_count:
            fields[0] = pc.if_else(empty, '""', fields[0])
        fields[-1] = pc.binary_join_element_wise(fields[-1], "\n", "")
        yield text_bytes(pc.binary_join_element_wise(*fields, delimiter))


def json_blocks(header: Sequence[str], batches: Batches) -> Iterator[bytes]:
    """Yield the bytes of a file of JSON Lines."""
    key_prefixes = [_to_json(key) + ":" for key in field_names(header)]
    for batch in batches:
        columns = [
            _convert_cells(column, json_value)
            if _has_kinds(column)
            else map(_to_json, _python_values(column))
            for column in batch.columns
        ]
        lines = ("{" + ",".join(map(add, key_prefixes, row)) + "}\n" for row in zip(*columns, strict=True))
        yield "".join(lines).encode()


def write_typed_parquet(path: Path, schema: pa.Schema, tables: Iterable[pa.Table]) -> None:
    """Write tables that have this schema already."""
    with path.open("wb") as stream, pq.ParquetWriter(stream, schema) as writer:
        for table in tables:
            writer.write_table(table)


def write_parquet(path: Path, header: Sequence[str], batches: Batches) -> None:
    """Write columns of numbers as they are, and all others as text. The first batch tells which are which."""
    names = field_names(header)
    remaining = iter(batches)
    first = next(remaining, None)
    if first is None:
        types = [pa.string()] * len(names)
    else:
        types = [arrow_type if _is_number(arrow_type) else pa.string() for arrow_type in first.schema.types]
        remaining = chain([first], remaining)
    schema = pa.schema(zip(names, types, strict=True))
    with path.open("wb") as stream, pq.ParquetWriter(stream, schema) as writer:
        for batch in remaining:
            columns = [
                column_text(column) if is_text(arrow_type) else column.cast(arrow_type)
                for column, arrow_type in zip(batch.columns, types, strict=True)
            ]
            writer.write_batch(pa.record_batch(columns, schema=schema))


def write_xlsx(
    path: Path, header: Sequence[str], batches: Batches, name: str, form: SheetForm | None = None
) -> None:
    """Write a workbook of one sheet. `path` may be a draft, so messages call the file `name`."""
    import xlsxwriter
    from xlsxwriter.exceptions import FileCreateError

    with tempfile.TemporaryDirectory() as scratch:
        book = xlsxwriter.Workbook(path, {"constant_memory": True, "tmpdir": scratch, "use_zip64": True})
        sheet = book.add_worksheet()
        if form:
            form.apply(book, sheet)
        as_text = book.add_format({"num_format": "@"})  # So that it stays text when the user edits it.
        style = cache(lambda code: book.add_format({"num_format": code}))
        try:
            for row, values in enumerate(_sheet_rows(header, batches, name)):
                for column, value in enumerate(values):
                    if isinstance(value, ExcelCell):
                        sheet.write(row, column, value.value, style(value.code))
                        if isinstance(value.value, dt.datetime):
                            sheet.set_column(column, column, _DATE_COLUMN_WIDTH)
                    elif not isinstance(value, str):
                        sheet.write(row, column, value)
                    elif not value and not _must_write_blank(row, column, values):
                        continue
                    elif problem := _write_text(sheet, row, column, value, as_text):
                        location = f"{name}, row {row + 1}, column {header[column][:60]!r}"
                        raise InputError(f"{location}: {problem}. Write .csv or .parquet instead.")
            book.close()
        except FileCreateError as error:
            raise error.args[0] from None
        finally:
            sheet.row_data_fh.close()


def _must_write_blank(row: int, column: int, values: Sequence[object]) -> bool:
    """Blank names, and the first cell of an all-missing row, are written so that they are read back."""
    return row == 0 or (column == 0 and all(value in ("", None) for value in values))


def _sheet_rows(header: Sequence[str], batches: Batches, name: str) -> Iterator[Sequence[object]]:
    """Yield the header and then each row, as values for xlsxwriter. Refuse more than a sheet holds."""
    yield header
    rows = 1
    for batch in batches:
        rows += len(batch)
        if rows > limits.EXCEL_ROWS:
            raise InputError(
                f"{name}: an Excel sheet holds {limits.EXCEL_ROWS - 1:,} rows below its header, and the "
                "table has more. Write .csv or .parquet instead."
            )
        columns = (
            _convert_cells(column, excel_value) if _has_kinds(column) else _python_values(column)
            for column in batch.columns
        )
        yield from zip(*columns, strict=True)


def _write_text(sheet: Any, row: int, column: int, text: str, style: object) -> str | None:
    """Write one cell, or say why Excel cannot hold it."""
    limit = limits.EXCEL_CELL_CHARACTERS
    # Excel counts UTF-16 units, of which a character takes one or two.
    if len(text) > limit // 2 and len(text.encode("utf-16-le")) > 2 * limit:
        return f"an Excel cell holds {limit:,} characters, and this one has more"
    markup = text.startswith("<r>") and text.endswith("</r>")
    has_escape = "_x" in text
    if (has_escape and _MISESCAPED.search(text)) or (markup and (has_escape or not text.isprintable())):
        return "Excel would take part of this text for an escape code"
    if markup:  # xlsxwriter would paste it into the sheet as XML; in pieces it is plain text.
        failed = sheet.write_rich_string(row, column, text[0], text[1], text[2:], style)
    else:
        failed = sheet.write_string(row, column, text, style)
    return "the cell does not fit in an Excel sheet" if failed else None


def field_names(header: Sequence[str]) -> list[str]:
    """Return the header, made unique if it repeats a name, which Parquet and JSON do not allow."""
    return list(header) if len(set(header)) == len(header) else unique_names(header)


def _has_kinds(column: pa.Array) -> bool:
    return bool(column.type == WITH_KIND)


def _convert_cells(column: pa.Array, convert: Callable[[str, int], Any]) -> Iterator[Any]:
    """Convert a `WITH_KIND` column, with one call of `convert` for each distinct text and kind."""
    return map(cache(convert), column.field(0).to_pylist(), column.field(1).to_pylist())


def _is_number(arrow_type: pa.DataType) -> bool:
    return bool(pa.types.is_integer(arrow_type) or pa.types.is_floating(arrow_type))


def _filled_text(column: pa.Array) -> pa.Array:
    return pc.fill_null(column_text(column), "")


def _python_values(column: pa.Array) -> list[object]:
    """Return a column without kinds as Python's numbers or strings."""
    if not _is_number(column.type):
        return list(_filled_text(column).to_pylist())
    if pa.types.is_integer(column.type):
        return list(column.to_pylist())
    # Through text, so that a 32-bit 0.9 is written as 0.9. Neither JSON nor Excel has an infinity.
    texts = _filled_text(column).to_pylist()
    return [float(text) if text and math.isfinite(float(text)) else text or None for text in texts]


def _quote_name(name: str, special: str) -> str:
    """Quote a column's name if it has a special character, or could be taken for padding or a `sep=` line."""
    looks_like_layout = not name.strip() or name.lower().startswith(("sep=", " "))
    if looks_like_layout or any(character in name for character in special):
        return '"' + name.replace('"', '""') + '"'
    return name


def _quote(column: pa.Array, special: str) -> pa.Array:
    """Quote the cells that hold any of the special characters."""
    data = text_bytes(column)
    present = [character for character in special if character.encode() in data]
    if not present:
        return column
    needed = reduce(pc.or_, (pc.match_substring(column, character) for character in present))
    doubled = pc.replace_substring(column, '"', '""') if '"' in present else column
    return pc.if_else(needed, pc.binary_join_element_wise('"', doubled, '"', ""), column)
