"""JSON Lines and JSON arrays: one object a row, with numbers kept as they were written."""

import json
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from ihc_dagster.errors import InputError
from ihc_dagster.tables import limits
from ihc_dagster.tables.input_table import InputTable, pack_rows
from ihc_dagster.tables.kinds import NULL_TEXT, TYPED_TEXT, CellKind, TypedText, typed_text
from ihc_dagster.tables.options import ReadOptions
from ihc_dagster.tables.texts.file import TextFile, open_text

_DECODER = json.JSONDecoder(
    # Numbers keep their own digits.
    parse_int=TYPED_TEXT[CellKind.WHOLE],
    parse_float=TYPED_TEXT[CellKind.FLOAT],
    parse_constant=TYPED_TEXT[CellKind.FLOAT],
    object_pairs_hook=lambda pairs: _dict_of_unique_keys(pairs),
)
_SPACE = re.compile(r"[ \t\r\n]*")
_ADVICE = 'A table is an array of objects like {"city": "Bern"}, or one whole object a line.'

NumberedObjects = Iterator[tuple[int, dict[str, object]]]
"""JSON objects, each with the number of its line or its place in the array, counting from 1."""


def open_json(path: Path, options: ReadOptions) -> InputTable:
    """Open a file of JSON Lines, or one JSON array. Its first character tells which, not its extension."""
    file = open_text(path, options.encoding, has_lines=False)
    first_text = next(filter(None, map(bytes.lstrip, file.blocks())), b"")
    is_array = first_text.startswith(b"[")
    file = replace(file, has_lines=not is_array)
    read_objects = _read_array if is_array else _read_lines
    location_prefix = f"{path}, object" if is_array else f"{path}, line"
    # Any row may bring a new key, so the header takes a pass of its own.
    last_values: dict[str, object] = {}
    count = 0
    for number, record in read_objects(file):
        last_values.update(record)
        count += 1
        if len(last_values) > limits.MAX_COLUMNS:
            raise limits.too_many_columns(f"{location_prefix} {number}")
    if not last_values:
        raise InputError(f"{path}: the file is empty. It needs at least one object with a key.")
    header = list(last_values)
    notes = []
    if count == 1 and not is_array:  # Perhaps a wrapper, such as {"data": [...]}.
        notes = [
            f"{path} was read as one row. If the table is the array under {key!r}, save that alone."
            for key, value in last_values.items()
            if isinstance(value, list) and value and isinstance(value[0], dict)
        ]

    def rows() -> Iterator[tuple[int, list[str | None]]]:
        for number, record in read_objects(file):
            try:
                yield number, [_value_cell(record[key]) if key in record else None for key in header]
            except RecursionError:
                raise _too_deep(f"{location_prefix} {number}") from None

    return InputTable(
        str(path),
        header,
        lambda: pack_rows(rows(), location_prefix, header, typed=True),
        (*file.notes, *notes),
        sparse=True,
    )


def json_cell(text: str) -> str:
    """Convert the text of one JSON value to a cell. Numbers keep their digits."""
    value = json.loads(text, parse_int=TYPED_TEXT[CellKind.WHOLE], parse_float=TYPED_TEXT[CellKind.FLOAT])
    return typed_text(value) if isinstance(value, str | bool) else _non_text_cell(value)


def _read_lines(file: TextFile) -> NumberedObjects:
    """Yield the object of each line that is not blank."""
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
            raise _decoding_error(f"{file.path}, line {line}, position {error.colno}", error) from None
        except (KeyError, RecursionError) as error:
            raise _decoding_error(f"{file.path}, line {line}", error) from None
        if not isinstance(record, dict):
            raise InputError(f"{file.path}, line {line}: this is not a JSON object. {_ADVICE}")
        yield line, record


class _ArrayReader:
    """A position in the text of a JSON array, of which only the current block or so is in memory."""

    def __init__(self, file: TextFile) -> None:
        self._blocks = (block.decode() for block in file.blocks())
        self._text = ""
        self._offset = 0

    def peek(self) -> str:
        """Move to the next character that is not a space, and return it. At the end it is empty."""
        while True:
            space = _SPACE.match(self._text, self._offset)
            assert space is not None
            self._offset = space.end()
            if self._offset < len(self._text) or not self._load_block():
                return self._text[self._offset : self._offset + 1]

    def skip_character(self) -> None:
        self._offset += 1

    def read_object(self, location: str) -> dict[str, object]:
        """Decode the object that starts here, and move past it."""
        record: dict[str, object]
        while True:
            try:
                record, self._offset = _DECODER.raw_decode(self._text, self._offset)
                return record
            except json.JSONDecodeError as error:  # The object may go on in the next block.
                if len(self._text) - self._offset > limits.MAX_ROW_BYTES or not self._load_block():
                    raise _decoding_error(location, error) from None
            except (KeyError, RecursionError) as error:
                raise _decoding_error(location, error) from None

    def _load_block(self) -> bool:
        """Drop the text that has been read, and add the next block. Return whether there was one."""
        block = next(self._blocks, "")
        self._text = self._text[self._offset :] + block
        self._offset = 0
        return bool(block)


def _read_array(file: TextFile) -> NumberedObjects:
    """Yield the objects of an array, without holding all of it."""
    reader = _ArrayReader(file)
    number = 0
    separator = "["  # The character before the next object.
    while reader.peek() == separator:
        reader.skip_character()
        separator = ","
        number += 1
        location = f"{file.path}, object {number}"
        first_character = reader.peek()
        if first_character == "]" and number == 1:  # The array is empty.
            break
        if first_character != "{":
            raise InputError(f"{location}: this is not a JSON object. {_ADVICE}")
        yield number, reader.read_object(location)
    is_closed = reader.peek() == "]"
    reader.skip_character()
    if not is_closed or reader.peek():
        raise InputError(
            f"{file.path}, after object {number}: the array is cut short, or has text after it. {_ADVICE}"
        )


def _decoding_error(location: str, error: Exception) -> InputError:
    if isinstance(error, json.JSONDecodeError):
        return InputError(f"{location}: this is not valid JSON ({error.msg}). {_ADVICE}")
    if isinstance(error, KeyError):
        return InputError(f"{location}: the key {error} comes twice. Rename or remove one.")
    return _too_deep(location)


def _dict_of_unique_keys(pairs: list[tuple[str, object]]) -> dict[str, object]:
    """Build an object, and raise `KeyError` for a repeated key, where `json` would drop a value."""
    record = dict(pairs)
    if len(record) < len(pairs):
        seen: set[str] = set()
        for key, _ in pairs:
            if key in seen:
                raise KeyError(key)
            seen.add(key)
    return record


def _value_cell(value: object) -> str:
    """Convert a decoded value to a cell. Numbers are strings already, by `_DECODER`."""
    return value if isinstance(value, str) else _non_text_cell(value)


def _non_text_cell(value: object) -> str:
    if value is None:
        return NULL_TEXT
    kind = CellKind.BOOLEAN if isinstance(value, bool) else CellKind.NESTED
    return TYPED_TEXT[kind](_dump(value))


def _dump(value: object) -> str:
    """Write a decoded value as compact JSON. `json.dumps` would put quotes around its numbers."""
    match value:
        case TypedText():
            return value
        case list():
            return "[" + ",".join(map(_dump, value)) + "]"
        case dict():
            return "{" + ",".join(f"{_dump(key)}:{_dump(item)}" for key, item in value.items()) + "}"
    return json.dumps(value, ensure_ascii=False)


def _too_deep(location: str) -> InputError:
    return InputError(f"{location}: a value is nested too deeply to read. Flatten it or leave it out.")
