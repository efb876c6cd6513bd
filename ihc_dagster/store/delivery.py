"""Rows that are offered to a dataset, and what they are known by."""

import hashlib
import json
import os
import secrets
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from ihc_dagster.changes.texts import joined, lines
from ihc_dagster.tables import InputTable, ReadOptions, open_table
from ihc_dagster.tables.containers import parts_of
from ihc_dagster.tables.files import WORKBOOKS
from ihc_dagster.tables.input_table import text_bytes


@dataclass(frozen=True)
class Delivery:
    """One with the digest of an earlier one is not taken again.

    Attributes:
        named: It replaces the rows of the earlier delivery with its name.
        polled: Its last row for a key counts, and it leaves no trace if it changes nothing.
        confirmed: A person has said that it may delete most rows.
        way_on: How a person can say so.
        on_rows: Hears of each chunk of rows as it is stored.
    """

    source: InputTable
    digest: str
    path: Path | None = None
    named: bool = False
    polled: bool = False
    confirmed: bool = False
    hint: str = "run `ihc confirm {dataset}`"
    on_rows: Callable[[int], None] = lambda _: None

    @classmethod
    def of_file(cls, path: Path, options: ReadOptions) -> "Delivery":
        source = open_table(path, options)
        if path.suffix.lower() in WORKBOOKS:  # Each sheet is a table, however it was chosen.
            digest = hashlib.sha256()
            for chunk in source.chunks():
                digest.update(json.dumps(chunk.to_pydict()).encode())
        elif parts := parts_of(path):
            digest = hashlib.sha256()
            for part in parts:
                with part.open("rb") as file:
                    digest.update(os.fsencode(part.parent.name) * ("=" in part.parent.name))
                    digest.update(hashlib.file_digest(file, "sha256").digest())
        else:
            with path.open("rb") as file:
                digest = hashlib.file_digest(file, "sha256")
        return cls(source, digest.hexdigest(), path.absolute())

    @classmethod
    def of_table(cls, source: InputTable, *, named: bool) -> "Delivery":
        """Without a name of its own it is new, whatever it holds."""
        if not named:
            return cls(source, secrets.token_hex(32))
        digest = hashlib.sha256(json.dumps([source.name, source.header]).encode())
        for chunk in source.chunks():
            digest.update(text_bytes(joined([lines(chunk.columns)])))
        return cls(source, digest.hexdigest(), named=True)

    @property
    def name(self) -> str:
        return storable(self.source.name)

    def mark(self, *, keyed: bool) -> str:
        """What it is stored under. An update may well bring back an earlier file's rows, so there a file is
        only the same if it has not been written since."""
        if not keyed or self.path is None:
            return self.digest
        written = max(part.stat().st_mtime_ns for part in parts_of(self.path) or [self.path])
        return f"{self.digest}-{written}"


def storable(name: str) -> str:
    return name.encode(errors="replace").decode()
