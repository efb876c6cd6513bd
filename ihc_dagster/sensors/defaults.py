"""What the cleaning sensors share."""

from typing import Any

import dagster as dg

from ihc_dagster.resources.store import STORE

ALWAYS: dict[str, Any] = {
    "minimum_interval_seconds": 5,
    "default_status": dg.DefaultSensorStatus.RUNNING,
    "required_resource_keys": {STORE},
}
