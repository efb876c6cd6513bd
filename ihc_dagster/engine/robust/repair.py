"""The robust repair: two looks by the judges, the steps that clear a cell, the policy and the guard."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ihc_dagster.engine.records import Cells, Flags, Repairs, StageOutputs
from ihc_dagster.engine.robust import change_points, decisions, looks, policy, reasons, scoring
from ihc_dagster.engine.robust.attribute import Attribute
from ihc_dagster.engine.robust.changes import Changes, classify
from ihc_dagster.engine.robust.exceptions import exceptional
from ihc_dagster.engine.robust.guard import refuse_violations
from ihc_dagster.engine.robust.rules import Demands
from ihc_dagster.engine.runner import Runner
from ihc_dagster.engine.scoring.kinds import withhold
from ihc_dagster.engine.scoring.updater import conclude
from ihc_dagster.engine.scoring.verdicts import Verdicts
from ihc_dagster.engine.spellings.valid import kept_apart
from ihc_dagster.engine.state import DECIDED, OVERRULED, State
from ihc_dagster.engine.statistics import renaming
from ihc_dagster.engine.statistics.counts import Context


@dataclass(frozen=True)
class Judgement:
    """One column's doubtful cells, before the policy."""

    verdicts: Verdicts
    changes: Changes
    demands: Demands
    flags: list[Flags]


def repair(state: State, work: StageOutputs, runner: Runner) -> Repairs:
    rows = work.detections.rows
    beliefs = looks.first_look(state, work, runner, scoring.by_shipped_judge)
    jobs = dict.fromkeys(state.modelled(work.stats.roles), (beliefs,))
    results = runner.map(_judge, state, jobs, work.domains.most_to_repair)
    judged = {place: found for place, found in results.items() if found}

    overruled = np.zeros(beliefs.odds.shape, bool)
    for place, found in judged.items():
        at = np.searchsorted(rows, found.verdicts.rows)
        overruled[at, place] = policy.overruled(found.verdicts, found.changes)
    stood = state.marks.view[rows] & (OVERRULED | DECIDED) == OVERRULED
    shown = policy.Shown.by(state, state.overruled + overruled.sum(axis=0) - stood.sum(axis=0))

    for place, found in judged.items():
        bar = policy.bar(state.settings, found.verdicts, found.changes, found.demands)
        policy.decide(found.verdicts, bar, found.changes, found.demands, shown, place)
    verdicts = {place: found.verdicts for place, found in judged.items()}
    flags = work.detections.flags + [each for found in judged.values() for each in found.flags]
    withhold(state, verdicts, flags)
    refuse_violations(state, rows, verdicts)
    contexts: dict[int, Sequence[Context]] = {a: state.structures[a].contexts for a in verdicts}
    at, columns = np.nonzero(overruled != stood)
    repairs = conclude(state, rows, verdicts, contexts, flags)
    return replace(repairs, overruled=Cells(rows[at], columns), notes=_upgrade_notes(state, repairs))


def _upgrade_notes(state: State, repairs: Repairs) -> list[str]:
    withdrawn = sum(entry.kind == "withdrawal" for entry in repairs.entries)
    if not (state.inherited and withdrawn):
        return []
    return [
        f"The repairs of an earlier version were judged again, and {withdrawn:,} of them are withdrawn."
        " Those that are still likely are now suggestions."
    ]


def _judge(state: State, place: int, beliefs: looks.Beliefs) -> Judgement | None:
    attribute = Attribute(state, place)
    if not (found := looks.second_look(attribute, beliefs, scoring.by_shipped_judge)):
        return None
    verdicts, demands = found
    changes = classify(attribute, verdicts)
    _clear(attribute, verdicts, changes, demands)
    return Judgement(verdicts, changes, demands, reasons.flags(attribute, verdicts, changes))


def _clear(attribute: Attribute, verdicts: Verdicts, changes: Changes, demands: Demands) -> None:
    """Take back the doubt in cells that have another explanation than an error."""
    state, place = attribute.state, attribute.place
    doubted = (verdicts.wrong > reasons.LEAST_DOUBT) & ~demands.wrong
    if not doubted.any():
        return
    verdicts.drop(doubted & kept_apart(state, place, verdicts.own, verdicts.best))

    doubted &= ~demands.settled
    asked = doubted & ~changes.typos  # A typo may well be copied in a run.
    in_a_run = np.zeros(len(doubted), bool)
    in_a_run[asked] = change_points.in_a_run(attribute, verdicts.rows[asked])
    cells = state.canonical.cells[state.first_row :]
    renamed = changes.near & renaming.renamed(
        cells, place, attribute.frequencies, verdicts.own, verdicts.best
    )
    named_as_valid = changes.near & changes.valid & ~changes.fixed_by_row
    vouched = decisions.vouched(attribute, verdicts.rows)
    verdicts.drop(doubted & (in_a_run | renamed | named_as_valid | vouched))

    excepted = exceptional(state, place, verdicts.rows, doubted & changes.fixed_by_row)
    verdicts.discount(excepted, 0.5)  # The dependency may as well not hold for them.
