"""The cleaned table in memory, with the types that it came in."""

from typing import Any

import pyarrow as pa

from ihc_dagster.store.table import CleanedTable
from ihc_dagster.tables.typed_frames import as_format
from ihc_dagster.tables.writing.restoring import restored


def frame(table: CleanedTable, form: str) -> Any:
    schema, _ = table.schema()
    if table.kinds:
        parts = [restored(cells, kinds, schema) for cells, kinds in table.with_kinds()]
    else:
        parts = [cells.rename_columns(schema.names) for cells in table.cleaned()]
    return as_format(pa.concat_tables([schema.empty_table(), *parts]), form, table.kinds.schemas)
