"""A row's key as one text, whatever its columns and whichever format its values came in."""

import datetime as dt
from collections.abc import Mapping, Sequence
from contextlib import suppress

import pyarrow as pa
import pyarrow.compute as pc

from ihc_dagster.changes.texts import Texts, joined, lines
from ihc_dagster.errors import InputError
from ihc_dagster.rules.columns import find_column
from ihc_dagster.tables.input_table import text_bytes

RowKey = str | Mapping[str, str]
"""A key as a person gives it: the value of the one key column, or a value for each of them."""

_DIGITS = {"true": "1", "True": "1", "TRUE": "1", "false": "0", "False": "0", "FALSE": "0"}
_MOMENT = r"^(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d:\d\d)(?:\.0+|(\.\d*[1-9])0*)?(Z|[+-]\d\d:\d\d)?$"
_OTHER_ZONE = r"^\d{4}-\d\d-\d\d \d\d:\d\d:\d\d(\.\d{1,6})?[+-](0[1-9]:\d\d|1\d:\d\d|00:[1-5]\d)$"
_EXPONENT = r"^-?[1-9](\.\d+)?[eE]\+\d\d$"
_EXACT_IN_A_FLOAT = 2**53


def fold(values: Texts) -> pa.Array:
    """Give one text to the formats in which programs write one value.

    >>> fold(pa.array(["7.0", "7", "7.10", "007", "True", "2025-03-01T00:00:00"])).to_pylist()
    ['7', '7', '7.10', '007', '1', '2025-03-01']
    >>> fold(pa.array(["2025-06-01 10:00:00+02:00", "2025-06-01T08:00:00.000Z"])).to_pylist()
    ['2025-06-01 08:00:00+00:00', '2025-06-01 08:00:00+00:00']
    """
    texts = joined([values])
    letters = text_bytes(texts)  # Most keys need none of the patterns, which are slow.
    if b".0" in letters:
        texts = pc.replace_substring_regex(texts, r"^(-?(?:0|[1-9]\d*))\.0+$", r"\1")
    if b":" in letters:
        texts = _fold_moments(texts)
    return _replaced(texts, _DIGITS)


def _fold_moments(texts: pa.Array) -> pa.Array:
    texts = pc.replace_substring_regex(texts, _MOMENT, r"\1 \2\3\4")
    texts = pc.replace_substring_regex(texts, r"^(\d{4}-\d\d-\d\d [\d:.]+)Z$", r"\1+00:00")
    texts = pc.replace_substring_regex(texts, r"^(\d{4}-\d\d-\d\d) 00:00:00$", r"\1")
    in_utc = {}
    for text in pc.unique(texts.filter(pc.match_substring_regex(texts, _OTHER_ZONE))).to_pylist():
        with suppress(ValueError, OverflowError):
            moment = dt.datetime.fromisoformat(text).astimezone(dt.UTC)
            in_utc[text] = f"{moment.replace(microsecond=0, tzinfo=None)}{text[19:-6]}+00:00"
    return _replaced(texts, in_utc)


def _replaced(texts: pa.Array, new_by_old: Mapping[str, str]) -> pa.Array:
    places = pc.index_in(texts, pa.array(new_by_old, texts.type))
    if places.null_count == len(places):
        return texts
    return pc.coalesce(pa.array(new_by_old.values(), texts.type).take(places), texts)


def key_texts(parts: Sequence[Texts]) -> pa.Array:
    """Give the text by which each row is matched, from the cells of its key columns."""
    folded = list(map(fold, parts))
    return folded[0] if len(folded) == 1 else lines(folded)


def keys_of(rows: pa.Table, key: Sequence[int]) -> pa.Array:
    return key_texts([rows.column(place) for place in key])


def key_name(columns: Sequence[str], key: Sequence[int]) -> str:
    """What messages call the key."""
    return " and ".join(repr(columns[place]) for place in key)


def check_key_column(values: pa.Array, column: str, source: str, mode: str, *, is_float: bool) -> None:
    """Refuse a key that could never be matched: a blank one, or a number that has lost digits."""
    if (blank := pc.index(pc.utf8_trim_whitespace(values), "").as_py()) >= 0:
        raise InputError(
            f"{source}: data row {blank + 1} has no {column!r}, and under `{mode}` every row needs its key."
        )
    rounded = -1
    if is_float:
        too_large = pc.greater_equal(pc.abs(values.cast(pa.float64())), float(_EXACT_IN_A_FLOAT))
        rounded = pc.index(too_large, True).as_py()
    elif b"+" in text_bytes(values):
        rounded = pc.index(pc.match_substring_regex(values, _EXPONENT), True).as_py()
    if rounded >= 0:
        raise InputError(
            f"{source}: data row {rounded + 1} has the {column!r} {values[rounded].as_py()!r}, a number that"
            " went through a float and may have lost digits. Export the column as text or as integers."
        )


def given_cells(columns: Sequence[str], key: Sequence[int], given: RowKey) -> list[str]:
    """Put the values of a key that a person gave in the order of the key's columns."""
    if isinstance(given, str):
        by_place = {key[0]: given}
    else:
        by_place = {find_column(columns, name, "key"): value for name, value in given.items()}
    if by_place.keys() != set(key):
        example = " ".join(f"--key {columns[place]}=VALUE" for place in key)
        raise InputError(
            f"A row is named by {key_name(columns, key)}. Give a value for each and for no other column:"
            f" {example}, or in Python a dict."
        )
    return [by_place[place] for place in key]


def given_keys(columns: Sequence[str], key: Sequence[int], given: Sequence[RowKey]) -> pa.Array:
    """`key_texts` for keys that a person gave."""
    rows = [given_cells(columns, key, each) for each in given]
    return key_texts([pa.array([row[part] for row in rows], pa.string()) for part in range(len(key))])


def only_position(positions: Sequence[int], given: RowKey) -> int:
    """Return the position of the one row that has a key."""
    if len(positions) != 1:
        count = "More than one" if positions else "No"
        raise InputError(f"{count} row has the key {given!r}. Name a row by its position, as with --row.")
    return positions[0]


def keys_again(count: int, source: str, name: str) -> str:
    return (
        f"{source}: {count:,} of its rows have a {name} that the dataset has already, and are added beside"
        " those. If they are updates, they need `--mode upsert` or `--mode snapshot`."
    )
