"""What the loop asks of a method: one function for each box of the paper in which methods differ."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ihc_dagster.engine.coded.arrays import Ints
from ihc_dagster.engine.detection.detectors import Detector
from ihc_dagster.engine.records import (
    Domains,
    EncodedBatch,
    Features,
    Repairs,
    StageOutputs,
    Statistics,
    StructureChanges,
    TrainedModels,
)
from ihc_dagster.engine.runner import Runner
from ihc_dagster.engine.state import State


@dataclass(frozen=True)
class Method:
    """One way of cleaning cells. The fields from `stats` on compute the stage of the same name."""

    scope: Callable[[State, EncodedBatch, Runner], Ints]
    """Returns the rows that a batch judges."""
    detectors: Sequence[Detector]
    stats: Callable[[State, Runner], Statistics]
    structure: Callable[[State, StageOutputs, Runner], StructureChanges]
    domains: Callable[[State, StageOutputs, Runner], Domains]
    features: Callable[[State, StageOutputs, Runner], Features]
    models: Callable[[State, StageOutputs, Runner], TrainedModels]
    repairs: Callable[[State, StageOutputs, Runner], Repairs]
