"""The rows that should not be trusted yet, and why."""

from collections import defaultdict

import numpy as np

from ihc_dagster.engine.explanation import quoted
from ihc_dagster.engine.row_keys import key_labels
from ihc_dagster.errors import InputError
from ihc_dagster.store import ledger, rows
from ihc_dagster.store.database import driver_cursor, sql
from ihc_dagster.store.table import CleanedTable

PROBABLY = 0.5


def reasons(table: CleanedTable) -> dict[int, list[str]]:
    """By version."""
    connection, dataset, found = table.connection, table.dataset, defaultdict(list)
    settings, ids = dataset.settings, {"dataset": dataset.id, "as_of": table.as_of, "bar": PROBABLY}
    if table.batch and (settings.rules or settings.required or settings.expectations):
        from ihc_dagster.engine.audit import still_broken
        from ihc_dagster.store.replica import StateLoader

        with StateLoader(connection, dataset, ledger.last_turn(connection, dataset, table.batch)) as replica:
            for versions, reason in still_broken(replica.state):
                for row in versions.tolist():
                    found[row].append(reason)

    def doubt(row: int, column: int, old: str, suggestion: str) -> None:
        instead = repr(old) if old.strip() else "empty"
        found[row].append(f"{table.columns[column]} is probably {quoted(suggestion)}, not {instead}")

    doubted = """SELECT row, col, old, suggestion FROM ihc.cells(:dataset, :as_of)
                 WHERE suggestion IS NOT NULL AND coalesce((detail ->> 'wrong')::float, confidence) >= :bar"""
    for line in sql(connection, doubted, **ids):
        doubt(*line)
    merges = """SELECT DISTINCT row, col, value, suggestion
                FROM ihc.forms(:dataset, :as_of)
                JOIN ihc.spelled USING (dataset, generation, col, value), unnest(rows) AS row
                WHERE suggestion IS NOT NULL AND confidence >= :bar AND row < :versions
                  AND NOT EXISTS (SELECT FROM ihc.removals WHERE dataset = :dataset
                                  AND removals.row = row.row AND batch <= :batch)
                  AND NOT EXISTS (SELECT FROM (SELECT * FROM ihc.ledger
                                               WHERE dataset = :dataset AND batch <= :batch
                                                 AND (ledger.row, col) = (row.row, spelled.col)
                                               ORDER BY batch DESC, turn DESC LIMIT 1) AS own
                                  WHERE coalesce(own.value, own.suggestion) IS NOT NULL
                                  OR own.kind = 'decision')
                ORDER BY 1, 2"""
    for line in sql(connection, merges, **ids, versions=table.versions, batch=table.batch):
        doubt(*line)
    return dict(sorted(found.items()))


def split(table: CleanedTable, only: str | None) -> CleanedTable:
    """Narrow the table to its `trusted` or its `quarantined` rows."""
    if only not in (None, "trusted", "quarantined"):
        raise InputError(f"only: choose trusted or quarantined, not {only!r}.")
    if only is not None:
        table.narrow(table.order[np.isin(table.order, list(reasons(table)), invert=only == "trusted")])
    return table


def listed(table: CleanedTable) -> list[tuple[int, str | None, str]]:
    """Each version with its key and its reasons."""
    found = reasons(table)
    keys = [None] * len(found)
    if key := table.dataset.key_columns:
        cells = rows.take(table.connection, table.dataset, np.array(list(found), int))
        keys = key_labels(cells, key).to_pylist()
    return [(row, own, "; ".join(texts)) for (row, texts), own in zip(found.items(), keys, strict=True)]


def record(table: CleanedTable) -> None:
    """For the mart: SQL alone cannot tell which rows break a rule."""
    lines = listed(table)
    sql(table.connection, "DELETE FROM ihc.quarantined WHERE dataset = :dataset", dataset=table.dataset.id)
    with driver_cursor(table.connection).copy("COPY ihc.quarantined FROM STDIN") as copy:
        for line in lines:
            copy.write_row((table.dataset.id, *line))
