"""What the model asks of a kind of error."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ihc_dagster.engine.coded.arrays import Floats, Ints
from ihc_dagster.engine.robust import priors
from ihc_dagster.engine.robust.typos.lexicon import Lexicon

OTHER = -2
"""The candidate that stands for every value not listed, seen or not."""


@dataclass(frozen=True)
class Kind(ABC):
    lexicon: Lexicon
    rate: float
    reason: ClassVar[str] = ""
    """Why a cell that it doubts is flagged."""
    exact: ClassVar[float] = 1.0
    """The prior that all strays which look like this are errors, and none a real exception."""
    least: ClassVar[float] = priors.LEAST_RATE
    """Its lowest rate."""
    kin: ClassVar[float] = 0.0
    """The share of a group's further real values that look like this error of its first. Such a kind
    spoils the true value, and tends to spoil it in the same way again."""

    @abstractmethod
    def likelihood(self, observed: Ints, true: Ints) -> Floats:
        """P(observed | true value, this kind of error), for values that differ."""

    def doubt(self, codes: Ints) -> Floats:
        """The chance that a cell holds this value by this kind of error, judged from its column alone."""
        return np.zeros(len(codes))
