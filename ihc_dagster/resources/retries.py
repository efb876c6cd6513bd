"""Decides when a sensor may ask again for work whose runs did not succeed."""

import time
from collections.abc import Sequence
from itertools import takewhile

import dagster as dg

WAITS = (0, 60, 120, 240, 480)
"""Seconds after the first failure in a row, the second, and so on. One more, and the sensor stops."""


def reason_to_wait(
    attempts: Sequence[dg.RunRecord], work: str, hint: str, *, persist: bool = False
) -> str | None:
    """Return why no run should be launched now, or None if one should.

    Args:
        attempts: The earlier runs for this work, the latest first.
        work: What the message calls the work.
        hint: What a person can do to go on.
        persist: Whether to go on trying, however many runs have failed.
    """
    if attempts and attempts[0].dagster_run.status == dg.DagsterRunStatus.CANCELED:
        return f"The run for {work} was terminated, and is not launched again. To go on, {hint}."
    failed = list(
        takewhile(lambda record: record.dagster_run.status == dg.DagsterRunStatus.FAILURE, attempts)
    )
    if len(failed) > len(WAITS) and not persist:
        return f"The last {len(failed)} runs for {work} failed. Mend the cause in their log, then {hint}."
    if len(failed) < 2:
        return None
    last_failure = failed[0].end_time or failed[0].update_timestamp.timestamp()
    wait = WAITS[min(len(failed), len(WAITS)) - 1]
    seconds_left = last_failure + wait - time.time()
    if seconds_left > 0:
        return f"The last {len(failed)} runs for {work} failed. Trying again in {seconds_left:.0f} seconds."
    return None
