"""Counts a dataset's rows, repairs, suggestions and decisions, from the stages' summaries where it can."""

from typing import Any

import sqlalchemy as sa

from ihc_dagster.store.read.table import CleanedTable
from ihc_dagster.store.records import blocks, feeds, sources, stages, verdicts
from ihc_dagster.store.records.datasets import DatasetRecord
from ihc_dagster.store.records.verdicts import CellCounts


def totals(connection: sa.Connection, dataset: DatasetRecord) -> dict[str, Any]:
    """Return the figures that the commands print after cleaning. The keys are fields of `--json`."""
    progress = stages.progress(connection, dataset)
    repairs_summary = stages.latest_summary(connection, dataset, "repairs")
    spellings_summary = stages.latest_summary(connection, dataset, "spellings")
    engine_counts = repairs_summary.get("standing") if progress.position.ends_turn else None
    cells = _count_cells(connection, dataset, engine_counts)
    table = CleanedTable(connection, dataset)
    respelled = spellings_summary.get("respelled_cells", 0) - cells.overruled_forms
    return {
        "dataset": dataset.name,
        "rows": len(table),
        "batches": progress.finished,
        "repaired": cells.repairs + respelled,
        "suggestions": cells.suggestions,
        "decisions": cells.decisions,
        "respelled": respelled,
        "merged_values": spellings_summary.get("merged_values", 0),
        "suggested_merges": spellings_summary.get("suggested_merges", 0),
        "placeholders": spellings_summary.get("placeholders", {}),
        **stages.work_totals(connection, dataset),
        "rows_waiting": sources.version_count(connection, dataset) - table.version_count,
        "left_alone": repairs_summary.get("left_alone", {}),
        "error_rates": repairs_summary.get("error_rates", {}),
        "unpredictable": repairs_summary.get("unpredictable", []),
        "warnings": [*repairs_summary.get("warnings", ()), *feeds.latest_problems(connection, dataset)],
    }


def _count_cells(
    connection: sa.Connection, dataset: DatasetRecord, engine_counts: list[int] | None
) -> CellCounts:
    """Count the entries in force. The engine's own counts, which lack decided cells, spare reading them."""
    if not engine_counts:
        return verdicts.count_cells(connection, dataset)
    repairs, suggestions, overruled_forms = engine_counts
    decided = verdicts.count_decided_cells(connection, dataset)
    return CellCounts(
        repairs=repairs + decided.repairs,
        suggestions=suggestions + decided.suggestions,
        overruled_forms=overruled_forms + decided.overruled_forms,
        decisions=decided.decisions,
    )


def row_counts(table: CleanedTable) -> dict[str, int]:
    """Count the versions of the finished batches in three ways, which must agree."""
    return {
        "taken_in": table.version_count,
        "stored": blocks.count_before(table.connection, table.dataset, table.version_count),
        "through_the_engine": stages.count_encoded_rows(table.connection, table.dataset, table.batch),
    }
