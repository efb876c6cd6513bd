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
from ihc_dagster.tables.texts.records import DELIMITERS
from ihc_dagster.tables.values import column_text, is_text
from ihc_dagster.tables.writing.cells import Formatted, excel_value, json_value

WITH_KIND = pa.struct({"text": pa.string(), "kind": pa.int8()})

Batches = Iterable[pa.RecordBatch]

_dumped = json.JSONEncoder(ensure_ascii=False).encode

# xlsxwriter escapes these so that Excel reads back another text.
_MISESCAPED = re.compile(r"_x[0-9A-Fa-f]{4}(?:_x[0-9A-Fa-f]{4}|[\x00-\x08\x0b-\x1f\ufffe\uffff])")


def write_plain(path: Path, blocks: Iterable[bytes]) -> None:
    with path.open("wb") as stream:
        stream.writelines(blocks)


def write_gzip(path: Path, blocks: Iterable[bytes]) -> None:
    # With no name or time in it, the same table gives the same bytes.
    with path.open("wb") as raw, gzip.GzipFile("", "wb", compresslevel=4, fileobj=raw, mtime=0) as stream:
        stream.writelines(blocks)


def delimited_blocks(header: Sequence[str], batches: Batches, delimiter: str) -> Iterator[bytes]:
    """Quotes go where the grammar needs them, and where a reader that detects the layout would go wrong."""
    single = len(header) == 1
    special = '"\r\n' + (DELIMITERS if single else delimiter)
    in_header = special + "\ufeff" + (DELIMITERS if delimiter == "," else "")
    names = [
        '"' + name.replace('"', '""') + '"'
        if not name.strip()
        or name.lower().startswith(("sep=", " "))
        or any(mark in name for mark in in_header)
        else name
        for name in header
    ]
    yield (delimiter.join(names) + "\n").encode()
    for batch in batches:
        fields = [_quote(_text(column), special) for column in batch.columns]
        # A row of bare delimiters is padding; one with a quoted empty field is a row of missing values.
        empty = reduce(pc.and_, (pc.equal(pc.binary_length(field), 0) for field in fields))
        if empty.true_count:
            fields[0] = pc.if_else(empty, '""', fields[0])
        fields[-1] = pc.binary_join_element_wise(fields[-1], "\n", "")
        yield text_bytes(pc.binary_join_element_wise(*fields, delimiter))


def json_blocks(header: Sequence[str], batches: Batches) -> Iterator[bytes]:
    starts = [json.dumps(key, ensure_ascii=False) + ":" for key in field_names(header)]
    for batch in batches:
        columns = [
            _each(column, json_value) if _has_kinds(column) else map(_dumped, _values(column))
            for column in batch.columns
        ]
        yield "".join(
            "{" + ",".join(map(add, starts, row)) + "}\n" for row in zip(*columns, strict=True)
        ).encode()


def write_typed_parquet(path: Path, schema: pa.Schema, tables: Iterable[pa.Table]) -> None:
    with path.open("wb") as stream, pq.ParquetWriter(stream, schema) as writer:
        for table in tables:
            writer.write_table(table)


def write_parquet(path: Path, header: Sequence[str], batches: Batches) -> None:
    keys, rest = field_names(header), iter(batches)
    first = next(rest, None)
    kinds = [pa.string()] * len(keys) if first is None else first.schema.types
    schema = pa.schema(zip(keys, (kind if _is_number(kind) else pa.string() for kind in kinds), strict=True))
    with path.open("wb") as stream, pq.ParquetWriter(stream, schema) as writer:
        for batch in chain([] if first is None else [first], rest):
            pairs = zip(batch.columns, schema.types, strict=True)
            columns = [column_text(column) if is_text(kind) else column.cast(kind) for column, kind in pairs]
            writer.write_batch(pa.record_batch(columns, schema=schema))


def write_xlsx(path: Path, header: Sequence[str], batches: Batches, name: str) -> None:
    """`name` is what messages call the file."""
    import xlsxwriter
    from xlsxwriter.exceptions import FileCreateError

    with tempfile.TemporaryDirectory() as scratch:
        book = xlsxwriter.Workbook(path, {"constant_memory": True, "tmpdir": scratch, "use_zip64": True})
        sheet = book.add_worksheet()
        as_text = book.add_format({"num_format": "@"})  # So that it stays text when the user edits it.
        style = cache(lambda code: book.add_format({"num_format": code}))
        try:
            for row, values in enumerate(_sheet_rows(header, batches, name)):
                for column, value in enumerate(values):
                    if isinstance(value, Formatted):
                        sheet.write(row, column, value.value, style(value.code))
                        if isinstance(value.value, dt.datetime):  # Too narrow, it would show as ####.
                            sheet.set_column(column, column, 19)
                    elif not isinstance(value, str):
                        sheet.write(row, column, value)
                    # Blank names, and one cell of an all-missing row, are spelled out to be read back.
                    elif not value and row and (column or any(v not in ("", None) for v in values)):
                        continue
                    elif problem := _write_text(sheet, row, column, value, as_text):
                        place = f"{name}, row {row + 1}, column {header[column][:60]!r}"
                        raise InputError(f"{place}: {problem}. Write .csv or .parquet instead.")
            book.close()
        except FileCreateError as error:
            raise error.args[0] from None
        finally:
            sheet.row_data_fh.close()


def _sheet_rows(header: Sequence[str], batches: Batches, name: str) -> Iterator[Sequence[object]]:
    yield header
    rows = 1
    for batch in batches:
        rows += len(batch)
        if rows > limits.EXCEL_ROWS:
            raise InputError(
                f"{name}: an Excel sheet holds {limits.EXCEL_ROWS - 1:,} rows below its header, and the "
                "table has more. Write .csv or .parquet instead."
            )
        columns = (_each(c, excel_value) if _has_kinds(c) else _values(c) for c in batch.columns)
        yield from zip(*columns, strict=True)


def _write_text(sheet: Any, row: int, column: int, text: str, style: object) -> str | None:
    """Write one cell, or say why Excel cannot hold it."""
    limit = limits.EXCEL_CELL_CHARACTERS
    if len(text) > limit // 2 and len(text.encode("utf-16-le")) > 2 * limit:
        return f"an Excel cell holds {limit:,} characters, and this one has more"
    markup = text.startswith("<r>") and text.endswith("</r>")
    if ("_x" in text and _MISESCAPED.search(text)) or (
        markup and not (text.isprintable() and "_x" not in text)
    ):
        return "Excel would take part of this text for an escape code"
    if markup:  # xlsxwriter would paste it into the sheet as XML; in pieces it is plain text.
        failed = sheet.write_rich_string(row, column, text[0], text[1], text[2:], style)
    else:
        failed = sheet.write_string(row, column, text, style)
    return "the cell does not fit in an Excel sheet" if failed else None


def field_names(header: Sequence[str]) -> list[str]:
    """Parquet and JSON cannot repeat a name."""
    return list(header) if len(set(header)) == len(header) else unique_names(header)


def _has_kinds(column: pa.Array) -> bool:
    return bool(column.type == WITH_KIND)


def _each(column: pa.Array, convert: Callable[[str, int], Any]) -> Iterator[Any]:
    return map(cache(convert), column.field(0).to_pylist(), column.field(1).to_pylist())


def _is_number(kind: pa.DataType) -> bool:
    return bool(pa.types.is_integer(kind) or pa.types.is_floating(kind))


def _text(column: pa.Array) -> pa.Array:
    return pc.fill_null(column_text(column), "")


def _values(column: pa.Array) -> list[object]:
    if not _is_number(column.type):
        return list(_text(column).to_pylist())
    if pa.types.is_integer(column.type):
        return list(column.to_pylist())
    # Through text, so that a 32-bit 0.9 is written as 0.9. Neither JSON nor Excel has an infinity.
    texts = _text(column).to_pylist()
    return [(float(text) if math.isfinite(float(text)) else text) if text else None for text in texts]


def _quote(column: pa.Array, special: str) -> pa.Array:
    data = text_bytes(column)
    present = [mark for mark in special if mark.encode() in data]
    if not present:
        return column
    needed = reduce(pc.or_, (pc.match_substring(column, mark) for mark in present))
    doubled = pc.replace_substring(column, '"', '""') if '"' in present else column
    return pc.if_else(needed, pc.binary_join_element_wise('"', doubled, '"', ""), column)
