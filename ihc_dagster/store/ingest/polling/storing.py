"""Stores the rows of one poll as a delivery."""

import secrets
from collections.abc import Iterable

import sqlalchemy as sa

from ihc_dagster.changes.load_options import LoadOptions
from ihc_dagster.store.ingest import intake
from ihc_dagster.store.ingest.delivery import Delivery
from ihc_dagster.store.records.datasets import DatasetRecord
from ihc_dagster.tables import InputTable
from ihc_dagster.tables.input_table import pack_rows
from ihc_dagster.tables.spool import spool


def store_polled_rows(
    connection: sa.Connection,
    dataset: DatasetRecord,
    options: LoadOptions,
    feed_name: str,
    header: list[str],
    rows: Iterable[list[str]],
) -> list[str]:
    """Store the rows, and return messages on what they did. No rows are no delivery, except as a snapshot."""
    # The rows go through a file. Reading them looks up digests, which the connection cannot do within a COPY.
    with spool() as keep:
        read_chunks = keep(pack_rows(enumerate(rows, 1), f"{feed_name}, new row", header, typed=True))
        if options.mode != "snapshot" and not any(read_chunks()):
            return []
        delivery = Delivery(InputTable(feed_name, header, read_chunks), secrets.token_hex(32), polled=True)
        result = intake.ingest_delivery(connection, dataset, delivery, options)
    assert result is not None  # The digest is random.
    return [f"{feed_name} {result.source.outcome}.", *result.warnings]
