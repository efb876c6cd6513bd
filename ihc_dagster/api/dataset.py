"""Cleans DataFrames into the store that the command line and the pipeline use."""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any, Literal, Self, cast

import pandas as pd

from ihc_dagster.api.arguments import RowReference, Rules, as_flags, as_row_key
from ihc_dagster.api.cleaner import BatchResult
from ihc_dagster.api.ledger import variants_frame
from ihc_dagster.api.local_pipeline import LocalPipeline
from ihc_dagster.changes.load_options import LOAD_OPTIONS
from ihc_dagster.engine.encoding import ValueMapping
from ihc_dagster.engine.explanation import Explanation
from ihc_dagster.errors import InputError
from ihc_dagster.rules.columns import find_column
from ihc_dagster.service import (
    DatasetReader,
    Delivery,
    open_database,
    open_service,
    review,
)
from ihc_dagster.settings.config import Sink, config_at
from ihc_dagster.settings.home import Home, check_name
from ihc_dagster.tables.typed_frames import format_of, from_typed_frame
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
        self.name = check_name(name)
        self._url = url
        self._home = Home.from_environment()
        self._flags = as_flags(rules, settings)
        self._open_database = ExitStack()

    def __enter__(self) -> Self:
        self._open_database.enter_context(open_database(self._home, self._url))
        return self

    def __exit__(self, *_: object) -> None:
        self._open_database.close()

    @contextmanager
    def _pipeline(self) -> Iterator[LocalPipeline]:
        with open_service(self._home, self.name, self._url) as service:
            yield LocalPipeline(self._home, service)

    @contextmanager
    def _reading(self) -> Iterator[DatasetReader]:
        with self._pipeline() as pipeline, pipeline.service.reading() as reader:
            yield reader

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
        with self._pipeline() as pipeline:
            with pipeline.service.recording_refusal(source or UNNAMED):
                delivery = Delivery.of_table(
                    from_typed_frame(frame, source or UNNAMED), named=source is not None
                )
                delivery = replace(delivery, confirmed=confirm, hint="give confirm=True")
                report = pipeline.service.ingest([delivery], config, self._flags, config.window.window)
            for text in report.warnings:
                warnings.warn(text, stacklevel=2)
            pipeline.clean(since=report.rewritten_from)
            pipeline.write_back()
            with pipeline.service.reading() as reader:
                return self._result(reader, delivery, report.first_batch, frame)

    @staticmethod
    def _result(reader: DatasetReader, delivery: Delivery, first_batch: int, frame: Any) -> BatchResult:
        """Sum up what the batches from `first_batch` on did, and return the delivery's rows as cleaned."""
        repairs = reader.table().repairs(since=first_batch).drop_columns("evidence").to_pandas()
        table, entered = reader.rows_of_delivery(delivery.digest)
        cleaned = reader.frame(table, format_of(frame))
        if isinstance(frame, pd.DataFrame) and len(frame) == len(entered):
            cleaned.index = frame.index[entered]
        flagged = sum(
            summary["flagged_cells"] for summary in reader.summaries("repairs", first_batch).values()
        )
        trained = [
            column
            for summary in reader.summaries("models", first_batch).values()
            for column in summary["trained"]
        ]
        return BatchResult(table.batch, cleaned, repairs, flagged, list(dict.fromkeys(trained)))

    def table(
        self,
        as_of: int | None = None,
        *,
        only: Only = None,
        format: Literal["pandas", "polars", "arrow"] = "pandas",
    ) -> Any:
        """Return the cleaned table, with its types.

        Args:
            as_of: A batch, to see the table as it was after that one.
            only: One side of the quarantine.
            format: The library whose table is returned.
        """
        with self._reading() as reader:
            return reader.frame(reader.table(as_of, only), format)

    def repairs(self, as_of: int | None = None) -> pd.DataFrame:
        """List each cell that differs from its input, as `Cleaner.repairs` does."""
        with self._reading() as reader:
            return cast(pd.DataFrame, reader.table(as_of).repairs().drop_columns("evidence").to_pandas())

    def explain(self, row: RowReference, column: str) -> Explanation:
        """Say why a cell holds what it holds. `row` is a position from 0, or a key as a dict."""
        with self._reading() as reader:
            return reader.explain(
                _position(reader, row), find_column(reader.dataset.columns, str(column), "explain")
            )

    def quarantine(self) -> pd.DataFrame:
        """List the rows that break a rule or hold a cell that is probably wrong: row, key and reason."""
        with self._reading() as reader:
            return pd.DataFrame(reader.quarantine(), columns=["row", "key", "reason"])

    def spellings(self) -> pd.DataFrame:
        """List each value that is respelled, may be another spelling, or is a placeholder."""
        with self._reading() as reader:
            return variants_frame(reader.variants(), reader.dataset.columns)

    def sources(self) -> pd.DataFrame:
        """List the deliveries taken in, refused, held or retracted, as `ihc sources --json` does."""
        with self._reading() as reader:
            return pd.DataFrame(reader.deliveries())

    def accept(self, row: RowReference, column: str) -> None:
        """Confirm a cell's repair, or apply its suggestion."""
        self._decide(row, column, "accept")

    def reject(self, row: RowReference, column: str) -> None:
        """Keep what came in for this cell. No later batch changes it."""
        self._decide(row, column, "reject")

    def set(self, row: RowReference, column: str, value: Any) -> None:
        """Give a cell a value. No later batch changes it."""
        self._decide(row, column, "set", to_text(value))

    def _decide(
        self, row: RowReference, column: str, action: review.Action, value: str | None = None
    ) -> None:
        def choose(reader: DatasetReader) -> list[review.Decision]:
            number = find_column(reader.dataset.columns, str(column), action)
            return [review.for_cell(reader, _position(reader, row), number, action, value)]

        with self._pipeline() as pipeline:
            pipeline.service.decide(choose)

    def alias(self, column: str, value: Any, means: Any) -> None:
        """Say what a value means in every row, later ones too. If it means itself, it is never merged."""

        def choose(reader: DatasetReader) -> list[review.Decision]:
            number = find_column(reader.dataset.columns, str(column), "alias")
            return [ValueMapping(number, to_text(value), to_text(means))]

        with self._pipeline() as pipeline:
            pipeline.service.decide(choose)

    def replay(self, from_batch: int = 1) -> None:
        """Clean again from a batch on, under the settings that this object was given."""
        with self._pipeline() as pipeline:
            pipeline.replay(
                from_batch, {name: value for name, value in self._flags.items() if name not in LOAD_OPTIONS}
            )

    def retract(self, source: str) -> None:
        """Make the table what it would have been without this source."""
        with self._pipeline() as pipeline:
            pipeline.retract(source)

    def erase(self, keys: Iterable[Any] | None = None, *, where: Mapping[str, Any] | None = None) -> int:
        """Remove for good the rows with these keys, or with a value in one column.

        A key of several columns is a dict. Return how many of the rows were in the table.
        """
        if isinstance(keys, Mapping):
            keys = [keys]
        column = None
        if keys is None and where is not None and len(where) == 1:
            [(column, value)] = where.items()
            values = [to_text(value)]
        elif keys is not None and where is None and not isinstance(keys, str):
            values = list(keys)
        else:
            raise InputError("Give a list of keys, or `where` with one column and its value.")
        with self._pipeline() as pipeline:
            plan = pipeline.erase(column, list(map(as_row_key, values)))
        for text in plan.notes:
            warnings.warn(text, stacklevel=2)
        return plan.rows

    def drop(self) -> None:
        """Remove the dataset for good, with its marts and its partitions."""
        with self._pipeline() as pipeline:
            pipeline.drop()

    def write(self, table: str, url: str, *, only: Only = None) -> None:
        """Make this table of the database at a SQLAlchemy URL equal to the cleaned one."""
        sink = Sink.of({"table": table, "url": url, "only": only})
        with self._pipeline() as pipeline:
            for text in pipeline.service.write_back(sink, pipeline.config()).notes:
                warnings.warn(text, stacklevel=2)


def _position(reader: DatasetReader, row: RowReference) -> int:
    """Return the position of a row that a caller has named by its position or by its key."""
    return reader.position_of_key(as_row_key(row)) if isinstance(row, Mapping) else row
