"""The paper's Cleaned Dataset, and the checks on it."""

from typing import Any

import dagster as dg

from ihc_dagster.assets.stage import markdown_table
from ihc_dagster.engine.audit import violations_by_rule
from ihc_dagster.expectations import Suite
from ihc_dagster.resources.runs import asset_key
from ihc_dagster.store import results
from ihc_dagster.store.cleaning import Cleaning
from ihc_dagster.store.database import sql

DESCRIPTION = "Data Updater: the cleaned dataset, which is the observed rows under the repair ledger."
CHECKED_ROWS = 200_000
CHECKS = {
    "rows_conserved": "Every row of the finished batches is in the store, once, and went through the engine.",
    "rule_violations": "No row of the cleaned dataset breaks a rule.",
    "expectations": f"The latest {CHECKED_ROWS:,} cleaned rows meet the dataset's Great Expectations suite.",
}


def check_specs(name: str, *, suite: bool) -> list[dg.AssetCheckSpec]:
    wanted = [check for check in CHECKS if suite or check != "expectations"]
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
            "left_alone": markdown_table(["column", "is"], totals["left_alone"].items()),
        },
    )


def check(cleaning: Cleaning, name: str) -> dg.AssetCheckResult:
    passed, metadata = {"rows_conserved": _rows, "rule_violations": _rules, "expectations": _suite}[name](
        cleaning
    )
    return dg.AssetCheckResult(
        asset_key=asset_key(cleaning.dataset.name, "cleaned"),
        check_name=name,
        passed=passed,
        # Abstaining leaves violations by design; a lost row is never right.
        severity=dg.AssetCheckSeverity.ERROR if name == "rows_conserved" else dg.AssetCheckSeverity.WARN,
        metadata=metadata,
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
    failures = Suite(suite).failures(state, max(len(state) - CHECKED_ROWS, 0))
    return not failures, {"unmet": len(failures), "which": markdown_table(["unmet"], zip(failures))}
