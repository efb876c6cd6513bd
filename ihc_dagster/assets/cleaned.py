"""The paper's Cleaned Dataset, and the checks on it."""

from typing import Any

import dagster as dg

from ihc_dagster.assets.stage import markdown_table
from ihc_dagster.engine.audit import violations_by_rule
from ihc_dagster.engine.detection.expected import unmet
from ihc_dagster.resources.runs import asset_key
from ihc_dagster.store import polling, results
from ihc_dagster.store.cleaning import Cleaning
from ihc_dagster.store.database import sql

DESCRIPTION = "Data Updater: the cleaned dataset, which is the observed rows under the repair ledger."
CHECKED_ROWS = 200_000
CHECKS = {
    "rows_conserved": "Every row of the finished batches is in the store, once, and went through the engine.",
    "rule_violations": "No row of the cleaned dataset breaks a rule.",
    "expectations": f"The latest {CHECKED_ROWS:,} cleaned rows meet the dataset's Great Expectations suite.",
    "source_complete": "The polled table or query has no rows that were passed over.",
}


def check_specs(name: str, *, suite: bool, source: bool) -> list[dg.AssetCheckSpec]:
    wanted = [
        check for check in CHECKS if {"expectations": suite, "source_complete": source}.get(check, True)
    ]
    return [
        dg.AssetCheckSpec(check, asset=asset_key(name, "cleaned"), description=CHECKS[check])
        for check in wanted
    ]


def result(cleaning: Cleaning) -> dg.MaterializeResult[Any]:
    totals = results.totals(cleaning.connection, cleaning.dataset)
    return dg.MaterializeResult(
        asset_key=asset_key(totals.pop("dataset"), "cleaned"),
        data_version=dg.DataVersion("-".join(map(str, (cleaning.dataset.generation, *cleaning.position)))),
        metadata=totals
        | {
            "dagster/row_count": totals["rows"],
            "warnings": markdown_table(["warning"], zip(totals["warnings"]), longest=400),
            "error_rates": markdown_table(["column", "share wrong"], totals["error_rates"].items()),
            "unpredictable": markdown_table(["column"], zip(totals["unpredictable"])),
            "placeholders": markdown_table(["placeholder", "cells"], totals["placeholders"].items()),
            "left_alone": markdown_table(["column", "is"], totals["left_alone"].items()),
        },
    )


def check(cleaning: Cleaning, name: str) -> dg.AssetCheckResult:
    checks = {"rows_conserved": _rows, "rule_violations": _rules, "expectations": _suite}
    if name in checks:
        passed, metadata = checks[name](cleaning)
    else:
        passed, metadata = _source(polling.problems(cleaning.connection, cleaning.dataset))
    return dg.AssetCheckResult(
        asset_key=asset_key(cleaning.dataset.name, "cleaned"),
        check_name=name,
        passed=passed,
        # Abstaining leaves violations by design; a lost row is never right.
        severity=dg.AssetCheckSeverity.ERROR
        if name in ("rows_conserved", "source_complete")
        else dg.AssetCheckSeverity.WARN,
        metadata=metadata,
    )


def _source(problems: list[str]) -> tuple[bool, dict[str, Any]]:
    return not problems, {"problems": dg.MetadataValue.text(" ".join(problems))}


def report_source(instance: dg.DagsterInstance, name: str, problems: list[str]) -> None:
    """Tell Dagster when the check's outcome changes. Rows that are missed start no run that could."""
    key, (passed, metadata) = (
        dg.AssetCheckKey(asset_key(name, "cleaned"), "source_complete"),
        _source(problems),
    )
    latest = instance.get_latest_asset_check_evaluation_record(key)
    if not latest or not latest.evaluation or latest.evaluation.metadata != metadata:
        instance.report_runless_asset_event(
            dg.AssetCheckEvaluation(key.asset_key, key.name, passed, metadata)
        )


def _rows(cleaning: Cleaning) -> tuple[bool, dict[str, Any]]:
    expected = results.cleaned_rows(cleaning.connection, cleaning.dataset)
    counted = sql(
        cleaning.connection,
        """SELECT (SELECT count(*) FROM ihc.observed WHERE dataset = :dataset AND row < :rows) AS stored,
                  coalesce(sum((summary->>'rows')::bigint), 0)::bigint AS through_the_engine
           FROM ihc.stages JOIN ihc.finished_batches USING (dataset, batch)
           WHERE (dataset, generation, stage) = (:dataset, :generation, 'batches')""",
        **cleaning.dataset.ids,
        rows=expected,
    ).one()
    return set(counted) == {expected}, {"taken_in": expected, **counted._asdict()}


def _rules(cleaning: Cleaning) -> tuple[bool, dict[str, Any]]:
    rules = violations_by_rule(cleaning.loop.state)
    before, left = sum(rule[1] for rule in rules), sum(rule[2] for rule in rules)
    return not left, {
        "before": before,
        "left": left,
        "rules": markdown_table(["rule", "before", "left"], rules),
    }


def _suite(cleaning: Cleaning) -> tuple[bool, dict[str, Any]]:
    suite, state = cleaning.dataset.settings.expectations, cleaning.loop.state
    if suite is None:
        return False, {"problem": "The suite is not among the stored settings. Replay the dataset to add it."}
    failures = unmet(state, max(len(state) - CHECKED_ROWS, 0))
    return not failures, {"unmet": len(failures), "which": markdown_table(["unmet"], zip(failures))}
