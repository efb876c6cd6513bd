"""People's decisions, kept while rows, columns and batches are numbered anew."""

from collections import defaultdict
from typing import Any

import numpy as np
import pyarrow as pa
import sqlalchemy as sa

from ihc_dagster.changes.keys import keys_of
from ihc_dagster.changes.order import NONE
from ihc_dagster.store import keys, removals, rows, sources
from ihc_dagster.store.database import Numbers, sql
from ihc_dagster.store.datasets import DatasetRecord


class Decided:
    """Those from a batch on. The ones that were carried over to an update are carried again."""

    def __init__(self, connection: sa.Connection, dataset: DatasetRecord, cut: int, erased: Numbers) -> None:
        def since(table: str) -> list[dict[str, Any]]:
            query = f"SELECT * FROM ihc.{table} WHERE dataset = :dataset AND batch >= :cut AND turn > 0"
            return [each._asdict() for each in sql(connection, query, dataset=dataset.id, cut=cut)]

        gone = set(erased.tolist())
        self._connection, self._values = connection, since("meanings")
        self._cells = [each for each in since("decisions") if each["row"] not in gone]
        self._keys: list[str] = []
        if dataset.key_columns and sources.select(connection, dataset, "mode <> 'append'"):
            decided = np.array([each["row"] for each in self._cells], np.int64)
            self._keys = keys_of(rows.take(connection, dataset, decided), dataset.key_columns).to_pylist()

    def put_back(
        self, dataset: DatasetRecord, moved: Numbers, columns: dict[int, int], batches: dict[int, int]
    ) -> None:
        """Each goes after the same batch as before, or after the one that now brings its row."""
        query = "SELECT first_row + rows FROM ihc.batches WHERE dataset = :dataset ORDER BY batch"
        ends = np.array(sql(self._connection, query, dataset=dataset.id).scalars().all(), np.int64)
        rounds = defaultdict[tuple[int, int, int], dict[Any, tuple[str, dict[str, Any]]]](dict)
        versions = self._versions(dataset, moved)
        listed = np.array(sorted({row for each in versions for row in each}), np.int64)
        cells = rows.take(self._connection, dataset, listed)
        for each, own in zip(self._cells, versions, strict=True):
            batch, column = max(batches[each["batch"]], 1), columns.get(each["col"])
            if column is None or not len(ends):
                continue
            # The version that stood then, or else the first since that has the cell which was decided.
            for row in own[max(int(np.searchsorted(own, ends[batch - 1])) - 1, 0) :]:
                arrival = int(np.searchsorted(ends, row, "right")) + 1
                if (
                    arrival <= len(ends)
                    and cells.column(column)[int(np.searchsorted(listed, row))].as_py() == each["old"]
                ):
                    line = each | {"row": row, "col": column}
                    rounds[max(batch, arrival), each["batch"], each["turn"]][row, column] = "decisions", line
                    break
        for each in (each for each in self._values if each["col"] in columns and len(ends)):
            line = each | {"col": columns[each["col"]]}
            batch = max(batches[each["batch"]], self._first_with(dataset, line["col"], ends))
            rounds[batch, each["batch"], each["turn"]][line["value"], line["col"], line["word"]] = (
                "meanings",
                line,
            )
        for (batch, *_), lines in sorted(rounds.items()):
            turn = next_turn(self._connection, dataset, batch)
            for table, line in lines.values():
                statement = f"INSERT INTO ihc.{table} ({', '.join(line)}) VALUES (:{', :'.join(line)})"
                sql(self._connection, statement, **line | {"batch": batch, "turn": turn})

    def _first_with(self, dataset: DatasetRecord, column: int, ends: Numbers) -> int:
        """The first batch that has the column."""
        query = "SELECT min(first_row) FROM ihc.sources WHERE dataset = :dataset AND width > :column"
        row = sql(self._connection, query, dataset=dataset.id, column=column).scalar() or 0
        return min(int(np.searchsorted(ends, row, "right")) + 1, len(ends))

    def _versions(self, dataset: DatasetRecord, moved: Numbers) -> list[list[int]]:
        """For each decision, the rows that it may now be on."""
        if not self._keys:
            return [[row] * (row != NONE) for row in (int(moved[each["row"]]) for each in self._cells)]
        stop, by_key = sources.extent(self._connection, dataset)[1], defaultdict(list)
        found, numbers = keys.versions(
            self._connection, dataset, stop, pa.array(self._keys, pa.large_string())
        )
        entered = removals.entered(self._connection, dataset, numbers)
        for number, key in sorted(
            zip(numbers[entered].tolist(), found.filter(entered).to_pylist(), strict=True)
        ):
            by_key[key].append(number)
        return [by_key[key] for key in self._keys]


def next_turn(connection: sa.Connection, dataset: DatasetRecord, batch: int) -> int:
    last = "SELECT max(turn) FROM ihc.{} WHERE (dataset, batch) = (:dataset, :batch)"
    query = f"SELECT greatest(0, ({last.format('decisions')}), ({last.format('meanings')})) + 1"
    return int(sql(connection, query, dataset=dataset.id, batch=batch).scalar_one())
