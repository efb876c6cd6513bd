"""Running the spellings stage on columns whose variants are known, and writing down each pair's facts."""

from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, lru_cache
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from benchmarks import spellings
from benchmarks.tables import datasets, read
from ihc_dagster.engine.encoding import encode_batch
from ihc_dagster.engine.settings import Settings
from ihc_dagster.engine.spellings.column import Column
from ihc_dagster.engine.spellings.pairs.alignment import Pairs
from ihc_dagster.engine.spellings.pairs.names import Names
from ihc_dagster.engine.spellings.pairs.words import split
from ihc_dagster.engine.spellings.stage import Respelling
from ihc_dagster.engine.state import State
from training.pairs import made_up

LABELS = Path(__file__).parents[1] / "labels" / "pairs.csv"
"""Doubtful pairs of real tables, as their folded words. They are model-labelled."""
MOST_PAIRS = 250
"""Of either label in one made-up column. The others are sampled and weighted."""
FEW_PAIRS = 60
READ_WEIGHT, MADE_UP_WEIGHT = 5.0, 0.5
"""What a pair weighs that was read and labelled singly, and a made-up one. One of a labelled set weighs 1."""
Label = Callable[[str, str], bool | None]
"""Tells whether two wordings are one thing, or None if nobody knows."""


@lru_cache(maxsize=1 << 14)
def wording(text: str) -> str:
    return " ".join(word for word, _ in split(text))


@dataclass
class Examples:
    names: tuple[str, ...]
    facts: np.ndarray  # [pairs, names]
    labels: np.ndarray
    weights: np.ndarray
    tables: np.ndarray
    """Where each comes from."""

    @classmethod
    def joined(cls, parts: list["Examples"]) -> "Examples":
        arrays = ("facts", "labels", "weights", "tables")
        return cls(parts[0].names, *(np.concatenate([getattr(p, name) for p in parts]) for name in arrays))

    def take(self, chosen: np.ndarray) -> "Examples":
        return Examples(
            self.names, *(each[chosen] for each in (self.facts, self.labels, self.weights, self.tables))
        )


@cache
def _read_pairs() -> dict[str, dict[frozenset[str], bool]]:
    """Return the labels of single pairs, by table."""
    found = defaultdict(dict)
    for line in read(LABELS).itertuples():
        found[line.table][frozenset((line.first, line.second))] = line.same == "yes"
    for line in read(datasets() / "typed" / "pairs.csv").itertuples():
        found[f"typed/{line.table}"][frozenset(map(wording, (line.value_a, line.value_b)))] = (
            line.same == "yes"
        )
    return found


@dataclass
class Recorder:
    """Stands in for the judge. It writes down the pairs whose label is known, and answers by that."""

    table: str
    label: Label
    weight: float = 1
    parts: list[Examples] = field(default_factory=list)

    def __call__(self, names: Names, pairs: Pairs, facts: dict[str, np.ndarray]) -> np.ndarray:
        texts = names.words.vocabulary.texts.take(np.arange(len(names.uses)))[pairs.words].tolist()
        wordings = [[" ".join(words).rstrip() for words in pair] for pair in texts]
        own = [_read_pairs()[self.table].get(frozenset(pair)) for pair in wordings]
        labels = [
            self.label(*pair) if said is None else said for pair, said in zip(wordings, own, strict=True)
        ]
        weights = np.array([self.weight if said is None else READ_WEIGHT for said in own])
        same, tables = np.array(list(map(bool, labels))), np.full(len(pairs), self.table, object)
        examples = Examples(tuple(facts), np.column_stack(list(facts.values())), same, weights, tables)
        self.parts.append(examples.take(np.array([label is not None for label in labels])))
        return same * 0.99


def hear(table: pd.DataFrame, recorders: dict[str, Callable]) -> None:
    state = State(list(table.columns), Settings())
    state.arrive(
        encode_batch(state, pa.table({name: pa.array(cells, pa.string()) for name, cells in table.items()}))
    )
    for name, recorder in recorders.items():
        Respelling(Column(state, table.columns.get_loc(name)), whole=True, weigh=recorder).changes()


def _by_entity(cells: pd.Series, entities: pd.Series) -> Label:
    """A wording names the entity that most of its rows do."""
    rows = defaultdict(Counter)
    for (text, entity), count in Counter(zip(cells, entities, strict=True)).items():
        rows[wording(text)][entity] += count
    named = {words: own.most_common(1)[0][0] for words, own in rows.items()}
    return lambda first, second: named[first] == named[second] if first in named and second in named else None


def _sampled(rng: np.random.Generator, parts: list[Examples], most: int) -> Examples | None:
    """Keep some of the pairs. A column with very many must not drown one with very few."""
    if not parts:
        return None
    examples = Examples.joined(parts)
    chances = np.minimum(most / np.bincount(examples.labels, minlength=2)[examples.labels.astype(int)], 1)
    chances[examples.weights > 1] = 1
    examples.weights = examples.weights * min(np.sqrt(most / max(len(chances), 1)), 1) / chances
    examples.weights *= np.clip(np.sqrt(FEW_PAIRS / max(len(chances), 1)), 1, 5)
    return examples.take(rng.random(len(chances)) < chances)


def of_made_up(seed: int) -> Examples | None:
    rng = np.random.default_rng(seed)
    column = made_up.draw(rng)
    by_entity = _by_entity(column.table.c0, column.truth.map(wording))
    slips = {(wording(written), wording(true)) for written, true in column.slips}

    def label(first: str, second: str) -> bool:
        same = by_entity(first, second)
        changed = [pair for pair in zip(first.split(), second.split(), strict=False) if pair[0] != pair[1]]
        return (len(changed) == 1 and changed[0] in slips) if same is None else same

    recorder = Recorder(f"corpus/{column.source}", label, MADE_UP_WEIGHT)
    hear(column.table, {"c0": recorder})
    return _sampled(rng, recorder.parts, MOST_PAIRS)


def of_real(name: str) -> Examples | None:
    """Describe the pairs of a table that has labels, whole and in its first part."""
    folder, _, own = name.partition("/")
    if folder == "spellings":
        values = spellings.columns()[own]
        table, entities = spellings.cells_of(values).to_frame(), values.set_index("value").entity
        labels = {table.columns[0]: _by_entity(values.value, entities)}
    elif folder == "names":
        table, entities = read(datasets() / name / "dirty.csv"), read(datasets() / name / "entities.csv")
        labels = {column: _by_entity(table[column], entities[column]) for column in entities}
    else:
        table = read(datasets() / (f"{name}.csv.gz" if folder == "typed" else name))
        labels = dict.fromkeys(table.columns, lambda *_: None)
    recorders = {column: Recorder(name, label) for column, label in labels.items()}
    for rows in (len(table), len(table) // 3)[: 2 if folder in ("names", "typed") else 1]:
        hear(table.iloc[:rows], recorders)
    parts = [part for recorder in recorders.values() for part in recorder.parts]
    return _sampled(
        np.random.default_rng(0), parts, 4 * MOST_PAIRS if folder == "spellings" else 20 * MOST_PAIRS
    )


def real_tables() -> list[str]:
    named = [f"names/{folder.name}" for folder in sorted((datasets() / "names").iterdir())]
    wordy = [
        f"spellings/{name}"
        for name, values in spellings.columns().items()
        if values.value.str.contains("[A-Za-z]{3}").any()
    ]
    return [*named, *sorted(table for table, own in _read_pairs().items() if own), *wordy]
