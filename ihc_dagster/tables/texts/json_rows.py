"""JSON Lines and JSON arrays: one object a row, with numbers kept as they were written."""

import json
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from ihc_dagster.errors import InputError
from ihc_dagster.tables import limits
from ihc_dagster.tables.input_table import InputTable, pack_rows
from ihc_dagster.tables.kinds import NULL, TYPED, Kind, Typed, typed_text
from ihc_dagster.tables.options import ReadOptions
from ihc_dagster.tables.texts.file import TextFile, open_text

_DECODER = json.JSONDecoder(
    # Numbers keep their own digits.
    parse_int=TYPED[Kind.WHOLE],
    parse_float=TYPED[Kind.FLOAT],
    parse_constant=TYPED[Kind.FLOAT],
    object_pairs_hook=lambda pairs: _object(pairs),
)
_SPACE = re.compile(r"[ \t\r\n]*")
_ADVICE = 'A table is an array of objects like {"city": "Bern"}, or one whole object a line.'

Records = Iterator[tuple[int, dict[str, object]]]


def open_json(path: Path, options: ReadOptions) -> InputTable:
    file = open_text(path, options.encoding, lined=False)
    array = next(filter(None, map(bytes.lstrip, file.blocks())), b"").startswith(b"[")
    file, records = replace(file, lined=not array), _items if array else _lines
    unit = f"{path}, object" if array else f"{path}, line"
    # Any row may bring a new key, so the header takes a pass of its own.
    keys: dict[str, object] = {}
    count = 0
    for number, record in records(file):
        keys.update(record)
        count += 1
        if len(keys) > limits.MAX_COLUMNS:
            raise limits.too_many_columns(f"{unit} {number}")
    if not keys:
        raise InputError(f"{path}: the file is empty. It needs at least one object with a key.")
    header = list(keys)
    notes = [
        f"{path} was read as one row. If the table is the array under {key!r}, save that alone."
        for key, value in keys.items()
        if count == 1 and not array and isinstance(value, list) and value and isinstance(value[0], dict)
    ]

    def rows() -> Iterator[tuple[int, list[str | None]]]:
        for number, record in records(file):
            try:
                yield number, [_field(record[key]) if key in record else None for key in header]
            except RecursionError:
                raise _too_deep(f"{unit} {number}") from None

    return InputTable(
        str(path),
        header,
        lambda: pack_rows(rows(), unit, header, typed=True),
        (*file.notes, *notes),
        sparse=True,
    )


def json_cell(text: str) -> str:
    """A JSON value as a cell. Numbers keep their digits."""
    value = json.loads(text, parse_int=TYPED[Kind.WHOLE], parse_float=TYPED[Kind.FLOAT])
    return typed_text(value) if isinstance(value, str | bool) else _cell(value)


def _lines(file: TextFile) -> Records:
    lines = (text for block in file.blocks() for text in block.splitlines())
    for line, text in enumerate(lines, 1):
        if not text or text.isspace():
            continue
        # Checked before parsing, when each of these values would become a Python object.
        if len(text) > limits.MAX_CELL_BYTES and text.count(b",") > limits.MAX_CELL_CHARACTERS:
            raise limits.cell_too_long(f"{file.path}, line {line}")
        try:
            record = _DECODER.decode(text.decode())
        except json.JSONDecodeError as error:
            raise _refusal(f"{file.path}, line {line}, position {error.colno}", error) from None
        except (KeyError, RecursionError) as error:
            raise _refusal(f"{file.path}, line {line}", error) from None
        if not isinstance(record, dict):
            raise InputError(f"{file.path}, line {line}: this is not a JSON object. {_ADVICE}")
        yield line, record


def _items(file: TextFile) -> Records:
    """The objects of an array, without holding all of it."""
    blocks, text, at = (block.decode() for block in file.blocks()), "", 0

    def more() -> bool:
        nonlocal text, at
        block = next(blocks, "")
        text, at = text[at:] + block, 0
        return bool(block)

    def upcoming() -> str:
        nonlocal at
        while (space := _SPACE.match(text, at)) and (at := space.end()) == len(text) and more():
            pass
        return text[at : at + 1]

    mark, number = upcoming(), 0
    while mark in ("[", ","):
        at, number = at + 1, number + 1
        place = f"{file.path}, object {number}"
        if (mark := upcoming()) == "]" and number == 1:
            break
        if mark != "{":
            raise InputError(f"{place}: this is not a JSON object. {_ADVICE}")
        while True:
            try:
                record, at = _DECODER.raw_decode(text, at)
                break
            except json.JSONDecodeError as error:  # The object may go on in the next block.
                if len(text) - at > limits.MAX_ROW_BYTES or not more():
                    raise _refusal(place, error) from None
            except (KeyError, RecursionError) as error:
                raise _refusal(place, error) from None
        yield number, record
        mark = upcoming().replace("[", "?")
    at += 1
    if mark != "]" or upcoming():
        raise InputError(
            f"{file.path}, after object {number}: the array is cut short, or has text after it. {_ADVICE}"
        )


def _refusal(place: str, error: Exception) -> InputError:
    if isinstance(error, json.JSONDecodeError):
        return InputError(f"{place}: this is not valid JSON ({error.msg}). {_ADVICE}")
    if isinstance(error, KeyError):
        return InputError(f"{place}: the key {error} comes twice. Rename or remove one.")
    return _too_deep(place)


def _object(pairs: list[tuple[str, object]]) -> dict[str, object]:
    record = dict(pairs)
    if len(record) < len(pairs):
        seen: set[str] = set()
        for key, _ in pairs:
            if key in seen:
                raise KeyError(key)
            seen.add(key)
    return record


def _field(value: object) -> str:
    return value if isinstance(value, str) else _cell(value)


def _cell(value: object) -> str:
    return (
        NULL
        if value is None
        else TYPED[Kind.BOOLEAN if isinstance(value, bool) else Kind.NESTED](_dump(value))
    )


def _dump(value: object) -> str:
    match value:
        case Typed():
            return value
        case list():
            return "[" + ",".join(map(_dump, value)) + "]"
        case dict():
            return "{" + ",".join(f"{_dump(key)}:{_dump(item)}" for key, item in value.items()) + "}"
    return json.dumps(value, ensure_ascii=False)


def _too_deep(place: str) -> InputError:
    return InputError(f"{place}: a value is nested too deeply to read. Flatten it or leave it out.")
