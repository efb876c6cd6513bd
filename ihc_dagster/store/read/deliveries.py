"""Lists what became of each delivery. The keys are the fields of `ihc sources --json`."""

from pathlib import Path
from typing import Any

import sqlalchemy as sa

from ihc_dagster.store.records import batches, notices, sources
from ihc_dagster.store.records.datasets import DatasetRecord
from ihc_dagster.store.records.notices import Notice
from ihc_dagster.store.records.source_record import SourceRecord


def list_deliveries(
    connection: sa.Connection, name: str, dataset: DatasetRecord | None
) -> list[dict[str, Any]]:
    """List the stored, refused, held and retracted deliveries by time. All may have been refused so far."""
    deliveries = []
    if dataset:
        batches_by_source = batches.by_source(connection, dataset)
        for source in sources.list_all(connection, dataset):
            deliveries.append(_describe_source(source, batches_by_source.get(source.number, [])))
    deliveries += [_describe_notice(notice) for notice in notices.list_all(connection, name)]
    return sorted(deliveries, key=lambda delivery: delivery["time"])


def _describe_source(source: SourceRecord, batch_numbers: list[int]) -> dict[str, Any]:
    return {
        "number": source.number,
        "name": source.label,
        "path": source.path,
        "time": source.taken_at,
        "status": "taken",
        "mode": source.mode,
        "rows": source.given,
        "new": source.added,
        "updated": source.updated,
        "deleted": source.deleted,
        "outdated": source.outdated,
        "batches": batch_numbers,
        "note": "; ".join(source.changes),
    }


def _describe_notice(notice: Notice) -> dict[str, Any]:
    path = Path(notice.source)
    return {
        "number": None,
        "name": path.name if path.is_absolute() else notice.source,
        "path": notice.kept_at,
        "time": notice.noted_at,
        "status": notice.status,
        "mode": None,
        "rows": notice.rows if notice.status == "retracted" else None,
        "new": 0,
        "updated": 0,
        "deleted": 0,
        "outdated": 0,
        "batches": [],
        "note": notice.reason,
    }
