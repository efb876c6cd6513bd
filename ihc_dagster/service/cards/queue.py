"""Builds the queue of cards that a reviewer works through.

Reading the whole queue can take seconds, so a `ReviewQueue` is a snapshot that is kept for many pages. The
decisions that have come since are few and quick to read, and `OpenCards` lays them over it.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc
from pydantic import Field

from ihc_dagster.engine.records import Spelling
from ihc_dagster.engine.spellings.rewording import has_word
from ihc_dagster.rules.columns import find_column
from ihc_dagster.service.cards.cards import CellCard, ClusterCard, ValueCard, WordCard, short_hash
from ihc_dagster.service.cards.related import MOST_VALUES, related_cards
from ihc_dagster.service.cards.value_cards import value_cards
from ihc_dagster.service.reader import DatasetReader
from ihc_dagster.store.records import rounds, spellings, stages, verdicts
from ihc_dagster.store.records.datasets import DatasetRecord
from ihc_dagster.store.records.stages import Position

Count = Annotated[int, Field(ge=0, lt=1 << 31)]


def lineage_of(dataset: DatasetRecord) -> str:
    """Return a text that changes with each replay, retraction and erasure. Those number everything anew."""
    return f"{dataset.id}.{dataset.generation}.{dataset.revision}"


class Seen(NamedTuple):
    """The moment that a page shows: the last turn that the engine had finished, and the last round."""

    lineage: str
    batch: Count
    turn: Count
    round: Count


@dataclass(frozen=True)
class ReviewQueue:
    """A dataset's cards at one moment. In each list, those that are expected to settle most cells lead.

    Attributes:
        values: The result of `DatasetReader.count_values`.
        forms: By column: the form of each value that has another.
    """

    lineage: str
    position: Position
    clusters: list[ValueCard]
    cells: list[CellCard]
    values: list[pa.Table]
    forms: list[dict[str, str]]

    def look_up(self, column: int, texts: Sequence[str]) -> pa.Table:
        """Return the lines of `values` for those of these texts that the column holds."""
        return _lines_of(self.values[column], texts)


def _lines_of(values: pa.Table, texts: Iterable[str]) -> pa.Table:
    return values.filter(pc.is_in(values["value"], pa.array(list(texts), pa.string())))


def _count_cells(values: pa.Table, entries: list[Spelling]) -> Counter[str]:
    """Count the cells of a column's commonest values, and of all that its entries name."""
    texts = {text for entry in entries for text in (entry.value, entry.form, entry.suggestion) if text}
    order = [("cells", "descending"), ("first", "ascending")]
    commonest = values.take(pc.select_k_unstable(values, MOST_VALUES, order)) if len(values) else values
    lines = pa.concat_tables([commonest, _lines_of(values, texts)])
    return Counter(dict(zip(lines["value"].to_pylist(), lines["cells"].to_pylist(), strict=True)))


def read_queue(reader: DatasetReader, values: list[pa.Table]) -> ReviewQueue:
    """Read all cards. `values` must have been counted at the reader's moment, or at the same batch."""
    connection = reader.connection
    dataset = reader.dataset
    position = stages.last_finished_turn(connection, dataset)

    cell_cards = []
    repaired_cells = [Counter[str]() for _ in dataset.columns]
    for kind, column, old, new, rows, confidence, _, evidence in verdicts.cell_groups(connection, dataset):
        card_id = f"g{short_hash(kind, column, old, new)}"
        cell_cards.append(
            CellCard(card_id, column, old, new, kind == "suggestion", rows, confidence, evidence)
        )
        if kind == "repair":
            repaired_cells[column][old] += len(rows)
    cell_cards.sort(key=lambda card: (-card.doubt, card.rows[0], card.column))

    entries: list[list[Spelling]] = [[] for _ in dataset.columns]
    for column, entry in spellings.latest_entries(connection, dataset, position):
        entries[column].append(entry)
    clusters: list[ValueCard] = []
    protected = {find_column(dataset.columns, name, "protected") for name in dataset.settings.protected}
    for column, column_entries in enumerate(entries):
        cells = _count_cells(values[column], column_entries)
        clusters += value_cards(column, column_entries, cells, repaired_cells[column])
        if column not in protected and column not in dataset.key_columns:
            clusters += related_cards(column, column_entries, cells - repaired_cells[column])
    clusters.sort(key=lambda card: (-card.doubt, card.id))

    forms = [
        {entry.value: entry.form for entry in of_column if entry.form is not None} for of_column in entries
    ]
    return ReviewQueue(lineage_of(dataset), position, clusters, cell_cards, values, forms)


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
        self._new_words = defaultdict[int, dict[str, str]](dict)
        for line in rounds.lines_after(reader.connection, reader.dataset, queue.position):
            if line.scope == "word" and line.new is not None:
                self._new_words[line.column][line.old.lower()] = line.new
            elif line.scope == "word":
                self._new_words[line.column].pop(line.old.lower(), None)
            elif line.scope == "value" and line.new is not None:
                self.new_forms[line.column][line.old] = line.new
            elif line.scope == "value":
                self.new_forms[line.column].pop(line.old, None)
            elif line.version is not None and line.new is not None:
                self._decided_rows[line.column, line.old].add(line.version)
            elif line.version is not None:
                self._decided_rows[line.column, line.old].discard(line.version)

    def clusters(self, column: int | None = None) -> Iterator[ValueCard]:
        """Yield the cards on values, of one column or of all."""
        for card in self.queue.clusters:
            if column is not None and card.column != column:
                continue
            if isinstance(card, WordCard):
                if card.word.lower() not in self._new_words[card.column]:
                    yield card
            elif not self.new_forms[card.column] and not self._new_words[card.column]:
                yield card
            else:
                yield from self._what_is_left(card)

    def _what_is_left(self, card: ClusterCard) -> Iterator[ClusterCard]:
        """Yield the card without its decided members.

        One that the engine is about to rewrite waits for that.
        """
        decided = self.new_forms[card.column]
        texts = " ".join((card.form, *(member.value for member in card.members)))
        replaced = (word for word, means in self._new_words[card.column].items() if word != means.lower())
        if decided.get(card.form, card.form) != card.form or any(has_word(texts, word) for word in replaced):
            return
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
