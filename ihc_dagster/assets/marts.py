"""The dbt marts below a dataset's `cleaned` asset."""

import os
import shutil
from collections.abc import Iterator, Mapping
from typing import Any

import dagster as dg
from dagster_dbt import DagsterDbtTranslator, DagsterDbtTranslatorSettings, DbtCliResource, dbt_assets

from ihc_dagster.resources import dbt, retries, runs
from ihc_dagster.resources.store import STORE, Store
from ihc_dagster.settings.home import Home, slug
from ihc_dagster.store import datasets, ledger
from ihc_dagster.store.locks import locked

VERSION_TAG = "ihc/built_for"


class _Translator(DagsterDbtTranslator):
    """One parsed project serves every dataset, each under its own keys."""

    def __init__(self, name: str) -> None:
        super().__init__(DagsterDbtTranslatorSettings(enable_duplicate_source_asset_keys=True))
        self._name = name

    def get_asset_key(self, dbt_resource_props: Mapping[str, Any]) -> dg.AssetKey:
        if dbt_resource_props["resource_type"] == "source":
            return runs.asset_key(self._name, "cleaned")
        return dg.AssetKey([slug(self._name), "marts", dbt_resource_props["name"]])

    def get_group_name(self, dbt_resource_props: Mapping[str, Any]) -> str:
        return slug(self._name)

    def get_metadata(self, dbt_resource_props: Mapping[str, Any]) -> Mapping[str, Any]:
        if dbt_resource_props["resource_type"] == "source":
            return {}
        table = f"{dbt.schema(self._name)}.{dbt_resource_props['name']}"
        return {**super().get_metadata(dbt_resource_props), "dagster/table_name": table}


def mart_definitions(name: str, home: Home, store: Store) -> dg.Definitions:
    @dbt_assets(
        manifest=dbt.manifest(home),
        name=f"{slug(name)}_dbt",
        dagster_dbt_translator=_Translator(name),
        required_resource_keys={STORE},
    )
    def marts(context: dg.AssetExecutionContext) -> Iterator[Any]:
        cli = DbtCliResource(str(dbt.PROJECT), profiles_dir=str(dbt.PROJECT), dbt_executable=dbt.executable())
        target = home.folder("dbt", context.run.run_id)
        with (
            getattr(context.resources, STORE).open() as database,
            locked(database, dbt.schema(name)) as connection,
        ):
            os.environ.update(dbt.connection_variables(database))
            arguments = dbt.build_arguments(name, datasets.get(connection, name).id)
            connection.commit()
            yield from cli.cli(arguments, context=context, target_path=target).stream()
        shutil.rmtree(target)  # After a failure it stays, with dbt's log.

    job = dg.define_asset_job(
        f"{slug(name)}_marts", dg.AssetSelection.assets(marts), executor_def=dg.in_process_executor
    )

    @dg.sensor(
        name=f"{slug(name)}_refresh",
        description="Rebuilds the marts after a batch, a decision or a replay.",
        job=job,
        minimum_interval_seconds=15,
        default_status=dg.DefaultSensorStatus.RUNNING,
        required_resource_keys={STORE},
    )
    def refresh(context: dg.SensorEvaluationContext) -> dg.SkipReason | dg.RunRequest:
        with getattr(context.resources, STORE).open() as database, database.reading() as connection:
            dataset = datasets.find(connection, name)
            progress = dataset and ledger.progress(connection, dataset)
        if not dataset or not progress or not progress.finished:
            return dg.SkipReason("No batch is clean yet.")
        version = f"generation {dataset.generation}, batch {progress.finished}, turn {progress.position.turn}"
        if runs.recently_active(context.instance, job.name):
            return dg.SkipReason("Waiting for the build in flight.")
        tags = {VERSION_TAG: f"dataset {dataset.id}, {version}"}
        builds = context.instance.get_run_records(
            dg.RunsFilter(job_name=job.name), limit=len(retries.WAITS) + 1
        )
        attempts = [build for build in builds if tags.items() <= build.dagster_run.tags.items()]
        if attempts and attempts[0].dagster_run.is_success:
            return dg.SkipReason(f"The marts were last built for {version}.")
        held = retries.hold(attempts, "the marts", f"materialize them, or run `ihc marts {name}`")
        return dg.SkipReason(held) if held else dg.RunRequest(tags=tags)

    return dg.Definitions(assets=[marts], jobs=[job], sensors=[refresh], resources={STORE: store})
