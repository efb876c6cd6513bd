"""Whether a value is real or a misspelling, judged from its column alone.

A value seen n times is either real, and then spelled like the column's other values, or what its more
frequent neighbours turn into when they are mistyped, and then about as frequent as that predicts.
"""

from functools import cached_property

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, Floats, Ints, Mask, distinct
from ihc_dagster.engine.records import Lesson, Plan
from ihc_dagster.engine.robust.errors import renames
from ihc_dagster.engine.robust.errors.chance import by_chance, repeated
from ihc_dagster.engine.robust.errors.edits import Edits
from ihc_dagster.engine.robust.errors.neighbours import FEWEST_LOOKALIKES, NEIGHBOURS, neighbours
from ihc_dagster.engine.robust.errors.ngrams import Trigrams
from ihc_dagster.engine.spellings.valid import valid
from ihc_dagster.engine.state import State
from ihc_dagster.engine.statistics.roles import numeric_share

FEW_VALUES = 300
TELLTALE = 15
"""An edit learned to be this many times likelier than a generic one gives a value away."""
BURST = 0.02
"""How often such an edit strikes one value far more often than chance would have it."""
CORRECTED_ODDS = 100.0


class Lexicon:
    """One column at one moment. Its arrays are by code, and filled in as values are asked about."""

    def __init__(self, state: State, column: int, plan: Plan, edits: Edits) -> None:
        self._state, self._column, self._plan, self.edits = state, column, plan, edits
        self._vocabulary, self._counts = state.vocabularies[column], state.frequencies(column)
        self._neighbours, self._decided = neighbours(state, column), state.decided_rows(column)
        self._values = max(int(np.count_nonzero(self._counts)), 1)
        self._rare = max(2, self._counts.max() / 40) if len(self._counts) > FEW_VALUES else np.inf
        self._numeric = numeric_share(state, column) > 0.8
        self._misspelled, self._lookalike, self._spelled, self._slips = np.zeros((4, len(self._counts)))
        self._compared, self._modelled, self._renamed = np.zeros((3, len(self._counts)), bool)

    def near(self, codes: Ints) -> Ints:
        """[codes, NEIGHBOURS]: the values that each may be a misspelling of; 0 pads."""
        doubtable = (self._counts[codes] <= self._rare) & (codes != MISSING)
        if self._numeric:  # Among numbers, any number is well spelled, unless it is known to be wrong.
            doubtable &= np.isnan(self._vocabulary.numbers[codes]) | (self._counts[codes] == 0)
        found = np.zeros((len(codes), NEIGHBOURS), np.int32)
        found[doubtable] = self._neighbours.of(codes[doubtable])
        margin = np.where(self._counts[codes] > 2, 4, 1) if np.isfinite(self._rare) else 0.1
        found[self._counts[found] < np.maximum(self._counts[codes] * margin, 1)[:, None]] = 0
        found[self._vocabulary.forms[found] == self._vocabulary.forms[codes, None]] = 0
        return found

    def _compare(self, codes: Ints) -> None:
        """Weigh the values against their neighbours."""
        if self._compared[codes].all():
            return
        codes = distinct(codes[~self._compared[codes]])
        self._compared[codes] = True
        near = self.near(codes)
        owner, place = np.nonzero(near)
        if not len(owner):
            return
        source, seen = near[owner, place], np.maximum(self._counts[codes], 1)
        generic, learned, variant = self.edits.between(self._vocabulary, source, codes[owner]).T
        commoner = self._counts[source] >= seen[owner]
        slips = self._plan.rates[0] * np.bincount(
            owner, learned * self._counts[source] * commoner, len(codes)
        )
        telltale = np.bincount(owner, np.maximum(learned - TELLTALE * generic, 0), len(codes))
        # Both sides are over the number of real values with about this count, which Zipf's law gives.
        chance = by_chance(seen, slips) + repeated(seen, slips)
        self._slips[codes] = self._plan.rates[0] * np.bincount(
            owner, learned * self._counts[source], len(codes)
        )
        misspelled = (chance * seen * (seen + 1.0) + BURST * telltale) / self._values
        self._renamed[codes[owner][self._takes_over(codes[owner], source)]] = True
        self._misspelled[codes] = misspelled * self._human_odds(codes) * ~self.accepted(codes)
        # Codes resemble each other within their pattern: 1924 and 1925, but not 1w924.
        patterns = self._vocabulary.patterns
        usual = np.where(patterns[source] == patterns[codes[owner]], self._plan.lookalikes, FEWEST_LOOKALIKES)
        lookalike = usual * generic + variant
        self._lookalike[codes] = np.bincount(owner, lookalike, len(codes)) / self._values

    def _takes_over(self, codes: Ints, sources: Ints) -> Mask:
        asked = (self._counts[codes] >= renames.FEWEST_ROWS) & (self._counts[sources] >= self._counts[codes])
        if asked.any():
            column = self._state.observed.cells[self._state.first_row :, self._column]
            asked[asked] = renames.takes_over(column, codes[asked], sources[asked])
        return asked

    def accepted(self, codes: Ints) -> Mask:
        """The values that are no misspelling, whatever they look like: a person chose them, a rule or a
        vocabulary lists them, or they are an old or a new name."""
        self._compare(codes)
        chosen = self._state.evidence.cells[self._decided, self._column]
        return np.asarray(
            self._renamed[codes] | np.isin(codes, chosen) | valid(self._state, self._column, codes)
        )

    def _human_odds(self, codes: Ints) -> Floats:
        """A value that a person corrected is likelier a misspelling."""
        corrected = self._state.observed.cells[self._decided, self._column]
        return np.where(np.isin(codes, corrected), CORRECTED_ODDS, 1.0)

    def _unexplained(self, codes: Ints) -> Floats:
        """How far no neighbour accounts for each value, in sixteenths."""
        self._compare(codes)
        explained = self._misspelled[codes] / (self._misspelled[codes] + self._lookalike[codes] + 1e-300)
        return np.asarray(np.round(16 * (1 - explained)) / 16 * (self._counts[codes] > 0))

    @cached_property
    def _trigrams(self) -> tuple[Trigrams, Floats]:
        """The model of the values that no neighbour explains, or it would learn the typos."""
        reference, weights = self._neighbours.reference, np.zeros(len(self._counts))
        weights[reference] = self._unexplained(reference)
        return Trigrams(self._vocabulary.strings[reference].tolist(), weights[reference]), weights

    @cached_property
    def new_value_share(self) -> float:
        """The chance that a cell truly holds a value that no other cell has (Good and Turing)."""
        once = self._neighbours.reference[self._counts[self._neighbours.reference] == 1]
        real = self._unexplained(once).mean() if len(once) else 1.0
        return float((np.count_nonzero(self._counts == 1) * real + 0.5) / (self._counts.sum() + 1))

    @cached_property
    def misspelled_share(self) -> float:
        """The share of the column's cells that hold a misspelling, among its reference values."""
        reference = self._neighbours.reference
        counts = self._counts[reference]
        return float(((self.doubt(reference) > 0.5) * counts).sum() / max(counts.sum(), 1))

    def novelty(self, codes: Ints) -> Floats:
        """The probability that a new real value would be this one. Frequent values do not need it."""
        self._compare(codes)
        matters = (self._counts[codes] <= 2) | (self._misspelled[codes] > 1e-3 * self._lookalike[codes])
        new = distinct(codes[matters & ~self._modelled[codes] & (codes != MISSING)])
        if len(new):
            model, weights = self._trigrams
            # Misspellings add to the column's values, but make a new real one no likelier.
            real = weights.sum() / max(len(self._neighbours.reference), 1)
            self._spelled[new] = real * model.chance(self._vocabulary.strings[new].tolist(), weights[new])
            self._modelled[new] = True
        return np.asarray(self._lookalike[codes] + self._spelled[codes])

    def doubt(self, codes: Ints) -> Floats:
        """The probability that the value is a misspelling."""
        self._compare(codes)
        doubt = np.zeros(len(codes))
        suspect: Mask = self._misspelled[codes] > 1e-3 * self._lookalike[codes]
        if suspect.any():
            misspelled = self._misspelled[codes[suspect]]
            doubt[suspect] = misspelled / (misspelled + self.novelty(codes[suspect]))
        return doubt

    def excess(self, codes: Ints) -> Floats:
        """How many times more often than its edits predict the value is written by mistake; at least 1."""
        others = self.doubt(codes) * (self._counts[codes] - 1)
        return np.maximum(others / np.maximum(self._slips[codes], 1e-100), 1)


def lexicon(state: State, column: int, plan: Plan, lessons: list[Lesson]) -> Lexicon:
    """`lessons` are those of the batch in hand, which the state does not have yet."""
    taught = len(state.lessons), tuple(lessons)
    with state.lock:
        edits = state.cached("edits", taught, lambda: Edits([*state.lessons, *lessons]))
    version = taught, state.moment, plan.rates[0], plan.lookalikes
    return state.cached(("lexicon", column), version, lambda: Lexicon(state, column, plan, edits))
