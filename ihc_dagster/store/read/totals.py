"""Counts a dataset's rows, repairs, suggestions and decisions, from the stages' summaries where it can."""

from collections import Counter, defaultdict
from typing import Any

import sqlalchemy as sa

from ihc_dagster.engine.column_counts import ColumnCounts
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
    by_column = dict(zip(dataset.columns, column_counts(connection, dataset), strict=True))
    return {
        "dataset": dataset.name,
        "rows": len(table),
        "batches": progress.finished,
        "repaired": cells.repairs + respelled,
        "waiting": sum(counts.waiting for counts in by_column.values()),
        "columns": {
            name: {"changed": counts.changed, "waiting": counts.waiting, "example": counts.example}
            for name, counts in by_column.items()
        },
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


def column_counts(connection: sa.Connection, dataset: DatasetRecord) -> list[ColumnCounts]:
    """Count what has changed and what waits in each of the dataset's columns."""
    summary = stages.latest_summary(connection, dataset, "repairs")
    if summary and "by_column" not in summary:
        return _count_from_ledgers(connection, dataset)
    by_column = [ColumnCounts(*fields) for fields in summary.get("by_column", ())]
    by_column += [ColumnCounts()] * (len(dataset.columns) - len(by_column))  # These have no cleaned row yet.
    for column, cells in verdicts.count_changes_by_people(connection, dataset).items():
        by_column[column] = by_column[column]._replace(
            changed_singly=by_column[column].changed_singly + cells
        )
    return by_column


def _count_from_ledgers(connection: sa.Connection, dataset: DatasetRecord) -> list[ColumnCounts]:
    """Count the slow way, for a dataset whose last batch was cleaned before summaries had these counts."""
    repairs = CleanedTable(connection, dataset).repairs()
    changed = Counter(repairs["column"].to_pylist())
    examples = repairs.group_by("column", use_threads=False).aggregate([("old", "first"), ("new", "first")])
    example_of = {line["column"]: (line["old_first"], line["new_first"]) for line in examples.to_pylist()}
    versions = defaultdict[tuple[int, str, bool], set[int]](set)
    for kind, column, _, _, rows, _, _, is_merge in verdicts.review_groups(connection, dataset):
        versions[column, kind, is_merge].update(rows)

    by_column = []
    for column, name in enumerate(dataset.columns):
        repaired = versions[column, "repair", False]
        respelled = min(len(versions[column, "repair", True] - repaired), changed[name])
        waiting_in_values = versions[column, "suggestion", True] - repaired
        waiting_singly = versions[column, "suggestion", False] - waiting_in_values
        by_column.append(
            ColumnCounts(
                respelled,
                changed[name] - respelled,
                len(waiting_in_values),
                len(waiting_singly),
                example_of.get(name),
            )
        )
    return by_column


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
