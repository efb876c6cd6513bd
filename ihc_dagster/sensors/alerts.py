"""Tells Dagster, and a webhook, when something has gone wrong with a feed."""

import hashlib
from collections.abc import Iterator
from typing import Any

import dagster as dg

from ihc_dagster.assets import checks
from ihc_dagster.resources.dataset_spec import DatasetSpec
from ihc_dagster.sensors import webhook
from ihc_dagster.service import DatasetReader
from ihc_dagster.settings.config import Config

WITHOUT_A_RUN = ("nothing_refused", "on_time", "source_complete", "copies_current")


def _digest(text: str) -> str:
    """Shorten a message to what the sensor may remember of it. The message itself may quote the data."""
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def send_alerts(
    instance: dg.DagsterInstance,
    reader: DatasetReader,
    spec: DatasetSpec,
    config: Config,
    memory: dict[str, Any],
) -> Iterator[str]:
    """Report the alerts that are new since the last tick, and yield a message if the webhook fails.

    `memory` is the sensor's record of what it has reported, and is brought up to date.
    """
    finished = reader.progress().finished
    since = min(memory["batch"], finished) + 1 if "batch" in memory else None
    alerts = reader.alerts(config, since)

    for check in checks.names(spec):
        if check not in WITHOUT_A_RUN or check not in alerts:
            continue
        digest = _digest(" ".join(alerts[check]))
        if memory.get(check) != digest:
            checks.report(instance, spec, check, alerts[check])
            memory[check] = digest

    messages = [message for check_messages in alerts.values() for message in check_messages]
    unsent = [message for message in messages if _digest(message) not in memory.get("sent", ())]
    variable = config.alerts.webhook_env
    problem = webhook.post(variable, spec.name, unsent) if unsent and variable else None
    if problem:
        yield f"The alert was not sent, and will be tried again: {problem}."
        return
    memory["batch"] = finished
    memory["sent"] = [_digest(message) for message in messages]
