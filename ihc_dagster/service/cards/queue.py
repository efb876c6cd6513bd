"""Builds the queue of cards that a reviewer works through.

Reading the whole queue can take seconds, so a `ReviewQueue` is a snapshot that is kept for many pages. The
decisions that have come since are few and quick to read, and `OpenCards` lays them over it.
"""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc
from pydantic import Field

from ihc_dagster.engine.records import Spelling
from ihc_dagster.service.reader import DatasetReader
from ihc_dagster.store.records import rounds, spellings, stages, verdicts
from ihc_dagster.store.records.datasets import DatasetRecord
from ihc_dagster.store.records.stages import Position

MOST_MEMBERS = 30
"""A card shows no more spellings than this, so that a person has seen all that they accept."""


Count = Annotated[int, Field(ge=0, lt=1 << 31)]


def short_hash(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def lineage_of(dataset: DatasetRecord) -> str:
    """Return a text that changes with each replay, retraction and erasure. Those number everything anew."""
    return f"{dataset.id}.{dataset.generation}.{dataset.revision}"


class Seen(NamedTuple):
    """The moment that a page shows: the last turn that the engine had finished, and the last round."""

    lineage: str
    batch: Count
    turn: Count
    round: Count


class Member(NamedTuple):
    """A value that is merged into a card's form, or is suggested for it.

    Attributes:
        cells: Its own cells, and those of its `variants`.
        variants: The values that are merged into a suggested one, and go wherever it goes.
    """

    value: str
    cells: int
    is_suggested: bool
    confidence: float
    reason: str
    variants: tuple[str, ...] = ()

    @property
    def doubt(self) -> float:
        """How many of its cells a review is expected to correct."""
        return self.cells * (self.confidence if self.is_suggested else 1 - self.confidence)


@dataclass(frozen=True)
class ClusterCard:
    """A form with its undecided variants, the suggested ones first. `form_cells` came in as the form."""

    id: str
    column: int
    form: str
    form_cells: int
    all_members: tuple[Member, ...]

    @property
    def members(self) -> tuple[Member, ...]:
        return self.all_members[:MOST_MEMBERS]

    @property
    def more_members(self) -> int:
        return len(self.all_members) - len(self.members)

    @property
    def is_waiting(self) -> bool:
        return self.all_members[0].is_suggested

    @property
    def doubt(self) -> float:
        return sum(member.doubt for member in self.members)


@dataclass(frozen=True)
class CellCard:
    """Cells of one column that came with the same value, and have the same repair or the same suggestion."""

    id: str
    column: int
    old: str
    new: str
    is_waiting: bool
    rows: list[int]
    """Their versions, sorted."""
    confidence: float
    evidence: str

    @property
    def doubt(self) -> float:
        return len(self.rows) * (self.confidence if self.is_waiting else 1 - self.confidence)


@dataclass(frozen=True)
class ReviewQueue:
    """A dataset's cards at one moment. In each list, those that are expected to settle most cells lead.

    Attributes:
        values: The result of `DatasetReader.count_values`.
        forms: By column: the form of each value that has another.
    """

    lineage: str
    position: Position
    clusters: list[ClusterCard]
    cells: list[CellCard]
    values: list[pa.Table]
    forms: list[dict[str, str]]

    def look_up(self, column: int, texts: Sequence[str]) -> pa.Table:
        """Return the lines of `values` for those of these texts that the column holds."""
        return _lines_of(self.values[column], texts)


def _lines_of(values: pa.Table, texts: Iterable[str]) -> pa.Table:
    return values.filter(pc.is_in(values["value"], pa.array(list(texts), pa.string())))


def read_queue(reader: DatasetReader, values: list[pa.Table]) -> ReviewQueue:
    """Read all cards. `values` must have been counted at the reader's moment, or at the same batch."""
    connection = reader.connection
    dataset = reader.dataset
    position = stages.last_finished_turn(connection, dataset)

    cell_cards = []
    repaired_cells = Counter[tuple[int, str]]()
    for kind, column, old, new, rows, confidence, _, evidence in verdicts.cell_groups(connection, dataset):
        card_id = f"g{short_hash(kind, column, old, new)}"
        cell_cards.append(
            CellCard(card_id, column, old, new, kind == "suggestion", rows, confidence, evidence)
        )
        if kind == "repair":
            repaired_cells[column, old] += len(rows)
    cell_cards.sort(key=lambda card: (-card.doubt, card.rows[0], card.column))

    entries: list[list[Spelling]] = [[] for _ in dataset.columns]
    for column, entry in spellings.latest_entries(connection, dataset, position):
        entries[column].append(entry)
    clusters: list[ClusterCard] = []
    for column, column_entries in enumerate(entries):
        if column_entries:
            clusters += _cluster_cards(column, column_entries, values[column], repaired_cells)
    clusters.sort(key=lambda card: (-card.doubt, card.column, card.form))

    forms = [
        {entry.value: entry.form for entry in of_column if entry.form is not None} for of_column in entries
    ]
    return ReviewQueue(lineage_of(dataset), position, clusters, cell_cards, values, forms)


def _cluster_cards(
    column: int, entries: list[Spelling], values: pa.Table, repaired_cells: Counter[tuple[int, str]]
) -> Iterator[ClusterCard]:
    texts = {text for entry in entries for text in (entry.value, entry.form, entry.suggestion) if text}
    lines = _lines_of(values, texts)
    cells = Counter(dict(zip(lines["value"].to_pylist(), lines["cells"].to_pylist(), strict=True)))
    entries = [entry for entry in entries if cells[entry.value]]

    variants_by_form = defaultdict(list)
    for entry in entries:
        if entry.form is not None:
            variants_by_form[entry.form].append(entry.value)

    members_by_form = defaultdict(list)
    for entry in entries:
        if entry.kind == "decision":
            continue
        if entry.suggestion is not None:
            variants = tuple(text for text in variants_by_form[written_form(entry)] if text != entry.value)
            # A cell with a repair of its own no longer depends on its value.
            open_cells = sum(cells[text] - repaired_cells[column, text] for text in (entry.value, *variants))
            if open_cells > 0:
                member = Member(entry.value, open_cells, True, entry.confidence, entry.reason, variants)
                members_by_form[entry.suggestion].append(member)
        elif entry.form is not None:
            member = Member(entry.value, cells[entry.value], False, entry.confidence, entry.reason)
            members_by_form[entry.form].append(member)

    for form, members in members_by_form.items():
        members.sort(key=lambda member: (not member.is_suggested, -member.doubt, member.value))
        yield ClusterCard(f"v{short_hash(column, form)}", column, form, cells[form], tuple(members))


def written_form(entry: Spelling) -> str:
    """Return what the cleaned table has for an entry's value."""
    return entry.value if entry.form is None else entry.form


class OpenCards:
    """A queue without what has been decided since it was read.

    Attributes:
        new_forms: By column: what each value means that has been decided since.
    """

    def __init__(self, reader: DatasetReader, queue: ReviewQueue) -> None:
        self.queue = queue
        last_round = rounds.latest_number(reader.connection, reader.dataset)
        self.seen = Seen(queue.lineage, queue.position.batch, queue.position.turn, last_round)
        self.new_forms = defaultdict[int, dict[str, str]](dict)
        self._decided_rows = defaultdict[tuple[int, str], set[int]](set)
        for line in rounds.lines_after(reader.connection, reader.dataset, queue.position):
            if line.scope == "value" and line.new is not None:
                self.new_forms[line.column][line.old] = line.new
            elif line.scope == "value":
                self.new_forms[line.column].pop(line.old, None)
            elif line.version is not None and line.new is not None:
                self._decided_rows[line.column, line.old].add(line.version)
            elif line.version is not None:
                self._decided_rows[line.column, line.old].discard(line.version)

    def clusters(self, column: int | None = None) -> Iterator[ClusterCard]:
        """Yield the cards on values, of one column or of all."""
        for card in self.queue.clusters:
            if column is not None and card.column != column:
                continue
            decided = self.new_forms.get(card.column)
            if not decided:
                yield card
            elif decided.get(card.form, card.form) == card.form:  # Otherwise the whole cluster is moving.
                members = tuple(member for member in card.all_members if member.value not in decided)
                if len(members) == len(card.all_members):
                    yield card
                elif members:
                    yield replace(card, all_members=members)

    def cells(self, column: int | None = None) -> Iterator[CellCard]:
        """Yield the cards on cells, of one column or of all."""
        for card in self.queue.cells:
            if column is not None and card.column != column:
                continue
            decided = self._decided_rows.get((card.column, card.old))
            if not decided:
                yield card
                continue
            rows = [row for row in card.rows if row not in decided]
            if rows:
                yield replace(card, rows=rows)


def single_cells(reader: DatasetReader, group: CellCard, versions: list[int]) -> list[CellCard]:
    """Return a card for each of these cells of a group, with its own confidence and evidence."""
    return [
        replace(
            group,
            id=f"{group.id}-{cell.row}",
            rows=[cell.row],
            confidence=cell.confidence,
            evidence=cell.evidence,
        )
        for cell in verdicts.proposals_in(reader.connection, reader.dataset, versions)
        if (cell.col, cell.new, cell.is_waiting) == (group.column, group.new, group.is_waiting)
    ]
