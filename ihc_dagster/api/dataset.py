"""Cleaning DataFrames into the store that the command line and the pipeline use."""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any, Literal, Self, cast

import pandas as pd

from ihc_dagster.api.cleaner import BatchResult
from ihc_dagster.api.given import Rules, as_flags
from ihc_dagster.api.upkeep import Upkeep
from ihc_dagster.engine.arrival import Meaning
from ihc_dagster.engine.explanation import Explanation
from ihc_dagster.engine.windows import Window
from ihc_dagster.errors import InputError
from ihc_dagster.feed.terms import TERMS
from ihc_dagster.rules.columns import find_column
from ihc_dagster.settings.config import Sink, config_at
from ihc_dagster.settings.home import Home, check_name
from ihc_dagster.store import (
    datasets,
    feeding,
    frames,
    ledger,
    quarantine,
    results,
    review,
    sources,
    spellings,
)
from ihc_dagster.store.database import open_database
from ihc_dagster.store.delivery import Delivery
from ihc_dagster.store.table import CleanedTable
from ihc_dagster.tables.typed_frames import format_of, typed_source
from ihc_dagster.tables.values import to_text

Only = Literal["trusted", "quarantined"] | None
UNNAMED = "a DataFrame"


class Dataset:
    """The stored twin of `Cleaner`. Its batches show in Dagster, and the `ihc` command works on it too.

    As a context manager it keeps the database open, which spares each call the start of the embedded server.

    Args:
        name: The dataset, which the first `clean` makes. If `ihc init` gave it a config, that applies.
        rules: As for `Cleaner`.
        url: A PostgreSQL URL. Default: `IHC_DATABASE_URL`, or else the embedded server under `IHC_HOME`.
        **settings: As for `Cleaner`. They must agree with those that are stored, until a `replay`.

    Raises:
        InputError: A setting, a batch or a request is not valid. The dataset stays as it was.

    Example:
        orders = Dataset("orders", key="id")
        orders.clean(frame, source="2024-01-31")
        orders.table()
    """

    def __init__(self, name: str, rules: Rules = None, *, url: str | None = None, **settings: Any) -> None:
        self.name, self._url, self._home = check_name(name), url, Home.from_environment()
        self._flags, self._held = as_flags(rules, settings), ExitStack()

    def __enter__(self) -> Self:
        self._held.enter_context(open_database(self._home, self._url))
        return self

    def __exit__(self, *_: object) -> None:
        self._held.close()

    @contextmanager
    def _upkeep(self) -> Iterator[Upkeep]:
        with open_database(self._home, self._url) as database:
            yield Upkeep(self._home, database, self.name)

    @contextmanager
    def _table(self, as_of: int | None = None) -> Iterator[CleanedTable]:
        with open_database(self._home, self._url) as database, database.reading() as connection:
            yield CleanedTable(connection, datasets.get(connection, self.name), as_of)

    def clean(self, frame: Any, source: str | None = None, *, confirm: bool = False) -> BatchResult:
        """Take a pandas, polars or Arrow table, which is not changed. Its index is not stored.

        Args:
            source: A name for these rows. The same name again with other rows replaces what it brought.
            confirm: Take a snapshot even if it deletes most rows.

        Returns:
            The last batch, with `table` as these rows cleaned, of the type of `frame`.
        """
        if source is not None and not (isinstance(source, str) and source.strip() and "\0" not in source):
            raise InputError(f"source: give a name as text, not {source!r}.")
        config = config_at(self._home.config(self.name))
        window = Window(config.window.rows, None, config.window.memory_mb)
        with self._upkeep() as upkeep:
            with feeding.noting_refusal(database := upkeep.database, self.name, source or UNNAMED):
                delivery = Delivery.of_table(typed_source(frame, source or UNNAMED), named=source is not None)
                delivery = replace(delivery, confirmed=confirm, way_on="give confirm=True")
                fed = feeding.feed(database, self.name, [delivery], config, self._flags, window)
            for text in fed.warnings:
                warnings.warn(text, stacklevel=2)
            upkeep.clean(since=fed.rewritten_from)
            with database.reading() as connection:
                return self._result(
                    CleanedTable(connection, datasets.get(connection, self.name)),
                    delivery,
                    fed.first_batch,
                    frame,
                )

    @staticmethod
    def _result(table: CleanedTable, delivery: Delivery, first: int, frame: Any) -> BatchResult:
        at = table.connection, table.dataset
        repairs = table.repairs(since=first).drop_columns("evidence").to_pandas()
        table.narrow(sources.select(*at, "digest = :digest", digest=delivery.digest)[-1].versions)
        cleaned = frames.frame(table, format_of(frame))
        if isinstance(frame, pd.DataFrame) and len(frame) == len(cleaned):
            cleaned.index = frame.index
        flagged = sum(each["flagged_cells"] for each in ledger.summaries(*at, "repairs", first).values())
        trained = [
            name for each in ledger.summaries(*at, "models", first).values() for name in each["trained"]
        ]
        return BatchResult(table.batch, cleaned, repairs, flagged, list(dict.fromkeys(trained)))

    def table(
        self,
        as_of: int | None = None,
        *,
        only: Only = None,
        format: Literal["pandas", "polars", "arrow"] = "pandas",
    ) -> Any:
        """The cleaned table with its types: as it is, or as it was after a batch; whole, or only one
        side of the quarantine."""
        with self._table(as_of) as table:
            return frames.frame(quarantine.split(table, only), format)

    def repairs(self, as_of: int | None = None) -> pd.DataFrame:
        """As `Cleaner.repairs`."""
        with self._table(as_of) as table:
            return cast(pd.DataFrame, table.repairs().drop_columns("evidence").to_pandas())

    def explain(self, row: int, column: str) -> Explanation:
        """The story of the cell at this position (from 0) and in this column."""
        with self._table() as table:
            return results.explanation(table, row, find_column(table.columns, str(column), "explain"))

    def quarantine(self) -> pd.DataFrame:
        """The rows that break a rule or hold a cell that is probably wrong: row, key and reason."""
        with self._table() as table:
            lines = sorted((int(table.positions[row]), *told) for row, *told in quarantine.listed(table))
        return pd.DataFrame(lines, columns=["row", "key", "reason"])

    def spellings(self) -> pd.DataFrame:
        """Each value that is respelled, may be another spelling, or is a placeholder."""
        with self._table() as table:
            lines = [
                (table.columns[v.column], *v[1:]) for v in spellings.variants(table.connection, table.dataset)
            ]
        return pd.DataFrame(lines, columns=list(spellings.Variant._fields))

    def sources(self) -> pd.DataFrame:
        """What was taken in, refused, held or retracted, as `ihc sources --json` lists it."""
        with open_database(self._home, self._url) as database, database.reading() as connection:
            return pd.DataFrame(
                results.deliveries(connection, self.name, datasets.find(connection, self.name))
            )

    def accept(self, row: int, column: str) -> None:
        """Confirm a cell's repair, or apply its suggestion."""
        self._decide(row, column, "accept")

    def reject(self, row: int, column: str) -> None:
        """Keep what came in."""
        self._decide(row, column, "reject")

    def set(self, row: int, column: str, value: Any) -> None:
        """Give a cell a value. No later batch changes it."""
        self._decide(row, column, "set", to_text(value))

    def _decide(self, row: int, column: str, action: review.Action, value: str | None = None) -> None:
        def choose(table: CleanedTable) -> list[review.Choice | Meaning]:
            cell = table.version_at(row), find_column(table.columns, str(column), action)
            return [review.choice_for_cell(table.connection, table.dataset, *cell, action, value)]

        with self._upkeep() as upkeep:
            review.decide(upkeep.database, self.name, choose)

    def alias(self, column: str, value: Any, means: Any) -> None:
        """Say what a value means in every row, later ones too. If it means itself, it is never merged."""

        def choose(table: CleanedTable) -> list[review.Choice | Meaning]:
            return [Meaning(find_column(table.columns, str(column), "alias"), to_text(value), to_text(means))]

        with self._upkeep() as upkeep:
            review.decide(upkeep.database, self.name, choose)

    def replay(self, from_batch: int = 1) -> None:
        """Clean again from a batch on, under the settings that this object was given."""
        with self._upkeep() as upkeep:
            upkeep.replay(
                from_batch, {name: value for name, value in self._flags.items() if name not in TERMS}
            )

    def retract(self, source: str) -> None:
        """Make the table what it would have been without this source."""
        with self._upkeep() as upkeep:
            upkeep.retract(source)

    def erase(self, keys: Iterable[Any] | None = None, *, where: Mapping[str, Any] | None = None) -> int:
        """Remove for good the rows with these keys, or with a value in one column. Returns how many were in
        the table."""
        if (keys is None) == (where is None) or isinstance(keys, str) or len(where or "1") != 1:
            raise InputError("Give a list of keys, or `where` with one column and its value.")
        column, values = next(((name, [value]) for name, value in (where or {}).items()), (None, keys or ()))
        with self._upkeep() as upkeep:
            doomed = upkeep.erase(column, list(map(to_text, values)))
        for text in doomed.notes:
            warnings.warn(text, stacklevel=2)
        return doomed.rows

    def drop(self) -> None:
        """Remove the dataset for good, with its marts and its partitions."""
        with self._upkeep() as upkeep:
            upkeep.drop()

    def write(self, table: str, url: str, *, only: Only = None) -> None:
        """Make this table of the database at a SQLAlchemy URL equal to the cleaned one."""
        from ihc_dagster.store.sink import write_back

        sink, config = (
            Sink.of({"table": table, "url": url, "only": only}),
            config_at(self._home.config(self.name)),
        )
        with self._upkeep() as upkeep:
            for text in write_back(upkeep.database, self.name, sink, config).notes:
                warnings.warn(text, stacklevel=2)
