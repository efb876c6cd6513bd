"""Text back into the types that it came in, for a format with one type a column."""

import datetime as dt
import json
import re
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from ihc_dagster.tables.kinds import Kind, kind_of
from ihc_dagster.tables.values import column_text, is_text

_SPAN = re.compile(r"(-?)(\d+):(\d\d):(\d\d(?:\.\d+)?)")
_ZONED = r"^\d{4}-\d\d-\d\d \d\d:\d\d:\d\d(\.\d+)?[+-]\d\d:\d\d$"
_MISFIT = (ValueError, TypeError, LookupError, ArithmeticError, AttributeError, pa.ArrowException)
_DECIMALS = [pa.decimal128(38, scale) for scale in (0, 1, 2, 3, 4, 6, 10, 18)]
_USUAL_TYPES = (
    ({Kind.TEXT}, [pa.string()]),
    ({Kind.WHOLE}, [pa.int64(), _DECIMALS[0]]),
    ({Kind.WHOLE, Kind.FLOAT}, [pa.float64()]),
    ({Kind.WHOLE, Kind.FLOAT, Kind.DECIMAL}, _DECIMALS),
    ({Kind.BOOLEAN}, [pa.bool_()]),
    ({Kind.BOOLEAN, Kind.WHOLE}, [pa.bool_()]),
    ({Kind.DATE}, [pa.date32()]),
    ({Kind.DATE, Kind.MOMENT}, [pa.timestamp("us"), pa.timestamp("us", "UTC")]),
    ({Kind.TIME}, [pa.time64("us")]),
    ({Kind.DURATION}, [pa.duration("us")]),
    ({Kind.BYTES}, [pa.binary()]),
)


def settle_schema(
    names: Sequence[str],
    stated: Sequence[pa.Schema],
    seen: Sequence[set[Kind]],
    chunks: Iterable[tuple[pa.Table, pa.Table]],
    preferred: Sequence[Sequence[pa.DataType]] = (),
) -> tuple[pa.Schema, list[str]]:
    """For each column the first type that holds all its cells, and a note for each that falls back to text.

    Args:
        names: The columns.
        stated: The schemas of the sources that had one.
        seen: The kinds in each column.
        chunks: Cells and their kinds.
        preferred: By column, the types to try first.
    """
    left = [
        list(
            dict.fromkeys(
                list(preferred[at] if preferred else ())
                + sorted(
                    (s.types[at] for s in stated if s.types[at] != pa.null() or found <= {Kind.NULL}),
                    key=pa.types.is_null,
                )
                + next((types for kinds, types in _USUAL_TYPES if found - {Kind.NULL} <= kinds), [])
            )
        )
        for at, found in enumerate(seen)
    ]
    reasons, nulls = ["it holds nested values, or several types"] * len(names), [False] * len(names)
    for cells, kinds in chunks:
        for at, types in enumerate(left):
            texts = pc.unique(cells.column(at).filter(pc.not_equal(kinds.column(at), Kind.NULL)))
            nulls[at] |= pc.any(pc.equal(kinds.column(at), Kind.NULL)).as_py()
            left[at] = [each for each in types if _fits(texts, each)]
            if types and not left[at]:
                odd = next(text for text in texts if not _fits(pa.array([text]), types[0]))
                reasons[at] = f"{odd.as_py()[:50]!r} does not fit {types[0]}"
    fields = [
        pa.field(
            name, (left[at] or [pa.string()])[0], nulls[at] or not stated or stated[0].field(at).nullable
        )
        for at, name in enumerate(names)
    ]
    notes = [
        f"Column {name!r} was written as text: {reasons[at]}."
        for at, name in enumerate(names)
        if not left[at]
    ]
    schema = pa.schema(fields)
    # pandas finds its own types, such as Int64, in the metadata.
    return (
        schema.with_metadata(stated[0].metadata or {}) if stated and schema.equals(stated[0]) else schema
    ), notes


def restored(cells: pa.Table, kinds: pa.Table, schema: pa.Schema) -> pa.Table:
    def column(at: int) -> pa.Array:
        texts = pc.if_else(pc.equal(kinds.column(at), Kind.NULL), None, cells.column(at)).combine_chunks()
        coded = texts.dictionary_encode()
        return _parsed(coded.dictionary, schema.types[at]).take(coded.indices)

    return pa.table(list(map(column, range(len(schema)))), schema=schema)


def parse_span(text: str) -> Decimal:
    """The seconds in `36:00:00`."""
    if not (match := _SPAN.fullmatch(text)):
        raise ValueError(text)
    return (int(match[2]) * 3600 + int(match[3]) * 60 + Decimal(match[4])) * (-1 if match[1] else 1)


def _fits(texts: pa.Array, arrow: pa.DataType) -> bool:
    """Whether each comes back as it is. A number may lose or gain zeros at its end, but not at its start.

    A time with a zone may come back as the same moment in another zone, and a 0 or 1 as a boolean.
    """
    try:
        if is_text(arrow) or not len(texts):
            return True
        back = pc.fill_null(column_text(_parsed(texts, arrow)), "\0")
        if pa.types.is_timestamp(arrow) and arrow.tz:  # Arrow has refused any text without a zone.
            return bool(pc.all(pc.match_substring_regex(texts, _ZONED)).as_py())
        differ = pc.not_equal(texts, back)
        pairs = zip(texts.filter(differ).to_pylist(), back.filter(differ).to_pylist(), strict=True)
        if (kind := kind_of(arrow)) == Kind.BOOLEAN:
            return all(old.title() == new or old in ("0", "1") for old, new in pairs)
        return all(
            kind in (Kind.FLOAT, Kind.DECIMAL)
            and Decimal(old) == Decimal(new)
            and not re.match(r"-?0\d", old)
            and (kind == Kind.FLOAT or len(new) >= len(old))
            for old, new in pairs
        )
    except _MISFIT:
        return False


def _parsed(texts: pa.Array, arrow: pa.DataType) -> pa.Array:
    kind = kind_of(arrow)
    if not len(texts):
        return pa.nulls(0, arrow)
    if pa.types.is_dictionary(arrow):
        return _parsed(texts, arrow.value_type).dictionary_encode().cast(arrow)
    if isinstance(arrow, pa.BaseExtensionType) or kind in (Kind.TIME, Kind.DURATION, Kind.BYTES, Kind.NESTED):
        values = (json.loads(text) if kind == Kind.NESTED else text for text in texts.to_pylist())
        return pa.array([_value(value, arrow) for value in values], arrow)
    return (pc.if_else(pc.equal(texts, ""), "nan", texts) if kind == Kind.FLOAT else texts).cast(arrow)


def _value(plain: Any, arrow: pa.DataType) -> Any:
    """The reverse of `to_text`, also for what it left inside JSON."""
    if plain is None:
        return None
    if arrow == pa.uuid():
        return bytes.fromhex(plain.replace("-", ""))
    if isinstance(arrow, pa.BaseExtensionType):
        return _value(plain, arrow.storage_type)
    match kind_of(arrow):
        case Kind.NESTED if pa.types.is_struct(arrow):
            return {field.name: _value(plain[field.name], field.type) for field in arrow}
        case Kind.NESTED if pa.types.is_map(arrow):
            return [(_value(key, arrow.key_type), _value(item, arrow.item_type)) for key, item in plain]
        case Kind.NESTED:
            return [_value(item, arrow.value_type) for item in plain]
        case Kind.TIME:
            return dt.time.fromisoformat(plain)
        case Kind.DURATION:
            return int(parse_span(plain) * {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}[arrow.unit])
        case Kind.BYTES:
            raw = re.fullmatch(r"\\x((?:[0-9a-f]{2})+)", plain)
            return bytes.fromhex(raw[1]) if raw else plain.encode()
        case Kind.DECIMAL | Kind.DATE | Kind.MOMENT:
            return pa.scalar(plain).cast(arrow).as_py()
    return plain
