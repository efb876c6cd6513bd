"""Questions about a stored dataset, all answered from one moment of the store."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import sqlalchemy as sa

from ihc_dagster.changes.keys import RowKey
from ihc_dagster.changes.load_options import LoadOptions
from ihc_dagster.engine.coded.arrays import Mask
from ihc_dagster.engine.explanation import Explanation
from ihc_dagster.engine.records import Variant
from ihc_dagster.engine.stages import STAGES
from ihc_dagster.settings.config import Config
from ihc_dagster.store import (
    alerts,
    copies,
    cursors,
    datasets,
    intake,
    kinds,
    ledger,
    marts,
    notices,
    quarantine,
    removals,
    results,
    rows,
    sources,
    spellings,
    windows,
)
from ihc_dagster.store.database import Numbers
from ihc_dagster.store.datasets import DatasetRecord
from ihc_dagster.store.table import CleanedTable
from ihc_dagster.tables.databases.names import sql_names

if TYPE_CHECKING:
    from ihc_dagster.engine.state import State

_PREVIEW_AMONG = 100


class DatasetReader:
    """It is valid within the block that gave it. What needs rows raises `InputError` if there are none."""

    def __init__(self, connection: sa.Connection, name: str, generation: int | None = None) -> None:
        self.connection = connection
        self.name = name
        self._stored = datasets.find(connection, name, generation)

    @property
    def exists(self) -> bool:
        return self._stored is not None

    @property
    def dataset(self) -> DatasetRecord:
        """Its columns and settings."""
        return self._stored or datasets.get(self.connection, self.name)

    def require(self) -> None:
        """Raise the error that lists the other datasets, if this one has no rows."""
        if self._stored is None:
            datasets.get(self.connection, self.name)

    # Settings.

    def terms(self, config: Config) -> LoadOptions:
        """The terms on which the next delivery would be taken, if it came without flags."""
        return intake.terms_for(self._stored, config, {})

    def feed(self, config: Config) -> dict[str, Any]:
        """The key, and the terms in force with where the mode comes from."""
        terms = LoadOptions.of({**self.dataset.terms, **config.terms})
        origin = "the config" if "mode" in config.terms else "the last delivery"
        return {
            "mode": terms.mode,
            "key": [self.dataset.columns[place] for place in self.dataset.key_columns],
            "version_column": terms.version_column,
            "deleted_column": terms.deleted_column,
            "mode_in_force": f"{terms.describe()} (from {origin})",
        }

    def unapplied_settings(self, choices: Mapping[str, Any]) -> list[str]:
        """Return a note if any of these settings of the config differ from those that are stored."""
        changed = datasets.changed_settings(self._stored, choices) if self._stored else []
        if not changed:
            return []
        return [f"The config's {', '.join(changed)} will apply after `ihc replay {self.name} --from BATCH`."]

    # The table.

    def table(self, as_of: int | None = None, only: str | None = None) -> CleanedTable:
        """The cleaned table, now or after a batch; whole, or its `trusted` or `quarantined` rows."""
        return quarantine.split(CleanedTable(self.connection, self.dataset, as_of), only)

    def frame(self, table: CleanedTable, library: str) -> Any:
        """Load a table with its types, for `pandas`, `polars` or `arrow`."""
        from ihc_dagster.store.frames import frame

        return frame(table, library)

    def latest_rows(self, count: int) -> CleanedTable:
        table = self.table()
        latest = np.arange(max(table.versions - _PREVIEW_AMONG, 0), table.versions)
        table.narrow(latest[removals.standing(self.connection, self.dataset, latest)][-count:])
        return table

    def observed_rows(self, versions: Numbers) -> pa.Table:
        """These versions of rows, as they came in."""
        return rows.take(self.connection, self.dataset, versions)

    def column_types(self) -> dict[str, str]:
        return dict(zip(self.dataset.columns, kinds.latest(self.connection, self.dataset), strict=True))

    @cached_property
    def _table(self) -> CleanedTable:
        return self.table()

    def position_of_key(self, key: RowKey) -> int:
        return results.position_of_key(self._table, key)

    def version_at(self, position: int) -> int:
        return self._table.version_at(position)

    def explain(self, position: int, column: int) -> Explanation:
        return results.explanation(self._table, position, column)

    def quarantine(self) -> list[tuple[int, str | None, str]]:
        """The position, key and reasons of each row that should not be trusted yet."""
        listed = quarantine.listed(self._table)
        return sorted((int(self._table.positions[version]), key, reason) for version, key, reason in listed)

    def variants(self) -> list[Variant]:
        return spellings.variants(self.connection, self.dataset)

    def totals(self) -> dict[str, Any]:
        return results.totals(self.connection, self.dataset)

    def row_counts(self) -> dict[str, int]:
        return results.row_counts(self._table)

    # Deliveries.

    def deliveries(self) -> list[dict[str, Any]]:
        """What was taken in, refused, held or retracted."""
        return results.deliveries(self.connection, self.name, self._stored)

    def sources(self) -> list[sources.SourceRecord]:
        return sources.select(self.connection, self._stored) if self._stored else []

    def latest_sources(self, count: int) -> list[str]:
        last = sources.extent(self.connection, self.dataset)[0]
        latest = sources.select(self.connection, self.dataset, "number > :after", after=last - count)
        return [each.label for each in latest]

    def rows_of(self, digest: str) -> tuple[CleanedTable, Mask]:
        """The rows that the latest delivery with this digest put in the table, and a mask of them."""
        at = self.connection, self.dataset
        versions = sources.select(*at, "digest = :digest", digest=digest)[-1].versions
        entered = removals.entered(*at, versions)
        table = self.table()
        table.narrow(versions[entered])
        return table, entered

    def input_paths(self) -> list[Path]:
        """The files that the dataset was read from, which no output may replace."""
        return sources.input_paths(self.connection, self._stored) if self._stored else []

    def confirmed(self) -> list[notices.Notice]:
        """The held snapshots that a person has let through, and that have not come again yet."""
        return notices.confirmed(self.connection, self.name)

    def refused(self) -> list[str]:
        """The names of the sources whose refusal is open, and for which no file waits."""
        waiting = notices.waiting(self.connection, self.name)
        return [each.source for each in waiting if each.status == "refused" and not each.kept_at]

    def cursor(self, upstream: str) -> cursors.UpstreamCursor | None:
        return cursors.get(self.connection, self.name, upstream)

    def rows_in_open_window(self) -> int:
        return sum(windows.open_window(self.connection, self._stored).files) if self._stored else 0

    def alerts(self, config: Config, since: int | None = None) -> dict[str, list[str]]:
        return alerts.alerts(self.connection, self.name, config, since)

    # Batches.

    def progress(self) -> ledger.Progress:
        if self._stored is None:
            return ledger.Progress(0, ledger.Position())
        return ledger.progress(self.connection, self._stored)

    def version(self) -> str:
        """A text that changes whenever the cleaned table may have."""
        return ledger.version(self.connection, self.dataset)

    def summary(self, batch: int, stage: str) -> dict[str, Any]:
        return ledger.summary(self.connection, self.dataset, batch, stage)

    def summaries(self, stage: str, first: int = 1) -> dict[int, dict[str, Any]]:
        return ledger.summaries(self.connection, self.dataset, stage, first)

    # The engine, which most commands do not import.

    def needs_rebuild(self) -> bool:
        """Tell whether the models and counts were kept by another version of the engine."""
        from ihc_dagster.store import cache

        return cache.is_foreign(self.connection, self.dataset)

    def stage_output(self, batch: int, stage: str) -> Any:
        """What a stage computed, or None if the cache does not have it."""
        from ihc_dagster.store import cache

        return cache.get(self.connection, self.dataset, ledger.Position(batch, 0, STAGES.index(stage)))

    @contextmanager
    def engine_state(self) -> Iterator["State"]:
        """The engine's state after the last batch or round of decisions that is finished."""
        from ihc_dagster.store.replica import StateLoader

        with StateLoader(
            self.connection, self.dataset, ledger.last_turn(self.connection, self.dataset)
        ) as replica:
            yield replica.state

    # The marts and the sink.

    def lagging_copies(self) -> dict[copies.Copy, copies.Lag]:
        return copies.lagging(self.connection, self.dataset)

    def has_marts(self) -> bool:
        return bool(marts.tables(self.connection, self.name))

    def views_on_marts(self) -> list[str]:
        return marts.dependants(self.connection, self.name)

    def mart(self, mart: str, preview_rows: int) -> marts.Mart:
        return marts.describe(self.connection, self.name, mart, preview_rows)

    def sql_names(self) -> dict[str, str]:
        """Each column's name in the marts."""
        return dict(zip(self.dataset.columns, sql_names(self.dataset.columns), strict=True))
