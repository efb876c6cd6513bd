"""Everything that the engine knows about a dataset between stages."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from ihc_dagster.engine.blanks import Blanks
from ihc_dagster.engine.coded.arrays import (
    MISSING,
    NO_ROWS,
    UNKNOWN,
    Ints,
    Mask,
    distinct,
    spread,
)
from ihc_dagster.engine.coded.growing import GrowingArray
from ihc_dagster.engine.coded.table import CodedTable
from ihc_dagster.engine.coded.vocabulary import Vocabulary
from ihc_dagster.engine.column_settings import ColumnSettings
from ihc_dagster.engine.indexes import Indexes
from ihc_dagster.engine.records import (
    Cells,
    Model,
    Structure,
)
from ihc_dagster.engine.settings import Settings
from ihc_dagster.engine.spelling_map import SpellingMap
from ihc_dagster.engine.strategies import COUNTING, STRATEGIES
from ihc_dagster.rules.columns import ColumnNames, former_names

# A cell's marks, which are the bits of `State.marks`.
KNOWN_ERROR = 1  # The user has listed it as wrong.
DECIDED = 2  # No model may change it: a person has decided it, or it is absent.
FLAGGED = 4  # It has been flagged at some time.
DOUBTED = 8  # It is listed in `State.doubted`.
REPAIRED = 16  # It holds a repair.
ABSENT = 32  # Its delivery lacked the column, or its row is removed. It is no evidence.
REMOVED = 64  # Its row has been deleted, or replaced by a later version.
OVERRULED = 128  # The judge is sure that one value has taken another's place in it.

_NOT_SAVED = {
    "settings",
    "column_settings",
    "strategy",
    "counting",
    "columns",
    "all_columns",
    "lock",
}


class State(Indexes):
    """A dataset's rows as codes, with its spellings, models and verdicts.

    The rows are kept in four tables of one shape. Take a cell that came as "chicgo ", a variant of "Chicgo",
    which the judge has repaired to "Chicago":

    | Table | Holds the code of | Because it has |
    |---|---|---|
    | `raw` | "chicgo " | the cells as they came in |
    | `canonical` | "Chicgo" | each variant replaced by its form |
    | `repaired` | "Chicago" | repairs and people's decisions too; it is the cleaned table |
    | `counted` | "Chicgo" | what the statistics are taken from |

    `counted` has people's decisions. Under the robust method it has no repairs, so that a repair is never
    evidence for itself, and known errors are `UNKNOWN`. The paper's method would count "Chicago".

    A row keeps its number for ever, even when it is removed. Only the functions in `updates.py` change the
    state. Counts and indexes are caches that follow its tables; see `Indexes`.
    """

    def __init__(self, columns: Sequence[str], settings: Settings, width: int | None = None) -> None:
        """Begin with the first `width` of the columns. The others are added with their first rows."""
        super().__init__()
        self.settings = settings
        self.all_columns = ColumnNames(columns, former_names(columns))
        """These include the columns that no batch has brought yet."""
        self.columns = self.all_columns.first(width or len(columns))
        width = len(self.columns)
        self.column_settings = ColumnSettings(self.columns, settings)
        self.strategy = STRATEGIES[settings.strategy]
        self.counting = COUNTING[settings.model]

        self.vocabularies = [self.new_vocabulary(column) for column in range(width)]
        self.raw = CodedTable(width)
        self.canonical = CodedTable(width)
        self.repaired = CodedTable(width)
        self.counted = CodedTable(width)
        self.marks = GrowingArray(np.uint8, width)
        self.blanks = Blanks()
        self.has_absent = False
        self.stable_version = 0, 0
        """The version of `canonical` that slowly changing facts are taken from."""

        self.spellings = [SpellingMap() for _ in range(width)]
        self.spelled_rows = 0
        """The table's rows when all values were last judged."""
        self.structures: dict[int, Structure] = {}
        self.models: dict[int, Model] = {}
        self.versions = [0] * width
        """By column: the version of its latest model."""

        self.suggested = GrowingArray(np.int32, width)
        """By cell: the suggested code + 1, or 0."""
        self.decided = GrowingArray(np.int64, 2)
        """The row and column of each decision on a cell, and of each that was taken back, in order."""
        self.decided_while_absent: set[tuple[int, int]] = set()
        """These cells become absent again if their decision is taken back."""
        self.doubted = [GrowingArray(np.int64) for _ in range(width)]
        """By column: the rows that ever had a repair or a suggestion, or were overruled."""
        self.repair_counts = [GrowingArray(np.int64) for _ in range(width)]
        """By column and raw code: the undecided cells that hold a repair."""
        self.suggestion_counts = [GrowingArray(np.int64) for _ in range(width)]
        """By column and raw code: the cells that have a suggestion."""
        self.overruled = np.zeros(width, np.int64)
        """By column: the undecided cells that are marked `OVERRULED`."""
        self.inherited = False
        """The repairs were read from the record, and no batch has judged them since."""
        self.rebuilt_at: tuple[int, ...] = ()
        """Where the state was last made from the record. It may have other codes than one that was not."""

        self.batch = 0
        self.batch_start = 0
        """The first row of the latest batch."""
        self.is_decision_turn = False
        """The latest input was a round of decisions, and no batch."""
        self.respelled_rows = NO_ROWS
        """The old rows whose verdicts rest on a value that the latest batch has respelled."""
        self.removed_values: Ints = self.canonical.cells
        """The canonical values of the old rows that the latest batch has removed."""
        self.pending_decisions = Cells()
        """Decisions on the latest batch's own rows, which wait until those rows have their forms."""

    def saved(self) -> dict[str, Any]:
        """Return all that does not follow from the settings, or quickly from the rest. It can be pickled."""
        saved = {name: value for name, value in vars(self).items() if name not in _NOT_SAVED}
        saved["caches"] = {name: entry for name, entry in self.caches.items() if entry.persistent}
        saved["names"] = list(self.columns)
        return saved

    def load(self, saved: dict[str, Any]) -> None:
        """Fill a new state with what `saved` returned."""
        names = saved.pop("names")
        self._set_columns(self.all_columns.first(len(names)))
        vars(self).update(saved)
        if names != list(self.columns):
            self.caches.clear()

    # Reading

    def __len__(self) -> int:
        return len(self.raw)

    @property
    def first_row(self) -> int:
        return 0 if self.strategy.sees_history else self.batch_start

    @property
    def moment(self) -> tuple[int, ...]:
        """A version for caches, which changes with every batch and every round of decisions."""
        return *self.counted.mark, len(self.decided)

    def marked(self, rows: Ints, column: int | Ints, mark: int) -> Mask:
        """Tell which of these cells have the mark."""
        return cast(Mask, self.marks.view[rows, column] & mark > 0)

    def modelled(self, roles: Sequence[str]) -> dict[int, Structure]:
        """Return the structures of the columns that are categories now."""
        return {column: fit for column, fit in self.structures.items() if roles[column] == "category"}

    def text(self, row: int, column: int) -> str:
        """Return a cell exactly as it came in."""
        code = self.raw.cells[row, column]
        return self.vocabularies[column].texts[code] if code else self.blanks.text(row, column)

    def remaining(self, rows: Ints) -> Ints:
        """Return those of the rows that have not been removed."""
        return rows[~self.marked(rows, 0, REMOVED)] if self.has_absent else rows

    def rows_holding(self, column: int, codes: Ints) -> Ints:
        """Return the sorted rows that came with one of these values."""
        return np.sort(self.value_index(column).rows(codes))

    def decided_rows(self, column: int) -> Ints:
        """Return the sorted rows in which a person has decided this column."""
        if not len(self.decided):
            return NO_ROWS
        rows, columns = self.decided.view.T
        rows = distinct(rows[columns == column])
        is_decided: Mask = self.marks.view[rows, column] & (DECIDED | ABSENT) == DECIDED
        return rows[is_decided]

    def sample(self, column: int, most: int, start: int | None = None, stop: int | None = None) -> Ints:
        """Return rows that have the column, spread evenly over a range; by default, over all evidence."""
        start = self.first_row if start is None else start
        stop = len(self) if stop is None else stop
        if not self.has_absent:
            return spread(start, stop, most)
        tried = 16 * most
        while True:  # Read no more rows of a long table than it takes.
            rows = spread(start, stop, tried)
            rows = rows[~self.marked(rows, column, ABSENT)]
            if len(rows) >= most or tried >= stop - start:
                return np.asarray(rows[spread(0, len(rows), most)])
            tried *= 8

    # Columns

    def new_vocabulary(self, column: int) -> Vocabulary:
        """Make a column's vocabulary. Under a typed rule, null markers are placeholders and get codes."""
        return Vocabulary(() if column in self.column_settings.types else self.settings.nulls)

    def rename(self, columns: ColumnNames) -> None:
        """Take the dataset's names as they are now, with those of columns that are yet to come."""
        self.all_columns = columns
        present = columns.first(len(self.columns))
        if present != self.columns:
            self._set_columns(present)

    def _set_columns(self, columns: ColumnNames) -> None:
        self.column_settings = ColumnSettings(columns, self.settings)
        self.columns = columns
        self.caches.clear()

    def widen(self, width: int) -> None:
        """Add columns, which are absent in the old rows. They may predict any other, so all models go."""
        added = range(len(self.columns), width)
        if not added:
            return
        self._set_columns(self.all_columns.first(width))
        for column in added:
            self.vocabularies.append(self.new_vocabulary(column))
            self.spellings.append(SpellingMap())
            self.doubted.append(GrowingArray(np.int64))
            self.repair_counts.append(GrowingArray(np.int64))
            self.suggestion_counts.append(GrowingArray(np.int64))
            self.versions.append(0)
        for table, code in self.absent_codes():
            table.widen(width, code)
        self.overruled = np.append(self.overruled, np.zeros(len(added), np.int64))
        self.suggested.widen(width)
        self.marks.widen(width, ABSENT | DECIDED)
        self.models = {}
        self.has_absent |= len(self) > 0

    def absent_codes(self) -> list[tuple[CodedTable, int]]:
        """Pair each table with the code that an absent cell has in it."""
        return [
            (self.raw, MISSING),
            (self.canonical, MISSING),
            (self.repaired, UNKNOWN),
            (self.counted, UNKNOWN),
        ]
