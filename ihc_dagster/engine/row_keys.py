"""The columns that name a row, and that name as repairs and explanations show it."""

from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

from ihc_dagster.engine.settings import Settings
from ihc_dagster.rules import ROW_ID
from ihc_dagster.rules.columns import find_column


def key_columns(columns: Sequence[str], settings: Settings) -> tuple[int, ...]:
    """Return the numbers of the key's columns; none if the dataset has no key."""
    names = settings.key_names or [name for name in columns if name == ROW_ID]
    return tuple(dict.fromkeys(find_column(columns, name, "key") for name in names))


def key_labels(rows: pa.Table, key: Sequence[int]) -> pa.ChunkedArray:
    """Show each row's key.

    >>> rows = pa.table({"day": ["2025-03-01"], "store": ["S01"]})
    >>> key_labels(rows, [1]).to_pylist(), key_labels(rows, [0, 1]).to_pylist()
    (['S01'], ['day=2025-03-01, store=S01'])
    """
    if len(key) == 1:
        return rows.column(key[0])
    pairs = (
        pc.binary_join_element_wise(rows.column_names[column], rows.column(column), "=") for column in key
    )
    return pc.binary_join_element_wise(*pairs, ", ")
