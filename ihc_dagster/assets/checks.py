"""The checks on the cleaned dataset."""

from typing import Any

import dagster as dg

from ihc_dagster.assets.stage import markdown_table
from ihc_dagster.resources.dataset_spec import DatasetSpec
from ihc_dagster.service import (
    DatasetReader,
)
from ihc_dagster.service.run import Cleaning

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
"""These mean that rows are missing. The others warn: abstaining leaves violations by design."""
Outcome = tuple[bool, dict[str, Any]]


def names(spec: DatasetSpec) -> list[str]:
    config = spec.config_at_load()
    wanted = {
        "expectations": spec.suite or config.choices.get("expectations"),
        "source_complete": config.source,
        "on_time": config.alerts.overdue,
    }
    return [check for check in CHECKS if wanted.get(check, True)]


def specs(spec: DatasetSpec) -> list[dg.AssetCheckSpec]:
    return [
        dg.AssetCheckSpec(name, asset=spec.key("cleaned"), description=CHECKS[name]) for name in names(spec)
    ]


def _severity(name: str) -> dg.AssetCheckSeverity:
    return dg.AssetCheckSeverity.ERROR if name in _ERRORS else dg.AssetCheckSeverity.WARN


def _alert(problems: list[str]) -> Outcome:
    return not problems, {"problems": dg.MetadataValue.text(" ".join(problems))}


def result(
    spec: DatasetSpec, reader: DatasetReader, cleaning: Cleaning, name: str, alerts: dict[str, list[str]]
) -> dg.AssetCheckResult:
    if name == "rows_conserved":
        passed, metadata = _rows(reader)
    elif name == "rule_violations":
        passed, metadata = _rules(cleaning)
    elif name == "expectations":
        passed, metadata = _suite(cleaning)
    else:
        passed, metadata = _alert(alerts[name])
    return dg.AssetCheckResult(
        asset_key=spec.key("cleaned"),
        check_name=name,
        passed=passed,
        severity=_severity(name),
        metadata=metadata,
    )


def report(instance: dg.DagsterInstance, spec: DatasetSpec, name: str, problems: list[str]) -> None:
    """Without a run: rows that do not come start none."""
    instance.report_runless_asset_event(
        dg.AssetCheckEvaluation(spec.key("cleaned"), name, *_alert(problems), severity=_severity(name))
    )


def _rows(reader: DatasetReader) -> Outcome:
    counts = reader.row_counts()
    return len(set(counts.values())) == 1, counts


def _rules(cleaning: Cleaning) -> Outcome:
    from ihc_dagster.engine.audit import violations_by_rule

    settings = cleaning.dataset.settings
    rules = violations_by_rule(cleaning.loop.state) if settings.rules or settings.required else []
    before, left = sum(rule[1] for rule in rules), sum(rule[2] for rule in rules)
    return not left, {
        "before": before,
        "left": left,
        "rules": markdown_table(["rule", "before", "left"], rules),
    }


def _suite(cleaning: Cleaning) -> Outcome:
    from ihc_dagster.engine.detection.expected import unmet

    if cleaning.dataset.settings.expectations is None:
        return False, {"problem": "The suite is not among the stored settings. Replay the dataset to add it."}
    failures = unmet(state := cleaning.loop.state, max(len(state) - CHECKED_ROWS, 0))
    return not failures, {"unmet": len(failures), "which": markdown_table(["unmet"], zip(failures))}
