"""Users' tables, in and out. Whatever the format, a table is a header and chunks of text cells."""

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
