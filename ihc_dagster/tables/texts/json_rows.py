"""JSON Lines files: one object a row, with numbers kept as they were written."""

import json
from collections.abc import Iterator
from pathlib import Path

from ihc_dagster.errors import InputError
from ihc_dagster.tables import limits
from ihc_dagster.tables.options import ReadOptions
from ihc_dagster.tables.source import Columns, Source, pack_rows
from ihc_dagster.tables.texts.file import TextFile, open_text


class _Number(str):
    """A number's own digits. The type keeps it unquoted when a nested value is written out again."""

    __slots__ = ()


def open_json_lines(path: Path, options: ReadOptions) -> Source:
    file = open_text(path, options.encoding)
    # Any line may bring a new key, so the header takes a pass of its own.
    keys: dict[str, object] = {}
    for line, record in _records(file):
        keys.update(record)
        if len(keys) > limits.MAX_COLUMNS:
            raise limits.too_many_columns(f"{path}, line {line}")
    if not keys:
        raise InputError(f"{path}: the file is empty. It needs at least one object with a key.")
    header = list(keys)

    def rows() -> Iterator[tuple[int, list[str]]]:
        for line, record in _records(file):
            try:
                yield line, [v if isinstance(v, str) else _cell(v) for v in map(record.get, header)]
            except RecursionError:
                raise _too_deep(f"{path}, line {line}") from None

    def read() -> Iterator[Columns]:
        return pack_rows(rows(), f"{path}, line", header)

    return Source(str(path), header, read, file.notes)


def json_cell(text: str) -> str:
    """A JSON value as a cell. Numbers keep their digits."""
    value = json.loads(text, parse_int=_Number, parse_float=_Number)
    return str(value) if isinstance(value, str | bool) else _cell(value)


def _records(file: TextFile) -> Iterator[tuple[int, dict[str, object]]]:
    decoder = json.JSONDecoder(
        parse_int=_Number, parse_float=_Number, parse_constant=_Number, object_pairs_hook=_object
    )
    advice = 'JSON Lines needs one whole object a line, like {"city": "Bern"}, and no array around them.'
    lines = (text for block in file.blocks() for text in block.splitlines())
    for line, text in enumerate(lines, 1):
        if not text or text.isspace():
            continue
        # Checked before parsing, when each of these values would become a Python object.
        if len(text) > limits.MAX_CELL_BYTES and text.count(b",") > limits.MAX_CELL_CHARACTERS:
            raise limits.cell_too_long(f"{file.path}, line {line}")
        try:
            record = decoder.decode(text.decode())
        except json.JSONDecodeError as error:
            place = f"{file.path}, line {line}, position {error.colno}"
            raise InputError(f"{place}: this is not valid JSON ({error.msg}). {advice}") from None
        except KeyError as error:
            place = f"{file.path}, line {line}"
            raise InputError(f"{place}: the key {error} comes twice. Rename or remove one.") from None
        except RecursionError:
            raise _too_deep(f"{file.path}, line {line}") from None
        if not isinstance(record, dict):
            raise InputError(f"{file.path}, line {line}: this is not a JSON object. {advice}")
        yield line, record


def _object(pairs: list[tuple[str, object]]) -> dict[str, object]:
    record = dict(pairs)
    if len(record) < len(pairs):
        seen: set[str] = set()
        for key, _ in pairs:
            if key in seen:
                raise KeyError(key)
            seen.add(key)
    return record


def _cell(value: object) -> str:
    return "" if value is None else _dump(value)


def _dump(value: object) -> str:
    match value:
        case _Number():
            return value
        case list():
            return "[" + ",".join(map(_dump, value)) + "]"
        case dict():
            return "{" + ",".join(f"{_dump(key)}:{_dump(item)}" for key, item in value.items()) + "}"
    return json.dumps(value, ensure_ascii=False)


def _too_deep(place: str) -> InputError:
    return InputError(f"{place}: a value is nested too deeply to read. Flatten it or leave it out.")
