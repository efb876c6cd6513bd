"""Answers questions about a stored dataset, all from one moment of the store."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import sqlalchemy as sa

from ihc_dagster.changes.keys import RowKey
from ihc_dagster.changes.load_options import LoadOptions
from ihc_dagster.engine.coded.arrays import Ints, Mask
from ihc_dagster.engine.column_counts import ColumnCounts
from ihc_dagster.engine.explanation import Explanation
from ihc_dagster.engine.records import Variant
from ihc_dagster.engine.stages import STAGES
from ihc_dagster.settings.config import Config
from ihc_dagster.store.ingest import intake, windows
from ihc_dagster.store.read import alerts, cells, deliveries, quarantine, totals, value_counts
from ihc_dagster.store.read.table import CleanedTable
from ihc_dagster.store.records import (
    blocks,
    copies,
    cursors,
    datasets,
    kinds,
    marts,
    notices,
    objects,
    removals,
    rounds,
    sources,
    spellings,
    stages,
)
from ihc_dagster.store.records.datasets import DatasetRecord
from ihc_dagster.store.records.source_record import SourceRecord
from ihc_dagster.tables.databases.names import sql_names
from ihc_dagster.tables.remote import Location

if TYPE_CHECKING:
    from ihc_dagster.engine.state import State

_PREVIEW_VERSIONS = 100
"""`latest_rows` looks among so many of the latest versions."""


class DatasetReader:
    """Reads one dataset. A reader is valid only within the `with` block that gave it.

    The dataset need not exist. Then a method that needs its rows raises `InputError`.
    """

    def __init__(self, connection: sa.Connection, name: str) -> None:
        self.connection = connection
        self.name = name
        self._stored = datasets.find(connection, name)

    @property
    def exists(self) -> bool:
        """Whether the store has the dataset."""
        return self._stored is not None

    @property
    def dataset(self) -> DatasetRecord:
        """The dataset's columns and settings."""
        return self._stored or datasets.get(self.connection, self.name)

    def require_exists(self) -> None:
        """Raise the error that lists the other datasets, if this one does not exist."""
        if self._stored is None:
            datasets.get(self.connection, self.name)

    # Settings.

    def load_options(self, config: Config) -> LoadOptions:
        """Return the load options that the next delivery would have, if it came without flags."""
        return intake.load_options_for(self._stored, config, {})

    def describe_load_options(self, config: Config) -> dict[str, Any]:
        """Describe the key and the load options in force, and say where the mode comes from."""
        options = LoadOptions.of({**self.dataset.load_options, **config.load_options})
        origin = "the config" if "mode" in config.load_options else "the last delivery"
        return {
            "mode": options.mode,
            "key": [self.dataset.columns[column] for column in self.dataset.key_columns],
            "version_column": options.version_column,
            "deleted_column": options.deleted_column,
            "mode_in_force": f"{options.describe()} (from {origin})",
        }

    def unapplied_settings(self, choices: Mapping[str, Any]) -> list[str]:
        """Return a note if any of these settings of the config differ from those that are stored."""
        changed = self._stored.changed_settings(choices) if self._stored else []
        if not changed:
            return []
        return [f"The config's {', '.join(changed)} will apply after `ihc replay {self.name} --from BATCH`."]

    # The table.

    def table(self, as_of: int | None = None, only: str | None = None) -> CleanedTable:
        """Return the cleaned table, now or after a batch. `only` may be `trusted` or `quarantined`."""
        return quarantine.narrow_table(CleanedTable(self.connection, self.dataset, as_of), only)

    def frame(self, table: CleanedTable, library: str) -> Any:
        """Load a table with its types, for `pandas`, `polars` or `arrow`."""
        from ihc_dagster.store.read.frames import load_frame

        return load_frame(table, library)

    def latest_rows(self, count: int) -> CleanedTable:
        """Return the cleaned table, narrowed to at most so many of the rows that came last."""
        table = self.table()
        latest = np.arange(max(table.version_count - _PREVIEW_VERSIONS, 0), table.version_count)
        current = latest[removals.is_current(self.connection, self.dataset, latest)]
        table.narrow(current[-count:])
        return table

    def raw_rows(self, versions: Ints) -> pa.Table:
        """Return these row versions as they came in."""
        return blocks.read(self.connection, self.dataset, versions)

    def column_types(self) -> dict[str, str]:
        """Name each column's type, going by the latest rows that had types."""
        type_names = kinds.latest_type_names(self.connection, self.dataset)
        return dict(zip(self.dataset.columns, type_names, strict=True))

    @cached_property
    def _whole_table(self) -> CleanedTable:
        """One table for all the questions below, so that the order of its rows is worked out once."""
        return self.table()

    def position_of_key(self, key: RowKey) -> int:
        """Return the position in the cleaned table of the one row with this key."""
        return cells.position_of_key(self._whole_table, key)

    def version_at(self, position: int) -> int:
        """Return the row version at a position of the cleaned table."""
        return self._whole_table.version_at(position)

    def explain(self, position: int, column: int) -> Explanation:
        """Return the history of one cell of the cleaned table."""
        return cells.explain_cell(self._whole_table, position, column)

    def quarantine(self) -> list[tuple[int, str | None, str]]:
        """Return the position, key and reasons of each row that should not be trusted yet."""
        table = self._whole_table
        rows = quarantine.quarantined_rows(table)
        return sorted((int(table.positions[row.version]), row.key, row.reason) for row in rows)

    def variants(self) -> list[Variant]:
        """Return each value that is respelled, has a suggestion, is a placeholder or was kept apart."""
        return spellings.variants(self.connection, self.dataset)

    def totals(self) -> dict[str, Any]:
        """Return the counts of rows, batches, repairs and decisions, and the latest warnings."""
        return totals.totals(self.connection, self.dataset)

    def column_counts(self) -> list[ColumnCounts]:
        """Count what has changed and what waits in each column."""
        return totals.column_counts(self.connection, self.dataset)

    def count_values(self) -> list[pa.Table]:
        """Count each column's values as they came in. This reads the whole table."""
        return value_counts.count_values(self._whole_table)

    def positions_of(self, versions: Ints) -> Ints:
        """Return the position of each of these row versions, or -1 for one that has left the table."""
        return self._whole_table.positions[versions]

    def quarantine_by_version(self) -> list[tuple[int, str]]:
        """Return the version and the reasons of each row in quarantine."""
        return [(row.version, row.reason) for row in quarantine.quarantined_rows(self._whole_table)]

    def decision_rounds(self, skipped: int, count: int, most_lines: int) -> list[rounds.DecisionRound]:
        """Return a page of the rounds of decisions, the latest first."""
        return rounds.page(self.connection, self.dataset, skipped, count, most_lines)

    def unjudged_turn(self) -> stages.Position | None:
        """Return the latest turn of decisions, if the engine has not applied it yet."""
        latest = rounds.latest_turn(self.connection, self.dataset)
        return latest if latest > stages.last_finished_turn(self.connection, self.dataset) else None

    def row_counts(self) -> dict[str, int]:
        """Count the versions of the finished batches in three ways, which must agree."""
        return totals.row_counts(self._whole_table)

    # Deliveries.

    def deliveries(self) -> list[dict[str, Any]]:
        """List the stored, refused, held and retracted deliveries by time."""
        return deliveries.list_deliveries(self.connection, self.name, self._stored)

    def sources(self) -> list[SourceRecord]:
        """Return the stored deliveries, in the order in which they apply."""
        return sources.list_all(self.connection, self._stored) if self._stored else []

    def latest_sources(self, count: int) -> list[str]:
        """Return the labels of the last `count` stored deliveries."""
        last = sources.extent(self.connection, self.dataset).last_source
        return [
            source.label for source in sources.from_number(self.connection, self.dataset, last - count + 1)
        ]

    def rows_of_delivery(self, digest: str) -> tuple[CleanedTable, Mask]:
        """Return the table narrowed to the rows of the latest delivery with this digest.

        Outdated rows and tombstones are left out. The mask says which of the delivered rows are in.
        """
        versions = sources.with_digest(self.connection, self.dataset, digest)[-1].versions
        has_entered = removals.has_entered(self.connection, self.dataset, versions)
        table = self.table()
        table.narrow(versions[has_entered])
        return table, has_entered

    def object_versions(self) -> dict[str, str]:
        """Return, by address, the version of each object that the inbox has dealt with."""
        return objects.versions(self.connection, self.name)

    def input_paths(self) -> list[Location]:
        """Return the files that the dataset was read from, which no output may replace."""
        return sources.input_paths(self.connection, self._stored) if self._stored else []

    def confirmed_snapshots(self) -> list[notices.Notice]:
        """Return the held snapshots that a person has let through, and that have not come again yet."""
        return notices.confirmed(self.connection, self.name)

    def refused_sources(self) -> list[str]:
        """Return the names of the sources whose refusal is open, and for which no file waits."""
        waiting = notices.waiting(self.connection, self.name)
        return [notice.source for notice in waiting if notice.status == "refused" and not notice.kept_at]

    def cursor(self, upstream: str) -> cursors.UpstreamCursor | None:
        """Return how far an upstream asset has been read, if it has been."""
        return cursors.find(self.connection, self.name, upstream)

    def rows_in_open_window(self) -> int:
        """Count the versions that are stored and in no batch yet."""
        return windows.open_window(self.connection, self._stored).rows if self._stored else 0

    def alerts(self, config: Config, since: int | None = None) -> dict[str, list[str]]:
        """Return the messages of each check, on the batches from `since` on or the latest deliveries."""
        return alerts.find_alerts(self.connection, self.name, config, since)

    def alert_messages(self, config: Config) -> list[str]:
        """Return the alerts as one list.

        A polled table's problems are left out, since the totals warn of them.
        """
        by_check = self.alerts(config)
        return [text for check, texts in by_check.items() if check != "source_complete" for text in texts]

    # Batches.

    def progress(self) -> stages.Progress:
        """Return how many batches there are, and how far they have been cleaned."""
        if self._stored is None:
            return stages.Progress(0, stages.Position())
        return stages.progress(self.connection, self._stored)

    def table_version(self) -> str:
        """Return a text that changes whenever the cleaned table may have."""
        return stages.table_version(self.connection, self.dataset)

    def summary(self, batch: int, stage: str) -> dict[str, Any]:
        """Return what a finished stage of a batch reported."""
        return stages.summary(self.connection, self.dataset, batch, stage)

    def summaries(self, stage: str, first: int = 1) -> dict[int, dict[str, Any]]:
        """Return what one stage reported, for each batch from `first` on."""
        return stages.summaries(self.connection, self.dataset, stage, first)

    # The engine. Most commands do not need it, so it is imported late.

    def needs_rebuild(self) -> bool:
        """Tell whether the models and counts were kept by another version of the engine."""
        from ihc_dagster.store.records import outputs

        return outputs.is_foreign(self.connection, self.dataset)

    def stage_output(self, batch: int, stage: str) -> Any:
        """Return what a stage computed, or None if the cache does not have it."""
        from ihc_dagster.store.records import outputs

        return outputs.find(self.connection, self.dataset, stages.Position(batch, 0, STAGES.index(stage)))

    @contextmanager
    def engine_state(self) -> Iterator["State"]:
        """Give the engine's state after the last finished batch or round of decisions."""
        from ihc_dagster.store.checkpoint.loader import StateLoader

        position = stages.last_finished_turn(self.connection, self.dataset)
        with StateLoader(self.connection, self.dataset, position) as loader:
            yield loader.state

    # The marts and the sink.

    def lagging_copies(self) -> dict[copies.Copy, copies.CopyLag]:
        """Return the copies whose last update failed, or which an erasure has not reached."""
        return copies.lagging(self.connection, self.dataset)

    def has_marts(self) -> bool:
        """Tell whether any mart has been built."""
        return bool(marts.tables(self.connection, self.name))

    def views_on_marts(self) -> list[str]:
        """Return the users' views that read the marts, which a drop would take along."""
        return marts.dependent_views(self.connection, self.name)

    def mart(self, mart: str, preview_rows: int) -> marts.MartDescription:
        """Describe a mart that has been built."""
        return marts.describe(self.connection, self.name, mart, preview_rows)

    def sql_names(self) -> dict[str, str]:
        """Return each column's name in the marts."""
        return dict(zip(self.dataset.columns, sql_names(self.dataset.columns), strict=True))
