"""The asset checks on the cleaned dataset."""

from typing import Any

import dagster as dg

from ihc_dagster.assets.stage import markdown_table
from ihc_dagster.resources.dataset_spec import DatasetSpec
from ihc_dagster.service import (
    DatasetReader,
)
from ihc_dagster.service.run import BatchCleaner

CHECKED_ROWS = 200_000
CHECKS = {
    "rows_conserved": "Every row of the finished batches is in the store, once, and went through the engine.",
    "rule_violations": "No row of the cleaned dataset breaks a rule.",
    "expectations": f"The latest {CHECKED_ROWS:,} cleaned rows meet the dataset's Great Expectations suite.",
    "source_complete": "The polled table or query has no rows that were passed over.",
    "nothing_refused": "No file, poll or upstream partition has been refused, and no snapshot is held.",
    "usual_dirt": "No new batch has far more wrong or empty cells than the batches before it.",
    "usual_deletions": "No new delivery has deleted an unusual share of the rows.",
    "copies_current": "The marts and the sink took their last update, and hold no erased rows.",
    "same_columns": "No new batch has gained, lost or renamed a column.",
    "on_time": "The last delivery is no older than `alerts.overdue`.",
}
_ERRORS = ("rows_conserved", "source_complete", "nothing_refused", "on_time", "copies_current")
"""A failure of these means that rows are missing. The others only warn: an unsure repair is not made."""
CheckOutcome = tuple[bool, dict[str, Any]]


def names(spec: DatasetSpec) -> list[str]:
    """Return the checks that apply to this dataset. Three of them need a setting."""
    config = spec.config_at_load()
    settings_needed = {
        "expectations": spec.suite or config.choices.get("expectations"),
        "source_complete": config.source,
        "on_time": config.alerts.overdue,
    }
    return [check for check in CHECKS if settings_needed.get(check, True)]


def specs(spec: DatasetSpec) -> list[dg.AssetCheckSpec]:
    """Declare the dataset's checks, all on the asset `cleaned`."""
    return [
        dg.AssetCheckSpec(name, asset=spec.key("cleaned"), description=CHECKS[name]) for name in names(spec)
    ]


def _severity(name: str) -> dg.AssetCheckSeverity:
    return dg.AssetCheckSeverity.ERROR if name in _ERRORS else dg.AssetCheckSeverity.WARN


def _alert_outcome(problems: list[str]) -> CheckOutcome:
    return not problems, {"problems": dg.MetadataValue.text(" ".join(problems))}


def result(
    spec: DatasetSpec, reader: DatasetReader, cleaning: BatchCleaner, name: str, alerts: dict[str, list[str]]
) -> dg.AssetCheckResult:
    """Run one check at the end of a run. Those that are alerts are looked up in `alerts`."""
    if name == "rows_conserved":
        passed, metadata = _check_rows(reader)
    elif name == "rule_violations":
        passed, metadata = _check_rules(cleaning)
    elif name == "expectations":
        passed, metadata = _check_suite(cleaning)
    else:
        passed, metadata = _alert_outcome(alerts[name])
    return dg.AssetCheckResult(
        asset_key=spec.key("cleaned"),
        check_name=name,
        passed=passed,
        severity=_severity(name),
        metadata=metadata,
    )


def report(instance: dg.DagsterInstance, spec: DatasetSpec, name: str, problems: list[str]) -> None:
    """Record the outcome of a check without a run, as is needed when rows fail to come."""
    instance.report_runless_asset_event(
        dg.AssetCheckEvaluation(
            spec.key("cleaned"), name, *_alert_outcome(problems), severity=_severity(name)
        )
    )


def _check_rows(reader: DatasetReader) -> CheckOutcome:
    counts = reader.row_counts()
    return len(set(counts.values())) == 1, counts


def _check_rules(cleaning: BatchCleaner) -> CheckOutcome:
    from ihc_dagster.engine.audit import violations_by_rule

    settings = cleaning.dataset.settings
    rules = violations_by_rule(cleaning.loop.state) if settings.rules or settings.required else []
    before = sum(rows_before for _, rows_before, _ in rules)
    left = sum(rows_left for _, _, rows_left in rules)
    return not left, {
        "before": before,
        "left": left,
        "rules": markdown_table(["rule", "before", "left"], rules),
    }


def _check_suite(cleaning: BatchCleaner) -> CheckOutcome:
    from ihc_dagster.engine.detection.expected import unmet

    if cleaning.dataset.settings.expectations is None:
        return False, {"problem": "The suite is not among the stored settings. Replay the dataset to add it."}
    state = cleaning.loop.state
    failures = unmet(state, max(len(state) - CHECKED_ROWS, 0))
    return not failures, {"unmet": len(failures), "which": markdown_table(["unmet"], zip(failures))}
