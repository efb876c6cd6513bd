"""The robust model's evidence: P(candidate | rest of the row) and P(observed | candidate)."""

import numpy as np

from ihc_dagster.engine.arrays import MISSING, NO_ROWS, Floats, Ints, Mask
from ihc_dagster.engine.detection.constraints import rulebook
from ihc_dagster.engine.domains.exceptions import exceptional
from ihc_dagster.engine.domains.robust import OTHER
from ihc_dagster.engine.features.paper import with_candidates
from ihc_dagster.engine.features.vouching import eras, real_in_group
from ihc_dagster.engine.records import Design, Domain, Features, Lesson, Plan, Work
from ihc_dagster.engine.runner import Runner
from ihc_dagster.engine.spelling.edits import Edits, spelled_alike
from ihc_dagster.engine.spelling.lexicon import Spellings, edits_for, spellings
from ihc_dagster.engine.state import KNOWN_ERROR, State
from ihc_dagster.engine.statistics.counts import Counts

KEPT, MISTYPED, REPLACED, BLANKED = range(4)
FORBIDDEN = 1e-7
"""What is left of a value's chance when a one-row rule forbids it. Not 0, so that a row's cells compare."""
RULE_EXCEPTION = 0.05
"""The same for a value that goes against other rows under a two-row rule."""
DECISION_WEIGHT = 20
SETTLED_SHARE = 0.75
"""One person's decision does not overturn a group in which this share agrees on another value."""


def featurize(state: State, work: Work, runner: Runner) -> Features:
    domains = work.domains
    jobs = {
        a: (
            domains.plans[a],
            domains.lessons,
            domains.repair.get(a),
            domains.training.get(a),
            condemned(work, a),
        )
        for a in sorted(domains.repair.keys() | domains.training.keys())
    }
    designs = runner.map(_designs, state, jobs).items()
    return Features({a: d for a, (d, _) in designs if d}, {a: d for a, (_, d) in designs if d})


def condemned(work: Work, attribute: int) -> Ints:
    """The rows in which a detector is certain that the attribute is wrong."""
    flags = work.detections.flags
    return np.concatenate([NO_ROWS, *(f.rows for f in flags if f.certain and f.column == attribute)])


def _designs(
    state: State,
    attribute: int,
    plan: Plan,
    lessons: list[Lesson],
    repair: Domain | None,
    training: Domain | None,
    wrong: Ints,
) -> tuple[Design | None, Design | None]:
    edits = edits_for(state, lessons)
    codes = [domain.candidates[domain.starts] for domain in (repair, training) if domain]
    spelled = spellings(state, attribute, np.concatenate(codes), plan, edits)
    return (
        repair and Evidence(state, attribute, plan, spelled, edits, repair).for_repair(wrong),
        training and Evidence(state, attribute, plan, spelled, edits, training).for_training(),
    )


class Evidence:
    """Works out one domain's design. Arrays are by candidate or by cell, then by context."""

    def __init__(
        self, state: State, attribute: int, plan: Plan, spelled: Spellings, edits: Edits, domain: Domain
    ) -> None:
        self.state, self.attribute, self.plan, self.domain = state, attribute, plan, domain
        self.observed = domain.candidates[domain.starts]
        self.known_error = state.marked(domain.rows, attribute, KNOWN_ERROR)
        self.other = domain.starts + 1
        places = spelled.places(self.observed)
        self.doubt = spelled.doubt[places] * (state.settings.known_errors is None)
        self.prior = self._prior(spelled.novelty[places], spelled.new_value_share)
        self.channel = self._channel(edits, spelled.novelty[places] * spelled.new_value_share)
        counts = state.counts(attribute, plan.contexts)
        self.groups = counts.groups(domain.values)
        self._count(counts)
        self._weigh_peers(counts)

    def _by_cell(self, values: Floats | Ints) -> Floats:
        return np.add.reduceat(values, self.domain.starts, axis=0, dtype=np.float64)

    def _prior(self, novelty: Floats, new_value_share: float) -> Floats:
        """Each candidate's share of the column, without the cell itself."""
        domain, frequencies = self.domain, self.state.frequencies(self.attribute)
        prior = np.where(domain.candidates == OTHER, 0, frequencies[np.maximum(domain.candidates, 0)]) * 1.0
        prior[domain.starts] = np.maximum(prior[domain.starts] - ~self.known_error, 0) * (1 - self.doubt)
        prior *= (1 - min(new_value_share, 0.9)) / max(frequencies.sum() - 1, 1)
        prior[domain.starts] += new_value_share * np.where(self.observed == MISSING, 0.1, novelty)
        prior[self.other] = np.maximum(1 - self._by_cell(prior), new_value_share)
        return np.maximum(prior, 1e-140)

    def _channel(self, edits: Edits, unseen: Floats) -> Floats:
        domain, vocabulary = self.domain, self.state.vocabularies[self.attribute]
        true, seen = domain.candidates, self.observed[domain.owner]
        channel = np.zeros((len(true), 4))
        channel[domain.starts, KEPT] = 1
        differs = true != seen
        written = np.flatnonzero(differs & (true > MISSING) & (seen > MISSING))
        pairs, inverse = np.unique(true[written] * np.int64(1 << 32) + seen[written], return_inverse=True)
        first, second = np.divmod(pairs, 1 << 32)
        near, typos = spelled_alike(vocabulary, first, second), np.zeros(len(pairs))
        typos[near] = edits.between(vocabulary, first[near], second[near])[:, 1]
        channel[written, MISTYPED] = typos[inverse]
        channel[self.other, MISTYPED] = unseen * (self.observed != MISSING)
        channel[:, REPLACED] = self.prior[domain.starts][domain.owner] * (differs & (seen != MISSING))
        channel[:, BLANKED] = differs & (seen == MISSING)
        return channel

    def _count(self, counts: Counts) -> None:
        """Leave-one-out counts: a row that was counted in a group is taken out of it."""
        domain, held = self.domain, self.state.evidence.cells[self.domain.rows]
        self.at_home = (self.groups == counts.groups(held)) & (self.groups >= 0)
        counted = self.at_home & ~self.known_error[:, None]
        self.totals = counts.totals(self.groups) - counted
        self.support = counts.of(self.groups, domain.candidates, domain.owner)
        self.support[domain.starts] -= counted
        self.votes = self.support + self._decided_votes()

    def _decided_votes(self) -> Floats:
        state, domain, plan = self.state, self.domain, self.plan
        rows = state.decided.view[state.decided.view[:, 1] == self.attribute, 0]
        if not len(rows):
            return np.zeros(self.support.shape)
        decided = Counts(self.attribute, plan.contexts)
        decided.update(rows, state.evidence.cells[np.unique(rows)], 1)
        votes = decided.of(decided.groups(domain.values), domain.candidates, domain.owner) * plan.determines
        filled = self.support * (domain.candidates > MISSING)[:, None]
        filled[domain.starts] += (self.observed > MISSING)[:, None]
        settled = np.maximum.reduceat(filled, domain.starts) > SETTLED_SHARE * self._by_cell(filled)
        against = settled[domain.owner] & (2 * filled < self._by_cell(filled)[domain.owner])
        against[domain.starts] = False
        return np.asarray(np.where(against, 0.0, votes) * DECISION_WEIGHT)

    def _weigh_peers(self, counts: Counts) -> None:
        """Decide how much the observed value's other occurrences count, and whether it is outvoted."""
        state, domain, plan, starts = self.state, self.domain, self.plan, self.domain.starts
        own, missing = self.votes[starts] + 1, (self.observed == MISSING)[:, None]
        rivals = self.votes * (domain.candidates > MISSING)[:, None]
        rivals[starts] = 0
        led = np.maximum.reduceat(rivals, starts)
        self.outvotes = (rivals > own[domain.owner]) | (
            missing[domain.owner] & (3 * rivals >= own[domain.owner])
        )
        outvoted = self._by_cell(self.outvotes) > 0

        slips = self.channel[:, MISTYPED] * plan.rates[0] + self.channel[:, BLANKED] * plan.rates[2]
        strays = (self.totals - self.support[starts]) * plan.noise * self.channel[self.other, REPLACED, None]
        mistakes = self._by_cell(self.support * slips[:, None]) + strays
        self.real = real_in_group(plan, own.astype(np.int64), self.prior[starts], mistakes)
        self.real[own > led] = 1
        self.real *= 1 - self.doubt[:, None]

        ruled = np.zeros(own.shape, bool)
        for rule in rulebook(state).dependencies(self.attribute):
            ruled[:, plan.contexts.index(rule.context)] |= rule.applies(domain.rows, domain.values)
        asked = plan.determines & outvoted & self.at_home & (self.doubt < 0.9)[:, None]
        leaders = counts.leaders(np.where(asked, self.groups, -1))[0]
        self.era = eras(
            state, self.attribute, plan, domain.rows, asked, self.support[starts] + 1, leaders, led
        )
        self.real[self.era] = 1
        # Under a rule a group has one value, however many rows say otherwise.
        self.dissents = (ruled & outvoted).any(axis=1) & ~self.era
        self.real[self.dissents] = 0
        if state.settings.known_errors is not None:
            self.real[:], self.dissents[:] = 1, False

    def _design(self, backed: Mask | None = None, wrong: Mask | None = None) -> Design:
        domain, plan, owner = self.domain, self.plan, self.domain.owner
        votes = self.votes.copy()
        votes[self.other] = self.totals - self._by_cell(self.support)
        votes[domain.starts] *= self.real
        totals = self._by_cell(votes)
        lift = (votes / self.prior[:, None] + plan.variety) / (totals + plan.variety)[owner]
        # The pooled view trusts a context by how pure its groups are and how much of this one it saw.
        trust = totals / (totals + plan.variety) / plan.variety
        pooled = ((lift * trust[owner]).sum(axis=1) + 1e-4) / (trust.sum(axis=1) + 1e-4)[owner]
        self.channel[domain.starts[self.dissents], KEPT] *= RULE_EXCEPTION
        matrix = np.log(np.column_stack((pooled, lift)))
        return Design(matrix, self.support, self.totals, np.log(self.prior), self.channel, backed, wrong)

    def for_training(self) -> Design:
        if self.state.settings.known_errors is not None:
            self.channel[~self.known_error[self.domain.owner], MISTYPED:] = 0
            self.channel[self.domain.starts[self.known_error], KEPT] = 0
        return self._design()

    def for_repair(self, condemned_rows: Ints) -> Design:
        state, domain, owner = self.state, self.domain, self.domain.owner
        forbidden, breaking = np.zeros(len(owner), bool), np.zeros(len(owner), bool)
        for rule in rulebook(state).about(self.attribute):
            if rule.pair is None:
                forbidden |= rule.violations(state.evidence, *with_candidates(domain, self.attribute)) > 0
            elif rule.dependent is None:
                breaking |= rule.violations(state.evidence, *with_candidates(domain, self.attribute)) > 0
        wrong = forbidden[domain.starts] | np.isin(domain.rows, condemned_rows)
        self.channel[forbidden, MISTYPED:] = 0
        self.channel[domain.starts[forbidden[domain.starts]], KEPT] = FORBIDDEN
        self.channel[domain.starts[np.isin(domain.rows, condemned_rows)], KEPT] = 0
        self.channel[breaking] *= RULE_EXCEPTION

        witnesses = self.outvotes & self.plan.determines & (self.real < 0.5)[owner]
        respelled = (self.doubt > 0.5)[owner] & (self.channel[:, MISTYPED] > 0)
        backed = witnesses.any(axis=1) | respelled | (breaking[domain.starts][owner] & ~breaking)
        suspects = self._by_cell(witnesses.any(axis=1)) > 0
        suspects[suspects] = exceptional(state, self.attribute, self.plan, domain.rows[suspects])
        backed &= ~suspects[owner]
        return self._design(backed & (domain.candidates > MISSING), wrong)
