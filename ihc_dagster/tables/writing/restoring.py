"""Text back into the types that it came in, for a format with one type a column."""

import datetime as dt
import json
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from ihc_dagster.tables.kinds import CellKind, kind_of
from ihc_dagster.tables.values import column_text, is_text

_DURATION = re.compile(r"(-?)(\d+):(\d\d):(\d\d(?:\.\d+)?)")
_ZONED = r"^\d{4}-\d\d-\d\d \d\d:\d\d:\d\d(\.\d+)?[+-]\d\d:\d\d$"
_CONVERSION_ERRORS = (ValueError, TypeError, LookupError, ArithmeticError, AttributeError, pa.ArrowException)
_DECIMALS = [pa.decimal128(38, scale) for scale in (0, 1, 2, 3, 4, 6, 10, 18)]
_UNITS_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
# The types to try for a column that has only these kinds. The first line that covers its kinds counts.
_USUAL_TYPES = (
    ({CellKind.TEXT}, [pa.string()]),
    ({CellKind.WHOLE}, [pa.int64(), _DECIMALS[0]]),
    ({CellKind.WHOLE, CellKind.FLOAT}, [pa.float64()]),
    ({CellKind.WHOLE, CellKind.FLOAT, CellKind.DECIMAL}, _DECIMALS),
    ({CellKind.BOOLEAN}, [pa.bool_()]),
    ({CellKind.BOOLEAN, CellKind.WHOLE}, [pa.bool_()]),
    ({CellKind.DATE}, [pa.date32()]),
    ({CellKind.DATE, CellKind.MOMENT}, [pa.timestamp("us"), pa.timestamp("us", "UTC")]),
    ({CellKind.TIME}, [pa.time64("us")]),
    ({CellKind.DURATION}, [pa.duration("us")]),
    ({CellKind.BYTES}, [pa.binary()]),
)


def choose_schema(
    names: Sequence[str],
    stated_schemas: Sequence[pa.Schema],
    seen_kinds: Sequence[set[CellKind]],
    chunks: Iterable[tuple[pa.Table, pa.Table]],
    preferred: Sequence[Sequence[pa.DataType]] = (),
) -> tuple[pa.Schema, list[str]]:
    """Give each column the first type that holds all its cells, with a note for each that falls back to text.

    Args:
        names: The columns.
        stated_schemas: The schemas of the deliveries that had one.
        seen_kinds: The kinds in each column.
        chunks: Cells and their kinds.
        preferred: By column, the types to try first.
    """
    choices = []
    for position, kinds_in_column in enumerate(seen_kinds):
        preferred_types = preferred[position] if preferred else ()
        stated_types = [schema.types[position] for schema in stated_schemas]
        choices.append(_TypeChoice(_candidate_types(preferred_types, stated_types, kinds_in_column)))
    for cells, kinds in chunks:
        for position, choice in enumerate(choices):
            choice.narrow(cells.column(position), kinds.column(position))

    fields = []
    notes = []
    for position, name in enumerate(names):
        choice = choices[position]
        nullable = choice.has_nulls or not stated_schemas or stated_schemas[0].field(position).nullable
        fields.append(pa.field(name, choice.candidates[0] if choice.candidates else pa.string(), nullable))
        if not choice.candidates:
            notes.append(f"Column {name!r} was written as text: {choice.why_text}.")
    schema = pa.schema(fields)
    if stated_schemas and schema.equals(stated_schemas[0]):
        # pandas finds its own types, such as Int64, in the metadata.
        schema = schema.with_metadata(stated_schemas[0].metadata or {})
    return schema, notes


@dataclass
class _TypeChoice:
    """The types that one column may still have, best first, and the reason to give if none is left."""

    candidates: list[pa.DataType]
    has_nulls: bool = False
    why_text: str = "it holds nested values, or several types"

    def narrow(self, cells: pa.ChunkedArray, kinds: pa.ChunkedArray) -> None:
        """Drop the candidates that cannot hold these cells."""
        texts = pc.unique(cells.filter(pc.not_equal(kinds, CellKind.NULL)))
        self.has_nulls |= pc.any(pc.equal(kinds, CellKind.NULL)).as_py()
        fitting = [arrow_type for arrow_type in self.candidates if _round_trips(texts, arrow_type)]
        if self.candidates and not fitting:
            best = self.candidates[0]
            misfit = next(text for text in texts if not _round_trips(pa.array([text]), best))
            self.why_text = f"{misfit.as_py()[:50]!r} does not fit {best}"
        self.candidates = fitting


def _candidate_types(
    preferred: Sequence[pa.DataType], stated: Sequence[pa.DataType], kinds: set[CellKind]
) -> list[pa.DataType]:
    """List a column's types to try: the preferred, the stated, and then those usual for its kinds."""
    value_kinds = kinds - {CellKind.NULL}
    candidates = list(preferred)
    candidates += [arrow_type for arrow_type in stated if arrow_type != pa.null()]
    if not value_kinds and pa.null() in stated:  # The null type holds only a column without values.
        candidates.append(pa.null())
    candidates += next((types for covered, types in _USUAL_TYPES if value_kinds <= covered), [])
    return list(dict.fromkeys(candidates))


def restore_types(cells: pa.Table, kinds: pa.Table, schema: pa.Schema) -> pa.Table:
    """Convert a chunk of text to the schema that `choose_schema` chose. Each distinct text is parsed once."""
    columns = []
    for position, arrow_type in enumerate(schema.types):
        is_null = pc.equal(kinds.column(position), CellKind.NULL)
        encoded = pc.if_else(is_null, None, cells.column(position)).combine_chunks().dictionary_encode()
        columns.append(_parse_texts(encoded.dictionary, arrow_type).take(encoded.indices))
    return pa.table(columns, schema=schema)


def parse_duration(text: str) -> Decimal:
    """Return the seconds in a text such as `36:00:00`. Raise `ValueError` for any other."""
    match = _DURATION.fullmatch(text)
    if not match:
        raise ValueError(text)
    sign, hours, minutes, seconds = match.groups()
    total = int(hours) * 3600 + int(minutes) * 60 + Decimal(seconds)
    return total * (-1 if sign else 1)


def _round_trips(texts: pa.Array, arrow_type: pa.DataType) -> bool:
    """Tell whether every text comes back as it is from a value of this type.

    A number may lose or gain zeros at its end, but not at its start. A time with a zone may come back as the
    same moment in another zone, and a 0 or 1 as a boolean.
    """
    try:
        if is_text(arrow_type) or not len(texts):
            return True
        new_texts = pc.fill_null(column_text(_parse_texts(texts, arrow_type)), "\0")
        if pa.types.is_timestamp(arrow_type) and arrow_type.tz:  # Arrow has refused any text without a zone.
            return bool(pc.all(pc.match_substring_regex(texts, _ZONED)).as_py())
        differ = pc.not_equal(texts, new_texts)
        pairs = zip(texts.filter(differ).to_pylist(), new_texts.filter(differ).to_pylist(), strict=True)
        kind = kind_of(arrow_type)
        if kind == CellKind.BOOLEAN:
            return all(old.title() == new or old in ("0", "1") for old, new in pairs)
        return all(_is_same_number(old, new, kind) for old, new in pairs)
    except _CONVERSION_ERRORS:
        return False


def _is_same_number(old: str, new: str, kind: CellKind) -> bool:
    """Tell whether two texts differ only in zeros at the end. A decimal may gain those, and not lose them."""
    if kind not in (CellKind.FLOAT, CellKind.DECIMAL) or Decimal(old) != Decimal(new):
        return False
    has_leading_zero = re.match(r"-?0\d", old)
    return not has_leading_zero and (kind == CellKind.FLOAT or len(new) >= len(old))


def _parse_texts(texts: pa.Array, arrow_type: pa.DataType) -> pa.Array:
    """Convert texts to this type: by Arrow's cast where it has one, and else value by value."""
    kind = kind_of(arrow_type)
    if not len(texts):
        return pa.nulls(0, arrow_type)
    if pa.types.is_dictionary(arrow_type):
        return _parse_texts(texts, arrow_type.value_type).dictionary_encode().cast(arrow_type)
    if isinstance(arrow_type, pa.BaseExtensionType) or kind in (
        CellKind.TIME,
        CellKind.DURATION,
        CellKind.BYTES,
        CellKind.NESTED,
    ):
        values = (json.loads(text) if kind == CellKind.NESTED else text for text in texts.to_pylist())
        return pa.array([_python_value(value, arrow_type) for value in values], arrow_type)
    if kind == CellKind.FLOAT:  # `to_text` writes NaN as the empty text.
        texts = pc.if_else(pc.equal(texts, ""), "nan", texts)
    return texts.cast(arrow_type)


def _python_value(decoded: Any, arrow_type: pa.DataType) -> Any:
    """Reverse `to_text` for one value: a cell's text, or what was decoded from a nested cell's JSON."""
    if decoded is None:
        return None
    if arrow_type == pa.uuid():
        return bytes.fromhex(decoded.replace("-", ""))
    if isinstance(arrow_type, pa.BaseExtensionType):
        return _python_value(decoded, arrow_type.storage_type)
    match kind_of(arrow_type):
        case CellKind.NESTED if pa.types.is_struct(arrow_type):
            return {field.name: _python_value(decoded[field.name], field.type) for field in arrow_type}
        case CellKind.NESTED if pa.types.is_map(arrow_type):
            return [
                (_python_value(key, arrow_type.key_type), _python_value(item, arrow_type.item_type))
                for key, item in decoded
            ]
        case CellKind.NESTED:
            return [_python_value(item, arrow_type.value_type) for item in decoded]
        case CellKind.TIME:
            return dt.time.fromisoformat(decoded)
        case CellKind.DURATION:
            return int(parse_duration(decoded) * _UNITS_PER_SECOND[arrow_type.unit])
        case CellKind.BYTES:
            raw = re.fullmatch(r"\\x((?:[0-9a-f]{2})+)", decoded)
            return bytes.fromhex(raw[1]) if raw else decoded.encode()
        case CellKind.DECIMAL | CellKind.DATE | CellKind.MOMENT:
            return pa.scalar(decoded).cast(arrow_type).as_py()
    return decoded
