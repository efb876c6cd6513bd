"""The last stage of the robust method, which decides what happens to each suspect cell.

1. First pass (`passes.py`). The judge scores each suspect, in its row as it came.
2. Second pass (`passes.py`). The judge scores the doubtful cells again, with the rest of the row as the first
   pass believes it to be. Rules (`rules.py`) and people's decisions (`decisions.py`) adjust the scores.
3. Classify (`change_kinds.py`). Is the best candidate a fill, a typo's mending, or a replacement?
4. Excuse (below). A cell is cleared if something other than an error explains it, such as a change point.
5. Policy (`policy.py`). A change is made if it is sure enough and permitted. Otherwise it may be suggested.
6. The setting `apply` (`engine/scoring/kinds.py`). The kinds of repair that it leaves out are only suggested.
7. Guard (`guard.py`). A repair that would break a rule is taken back.
8. Record (`engine/scoring/updater.py`). What differs from the earlier verdicts enters the ledger of verdicts.

Steps 1 to 4 run column by column, in parallel. Steps 4 to 7 change each column's `Verdicts` in place.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ihc_dagster.engine.coded.arrays import Ints, Mask
from ihc_dagster.engine.records import Cells, Flags, Repairs, StageOutputs
from ihc_dagster.engine.robust import change_points, decisions, passes, policy, reasons, scoring
from ihc_dagster.engine.robust.attribute import Attribute
from ihc_dagster.engine.robust.change_kinds import ChangeKinds, classify
from ihc_dagster.engine.robust.exempt_groups import in_exempt_group
from ihc_dagster.engine.robust.guard import refuse_violations
from ihc_dagster.engine.robust.rules import RuleFindings
from ihc_dagster.engine.runner import Runner
from ihc_dagster.engine.scoring.kinds import withhold_unwanted_kinds
from ihc_dagster.engine.scoring.updater import conclude
from ihc_dagster.engine.scoring.verdicts import Verdicts
from ihc_dagster.engine.spellings.valid import kept_apart
from ihc_dagster.engine.state import DECIDED, OVERRULED, State
from ihc_dagster.engine.statistics import renaming
from ihc_dagster.engine.statistics.counts import Context

EXEMPT_GROUP_DOUBT = 0.5
"""The share of the doubt that a cell keeps if the dependency may as well not hold for its group."""


@dataclass(frozen=True)
class JudgedColumn:
    """One column's doubtful cells, ready for the policy."""

    verdicts: Verdicts
    kinds: ChangeKinds
    findings: RuleFindings
    flags: list[Flags]


def repair(state: State, outputs: StageOutputs, runner: Runner) -> Repairs:
    """Decide the repairs and suggestions of the rows in scope, by the steps above."""
    rows = outputs.detections.rows
    judged = _judge_columns(state, outputs, runner)
    overruled_changes = _apply_policy(state, rows, judged)

    verdicts = {column: result.verdicts for column, result in judged.items()}
    flags = outputs.detections.flags + [flag for result in judged.values() for flag in result.flags]
    withhold_unwanted_kinds(state, verdicts, flags)
    refuse_violations(state, rows, verdicts)

    contexts: dict[int, Sequence[Context]] = {column: state.structures[column].contexts for column in judged}
    repairs = conclude(state, rows, verdicts, contexts, flags)
    return replace(repairs, overruled=overruled_changes, notes=_upgrade_notes(state, repairs))


def _judge_columns(state: State, outputs: StageOutputs, runner: Runner) -> dict[int, JudgedColumn]:
    """Run steps 1 to 4. Columns without a doubtful cell are left out."""
    first_pass = passes.first_pass(state, outputs, runner, scoring.by_shipped_judge)
    jobs = dict.fromkeys(state.modelled(outputs.stats.roles), (first_pass,))
    results = runner.map(_judge_column, state, jobs, len(first_pass.rows))
    return {column: result for column, result in results.items() if result}


def _judge_column(state: State, column: int, first_pass: passes.FirstPass) -> JudgedColumn | None:
    attribute = Attribute(state, column)
    second_pass = passes.second_pass(attribute, first_pass, scoring.by_shipped_judge)
    if second_pass is None:
        return None
    verdicts, findings = second_pass
    kinds = classify(attribute, verdicts)
    _excuse(attribute, verdicts, kinds, findings)
    return JudgedColumn(verdicts, kinds, findings, reasons.flags(attribute, verdicts, kinds))


def _excuse(attribute: Attribute, verdicts: Verdicts, kinds: ChangeKinds, findings: RuleFindings) -> None:
    """Take back the doubt in the cells that something other than an error explains."""
    state = attribute.state
    doubted = (verdicts.error_chance > reasons.LEAST_DOUBT) & ~findings.must_change
    if not doubted.any():
        return
    verdicts.drop(doubted & kept_apart(state, attribute.column, verdicts.original, verdicts.best))

    doubted &= ~findings.settled  # A reference table or the vote outranks the excuses below.
    changed_for_good = _at_change_point(attribute, verdicts, doubted & ~kinds.typos)  # Typos get copied too.
    renamed = kinds.near & _renamed(attribute, verdicts)
    named_as_valid = kinds.near & kinds.valid & ~kinds.fixed_by_row
    vouched_for = decisions.vouched(attribute, verdicts.rows)
    verdicts.drop(doubted & (changed_for_good | renamed | named_as_valid | vouched_for))

    exempt = in_exempt_group(state, attribute.column, verdicts.rows, doubted & kinds.fixed_by_row)
    verdicts.discount(exempt, EXEMPT_GROUP_DOUBT)


def _at_change_point(attribute: Attribute, verdicts: Verdicts, eligible: Mask) -> Mask:
    in_a_run = np.zeros(len(eligible), bool)
    in_a_run[eligible] = change_points.in_a_run(attribute, verdicts.rows[eligible])
    return in_a_run


def _renamed(attribute: Attribute, verdicts: Verdicts) -> Mask:
    state = attribute.state
    cells = state.canonical.cells[state.first_row :]
    return renaming.renamed(cells, attribute.column, attribute.frequencies, verdicts.original, verdicts.best)


def _apply_policy(state: State, rows: Ints, judged: dict[int, JudgedColumn]) -> Cells:
    """Run step 5, and return the cells that gain or lose the mark `OVERRULED`.

    The policy asks what errors the whole table shows. The state counts the overruled cells of all earlier
    batches, so only the rows in scope are counted again.
    """
    overruled = np.zeros((len(rows), len(state.columns)), bool)
    for column, result in judged.items():
        positions = np.searchsorted(rows, result.verdicts.rows)
        overruled[positions, column] = policy.overruled(result.verdicts, result.kinds)
    overruled_before = state.marks.view[rows] & (OVERRULED | DECIDED) == OVERRULED
    overruled_counts = state.overruled + overruled.sum(axis=0) - overruled_before.sum(axis=0)
    table_errors = policy.TableErrors.measure(state, overruled_counts)

    for column, result in judged.items():
        thresholds = policy.thresholds(state.settings, result.verdicts, result.kinds, result.findings)
        policy.decide(result.verdicts, thresholds, result.kinds, result.findings, table_errors, column)

    positions, columns = np.nonzero(overruled != overruled_before)
    return Cells(rows[positions], columns)


def _upgrade_notes(state: State, repairs: Repairs) -> list[str]:
    """Tell the user if the first batch after an upgrade has withdrawn repairs."""
    withdrawn = sum(entry.kind == "withdrawal" for entry in repairs.entries)
    if not (state.inherited and withdrawn):
        return []
    return [
        f"The repairs of an earlier version were judged again, and {withdrawn:,} of them are withdrawn."
        " Those that are still likely are now suggestions."
    ]
