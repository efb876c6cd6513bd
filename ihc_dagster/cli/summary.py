"""The summary of a dataset that `ihc clean`, `ihc replay` and `ihc status` print."""

import shlex
from collections.abc import Iterator, Mapping
from typing import Any

from ihc_dagster.cli.terminal import format_table, printable
from ihc_dagster.service import DatasetReader
from ihc_dagster.settings.config import config_or_defaults
from ihc_dagster.settings.home import Home
from ihc_dagster.wording import changed_and_waiting, count, ranked_columns, shorten, unrepaired_columns

MOST_COLUMNS = 12
LATEST_SOURCES = 3
LONGEST_EXAMPLE = 40

Status = Mapping[str, Any]


def read_status(reader: DatasetReader, home: Home) -> dict[str, Any]:
    """Return a dataset's totals and alerts, as `--json` prints them. It may have no rows yet."""
    config = config_or_defaults(home.config(reader.name))
    alerts = reader.alert_messages(config)
    if not reader.exists:
        return {"dataset": reader.name, "rows": 0, "batches": 0} | ({"alerts": alerts} if alerts else {})
    latest = reader.latest_sources(LATEST_SOURCES)
    return (
        reader.totals() | reader.describe_load_options(config) | {"latest_sources": latest, "alerts": alerts}
    )


def describe(status: Status, *, with_feed: bool = False, is_stored: bool = True) -> str:
    """Write a status for people: first what has changed in each column, and last what needs attention.

    `with_feed` adds the mode and the latest sources. What is not stored cannot be reviewed.
    """
    name = status["dataset"]
    details: list[str] = []
    if "repaired" in status:
        size = f"{count(status['rows'], 'row')} in {count(status['batches'], 'batch')}"
        headline = f"{name}: {size}. {changed_and_waiting(status['repaired'], status['waiting'])}"
        details += _column_table(status)
        details += _remarks(status)
        if status["waiting"] and is_stored:
            details.append(f"To review: ihc review serve {shlex.quote(name)}")
        if with_feed:
            details += _feed(status)
        details += [f"Warning: {warning}" for warning in status["warnings"]]
    else:
        headline = f"{name}: no rows yet."
    details += [f"Alert: {alert}" for alert in status.get("alerts", ())]
    return "\n".join(map(printable, [headline, *(f"  {line}" for line in details)]))


def _column_table(status: Status) -> list[str]:
    affected = [
        (name, counts) for name, counts in ranked_columns(status) if counts["changed"] or counts["waiting"]
    ]
    if not affected:
        return []
    rows: list[list[object]] = []
    for name, counts in affected[:MOST_COLUMNS]:
        texts = [repr(shorten(text, LONGEST_EXAMPLE)) for text in counts["example"] or ()]
        rows.append([name, counts["changed"], counts["waiting"], " -> ".join(texts)])
    others = [counts for _, counts in affected[MOST_COLUMNS:]]
    if others:
        sums = [sum(counts[figure] for counts in others) for figure in ("changed", "waiting")]
        rows.append([f"({len(others)} more)", *sums, ""])
    return format_table(["column", "changed", "waiting", "for example"], rows)


def _remarks(status: Status) -> Iterator[str]:
    unrepaired = unrepaired_columns(status)
    if unrepaired:
        yield f"Left alone: {unrepaired}."
    if status["placeholders"]:
        texts = ", ".join(f"{text!r} ({cells:,})" for text, cells in status["placeholders"].items())
        flags = " ".join(shlex.quote(f"--null={text}") for text in status["placeholders"])
        yield f"These look like missing values: {texts}. To declare them, give {flags}"
    if status["decisions"]:
        yield f"People have made {count(status['decisions'], 'decision')}."
    if status["rows_waiting"]:
        yield f"Stored and not cleaned yet: {count(status['rows_waiting'], 'row')}."


def _feed(status: Status) -> Iterator[str]:
    key = f" The key is {' and '.join(status['key'])}." if status["key"] else ""
    yield f"Mode {status['mode_in_force']}.{key}"
    if status["latest_sources"]:
        yield f"Latest sources: {', '.join(status['latest_sources'])}."
