"""Text in a CSV file that a spreadsheet program would run."""

import pyarrow as pa
import pyarrow.compute as pc

from ihc_dagster.tables.input_table import text_bytes
from ihc_dagster.tables.remote import Location

_RISKY_START = r"'*[=+\-@\t\r]"
_FORMULA = r"^([=@]|[+-].*[A-Za-z(|!])"
_NUMBER = r"^[+-]([\d.]+[eE][+-]?\d+|inf)$"


def is_delimited(path: Location) -> bool:
    """Tell whether the path names a CSV or TSV file, compressed or not."""
    return path.name.lower().removesuffix(".gz").endswith((".csv", ".tsv"))


def guard_formulas(table: pa.Table, path: Location) -> pa.Table:
    """Put an apostrophe before cells that could run, in a CSV file that people will open."""
    return _replace_in_texts(table, f"^({_RISKY_START})", r"'\1") if is_delimited(path) else table


def unguard_formulas(table: pa.Table, path: Location) -> pa.Table:
    """Take off the apostrophes that `guard_formulas` put on."""
    return _replace_in_texts(table, f"^'({_RISKY_START})", r"\1") if is_delimited(path) else table


def count_formulas(column: pa.Array) -> int:
    """Count the cells that a spreadsheet would run. A number such as `-1e5` is harmless."""
    if column.type != pa.string():
        return 0
    text = text_bytes(column)
    if not any(sign in text for sign in (b"=", b"@", b"+", b"-")):
        return 0
    suspects = column.filter(pc.match_substring_regex(column, _FORMULA))
    return int(len(suspects) - pc.match_substring_regex(suspects, _NUMBER).true_count)


def _replace_in_texts(table: pa.Table, pattern: str, replacement: str) -> pa.Table:
    columns = [
        pc.replace_substring_regex(column, pattern, replacement, max_replacements=1)
        if column.type == pa.string()
        else column
        for column in table.columns
    ]
    return pa.table(columns, names=table.column_names)
