"""The robust model's evidence: P(candidate | rest of the row) and P(observed | candidate)."""

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, Floats, Mask, distinct_pairs
from ihc_dagster.engine.detection.rulebook import rulebook
from ihc_dagster.engine.records import Design, Domain, Lesson, Plan
from ihc_dagster.engine.robust.domains import OTHER
from ihc_dagster.engine.robust.errors.edits import slips, spelled_alike
from ihc_dagster.engine.robust.errors.lexicon import SURE, lexicon
from ihc_dagster.engine.robust.sources import DIRTY
from ihc_dagster.engine.robust.vouching import decided_votes, eras, real_in_group
from ihc_dagster.engine.robust.words import word_counts
from ihc_dagster.engine.state import KNOWN_ERROR, State

KEPT, MISTYPED, REPLACED, BLANKED = range(4)
LOST_BLANK = 0.95
"""The chance that an empty cell had a value, where blanks strike all columns alike."""
MOVED = 0.99
"""The chance that a value which is at home in another column has strayed from there."""
RULE_EXCEPTION = 0.05
"""What is left of a value's chance when it goes against other rows under a two-row rule."""
FACTION_ROWS, FACTION_SHARE = 5, 0.2
"""In a column that is mostly right, a minority this large is no accident, whatever a rule says."""


class Evidence:
    """What the counts and the spellings say. Arrays are by candidate or by cell, then by context."""

    def __init__(
        self, state: State, attribute: int, plan: Plan, lessons: list[Lesson], domain: Domain
    ) -> None:
        self._state, self._attribute, self._plan, self._domain = state, attribute, plan, domain
        self._lexicon = lexicon(state, attribute, plan, lessons)
        self._counts = state.counts(attribute, plan.contexts)
        self._observed = domain.candidates[domain.starts]
        self._other = domain.starts + 1
        self._told = state.settings.known_errors is not None
        self.known_error = state.marked(domain.rows, attribute, KNOWN_ERROR)
        listed = np.maximum(domain.candidates, MISSING)
        self.doubt = np.zeros(len(listed)) if self._told else self._lexicon.doubt(listed)
        self._moved = self._lexicon.moved[listed] & (plan.determines.any() and not self._told)
        self.doubt[self._moved] = MOVED
        if plan.lost_blanks:
            self.doubt[domain.candidates == MISSING] = LOST_BLANK
        unseen = self._lexicon.novelty(self._observed) * self._lexicon.new_value_share
        self.prior = self._prior(unseen)
        self.channel = self._channel(unseen)
        self._count()
        self._weigh_peers()

    def _prior(self, unseen: Floats) -> Floats:
        """Each candidate's share of the column, without the cell itself."""
        domain, frequencies = self._domain, self._state.frequencies(self._attribute)
        new_value_share = self._lexicon.new_value_share
        prior = np.where(domain.candidates == OTHER, 0.0, frequencies[np.maximum(domain.candidates, 0)])
        prior[domain.starts] = np.maximum(prior[domain.starts] - ~self.known_error, 0)
        prior *= (1 - self.doubt) * (1 - min(new_value_share, 0.9)) / max(frequencies.sum() - 1, 1)
        prior[domain.starts] += np.where(self._observed == MISSING, 0.1 * new_value_share, unseen)
        prior[self._other] = np.maximum(1 - domain.by_cell(prior), new_value_share)
        return np.maximum(prior, 1e-140)

    def _channel(self, unseen: Floats) -> Floats:
        domain, vocabulary = self._domain, self._state.vocabularies[self._attribute]
        true, seen = domain.candidates, self._observed[domain.owner]
        channel = np.zeros((len(true), 4))
        channel[domain.starts, KEPT] = 1
        differs = true != seen
        written = np.flatnonzero(differs & (true > MISSING) & (seen > MISSING))
        first, second, inverse = distinct_pairs(true[written], seen[written])
        near, typos = spelled_alike(vocabulary, first, second), np.zeros(len(first))
        typos[near] = self._lexicon.edits.between(vocabulary, first[near], second[near])[:, 1]
        channel[written, MISTYPED] = typos[inverse]
        if not self._told:
            channel[:, MISTYPED] *= self._lexicon.excess(self._observed)[domain.owner]
        channel[self._other, MISTYPED] = unseen * self._plan.rates[0] ** (not self._told)
        channel[:, REPLACED] = self.prior[domain.starts][domain.owner] * (differs & (seen != MISSING))
        # A value of another column is one of the few that the row has, not one of all that the column has.
        channel[self._moved[domain.starts][domain.owner] & differs, REPLACED] = 1 / len(self._state.columns)
        channel[:, BLANKED] = differs & (seen == MISSING)
        return channel

    def _count(self) -> None:
        """Leave-one-out counts: a row that was counted in a group is taken out of it."""
        domain, counts, held = self._domain, self._counts, self._state.evidence.cells[self._domain.rows]
        self._groups = counts.groups(domain.values)
        homes = self._groups if np.array_equal(held, domain.values) else counts.groups(held)
        self._at_home = (self._groups == homes) & (self._groups >= 0)
        counted = self._at_home & ~self.known_error[:, None]
        self._totals = counts.totals(self._groups) - counted
        self._support = counts.of(self._groups, domain.candidates, domain.owner)
        self._support[domain.starts] -= counted
        # A misspelling has no vote of its own. The cell's fellows vote for what it is a misspelling of.
        self._votes = self._support * (1 - self.doubt[:, None])
        sources = self.prior * self.channel[:, MISTYPED] * (domain.candidates > MISSING)
        sources /= domain.by_cell(sources)[domain.owner] + 1e-300
        fellows = self._support[domain.starts] * (self.doubt * (self.doubt > SURE))[domain.starts, None]
        self._votes += fellows[domain.owner] * sources[:, None]
        if len(self._state.decided_rows(self._attribute)):
            self._votes += decided_votes(self._state, self._attribute, self._plan, domain, self._support)

    def _weigh_peers(self) -> None:
        """Decide how much the observed value's other occurrences count, and whether it is outvoted."""
        state, domain, plan, starts = self._state, self._domain, self._plan, self._domain.starts
        doubt, missing = self.doubt[starts, None], self._observed == MISSING
        own = self._votes[starts] + 1 - doubt
        rivals = self._votes * (domain.candidates > MISSING)[:, None]
        rivals[starts] = 0
        led = np.maximum.reduceat(rivals, starts)
        # An empty cell says less than a value does, so a third as many rows outvote it.
        self.outvotes: Mask = rivals > (np.where(missing[:, None], own / 3, own) + 0.05)[domain.owner]
        outvoted = np.logical_or.reduceat(self.outvotes, starts)

        spoiled = self.channel[:, MISTYPED] * plan.rates[0] + self.channel[:, BLANKED] * plan.rates[2]
        strays = (
            (self._totals - self._support[starts]) * plan.noise * self.channel[self._other, REPLACED, None]
        )
        mistakes = domain.by_cell(self._support * spoiled[:, None]) + strays
        typos = domain.by_cell(self._support * self.channel[:, MISTYPED, None]) * plan.rates[0]
        self.real = real_in_group(plan, self._votes[starts] + 1, self.prior[starts], mistakes, typos)
        self.real[own > led] = 1

        ruled = np.zeros(own.shape, bool)
        for rule in rulebook(state).dependencies(self._attribute):
            ruled[:, plan.contexts.index(rule.context)] |= rule.applies(domain.rows, domain.values)
        if plan.rates.sum() < DIRTY:
            ruled &= (own < FACTION_ROWS) | (own < FACTION_SHARE * led) | missing[:, None]
        misspelled = self._slips(own, led, ruled)
        (
            self.doubt[starts[misspelled]],
            self.real[misspelled | (self._moved[starts] & outvoted.any(axis=1))],
        ) = 1, 0
        asked = plan.determines & outvoted & self._at_home & (self._support[starts] > 1)
        asked &= self.doubt[starts, None] < 0.9
        era = np.zeros(len(starts), bool)
        if asked.any():
            leaders = self._counts.leaders(np.where(asked, self._groups, -1))[0]
            era = eras(
                state, self._attribute, plan, domain.rows, asked, self._support[starts] + 1, leaders, led
            )
        self.real[era] = 1
        # Under a rule a group has one value, however many rows say otherwise.
        self.dissents: Mask = (ruled & outvoted).any(axis=1) & ~era & (not self._told)
        dissenting = np.where(ruled & outvoted, own, 0).max(axis=1, initial=0, keepdims=True)
        self.real[self.dissents[:, None] & (outvoted | (own <= dissenting) | missing[:, None])] = 0
        if self._told:
            self.real[:] = 1
        self.channel[starts[self.dissents], KEPT] *= RULE_EXCEPTION
        if not self._told:
            self._discount_strays(np.maximum(own, led))

    def _discount_strays(self, led: Floats) -> None:
        """A rival that one row of a pure group holds is most likely that row's mistake."""
        plan, owner = self._plan, self._domain.owner
        stray = (self._support == 1) & plan.determines & (led >= 3)[owner]
        stray[self._domain.starts] = False
        real = plan.variety / (plan.variety + self._totals * (plan.noise + plan.rates[0]))
        self._votes[stray] *= real[owner][stray]

    def _slips(self, own: Floats, led: Floats, ruled: Mask) -> Mask:
        """The cells that are a slip away from their group's value. However often such a slip repeats, it is
        no second value, unless it leads a group of its own."""
        domain, plan, frequencies = self._domain, self._plan, self._state.frequencies(self._attribute)
        leads = np.asarray((plan.determines & (own > np.maximum(led, 1.5))).any(axis=1) & ~ruled.any(axis=1))
        rival = (self.outvotes & plan.determines).any(axis=1) & (self.channel[:, MISTYPED] > 0)
        rival &= (
            (domain.candidates > MISSING) & ~leads[domain.owner] & (plan.lookalikes < 0.5 and not self._told)
        )
        true, seen = domain.candidates[rival], self._observed[domain.owner[rival]]
        rare = (4 * frequencies[seen] <= frequencies[true]) & ~self._lexicon.accepted(seen)
        rival[rival] = rare & slips(self._state.vocabularies[self._attribute], true, seen)
        return domain.by_cell(rival) > 0

    def witnesses(self) -> Mask:
        """[candidates, contexts]: the dependencies in which a candidate outvotes the cell. They say nothing
        when as many others have never seen the row's values: a new shop may well be in a known city."""
        domain, plan = self._domain, self._plan
        found = self.outvotes & (plan.determines & (self.real < 0.5))[domain.owner]
        unseen = (self._at_home & (self._totals == 0) & plan.determines).sum(axis=1)
        heard = np.logical_or.reduceat(found, domain.starts).sum(axis=1) > unseen
        heard |= self.dissents | (self._observed == MISSING) | (self.doubt[domain.starts] > 0.5)
        return np.asarray(found & heard[domain.owner, None])

    def design(self) -> Design:
        domain, plan, owner = self._domain, self._plan, self._domain.owner
        votes = self._votes.copy()
        # Of the values that are not listed, as many are typos and junk as the rates predict.
        typos = self._totals * (plan.rates[0] + plan.signs.junk * plan.determines) - domain.by_cell(
            self._support * self.doubt[:, None]
        )
        votes[self._other] = np.maximum(
            self._totals - domain.by_cell(self._support) - np.maximum(typos, 0), 0
        )
        votes[domain.starts] *= self.real
        totals = domain.by_cell(votes)
        lift = (votes / self.prior[:, None] + plan.variety) / (totals + plan.variety)[owner]
        # The pooled view trusts a context by how pure its groups are and how much of this one it saw.
        trust = totals / (totals + plan.variety) / plan.variety
        pooled = (np.einsum("ck,ck->c", lift, trust[owner]) + 1e-4) / (trust.sum(axis=1) + 1e-4)[owner]
        words = [
            word_counts(self._state, self._attribute, c).log_lift(
                domain.values, owner, domain.candidates, self.prior
            )
            for c in plan.wordy
        ]
        matrix = np.column_stack((np.log(pooled), np.log(lift), *words))
        return Design(matrix, self._support, self._totals, np.log(self.prior), self.channel)
