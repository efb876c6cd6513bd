"""The paper's Cleaned Dataset."""

from typing import Any

import dagster as dg
import numpy as np
import sqlalchemy as sa

from ihc_dagster.assets.stage import PREVIEW_ROWS, markdown_table, table_metadata
from ihc_dagster.resources.wiring import Wiring
from ihc_dagster.store import kinds, ledger, marts, removals, results
from ihc_dagster.store.datasets import Dataset
from ihc_dagster.store.table import CleanedTable

DESCRIPTION = (
    "The table with its repairs. An asset that takes it as an input gets a DataFrame. (The"
    " paper's Data Updater.)"
)
VERSION = "version"


def table_name(wiring: Wiring) -> str:
    """Without the marts, SQL has no table of it, and its name is the dataset's."""
    return f"{marts.schema(wiring.name)}.cleaned_table" if wiring.marts else wiring.name


def result(
    wiring: Wiring, connection: sa.Connection, dataset: Dataset, *, samples: bool
) -> dg.MaterializeResult[Any]:
    totals, table = results.totals(connection, dataset), CleanedTable(connection, dataset)
    del totals["dataset"]
    latest = np.arange(max(table.versions - 100, 0), table.versions)
    table.narrow(latest[removals.standing(connection, dataset, latest)][-PREVIEW_ROWS:])
    preview = [row for part in table.cleaned() for row in zip(*part.to_pydict().values(), strict=True)]
    version, parent = (
        ledger.version(connection, dataset),
        wiring.key("intake" if wiring.upstream else "batches"),
    )
    return dg.MaterializeResult(
        asset_key=wiring.key("cleaned"),
        data_version=dg.DataVersion(version),
        metadata=table_metadata(
            table_name(wiring),
            dict(zip(dataset.columns, kinds.latest(connection, dataset), strict=True)),
            totals["rows"],
            {column: [(parent, column)] for column in dataset.columns},
            preview if samples else None,
        )
        | totals
        | {
            VERSION: version,
            "warnings": markdown_table(["warning"], zip(totals["warnings"] * samples), longest=400),
            "error_rates": markdown_table(["column", "share wrong"], totals["error_rates"].items()),
            "unpredictable": markdown_table(["column"], zip(totals["unpredictable"])),
            "placeholders": markdown_table(["placeholder", "cells"], totals["placeholders"].items()),
            "left_alone": markdown_table(["column", "is"], totals["left_alone"].items()),
        },
    )
