"""The paper's Cleaned Dataset."""

from typing import Any

import dagster as dg

from ihc_dagster.assets.stage import PREVIEW_ROWS, markdown_table, table_metadata
from ihc_dagster.resources.dataset_spec import DatasetSpec
from ihc_dagster.service import DatasetReader, marts_schema
from ihc_dagster.settings.config import Config
from ihc_dagster.wording import changed_and_waiting, ranked_columns

DESCRIPTION = (
    "The table with its repairs. An asset that takes it as an input gets a DataFrame. (The"
    " paper's Data Updater.)"
)
VERSION = "version"


def table_name(spec: DatasetSpec) -> str:
    """Return the table's name in SQL, or the dataset's name if there are no marts and so no such table."""
    return f"{marts_schema(spec.name)}.cleaned_table" if spec.marts else spec.name


def result(spec: DatasetSpec, reader: DatasetReader, config: Config) -> dg.MaterializeResult[Any]:
    """Report the cleaned table: what has changed in it, its columns, and its latest rows."""
    totals = reader.totals()
    version = reader.table_version()
    parent = spec.key("intake" if spec.upstream else "batches")
    lineage = {column: [(parent, column)] for column in reader.dataset.columns}
    preview = None
    if config.samples:
        latest = reader.latest_rows(PREVIEW_ROWS).cleaned()
        preview = [row for part in latest for row in zip(*part.to_pydict().values(), strict=True)]

    by_column = [(name, counts["changed"], counts["waiting"]) for name, counts in ranked_columns(totals)]
    warnings = totals["warnings"] if config.samples else []
    metadata = {
        "summary": dg.MetadataValue.text(changed_and_waiting(totals["repaired"], totals["waiting"])),
        "by_column": markdown_table(["column", "changed", "waiting"], by_column),
        **table_metadata(table_name(spec), reader.column_types(), totals["rows"], lineage, preview),
        **{name: figure for name, figure in totals.items() if type(figure) in (int, float)},
        VERSION: version,
        "mode": dg.MetadataValue.text(reader.describe_load_options(config)["mode_in_force"]),
        "warnings": markdown_table(["warning"], zip(warnings), longest=400),
        "error_rates": markdown_table(["column", "share wrong"], totals["error_rates"].items()),
        "unpredictable": markdown_table(["column"], zip(totals["unpredictable"])),
        "placeholders": markdown_table(["placeholder", "cells"], totals["placeholders"].items()),
        "left_alone": markdown_table(["column", "is"], totals["left_alone"].items()),
    }
    return dg.MaterializeResult(
        asset_key=spec.key("cleaned"), data_version=dg.DataVersion(version), metadata=metadata
    )
