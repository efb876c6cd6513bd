"""Whether a value is real or a misspelling, judged from its column alone.

A value seen n times is either real, and then spelled like the column's other values, or what its more
frequent neighbours turn into when they are mistyped, and then about as frequent as that predicts.
"""

from typing import NamedTuple

import numpy as np

from ihc_dagster.engine.coded.arrays import (
    MISSING,
    NO_ROWS,
    Floats,
    Growing,
    Ints,
    Mask,
    distinct,
    distinct_pairs,
)
from ihc_dagster.engine.records import Lesson
from ihc_dagster.engine.robust import priors
from ihc_dagster.engine.robust.chance import repeated
from ihc_dagster.engine.robust.typos import renames
from ihc_dagster.engine.robust.typos.edits import SLIPS, Edits, siblings, spelled_alike
from ihc_dagster.engine.robust.typos.neighbours import NEIGHBOURS, neighbours, settled_rows
from ihc_dagster.engine.robust.typos.ngrams import Trigrams
from ihc_dagster.engine.spellings.priors import WORD
from ihc_dagster.engine.spellings.valid import valid
from ihc_dagster.engine.state import State
from ihc_dagster.engine.statistics.roles import numeric_share
from ihc_dagster.engine.text.folding import commonness

FEW_VALUES, TURNS = 300, 3
SURE = 0.95
"""A misspelling this sure teaches its edits."""


def _as_a_word(text: str) -> float:
    """Gambia is spelled like Zambia, and is a name of its own."""
    common = commonness(text) if text.isalpha() else 0
    return priors.WORD_CHANCE * 10 ** min(common - WORD, 1) if common else 0.0


class Pairs(NamedTuple):
    """Values, each with one that it may be a misspelling of. Four fields are `Edits.weigh`'s."""

    seen: Ints
    true: Ints
    generic: Floats
    learned: Floats
    variant: Floats
    slip: Ints
    sibling: Mask
    spelling: Mask
    """The column alone may tell against it. Not so for another number, or a name with fewer words."""

    @property
    def telltale(self) -> Floats:
        return np.maximum(self.learned - priors.TELLTALE * self.generic, 0)


class Lexicon:
    """One column at one moment. Its arrays are by code, and filled in as values are asked about."""

    def __init__(self, state: State, column: int, edits: Edits, rate: float, table_rate: float) -> None:
        self.state, self.column, self._edits = state, column, edits
        self._rate, self._table_rate = rate, table_rate
        self.vocabulary, self.counts = state.vocabularies[column], state.frequencies(column)
        self._neighbours, self._numeric = neighbours(state, column), numeric_share(state, column) > 0.8
        self._values, self._cells = (
            max(int(np.count_nonzero(self.counts)), 1),
            self.counts[MISSING + 1 :].sum(),
        )
        self._doubt, self._novelty, self._slips, self._learned_from = np.zeros((4, len(self.counts)))
        self._judged, self._given_away = np.zeros((2, len(self.counts)), bool)
        self._judged[MISSING] = True
        self._asked: tuple[Ints, Ints, Floats] = NO_ROWS, NO_ROWS, np.zeros((2, 0))  # Two kinds ask the same.
        self._cloud, self._cloud_by_slip = np.zeros((len(self.counts), len(SLIPS))), np.zeros(len(SLIPS))
        """By value and kind of slip: the cells that are taken to hold it by that slip."""
        self._fit(self._neighbours.reference)

    def _fit(self, codes: Ints) -> None:
        """Where a frequent value has a cloud of satellites, each is about as frequent as the others predict.
        This is EM on the frequent values, from the guess that every much rarer neighbour is a slip."""
        codes = np.sort(codes)
        pairs, odds = self._pairs(codes)
        owner, expected = np.searchsorted(codes, pairs.seen), pairs.generic * self.counts[pairs.true]
        # Models and grades come in families too, so their like is no sign of typos.
        expected *= 4 * self.counts[pairs.seen] <= self.counts[pairs.true]
        cells = (
            self.counts[pairs.seen]
            * expected
            / (np.bincount(owner, expected)[owner] + 1e-300)
            * (pairs.variant == 0)
        )
        doubt, lookalike = np.ones(len(codes)), self._lookalike(codes, pairs)
        for turn in range(TURNS + 1 if np.count_nonzero(cells) > 1 else 1):
            self._cloud[codes] = 0
            np.add.at(
                self._cloud, (pairs.seen, pairs.slip), cells * doubt[owner] * (np.count_nonzero(cells) > 1)
            )
            self._cloud_by_slip = self._cloud[codes].sum(axis=0)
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
                self._trigrams = Trigrams(self.vocabulary.strings[codes].tolist(), weights)
                spelled = self._spelled(codes, misspelled > 0)
            doubt = misspelled / (misspelled + real + spelled + 1e-300)
        self._doubt[codes], self._novelty[codes], self._judged[codes] = doubt, real + spelled, True

        once, cloud = self.counts[codes] == 1, self._cloud[codes].sum(axis=1)
        lone = (
            np.count_nonzero(self.counts == 1) * ((real + 1e-300) / (misspelled + real + 1e-300))[once].mean()
            if once.any()
            else np.count_nonzero(self.counts == 1)
        )
        self.new_value_share = float((lone + 0.5) / (self.counts.sum() + 1))
        """The chance that a cell truly holds a value that no other cell has (Good and Turing)."""
        self.misspelled_share = float((cloud.sum() - cloud.max(initial=0)) / max(self._cells, 1))
        """Of the column's cells, without the largest part that one value has in it."""

    def near(self, codes: Ints) -> Ints:
        """[codes, NEIGHBOURS]: the values that each may be a misspelling of; 0 pads."""
        doubtable = codes != MISSING
        if self._numeric:  # Among numbers, any number is well spelled, unless it is known to be wrong.
            doubtable &= np.isnan(self.vocabulary.numbers[codes]) | (self.counts[codes] == 0)
        found = np.zeros((len(codes), NEIGHBOURS), np.int32)
        found[doubtable] = self._neighbours.of(codes[doubtable])
        margin = np.where(self.counts[codes] > 2, 4, 1) if len(self.counts) > FEW_VALUES else 0.1
        found[self.counts[found] < np.maximum(self.counts[codes] * margin, 1)[:, None]] = 0
        found[self.vocabulary.forms[found] == self.vocabulary.forms[codes, None]] = 0
        return found

    def _compared(self, seen: Ints, true: Ints) -> Pairs:
        generic, learned, variant, slip = self._edits.between(self.vocabulary, true, seen).T
        sibling, lengths = siblings(self.vocabulary, true, seen), self.vocabulary.lengths
        another = self.vocabulary.differ_in_digits(true, seen) | (
            sibling & (lengths[seen] + 1 < lengths[true])
        )
        return Pairs(seen, true, generic, learned, variant, slip.astype(int), sibling | another, ~another)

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
            accepted |= np.isin(values, state.evidence.cells[decided, self.column])
            odds[asked] = ~accepted * priors.CORRECTED_ODDS ** np.isin(
                values, state.observed.cells[decided, self.column]
            )
        # Neighbours and edits change seldom, and so do the facts about them.
        version = settled_rows(state), len(state.lessons)
        facts = state.cached(
            ("neighbours' facts", self.column), version, lambda: Growing(float, NEIGHBOURS, 7)
        )
        facts.resize(len(self.counts))
        seen, true = codes[owner], near[owner, place]
        if (new := facts.view[seen, place, 0] == 0).any():
            facts.view[seen[new], place[new]] = np.column_stack(self._compared(seen[new], true[new])[1:])
        _, generic, learned, variant, slip, sibling, spelling = facts.view[seen, place].T
        return Pairs(seen, true, generic, learned, variant, slip.astype(int), sibling > 0, spelling > 0), odds

    def _expected(self, pairs: Pairs) -> Floats:
        """The share of a value's cells that become the other: by the column's rate, by the rate of such
        slips in its other values, or by the table's if the edit has spoiled other columns."""
        exposed = SLIPS[pairs.slip] * self._cells
        exposed = np.maximum(exposed - pairs.generic * self.counts[pairs.true], exposed / 2)
        cloud = self._cloud_by_slip[pairs.slip] - self._cloud[pairs.seen, pairs.slip]
        cloud /= exposed + priors.POOLED_CELLS * SLIPS[pairs.slip]
        rates = self._rate * pairs.learned, cloud * pairs.generic, self._table_rate * pairs.telltale
        return np.asarray(np.max(rates, axis=0))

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
        """By value: how likely it is as a misspelling and as a real look-alike. Both are over the number of
        real values with about its count, which Zipf's law gives."""
        owner, count = np.searchsorted(codes, pairs.seen), np.maximum(self.counts[codes], 1.0)
        spelling, theirs = (
            pairs.spelling,
            self.counts[pairs.true] + 0.0,
        )
        share = self._expected(pairs) * spelling

        def by_value(terms: Floats) -> Floats:
            return np.bincount(owner, terms, len(codes)).astype(float)

        self._slips[codes], slips = (
            by_value(share * theirs),
            by_value(share * theirs * (theirs >= count[owner])),
        )
        misspelled = repeated(count, slips, slips, priors.TYPO_SHAPE) * count * (count + 1)
        misspelled += priors.BURST * by_value(pairs.telltale * spelling)
        reverse = repeated(theirs, share * count[owner], 0, priors.TYPO_SHAPE) * theirs * (theirs + 1)
        return misspelled * odds / self._values, (lookalike + by_value(reverse)) / self._values

    def _spelled(self, codes: Ints, doubted: Mask) -> Floats:
        texts = self.vocabulary.strings[codes]
        chances = self._real_share * self._trigrams.chance(texts.tolist(), self._learned_from[codes])
        chances[doubted] += [_as_a_word(text) for text in texts[doubted]]
        return np.asarray(chances)

    def _judge(self, codes: Ints) -> Ints:
        if len(new := distinct(codes[~self._judged[codes]])):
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
        return np.isin(codes, self._neighbours.reference, kind="table")

    def excess(self, codes: Ints, predicted: Floats) -> Floats:
        """How many times more often than its edits predict the value is written by mistake; at least 1."""
        others = self.doubt(codes) * (self.counts[codes] - 1) * (self.state.settings.known_errors is None)
        return np.maximum(others / (np.maximum(self._slips[codes], predicted) + 1e-100), 1)

    def typo_chances(self, true: Ints, observed: Ints) -> Floats:
        """[2, pairs]: P(observed | true value, mistyped), for the slips that give no sibling's name and for
        those that do. The column's doubt about a value moves it to the first."""
        if self._asked[0] is not true or self._asked[1] is not observed:
            found, asked = (
                np.zeros((2, len(true))),
                (true > MISSING) & (observed > MISSING) & (true != observed),
            )
            if asked.any():
                sources, seen, places = distinct_pairs(true[asked], observed[asked])
                near, chances = spelled_alike(self.vocabulary, sources, seen), np.zeros((2, len(seen)))
                chances[:, near] = (
                    self._typo_chances(self._compared(seen[near], sources[near])) if near.any() else 0
                )
                found[:, asked] = chances[:, places]
            self._asked = true, observed, found
        return self._asked[2]

    def _typo_chances(self, pairs: Pairs) -> Floats:
        if self.state.settings.known_errors is not None:
            return np.array([pairs.learned, 0 * pairs.learned])
        doubt = self.doubt(pairs.seen) * pairs.spelling
        sibling = pairs.sibling * (1 - doubt)
        return np.array([self._expected(pairs) / self._rate * (1 - sibling), pairs.learned * sibling])

    def lessons(self) -> list[Lesson]:
        """The misspellings that the column alone makes sure of, each with its likeliest source."""
        sure = self._neighbours.reference[self.doubt(self._neighbours.reference) > SURE]
        near = self.near(sure)
        sources = near[np.arange(len(sure)), (self.counts[near] * (near > 0)).argmax(axis=1)]
        return list(zip(self.vocabulary.strings[sources], self.vocabulary.strings[sure], strict=True))


def lexicon(state: State, column: int, rate: float, table_rate: float) -> Lexicon:
    """With the typo rates of the column and of the table."""
    with state.lock:
        edits = state.cached("edits", len(state.lessons), lambda: Edits(state.lessons))
    version = len(state.lessons), state.moment, rate, table_rate
    return state.cached(("lexicon", column), version, lambda: Lexicon(state, column, edits, rate, table_rate))
