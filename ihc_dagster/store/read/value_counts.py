"""Counts the values of every column as they came in, in one pass over the table's rows."""

import numpy as np
import pyarrow as pa

from ihc_dagster.store.read.table import CleanedTable
from ihc_dagster.store.records import blocks

_SCHEMA = pa.schema(
    [("value", pa.string()), ("cells", pa.int64()), ("first", pa.int64()), ("last", pa.int64())]
)


def count_values(table: CleanedTable) -> list[pa.Table]:
    """Return a table for each column: each value, its cells, and the first and last version that holds it.

    The table of a key column is empty, since no one decides on keys.
    """
    dataset = table.dataset
    versions = np.sort(table.order)
    parts = [[_SCHEMA.empty_table()] for _ in dataset.columns]
    start = 0
    for piece in blocks.read_pieces(table.connection, dataset, versions):
        piece_versions = versions[start : start + len(piece)]
        start += len(piece)
        ones = np.ones(len(piece), np.int64)
        for column, cells in enumerate(piece.columns):
            if column not in dataset.key_columns:
                parts[column].append(
                    _sum_up(pa.table([cells, ones, piece_versions, piece_versions], schema=_SCHEMA))
                )
    return [_sum_up(pa.concat_tables(column_parts)) for column_parts in parts]


def _sum_up(lines: pa.Table) -> pa.Table:
    summed = lines.group_by("value").aggregate([("cells", "sum"), ("first", "min"), ("last", "max")])
    return summed.select(["value", "cells_sum", "first_min", "last_max"]).rename_columns(_SCHEMA.names)
