"""The engine's state within a pickled `Cleaner`.

The rows are kept as plain data, which any later version can read. All else is an opaque cache of the engine's
own objects, which only the very same engine opens. Another engine starts from the rows and the ledger.
"""

import pickle
from typing import Any

import numpy as np
import pyarrow as pa

from ihc_dagster.engine import codec, updates
from ihc_dagster.engine.records import Cells, EncodedBatch, SpellingChanges
from ihc_dagster.engine.state import ABSENT, DECIDED, KNOWN_ERROR, REMOVED, State
from ihc_dagster.settings.engine_digest import engine_digest

_MARKS = {"known": KNOWN_ERROR, "absent": ABSENT | DECIDED, "removed": REMOVED}
"""The marks that come with the rows, by their key in the pickle."""
_ZSTD = pa.Codec("zstd", compression_level=3)
_SIZE_BYTES = 8
"""The cache begins with its uncompressed size, which Arrow needs to be told."""


def _stamp() -> str:
    return f"{codec.ENGINE}-{engine_digest()}"


def saved(state: State) -> dict[str, Any]:
    """Return the state as plain data. Call it only between batches."""
    blanks, blank_texts = state.blanks.packed()
    code_type = np.min_scalar_type(max(map(len, state.vocabularies)))
    return {
        "values": [vocabulary.texts[1:] for vocabulary in state.vocabularies],
        "typed": np.array(state.raw.cells, code_type),
        **{name: np.packbits(state.marks.view & mark > 0) for name, mark in _MARKS.items()},
        "blanks": (blanks.rows, blanks.columns, blanks.codes, blank_texts),
        "batch": state.batch,
        "versions": state.versions,
        "engine": _stamp(),
        "cache": _pack_cache(state),
    }


def restore(state: State, data: dict[str, Any]) -> bool:
    """Fill a new state. Return False if the cache is another engine's, so that it has only its rows."""
    if data["engine"] == _stamp():
        state.load(_unpack_cache(data["cache"]))
        return True
    _restore_rows(state, data)
    return False


def _pack_cache(state: State) -> bytes:
    """Pickle and compress the state, without its counts and its facts about values. Those are made again."""
    vocabularies = [vocabulary.without_facts() for vocabulary in state.vocabularies]
    pickled = pickle.dumps(state.saved() | {"caches": {}, "vocabularies": vocabularies})
    return len(pickled).to_bytes(_SIZE_BYTES) + bytes(_ZSTD.compress(pickled))


def _unpack_cache(packed: bytes) -> Any:
    size = int.from_bytes(packed[:_SIZE_BYTES])
    return pickle.loads(_ZSTD.decompress(packed[_SIZE_BYTES:], size))


def _restore_rows(state: State, data: dict[str, Any]) -> None:
    codes = data["typed"].astype(np.int32)
    blank_rows, blank_columns, blank_codes, blank_texts = data["blanks"]
    encoded = EncodedBatch(
        batch=data["batch"],
        codes=codes,
        new_values=data["values"],
        known_errors=Cells(),
        decisions=Cells(),
        blanks=Cells(blank_rows, blank_columns, blank_codes),
        blank_texts=blank_texts,
    )
    updates.arrive(state, encoded)
    for name, mark in _MARKS.items():
        is_marked = np.unpackbits(data[name], count=codes.size).reshape(codes.shape)
        state.marks.view[:] |= is_marked * np.uint8(mark)
    state.has_absent = bool(data["absent"].any())
    state.versions = list(data["versions"])
    updates.respell(state, SpellingChanges({}, {}, 0))  # This copies the rows into the other three tables.
