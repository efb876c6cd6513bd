"""Shorthand for the tests of this package."""

from pathlib import Path

import pyarrow as pa

from ihc_dagster.tables import InputTable, ReadOptions, open_table


def rows_of_delivery(source: InputTable) -> list[list[str]]:
    """The header, then the rows; checking on the way what every source promises."""
    rows = [source.header]
    for chunk in source.chunks():
        assert chunk.column_names == source.columns and len(chunk)
        assert all(column.type == pa.string() and not column.null_count for column in chunk.columns)
        rows += [list(row.values()) for row in chunk.to_pylist()]
    return rows


def read(path: Path, **options) -> list[list[str]]:
    return rows_of_delivery(open_table(path, ReadOptions(**options)))


def save(folder: Path, content: str | bytes, name: str = "t.csv") -> Path:
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def chunk_of(rows: list[list[str]], width: int) -> pa.Table:
    return pa.table({f"c{at}": pa.array([row[at] for row in rows], pa.string()) for at in range(width)})
