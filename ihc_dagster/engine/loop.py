"""The batch loop: the paper's boxes in order. The API, the CLI, sensors and backfills all run this."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from ihc_dagster.engine import drift, paper, robust
from ihc_dagster.engine.coded.arrays import union
from ihc_dagster.engine.detection.detectors import Detector, detect
from ihc_dagster.engine.records import EncodedBatch, StageOutputs
from ihc_dagster.engine.runner import Runner, Threads
from ihc_dagster.engine.spellings.stage import respell
from ihc_dagster.engine.stages import STAGES
from ihc_dagster.engine.state import State

REVISION = 5
"""Raise it when a stored output or snapshot would come to mean something else. They are then rebuilt."""
METHODS = {"paper": paper.METHOD, "robust": robust.METHOD}
CHANGES: dict[str, Callable[[State, Any], None]] = {
    "batches": State.arrive,
    "spellings": State.respell,
    "structure": State.restructure,
    "models": State.adopt,
    "repairs": State.repair,
}
"""The stages whose output changes the state. The others only feed later stages of their batch."""


@dataclass
class Loop:
    """A stage is computed, which changes nothing, and then accepted. A store saves it in between."""

    state: State
    runner: Runner = field(default_factory=Threads)
    detectors: Sequence[Detector] = ()
    force_training: bool = False
    work: StageOutputs = field(default_factory=StageOutputs)

    def compute(self, stage: str) -> Any:
        """The output of any stage after the first, whose output comes from `arrival`."""
        state, work, method = self.state, self.work, METHODS[self.state.settings.model]
        if stage == "spellings":
            return respell(state)
        if stage == "detections":
            rows = union(method.scope(state, work.batches, self.runner), state.respelled_rows)
            return detect(state, state.remaining(rows), [*method.detectors, *self.detectors])
        if stage == "stats":
            return method.stats(state, self.runner)
        if stage == "drift":
            return drift.gate(state, work.stats, force=self.force_training)
        return getattr(method, stage)(state, work, self.runner)

    def accept(self, stage: str, output: Any, *, applied: bool = False) -> None:
        """`applied` says that the state has its changes already."""
        if stage == STAGES[0]:
            self.work = StageOutputs()
        setattr(self.work, stage, output)
        if stage in CHANGES and not applied:
            CHANGES[stage](self.state, output)

    def run(self, arrival: EncodedBatch) -> StageOutputs:
        self.accept(STAGES[0], arrival)
        for stage in STAGES[1:]:
            self.accept(stage, self.compute(stage))
        return self.work
