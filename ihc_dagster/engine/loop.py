"""The batch loop. `Cleaner`, the command line, sensors and backfills all clean through it.

A batch goes through ten stages, in this order. Each reads the `State` and the outputs of the earlier stages.

| Stage | Answers | Computed in |
|---|---|---|
| batches* | Which code does each new cell have? | `encoding.py`, called before the loop |
| spellings* | Which values are variants of one form? | `spellings/stage.py` |
| detections | Which rows are in scope, and which cells break a rule? | `detection/detectors.py` |
| stats | What role has each column, and how do columns correlate? | `statistics/collect.py` |
| drift | Which columns need a new model? | `drift.py` |
| structure* | Which contexts predict each column? | `robust/structure.py` |
| domains | Which cells are suspects, and what might they hold? | the method's `domains.py` |
| features | How well does its row support each candidate? | the method's `features.py` |
| models* | How much does each feature weigh? | the method's `training.py` |
| repairs* | Which cells change, and which get a suggestion? | the method's `repair.py` |

Only the starred stages change the state. The method is `robust/`, or `paper/` under `--model paper`. So a
repair is decided in one of two places: `spellings/` for all cells of a value, or `repair.py` for one cell.

A round of people's decisions runs the same stages, with no new rows.

>>> import pyarrow as pa
>>> from ihc_dagster.engine.encoding import encode_batch
>>> from ihc_dagster.engine.settings import Settings
>>> loop = Loop(State(["zip", "city"], Settings(rules="zip -> city")))
>>> rows = pa.table({"zip": ["60614"] * 30 + ["10001"] * 31, "city": ["Chicago"] * 31 + ["New York"] * 30})
>>> outputs = loop.run(encode_batch(loop.state, rows))
>>> [(entry.row, entry.value) for entry in outputs.repairs.entries if entry.kind == "repair"]
[(30, 'New York')]
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from ihc_dagster.engine import drift, paper, robust, updates
from ihc_dagster.engine.coded.arrays import union
from ihc_dagster.engine.detection.detectors import Detector, detect
from ihc_dagster.engine.method import Method
from ihc_dagster.engine.records import Detections, EncodedBatch, StageOutputs
from ihc_dagster.engine.runner import Change, Runner, Threads
from ihc_dagster.engine.spellings.stage import respell
from ihc_dagster.engine.stages import STAGES
from ihc_dagster.engine.state import State

REVISION = 5
"""Raise this when a cached output would come to mean something else. All caches are then rebuilt."""
METHODS = {"paper": paper.METHOD, "robust": robust.METHOD}
CHANGES: dict[str, Change] = {
    "batches": updates.arrive,
    "spellings": updates.respell,
    "structure": updates.set_structures,
    "models": updates.set_models,
    "repairs": updates.repair,
}
"""How a stage's output changes the state. The stages that are not listed only feed later ones."""


@dataclass
class Loop:
    """Runs the stages of one dataset's batches.

    A stage is first computed, which changes nothing, and then accepted. `run` does both for a whole batch.
    The store calls `compute` and `accept` itself, so that it can save each output in between.
    """

    state: State
    runner: Runner = field(default_factory=Threads)
    detectors: Sequence[Detector] = ()
    """Detectors to run beside the method's."""
    force_training: bool = False
    """Train every column, whether it has drifted or not."""
    outputs: StageOutputs = field(default_factory=StageOutputs)
    """The outputs that have been accepted for the current batch."""

    def run(self, encoded: EncodedBatch) -> StageOutputs:
        """Take a batch, or a round of decisions, through all stages, and return their outputs."""
        self.accept(STAGES[0], encoded)
        for stage in STAGES[1:]:
            self.accept(stage, self.compute(stage))
        return self.outputs

    def compute(self, stage: str) -> Any:
        """Return the output of a stage. The first stage's comes from `encoding.py` instead."""
        method = METHODS[self.state.settings.model]
        if stage == "spellings":
            return respell(self.state, self.runner)
        if stage == "detections":
            return self._detect(method)
        if stage == "stats":
            return method.stats(self.state, self.runner)
        if stage == "drift":
            return drift.gate(self.state, self.outputs.stats, force=self.force_training)
        compute_stage = getattr(method, stage)  # `Method` has a field for each of the remaining stages.
        return compute_stage(self.state, self.outputs, self.runner)

    def accept(self, stage: str, output: Any, *, applied: bool = False) -> None:
        """Keep a stage's output for the later stages, and apply it to the state.

        Pass `applied` if the state has this output's changes already, as when a stopped batch is resumed.
        """
        if stage == STAGES[0]:
            self.outputs = StageOutputs()
        setattr(self.outputs, stage, output)
        if stage in CHANGES and not applied:
            self.runner.follow(self.state, CHANGES[stage], output)
            CHANGES[stage](self.state, output)

    def _detect(self, method: Method) -> Detections:
        scope = method.scope(self.state, self.outputs.batches, self.runner)
        rows = self.state.remaining(
            union(scope, self.state.respelled_rows, self.outputs.batches.reopened.rows)
        )
        return detect(self.state, rows, [*method.detectors, *self.detectors])
