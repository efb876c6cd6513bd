"""The sensor that takes rows in."""

import json
import time
from typing import Any

import dagster as dg

from ihc_dagster.engine.settings import Settings
from ihc_dagster.resources import runs
from ihc_dagster.resources.wiring import Wiring
from ihc_dagster.sensors import alarm
from ihc_dagster.sensors.defaults import always
from ihc_dagster.sensors.feeder import Feeder, complete_files
from ihc_dagster.settings.files import read_choices

MEMORY = "/"
"""The cursor has the files by name, and under this, which names no file, all else that the sensor
remembers."""


def inbox_sensor(wiring: Wiring) -> dg.SensorDefinition:
    name = wiring.name

    @dg.sensor(
        name=wiring.named("inbox"),
        description="Takes in complete files and new database rows, and raises the alerts that need no run.",
        **always(wiring),
    )
    def inbox(context: dg.SensorEvaluationContext) -> dg.SkipReason:
        config = wiring.config()
        choices = read_choices(config.choices)
        Settings.of(choices, f"the config of {name}")
        folder = config.inbox or wiring.home.inbox(name)
        if not wiring.upstream:
            folder.mkdir(parents=True, exist_ok=True)
        before = json.loads(context.cursor or "{}")
        memory: dict[str, Any] = before.pop(MEMORY, {})
        files, sizes = complete_files(folder, before, config.settle_seconds)

        with wiring.open(context) as service:
            feeder = Feeder(service, config)
            news = list(feeder.take_files(files))
            if feeder.poll_is_due(time.time() - memory.get("polled", 0)):
                memory["polled"] = time.time()
                news += feeder.try_poll()
            news += feeder.close_windows()
            runs.match_partitions(context.instance, service)
            with service.reading() as reader:
                news += alarm.send_alerts(context.instance, reader, wiring, config.alerts, memory)
                unapplied = reader.unapplied_settings(choices)
        context.update_cursor(json.dumps({**sizes, MEMORY: memory}))
        if len(sizes) > len(files):
            news.append(f"Waiting until {list(sizes)[len(files)]} is complete.")
        return dg.SkipReason(" ".join(news + unapplied) or f"Nothing new in {folder}.")

    return inbox
