"""The dbt marts below a dataset's `cleaned` asset."""

import os
import shutil
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import dagster as dg
from dagster_dbt import DagsterDbtTranslator, DagsterDbtTranslatorSettings, DbtCliResource, dbt_assets

from ihc_dagster.assets.stage import PREVIEW_ROWS, table_metadata
from ihc_dagster.resources.dataset_spec import DatasetSpec
from ihc_dagster.service import DatasetService, dbt, marts_schema

_FROM_CELLS = ("old_value", "new_value", "value", "form", "suggestion", "reason")
"""The columns of the other marts that hold what is in any column of the dataset."""


class _Translator(DagsterDbtTranslator):
    """Gives the dbt models one dataset's asset keys, so that one parsed project serves every dataset."""

    def __init__(self, spec: DatasetSpec) -> None:
        super().__init__(DagsterDbtTranslatorSettings(enable_duplicate_source_asset_keys=True))
        self._spec = spec

    def get_asset_key(self, dbt_resource_props: Mapping[str, Any]) -> dg.AssetKey:
        if dbt_resource_props["resource_type"] == "source":
            return self._spec.key("cleaned")
        return self._spec.key("marts", dbt_resource_props["name"])

    def get_group_name(self, dbt_resource_props: Mapping[str, Any]) -> str:
        return self._spec.group_name

    def get_owners(self, dbt_resource_props: Mapping[str, Any]) -> Sequence[str]:
        return list(self._spec.owners)

    def get_description(self, dbt_resource_props: Mapping[str, Any]) -> str:
        return str(dbt_resource_props["description"])

    def get_metadata(self, dbt_resource_props: Mapping[str, Any]) -> Mapping[str, Any]:
        if dbt_resource_props["resource_type"] == "source":
            return {}
        table = f"{marts_schema(self._spec.name)}.{dbt_resource_props['name']}"
        return {**super().get_metadata(dbt_resource_props), "dagster/table_name": table}


def _mart_metadata(
    service: DatasetService, spec: DatasetSpec, mart: str, descriptions: Mapping[str, str]
) -> dict[str, Any]:
    """Return what the UI shows of a mart that has been built: its columns, their lineage and a preview."""
    with service.reading() as reader:
        built = reader.mart(mart, PREVIEW_ROWS)
        sql_names = reader.sql_names()
    cleaned = spec.key("cleaned")
    if mart == "cleaned_table":
        lineage = {name: [(cleaned, column)] for column, name in sql_names.items()}
    else:
        every_column = [(cleaned, column) for column in sql_names]
        lineage = {name: every_column for name in built.types if name in _FROM_CELLS}
    preview = built.preview if spec.config().samples else None
    table = f"{marts_schema(spec.name)}.{mart}"
    return table_metadata(table, built.types, built.rows, lineage, preview, descriptions)


def mart_assets(spec: DatasetSpec) -> dg.AssetsDefinition:
    """Define one asset for each dbt model, and one check for each dbt test."""

    @dbt_assets(
        manifest=dbt.manifest(spec.home),
        name=spec.named("dbt"),
        dagster_dbt_translator=_Translator(spec),
        required_resource_keys={spec.store_key},
    )
    def built(context: dg.AssetExecutionContext) -> Iterator[Any]:
        cli = DbtCliResource(str(dbt.PROJECT), profiles_dir=str(dbt.PROJECT), dbt_executable=dbt.executable())
        is_whole = context.selected_asset_keys >= set(built.keys)
        target = spec.home.folder("dbt", context.run.run_id)
        with (
            spec.working(context) as service,
            service.building_marts(whole=is_whole) as arguments,
        ):
            os.environ.update(dbt.connection_variables(service.database))
            for event in cli.cli(arguments, context=context, target_path=target).stream():
                if not isinstance(event, dg.Output):
                    yield event
                    continue
                key = context.asset_key_for_output(event.output_name)
                declared = next(asset for asset in context.assets_def.specs if asset.key == key)
                columns = declared.metadata["dagster/column_schema"].columns
                descriptions = {column.name: column.description for column in columns}
                yield event.with_metadata(
                    {**event.metadata, **_mart_metadata(service, spec, key.path[-1], descriptions)}
                )
        shutil.rmtree(target)  # After a failure it stays, with dbt's log.

    return built
