"""What each stage hands on. These are cached in the store, and can change freely."""

from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from ihc_dagster.engine.coded.arrays import NO_ROWS, Floats, Ints, Mask
from ihc_dagster.engine.coded.table import Mark
from ihc_dagster.engine.statistics.counts import Context

Role = Literal["category", "identifier", "free text", "measurement", "empty", "protected", "key"]
Lesson = tuple[str, str]
"""A true value and a misspelling of it."""


@dataclass(frozen=True)
class Cells:
    """Some cells of the dataset, each with a code."""

    rows: Ints = field(default_factory=NO_ROWS.copy)
    columns: Ints = field(default_factory=NO_ROWS.copy)
    codes: Ints = field(default_factory=NO_ROWS.copy)


@dataclass(frozen=True)
class Arrival:
    """A batch's coded rows, or a round of people's decisions."""

    batch: int
    codes: Ints  # [rows, columns]
    new_values: list[list[str]]
    known_errors: Cells
    decisions: Cells
    meanings: list[tuple[int, str, str]] = field(default_factory=list)
    """People's decisions on whole values, as (column, value, what it means)."""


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

    def says(self, other: "Spelling") -> bool:
        return (self.form, self.kind, self.suggestion) == (other.form, other.kind, other.suggestion)


@dataclass(frozen=True)
class Respellings:
    changes: dict[int, list[Spelling]]
    new_values: dict[int, list[str]]
    """Those that reference tables may ask for."""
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


@dataclass(frozen=True)
class Detections:
    rows: Ints
    """The rows that this batch looks at: its own, and old ones that are due again. Sorted."""
    flags: list[Flags]


@dataclass(frozen=True)
class Statistics:
    roles: list[Role]
    evidence_columns: list[int]
    partners: list[list[int]]
    """For each attribute, the columns it has pair counts with."""
    correlation: Floats  # [attribute, other]
    divergence: Floats  # [attribute, other], from the distribution saved with the attribute's model


@dataclass(frozen=True)
class Drift:
    figures: Floats
    retrain: list[int]
    untrained: list[int]
    forced: bool


@dataclass(frozen=True)
class Signs:
    """How dirty a column looks, if every context that might determine it does.
    All are shares of its cells."""

    mistyped: float
    blanked: float
    strays: float
    junk: float
    """The strays that are a lone value, in kinds of character that no group's value has."""
    witnesses: int
    """How many single columns are among those contexts."""
    least_agreement: float
    """Of any of those contexts."""


@dataclass(frozen=True)
class Plan:
    """The contexts that the robust model reads for one attribute, and how far each can be trusted."""

    contexts: tuple[Context, ...]
    variety: Floats
    """Per context: the weight of the prior against a group's counts. Near 0 where groups are pure."""
    loose_variety: Floats
    """The same, for a context that does not determine it."""
    noise: Floats
    """Per context: the share of a group that holds some other value by mistake."""
    determines: Mask
    rates: Floats
    """The shares of cells that are taken to be mistyped, replaced and blanked."""
    strays: float
    """The share of cells that hold another real value than their group, on the high side."""
    signs: Signs
    table_typos: float
    """The typo rate of the columns whose groups show it."""
    natural: float
    """The part of `strays` which is too much to be errors."""
    lookalikes: float
    """The share of real values that are spelled nearly like another real value."""
    measurement: bool
    open_ended: bool
    """Its numbers really vary within groups, as dates do: other digits alone show no error."""
    lost_blanks: bool
    """Nothing determines it, and it is empty about as often as the table's other columns lose a value."""
    wordy: tuple[int, ...]
    """The columns whose words are evidence."""
    searched: int
    """The table's rows when the contexts were chosen."""
    rows: int
    batch: int
    """When it was counted."""
    fresh: Mask
    """The dependencies that the plan before it did not have."""

    @property
    def untrained_weights(self) -> Floats:
        """All on the first feature, which is the pooled view of the contexts."""
        return np.asarray(np.eye(1 + len(self.contexts) + len(self.wordy))[0])

    @property
    def dependencies(self) -> list[Context]:
        return [context for context, sure in zip(self.contexts, self.determines, strict=True) if sure]


@dataclass(frozen=True)
class Domain:
    """Cells of one attribute with their candidates, ragged. A cell's own value comes first."""

    rows: Ints
    values: Ints  # [cells, columns]: the rows as they are taken to be
    starts: Ints
    owner: Ints
    candidates: Ints
    labels: Ints | None = None
    """For the paper's training cells: where in `candidates` the right value stands."""

    def by_cell(self, values: Floats | Ints | Mask) -> Floats:
        """Sum over each cell's candidates."""
        return np.add.reduceat(values, self.starts, axis=0, dtype=np.float64)


@dataclass(frozen=True)
class Domains:
    repair: dict[int, Domain]
    training: dict[int, Domain]
    flags: list[Flags] = field(default_factory=list)
    """The suspects that the robust model adds to the detectors' flags."""
    plans: dict[int, Plan] = field(default_factory=dict)
    lessons: list[Lesson] = field(default_factory=list)

    @property
    def most_to_repair(self) -> int:
        return max((len(domain.rows) for domain in self.repair.values()), default=0)


@dataclass(frozen=True)
class Guards:
    """What, beside its probability, decides whether the robust model applies a repair."""

    backed: Mask
    """The candidates with enough behind them to replace a value that may be right."""
    wrong: Mask
    """The cells that cannot stay as they are."""
    ruled: Mask
    """The cells that go against their group under a dependency that the user gave."""
    misspelled: Mask
    rivals: Floats
    """[cells, columns]: the weight of each other cell of the row whose being wrong would clear this one."""


@dataclass(frozen=True)
class Design:
    """The features of a domain's candidates."""

    matrix: Floats  # [candidates, features]
    support: Ints  # [candidates, contexts]: other rows of the group that hold the candidate
    totals: Ints  # [cells, contexts]: other rows of the group
    log_prior: Floats | None = None
    channel: Floats | None = None
    """[candidates, 4]: P(observed | candidate) if kept, mistyped, replaced or blanked."""
    guards: Guards | None = None


@dataclass(frozen=True)
class Features:
    repair: dict[int, Design]
    training: dict[int, Design]


@dataclass(frozen=True)
class Model:
    version: int
    batch: int
    saved: Mark
    """The moment of the counted table whose joint distributions the drift gate compares with."""
    weights: Floats
    training_cells: int
    rate_factors: Floats | None = None
    """The error rates that training found, over those that the plan counted."""
    plan: Plan | None = None

    def under(self, plan: Plan) -> "Model":
        """The model with a later plan. Until it is trained on other contexts, it takes their pooled view."""
        same = self.plan and (self.plan.contexts, self.plan.wordy) == (plan.contexts, plan.wordy)
        return replace(self, plan=plan, weights=self.weights if same else plan.untrained_weights)


@dataclass(frozen=True)
class Training:
    models: dict[int, Model]


class Entry(NamedTuple):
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
    changes: Cells
    suggestions: Cells
    flagged: Cells
    """Cells flagged for the first time."""
    lessons: list[Lesson] = field(default_factory=list)
    plans: dict[int, Plan] = field(default_factory=dict)
    """Those that this batch counted again, without training."""
    entries: list[Entry] = field(default_factory=list, metadata={"stored": False})


@dataclass
class Work:
    """The outputs of the batch in hand, set stage by stage."""

    batches: Arrival = field(init=False)
    spellings: Respellings = field(init=False)
    detections: Detections = field(init=False)
    stats: Statistics = field(init=False)
    drift: Drift = field(init=False)
    domains: Domains = field(init=False)
    features: Features = field(init=False)
    models: Training = field(init=False)
    repairs: Repairs = field(init=False)
