"""What the loop asks of a method: one function for each box of the paper in which methods differ."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ihc_dagster.engine.coded.arrays import Ints
from ihc_dagster.engine.detection.detectors import Detector
from ihc_dagster.engine.records import (
    Arrival,
    Domains,
    Features,
    Repairs,
    Statistics,
    Structures,
    Training,
    Work,
)
from ihc_dagster.engine.runner import Runner
from ihc_dagster.engine.state import State


@dataclass(frozen=True)
class Method:
    scope: Callable[[State, Arrival, Runner], Ints]
    """The rows that a batch looks at."""
    detectors: Sequence[Detector]
    stats: Callable[[State, Runner], Statistics]
    structure: Callable[[State, Work, Runner], Structures]
    domains: Callable[[State, Work, Runner], Domains]
    features: Callable[[State, Work, Runner], Features]
    models: Callable[[State, Work, Runner], Training]
    repairs: Callable[[State, Work, Runner], Repairs]
