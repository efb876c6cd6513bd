"""Rows that are offered to a dataset together, and the digest by which they are recognised."""

import hashlib
import json
import os
import secrets
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from ihc_dagster.changes.texts import concat_texts, row_texts
from ihc_dagster.store.postgres.statements import storable_text
from ihc_dagster.tables import InputTable, ReadOptions, open_table
from ihc_dagster.tables.containers import parts_of
from ihc_dagster.tables.files import WORKBOOKS, open_downloaded
from ihc_dagster.tables.input_table import text_bytes
from ihc_dagster.tables.remote import Address, Location


@dataclass(frozen=True)
class Delivery:
    """A file, a DataFrame or the result of one poll. A delivery with an earlier one's digest is skipped.

    Attributes:
        written_ns: When the file, or the latest of its parts, was written.
        named: It replaces the rows of the earlier delivery that has its name.
        polled: Its last row for a key counts, and it leaves no trace if it changes nothing.
        confirmed: A person has said that it may delete most rows.
        hint: How a person can say so. It ends the message about a held snapshot.
        on_rows: This is called with the size of each chunk of rows, as the chunk is stored.
    """

    source: InputTable
    digest: str
    path: Location | None = None
    written_ns: int = 0
    named: bool = False
    polled: bool = False
    confirmed: bool = False
    hint: str = "run `ihc confirm {dataset}`"
    on_rows: Callable[[int], None] = lambda _: None

    @classmethod
    def of_file(cls, path: Location, options: ReadOptions) -> "Delivery":
        """Offer a file, or a folder of parts. It is recognised by its content."""
        if isinstance(path, Address):
            table, local = open_downloaded(path, options)
        else:
            table, local = open_table(path, options), path
        written_ns = max(part.stat().st_mtime_ns for part in parts_of(local) or [local])
        return cls(table, _file_digest(local, table), path.absolute(), written_ns)

    @classmethod
    def of_table(cls, source: InputTable, *, named: bool) -> "Delivery":
        """Offer a table in memory. Without a name of its own it counts as new, whatever rows it has."""
        if not named:
            return cls(source, secrets.token_hex(32))
        digest = hashlib.sha256(json.dumps([source.name, source.header]).encode())
        for chunk in source.chunks():
            digest.update(text_bytes(concat_texts([row_texts(chunk.columns)])))
        return cls(source, digest.hexdigest(), named=True)

    @property
    def name(self) -> str:
        """The name under which the delivery is stored."""
        return storable_text(self.source.name)

    def stored_digest(self, *, keyed: bool) -> str:
        """Return the digest under which the delivery is stored.

        Where rows are updated by key, a file may well bring back the rows of an earlier one. So there, a file
        counts as the same only if it has not been written since.
        """
        if not keyed or self.path is None:
            return self.digest
        return f"{self.digest}-{self.written_ns}"


def _file_digest(path: Path, table: InputTable) -> str:
    digest = hashlib.sha256()
    if path.suffix.lower() in WORKBOOKS:  # Each sheet is a table of its own, so its cells count.
        for chunk in table.chunks():
            digest.update(json.dumps(chunk.to_pydict()).encode())
    elif parts := parts_of(path):
        for part in parts:
            if "=" in part.parent.name:  # A folder such as `year=2025` holds a column's value.
                digest.update(os.fsencode(part.parent.name))
            with part.open("rb") as file:
                digest.update(hashlib.file_digest(file, "sha256").digest())
    else:
        with path.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256")
    return digest.hexdigest()
