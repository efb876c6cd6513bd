"""What the sensors share."""

from typing import Any

import dagster as dg

from ihc_dagster.resources.dataset_spec import DatasetSpec

SOON, LATER = 9, 19
"""Seconds. The daemon looks every 5, so these mean every 10 and every 20, and equal ones tick together."""


def always(spec: DatasetSpec, seconds: int = SOON) -> dict[str, Any]:
    return {
        "minimum_interval_seconds": seconds,
        "default_status": dg.DefaultSensorStatus.RUNNING,
        "required_resource_keys": {spec.store_key},
    }
