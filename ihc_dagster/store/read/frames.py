"""Loads the cleaned table into memory, with the types that it came in."""

from typing import Any

import pyarrow as pa

from ihc_dagster.store.read.table import CleanedTable
from ihc_dagster.tables.typed_frames import as_format
from ihc_dagster.tables.writing.restoring import restore_types


def load_frame(table: CleanedTable, library: str) -> Any:
    """Return the table as an object of the library `pandas`, `polars` or `arrow`."""
    schema, _ = table.schema()
    if table.kinds:
        parts = [restore_types(cells, kinds, schema) for cells, kinds in table.with_kinds()]
    else:
        parts = [cells.rename_columns(schema.names) for cells in table.cleaned()]
    return as_format(pa.concat_tables([schema.empty_table(), *parts]), library, table.kinds.schemas)
