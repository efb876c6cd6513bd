"""What the user's rules, reference tables and reliable sources make of the judge's odds."""

from dataclasses import dataclass

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, Floats, Ints, Mask
from ihc_dagster.engine.detection.references import LookedUp
from ihc_dagster.engine.detection.rulebook import rulebook
from ihc_dagster.engine.records import Domain
from ihc_dagster.engine.robust.attribute import Attribute
from ihc_dagster.engine.robust.scoring import IMPOSSIBLE
from ihc_dagster.engine.robust.sources import Vote, sources
from ihc_dagster.engine.scoring.ragged import with_candidates
from ihc_dagster.engine.scoring.verdicts import Verdicts
from ihc_dagster.engine.state import KNOWN_ERROR

RULE_EXCEPTION = 0.05
"""What is left of a value's odds when it breaks a rule on two rows that is no dependency."""
LEFT_SIDE_BLAME = 0.02
"""The odds that a row's key is wrong, and not the cell that a reference table denies."""


@dataclass(frozen=True)
class Demands:
    """What users have said against some cells. Every array is by cell."""

    flagged: Mask
    """A rule, a reference table, a known error or the vote among sources puts the cell in doubt."""
    dissenting: Mask
    """It differs from its group under a dependency, from a reference table, or from the reliable sources."""
    settled: Mask
    """A reference table or the vote has given its chances."""
    wrong: Mask
    """It cannot stay as it is."""
    known: Mask
    """It is a known error."""


def outvoted(attribute: Attribute, rows: Ints) -> Mask:
    """Tell which cells differ from what the reliable sources say."""
    state, place = attribute.state, attribute.place
    if not (found := sources(state, place, attribute.structure)):
        return np.zeros(len(rows), bool)
    winners = Vote(state, place, found, rows).winners
    return np.asarray((winners > MISSING) & (winners != state.counted.cells[rows, place]))


def wanted(attribute: Attribute, rows: Ints, values: Ints) -> list[Ints]:
    """List further candidates: from reference tables, from the vote, and more if a rule forbids some."""
    state, place, rules = attribute.state, attribute.place, rulebook(attribute.state)
    listed = [lookup.wanted(values) for lookup in rules.lookups(place)]
    if any(rule.pair is None for rule in rules.about(place)):
        listed.append(np.tile(attribute.lexicon.commonest, (len(rows), 1)))
    if found := sources(state, place, attribute.structure):
        listed.append(Vote(state, place, found, rows).winners)
    return listed


class Rulings:
    """The rules on one domain. `odds` is [cells, columns]: the first look's log odds of an error."""

    def __init__(self, attribute: Attribute, domain: Domain, odds: Floats, condemned: Mask) -> None:
        self._attribute, self._domain = attribute, domain
        state, place, starts = attribute.state, attribute.place, domain.starts
        forbidden, self._breaking = np.zeros((2, len(domain.owner)), bool)
        self._wrong = condemned.copy()
        self._settled = np.zeros(len(domain.rows), bool)
        for rule in rulebook(state).about(place):
            if rule.dependent is not None:  # The judge has weighed it, as a context.
                continue
            violated = rule.violations(state.counted, *with_candidates(domain, place)) > 0
            (forbidden if rule.decisive else self._breaking)[violated] = True
            if rule.decisive:  # One cell of the row gives way: the one that is likeliest to be wrong.
                blamed = np.array(rule.columns)[odds[:, rule.columns].argmax(axis=1)]
                self._wrong |= violated[starts] & (blamed == place)
        self.allowed = ~forbidden

    def applied_to(self, scores: Floats) -> Floats:
        """Return the log odds under the rules. A vote or a reference table takes the judge's place."""
        attribute, domain = self._attribute, self._domain
        state, owner, starts = attribute.state, domain.owner, domain.starts
        scores = scores + np.log(RULE_EXCEPTION) * self._breaking
        scores[starts[self._wrong]] = IMPOSSIBLE

        if found := sources(state, attribute.place, attribute.structure):
            vote = Vote(state, attribute.place, found, domain.rows)
            chances = vote.chances(owner, domain.candidates) * self.allowed
            chances[starts + 1] = 1 - domain.by_cell(chances)
            scores = self._settle(scores, vote.winners > MISSING, chances)
        for lookup in rulebook(state).lookups(attribute.place):
            listed = lookup.wanted(domain.values)
            denied = (listed != MISSING) & (lookup.violations(state.counted, domain.rows, domain.values) > 0)
            chances = (domain.candidates == listed[owner]).astype(float)
            chances[starts] = self._left_side_blame(lookup)
            scores = self._settle(scores, denied, chances)
        return scores

    def _settle(self, scores: Floats, cells: Mask, chances: Floats) -> Floats:
        self._settled |= cells
        logs = np.where(chances > 0, np.log(np.maximum(chances, 1e-12)), IMPOSSIBLE)
        return np.where(cells[self._domain.owner], logs, scores)

    def _left_side_blame(self, lookup: LookedUp) -> Floats:
        """Return the odds that the key is wrong instead. They are even if the table denies several cells."""
        rules = rulebook(self._attribute.state)
        alike = [each for each in rules if isinstance(each, LookedUp) and each.left == lookup.left]
        denied = [each.denies_a_known_value(self._domain.values) for each in alike]
        return np.where(np.sum(denied, axis=0) > 1, 1, LEFT_SIDE_BLAME)

    def demands(self, verdicts: Verdicts) -> Demands:
        attribute, domain = self._attribute, self._domain
        dissenting = self._settled.copy()
        for rule in rulebook(attribute.state).dependencies(attribute.place):
            for_best, for_own, _ = verdicts.counts[:, attribute.structure.contexts.index(rule.context)].T
            dissenting |= rule.applies(domain.rows, domain.values) & (for_best > for_own)
        known = attribute.state.marked(domain.rows, attribute.place, KNOWN_ERROR)
        return Demands(
            dissenting | self._wrong, dissenting, self._settled, self._wrong & ~self._settled, known
        )
