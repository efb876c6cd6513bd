"""The settings that are given as paths, and stored as what the files hold."""

import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa

from ihc_dagster.errors import InputError
from ihc_dagster.rules import Lookup, ValueSet, parse_rules
from ihc_dagster.rules.columns import find_column
from ihc_dagster.tables import open_table, read_text
from ihc_dagster.tables.writing.formulas import unguard_formulas

FILE_SETTINGS = ("rules", "known_errors", "expectations", "aliases")


class InlineFile(NamedTuple):
    """The content of such a file, given in Python in the place of its path."""

    value: Any


def read_choices(choices: Mapping[str, Any], columns: list[str] | None = None) -> dict[str, Any]:
    """Replace the settings' paths by what the files hold. With `columns`, check the names in them too."""
    values = {
        name: value for name, value in choices.items() if value is not None or name not in FILE_SETTINGS
    }
    inline = {
        name: values.pop(name).value for name in FILE_SETTINGS if isinstance(values.get(name), InlineFile)
    }
    if "rules" in inline:
        inline["references"] = read_references(inline["rules"], Path())
    if "rules" in values:
        path = Path(values["rules"])
        values["rules"] = "" if path.is_file() and not path.stat().st_size else read_text(path)
        parse_rules(values["rules"], columns, str(path))
        values["references"] = read_references(values["rules"], path.parent)
    if "known_errors" in values:
        values["known_errors"] = _read_known_errors(Path(values["known_errors"]), columns)
    if "aliases" in values:
        values["aliases"] = _read_aliases(Path(values["aliases"]), columns)
    if "expectations" in values:
        from ihc_dagster.expectations import check_syntax, read_suite

        path = Path(values["expectations"])
        values["expectations"] = suite = read_text(path)
        check_syntax(suite, str(path))
        if columns is not None:
            read_suite(suite, columns, str(path))
    return values | inline


def _read_columns(path: Path, wanted: Sequence[Sequence[str]], advice: str) -> list[tuple[str, ...]]:
    """Return each row's cells in the wanted columns.

    Args:
        wanted: For each column, the names that it may go by.
        advice: The message for a file that lacks one.
    """
    table = open_table(path)
    names = [name.strip().casefold() for name in table.columns]
    positions = []
    for alternatives in wanted:
        present = [name for name in alternatives if name in names]
        if not present:
            raise InputError(f"{path}: {advice}")
        positions.append(names.index(present[0]))
    rows: list[tuple[str, ...]] = []
    for chunk in table.chunks():
        columns = unguard_formulas(chunk, path).select(positions).to_pydict()
        rows += zip(*columns.values(), strict=True)
    return rows


def _read_known_errors(path: Path, columns: list[str] | None) -> list[tuple[str, str]]:
    """Return the (row, column) of each cell that the file lists as wrong, sorted."""
    advice = "known errors need the columns `_tid_` and `attribute` (or `row` and `column`)."
    cells = [
        (row.strip(), name)
        for row, name in _read_columns(path, [("_tid_", "tid", "row"), ("attribute", "column")], advice)
    ]
    if columns is not None:
        for name in {name for _, name in cells}:
            find_column(columns, name, str(path))
        bad_row = next((number for number, _ in cells if not number.isdecimal()), None)
        if bad_row is not None and "_tid_" not in columns:
            raise InputError(f"{path}: {bad_row!r} is not a row number. Rows count from 0.")
    return sorted(set(cells))


def _read_aliases(path: Path, columns: list[str] | None) -> list[tuple[str, str, str]]:
    """Return the (column, value, means) of each line, sorted. Refuse a value with two meanings."""
    mappings: dict[tuple[str, str], str] = {}
    advice = "aliases need the columns `column`, `value` and `means`."
    for name, value, means in _read_columns(path, [["column"], ["value"], ["means"]], advice):
        if columns is not None:
            find_column(columns, name.strip(), str(path))
        if mappings.setdefault((name.strip(), value), means) != means:
            raise InputError(
                f"{path}: in {name}, {value!r} means both {mappings[name.strip(), value]!r} and"
                f" {means!r}. Keep one."
            )
    return sorted((name, value, means) for (name, value), means in mappings.items())


def read_references(rules: str, folder: Path) -> list[tuple[str, str]]:
    """Read each table that the rules name. Return its path as written, and the needed columns as JSON."""
    needed: dict[str, set[str]] = {}
    for rule in parse_rules(rules):
        if isinstance(rule, Lookup):
            needed.setdefault(rule.file, set()).update(rule.left, [rule.right])
        elif isinstance(rule, ValueSet) and rule.file:
            needed.setdefault(rule.file, set()).add(rule.column)
    return [
        (file, _read_reference(folder / Path(file).expanduser(), sorted(names)))
        for file, names in sorted(needed.items())
    ]


def _read_reference(path: Path, names: list[str]) -> str:
    """Return these columns of a reference table, as a JSON object of lists."""
    table = open_table(path)
    if len(table.columns) == len(names) == 1:
        # A plain list. Its first line is a value, unless it is the column's name.
        cells = _column_values(table.chunks(), 0)
        has_header = table.header[0].strip().casefold() == names[0].casefold()
        return json.dumps({names[0]: cells if has_header else [table.header[0], *cells]})
    positions = [find_column(table.columns, name, str(path)) for name in names]
    chunks = [chunk.select(positions) for chunk in table.chunks()]
    return json.dumps({name: _column_values(chunks, index) for index, name in enumerate(names)})


def _column_values(chunks: Iterable[pa.Table], position: int) -> list[str]:
    return [text for chunk in chunks for text in chunk.column(position).to_pylist()]
