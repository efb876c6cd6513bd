"""Opening a user's file with the reader for its format."""

from pathlib import Path

from ihc_dagster.errors import InputError
from ihc_dagster.tables.options import ReadOptions
from ihc_dagster.tables.parquet import open_parquet
from ihc_dagster.tables.sheets.calamine_books import XlsWorkbook
from ihc_dagster.tables.sheets.sheet import open_sheet
from ihc_dagster.tables.sheets.xlsx import XlsxWorkbook
from ihc_dagster.tables.source import Source
from ihc_dagster.tables.texts.delimited import open_delimited
from ihc_dagster.tables.texts.file import check_file
from ihc_dagster.tables.texts.json_rows import open_json_lines

_DETECT_ALL = ReadOptions()
_NOT_READ = (".xlsb", ".ods", ".numbers", ".zip", ".bz2", ".xz", ".zst", ".7z", ".pdf", ".xml", ".html")


def open_table(path: Path, options: ReadOptions = _DETECT_ALL) -> Source:
    """Open a CSV, TSV, JSON Lines, Excel or Parquet file. Any other extension is read as delimited text.

    Raises:
        InputError: Here if the file, its encoding or its header is at fault, and from `chunks()` if a row is.
    """
    if not check_file(path):
        raise InputError(f"{path}: the file is empty. It needs at least a header.")
    if options.header_row is not None and options.header_row < 1:
        raise InputError(f"--header-row {options.header_row}: rows are counted from 1.")
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if suffix in _NOT_READ:
        raise InputError(f"{path}: {suffix} files are not read. Unpack it, or save it as .csv or .xlsx.")
    if suffix in (".parquet", ".pq"):
        return open_parquet(path)
    if suffix in (".jsonl", ".ndjson", ".json"):
        return open_json_lines(path, options)
    if suffix in (".xlsx", ".xlsm", ".xls"):
        # Exports often carry the extension of the other Excel format.
        with path.open("rb") as stream:
            start = stream.read(4)
        if start == b"\xd0\xcf\x11\xe0":
            return open_sheet(XlsWorkbook(path), options)
        return open_sheet(XlsxWorkbook(path), options)
    return open_delimited(path, options, "\t" if suffix in (".tsv", ".tab") else ",")
