"""The sensor that takes rows in."""

import json
import time
from pathlib import Path
from typing import Any

import dagster as dg

from ihc_dagster.engine.settings import Settings
from ihc_dagster.errors import cause_of
from ihc_dagster.resources import runs
from ihc_dagster.resources.dataset_spec import DatasetSpec
from ihc_dagster.sensors import alerts, webhook
from ihc_dagster.sensors.bucket import take_objects
from ihc_dagster.sensors.defaults import sensor_options
from ihc_dagster.sensors.feeder import Feeder, FileSizes, complete_files
from ihc_dagster.settings.config import Config
from ihc_dagster.settings.files import read_choices
from ihc_dagster.tables.remote import Address

MEMORY = "/"
"""The key in the sensor's cursor for all that it remembers beside the files. No file can have this name."""


def inbox_sensor(spec: DatasetSpec) -> dg.SensorDefinition:
    """Define the sensor that ingests files and polled rows itself. It never launches a run."""

    @dg.sensor(
        name=spec.named("inbox"),
        description="Takes in complete files and new database rows, and raises the alerts that need no run.",
        **sensor_options(spec),
    )
    def inbox(context: dg.SensorEvaluationContext) -> dg.SkipReason:
        sizes = json.loads(context.cursor or "{}")
        memory: dict[str, Any] = sizes.pop(MEMORY, {})
        try:
            config = spec.config()
            memory["webhook_env"] = config.alerts.webhook_env  # For a tick that finds the config broken.
            message, sizes = _tick(context, spec, config, sizes, memory)
        except Exception as error:
            webhook.post_outage(spec.home, memory.get("webhook_env"), spec.name, cause_of(error))
            raise
        webhook.end_outage(spec.home, spec.name)
        context.update_cursor(json.dumps({**sizes, MEMORY: memory}))
        return dg.SkipReason(message)

    return inbox


def _tick(
    context: dg.SensorEvaluationContext,
    spec: DatasetSpec,
    config: Config,
    before: FileSizes,
    memory: dict[str, Any],
) -> tuple[str, FileSizes]:
    """Take in what has come. Return the tick's message, and the inbox's files as they were seen."""
    choices = read_choices(config.choices)
    Settings.of(choices, f"the config of {spec.name}")
    folder = config.inbox or spec.home.inbox(spec.name)
    files: list[Path] = []
    sizes: FileSizes = {}
    if isinstance(folder, Path):
        if not spec.upstream:
            folder.mkdir(parents=True, exist_ok=True)
        files, sizes = complete_files(folder, before, config.settle_seconds)

    with spec.open(context) as service:
        feeder = Feeder(service, config)
        news = list(feeder.take_files(files))
        if isinstance(folder, Address):
            news += take_objects(service, config, folder)
        if feeder.poll_is_due(time.time() - memory.get("polled", 0)):
            memory["polled"] = time.time()
            news += feeder.try_poll()
        news += feeder.close_windows()
        runs.sync_partitions(context.instance, service)
        if len(sizes) > len(files):
            news.append(f"Waiting until {list(sizes)[len(files)]} is complete.")
        with service.reading() as reader:
            news += alerts.send_alerts(context.instance, reader, spec, config, memory)
            news += reader.unapplied_settings(choices)
            if not news:
                news.append(f"Nothing new in {folder}.")
            if reader.exists:
                news.append(f"Mode {reader.describe_load_options(config)['mode_in_force']}.")
    return " ".join(news), sizes
