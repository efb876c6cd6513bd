"""The same batches give the same result, whatever the threads and the restarts."""

import pickle

import numpy as np
import pyarrow as pa
import pytest

from ihc_dagster.api import pickling
from ihc_dagster.engine import codec
from ihc_dagster.engine.encoding import CellDecision, encode_batch, encode_decisions
from ihc_dagster.engine.loop import Loop
from ihc_dagster.engine.runner import Threads
from ihc_dagster.engine.settings import Settings
from ihc_dagster.engine.stages import STAGES
from ihc_dagster.engine.state import State
from tests.samples import RULES, orders


def ledger(settings, size, *, threads=1, restart=None):
    dirty = orders(5 * size)[0]
    dirty.loc[size::7, "payment"] = dirty.payment[size::7].str.upper()
    dirty.loc[: size - 1, "region"] = dirty.region[:size] + " "
    table = pa.table({name: dirty[name].tolist() for name in dirty})
    loop, entries = Loop(State(table.column_names, settings), Threads(threads)), []
    for turn in range(6):
        if turn == 3:
            encoded = encode_decisions(
                loop.state, [CellDecision(1, 4, "Elsewhere"), CellDecision(2, 3, dirty.zip[2])]
            )
        else:
            encoded = encode_batch(loop.state, table.slice(len(loop.state), size))
        for stage in STAGES:
            if restart == "without caches":
                loop.state.caches.clear()
            output = encoded if stage == "batches" else loop.compute(stage)
            entries += getattr(output, "entries", []) + ([output] if stage == "spellings" else [])
            loop.accept(stage, codec.decode(codec.encode(output)) if restart else output)
        if restart == "from a pickle":
            saved = pickle.loads(pickle.dumps(pickling.saved(loop.state)))
            loop = Loop(State(table.column_names, settings))
            assert pickling.restore(loop.state, saved)
    assert np.any(loop.state.repaired.cells != loop.state.canonical.cells)
    return entries


def test_a_pickled_cache_is_not_opened_after_an_edit_of_the_engine(monkeypatch):
    loop = Loop(State(["a"], Settings()))
    loop.run(encode_batch(loop.state, pa.table({"a": ["x", "y", "x"]})))
    saved = pickling.saved(loop.state) | {"cache": b"objects of other classes"}
    monkeypatch.setattr(pickling, "engine_digest", lambda: "edited")
    state = State(["a"], Settings())
    assert not pickling.restore(state, saved)
    assert [state.text(row, 0) for row in range(3)] == ["x", "y", "x"]


@pytest.mark.parametrize("model", ["robust", "paper"])
def test_threads_change_nothing(model):
    settings = Settings(model=model, rules=RULES, required=["category"], protected=["order_id"])
    assert ledger(settings, 2000, threads=4) == ledger(settings, 2000)


@pytest.mark.parametrize("model", ["robust", "paper"])
def test_no_two_threads_make_tensors_at_once(model, monkeypatch):
    """After a fork, torch makes its thread pool anew without a lock of its own."""
    import torch

    from ihc_dagster.engine.scoring import fitting

    locked, make = [], torch.tensor

    def noted(*arguments, **options):
        locked.append(fitting._torch_threads.locked())
        return make(*arguments, **options)

    monkeypatch.setattr(torch, "tensor", noted)
    ledger(Settings(model=model, rules=RULES), 150)
    assert set(locked) == {True}


@pytest.mark.parametrize("model", ["robust", "paper"])
@pytest.mark.parametrize("strategy", ["ihc-re", "ihc", "hc-sep", "hc-acc", "hc-full"])
def test_restarts_change_nothing(model, strategy):
    settings = Settings(model=model, strategy=strategy, rules=RULES, required=["category"], key="order_id")
    uninterrupted = ledger(settings, 150)
    assert ledger(settings, 150, restart="from a pickle") == uninterrupted
    assert ledger(settings, 150, restart="without caches") == uninterrupted
