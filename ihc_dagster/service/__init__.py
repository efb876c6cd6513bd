"""The operations on a stored dataset. This layer alone decides when transactions begin and locks are taken.

The layers above never import the store. They get its types from here.

dataset.py    Has `DatasetService`, with every operation that changes a dataset. Start there.
reader.py     Has `DatasetReader`, with every question about one.
ingest.py     Stores deliveries.
run.py        Cleans and replays.
review.py     Makes and applies people's decisions.
cards/        Builds the review pages' queue, and records what is decided there.
dry_run.py    Cleans in a transaction that is rolled back.
erasure.py    Passes on the types of an erasure.
dbt.py        Builds the marts.
locks.py      Takes the locks, and gives their order.
liveness.py   Tells whether a run's process was killed.
"""

from ihc_dagster.engine.records import Variant
from ihc_dagster.service.dataset import DatasetService, dataset_names, open_service
from ihc_dagster.service.reader import DatasetReader
from ihc_dagster.store.ingest.delivery import Delivery
from ihc_dagster.store.postgres.database import Database, open_database
from ihc_dagster.store.read.table import CleanedTable
from ihc_dagster.store.records.copies import Copy
from ihc_dagster.store.records.cursors import UpstreamCursor
from ihc_dagster.store.records.marts import schema_name as marts_schema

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
