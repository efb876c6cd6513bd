"""The settings that are given as paths, and stored as what the files hold."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ihc_dagster.errors import InputError
from ihc_dagster.rules import Lookup, ValueSet, parse_rules
from ihc_dagster.rules.columns import find_column
from ihc_dagster.tables import open_table, read_text
from ihc_dagster.tables.writing.formulas import unguarded

FILES = ("rules", "known_errors", "expectations", "aliases")


class InlineFile(NamedTuple):
    """What such a file would hold, given in Python."""

    value: Any


def read_choices(choices: Mapping[str, Any], columns: list[str] | None = None) -> dict[str, Any]:
    """Replace paths by what the files hold. With the columns, the names in them are checked too."""
    values = {name: value for name, value in choices.items() if value is not None or name not in FILES}
    held = {name: values.pop(name).value for name in FILES if isinstance(values.get(name), InlineFile)}
    if "rules" in held:
        held["references"] = read_references(held["rules"], Path())
    if "rules" in values:
        path = Path(values["rules"])
        values["rules"] = "" if path.is_file() and not path.stat().st_size else read_text(path)
        parse_rules(values["rules"], columns, str(path))
        values["references"] = read_references(values["rules"], path.parent)
    if "known_errors" in values:
        values["known_errors"] = _known_errors(Path(values["known_errors"]), columns)
    if "aliases" in values:
        values["aliases"] = _aliases(Path(values["aliases"]), columns)
    if "expectations" in values:
        from ihc_dagster.expectations import check_syntax, read_suite

        path = Path(values["expectations"])
        values["expectations"] = suite = read_text(path)
        check_syntax(suite, str(path))
        if columns is not None:
            read_suite(suite, columns, str(path))
    return values | held


def _cells(path: Path, wanted: Sequence[Sequence[str]], advice: str) -> list[tuple[str, ...]]:
    """Each row's cells in the wanted columns, which may each go by several names."""
    source = open_table(path)
    names = [name.strip().casefold() for name in source.columns]
    places = [next((names.index(name) for name in each if name in names), -1) for each in wanted]
    if -1 in places:
        raise InputError(f"{path}: {advice}")
    return [
        row
        for chunk in source.chunks()
        for row in zip(*unguarded(chunk, path).select(places).to_pydict().values(), strict=True)
    ]


def _known_errors(path: Path, columns: list[str] | None) -> list[tuple[str, str]]:
    advice = "known errors need the columns `_tid_` and `attribute` (or `row` and `column`)."
    cells = [
        (row.strip(), name)
        for row, name in _cells(path, [("_tid_", "tid", "row"), ("attribute", "column")], advice)
    ]
    if columns is not None:
        for name in {name for _, name in cells}:
            find_column(columns, name, str(path))
        odd = next((number for number, _ in cells if not number.isdecimal()), None)
        if odd is not None and "_tid_" not in columns:
            raise InputError(f"{path}: {odd!r} is not a row number. Rows count from 0.")
    return sorted(set(cells))


def _aliases(path: Path, columns: list[str] | None) -> list[tuple[str, str, str]]:
    meanings: dict[tuple[str, str], str] = {}
    for name, value, means in _cells(
        path, [["column"], ["value"], ["means"]], "aliases need the columns `column`, `value` and `means`."
    ):
        if columns is not None:
            find_column(columns, name.strip(), str(path))
        if meanings.setdefault((name.strip(), value), means) != means:
            raise InputError(
                f"{path}: in {name}, {value!r} means both {meanings[name.strip(), value]!r} and"
                f" {means!r}. Keep one."
            )
    return sorted((name, value, means) for (name, value), means in meanings.items())


def read_references(rules: str, folder: Path) -> list[tuple[str, str]]:
    """Each table that the rules name, as its path in them and the columns that they need, in JSON."""
    needed: dict[str, set[str]] = {}
    for rule in parse_rules(rules):
        if isinstance(rule, Lookup):
            needed.setdefault(rule.file, set()).update(rule.left, [rule.right])
        elif isinstance(rule, ValueSet) and rule.file:
            needed.setdefault(rule.file, set()).add(rule.column)
    return [
        (file, _reference(folder / Path(file).expanduser(), sorted(names)))
        for file, names in sorted(needed.items())
    ]


def _reference(path: Path, names: list[str]) -> str:
    source = open_table(path)
    if (
        len(source.columns) == len(names) == 1
    ):  # A plain list. Its first line is a value, unless it is the name.
        cells = [text for chunk in source.chunks() for text in chunk.column(0).to_pylist()]
        named = source.header[0].strip().casefold() == names[0].casefold()
        return json.dumps({names[0]: cells if named else [source.header[0], *cells]})
    places = [find_column(source.columns, name, str(path)) for name in names]
    chunks = [chunk.select(places) for chunk in source.chunks()]
    return json.dumps(
        {
            name: [text for chunk in chunks for text in chunk.column(at).to_pylist()]
            for at, name in enumerate(names)
        }
    )
