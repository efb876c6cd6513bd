"""The rows that should not be trusted yet, and why."""

from collections import defaultdict

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ihc_dagster.engine.explanation import quoted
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
        from ihc_dagster.store.replica import Replica

        state = Replica(connection, dataset, ledger.last_turn(connection, dataset, table.batch)).state
        for versions, reason in still_broken(state):
            for row in versions.tolist():
                found[row].append(reason)

    def doubt(row: int, column: int, old: str, suggestion: str) -> None:
        instead = repr(old) if old.strip() else "empty"
        found[row].append(f"{table.columns[column]} is probably {quoted(suggestion)}, not {instead}")

    doubted = """SELECT row, col, old, suggestion FROM ihc.cells(:dataset, :as_of)
                 WHERE suggestion IS NOT NULL
                 AND coalesce((detail ->> 'wrong')::float, confidence) >= :bar"""
    for line in sql(connection, doubted, **ids):
        doubt(*line)
    merges = """SELECT col, value, suggestion FROM ihc.forms(:dataset, :as_of)
                WHERE suggestion IS NOT NULL AND confidence >= :bar"""
    by_column = defaultdict[int, dict[str, str]](dict)
    for column, value, suggestion in sql(connection, merges, **ids):
        by_column[column][value] = suggestion
    if by_column:
        query = "SELECT row, col FROM ihc.cells(:dataset, :as_of) WHERE kind = 'decision'"
        decided = set(map(tuple, sql(connection, query, **ids)))
        for part in table.parts():
            for column, suggested in by_column.items():
                held = pc.is_in(cells := part.cleaned.column(column), pa.array(list(suggested)))
                for row, old in zip(
                    part.rows[held.to_numpy()].tolist(), cells.filter(held).to_pylist(), strict=True
                ):
                    if (row, column) not in decided:
                        doubt(row, column, old, suggested[old])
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
    found, key = reasons(table), table.dataset.key
    keys = (
        [None] * len(found)
        if key is None
        else rows.take(table.connection, table.dataset, np.array(list(found), int)).column(key).to_pylist()
    )
    return [(row, own, "; ".join(texts)) for (row, texts), own in zip(found.items(), keys, strict=True)]


def record(table: CleanedTable) -> None:
    """For the mart: SQL alone cannot tell which rows break a rule."""
    lines = listed(table)
    sql(table.connection, "DELETE FROM ihc.quarantined WHERE dataset = :dataset", dataset=table.dataset.id)
    with driver_cursor(table.connection).copy("COPY ihc.quarantined FROM STDIN") as copy:
        for line in lines:
            copy.write_row((table.dataset.id, *line))
