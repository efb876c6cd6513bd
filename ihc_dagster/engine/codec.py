"""Turns stage outputs into bytes for the store's cache: JSON for the structure, and raw arrays, all in zstd.

Reading builds only the records named here, so stored bytes can never run code.
"""

import dataclasses
import hashlib
import json
import struct
from typing import Any

import numpy as np
import pyarrow as pa

from ihc_dagster.engine import records
from ihc_dagster.engine.loop import REVISION
from ihc_dagster.engine.stages import STAGES

RECORDS: dict[str, Any] = {
    record_type.__name__: record_type
    for record_type in vars(records).values()
    if isinstance(record_type, type) and dataclasses.is_dataclass(record_type)
}
_LAYOUT = [
    STAGES,
    {
        name: [field.name for field in dataclasses.fields(record_type)]
        for name, record_type in sorted(RECORDS.items())
    },
]
ENGINE = f"{REVISION}-{hashlib.sha256(repr(_LAYOUT).encode()).hexdigest()[:8]}"
"""The stamp of whatever is encoded. It changes by itself with any record's fields."""
_FRAME = struct.Struct("<QQ")  # A block's size, then its compressed size.
_ZSTD = pa.Codec("zstd", compression_level=1)


def _plain(value: Any, arrays: list[Any]) -> Any:
    """Return a value in JSON's types. Each array moves to `arrays`, and leaves its block's number."""
    if isinstance(value, np.ndarray):
        arrays.append(np.ascontiguousarray(value, value.dtype.newbyteorder("<")).reshape(-1).view(np.uint8))
        return {"array": len(arrays), "dtype": value.dtype.name, "shape": value.shape}
    if dataclasses.is_dataclass(value):
        stored = (field.name for field in dataclasses.fields(value) if field.metadata.get("stored", True))
        fields = [[name, _plain(getattr(value, name), arrays)] for name in stored]
        return {"record": type(value).__name__, "fields": fields}
    if isinstance(value, dict):
        return {"dict": [[key, _plain(item, arrays)] for key, item in value.items()]}
    if isinstance(value, tuple):
        return {"tuple": [_plain(item, arrays) for item in value]}
    if isinstance(value, list):
        return value if value and isinstance(value[0], str) else [_plain(item, arrays) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def encode(record: Any) -> bytes:
    """Return a record as framed blocks: first its JSON, then its little-endian arrays."""
    arrays: list[Any] = []
    structure = json.dumps(_plain(record, arrays)).encode()
    parts = []
    for block in (structure, *arrays):
        packed = _ZSTD.compress(block, asbytes=True) if len(block) > 200 else bytes(block)
        packed = packed if len(packed) < len(block) else bytes(block)
        parts += [_FRAME.pack(len(block), len(packed)), packed]
    return b"".join(parts)


def decode(content: bytes) -> Any:
    """Return the record that `encode` made these bytes from."""
    blocks = []
    rest = memoryview(content)
    while rest:
        size, packed = _FRAME.unpack_from(rest)
        blocks.append((size, rest[_FRAME.size : _FRAME.size + packed]))
        rest = rest[_FRAME.size + packed :]

    def block(number: int) -> Any:
        size, data = blocks[number]
        return data if len(data) == size else _ZSTD.decompress(data, size)

    def rich(value: dict[str, Any]) -> Any:
        if "array" in value:
            stored = np.frombuffer(block(value["array"]), np.dtype(value["dtype"]).newbyteorder("<"))
            return stored.astype(value["dtype"]).reshape(value["shape"])
        if "record" in value:
            return RECORDS[value["record"]](**dict(value["fields"]))
        return dict(value["dict"]) if "dict" in value else tuple(value["tuple"])

    return json.loads(bytes(block(0)), object_hook=rich)
