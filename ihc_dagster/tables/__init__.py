"""Users' tables, in and out. Whatever its format, a table is a header and chunks of text cells.

From a user's file to chunks of text:

1. `files.py` picks a reader by the file's extension, and `containers.py` decompresses the bytes. A file
   at an address such as `s3://` is first downloaded by `remote.py`.
2. A reader finds the rows: `texts/` for CSV and JSON, `sheets/` for workbooks, and `parquet.py`. DataFrames
   come through `frames.py` or `typed_frames.py`, and database tables through `databases/`.
3. In CSV and sheets, `header.py` finds the header, and `units_and_footers.py` the rows that are no data.
4. `values.py` turns each typed value into text, and `kinds.py` records which kind of value it was.
5. The result is an `InputTable` (`input_table.py`), whose `chunks()` are Arrow tables of strings. Input that
   passes the sizes in `limits.py` is refused.

And back:

1. `writing/output.py` picks a writer by the extension, and replaces the file only once it is complete.
2. Texts get their types back from their kinds: by column in `writing/restoring.py`, for Parquet, DataFrames
   and sinks, and by cell in `writing/cells.py`, for JSON and Excel.
3. `writing/writers.py` writes the file, or `databases/targets/` the table of a sink.
"""

from ihc_dagster.tables.columns import match_columns
from ihc_dagster.tables.files import open_table
from ihc_dagster.tables.frames import from_frame
from ihc_dagster.tables.input_table import InputTable
from ihc_dagster.tables.options import ReadOptions
from ihc_dagster.tables.texts.file import read_text
from ihc_dagster.tables.writing.output import atomic_file, check_output, write_table, write_typed

__all__ = [
    "InputTable",
    "ReadOptions",
    "atomic_file",
    "check_output",
    "from_frame",
    "match_columns",
    "open_table",
    "read_text",
    "write_table",
    "write_typed",
]
