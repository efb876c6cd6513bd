"""What the sensors share."""

from typing import Any

import dagster as dg

from ihc_dagster.resources.wiring import Wiring


def always(wiring: Wiring, seconds: int = 5) -> dict[str, Any]:
    return {
        "minimum_interval_seconds": seconds,
        "default_status": dg.DefaultSensorStatus.RUNNING,
        "required_resource_keys": {wiring.store_key},
    }
