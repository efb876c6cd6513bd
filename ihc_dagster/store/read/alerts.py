"""Finds what should wake a person. Each kind of alert is an asset check, and a line of `ihc status`."""

import math
from statistics import median
from typing import Any

import sqlalchemy as sa

from ihc_dagster.settings.config import Alerts, Config
from ihc_dagster.store.records import batches, copies, datasets, feeds, marts, notices, sources, stages
from ihc_dagster.store.records.datasets import DatasetRecord

USUAL_BATCHES = 30
"""So many earlier batches show how dirty a batch usually is."""
SIGMAS = 4
FEWEST_CELLS = 10
"""Beyond `alerts.dirtier`, a count must exceed what chance gives by these two, to be worth a look."""
USUAL_SOURCES = 30
"""So many earlier sources show how much a source usually deletes."""
FEWEST_SOURCES = 3
"""Fewer earlier sources show no habit, and one mistake must not excuse the next."""
DELETION_FACTOR = 2
FEWEST_DELETED = 3
"""Beyond `alerts.deleted`, a deletion must be so many times the usual share, and so many rows."""
_SHOWN_SOURCES = 5
_DIRT_MEASURES = {"wrong_cells": "repaired or doubted", "empty_cells": "left empty"}


def find_alerts(
    connection: sa.Connection, name: str, config: Config, since: int | None = None
) -> dict[str, list[str]]:
    """Return the messages of each check, by the check's name. A check without messages passes.

    The alerts on deliveries cover those of the batches from `since` on. By default they cover those that
    the latest run of the checks was the first to see, and all later ones.
    """
    dataset = datasets.find(connection, name)
    refusals = [f"{notice.status.title()}: {notice.reason}" for notice in notices.waiting(connection, name)]
    if dataset is None:
        return {"nothing_refused": refusals}
    if since is None:
        first_source = sources.first_of_latest_check(connection, dataset)
        since = batches.first_with_source(connection, dataset, first_source)
    else:
        first_source = sources.last_applied(connection, dataset, since - 1) + 1
    changing_sources = sources.with_column_changes(connection, dataset, first_source)
    return {
        "nothing_refused": refusals,
        "usual_dirt": _dirty_batches(connection, dataset, since, config.alerts.dirtier),
        "usual_deletions": _large_deletions(connection, dataset, first_source, config.alerts.deleted),
        "same_columns": [f"{source.label}: {'; '.join(source.changes)}." for source in changing_sources],
        "on_time": _overdue(connection, dataset, config.alerts),
        "source_complete": feeds.latest_problems(connection, dataset),
        "copies_current": _lagging_copies(connection, dataset, config),
    }


def _dirty_batches(connection: sa.Connection, dataset: DatasetRecord, since: int, factor: float) -> list[str]:
    """Name the batches from `since` on that have over `factor` times the usual wrong or empty cells."""
    summaries = stages.summaries(connection, dataset, "repairs", since - USUAL_BATCHES)
    with_cells = {batch: summary for batch, summary in summaries.items() if summary.get("cells")}
    history = list(with_cells.values())
    messages = []
    for index, (batch, summary) in enumerate(with_cells.items()):
        earlier = history[max(index - USUAL_BATCHES, 0) : index]
        if batch < since or not earlier:
            continue
        for measure, description in _DIRT_MEASURES.items():
            rate = _usual_rate(earlier, measure)
            allowed = factor * rate * summary["cells"]
            if summary[measure] > allowed + SIGMAS * math.sqrt(allowed) + FEWEST_CELLS:
                labels = stages.summary(connection, dataset, batch, "batches").get("sources", [])
                messages.append(
                    f"Batch {batch} ({', '.join(labels[:_SHOWN_SOURCES])}) had {summary[measure]:,} cells"
                    f" {description}, where about {rate * summary['cells']:,.0f} are usual."
                )
    return messages


def _usual_rate(summaries: list[dict[str, Any]], measure: str) -> float:
    """Return the median share of such cells in these batches, but at least one cell in all of them.

    A short, clean history does not promise that there is nothing to find.
    """
    median_rate: float = median(summary[measure] / summary["cells"] for summary in summaries)
    all_cells: int = sum(summary["cells"] for summary in summaries)
    return max(median_rate, 1 / all_cells)


def _large_deletions(
    connection: sa.Connection, dataset: DatasetRecord, first_source: int, max_share: float
) -> list[str]:
    """Name the sources from this number on that deleted an unusual share of the table."""
    messages = []
    for source in sources.with_unconfirmed_deletions(connection, dataset, first_source, max_share):
        earlier = sources.compared_before(connection, dataset, source.number, USUAL_SOURCES)
        usual_share = median(other.share_lost for other in earlier) if len(earlier) >= FEWEST_SOURCES else 0
        if source.deleted >= FEWEST_DELETED and source.share_lost > max(
            max_share, DELETION_FACTOR * usual_share
        ):
            messages.append(
                f"{source.label} deleted {source.deleted:,} of the {source.rows_before:,} rows"
                f" ({source.share_lost:.0%}), under `mode: {source.mode}`. If that was a mistake, run"
                f" `ihc retract {dataset.name} --source {source.number}`."
            )
    return messages


def _overdue(connection: sa.Connection, dataset: DatasetRecord, limits: Alerts) -> list[str]:
    if limits.overdue is None:
        return []
    last_arrival = datasets.overdue_since(connection, dataset, limits.overdue)
    if last_arrival is None:
        return []
    return [f"Nothing has come since {last_arrival} UTC, and `alerts.overdue` is {limits.overdue}."]


def _lagging_copies(connection: sa.Connection, dataset: DatasetRecord, config: Config) -> list[str]:
    messages = []
    for copy, lag in copies.lagging(connection, dataset).items():
        if copy == "marts":
            exists = bool(marts.tables(connection, dataset.name))
            copy_name = "the marts"
            hint = f"Run `ihc marts {dataset.name}`"
        else:
            exists = config.sink is not None or not config.is_given  # A config elsewhere may have a sink.
            copy_name = "the sink"
            hint = "Materialize `sink`, or export to its table"
        if not (exists and lag.is_alarming):
            continue
        if lag.holds_erased_rows:
            messages.append(f"Rows that were erased may still be in {copy_name}. {hint}.")
        else:
            messages.append(f"The last run failed to update {copy_name}. {hint}.")
    return messages
