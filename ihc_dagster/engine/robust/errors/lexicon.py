"""Whether a value is real or a misspelling, judged from its column alone.

A value seen n times is either real, and then spelled like the column's other values, or what its more
frequent neighbours turn into when they are mistyped, and then about as frequent as that predicts.
"""

from functools import cached_property

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, Floats, Ints, Mask, distinct
from ihc_dagster.engine.records import Lesson, Plan
from ihc_dagster.engine.robust.errors import renames
from ihc_dagster.engine.robust.errors.chance import TYPO_SHAPE, by_chance, repeated
from ihc_dagster.engine.robust.errors.edits import SLIPS, Edits
from ihc_dagster.engine.robust.errors.moved import moved
from ihc_dagster.engine.robust.errors.neighbours import FEWEST_LOOKALIKES, NEIGHBOURS, neighbours
from ihc_dagster.engine.robust.errors.ngrams import Trigrams
from ihc_dagster.engine.robust.errors.rates import POOLED_CELLS
from ihc_dagster.engine.spellings.priors import WORD
from ihc_dagster.engine.spellings.valid import valid
from ihc_dagster.engine.state import State
from ihc_dagster.engine.statistics.roles import numeric_share
from ihc_dagster.engine.text.folding import commonness

FEW_VALUES = 300
WORD_CHANCE = 3e-4
"""The chance that a new value is one particular word or name of middling commonness."""
SURE, TURNS = 0.95, 3
TELLTALE = 15
"""An edit learned to be this many times likelier than a generic one gives a value away."""
BURST = 0.02
"""How often such an edit strikes one value far more often than chance would have it."""
CORRECTED_ODDS = 100.0


def _as_a_word(text: str) -> float:
    """Gambia is spelled like Zambia, and is a name of its own."""
    return WORD_CHANCE * 10 ** min(commonness(text) - WORD, 1) if text.isalpha() and commonness(text) else 0.0


class Lexicon:
    """One column at one moment. Its arrays are by code, and filled in as values are asked about."""

    def __init__(self, state: State, column: int, plan: Plan, edits: Edits) -> None:
        self._state, self._column, self._plan, self.edits = state, column, plan, edits
        self._vocabulary, self._counts = state.vocabularies[column], state.frequencies(column)
        self._neighbours, self._decided = neighbours(state, column), state.decided_rows(column)
        self._values = max(int(np.count_nonzero(self._counts)), 1)
        self._numeric = numeric_share(state, column) > 0.8
        self._misspelled, self._lookalike, self._spelled, self._slips = np.zeros((4, len(self._counts)))
        self._compared, self._modelled, self._renamed = np.zeros((3, len(self._counts)), bool)
        self._cloud = np.zeros((len(self._counts), len(SLIPS)))
        """By value and kind of slip: the cells that are taken to hold it by that slip."""
        self.moved = moved(state, column)
        self._fit_cloud()

    def _fit_cloud(self) -> None:
        """Where a frequent value has many satellites, each is about as frequent as the others predict.

        This is EM, from the guess that every much rarer neighbour is a slip.
        """
        reference = self._neighbours.reference
        near = self.near(reference)
        owner, place = np.nonzero(4 * self._counts[reference, None] <= self._counts[near])
        if len(owner) < 2:
            return
        codes, sources = reference[owner], near[owner, place]
        generic, _, variant, kinds = self.edits.between(self._vocabulary, sources, codes).T
        expected = generic * self._counts[sources]
        cells = self._counts[codes] * expected / np.maximum(np.bincount(owner, expected)[owner], 1e-300)
        cells *= variant == 0  # Models and grades come in families too, so their like is no sign of typos.
        doubt: Floats = np.ones(len(codes))
        for turn in range(TURNS + 1):
            doubt = self.doubt(codes) if turn else doubt
            self._cloud[:], self._compared[:] = 0, False
            np.add.at(self._cloud, (codes, kinds.astype(int)), cells * doubt)

    def _rates(self, codes: Ints, sources: Ints, generic: Floats, kinds: Ints) -> Floats:
        """The typo rate that slips of each pair's kind show in other values: none vouches for its own
        repair."""
        exposed = SLIPS[kinds] * self._counts[MISSING + 1 :].sum()
        exposed = np.maximum(exposed - generic * self._counts[sources], exposed / 2)
        return np.asarray(
            (self._cloud.sum(axis=0)[kinds] - self._cloud[codes, kinds])
            / (exposed + POOLED_CELLS * SLIPS[kinds])
        )

    def near(self, codes: Ints) -> Ints:
        """[codes, NEIGHBOURS]: the values that each may be a misspelling of; 0 pads."""
        doubtable = codes != MISSING
        if self._numeric:  # Among numbers, any number is well spelled, unless it is known to be wrong.
            doubtable &= np.isnan(self._vocabulary.numbers[codes]) | (self._counts[codes] == 0)
        found = np.zeros((len(codes), NEIGHBOURS), np.int32)
        found[doubtable] = self._neighbours.of(codes[doubtable])
        margin = np.where(self._counts[codes] > 2, 4, 1) if len(self._counts) > FEW_VALUES else 0.1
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
        generic, learned, variant, kinds = self.edits.between(self._vocabulary, source, codes[owner]).T
        rates = self._rates(codes[owner], source, generic, kinds.astype(int))
        # An edit that has spoiled other columns strikes this one as often as them.
        telltales = np.maximum(learned - TELLTALE * generic, 0)
        expected = np.max(
            [self._plan.rates[0] * learned, rates * generic, self._plan.table_typos * telltales], axis=0
        )
        expected *= self._counts[source]
        slips = np.bincount(owner, expected * (self._counts[source] >= seen[owner]), len(codes)).astype(float)
        telltale = np.bincount(owner, telltales, len(codes))
        # Both sides are over the number of real values with about this count, which Zipf's law gives.
        chance = by_chance(seen, slips, TYPO_SHAPE) + repeated(seen, slips)
        self._slips[codes] = np.bincount(owner, expected, len(codes))
        misspelled = (chance * seen * (seen + 1.0) + BURST * telltale) / self._values
        self._renamed[codes[owner][self._takes_over(codes[owner], source)]] = True
        self._misspelled[codes] = misspelled * self._human_odds(codes) * ~self.accepted(codes)
        # Codes resemble each other within their pattern: 1924 and 1925, but not 1w924.
        patterns = self._vocabulary.patterns
        alike = (patterns[source] == patterns[codes[owner]]) & (
            self._vocabulary.lengths[source] == self._vocabulary.lengths[codes[owner]]
        )
        usual = np.where(alike, self._plan.lookalikes, FEWEST_LOOKALIKES)
        lookalike = usual * generic + variant
        # To resemble another misspelling is no sign of being real, or the two would vouch for each other.
        asked = np.flatnonzero((telltale[owner] > 0) & (telltales == 0))
        lookalike[asked[self._given_away(source[asked])]] = 0
        self._lookalike[codes] = np.bincount(owner, lookalike, len(codes)) / self._values

    def _given_away(self, codes: Ints) -> Mask:
        """The values that a telltale edit makes of a more frequent one."""
        near = self.near(codes)
        owner, place = np.nonzero((near > 0) & (self._counts[near] > self._counts[codes, None]))
        if not len(owner):
            return np.zeros(len(codes), bool)
        generic, learned, *_ = self.edits.between(self._vocabulary, near[owner, place], codes[owner]).T
        return np.isin(np.arange(len(codes)), owner[learned > TELLTALE * generic])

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
        """Of the column's cells, without the largest part that one value has in it."""
        cells = self._cloud.sum(axis=1)
        return float((cells.sum() - cells.max()) / max(self._counts[MISSING + 1 :].sum(), 1))

    def lessons(self) -> list[Lesson]:
        """The misspellings that the column alone makes sure of, each with its likeliest source."""
        reference = self._neighbours.reference
        sure = reference[self.doubt(reference) > SURE]
        near = self.near(sure)
        sources = near[np.arange(len(sure)), self._counts[near].argmax(axis=1)] if len(sure) else sure
        return list(zip(self._vocabulary.strings[sources], self._vocabulary.strings[sure], strict=True))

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
            doubted = new[self._misspelled[new] > 0]
            self._spelled[doubted] += [_as_a_word(text) for text in self._vocabulary.strings[doubted]]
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
    version = taught, state.moment, plan.rates[0], plan.lookalikes, plan.table_typos
    return state.cached(("lexicon", column), version, lambda: Lexicon(state, column, plan, edits))
