"""When a sensor may ask again for work whose runs did not succeed."""

import time
from collections.abc import Sequence
from itertools import takewhile

import dagster as dg

WAITS = (0, 60, 120, 240, 480)
"""Seconds after the first failure in a row, the second, and so on. One more, and the sensor stops."""


def hold(attempts: Sequence[dg.RunRecord], work: str, hint: str, *, persist: bool = False) -> str | None:
    """Why not now, given the runs for this work, the latest first. With `persist`, failures never end it."""
    if attempts and attempts[0].dagster_run.status == dg.DagsterRunStatus.CANCELED:
        return f"The run for {work} was terminated, and is not launched again. To go on, {hint}."
    failed = list(
        takewhile(lambda record: record.dagster_run.status == dg.DagsterRunStatus.FAILURE, attempts)
    )
    if len(failed) > len(WAITS) and not persist:
        return f"The last {len(failed)} runs for {work} failed. Mend the cause in their log, then {hint}."
    if failed:
        ended = failed[0].end_time or failed[0].update_timestamp.timestamp()
        if (left := ended + WAITS[min(len(failed), len(WAITS)) - 1] - time.time()) > 0 and len(failed) > 1:
            return f"The last {len(failed)} runs for {work} failed. Trying again in {left:.0f} seconds."
    return None
