"""A stored dataset's operations. This layer alone opens transactions and takes locks in the store.

The layers above import the store's types from here.
"""

from ihc_dagster.engine.records import Variant
from ihc_dagster.service.dataset import DatasetService, dataset_names, open_service
from ihc_dagster.service.reader import DatasetReader
from ihc_dagster.store.copies import Copy
from ihc_dagster.store.cursors import UpstreamCursor
from ihc_dagster.store.database import Database, open_database
from ihc_dagster.store.delivery import Delivery
from ihc_dagster.store.marts import schema as marts_schema
from ihc_dagster.store.table import CleanedTable

__all__ = [
    "CleanedTable",
    "Copy",
    "Database",
    "DatasetReader",
    "DatasetService",
    "Delivery",
    "UpstreamCursor",
    "Variant",
    "dataset_names",
    "marts_schema",
    "open_database",
    "open_service",
]
