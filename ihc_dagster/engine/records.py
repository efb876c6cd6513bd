"""The outputs of the stages. The store keeps them only as a cache, so their fields can change freely."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from ihc_dagster.engine.coded.arrays import NO_ROWS, Floats, Ints, Mask
from ihc_dagster.engine.coded.table import TableVersion
from ihc_dagster.engine.statistics.counts import Context

Role = Literal["category", "identifier", "free text", "measurement", "empty", "protected", "key"]
Absence = tuple[int, int, list[int]]
"""A range of rows (start, stop), and the columns that their delivery did not have."""
DIRTY = 0.15
"""The share of wrong cells from which mistakes are expected to agree with each other."""
DEPENDENCY = 0.8
"""The strength from which a context is called a dependency."""


@dataclass(frozen=True)
class Cells:
    """Some cells of the dataset, each with a code."""

    rows: Ints = field(default_factory=NO_ROWS.copy)
    columns: Ints = field(default_factory=NO_ROWS.copy)
    codes: Ints = field(default_factory=NO_ROWS.copy)


@dataclass(frozen=True)
class EncodedBatch:
    """A batch's coded rows, or a round of people's decisions."""

    batch: int
    codes: Ints  # [rows, columns]
    new_values: list[list[str]]
    known_errors: Cells
    decisions: Cells
    meanings: list[tuple[int, str, str | None, bool]] = field(default_factory=list)
    """People's decisions on values and words, as (column, text, what it means, whether it is a word)."""
    absent: list[Absence] = field(default_factory=list)
    removed: Ints = field(default_factory=NO_ROWS.copy)
    """The rows that leave the table: replaced by a later version, or deleted."""
    blanks: Cells = field(default_factory=Cells)
    blank_texts: list[str] = field(default_factory=list)
    """The cells that are missing and not empty, each with its place among these spaces and null markers."""
    reopened: Cells = field(default_factory=Cells)
    """The cells whose decision is taken back."""


@dataclass(frozen=True)
class Spelling:
    """What holds for one value of a column, wherever it stands. By default, nothing."""

    value: str
    form: str | None = None
    """What is written in its place."""
    kind: str = "spelling"
    reason: str = ""
    confidence: float = 1.0
    suggestion: str | None = None
    suggestion_reason: str | None = None
    suggestion_confidence: float | None = None
    """These two are only for an entry that has a form too, since `reason` and `confidence` are then the
    form's.
    """

    def suggestion_alone(self) -> "Spelling":
        """Return the entry without its form, so that its reason and confidence are the suggestion's."""
        if self.form is None:
            return self
        reason = self.suggestion_reason or "looks like it"
        return Spelling(
            self.value, None, self.kind, reason, self.suggestion_confidence or 0.0, self.suggestion
        )

    def says(self, other: "Spelling") -> bool:
        """Tell whether two entries have the same effect, whatever their reasons and confidences."""
        return (self.form, self.kind, self.suggestion) == (other.form, other.kind, other.suggestion)


class Variant(NamedTuple):
    """The last word on a value, with the cells that hold it."""

    column: int
    value: str
    form: str | None
    suggestion: str | None
    kind: str
    reason: str
    confidence: float
    cells: int


@dataclass(frozen=True)
class SpellingChanges:
    """The output of the spellings stage: by column, the values whose entry changes."""

    changes: dict[int, list[Spelling]]
    new_values: dict[int, list[str]]
    """By column: values that need a code, since a reference table may ask for them."""
    judged_at: int
    """The table's rows when all values were last judged."""


@dataclass(frozen=True)
class Flags:
    """Cells of one column that one reason makes suspect."""

    column: int
    rows: Ints
    reason: str
    certain: bool = False
    """The value is wrong, whatever the rest of its row says."""
    ruled: bool = False
    """The reason is a rule or an expectation."""


@dataclass(frozen=True)
class Detections:
    """The output of the detections stage."""

    rows: Ints
    """The sorted rows in scope: the batch's, and the old ones to judge again."""
    flags: list[Flags]


@dataclass(frozen=True)
class Statistics:
    """The output of the stats stage."""

    roles: list[Role]
    evidence_columns: list[int]
    """The columns that may predict others."""
    partners: list[list[int]]
    """For each attribute, the columns it has pair counts with."""
    correlation: Floats  # [attribute, other]
    divergence: Floats  # [attribute, other], from the distribution saved with the attribute's model


@dataclass(frozen=True)
class Drift:
    """The output of the drift stage: each column's drift, and the columns to train."""

    figures: Floats
    retrain: list[int]
    untrained: list[int]
    forced: bool


def _nothing() -> Floats:
    return np.zeros(0)


@dataclass(frozen=True)
class SuspectedTypos:
    """The sampled values of a column that are spelled nearly like a much more frequent one."""

    codes: Ints = field(default_factory=NO_ROWS.copy)
    intended: Ints = field(default_factory=NO_ROWS.copy)
    """The code of that more frequent value."""
    cells: Ints = field(default_factory=NO_ROWS.copy)
    edit_keys: Ints = field(default_factory=NO_ROWS.copy)
    """Their edits, and those of the column's merged variants."""


@dataclass(frozen=True)
class Structure:
    """The contexts that the robust model reads for one attribute, and what is measured about them."""

    contexts: tuple[Context, ...]
    ruled: Mask
    """The contexts that a user's rule names."""
    smoothing: Floats
    """By context: the rows, drawn from the whole column, by which its groups' counts are smoothed."""
    wordy: tuple[int, ...]
    """The columns whose words are evidence."""
    searched: int
    """The table's rows when the contexts were chosen."""

    # Counted on the probed cells; see `robust/facts/profile.py`.
    probes: int = 0
    context_facts: Floats = field(default_factory=_nothing)
    column_facts: Floats = field(default_factory=_nothing)
    table_facts: Floats = field(default_factory=_nothing)
    suspected_typos: SuspectedTypos = field(default_factory=SuspectedTypos)

    # Estimated by a first pass over them; see `robust/error_rates.py`.
    rates: Floats = field(default_factory=_nothing)
    """The shares of cells that are mistyped, replaced and blanked."""
    table_rates: Floats = field(default_factory=_nothing)
    mistyped_codes: bool = False
    """The judge is sure that some well-formed code among them is a slip for another."""
    gain: Floats = field(default_factory=_nothing)
    """By context: of the right cells that the column's majority misses, the share that its groups get."""
    strength: Floats = field(default_factory=_nothing)
    """By context: what `gain` would be if the cells of the context and of the column were all right."""

    measurement: bool = False
    """The column holds quantities, which no other row can mend."""
    rows: int = 0
    """The table's rows at this fit."""
    batch: int = 0
    """The batch of this fit."""
    earlier_dependencies: tuple[Context, ...] = ()
    """The dependencies of the fit before."""

    @property
    def features(self) -> tuple[Context | int, ...]:
        """What each weight of the column's model is for."""
        return *self.contexts, *self.wordy

    @property
    def context_columns(self) -> list[int]:
        """The sorted columns that occur in any context."""
        return sorted({column for context in self.contexts for column in context})

    @property
    def is_dirty(self) -> bool:
        return bool(self.rates.sum() >= DIRTY)

    @cached_property
    def determines(self) -> Mask:
        """The contexts that are called dependencies."""
        return np.asarray(self.ruled | (self.strength > DEPENDENCY))

    @property
    def dependencies(self) -> list[Context]:
        return [context for context, sure in zip(self.contexts, self.determines, strict=True) if sure]


@dataclass(frozen=True)
class StructureChanges:
    """The output of the structure stage."""

    fitted: dict[int, Structure] = field(default_factory=dict)
    """Empty for a batch that changes none."""


@dataclass(frozen=True)
class Domain:
    """Cells of one column with their candidates, which lie end to end in one ragged array.

    A cell's value is its first candidate. Two cells with the candidates [7, 3] and [5, 3, 9] have:

        candidates = [7, 3, 5, 3, 9]
        owner      = [0, 0, 1, 1, 1]    the cell of each candidate
        starts     = [0, 2]             the first candidate of each cell
    """

    rows: Ints
    values: Ints  # [cells, columns]: the rows as they are taken to be
    starts: Ints
    owner: Ints
    candidates: Ints
    labels: Ints | None = None
    """For the paper's training cells: where in `candidates` the right value stands."""

    @cached_property
    def bounds(self) -> Ints:
        """`starts`, and where the last cell's candidates end."""
        return np.concatenate((self.starts, [len(self.owner)]))

    @property
    def originals(self) -> Ints:
        """By cell: the code of the value that it has."""
        return self.candidates[self.starts]

    @property
    def others(self) -> Ints:
        """By cell: the position of its candidate `OTHER`, which comes second under the robust method."""
        return self.starts + 1

    def by_cell(self, values: Floats | Ints | Mask) -> Floats:
        """Sum over each cell's candidates."""
        return np.add.reduceat(values, self.starts, axis=0, dtype=np.float64)


@dataclass(frozen=True)
class Suspects:
    """The cells of one attribute that are judged. Those that are alike share one cell of the domain."""

    rows: Ints
    cases: Ints
    """By row: the cell of the domain that stands for it."""


@dataclass(frozen=True)
class Domains:
    """The output of the domains stage: by column, the cells to repair and the cells to train on."""

    repair: dict[int, Domain]
    training: dict[int, Domain]
    suspects: dict[int, Suspects] = field(default_factory=dict)
    """Only the robust method has these."""

    @property
    def most_to_repair(self) -> int:
        """The cells of the largest domain to repair, by which a runner decides on threads."""
        return max((len(domain.rows) for domain in self.repair.values()), default=0)


@dataclass(frozen=True)
class FeatureMatrix:
    """The features of a domain's candidates."""

    matrix: Floats  # [candidates, features]
    support: Ints  # [candidates, contexts]: other rows of the group that hold the candidate
    totals: Ints  # [cells, contexts]: other rows of the group
    log_prior: Floats | None = None


@dataclass(frozen=True)
class Features:
    """The output of the features stage: one matrix for each of the `Domains`."""

    repair: dict[int, FeatureMatrix]
    training: dict[int, FeatureMatrix]


@dataclass(frozen=True)
class Model:
    """One column's trained weights."""

    version: int
    batch: int
    saved: TableVersion
    """The moment of the counted table whose joint distributions the drift gate compares with."""
    weights: Floats
    training_cells: int
    features: tuple[Context | int, ...] = ()
    """What the robust model's weights are for."""


@dataclass(frozen=True)
class TrainedModels:
    """The output of the models stage: the new model of each column that was trained."""

    models: dict[int, Model]


class LedgerEntry(NamedTuple):
    """One line of the repair ledger."""

    row: int
    column: int
    kind: Literal["repair", "withdrawal", "suggestion", "kept", "decision"]
    value: str | None
    """What the cell holds from now on; None for what came in."""
    suggestion: str | None
    confidence: float
    model: int | None
    detail: dict[str, Any]
    cause: str
    """Of a repair: placeholder, typo, rule or context."""


@dataclass(frozen=True)
class Repairs:
    """The output of the repairs stage. It lists only what differs from before."""

    changes: Cells
    """The cells whose value in `State.repaired` changes, by a repair or a withdrawal."""
    suggestions: Cells
    """The cells whose suggestion changes, each with the suggested code + 1, or 0 for none."""
    flagged: Cells
    """Cells flagged for the first time."""
    entries: list[LedgerEntry] = field(default_factory=list, metadata={"stored": False})
    overruled: Cells = field(default_factory=Cells)
    """The cells that get the mark `OVERRULED`, or lose it."""
    notes: list[str] = field(default_factory=list)
    """What the user should hear about this batch."""


@dataclass
class StageOutputs:
    """The outputs of the batch in hand, set stage by stage."""

    batches: EncodedBatch = field(init=False)
    spellings: SpellingChanges = field(init=False)
    detections: Detections = field(init=False)
    stats: Statistics = field(init=False)
    drift: Drift = field(init=False)
    structure: StructureChanges = field(init=False)
    domains: Domains = field(init=False)
    features: Features = field(init=False)
    models: TrainedModels = field(init=False)
    repairs: Repairs = field(init=False)
