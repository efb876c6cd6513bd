"""Opening a user's file with the reader for its format."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from ihc_dagster.errors import InputError
from ihc_dagster.tables import limits
from ihc_dagster.tables.containers import PACKED, check_file, inner_name, parts_of, unpack
from ihc_dagster.tables.input_table import Columns, InputTable
from ihc_dagster.tables.options import ReadOptions
from ihc_dagster.tables.parquet import open_parquet, open_parts
from ihc_dagster.tables.sheets.calamine_books import CalamineBook
from ihc_dagster.tables.sheets.sheet import open_sheet
from ihc_dagster.tables.sheets.xlsx import XlsxWorkbook
from ihc_dagster.tables.texts.delimited import open_delimited
from ihc_dagster.tables.texts.json_rows import open_json

WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".xlsb", ".ods")
_PARQUET = (".parquet", ".pq")
_DETECT_ALL = ReadOptions()
_NOT_READ = (".numbers", ".7z", ".tar", ".tgz", ".rar", ".pdf", ".xml", ".html", *PACKED)


def open_table(path: Path, options: ReadOptions = _DETECT_ALL) -> InputTable:
    """Open a file, or a folder or pattern of Parquet parts. An unknown extension means delimited text.

    Raises:
        InputError: Here if the file, its encoding or its header is at fault, and from `chunks()` if a row is.
    """
    if parts := parts_of(path):
        return open_parts(path, parts)
    if not check_file(path):
        raise InputError(f"{path}: the file is empty. It needs at least a header.")
    if options.header_row is not None and options.header_row < 1:
        raise InputError(f"--header-row {options.header_row}: rows are counted from 1.")
    suffix = inner_name(path).suffix.lower()
    if suffix in _NOT_READ:
        raise InputError(f"{path}: {suffix} files are not read. Unpack it, or save it as .csv or .xlsx.")
    if suffix in (*WORKBOOKS, *_PARQUET) and path.suffix.lower() in PACKED:
        return _open_copy(path, suffix, options)
    if suffix in _PARQUET:
        return open_parquet(path)
    if suffix in (".jsonl", ".ndjson", ".json"):
        return open_json(path, options)
    if suffix in WORKBOOKS:
        # Exports often carry the extension of the other Excel format.
        with path.open("rb") as stream:
            other = stream.read(4) == b"\xd0\xcf\x11\xe0" or suffix in (".xlsb", ".ods")
        return open_sheet(CalamineBook(path) if other else XlsxWorkbook(path), options)
    return open_delimited(path, options, "\t" if suffix in (".tsv", ".tab") else ",")


def _open_copy(path: Path, suffix: str, options: ReadOptions) -> InputTable:
    """For formats that are not read from start to end. The unpacked copy lives as long as the source."""
    copy = tempfile.NamedTemporaryFile(suffix=suffix)  # noqa: SIM115
    copy.writelines(unpack(path, limits.MIB))
    copy.flush()

    @contextmanager
    def named() -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(str(error).replace(copy.name, str(path))) from None

    def read() -> Iterator[Columns]:
        with named():
            yield from source.read()

    with named():
        source = open_table(Path(copy.name), options)
    notes = [note.replace(copy.name, str(path)) for note in source.notes]
    return replace(source, name=str(path), read=read, notes=notes)
