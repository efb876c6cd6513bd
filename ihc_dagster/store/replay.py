"""Recomputing from a batch on. The new result is built beside the old one, which stays readable."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from ihc_dagster.engine.settings import Settings
from ihc_dagster.errors import InputError
from ihc_dagster.settings.config import CHOICES, Config
from ihc_dagster.settings.files import FILES, read_choices
from ihc_dagster.store import datasets, intake, ledger, sources
from ihc_dagster.store.database import sql
from ihc_dagster.store.datasets import DatasetRecord


def plan(
    connection: sa.Connection,
    dataset: DatasetRecord,
    from_batch: int,
    config: Config,
    flags: Mapping[str, Any],
) -> DatasetRecord:
    """The dataset under today's settings: its earlier flags, then its config, then the new flags.

    Files are read again. One that is gone keeps the content it had.
    """
    progress = ledger.progress(connection, dataset)
    if not 1 <= from_batch <= (last := min(progress.finished + 1, progress.batches)):
        raise InputError(
            f"{dataset.name} can be replayed from batch 1 to batch {last}, not from {from_batch}."
        )
    earlier = {
        name: value for name, value in dataset.flags.items() if name in CHOICES and name not in config.choices
    }
    gone = [
        name for name in FILES if name in earlier and name not in flags and not Path(earlier[name]).exists()
    ]
    choices = {
        name: value for name, value in {**earlier, **config.choices, **flags}.items() if name not in gone
    }
    kept = dataset.settings.model_dump(
        include={"bookkeeping", *gone, *(["references"] if "rules" in gone else [])}
    )
    if not config.is_given:  # Its settings came from a config elsewhere, or from Python.
        kept = dataset.settings.model_dump()
    settings = Settings.of(kept | read_choices(choices, dataset.columns))
    if settings.nulls != dataset.settings.nulls and from_batch > 1:
        raise InputError("Other null markers change how every batch is read. Replay with --from 1.")
    planned = replace(dataset, settings=settings, flags={**earlier, **flags}, from_batch=from_batch)
    if settings != dataset.settings:  # They may name any column that the dataset has now.
        planned = replace(planned, width=len(dataset.columns))
    intake.check_settings(connection, planned, 0, sources.extent(connection, dataset)[1])
    return planned


def begin(connection: sa.Connection, planned: DatasetRecord) -> DatasetRecord:
    """Open the next generation with the batches before `from_batch`. Needs the cleaning lock."""
    latest = "SELECT max(generation) FROM ihc.generations WHERE dataset = :dataset"
    number = sql(connection, latest, dataset=planned.id).scalar_one()
    ids = {
        "dataset": planned.id,
        "old": planned.generation,
        "new": number + 1,
        "from_batch": planned.from_batch,
    }
    # What an interrupted replay left.
    for table in ("verdicts", "spellings", "spelled", "generations"):
        sql(connection, f"DELETE FROM ihc.{table} WHERE dataset = :dataset AND generation > :old", **ids)
    dataset = replace(planned, generation=number + 1)
    datasets.add_generation(connection, dataset)
    copied = {
        "stages": "batch, turn, step, stage, seconds, summary, finished_at",
        "verdicts": (
            "row, col, batch, turn, kind, value, suggestion, confidence, model, evidence, detail, cause, old"
        ),
        "spellings": "col, batch, turn, value, form, suggestion, kind, reason, confidence",
        "spelled": "col, batch, value, rows",
    }
    if planned.settings == datasets.get(connection, planned.name).settings:  # Or no model would fit them.
        copied["outputs"] = "batch, turn, step, engine, content, checksum"
    for table, columns in copied.items():
        sql(
            connection,
            f"""INSERT INTO ihc.{table} SELECT dataset, :new, {columns} FROM ihc.{table}
                WHERE dataset = :dataset AND generation = :old AND batch < :from_batch""",
            **ids,
        )
    return dataset


def publish(connection: sa.Connection, dataset: DatasetRecord) -> None:
    """Make the generation the one that readers see. Earlier ones keep their verdicts, for audit."""
    sql(connection, "UPDATE ihc.datasets SET generation = :generation WHERE id = :dataset", **dataset.ids)
    sql(
        connection,
        "DELETE FROM ihc.stages WHERE dataset = :dataset AND generation < :generation",
        **dataset.ids,
    )
