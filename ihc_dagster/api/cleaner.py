"""Cleaning DataFrames in memory, with no database and no Dagster."""

import warnings
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ihc_dagster.api import frames, pickling
from ihc_dagster.api.given import Row, Rules, as_flags, as_row_key, split
from ihc_dagster.api.history import MemoryHistory, Tombstones, count_known_keys, observed
from ihc_dagster.api.ledger import MemoryLedger
from ihc_dagster.changes import patches
from ihc_dagster.changes.columns import TableSchema, bookkeeping_places, fit_columns
from ihc_dagster.changes.diff import RowChanges, check_snapshot, diff, fresh_rows
from ihc_dagster.changes.keys import RowKey, given_keys, key_name, keys_again, only_position
from ihc_dagster.changes.load_options import LoadOptions
from ihc_dagster.changes.order import NONE, Removals, RowRun, positions_of, table_order
from ihc_dagster.changes.rows import IncomingRows, Rows, absences
from ihc_dagster.changes.texts import mask
from ihc_dagster.engine.coded.arrays import NO_ROWS, Ints, union
from ihc_dagster.engine.detection.rulebook import rulebook
from ihc_dagster.engine.encoding import encode_batch
from ihc_dagster.engine.explanation import Explanation, explain
from ihc_dagster.engine.loop import Loop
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
        self._settings, self._terms = split(as_flags(rules, settings))
        self._loop: Loop | None = None
        self._heading, self._labels = TableSchema(), pd.Index([])
        self._batches: list[frames.Kept] = []
        self._numbered = True
        """Every batch had a default index."""
        self._removals, self._snapshot = Removals(), NO_ROWS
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
        source = from_frame(df)
        places = fit_columns(self._heading, source, self._terms, self._samples)
        heading, changed = self._heading.after(source.header, places, self._terms.mode)
        loop = self._loop or Loop(State(heading.columns, self._settings))
        state = loop.state
        rows, changes = self._compare(state, df, source, heading, places)
        if changes and self._terms.mode == "snapshot" and not confirm:
            check_snapshot(changes, source.name, "give confirm=True")
        rulebook(state).check_size(len(state) + len(rows))
        if not len(state):
            state.column_settings.try_expectations(rows.cells)

        state.rename(heading.columns)
        start, key = len(state), state.column_settings.key
        values_before = len(state.vocabularies[key[0]]) if key else 0
        stored, stored_places = self._rows_to_keep(state, df, places, changes)
        removals = changes.all_removals if changes else Removals()
        work = loop.run(encode_batch(state, rows.cells, absences(rows.absent, start), removals.rows))
        self._relabel(heading, df.columns, places)
        self._loop, self._heading = loop, heading
        self._numbered &= df.index.equals(pd.RangeIndex(len(df))) and not df.index.name
        self._batches.append(frames.keep(state, stored, stored_places))
        self._removals = Removals(*map(np.concatenate, zip(self._removals, removals, strict=True)))
        self._ledger.record(state.batch, work)

        told = (
            [f"{source.name}: {change}." for change in changed]
            + work.repairs.notes
            + rulebook(state).warnings()
        )
        if changes:
            self._remember(changes, rows.cells, start)
            told += changes.notes
            own, index = changes.holds[changes.in_table], df.index[changes.in_table]
        else:
            own, index = np.arange(start, len(state)), df.index
            if key and (again := count_known_keys(state, values_before)):
                told.append(keys_again(again, source.name, key_name(state.columns, key)))
        for warning in told:
            warnings.warn(warning, stacklevel=2)
        revised = np.array([entry.row for entry in work.repairs.entries], np.int64)
        listed = self._listed(self._order() if work.spellings.changes else union(own, revised))
        repairs = self._by_position(listed[listed.batch == state.batch])
        trained = [state.columns[attribute] for attribute in work.models.models]
        table = self._cleaned(own, listed).set_axis(index)
        return BatchResult(state.batch, table, repairs, len(work.repairs.flagged.rows), trained)

    def _compare(
        self, state: State, df: pd.DataFrame, source: InputTable, heading: TableSchema, places: list[int]
    ) -> tuple[Rows, RowChanges | None]:
        """Returns the new versions, and what they do to the table; None where they are simply added."""
        columns, terms = heading.columns, self._terms
        types = (pa.float64() if dtype.kind == "f" else pa.null() for dtype in df.dtypes)
        source = replace(source, schema=pa.schema(zip(source.columns, types, strict=True)))
        version, deleted = bookkeeping_places(heading, places, terms)
        key, nulls = state.column_settings.key, self._settings.nulls
        incoming = IncomingRows(source, columns, places, terms.mode, key, version, deleted, nulls=nulls)
        if not terms.keyed:
            return Rows.concat(list(incoming.chunks()), columns), None
        history = MemoryHistory(state, self._tombstones, columns)
        changes = diff(history, incoming)
        return Rows.concat(list(fresh_rows(history, incoming, changes)), columns), changes

    def _rows_to_keep(
        self, state: State, df: pd.DataFrame, places: list[int], changes: RowChanges | None
    ) -> tuple[pd.DataFrame, list[int]]:
        """The new versions with their dtypes, and the places of their columns."""
        if changes is None:
            return df, places
        fresh = changes.fresh
        if self._terms.mode != "patch":
            return df[fresh], places
        bases = patches.bases(changes.match)[fresh]
        return frames.with_kept_columns(
            state, self._batches, df[fresh], places, bases, changes.in_table[fresh]
        )

    def _remember(self, changes: RowChanges, cells: pa.Table, start: int) -> None:
        """Keep what later deliveries need of this one, whose new versions have these cells."""
        self._snapshot = changes.holds if self._terms.mode == "snapshot" else NO_ROWS
        deleted = zip(*cells.take(changes.tombstones - start).to_pydict().values(), strict=True)
        self._tombstones.update(zip(changes.tombstones.tolist(), map(list, deleted), strict=True))

    def _samples(self) -> list[pa.ChunkedArray]:
        assert self._state is not None
        return list(observed(self._state, np.arange(len(self._state))[-SAMPLE_ROWS:]).columns)

    def _relabel(self, heading: TableSchema, labels: Any, places: list[int]) -> None:
        """A column keeps its label until it is renamed."""
        if self._state is None:
            self._labels = labels
        elif heading.header != self._heading.header:
            own, before = dict(zip(places, labels, strict=True)), dict(enumerate(self._heading.header))
            self._labels = pd.Index(
                [
                    self._labels[at] if before.get(at) == name else own[at]
                    for at, name in enumerate(heading.header)
                ]
            )

    def table(self) -> pd.DataFrame:
        """The cleaned data so far, with its dtypes and index. Default indexes are numbered through."""
        if self._state is None:
            return pd.DataFrame()
        table = self._cleaned(order := self._order(), self._listed(order))
        return table.reset_index(drop=True) if self._numbered else table

    def repairs(self) -> pd.DataFrame:
        """One line for each cell that differs from its input: row, column, old, new, confidence, batch,
        key if a key column is named, and kind. `row` is a position, from 0."""
        if self._state is None:
            return pd.DataFrame(columns=["row", "column", "old", "new", "confidence", "batch", "kind"])
        return self._by_position(self._listed(self._order()))

    def spellings(self) -> pd.DataFrame:
        """Each value that is respelled, may be another spelling, or is a placeholder."""
        return self._ledger.spellings(self._state)

    def explain(self, row: Row, column: str) -> Explanation:
        """The story of the cell in this column, of the row at this position (from 0) or with this key."""
        if isinstance(row, Mapping):
            row = self._position_of(as_row_key(row))
        if (state := self._state) is None or not 0 <= row < len(order := self._order()):
            raise InputError(f"There is no row {row}. Rows count from 0, over all the batches so far.")
        place, version = find_column(state.columns, str(column), "explain"), int(order[row])
        cells = [state.text(version, each) for each in range(len(state.columns))]
        events = self._ledger.events(version, place)
        lines = self._ledger.respellings(place, cells[place])
        arrived = int(np.searchsorted(self._ends(), version, "right")) + 1
        lines = [line._replace(batch=max(line.batch, arrived)) for line in lines]
        return explain(row, place, cells, state.columns, state.column_settings.key, events, lines)

    def _position_of(self, key: RowKey) -> int:
        state = self._state
        if state is None or not state.column_settings.key:
            raise InputError("No row has a key. Give `key`, or name the row by its position.")
        asked = given_keys(state.columns, state.column_settings.key, [key])
        known = MemoryHistory(state, {}, state.columns).known(asked)
        versions = known.numbers[mask(pc.is_in(known.keys, asked))]
        return only_position(positions_of(self._order(), len(state))[versions].tolist(), key)

    def _ends(self) -> list[int]:
        return [batch.start + len(batch.labels) for batch in self._batches]

    def _order(self) -> Ints:
        return table_order(
            self._ends()[-1], self._removals, [RowRun(NONE, self._snapshot)] if len(self._snapshot) else []
        )

    def _by_position(self, listed: pd.DataFrame) -> pd.DataFrame:
        if len(self._removals.rows) or len(self._snapshot):
            positions = positions_of(self._order(), self._ends()[-1])
            listed = listed.assign(row=positions[listed.row]).sort_values("row", kind="stable")
        return listed.reset_index(drop=True)

    def _listed(self, rows: Ints) -> pd.DataFrame:
        assert self._state is not None
        return self._ledger.repairs(self._state, rows, self._ends())

    def _cleaned(self, rows: Ints, listed: pd.DataFrame) -> pd.DataFrame:
        state = self._state
        assert state is not None
        places = pd.Index(rows).get_indexer(pd.Index(listed.row))
        table = frames.as_given(state, self._batches, rows)
        return frames.repaired(state, self._batches, table, listed.assign(row=places)[places >= 0]).set_axis(
            self._labels, axis=1
        )

    def __getstate__(self) -> dict[str, Any]:
        """Plain data and pandas' own objects, so that later versions can read it."""
        return {
            "format": 2,
            "settings": self._settings.model_dump(),
            "terms": self._terms.model_dump(by_alias=True),
            "heading": asdict(self._heading),
            "labels": self._labels,
            "numbered": self._numbered,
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
        self._settings, self._terms = (
            Settings.stored(data["settings"], "the pickle"),
            LoadOptions.of(data["terms"]),
        )
        self._heading, self._labels, self._numbered = (
            TableSchema(**data["heading"]),
            data["labels"],
            data["numbered"],
        )
        self._batches = [frames.Kept(*batch) for batch in data["batches"]]
        self._removals, self._snapshot = Removals(*data["removals"]), data["snapshot"]
        self._tombstones = data.get("tombstones", {})
        self._ledger.load(data)
        if data["state"] is not None:
            self._loop = Loop(State(self._heading.columns, self._settings))
            if not pickling.restore(self._loop.state, data["state"]):
                self._ledger.put_into(self._loop.state)
