"""Telling Dagster, and a webhook, when something has gone wrong with a feed."""

import hashlib
import json
import os
import urllib.request
from collections.abc import Iterator
from http.client import HTTPException
from typing import Any

import dagster as dg

from ihc_dagster.assets import checks
from ihc_dagster.resources.wiring import Wiring
from ihc_dagster.service import DatasetReader
from ihc_dagster.settings.config import Alerts

WITHOUT_A_RUN = ("nothing_refused", "on_time", "source_complete")
WAIT_SECONDS = 10


def _digest(text: str) -> str:
    """What the sensor remembers, since a message may quote the data."""
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def send_alerts(
    instance: dg.DagsterInstance,
    reader: DatasetReader,
    wiring: Wiring,
    limits: Alerts,
    memory: dict[str, Any],
) -> Iterator[str]:
    """Report what has changed since `memory`, which is brought up to date. Yields what there is to tell."""
    finished = reader.progress().finished
    since = min(memory["batch"], finished) + 1 if "batch" in memory else None
    found = reader.alerts(limits, since)
    for check in (check for check in checks.names(wiring) if check in WITHOUT_A_RUN and check in found):
        if memory.get(check) != (digest := _digest(" ".join(found[check]))):
            checks.report(instance, wiring, check, found[check])
            memory[check] = digest
    texts = [text for each in found.values() for text in each]
    new = [text for text in texts if _digest(text) not in memory.get("sent", ())]
    if new and limits.webhook_env and (problem := _post(limits.webhook_env, wiring.name, new)):
        yield f"The alert was not sent, and will be tried again: {problem}."
    else:
        memory |= {"batch": finished, "sent": list(map(_digest, texts))}


def _post(variable: str, name: str, texts: list[str]) -> str | None:
    """Returns what went wrong, without the address, which is a secret."""
    if not (url := os.environ.get(variable, "")).startswith(("http://", "https://")):
        return f"{variable} does not hold an http or https address"
    # Chat services read <...> as a link or a mention.
    text = (
        "\n".join([f"ihc, dataset {name}:", *texts])
        .replace("&", "&amp;")
        .replace("<", "&lt;")
        .replace(">", "&gt;")
    )
    try:
        request = urllib.request.Request(
            url, json.dumps({"text": text}).encode(), {"Content-Type": "application/json"}
        )
        with urllib.request.urlopen(request, timeout=WAIT_SECONDS):
            return None
    except (OSError, ValueError, HTTPException) as error:
        return f"{variable} gave {getattr(error, 'code', type(error).__name__)}"
