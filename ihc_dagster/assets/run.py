"""One Dagster run of a dataset's stages: it waits for its turn, cleans its batches and reports them."""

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
from ihc_dagster.assets.stage import StageAsset, Summary
from ihc_dagster.engine.stages import STAGES
from ihc_dagster.errors import InputError
from ihc_dagster.resources import dagster_internals, runs
from ihc_dagster.resources.dataset_spec import DatasetSpec
from ihc_dagster.service import DatasetService
from ihc_dagster.service.run import REBUILDING, BatchCleaner, CleaningSession
from ihc_dagster.settings.config import Config

STAGE_ASSETS = [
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
WAIT_SECONDS = 30
"""How long a run waits for the drift sensor to launch the batches before its own."""
WAIT_SECONDS_WITH_BACKFILLS = 120


class RunOptions(dg.Config):
    force_training: bool = Field(False, description="Train every attribute, whatever its drift.")
    replay_from: int | None = Field(None, description="Recompute from this batch on, under today's config.")


class CleaningRun:
    """Turns Dagster's selection of assets and partitions into calls of the service, and those into events."""

    def __init__(
        self,
        context: dg.AssetExecutionContext,
        service: DatasetService,
        spec: DatasetSpec,
        config: Config,
        options: RunOptions,
        on_progress: Callable[[float], None],
    ) -> None:
        self._context = context
        self._service = service
        self._spec = spec
        self._config = config
        self._options = options
        self._on_progress = on_progress
        self._selected = {key.path[-1] for key in context.selected_asset_keys}
        has_stages = bool(self._selected & set(STAGES))
        self.batches = sorted(map(int, context.partition_keys)) if has_stages else []

    def events(self, flags: dict[str, Any]) -> Iterator[Any]:
        """Do the run's work, and yield its materializations and the results of its checks."""
        replay_from = self._options.replay_from
        force_training = self._options.force_training
        if self.batches and replay_from is None:
            self._await_turn(self.batches[0])

        with self._service.session() as session, ExitStack() as stack:
            session.choose_cluster(self._config.scheduler)
            progress = session.reader().progress()
            if replay_from is not None:
                replay = session.replay(replay_from, self._config, flags, force_training=force_training)
                cleaning = stack.enter_context(replay)
                yield from self._clean_whole_batches(cleaning, range(replay_from, progress.batches + 1))
                session.publish(cleaning)
            else:
                cleaning = session.cleaning(force_training=force_training)
                stack.enter_context(cleaning)
                if cleaning.rebuilds:
                    self._context.log.info(REBUILDING)
                if self._selected == {"cleaned"}:  # By itself, this asset brings the table up to date.
                    unfinished = range(progress.finished + 1, progress.batches + 1)
                    yield from self._clean_whole_batches(cleaning, unfinished)
                else:
                    is_finished = yield from self._clean(cleaning, self.batches, self._selected)
                    if not is_finished:
                        return
            yield from self._report_table(session, cleaning)

    def _report_table(self, session: CleaningSession, cleaning: BatchCleaner) -> Iterator[Any]:
        """Materialize `cleaned` and run the checks, as far as they are selected."""
        reader = session.reader()
        if "cleaned" in self._selected:
            yield cleaned.result(self._spec, reader, self._config)
        check_keys = sorted(self._context.selected_asset_check_keys)
        if check_keys:
            session.mark_checked()
            alerts = reader.alerts(self._config)
            for key in check_keys:
                yield checks.result(self._spec, reader, cleaning, key.name, alerts)

    def _await_turn(self, batch: int) -> None:
        """Wait while another run may yet finish the earlier batches.

        If none may, say which must come first.
        """
        name = self._spec.name
        began = time.monotonic()
        has_logged = False
        while True:
            # The runs are read first. One that ends between the two reads then shows in the progress.
            other_runs = runs.active_runs(self._context.instance, self._service.database, self._spec)
            with self._service.reading() as reader:
                reader.require_exists()
                progress = reader.progress()
            if self.batches[-1] > progress.batches:
                raise InputError(f"{name} has {progress.batches} batches; there is no {self.batches[-1]}.")
            if batch <= progress.finished + 1:
                return

            message = f"Batch {progress.finished + 1} of {name} must be finished before batch {batch}."
            has_earlier_run = any(0 < runs.first_batch(run) < batch for run in other_runs)
            if not has_earlier_run and time.monotonic() - began >= self._seconds_to_wait():
                raise InputError(f"{message} Materialize it first, or select a range that includes it.")
            if not has_logged:
                self._context.log.info(f"{message} Waiting for it.")
                has_logged = True
            time.sleep(0.5)

    def _seconds_to_wait(self) -> float:
        """Return how long the drift sensor and other backfills get to launch their runs."""
        run = self._context.run
        if not dagster_internals.is_from_daemon(run):
            return 0
        backfills = dagster_internals.requested_backfills(self._context.instance)
        other_backfills = backfills - {run.tags.get(runs.BACKFILL_TAG)}
        return WAIT_SECONDS_WITH_BACKFILLS if other_backfills else WAIT_SECONDS

    def _clean_whole_batches(self, cleaning: BatchCleaner, numbers: range) -> Iterator[Any]:
        """Run and report every stage of these batches, whatever was selected."""
        runs.sync_partitions(self._context.instance, self._service)
        yield from self._clean(cleaning, numbers, set(STAGES))

    def _clean(
        self, cleaning: BatchCleaner, numbers: Sequence[int], selected: set[str]
    ) -> Generator[Any, None, bool]:
        """Run the selected stages of these batches, and any unfinished stage that they need.

        Return False if the run has stopped after `drift`, so that the sensor can ask for training.
        """
        tags = self._context.run.tags
        last_step = max((STAGES.index(stage) for stage in selected if stage in STAGES), default=0)
        # A batch without training leaves `models` empty, but not for a backfill, which fails unless it gets
        # every partition that it named, nor for someone who has asked for the models in particular.
        always_reports_models = "models" in selected and (
            runs.BACKFILL_TAG in tags or "repairs" not in selected
        )

        for batch in numbers:
            stages = STAGE_ASSETS[: last_step + 1] if batch == numbers[-1] else STAGE_ASSETS
            for step, stage in enumerate(stages):
                is_done = cleaning.position >= (batch, 0, step)
                if is_done and stage.name not in selected:
                    continue
                summary = cleaning.run_until(batch, stage.name, finishing=len(stages) == len(STAGE_ASSETS))
                self._on_progress(batch - 1 + (step + 1) / len(STAGE_ASSETS))
                if stage.name == "models" and not summary["trainings"] and not always_reports_models:
                    continue
                yield self._materialization(stage, batch, summary)
                if stage.name == "drift" and summary["retrain"] and runs.GATED_TAG in tags:
                    self._context.log.info("Some models must train, which the drift sensor will ask for.")
                    return False
        return True

    def _materialization(self, stage: StageAsset, batch: int, summary: Summary) -> dg.AssetMaterialization:
        version = summary.get("version")
        return dg.AssetMaterialization(
            self._spec.key(stage.name),
            partition=runs.partition_key(batch),
            metadata=stage.metadata(summary, samples=self._config.samples),
            tags={"dagster/data_version": version, USER_VERSION_TAG: "true"} if version else None,
        )
