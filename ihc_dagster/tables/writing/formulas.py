"""Text in a CSV file that a spreadsheet program would run."""

from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from ihc_dagster.tables.input_table import text_bytes

_START = r"'*[=+\-@\t\r]"
_RUNS = r"^([=@]|[+-].*[A-Za-z(|!])"
_NUMBER = r"^[+-]([\d.]+[eE][+-]?\d+|inf)$"


def is_delimited(path: Path) -> bool:
    return path.name.lower().removesuffix(".gz").endswith((".csv", ".tsv"))


def guarded(table: pa.Table, path: Path) -> pa.Table:
    """For a sheet that people open: such a cell gets an apostrophe, which `unguarded` takes off."""
    return _replaced(table, f"^({_START})", r"'\1") if is_delimited(path) else table


def unguarded(table: pa.Table, path: Path) -> pa.Table:
    return _replaced(table, f"^'({_START})", r"\1") if is_delimited(path) else table


def count_formulas(column: pa.Array) -> int:
    if column.type != pa.string():
        return 0
    text = text_bytes(column)
    if not any(sign in text for sign in (b"=", b"@", b"+", b"-")):
        return 0
    found = column.filter(pc.match_substring_regex(column, _RUNS))
    return int(len(found) - pc.match_substring_regex(found, _NUMBER).true_count)


def _replaced(table: pa.Table, pattern: str, replacement: str) -> pa.Table:
    columns = [
        pc.replace_substring_regex(column, pattern, replacement, max_replacements=1)
        if column.type == pa.string()
        else column
        for column in table.columns
    ]
    return pa.table(columns, names=table.column_names)
