"""What should wake a person: each is an asset check, and a line of `ihc status`."""

import math
from statistics import median

import sqlalchemy as sa

from ihc_dagster.settings.config import Alerts
from ihc_dagster.store import datasets, ledger, notices, polling, sources
from ihc_dagster.store.database import sql
from ihc_dagster.store.datasets import Dataset

USUAL_BATCHES = 30
SIGMAS, FEWEST_CELLS = 4, 10
"""Beyond the factor, a count must exceed what chance gives, and be worth a look."""
_MEASURES = {"wrong_cells": "repaired or doubted", "empty_cells": "left empty"}
NAMED = 5


def alerts(
    connection: sa.Connection, name: str, limits: Alerts, since: int | None = None
) -> dict[str, list[str]]:
    """By check: what is wrong. Batches count from `since`, or else from where the latest source began."""
    dataset = datasets.find(connection, name)
    found = {
        "nothing_refused": [
            f"{each.status.title()}: {each.reason}" for each in notices.waiting(connection, name)
        ]
    }
    if dataset is None:
        return found
    since = since or _latest(connection, dataset)
    start = "(SELECT first_row FROM ihc.batches WHERE (dataset, batch) = (:dataset, :batch))"
    changed = sources.select(
        connection, dataset, f"first_row + rows > {start} AND changes <> '{{}}'", batch=since
    )
    return found | {
        "usual_dirt": _unusual(connection, dataset, since, limits.dirtier),
        "same_columns": [f"{each.label}: {'; '.join(each.changes)}." for each in changed],
        "on_time": _overdue(connection, dataset, limits),
        "source_complete": polling.problems(connection, dataset),
    }


def _latest(connection: sa.Connection, dataset: Dataset) -> int:
    finished = ledger.progress(connection, dataset).finished
    query = """SELECT batch FROM ihc.batches WHERE dataset = :dataset AND batch <= :batch AND first_row <= (
                   SELECT first_row FROM ihc.sources WHERE dataset = :dataset AND rows > 0 AND first_row < (
                       SELECT first_row + rows FROM ihc.batches WHERE (dataset, batch) = (:dataset, :batch))
                   ORDER BY number DESC LIMIT 1)
               ORDER BY batch DESC LIMIT 1"""
    return int(sql(connection, query, dataset=dataset.id, batch=finished).scalar() or 1)


def _unusual(connection: sa.Connection, dataset: Dataset, since: int, factor: float) -> list[str]:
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


def _overdue(connection: sa.Connection, dataset: Dataset, limits: Alerts) -> list[str]:
    if limits.overdue is None:
        return []
    query = """SELECT to_char(coalesce(heard_at, created_at) AT TIME ZONE 'UTC', 'YYYY-MM-DD HH24:MI')
               FROM ihc.datasets
               WHERE id = :dataset AND coalesce(heard_at, created_at) < now() - :span"""
    late = sql(connection, query, dataset=dataset.id, span=limits.overdue).scalars()
    return [
        f"Nothing has come since {moment} UTC, and `alerts.overdue` is {limits.overdue}." for moment in late
    ]
