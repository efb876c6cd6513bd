"""What should wake a person: each is an asset check, and a line of `ihc status`."""

import math
from statistics import median

import sqlalchemy as sa

from ihc_dagster.settings.config import Alerts, Config
from ihc_dagster.store import copies, datasets, ledger, marts, notices, polling, sources
from ihc_dagster.store.database import sql
from ihc_dagster.store.datasets import DatasetRecord

USUAL_BATCHES = 30
SIGMAS, FEWEST_CELLS = 4, 10
"""Beyond the factor, a count must exceed what chance gives, and be worth a look."""
_MEASURES = {"wrong_cells": "repaired or doubted", "empty_cells": "left empty"}
NAMED = 5
USUAL_SOURCES, DELETION_FACTOR, FEWEST_DELETED = 30, 2, 3
"""Beyond `alerts.deleted`, a deletion must be so many times the usual share, and so many rows."""


def alerts(
    connection: sa.Connection, name: str, config: Config, since: int | None = None
) -> dict[str, list[str]]:
    """By check: what is wrong.

    The alerts on deliveries are on those of the batches from `since` on. By default they are on those that
    the latest run of the checks was the first to see, and on all later ones.
    """
    dataset = datasets.find(connection, name)
    found = {
        "nothing_refused": [
            f"{each.status.title()}: {each.reason}" for each in notices.waiting(connection, name)
        ]
    }
    if dataset is None:
        return found
    if since is None:
        first = sources.first_of_latest_check(connection, dataset)
        since = sources.first_batch(connection, dataset, first)
    else:
        first = sources.first_from_batch(connection, dataset, since)
    changed = sources.select(connection, dataset, "number >= :first AND changes <> '{}'", first=first)
    return found | {
        "usual_dirt": _unusual(connection, dataset, since, config.alerts.dirtier),
        "usual_deletions": _deletions(connection, dataset, first, config.alerts.deleted),
        "same_columns": [f"{each.label}: {'; '.join(each.changes)}." for each in changed],
        "on_time": _overdue(connection, dataset, config.alerts),
        "source_complete": polling.problems(connection, dataset),
        "copies_current": _lagging_copies(connection, dataset, config),
    }


def _deletions(connection: sa.Connection, dataset: DatasetRecord, first: int, most: float) -> list[str]:
    """Name the sources from this number on that deleted an unusual share of the table."""
    found = []
    suspects = "number >= :first AND NOT confirmed AND deleted > :most * rows_before"
    for source in sources.select(connection, dataset, suspects, first=first, most=most):
        before = "number < :own AND number >= :own - :count AND holds IS NOT NULL AND first_row > 0"
        earlier = sources.select(connection, dataset, before, own=source.number, count=USUAL_SOURCES)
        # Fewer than three deliveries show no habit, and one mistake must not excuse the next.
        usual = median(each.share_lost for each in earlier) if len(earlier) > 2 else 0
        if source.deleted >= FEWEST_DELETED and source.share_lost > max(most, DELETION_FACTOR * usual):
            found.append(
                f"{source.label} deleted {source.deleted:,} of the {source.rows_before:,} rows"
                f" ({source.share_lost:.0%}), under `mode: {source.mode}`. If that was a mistake, run"
                f" `ihc retract {dataset.name} --source {source.number}`."
            )
    return found


def _lagging_copies(connection: sa.Connection, dataset: DatasetRecord, config: Config) -> list[str]:
    found = []
    for copy, lag in copies.lagging(connection, dataset).items():
        if copy == "marts":
            exists = bool(marts.tables(connection, dataset.name))
            name, hint = "the marts", f"Run `ihc marts {dataset.name}`"
        else:
            exists = config.sink is not None or not config.is_given
            name, hint = "the sink", "Materialize `sink`, or export to its table"
        if exists and lag.is_alarming:
            amiss = (
                "Rows that were erased may still be in"
                if lag.holds_erased_rows
                else "The last run failed to update"
            )
            found.append(f"{amiss} {name}. {hint}.")
    return found


def _unusual(connection: sa.Connection, dataset: DatasetRecord, since: int, factor: float) -> list[str]:
    summaries = ledger.summaries(connection, dataset, "repairs", since - USUAL_BATCHES)
    measured, found = [(batch, each) for batch, each in summaries.items() if each.get("cells")], []
    for place, (batch, own) in enumerate(measured):
        before = [each for _, each in measured[max(place - USUAL_BATCHES, 0) : place]]
        for measure, what in _MEASURES.items() if before and batch >= since else ():
            # A short, clean history does not promise that there is nothing to find.
            rate = max(median(e[measure] / e["cells"] for e in before), 1 / sum(e["cells"] for e in before))
            most = factor * rate * own["cells"]
            if own[measure] > most + SIGMAS * math.sqrt(most) + FEWEST_CELLS:
                names = ledger.summary(connection, dataset, batch, "batches").get("sources", [])
                found.append(
                    f"Batch {batch} ({', '.join(names[:NAMED])}) had {own[measure]:,} cells {what},"
                    f" where about {rate * own['cells']:,.0f} are usual."
                )
    return found


def _overdue(connection: sa.Connection, dataset: DatasetRecord, limits: Alerts) -> list[str]:
    if limits.overdue is None:
        return []
    query = """SELECT to_char(coalesce(heard_at, created_at) AT TIME ZONE 'UTC', 'YYYY-MM-DD HH24:MI')
               FROM ihc.datasets
               WHERE id = :dataset AND coalesce(heard_at, created_at) < now() - :span"""
    late = sql(connection, query, dataset=dataset.id, span=limits.overdue).scalars()
    return [
        f"Nothing has come since {moment} UTC, and `alerts.overdue` is {limits.overdue}." for moment in late
    ]
