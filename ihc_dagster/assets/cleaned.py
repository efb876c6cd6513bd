"""The paper's Cleaned Dataset."""

from typing import Any

import dagster as dg

from ihc_dagster.assets.stage import PREVIEW_ROWS, markdown_table, table_metadata
from ihc_dagster.resources.dataset_spec import DatasetSpec
from ihc_dagster.service import DatasetReader, marts_schema
from ihc_dagster.settings.config import Config

DESCRIPTION = (
    "The table with its repairs. An asset that takes it as an input gets a DataFrame. (The"
    " paper's Data Updater.)"
)
VERSION = "version"


def table_name(spec: DatasetSpec) -> str:
    """Without the marts, SQL has no table of it, and its name is the dataset's."""
    return f"{marts_schema(spec.name)}.cleaned_table" if spec.marts else spec.name


def result(spec: DatasetSpec, reader: DatasetReader, config: Config) -> dg.MaterializeResult[Any]:
    samples = config.samples
    totals = reader.totals()
    del totals["dataset"]
    latest = reader.latest_rows(PREVIEW_ROWS).cleaned()
    preview = [row for part in latest for row in zip(*part.to_pydict().values(), strict=True)]
    version = reader.table_version()
    parent = spec.key("intake" if spec.upstream else "batches")
    return dg.MaterializeResult(
        asset_key=spec.key("cleaned"),
        data_version=dg.DataVersion(version),
        metadata=table_metadata(
            table_name(spec),
            reader.column_types(),
            totals["rows"],
            {column: [(parent, column)] for column in reader.dataset.columns},
            preview if samples else None,
        )
        | totals
        | {
            VERSION: version,
            "mode": dg.MetadataValue.text(reader.describe_load_options(config)["mode_in_force"]),
            "warnings": markdown_table(["warning"], zip(totals["warnings"] * samples), longest=400),
            "error_rates": markdown_table(["column", "share wrong"], totals["error_rates"].items()),
            "unpredictable": markdown_table(["column"], zip(totals["unpredictable"])),
            "placeholders": markdown_table(["placeholder", "cells"], totals["placeholders"].items()),
            "left_alone": markdown_table(["column", "is"], totals["left_alone"].items()),
        },
    )
