"""The batch loop: the paper's boxes in order. The API, the CLI, sensors and backfills all run this."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from ihc_dagster.engine import drift
from ihc_dagster.engine.detection.detectors import Detector, detect
from ihc_dagster.engine.domains import paper as paper_domains
from ihc_dagster.engine.domains import robust as robust_domains
from ihc_dagster.engine.features import paper as paper_features
from ihc_dagster.engine.features import robust as robust_features
from ihc_dagster.engine.models import paper as paper_models
from ihc_dagster.engine.models import robust as robust_models
from ihc_dagster.engine.records import Arrival, Work
from ihc_dagster.engine.repair import paper as paper_repair
from ihc_dagster.engine.repair import robust as robust_repair
from ihc_dagster.engine.runner import Runner, Threads
from ihc_dagster.engine.state import State
from ihc_dagster.engine.statistics.collect import collect
from ihc_dagster.stages import STAGES

METHODS: dict[str, dict[str, Callable[[State, Work, Runner], Any]]] = {
    "paper": {
        "domains": paper_domains.generate,
        "features": paper_features.featurize,
        "models": paper_models.train,
        "repairs": paper_repair.repair,
    },
    "robust": {
        "domains": robust_domains.generate,
        "features": robust_features.featurize,
        "models": robust_models.train,
        "repairs": robust_repair.repair,
    },
}
CHANGES: dict[str, Callable[[State, Any], None]] = {
    "batches": State.arrive,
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
    work: Work = field(default_factory=Work)

    def compute(self, stage: str) -> Any:
        """The output of any stage after the first, whose output comes from `arrival`."""
        state, work = self.state, self.work
        if stage == "detections":
            return detect(state, work.batches, self.runner, self.detectors)
        if stage == "stats":
            return collect(state, self.runner)
        if stage == "drift":
            return drift.gate(state, work.stats, force=self.force_training)
        return METHODS[state.settings.model][stage](state, work, self.runner)

    def accept(self, stage: str, output: Any) -> None:
        if stage == STAGES[0]:
            self.work = Work()
        setattr(self.work, stage, output)
        if stage in CHANGES:
            CHANGES[stage](self.state, output)

    def run(self, arrival: Arrival) -> Work:
        self.accept(STAGES[0], arrival)
        for stage in STAGES[1:]:
            self.accept(stage, self.compute(stage))
        return self.work
