"""Opening a user's file with the reader for its format."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from ihc_dagster.errors import InputError
from ihc_dagster.tables import limits
from ihc_dagster.tables.containers import COMPRESSED_SUFFIXES, check_file, inner_name, parts_of, unpack
from ihc_dagster.tables.input_table import Columns, InputTable
from ihc_dagster.tables.options import ReadOptions
from ihc_dagster.tables.parquet import open_parquet, open_parts
from ihc_dagster.tables.remote import Address, Location, download
from ihc_dagster.tables.sheets.calamine import CalamineReader
from ihc_dagster.tables.sheets.sheet import Workbook, open_sheet
from ihc_dagster.tables.sheets.xlsx import XlsxWorkbook
from ihc_dagster.tables.texts.delimited import open_delimited
from ihc_dagster.tables.texts.json_rows import open_json

WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".xlsb", ".ods")
_PARQUET = (".parquet", ".pq")
_XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"
_DETECT_ALL = ReadOptions()
_UNSUPPORTED = (".numbers", ".7z", ".tar", ".tgz", ".rar", ".pdf", ".xml", ".html", *COMPRESSED_SUFFIXES)


def open_table(path: Location, options: ReadOptions = _DETECT_ALL) -> InputTable:
    """Open a file, or a folder or pattern of Parquet parts. An unknown extension means delimited text.

    Raises:
        InputError: Here if the file, its encoding or its header is at fault, and from `chunks()` if a row is.
    """
    if isinstance(path, Address):
        return open_downloaded(path, options)[0]
    if parts := parts_of(path):
        return open_parts(path, parts)
    if not check_file(path):
        raise InputError(f"{path}: the file is empty. It needs at least a header.")
    if options.header_row is not None and options.header_row < 1:
        raise InputError(f"--header-row {options.header_row}: rows are counted from 1.")
    suffix = inner_name(path).suffix.lower()
    if suffix in _UNSUPPORTED:
        raise InputError(f"{path}: {suffix} files are not read. Unpack it, or save it as .csv or .xlsx.")
    if suffix in (*WORKBOOKS, *_PARQUET) and path.suffix.lower() in COMPRESSED_SUFFIXES:
        return _open_unpacked_copy(path, suffix, options)
    if suffix in _PARQUET:
        return open_parquet(path)
    if suffix in (".jsonl", ".ndjson", ".json"):
        return open_json(path, options)
    if suffix in WORKBOOKS:
        return open_sheet(_open_workbook(path, suffix), options)
    return open_delimited(path, options, "\t" if suffix in (".tsv", ".tab") else ",")


def _open_workbook(path: Path, suffix: str) -> Workbook:
    """Tell .xls from .xlsx by the first bytes, since exports often carry the other's extension."""
    with path.open("rb") as stream:
        is_xls = stream.read(len(_XLS_SIGNATURE)) == _XLS_SIGNATURE
    if is_xls or suffix in (".xlsb", ".ods"):
        return CalamineReader(path)
    return XlsxWorkbook(path)


def open_downloaded(address: Address, options: ReadOptions) -> tuple[InputTable, Path]:
    """Download a table and open it. Also return the copy's path, which lasts as long as the table."""
    folder = tempfile.TemporaryDirectory(prefix="ihc-")
    copy = download(address, Path(folder.name))
    return _open_copy(copy, str(address).rstrip("/"), options, folder), copy


def _open_unpacked_copy(path: Path, suffix: str, options: ReadOptions) -> InputTable:
    """Open a compressed workbook or Parquet file, which cannot be streamed, through a temporary copy."""
    copy = tempfile.NamedTemporaryFile(suffix=suffix)  # noqa: SIM115
    copy.writelines(unpack(path, limits.MIB))
    copy.flush()
    return _open_copy(Path(copy.name), str(path), options, copy)


def _open_copy(copy: Path, name: str, options: ReadOptions, owner: object) -> InputTable:
    """Open a temporary copy, under the name of its original.

    Args:
        owner: The copy is deleted with this object, which the table therefore keeps.
    """

    @contextmanager
    def errors_name_original() -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(str(error).replace(str(copy), name)) from None

    def read(_owner: object = owner) -> Iterator[Columns]:
        with errors_name_original():
            yield from table.read()

    with errors_name_original():
        table = open_table(copy, options)
    notes = [note.replace(str(copy), name) for note in table.notes]
    return replace(table, name=table.name.replace(str(copy), name), read=read, notes=notes)
