"""How the user's rules, reference tables and reliable reporters change the judge's log odds."""

from dataclasses import dataclass

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, Floats, Ints, Mask
from ihc_dagster.engine.detection.references import LookupConstraint
from ihc_dagster.engine.detection.rulebook import rulebook
from ihc_dagster.engine.records import Domain
from ihc_dagster.engine.robust.attribute import Attribute
from ihc_dagster.engine.robust.reporters import Vote, find_reporters
from ihc_dagster.engine.robust.scoring import IMPOSSIBLE
from ihc_dagster.engine.scoring.ragged import with_candidates
from ihc_dagster.engine.scoring.verdicts import Verdicts
from ihc_dagster.engine.state import KNOWN_ERROR

RULE_EXCEPTION = 0.05
"""What is left of a candidate's odds if it breaks a rule that is neither decisive nor a dependency."""
LEFT_SIDE_BLAME = 0.02
"""The odds that the columns which are looked up are wrong, and not the cell that the reference denies."""


@dataclass(frozen=True)
class RuleFindings:
    """What speaks against some cells apart from the judge, for the policy. Every array is by cell."""

    flagged: Mask
    """A rule, a reference table, a known error or the vote among reporters puts the cell in doubt."""
    contradicted: Mask
    """The cell differs from its group under a user's dependency, or it is `settled`."""
    settled: Mask
    """A reference table or the vote has given the cell's chances, in place of the judge."""
    must_change: Mask
    """The cell cannot stay as it is."""
    known_error: Mask


def outvoted_by_reporters(attribute: Attribute, rows: Ints) -> Mask:
    """Tell which cells differ from what the reliable reporters say."""
    vote = _vote(attribute, rows)
    if vote is None:
        return np.zeros(len(rows), bool)
    codes = attribute.state.counted.cells[rows, attribute.column]
    return np.asarray((vote.winners > MISSING) & (vote.winners != codes))


def extra_candidates(attribute: Attribute, rows: Ints, values: Ints) -> list[Ints]:
    """List further candidates: from reference tables, from the vote, and more if a rule forbids some."""
    rules = rulebook(attribute.state)
    extra = [lookup.expected_codes(values) for lookup in rules.lookups(attribute.column)]
    if any(rule.pair is None for rule in rules.about(attribute.column)):
        extra.append(np.tile(attribute.lexicon.commonest, (len(rows), 1)))
    vote = _vote(attribute, rows)
    if vote:
        extra.append(vote.winners)
    return extra


def _vote(attribute: Attribute, rows: Ints) -> Vote | None:
    reporters = find_reporters(attribute.state, attribute.column, attribute.structure)
    return Vote(attribute.state, attribute.column, reporters, rows) if reporters else None


class RuleCheck:
    """The rules on one domain. Read `allowed` before the judge, call `adjust` after it, and then `findings`.

    Args:
        log_odds: [cells, columns], the first pass's log odds that each cell of the row is wrong.
        certainly_wrong: By cell, whether a detector is certain of an error.
    """

    def __init__(self, attribute: Attribute, domain: Domain, log_odds: Floats, certainly_wrong: Mask) -> None:
        self._attribute = attribute
        self._domain = domain
        self.allowed = np.ones(len(domain.owner), bool)
        """By candidate: no decisive rule forbids it."""
        self._penalized = np.zeros(len(domain.owner), bool)
        self._wrong = certainly_wrong.copy()
        self._settled = np.zeros(len(domain.rows), bool)

        state = attribute.state
        for rule in rulebook(state).about(attribute.column):
            if rule.dependent is not None:  # The judge weighs a dependency, as a context.
                continue
            rows, values = with_candidates(domain, attribute.column)
            violated = rule.violations(state.counted, rows, values) > 0
            if rule.decisive:
                self.allowed &= ~violated
                # One cell of the row gives way: the one that is likeliest to be wrong.
                blamed = np.array(rule.columns)[log_odds[:, rule.columns].argmax(axis=1)]
                self._wrong |= violated[domain.starts] & (blamed == attribute.column)
            else:
                self._penalized |= violated

    def adjust(self, scores: Floats) -> Floats:
        """Return the log odds under the rules. A vote or a reference table takes the judge's place."""
        state = self._attribute.state
        domain = self._domain
        scores = scores + np.log(RULE_EXCEPTION) * self._penalized
        scores[domain.starts[self._wrong]] = IMPOSSIBLE

        vote = _vote(self._attribute, domain.rows)
        if vote:
            chances = vote.chances(domain.owner, domain.candidates) * self.allowed
            chances[domain.others] = 1 - domain.by_cell(chances)
            scores = self._settle(scores, vote.winners > MISSING, chances)
        for lookup in rulebook(state).lookups(self._attribute.column):
            expected = lookup.expected_codes(domain.values)
            violated = lookup.violations(state.counted, domain.rows, domain.values) > 0
            chances = (domain.candidates == expected[domain.owner]).astype(float)
            chances[domain.starts] = self._left_side_blame(lookup)
            scores = self._settle(scores, (expected != MISSING) & violated, chances)
        return scores

    def _settle(self, scores: Floats, cells: Mask, chances: Floats) -> Floats:
        """Replace the scores of these cells' candidates by the logs of `chances`."""
        self._settled |= cells
        logs = np.where(chances > 0, np.log(np.maximum(chances, 1e-12)), IMPOSSIBLE)
        return np.where(cells[self._domain.owner], logs, scores)

    def _left_side_blame(self, lookup: LookupConstraint) -> Floats:
        """Return the odds that the left side is wrong instead. They are even if several cells are denied."""
        denials = [
            rule.denies_a_known_value(self._domain.values)
            for rule in rulebook(self._attribute.state)
            if isinstance(rule, LookupConstraint) and rule.left == lookup.left
        ]
        return np.where(np.sum(denials, axis=0) > 1, 1, LEFT_SIDE_BLAME)

    def findings(self, verdicts: Verdicts) -> RuleFindings:
        """Sum up what the rules say against each cell, now that its best candidate is known."""
        attribute = self._attribute
        domain = self._domain
        contradicted = self._settled.copy()
        for rule in rulebook(attribute.state).dependencies(attribute.column):
            context_number = attribute.structure.contexts.index(rule.context)
            for_best, for_original, _ = verdicts.counts[:, context_number].T
            contradicted |= rule.applies(domain.rows, domain.values) & (for_best > for_original)
        return RuleFindings(
            flagged=contradicted | self._wrong,
            contradicted=contradicted,
            settled=self._settled,
            must_change=self._wrong & ~self._settled,
            known_error=attribute.state.marked(domain.rows, attribute.column, KNOWN_ERROR),
        )
