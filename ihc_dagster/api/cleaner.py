"""Cleans DataFrames in memory, with no database and no Dagster."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ihc_dagster.api import frames, pickling
from ihc_dagster.api.arguments import RowReference, Rules, as_flags, as_row_key, split
from ihc_dagster.api.history import MemoryHistory, Tombstones, count_known_keys, raw_texts
from ihc_dagster.api.ledger import MemoryLedger
from ihc_dagster.changes import patches
from ihc_dagster.changes.columns import TableSchema, bookkeeping_positions, fit_columns
from ihc_dagster.changes.diff import RowChanges, check_snapshot, diff, rows_to_store
from ihc_dagster.changes.keys import RowKey, key_name, only_position, repeated_keys_note, user_key_texts
from ihc_dagster.changes.load_options import LoadOptions
from ihc_dagster.changes.order import NONE, Removals, RowRun, positions_of, table_order
from ihc_dagster.changes.rows import IncomingRows, Rows, absences
from ihc_dagster.changes.texts import to_mask
from ihc_dagster.engine.coded.arrays import NO_ROWS, Ints, union
from ihc_dagster.engine.detection.rulebook import rulebook
from ihc_dagster.engine.encoding import encode_batch
from ihc_dagster.engine.explanation import Explanation, explain
from ihc_dagster.engine.loop import Loop
from ihc_dagster.engine.records import StageOutputs
from ihc_dagster.engine.settings import Settings
from ihc_dagster.engine.state import State
from ihc_dagster.errors import InputError
from ihc_dagster.rules.columns import find_column
from ihc_dagster.tables import InputTable, from_frame

SAMPLE_ROWS = 100_000


@dataclass(frozen=True)
class BatchResult:
    """What one call of `Cleaner.clean` did.

    Attributes:
        batch: The batch's number, from 1.
        table: The batch's rows, cleaned, but for outdated ones and deletions. A later batch may revise them.
        repairs: The repairs that it made, in old rows too, in the form of `Cleaner.repairs`.
        flagged: How many cells it flagged for the first time.
        trained: The columns whose models it trained.
    """

    batch: int
    table: pd.DataFrame
    repairs: pd.DataFrame
    flagged: int
    trained: list[str]


class Cleaner:
    """Cleans a table batch by batch, and gives the same result as `ihc clean`. It can be pickled.

    Args:
        rules: The path of a rules file, or rules as text or as a list of lines.
        **settings: Any cleaning setting of docs/configuration.md, such as `nulls`, `min_confidence` or
            `model`. `known_errors` is a path or (row, column) pairs. `mode`, `schema`, `rename`,
            `version_column` and `deleted_column` are as in docs/feeds.md.

    Raises:
        InputError: A setting, a rule or a batch is not valid. The cleaner stays as it was.

    >>> rows = [("60614", "Chicago")] * 30 + [("10001", "New York")] * 30 + [("60614", "Chicgo")]
    >>> cleaner = Cleaner(rules="zip -> city")
    >>> cleaner.clean(pd.DataFrame(rows, columns=["zip", "city"])).repairs[["row", "old", "new"]]
       row     old      new
    0   60  Chicgo  Chicago
    >>> cleaner.explain(60, "city").evidence[0]
    "30 of the 30 other rows with this zip (60614) say 'Chicago'"
    """

    def __init__(self, rules: Rules = None, **settings: Any) -> None:
        self._settings, self._options = split(as_flags(rules, settings))
        self._loop: Loop | None = None
        self._schema = TableSchema()
        self._labels = pd.Index([])
        self._batches: list[frames.BatchFrame] = []
        self._has_default_index = True
        """Whether every batch has had a default index."""
        self._removals = Removals()
        self._snapshot = NO_ROWS
        self._tombstones: Tombstones = {}
        self._ledger = MemoryLedger()

    @property
    def _state(self) -> State | None:
        return self._loop.state if self._loop else None

    def clean(self, df: pd.DataFrame, *, confirm: bool = False) -> BatchResult:
        """Take one batch, of any dtypes and any index. `df` is not changed.

        Later batches may have their columns in another order, case, spacing or punctuation. `confirm` takes a
        snapshot even if it deletes most rows.
        """
        if not isinstance(df, pd.DataFrame):
            raise InputError(f"clean() takes a pandas DataFrame, not {type(df).__name__}.")

        # All that can refuse the batch comes first, so that a refusal leaves the cleaner as it was.
        table = from_frame(df)
        places = fit_columns(self._schema, table, self._options, self._latest_columns)
        schema, column_changes = self._schema.after(table.header, places, self._options.mode)
        loop = self._loop or Loop(State(schema.columns, self._settings))
        state = loop.state
        rows, changes = self._compare(state, df, table, schema, places)
        if changes and self._options.mode == "snapshot" and not confirm:
            check_snapshot(changes, table.name, "give confirm=True")
        rulebook(state).check_size(len(state) + len(rows))
        if not len(state):
            state.column_settings.try_expectations(rows.cells)

        state.rename(schema.columns)
        start = len(state)
        key = state.column_settings.key
        key_values_before = len(state.vocabularies[key[0]]) if key else 0
        new_rows, new_places = self._rows_to_keep(state, df, places, changes)
        removals = changes.all_removals if changes else Removals()
        outputs = loop.run(encode_batch(state, rows.cells, absences(rows.absent, start), removals.rows))

        self._relabel(schema, df.columns, places)
        self._loop = loop
        self._schema = schema
        self._has_default_index &= df.index.equals(pd.RangeIndex(len(df))) and not df.index.name
        self._batches.append(frames.keep(state, new_rows, new_places))
        self._removals = Removals(*map(np.concatenate, zip(self._removals, removals, strict=True)))
        self._ledger.record(state.batch, outputs)

        messages = [f"{table.name}: {change}." for change in column_changes]
        messages += outputs.repairs.notes
        messages += rulebook(state).warnings()
        if changes:
            self._remember(changes, rows.cells, start)
            messages += changes.notes
            versions = changes.row_versions[changes.in_table]
            index = df.index[changes.in_table]
        else:
            versions = np.arange(start, len(state))
            index = df.index
            repeated_keys = count_known_keys(state, key_values_before) if key else 0
            if repeated_keys:
                messages.append(repeated_keys_note(repeated_keys, table.name, key_name(state.columns, key)))
        for message in messages:
            warnings.warn(message, stacklevel=2)
        return self._batch_result(state, outputs, versions, index)

    def _batch_result(self, state: State, outputs: StageOutputs, versions: Ints, index: Any) -> BatchResult:
        """Sum up the batch that has just been cleaned. Its rows are these versions, with this index."""
        revised = np.array([entry.row for entry in outputs.repairs.entries], np.int64)
        repairs = self._repairs_of(union(versions, revised, *_rows_of_new_entries(state, outputs)))
        return BatchResult(
            batch=state.batch,
            table=self._cleaned_rows(versions, repairs).set_axis(index),
            repairs=self._with_positions(repairs[repairs.batch == state.batch]),
            flagged=len(outputs.repairs.flagged.rows),
            trained=[state.columns[column] for column in outputs.models.models],
        )

    def _compare(
        self, state: State, df: pd.DataFrame, table: InputTable, schema: TableSchema, places: list[int]
    ) -> tuple[Rows, RowChanges | None]:
        """Return the new row versions, and what they do to the table.

        That is None if they are simply added.
        """
        columns = schema.columns
        options = self._options
        types = (pa.float64() if dtype.kind == "f" else pa.null() for dtype in df.dtypes)
        table = replace(table, schema=pa.schema(zip(table.columns, types, strict=True)))
        version, deleted = bookkeeping_positions(schema, places, options)
        key = state.column_settings.key
        nulls = self._settings.nulls
        incoming = IncomingRows(table, columns, places, options.mode, key, version, deleted, nulls=nulls)
        if not options.keyed:
            return Rows.concat(list(incoming.chunks()), columns), None
        history = MemoryHistory(state, self._tombstones, columns)
        changes = diff(history, incoming)
        return Rows.concat(list(rows_to_store(history, incoming, changes)), columns), changes

    def _rows_to_keep(
        self, state: State, df: pd.DataFrame, places: list[int], changes: RowChanges | None
    ) -> tuple[pd.DataFrame, list[int]]:
        """Return the new row versions with their dtypes, and the numbers of their columns."""
        if changes is None:
            return df, places
        fresh = changes.is_new
        if self._options.mode != "patch":
            return df[fresh], places
        bases = patches.bases(changes.match)[fresh]
        return frames.with_kept_columns(
            state, self._batches, df[fresh], places, bases, changes.in_table[fresh]
        )

    def _remember(self, changes: RowChanges, cells: pa.Table, start: int) -> None:
        """Keep what later deliveries need of this one: a snapshot's order, and the cells of tombstones."""
        self._snapshot = changes.row_versions if self._options.mode == "snapshot" else NO_ROWS
        columns = cells.take(changes.tombstones - start).to_pydict().values()
        tombstone_rows = map(list, zip(*columns, strict=True))
        self._tombstones.update(zip(changes.tombstones.tolist(), tombstone_rows, strict=True))

    def _latest_columns(self) -> list[pa.ChunkedArray]:
        """Return the latest rows' values by column, from which a renamed column is recognized."""
        assert self._state is not None
        return list(raw_texts(self._state, np.arange(len(self._state))[-SAMPLE_ROWS:]).columns)

    def _relabel(self, schema: TableSchema, labels: Any, places: list[int]) -> None:
        """Update the column labels that results have. A column keeps its label until it is renamed."""
        if self._state is None:
            self._labels = labels
        elif schema.header != self._schema.header:
            new_labels = dict(zip(places, labels, strict=True))
            old_names = dict(enumerate(self._schema.header))
            self._labels = pd.Index(
                [
                    self._labels[column] if old_names.get(column) == name else new_labels[column]
                    for column, name in enumerate(schema.header)
                ]
            )

    def table(self) -> pd.DataFrame:
        """Return the cleaned data so far, with its dtypes and index. Default indexes are numbered through."""
        if self._state is None:
            return pd.DataFrame()
        order = self._table_order()
        table = self._cleaned_rows(order, self._repairs_of(order))
        return table.reset_index(drop=True) if self._has_default_index else table

    def repairs(self) -> pd.DataFrame:
        """List each cell that differs from its input.

        The columns are row, column, old, new, confidence, batch, key (if there is one) and kind. `row` is a
        position, from 0.
        """
        if self._state is None:
            return pd.DataFrame(columns=["row", "column", "old", "new", "confidence", "batch", "kind"])
        return self._with_positions(self._repairs_of(self._table_order()))

    def spellings(self) -> pd.DataFrame:
        """List each value that is respelled, may be another spelling, or is a placeholder."""
        return self._ledger.spellings(self._state)

    def explain(self, row: RowReference, column: str) -> Explanation:
        """Say why a cell holds what it holds. `row` is a position from 0, or a key as a dict."""
        if isinstance(row, Mapping):
            row = self._position_of(as_row_key(row))
        state = self._state
        order = NO_ROWS if state is None else self._table_order()
        if state is None or not 0 <= row < len(order):
            raise InputError(f"There is no row {row}. Rows count from 0, over all the batches so far.")
        number = find_column(state.columns, str(column), "explain")
        version = int(order[row])
        cells = [state.text(version, other) for other in range(len(state.columns))]

        # A value may have had its form before this row came. For the cell, that counts from the row's batch.
        own_batch = int(np.searchsorted(self._batch_ends(), version, "right")) + 1
        form_events = [
            event._replace(batch=max(event.batch, own_batch))
            for event in self._ledger.form_events(number, cells[number])
        ]
        cell_events = self._ledger.events(version, number)
        return explain(row, number, cells, state.columns, state.column_settings.key, cell_events, form_events)

    def _position_of(self, key: RowKey) -> int:
        state = self._state
        if state is None or not state.column_settings.key:
            raise InputError("No row has a key. Give `key`, or name the row by its position.")
        asked = user_key_texts(state.columns, state.column_settings.key, [key])
        known = MemoryHistory(state, {}, state.columns).known(asked)
        versions = known.numbers[to_mask(pc.is_in(known.keys, asked))]
        return only_position(positions_of(self._table_order(), len(state))[versions].tolist(), key)

    def _batch_ends(self) -> list[int]:
        return [batch.start + len(batch.labels) for batch in self._batches]

    def _table_order(self) -> Ints:
        """Return the row versions that are in the table, in its order."""
        snapshot_runs = [RowRun(NONE, self._snapshot)] if len(self._snapshot) else []
        return table_order(self._batch_ends()[-1], self._removals, snapshot_runs)

    def _with_positions(self, repairs: pd.DataFrame) -> pd.DataFrame:
        """Replace the version numbers in a list of repairs by the rows' positions in the table."""
        if len(self._removals.rows) or len(self._snapshot):
            positions = positions_of(self._table_order(), self._batch_ends()[-1])
            repairs = repairs.assign(row=positions[repairs.row]).sort_values("row", kind="stable")
        return repairs.reset_index(drop=True)

    def _repairs_of(self, rows: Ints) -> pd.DataFrame:
        assert self._state is not None
        return self._ledger.repairs(self._state, rows, self._batch_ends())

    def _cleaned_rows(self, rows: Ints, repairs: pd.DataFrame) -> pd.DataFrame:
        """Return these row versions with those of the repairs that are in them."""
        state = self._state
        assert state is not None
        positions = pd.Index(rows).get_indexer(pd.Index(repairs.row))
        repairs = repairs.assign(row=positions)[positions >= 0]
        table = frames.as_given(state, self._batches, rows)
        return frames.repaired(state, self._batches, table, repairs).set_axis(self._labels, axis=1)

    def __getstate__(self) -> dict[str, Any]:
        """Return plain data and pandas' own objects, so that later versions can read the pickle."""
        return {
            "format": 2,
            "settings": self._settings.model_dump(),
            "terms": self._options.model_dump(by_alias=True),
            "heading": asdict(self._schema),
            "labels": self._labels,
            "numbered": self._has_default_index,
            "batches": list(map(tuple, self._batches)),
            "removals": tuple(self._removals),
            "snapshot": self._snapshot,
            "tombstones": self._tombstones,
            **self._ledger.saved(),
            "state": None if self._state is None else pickling.saved(self._state),
        }

    def __setstate__(self, data: dict[str, Any]) -> None:
        if data["format"] > 2:
            raise InputError("This Cleaner was pickled by a later version. Upgrade ihc-dagster.")
        Cleaner.__init__(self)
        self._settings = Settings.stored(data["settings"], "the pickle")
        self._options = LoadOptions.of(data["terms"])
        self._schema = TableSchema(**data["heading"])
        self._labels = data["labels"]
        self._has_default_index = data["numbered"]
        self._batches = [frames.BatchFrame(*batch) for batch in data["batches"]]
        self._removals = Removals(*data["removals"])
        self._snapshot = data["snapshot"]
        self._tombstones = data.get("tombstones", {})
        self._ledger.load(data)
        if data["state"] is not None:
            self._loop = Loop(State(self._schema.columns, self._settings))
            if not pickling.restore(self._loop.state, data["state"]):
                self._ledger.put_into(self._loop.state)


def _rows_of_new_entries(state: State, outputs: StageOutputs) -> Iterator[Ints]:
    """Yield, for each column, the rows of any batch whose value this batch has judged anew.

    `State.respelled_rows` would miss those whose entry has changed while their form has not.
    """
    for column, spellings in outputs.spellings.changes.items():
        codes = state.vocabularies[column].texts.find(pa.array([spelling.value for spelling in spellings]))
        yield state.remaining(state.rows_holding(column, codes))
