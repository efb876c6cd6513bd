"""What the sensors share."""

from typing import Any

import dagster as dg

from ihc_dagster.resources.wiring import Wiring

SOON, LATER = 9, 19
"""Seconds. The daemon looks every 5, so these mean every 10 and every 20, and equal ones tick together."""


def always(wiring: Wiring, seconds: int = SOON) -> dict[str, Any]:
    return {
        "minimum_interval_seconds": seconds,
        "default_status": dg.DefaultSensorStatus.RUNNING,
        "required_resource_keys": {wiring.store_key},
    }
