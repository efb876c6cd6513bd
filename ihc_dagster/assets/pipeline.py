"""The op behind a dataset's assets. It takes any selection of stages over any range of batches."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import dagster as dg
import sqlalchemy as sa
from pydantic import Field

from ihc_dagster.assets import (
    batches,
    cleaned,
    detections,
    domains,
    drift,
    features,
    models,
    repairs,
    spellings,
    stats,
    structure,
)
from ihc_dagster.engine.stages import STAGES
from ihc_dagster.errors import InputError
from ihc_dagster.resources import runs
from ihc_dagster.resources.instance import pool_connections
from ihc_dagster.resources.store import STORE
from ihc_dagster.settings.config import Config, config_at
from ihc_dagster.settings.home import slug
from ihc_dagster.store import cache, datasets, ledger, replay
from ihc_dagster.store.cleaning import Cleaning
from ihc_dagster.store.database import Database
from ihc_dagster.store.datasets import Dataset
from ihc_dagster.store.locks import locked

ASSETS = [
    module.STAGE
    for module in (
        batches,
        spellings,
        detections,
        stats,
        drift,
        structure,
        domains,
        features,
        models,
        repairs,
    )
]
USER_VERSION_TAG = "dagster/data_version_is_user_provided"
PATIENCE, PATIENCE_WITH_BACKFILLS = 30, 120  # seconds


class RunOptions(dg.Config):
    force_training: bool = Field(False, description="Train every attribute, whatever its drift.")
    replay_from: int | None = Field(None, description="Recompute from this batch on, under today's config.")


def _polls(config_path: Path) -> bool:
    with suppress(InputError):  # The inbox sensor reports a broken config.
        return config_at(config_path).source is not None
    return False


def cleaning_assets(
    name: str,
    config_path: Path,
    *,
    suite: bool,
    flags: dict[str, Any] | None = None,
    on_batch: Callable[[int], None] = lambda _: None,
) -> dg.AssetsDefinition:
    """`flags` are the command line's settings for a replay, and `on_batch` hears of each finished batch."""

    def spec(asset: str, description: str, after: tuple[str, ...], kind: str, **more: Any) -> dg.AssetSpec:
        key, deps = runs.asset_key(name, asset), [runs.asset_key(name, earlier) for earlier in after]
        return dg.AssetSpec(
            key,
            deps=deps,
            description=description,
            kinds={kind},
            group_name=slug(name),
            skippable=True,
            **more,
        )

    by_batch = runs.partitions(name)

    @dg.multi_asset(
        name=f"{slug(name)}_stages",
        specs=[
            *(spec(a.name, a.description, a.after, a.kind, partitions_def=by_batch) for a in ASSETS),
            spec("cleaned", cleaned.DESCRIPTION, ("repairs",), "postgres"),
        ],
        check_specs=cleaned.check_specs(name, suite=suite, source=_polls(config_path)),
        can_subset=True,
        backfill_policy=dg.BackfillPolicy.single_run(),
        required_resource_keys={STORE},
    )
    def stages(context: dg.AssetExecutionContext, config: RunOptions) -> Iterator[Any]:
        pool_connections(context.instance)
        try:
            settings = config_at(config_path)
            with (
                getattr(context.resources, STORE).open() as database,
                runs.alive(database, context.run.run_id),
            ):
                yield from _Run(context, database, name, settings, config, on_batch).events(flags or {})
        except InputError as error:
            raise dg.Failure(str(error), allow_retries=False) from error

    return stages


class _Run:
    def __init__(
        self,
        context: dg.AssetExecutionContext,
        database: Database,
        name: str,
        config: Config,
        options: RunOptions,
        on_batch: Callable[[int], None],
    ) -> None:
        self._context, self._database, self._name, self._config = context, database, name, config
        self._options, self._on_batch = options, on_batch
        self._selected = {key.path[-1] for key in context.selected_asset_keys}
        partitioned = self._selected & set(STAGES)
        self._batches = sorted(map(int, context.partition_keys)) if partitioned else []

    def events(self, flags: dict[str, Any]) -> Iterator[Any]:
        if self._batches and self._options.replay_from is None:
            self._await_turn(self._batches[0])
        with locked(self._database, self._name) as connection, ExitStack() as stack:
            dataset = datasets.get(connection, self._name)
            if self._options.replay_from is None:
                cleaning = stack.enter_context(self._cleaning(connection, dataset))
                yield from self._advance(cleaning, self._batches, self._selected)
            else:
                planned = replay.plan(connection, dataset, self._options.replay_from, self._config, flags)
                with Cleaning(self._database, connection, dataset) as old:
                    old.apply_decisions()
                cleaning = stack.enter_context(self._cleaning(connection, replay.begin(connection, planned)))
                last = ledger.progress(connection, dataset).batches
                runs.add_partitions(self._context.instance, self._name, last)
                yield from self._advance(cleaning, list(range(planned.from_batch, last + 1)), set(STAGES))
                replay.publish(connection, cleaning.dataset)
            if "cleaned" in self._selected:
                yield cleaned.result(cleaning)
            for check in sorted(self._context.selected_asset_check_keys):
                yield cleaned.check(cleaning, check.name)

    def _cleaning(self, connection: sa.Connection, dataset: Dataset) -> Cleaning:
        force = self._options.force_training
        cleaning = Cleaning(self._database, connection, dataset, self._config.scheduler, force_training=force)
        if cleaning.rebuilds and self._options.replay_from is None:
            self._context.log.info(cache.REBUILDING)
        return cleaning

    def _await_turn(self, batch: int) -> None:
        """Wait while another run may yet finish the earlier batches; else say which must come first."""
        context, began, told = self._context, time.monotonic(), False
        while True:
            # Runs first: one that ends between the two looks then shows in the progress.
            others = runs.in_flight(context.instance, self._database, self._name)
            with self._database.reading() as connection:
                progress = ledger.progress(connection, datasets.get(connection, self._name))
            if self._batches[-1] > progress.batches:
                raise InputError(
                    f"{self._name} has {progress.batches} batches; there is no {self._batches[-1]}."
                )
            if batch <= progress.finished + 1:
                return
            message = f"Batch {progress.finished + 1} of {self._name} must be finished before batch {batch}."
            if not any(0 < runs.first_batch(run) < batch for run in others) and not self._patient(began):
                raise InputError(f"{message} Materialize it first, or select a range that includes it.")
            if not told:
                context.log.info(f"{message} Waiting for it.")
                told = True
            time.sleep(0.5)

    def _patient(self, began: float) -> bool:
        """A run that the daemon launched gives the drift sensor and other backfills time to launch theirs."""
        context, waited = self._context, time.monotonic() - began
        if context.run.remote_job_origin is None:
            return False
        backfills = [b for b in context.instance.get_backfills(limit=20) if b.status.value == "REQUESTED"]
        others = any(
            backfill.backfill_id != context.run.tags.get(runs.BACKFILL_TAG) for backfill in backfills
        )
        return waited < (PATIENCE_WITH_BACKFILLS if others else PATIENCE)

    def _advance(self, cleaning: Cleaning, numbers: list[int], selected: set[str]) -> Iterator[Any]:
        """A stage that was not selected still runs where a selected one needs it, and is reported too."""
        context = self._context
        deepest = max((STAGES.index(stage) for stage in selected if stage in STAGES), default=0)
        in_backfill = runs.BACKFILL_TAG in context.run.tags
        for batch in numbers:
            assets = ASSETS[: deepest + 1] if batch == numbers[-1] else ASSETS
            for step, asset in enumerate(assets):
                new = cleaning.position < (batch, 0, step)
                if not new and asset.name not in selected:
                    continue
                summary = cleaning.reach(batch, asset.name, finishing=len(assets) == len(ASSETS))
                idle = asset.name == "models" and not summary["trainings"]
                # A backfill fails unless it gets every partition that it named.
                if idle and not (in_backfill and "models" in selected):
                    continue
                version = summary.get("version")
                yield dg.AssetMaterialization(
                    runs.asset_key(self._name, asset.name),
                    partition=runs.partition_key(batch),
                    metadata=asset.metadata(summary),
                    tags=version and {"dagster/data_version": version, USER_VERSION_TAG: "true"},
                )
            self._on_batch(batch)
