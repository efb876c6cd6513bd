"""Keys as texts to match rows by. A key is one text, whatever its columns and their values' formats."""

import datetime as dt
from collections.abc import Mapping, Sequence
from contextlib import suppress

import pyarrow as pa
import pyarrow.compute as pc

from ihc_dagster.changes.texts import Texts, concat_texts, row_texts
from ihc_dagster.errors import InputError
from ihc_dagster.rules.columns import find_column
from ihc_dagster.tables.input_table import text_bytes

RowKey = str | Mapping[str, str]
"""A key as a person gives it: the value of the one key column, or a value for each of them."""

_BOOLEAN_DIGITS = {"true": "1", "True": "1", "TRUE": "1", "false": "0", "False": "0", "FALSE": "0"}
_TIMESTAMP = r"^(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d:\d\d)(?:\.0+|(\.\d*[1-9])0*)?(Z|[+-]\d\d:\d\d)?$"
_NOT_IN_UTC = r"^\d{4}-\d\d-\d\d \d\d:\d\d:\d\d(\.\d{1,6})?[+-](0[1-9]:\d\d|1\d:\d\d|00:[1-5]\d)$"
_EXPONENT = r"^-?[1-9](\.\d+)?[eE]\+\d\d$"
_EXACT_IN_A_FLOAT = 2**53


def normalize_format(values: Texts) -> pa.Array:
    """Rewrite numbers, booleans and times, so that one value has one text whichever program wrote it.

    >>> normalize_format(pa.array(["7.0", "7", "7.10", "007", "True", "2025-03-01T00:00:00"])).to_pylist()
    ['7', '7', '7.10', '007', '1', '2025-03-01']
    >>> normalize_format(pa.array(["2025-06-01 10:00:00+02:00", "2025-06-01T08:00:00.000Z"])).to_pylist()
    ['2025-06-01 08:00:00+00:00', '2025-06-01 08:00:00+00:00']
    """
    texts = concat_texts([values])
    all_bytes = text_bytes(texts)  # Most keys need none of the patterns, which are slow.
    if b".0" in all_bytes:
        texts = pc.replace_substring_regex(texts, r"^(-?(?:0|[1-9]\d*))\.0+$", r"\1")
    if b":" in all_bytes:
        texts = _normalize_timestamps(texts)
    return _replace_texts(texts, _BOOLEAN_DIGITS)


def _normalize_timestamps(texts: pa.Array) -> pa.Array:
    """Write times with a space for the `T`, no trailing zeros and in UTC, and a midnight as its date."""
    texts = pc.replace_substring_regex(texts, _TIMESTAMP, r"\1 \2\3\4")
    texts = pc.replace_substring_regex(texts, r"^(\d{4}-\d\d-\d\d [\d:.]+)Z$", r"\1+00:00")
    texts = pc.replace_substring_regex(texts, r"^(\d{4}-\d\d-\d\d) 00:00:00$", r"\1")
    not_in_utc = texts.filter(pc.match_substring_regex(texts, _NOT_IN_UTC))
    in_utc = {}
    for text in pc.unique(not_in_utc).to_pylist():
        with suppress(ValueError, OverflowError):
            moment = dt.datetime.fromisoformat(text).astimezone(dt.UTC)
            # The fraction is copied as text, since Python would pad it to six digits.
            fraction = text[len("2025-03-01 08:00:00") : -len("+02:00")]
            in_utc[text] = f"{moment.replace(microsecond=0, tzinfo=None)}{fraction}+00:00"
    return _replace_texts(texts, in_utc)


def _replace_texts(texts: pa.Array, new_by_old: Mapping[str, str]) -> pa.Array:
    indices = pc.index_in(texts, pa.array(new_by_old, texts.type))
    if indices.null_count == len(indices):
        return texts
    return pc.coalesce(pa.array(new_by_old.values(), texts.type).take(indices), texts)


def key_texts(parts: Sequence[Texts]) -> pa.Array:
    """Return the text by which each row is matched. `parts` has the cells of each key column."""
    normalized = list(map(normalize_format, parts))
    return normalized[0] if len(normalized) == 1 else row_texts(normalized)


def keys_of(rows: pa.Table, key: Sequence[int]) -> pa.Array:
    """Return `key_texts` for rows whose key columns are at these positions."""
    return key_texts([rows.column(position) for position in key])


def key_name(columns: Sequence[str], key: Sequence[int]) -> str:
    """Return what messages call the key, such as `'day' and 'store'`."""
    return " and ".join(repr(columns[position]) for position in key)


def check_key_column(values: pa.Array, column: str, delivery_name: str, mode: str, *, is_float: bool) -> None:
    """Refuse a key that could never be matched: a blank one, or a number that has lost digits."""
    blank_row = pc.index(pc.utf8_trim_whitespace(values), "").as_py()
    if blank_row >= 0:
        raise InputError(
            f"{delivery_name}: data row {blank_row + 1} has no {column!r}, and under `{mode}` every row needs"
            " its key."
        )
    rounded_row = -1
    if is_float:
        too_large = pc.greater_equal(pc.abs(values.cast(pa.float64())), float(_EXACT_IN_A_FLOAT))
        rounded_row = pc.index(too_large, True).as_py()
    elif b"+" in text_bytes(values):  # A spreadsheet exports a long number as 1.23457E+17.
        rounded_row = pc.index(pc.match_substring_regex(values, _EXPONENT), True).as_py()
    if rounded_row >= 0:
        raise InputError(
            f"{delivery_name}: data row {rounded_row + 1} has the {column!r} {values[rounded_row].as_py()!r},"
            " a number that went through a float and may have lost digits. Export the column as text or as"
            " integers."
        )


def _user_key_cells(columns: Sequence[str], key: Sequence[int], user_key: RowKey) -> list[str]:
    """Put the values of a key that a person gave in the order of the key's columns."""
    if isinstance(user_key, str):
        by_position = {key[0]: user_key}
    else:
        by_position = {find_column(columns, name, "key"): value for name, value in user_key.items()}
    if by_position.keys() != set(key):
        example = " ".join(f"--key {columns[position]}=VALUE" for position in key)
        raise InputError(
            f"A row is named by {key_name(columns, key)}. Give a value for each and for no other column:"
            f" {example}, or in Python a dict."
        )
    return [by_position[position] for position in key]


def user_key_texts(columns: Sequence[str], key: Sequence[int], user_keys: Sequence[RowKey]) -> pa.Array:
    """Return `key_texts` for keys that a person gave."""
    rows = [_user_key_cells(columns, key, user_key) for user_key in user_keys]
    parts = []
    for part in range(len(key)):
        parts.append(pa.array([row[part] for row in rows], pa.string()))
    return key_texts(parts)


def only_position(positions: Sequence[int], user_key: RowKey) -> int:
    """Return the position of the one row that has a key, and refuse none or several."""
    if len(positions) != 1:
        count = "More than one" if positions else "No"
        raise InputError(f"{count} row has the key {user_key!r}. Name a row by its position, as with --row.")
    return positions[0]


def repeated_keys_note(count: int, delivery_name: str, name: str) -> str:
    """Return the note for an append that repeats keys of the table. `name` is from `key_name`."""
    return (
        f"{delivery_name}: {count:,} of its rows have a {name} that the dataset has already, and are added"
        " beside those. If they are updates, they need `--mode upsert` or `--mode snapshot`."
    )
