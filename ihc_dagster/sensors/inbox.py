"""The sensor that takes rows in."""

import json
from pathlib import Path

import dagster as dg

from ihc_dagster.assets import cleaned
from ihc_dagster.engine.settings import Settings
from ihc_dagster.resources import runs
from ihc_dagster.resources.store import STORE
from ihc_dagster.sensors.defaults import ALWAYS
from ihc_dagster.sensors.feeder import Feeder, complete_files
from ihc_dagster.settings.config import config_at
from ihc_dagster.settings.files import read_choices
from ihc_dagster.settings.home import Home, slug
from ihc_dagster.store import datasets, ledger, polling


def inbox_sensor(name: str, config_path: Path, home: Home) -> dg.SensorDefinition:
    @dg.sensor(
        name=f"{slug(name)}_inbox",
        description="Takes in complete files and new database rows; each closed window is a partition.",
        **ALWAYS,
    )
    def inbox(context: dg.SensorEvaluationContext) -> dg.SkipReason:
        # Read on every tick: a broken config fails only this sensor, and mending it needs no restart.
        config = config_at(config_path)
        choices = read_choices(config.choices)
        Settings.of(choices, str(config_path))
        folder = config.inbox or home.inbox(name)
        folder.mkdir(parents=True, exist_ok=True)
        files, sizes = complete_files(folder, json.loads(context.cursor or "{}"), config.settle_seconds)
        context.update_cursor(json.dumps(sizes))
        with getattr(context.resources, STORE).open() as database:
            feeder = Feeder(database, name, config)
            try:
                news = [*feeder.take_files(files), *feeder.poll()]
            finally:  # A source that is down must not hold back the files.
                closed = list(feeder.close_windows())
            news += closed
            with database.reading() as connection:
                dataset = datasets.find(connection, name)
                if dataset:
                    runs.add_partitions(context.instance, name, ledger.progress(connection, dataset).batches)
                    if config.source:
                        cleaned.report_source(context.instance, name, polling.problems(connection, dataset))
        if len(sizes) > len(files):
            news.append(f"Waiting until {list(sizes)[len(files)]} is complete.")
        if dataset and (changed := datasets.changed_settings(dataset, choices)):
            news.append(
                f"The config's {', '.join(changed)} will apply after `ihc replay {name} --from BATCH`."
            )
        return dg.SkipReason(" ".join(news) or f"Nothing new in {folder}.")

    return inbox
