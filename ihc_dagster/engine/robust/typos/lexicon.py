"""Whether a value is real or a misspelling, judged from its column alone.

A value seen n times is either real, and then spelled like the column's other values, or what its more
frequent neighbours turn into when they are mistyped, and then about as frequent as that predicts.
"""

import numpy as np

from ihc_dagster.engine.coded.arrays import (
    MISSING,
    NO_ROWS,
    Floats,
    Ints,
    Mask,
    distinct,
    most_frequent,
    paired,
)
from ihc_dagster.engine.coded.compiled import kernel
from ihc_dagster.engine.coded.growing import Growing
from ihc_dagster.engine.coded.hashing import factorize
from ihc_dagster.engine.records import Lesson
from ihc_dagster.engine.robust import priors
from ihc_dagster.engine.robust.typos import renames
from ihc_dagster.engine.robust.typos.edits import SLIPS, Edits
from ihc_dagster.engine.robust.typos.letters import letters
from ihc_dagster.engine.robust.typos.neighbours import NEIGHBOURS, neighbours
from ihc_dagster.engine.robust.typos.ngrams import Trigrams
from ihc_dagster.engine.robust.typos.weighing import Pairs, Rates, expected, weigh
from ihc_dagster.engine.spellings.priors import WORD
from ihc_dagster.engine.spellings.valid import valid
from ihc_dagster.engine.state import State
from ihc_dagster.engine.statistics.roles import numeric_share
from ihc_dagster.engine.text.frequencies import commonness

FEW_VALUES, TURNS, COMMONEST = 300, 3, 8
SURE = 0.95
"""A misspelling this sure teaches its edits."""


def _as_a_word(text: str) -> float:
    """Gambia is spelled like Zambia, and is a name of its own."""
    common = commonness(text) if text.isalpha() else 0
    return priors.WORD_CHANCE * 10 ** min(common - WORD, 1) if common else 0.0


@kernel
def _more_frequent(found: Ints, codes: Ints, counts: Ints, forms: Ints) -> Ints:
    """Those of each value's neighbours that are frequent enough to be its source, and differ in more than
    style."""
    for row, code in enumerate(codes):
        margin = 0.1 if len(counts) <= FEW_VALUES else 4.0 if counts[code] > 2 else 1.0
        for place in range(found.shape[1]):
            other = found[row, place]
            found[row, place] *= (
                counts[other] >= max(counts[code] * margin, 1) and forms[other] != forms[code]
            )
    return found


class Lexicon:
    """One column at one moment. Its arrays are by code, and filled in as values are asked about."""

    def __init__(self, state: State, column: int, edits: Edits, rate: float, table_rate: float) -> None:
        self.state, self.column, self._edits = state, column, edits
        self.vocabulary, self.counts = state.vocabularies[column], state.frequencies(column)
        self._neighbours, self._numeric = neighbours(state, column), numeric_share(state, column) > 0.8
        census, self._letters = state.census(column), letters(state, column)
        self.cells, self.rows = census.filled, census.filled + int(self.counts[MISSING])
        """Those that hold a value, and all."""
        self._values = max(census.distinct + bool(self.counts[MISSING]), 1)
        self.commonest = most_frequent(self.counts, COMMONEST)
        self._doubt, self._novelty, self._slips, self._learned_from = np.zeros((4, len(self.counts)))
        self._judged, self._given_away = np.zeros((2, len(self.counts)), bool)
        self._judged[MISSING] = True
        self._asked: tuple[Ints, Ints, Floats] = NO_ROWS, NO_ROWS, np.zeros((2, 0))  # Two kinds ask the same.
        self._cloud, self._compared_with = (
            np.zeros((len(self.counts), len(SLIPS))),
            np.zeros(len(self.counts), bool),
        )
        self._rates = Rates(
            float(rate), float(table_rate), float(self.cells), self._cloud, np.zeros(len(SLIPS))
        )
        self._compared_with[self._neighbours.reference] = True
        self._fit(self._neighbours.reference)

    def _fit(self, codes: Ints) -> None:
        """Where a frequent value has a cloud of satellites, each is about as frequent as the others predict.
        This is EM on the frequent values, from the guess that every much rarer neighbour is a slip."""
        codes = np.sort(codes)
        pairs, odds = self._pairs(codes)
        owner, share = np.searchsorted(codes, pairs.seen), pairs.generic * self.counts[pairs.true]
        # Models and grades come in families too, so their like is no sign of typos.
        share *= 4 * self.counts[pairs.seen] <= self.counts[pairs.true]
        cells = (
            self.counts[pairs.seen]
            * share
            / (np.bincount(owner, share)[owner] + 1e-300)
            * (pairs.variant == 0)
        )
        clouded, places = np.count_nonzero(cells) > 1, owner * len(SLIPS) + pairs.slip
        doubt, lookalike = np.ones(len(codes)), self._lookalike(codes, pairs)
        for turn in range(TURNS + 1 if clouded else 1):
            cloud = np.bincount(places, cells * doubt[owner] * clouded, len(codes) * len(SLIPS))
            self._cloud[codes] = cloud = cloud.reshape(-1, len(SLIPS))
            self._rates.by_slip[:] = np.einsum("ck->k", cloud)
            misspelled, real = self._weigh(codes, pairs, odds, lookalike)
            if (
                not turn
            ):  # Spelling is learned from the values that no neighbour explains, or it would learn typos.
                weights = (
                    np.round(16 * (real + 1e-300) / (misspelled + real + 1e-300))
                    / 16
                    * (self.counts[codes] > 0)
                )
                self._learned_from[codes], self._real_share = weights, weights.sum() / max(len(codes), 1)
                self._trigrams = Trigrams(self.vocabulary.texts.points(codes), weights)
                spelled = self._spelled(codes, misspelled > 0)
            doubt = misspelled / (misspelled + real + spelled + 1e-300)
        self._doubt[codes], self._novelty[codes], self._judged[codes] = doubt, real + spelled, True

        once, cloud = self.counts[codes] == 1, np.einsum("ck->c", cloud)
        lone = (
            np.count_nonzero(self.counts == 1) * ((real + 1e-300) / (misspelled + real + 1e-300))[once].mean()
            if once.any()
            else np.count_nonzero(self.counts == 1)
        )
        self.new_value_share = float((lone + 0.5) / (self.rows + 1))
        """The chance that a cell truly holds a value that no other cell has (Good and Turing)."""
        self.misspelled_share = float((cloud.sum() - cloud.max(initial=0)) / max(self.cells, 1))
        """Of the column's cells, without the largest part that one value has in it."""

    def near(self, codes: Ints) -> Ints:
        """[codes, NEIGHBOURS]: the values that each may be a misspelling of; 0 pads."""
        doubtable = codes != MISSING
        if self._numeric:  # Among numbers, any number is well spelled, unless it is known to be wrong.
            doubtable &= np.isnan(self.vocabulary.numbers[codes]) | (self.counts[codes] == 0)
        found = np.zeros((len(codes), NEIGHBOURS), np.int32)
        found[doubtable] = self._neighbours.of(codes[doubtable])
        return _more_frequent(found, codes.astype(np.int64), self.counts, self.vocabulary.forms)

    def _compared(self, seen: Ints, true: Ints) -> Floats:
        """The facts for `Pairs.of`."""
        sibling, lengths = self._letters.siblings(true, seen), self.vocabulary.lengths
        another = self.vocabulary.differ_in_digits(true, seen) | (
            sibling & (lengths[seen] + 1 < lengths[true])
        )
        return np.column_stack(
            (self._edits.between(self.vocabulary, true, seen), sibling | another, ~another)
        )

    def _pairs(self, codes: Ints) -> tuple[Pairs, Floats]:
        """The sorted values with their neighbours, and each one's prior odds of being a misspelling. It is
        none if a person chose it, a rule or a vocabulary lists it, or it is an old or a new name."""
        near, state = self.near(codes), self.state
        owner, place = np.nonzero(near)
        odds, asked = np.zeros(len(codes)), near.any(axis=1)
        if asked.any():
            decided, values = state.decided_rows(self.column), codes[asked]
            likeliest = near[asked, (self.counts[near] * (near > 0))[asked].argmax(axis=1)]
            accepted = valid(state, self.column, values) | renames.renamed(
                state, self.column, values, likeliest
            )
            odds[asked] = ~accepted
            if len(decided):
                chosen, corrected = (
                    np.isin(values, t.cells[decided, self.column]) for t in (state.evidence, state.observed)
                )
                odds[asked] *= ~chosen * priors.CORRECTED_ODDS**corrected
        # Neighbours and edits change seldom, and so do the facts about them.
        version = state.settled, len(state.lessons)
        facts = state.cached(
            ("neighbours' facts", self.column), version, lambda: Growing(float, 6), lasting=True
        )
        numbers = state.cached(
            ("neighbours' places", self.column), version, lambda: Growing(np.int32, NEIGHBOURS), lasting=True
        )
        numbers.resize(len(self.counts))  # By value and neighbour: the place of their facts + 1.
        seen, true = codes[owner], near[owner, place]
        if len(new := np.flatnonzero(numbers.view[seen, place] == 0)):
            numbers.view[seen[new], place[new]] = len(facts) + 1 + np.arange(len(new))
            facts.append(self._compared(seen[new], true[new]))
        return Pairs.of(seen, true, facts.view[numbers.view[seen, place] - 1]), odds

    def _lookalike(self, codes: Ints, pairs: Pairs) -> Floats:
        """By value: the chance that a real one resembles its neighbours so."""
        patterns, lengths = self.vocabulary.patterns, self.vocabulary.lengths
        # Codes resemble each other within their pattern: 1924 and 1925, but not 1w924.
        alike = (patterns[pairs.true] == patterns[pairs.seen]) & (lengths[pairs.true] == lengths[pairs.seen])
        chances = (
            np.maximum(alike * self._neighbours.lookalikes, priors.LOOKALIKES) * pairs.generic + pairs.variant
        )
        # Two values that telltale edits have spoiled must not vouch for each other.
        self._given_away[
            pairs.seen[(pairs.telltale > 0) & (self.counts[pairs.true] > self.counts[pairs.seen])]
        ] = True
        chances[self._given_away[pairs.seen] & self._given_away[pairs.true] & (pairs.telltale == 0)] = 0
        return np.bincount(np.searchsorted(codes, pairs.seen), chances, len(codes)).astype(float)

    def _weigh(self, codes: Ints, pairs: Pairs, odds: Floats, lookalike: Floats) -> tuple[Floats, Floats]:
        """By value: how likely it is as a misspelling and as a real look-alike."""
        self._slips[codes], misspelled, reverse = weigh(
            codes.astype(np.int64), pairs, self.counts, self._rates
        )
        return misspelled * odds / self._values, (lookalike + reverse) / self._values

    def _spelled(self, codes: Ints, doubted: Mask) -> Floats:
        chances = self._trigrams.chance(self.vocabulary.texts.points(codes), self._learned_from[codes])
        chances *= self._real_share
        chances[doubted] += self.vocabulary.some("as a word", float, _as_a_word, codes[doubted])
        return np.asarray(chances)

    def _judge(self, codes: Ints) -> Ints:
        if not (judged := self._judged[codes]).all():
            new = distinct(codes[~judged])
            pairs, odds = self._pairs(new)
            misspelled, real = self._weigh(new, pairs, odds, self._lookalike(new, pairs))
            self._novelty[new], self._judged[new] = real + self._spelled(new, misspelled > 0), True
            self._doubt[new] = misspelled / (misspelled + self._novelty[new] + 1e-300)
        return codes

    def doubt(self, codes: Ints) -> Floats:
        """The probability that the value is a misspelling."""
        return np.asarray(self._doubt[self._judge(codes)])

    def novelty(self, codes: Ints) -> Floats:
        """The probability that a new real value would be this one."""
        return np.asarray(self._novelty[self._judge(codes)])

    def compared_with(self, codes: Ints) -> Mask:
        """The values that are frequent enough to be looked at as sources of typos."""
        return np.asarray(self._compared_with[codes])

    def excess(self, codes: Ints, predicted: Floats) -> Floats:
        """How many times more often than its edits predict the value is written by mistake; at least 1."""
        others = self.doubt(codes) * (self.counts[codes] - 1) * (self.state.settings.known_errors is None)
        return np.maximum(others / (np.maximum(self._slips[codes], predicted) + 1e-100), 1)

    def typo_chances(self, true: Ints, observed: Ints) -> Floats:
        """[2, pairs]: P(observed | true value, mistyped), for the slips that give no sibling's name and for
        those that do. The column's doubt about a value moves it to the first."""
        if self._asked[0] is not true or self._asked[1] is not observed:
            found, asked = np.zeros((2, len(true))), np.flatnonzero(self._letters.alike(true, observed))
            if len(asked):
                firsts, places = factorize(paired(true[asked], observed[asked]))
                seen, sources = observed[asked[firsts]], true[asked[firsts]]
                found[:, asked] = self._typo_chances(Pairs.of(seen, sources, self._compared(seen, sources)))[
                    :, places
                ]
            self._asked = true, observed, found
        return self._asked[2]

    def _typo_chances(self, pairs: Pairs) -> Floats:
        if self.state.settings.known_errors is not None:
            return np.array([pairs.learned, 0 * pairs.learned])
        doubt = self.doubt(pairs.seen) * pairs.spelling
        sibling = pairs.sibling * (1 - doubt)
        shares = expected(pairs, self.counts, self._rates)
        return np.array([shares / self._rates.column * (1 - sibling), pairs.learned * sibling])

    def lessons(self) -> list[Lesson]:
        """The misspellings that the column alone makes sure of, each with its likeliest source."""
        sure = self._neighbours.reference[self.doubt(self._neighbours.reference) > SURE]
        near = self.near(sure)
        sources = near[np.arange(len(sure)), (self.counts[near] * (near > 0)).argmax(axis=1)]
        return list(zip(self.vocabulary.texts.take(sources), self.vocabulary.texts.take(sure), strict=True))


def lexicon(state: State, column: int, rate: float, table_rate: float) -> Lexicon:
    """With the typo rates of the column and of the table."""
    with state.lock:
        edits = state.cached("edits", len(state.lessons), lambda: Edits(state.lessons))
    version = len(state.lessons), state.moment, rate, table_rate
    return state.cached(("lexicon", column), version, lambda: Lexicon(state, column, edits, rate, table_rate))
