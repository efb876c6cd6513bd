"""Telling Dagster, and a webhook, when something has gone wrong with a feed."""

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
    """What the sensor remembers, since a message may quote the data."""
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def send_alerts(
    instance: dg.DagsterInstance,
    reader: DatasetReader,
    spec: DatasetSpec,
    config: Config,
    memory: dict[str, Any],
) -> Iterator[str]:
    """Report what has changed since `memory`, which is brought up to date. Yields what there is to tell."""
    finished = reader.progress().finished
    since = min(memory["batch"], finished) + 1 if "batch" in memory else None
    found = reader.alerts(config, since)
    for check in (check for check in checks.names(spec) if check in WITHOUT_A_RUN and check in found):
        if memory.get(check) != (digest := _digest(" ".join(found[check]))):
            checks.report(instance, spec, check, found[check])
            memory[check] = digest
    texts = [text for each in found.values() for text in each]
    new = [text for text in texts if _digest(text) not in memory.get("sent", ())]
    variable = config.alerts.webhook_env
    if new and variable and (problem := webhook.post(variable, spec.name, new)):
        yield f"The alert was not sent, and will be tried again: {problem}."
    else:
        memory |= {"batch": finished, "sent": list(map(_digest, texts))}
