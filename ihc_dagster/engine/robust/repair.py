"""The robust repair: a joint decision for each row, which abstains when unsure and breaks no rule."""

from collections.abc import Sequence

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, NO_ROWS, UNKNOWN, Floats, Ints, Mask, distinct
from ihc_dagster.engine.coded.hashing import among
from ihc_dagster.engine.records import Repairs, Work
from ihc_dagster.engine.robust.features import condemned
from ihc_dagster.engine.robust.guard import refuse_violations
from ihc_dagster.engine.robust.posterior import score, score_as_if
from ihc_dagster.engine.runner import Runner
from ihc_dagster.engine.scoring.updater import conclude
from ihc_dagster.engine.scoring.verdicts import Verdicts
from ihc_dagster.engine.spellings.valid import kept_apart
from ihc_dagster.engine.state import DECIDED, KNOWN_ERROR, State
from ihc_dagster.engine.statistics.counts import Context

ROUNDS = 3
CERTAIN = 100.0
"""Log odds from here on mean that the cell cannot be right."""
INNOCENT = -3.0
"""Log odds below which a cell is not looked at again."""


def repair(state: State, work: Work, runner: Runner) -> Repairs:
    domains, rows = work.domains, work.detections.rows
    jobs = {a: (domain, work.features.repair[a]) for a, domain in domains.repair.items()}
    verdicts = runner.map(score, state, jobs, domains.most_to_repair)
    judge = _Judge(state, work, runner)
    judge.weigh_rivals(verdicts)
    judge.settle_rows(verdicts)
    for attribute in verdicts:  # They serve one batch, and the ledger's entries can use their room.
        state.caches.pop(("lexicon", attribute), None)
    for attribute, found in verdicts.items():
        apart = kept_apart(state, attribute, found.own, found.best) & ~state.marked(
            found.rows, attribute, KNOWN_ERROR
        )
        found.applied[apart], found.best[apart] = False, -1
    refuse_violations(state, rows, verdicts)
    contexts: dict[int, Sequence[Context]] = {a: state.structures[a].contexts for a in verdicts}
    return conclude(state, rows, verdicts, contexts, work.detections.flags + domains.flags)


class _Judge:
    def __init__(self, state: State, work: Work, runner: Runner) -> None:
        self._state, self._work, self._runner = state, work, runner

    def weigh_rivals(self, verdicts: dict[int, Verdicts]) -> None:
        """When two cells contradict each other, either may be the wrong one. Each is judged with the other
        hidden, and the blame is shared by how badly each then fits the rest of the row."""
        state, roles = self._state, self._work.stats.roles
        modelled = list(state.modelled(roles))
        duels = []
        for attribute, found in verdicts.items():
            cells, rivals = np.nonzero(found.rivals * (found.odds > 0)[:, None])
            open_to_doubt = np.isin(rivals, modelled) & ~state.marked(found.rows[cells], rivals, DECIDED)
            duels.append((attribute, cells[open_to_doubt], rivals[open_to_doubt]))
        if not any(len(cells) for _, cells, _ in duels):
            return
        rows = np.concatenate([verdicts[a].rows[cells] for a, cells, _ in duels])
        values = np.concatenate([verdicts[a].values[cells] for a, cells, _ in duels])
        accused = np.concatenate([np.full(len(cells), a) for a, cells, _ in duels])
        rivals = np.concatenate([rivals for _, _, rivals in duels])

        judged, hidden = np.concatenate((accused, rivals)), np.concatenate((rivals, accused))

        def odds_alone(state: State, attribute: int, asked: Ints) -> Floats:
            own, seen = rows[asked % len(rows)], values[asked % len(rows)]
            seen[np.arange(len(asked)), hidden[asked]] = UNKNOWN
            return score_as_if(state, attribute, own, seen, condemned(self._work, attribute)).odds

        odds, jobs = (
            np.zeros(len(judged)),
            {a: (np.flatnonzero(judged == a),) for a in distinct(judged).tolist()},
        )
        for attribute, alone in self._runner.map(odds_alone, state, jobs, np.bincount(judged).max()).items():
            odds[jobs[attribute]] = alone
        ratios = np.exp(np.clip(odds[len(rows) :] - odds[: len(rows)], -CERTAIN, CERTAIN))
        # A rival that this row's verdicts have already replaced is no longer in doubt.
        ratios *= values[np.arange(len(rows)), rivals] == state.observed.cells[rows, rivals]

        for attribute, cells, rivals in duels:
            found = verdicts[attribute]
            weighted = ratios[accused == attribute] * found.rivals[cells, rivals]
            found.share_blame(np.bincount(cells, weighted, len(found.rows)).astype(float))

    def settle_rows(self, verdicts: dict[int, Verdicts]) -> None:
        """One wrong cell makes its whole row look odd. So settle the cell likeliest to be wrong, by its
        repair or by hiding it, and then judge the row's other cells again."""
        scored = np.sort(np.concatenate([NO_ROWS, *(found.rows for found in verdicts.values())]))
        rows = distinct(scored[1:][scored[1:] == scored[:-1]])
        values = self._state.evidence.cells[rows]
        shared = {a: among(found.rows, rows) for a, found in verdicts.items()}
        places = {a: np.searchsorted(rows, found.rows[shared[a]]) for a, found in verdicts.items()}
        odds: Floats = np.full(values.shape, -np.inf)

        def note(attribute: int) -> None:
            found = verdicts[attribute]  # Among cells that are certainly wrong, the surest repair goes first.
            odds[places[attribute], attribute] = np.where(
                found.odds < CERTAIN, found.odds, CERTAIN + found.confidence
            )[shared[attribute]]

        def scored_again(state: State, attribute: int, cells: Mask) -> Verdicts:
            return score_as_if(state, attribute, rows[cells], values[cells], condemned(self._work, attribute))

        for attribute in verdicts:
            note(attribute)
        unsettled = np.isfinite(odds)
        for _ in range(ROUNDS):
            unsettled &= (odds > INNOCENT) | (values == MISSING)
            odds[~unsettled] = -np.inf
            first, active = odds.argmax(axis=1), odds.max(axis=1, initial=-np.inf) > 0
            unsettled[~active] = False
            unsettled[active, first[active]] = False
            if not unsettled.any():
                return
            for attribute, found in verdicts.items():
                lead = active[places[attribute]] & (first[places[attribute]] == attribute)
                settled = np.where(found.applied, found.best, UNKNOWN)[shared[attribute]]
                values[places[attribute][lead], attribute] = settled[lead]
            again = {a: (unsettled[:, a],) for a in verdicts if unsettled[:, a].any()}
            newer = self._runner.map(scored_again, self._state, again, unsettled.sum(axis=0).max())
            self.weigh_rivals(newer)
            for attribute in again:
                verdicts[attribute].overwrite(newer.pop(attribute))
                note(attribute)
