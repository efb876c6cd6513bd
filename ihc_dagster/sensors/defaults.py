"""The options that all of a dataset's sensors share."""

from typing import Any

import dagster as dg

from ihc_dagster.resources.dataset_spec import DatasetSpec

SOON = 9
LATER = 19
"""Seconds between ticks. The daemon looks every 5 seconds, so these mean every 10 and every 20."""


def sensor_options(spec: DatasetSpec, seconds: int = SOON) -> dict[str, Any]:
    """Return the arguments of `dagster.sensor` for a sensor that is on from the start and uses the store."""
    return {
        "minimum_interval_seconds": seconds,
        "default_status": dg.DefaultSensorStatus.RUNNING,
        "required_resource_keys": {spec.store_key},
    }
