"""The engine's state as plain data that any later version can read."""

from dataclasses import replace
from typing import Any

import numpy as np

from ihc_dagster.engine import codec, snapshot
from ihc_dagster.engine.records import Cells, EncodedBatch, SpellingChanges
from ihc_dagster.engine.state import ABSENT, DECIDED, KNOWN_ERROR, REMOVED, State

_MARKS = {"known": KNOWN_ERROR, "absent": ABSENT | DECIDED, "removed": REMOVED}


def saved(state: State) -> dict[str, Any]:
    """The rows are the record. The rest is a cache, under the engine's stamp."""
    whole, (blanks, texts) = snapshot.take(state), state.blanks.packed()
    return {
        "values": whole.values,
        "typed": np.array(whole.typed, np.min_scalar_type(max(map(len, state.vocabularies)))),
        **{name: np.packbits(state.marks.view & mark > 0) for name, mark in _MARKS.items()},
        "blanks": (blanks.rows, blanks.columns, blanks.codes, texts),
        "batch": state.batch,
        "versions": state.versions,
        "engine": codec.ENGINE,
        "cache": codec.encode(replace(whole, values=[], typed=whole.typed[:0])),
    }


def restore(state: State, data: dict[str, Any]) -> bool:
    """Fill a new state. Returns False if it has only its rows, since the cache is another engine's."""
    typed = data["typed"].astype(np.int32)
    if data["engine"] == codec.ENGINE:
        snapshot.restore(state, replace(codec.decode(data["cache"]), values=data["values"], typed=typed))
        return True
    *blanks, texts = data["blanks"]
    state.arrive(
        EncodedBatch(
            data["batch"], typed, data["values"], Cells(), Cells(), blanks=Cells(*blanks), blank_texts=texts
        )
    )
    for name, mark in _MARKS.items():
        state.marks.view[:] |= np.unpackbits(data[name], count=typed.size).reshape(typed.shape) * np.uint8(
            mark
        )
    state.has_absent, state.versions = bool(data["absent"].any()), list(data["versions"])
    state.respell(SpellingChanges({}, {}, 0))
    return False
