"""The op behind a dataset's assets. It takes any selection of stages over any range of batches."""

import time
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack
from typing import Any

import dagster as dg
from pydantic import Field

from ihc_dagster.assets import (
    batches,
    checks,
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
from ihc_dagster.resources import events, runs
from ihc_dagster.resources.dataset_spec import DatasetSpec
from ihc_dagster.resources.instance import pool_connections
from ihc_dagster.service import (
    DatasetService,
)
from ihc_dagster.service.run import REBUILDING, Cleaning
from ihc_dagster.settings.config import Config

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


def cleaning_assets(
    spec: DatasetSpec,
    *,
    flags: dict[str, Any] | None = None,
    on_batch: Callable[[int], None] = lambda _: None,
) -> dg.AssetsDefinition:
    """`flags` are the command line's settings for a replay, and `on_batch` hears of each finished batch."""
    intake = ["intake"] * bool(spec.upstream)

    def skippable(asset: str, description: str, after: Sequence[str], kind: str, **more: Any) -> dg.AssetSpec:
        return spec.asset_spec(asset, description, list(map(spec.key, after)), kind, skippable=True, **more)

    by_batch = runs.partitions(spec.name)

    @dg.multi_asset(
        name=spec.named("stages"),
        specs=[
            *(
                skippable(a.name, a.description, a.after or intake, a.kind, partitions_def=by_batch)
                for a in ASSETS
            ),
            skippable(
                "cleaned",
                cleaned.DESCRIPTION,
                ["repairs", *intake],
                "postgres",
                metadata={"dagster/table_name": cleaned.table_name(spec)},
            ).with_io_manager_key(spec.named("reader")),
        ],
        check_specs=checks.specs(spec),
        can_subset=True,
        backfill_policy=dg.BackfillPolicy.single_run(),
        required_resource_keys={spec.store_key},
    )
    def stages(context: dg.AssetExecutionContext, config: RunOptions) -> Iterator[Any]:
        pool_connections(context.instance)
        try:
            settings = spec.config()
            with spec.working(context) as service:
                run = _Run(context, service, spec, settings, config, on_batch)
                with events.batched(context.instance, len(run.batches)):
                    yield from run.events(flags or {})
        except InputError as error:
            raise dg.Failure(str(error), allow_retries=False) from error

    return stages


class _Run:
    def __init__(
        self,
        context: dg.AssetExecutionContext,
        service: DatasetService,
        spec: DatasetSpec,
        config: Config,
        options: RunOptions,
        on_batch: Callable[[int], None],
    ) -> None:
        self._context, self._service, self._name, self._config = context, service, spec.name, config
        self._spec, self._options, self._on_batch = spec, options, on_batch
        self._selected = {key.path[-1] for key in context.selected_asset_keys}
        partitioned = self._selected & set(STAGES)
        self.batches = sorted(map(int, context.partition_keys)) if partitioned else []

    def events(self, flags: dict[str, Any]) -> Iterator[Any]:
        if self.batches and self._options.replay_from is None:
            self._await_turn(self.batches[0])
        config, force = self._config, self._options.force_training
        with self._service.session() as session, ExitStack() as stack:
            progress = session.reader().progress()
            if (replay_from := self._options.replay_from) is None:
                cleaning = stack.enter_context(session.cleaning(config.scheduler, force_training=force))
                if cleaning.rebuilds:
                    self._context.log.info(REBUILDING)
                if self._selected == {"cleaned"}:  # By itself, it brings the table up to date.
                    runs.match_partitions(self._context.instance, self._service)
                    self.batches = list(range(progress.finished + 1, progress.batches + 1))
                    yield from self._advance(cleaning, self.batches, set(STAGES))
                elif not (yield from self._advance(cleaning, self.batches, self._selected)):
                    return
            else:
                cleaning = stack.enter_context(
                    session.replay(replay_from, config, flags, force_training=force)
                )
                runs.match_partitions(self._context.instance, self._service)
                yield from self._advance(
                    cleaning, list(range(replay_from, progress.batches + 1)), set(STAGES)
                )
                session.publish(cleaning)
            reader = session.reader()
            if "cleaned" in self._selected:
                yield cleaned.result(self._spec, reader, config)
            if asked := sorted(self._context.selected_asset_check_keys):
                session.mark_checked()
                alerts = reader.alerts(config)
                yield from (checks.result(self._spec, reader, cleaning, key.name, alerts) for key in asked)

    def _await_turn(self, batch: int) -> None:
        """Wait while another run may yet finish the earlier batches; else say which must come first."""
        context, began, told = self._context, time.monotonic(), False
        while True:
            # Runs first: one that ends between the two looks then shows in the progress.
            others = runs.in_flight(context.instance, self._service.database, self._spec)
            with self._service.reading() as reader:
                reader.require()
                progress = reader.progress()
            if self.batches[-1] > progress.batches:
                raise InputError(
                    f"{self._name} has {progress.batches} batches; there is no {self.batches[-1]}."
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
        if not runs.by_the_daemon(context.run):
            return False
        backfills = [b for b in context.instance.get_backfills(limit=20) if b.status.value == "REQUESTED"]
        others = any(
            backfill.backfill_id != context.run.tags.get(runs.BACKFILL_TAG) for backfill in backfills
        )
        return waited < (PATIENCE_WITH_BACKFILLS if others else PATIENCE)

    def _advance(
        self, cleaning: Cleaning, numbers: list[int], selected: set[str]
    ) -> Generator[Any, None, bool]:
        """A stage that was not selected still runs where a selected one needs it, and is reported too.

        Returns whether it came to the end, and did not stop for the drift sensor.
        """
        context = self._context
        deepest = max((STAGES.index(stage) for stage in selected if stage in STAGES), default=0)
        # A backfill fails unless it gets every partition that it named, and who asks for models expects them.
        fills = "models" in selected and (runs.BACKFILL_TAG in context.run.tags or "repairs" not in selected)
        for batch in numbers:
            assets = ASSETS[: deepest + 1] if batch == numbers[-1] else ASSETS
            for step, asset in enumerate(assets):
                new = cleaning.position < (batch, 0, step)
                if not new and asset.name not in selected:
                    continue
                summary = cleaning.reach(batch, asset.name, finishing=len(assets) == len(ASSETS))
                if asset.name == "models" and not summary["trainings"] and not fills:
                    continue
                version = summary.get("version")
                yield dg.AssetMaterialization(
                    self._spec.key(asset.name),
                    partition=runs.partition_key(batch),
                    metadata=asset.metadata(summary, samples=self._config.samples),
                    tags=version and {"dagster/data_version": version, USER_VERSION_TAG: "true"},
                )
                if asset.name == "drift" and summary["retrain"] and runs.GATED_TAG in context.run.tags:
                    context.log.info("Some models must train, which the drift sensor will ask for.")
                    return False
            self._on_batch(batch)
        return True
