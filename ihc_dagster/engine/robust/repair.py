"""The robust repair: a joint decision for each row, which abstains when unsure and breaks no rule."""

from collections.abc import Sequence

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, UNKNOWN, Floats, Ints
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

    def _score(self, cells: dict[int, tuple[Ints, Ints]]) -> dict[int, Verdicts]:
        """By attribute: the rows, and the values that they are taken to hold."""
        jobs = {a: (*asked, condemned(self._work, a)) for a, asked in cells.items()}
        return self._runner.map(score_as_if, self._state, jobs, max(len(rows) for rows, _ in cells.values()))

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
        rows, values = np.tile(rows, 2), np.tile(values, (2, 1))
        values[np.arange(len(rows)), hidden] = UNKNOWN
        odds = np.zeros(len(rows))
        asked = {a: (rows[judged == a], values[judged == a]) for a in sorted(set(judged.tolist()))}
        for attribute, alone in self._score(asked).items():
            odds[judged == attribute] = alone.odds
        ratios = np.exp(np.clip(odds[len(rivals) :] - odds[: len(rivals)], -CERTAIN, CERTAIN))
        # A rival that this row's verdicts have already replaced is no longer in doubt.
        ratios *= (
            values[np.arange(len(rivals)) + len(rivals), rivals]
            == state.observed.cells[rows[: len(rivals)], rivals]
        )

        for attribute, cells, rivals in duels:
            found = verdicts[attribute]
            weighted = ratios[accused == attribute] * found.rivals[cells, rivals]
            found.share_blame(np.bincount(cells, weighted, len(found.rows)).astype(float))

    def settle_rows(self, verdicts: dict[int, Verdicts]) -> None:
        """One wrong cell makes its whole row look odd. So settle the cell likeliest to be wrong, by its
        repair or by hiding it, and then judge the row's other cells again."""
        rows = self._work.detections.rows
        values = self._state.evidence.cells[rows]
        places = {a: np.searchsorted(rows, found.rows) for a, found in verdicts.items()}
        odds: Floats = np.full(values.shape, -np.inf)

        def note(attribute: int) -> None:
            found = verdicts[attribute]  # Among cells that are certainly wrong, the surest repair goes first.
            odds[places[attribute], attribute] = np.where(
                found.odds < CERTAIN, found.odds, CERTAIN + found.confidence
            )

        for attribute in verdicts:
            note(attribute)
        unsettled = np.isfinite(odds)
        for _ in range(ROUNDS):
            unsettled &= (odds > INNOCENT) | (values == MISSING)
            urgency = np.where(unsettled, odds, -np.inf)
            first, active = urgency.argmax(axis=1), urgency.max(axis=1, initial=-np.inf) > 0
            unsettled[~active] = False
            unsettled[active, first[active]] = False
            if not unsettled.any():
                return
            for attribute, found in verdicts.items():
                lead = active[places[attribute]] & (first[places[attribute]] == attribute)
                values[places[attribute][lead], attribute] = np.where(found.applied, found.best, UNKNOWN)[
                    lead
                ]
            again = {a: unsettled[:, a] for a in verdicts if unsettled[:, a].any()}
            newer = self._score({a: (rows[cells], values[cells]) for a, cells in again.items()})
            self.weigh_rivals(newer)
            for attribute, found in newer.items():
                verdicts[attribute].overwrite(found)
                note(attribute)
