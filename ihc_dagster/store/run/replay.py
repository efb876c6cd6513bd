"""Cleans a dataset again from some batch on, as a new generation. The old one stays readable meanwhile."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from ihc_dagster.engine.settings import Settings
from ihc_dagster.errors import InputError
from ihc_dagster.settings.config import CHOICES, Config
from ihc_dagster.settings.files import FILE_SETTINGS, read_choices
from ihc_dagster.store.ingest import intake
from ihc_dagster.store.records import datasets, outputs, sources, spellings, stages, verdicts
from ihc_dagster.store.records.datasets import DatasetRecord


def plan(
    connection: sa.Connection,
    dataset: DatasetRecord,
    from_batch: int,
    config: Config,
    flags: Mapping[str, Any],
) -> DatasetRecord:
    """Check a replay, and return the dataset under the settings that it would use. Nothing is stored."""
    progress = stages.progress(connection, dataset)
    last = min(progress.finished + 1, progress.batches)
    if not 1 <= from_batch <= last:
        raise InputError(
            f"{dataset.name} can be replayed from batch 1 to batch {last}, not from {from_batch}."
        )
    earlier_flags = {
        name: value for name, value in dataset.flags.items() if name in CHOICES and name not in config.choices
    }
    settings = _merge_settings(dataset, earlier_flags, config, flags)
    if settings.nulls != dataset.settings.nulls and from_batch > 1:
        raise InputError("Other null markers change how every batch is read. Replay with --from 1.")

    planned = replace(dataset, settings=settings, flags={**earlier_flags, **flags}, from_batch=from_batch)
    if settings != dataset.settings:  # New settings may name any column that the dataset has now.
        planned = replace(planned, width=len(dataset.columns))
    intake.check_settings(connection, planned, 0, sources.version_count(connection, dataset))
    return planned


def _merge_settings(
    dataset: DatasetRecord, earlier_flags: Mapping[str, Any], config: Config, flags: Mapping[str, Any]
) -> Settings:
    """Combine the dataset's earlier flags, then its config, and then the new flags.

    Files that these name are read again. A file that is gone keeps the content that it had.
    """
    missing_files = [
        name
        for name in FILE_SETTINGS
        if name in earlier_flags and name not in flags and not Path(earlier_flags[name]).exists()
    ]
    merged = {**earlier_flags, **config.choices, **flags}
    choices = {name: value for name, value in merged.items() if name not in missing_files}
    if config.is_given:
        kept_names = {"bookkeeping", *missing_files}
        if "rules" in missing_files:
            kept_names.add("references")  # The rules name the reference tables.
        kept = dataset.settings.model_dump(include=kept_names)
    else:  # The settings came from a config elsewhere, or from Python.
        kept = dataset.settings.model_dump()
    return Settings.of(kept | read_choices(choices, dataset.columns))


def begin(connection: sa.Connection, planned: DatasetRecord) -> DatasetRecord:
    """Open the next generation, with a copy of the batches before `from_batch`. Needs the cleaning lock."""
    old_generation = planned.generation
    dataset = replace(planned, generation=max(datasets.generations(connection, planned)) + 1)

    # An interrupted replay may have left a generation that was never published.
    verdicts.delete_later_generations(connection, planned)
    spellings.delete_later_generations(connection, planned)
    datasets.delete_later_generations(connection, planned)

    datasets.add_generation(connection, dataset)
    stages.copy_from_generation(connection, dataset, old_generation)
    verdicts.copy_from_generation(connection, dataset, old_generation)
    spellings.copy_from_generation(connection, dataset, old_generation)
    if planned.settings == datasets.get(connection, planned.name).settings:  # No model fits other settings.
        outputs.copy_from_generation(connection, dataset, old_generation)
    return dataset


def publish(connection: sa.Connection, dataset: DatasetRecord) -> None:
    """Make the generation the one that readers see. Earlier ones keep their verdicts, for audit."""
    datasets.publish_generation(connection, dataset)
    stages.delete_earlier_generations(connection, dataset)
