"""Running the spellings stage on columns whose variants are known, and recording each pair's facts."""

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
from ihc_dagster.engine import updates
from ihc_dagster.engine.encoding import encode_batch
from ihc_dagster.engine.settings import Settings
from ihc_dagster.engine.spellings.column import ColumnValues
from ihc_dagster.engine.spellings.pairs.alignment import AlignedPairs
from ihc_dagster.engine.spellings.pairs.cluster_words import ClusterWords
from ihc_dagster.engine.spellings.pairs.scoring import PairJudge
from ihc_dagster.engine.spellings.pairs.words import tokenize
from ihc_dagster.engine.spellings.stage import ColumnRespeller
from ihc_dagster.engine.state import State
from training.pairs import synthetic

LABELS = Path(__file__).parents[1] / "labels" / "pairs.csv"
"""Doubtful pairs of real tables, as their wordings. They are model-labelled."""
MAX_PAIRS = 250
"""A synthetic column gives about so many pairs of either label. More are sampled and weighted."""
FEW_PAIRS = 60
"""The pairs of a column with fewer than these weigh more."""
SINGLE_LABEL_WEIGHT = 5.0
"""The weight of a pair that was read and labelled singly. A pair of a labelled set weighs 1."""
SYNTHETIC_WEIGHT = 0.5
MATCH_PROBABILITY = 0.99
"""What the recorder answers for a match, so that the stage goes on as with a perfect judge."""
Labeller = Callable[[str, str], bool | None]
"""Tells whether two wordings mean the same, or returns None if nobody knows."""


@lru_cache(maxsize=1 << 14)
def wording(text: str) -> str:
    """Return a text's folded words with spaces between them. Labels are kept by wording."""
    return " ".join(word for word, _ in tokenize(text))


@dataclass
class PairExamples:
    """Labelled pairs with their facts."""

    names: tuple[str, ...]
    """The names of the facts."""
    facts: np.ndarray  # [pairs, names]
    labels: np.ndarray
    weights: np.ndarray
    tables: np.ndarray
    """The name of the table that each pair comes from."""

    @classmethod
    def concatenate(cls, parts: list["PairExamples"]) -> "PairExamples":
        return cls(
            parts[0].names,
            np.concatenate([part.facts for part in parts]),
            np.concatenate([part.labels for part in parts]),
            np.concatenate([part.weights for part in parts]),
            np.concatenate([part.tables for part in parts]),
        )

    def take(self, chosen: np.ndarray) -> "PairExamples":
        """Return only these pairs."""
        return PairExamples(
            self.names, self.facts[chosen], self.labels[chosen], self.weights[chosen], self.tables[chosen]
        )


@cache
def _single_labels() -> dict[str, dict[frozenset[str], bool]]:
    """Return the labels of the pairs that were labelled singly, by table and by their two wordings."""
    labels = defaultdict(dict)
    for line in read(LABELS).itertuples():
        labels[line.table][frozenset((line.first, line.second))] = line.same == "yes"
    for line in read(datasets() / "typed" / "pairs.csv").itertuples():
        pair = frozenset((wording(line.value_a), wording(line.value_b)))
        labels[f"typed/{line.table}"][pair] = line.same == "yes"
    return labels


@dataclass
class RecordingJudge:
    """Stands in for the pair judge. It records the pairs whose label is known, and answers by the label."""

    table: str
    labeller: Labeller
    """Labels the pairs that were not labelled singly. Those get `weight`."""
    weight: float = 1
    recorded: list[PairExamples] = field(default_factory=list)

    def __call__(
        self, clusters: ClusterWords, pairs: AlignedPairs, facts: dict[str, np.ndarray]
    ) -> np.ndarray:
        word_texts = clusters.words.vocabulary.texts.take(np.arange(len(clusters.uses)))
        labels = []
        weights = []
        for sides in word_texts[pairs.words].tolist():
            first, second = (" ".join(words).rstrip() for words in sides)  # The padding is empty texts.
            single_label = _single_labels()[self.table].get(frozenset((first, second)))
            labels.append(self.labeller(first, second) if single_label is None else single_label)
            weights.append(self.weight if single_label is None else SINGLE_LABEL_WEIGHT)
        is_match = np.array(list(map(bool, labels)))
        is_labelled = np.array([label is not None for label in labels])
        matrix = np.column_stack(list(facts.values()))
        tables = np.full(len(pairs), self.table, object)
        examples = PairExamples(tuple(facts), matrix, is_match, np.array(weights), tables)
        self.recorded.append(examples.take(is_labelled))
        return is_match * MATCH_PROBABILITY


def run_spellings_stage(table: pd.DataFrame, judges: dict[str, PairJudge]) -> None:
    """Take a table as one batch, and run the stage on each column that has a judge."""
    state = State(list(table.columns), Settings())
    batch = pa.table({name: pa.array(cells, pa.string()) for name, cells in table.items()})
    updates.arrive(state, encode_batch(state, batch))
    for name, judge in judges.items():
        column = ColumnValues(state, table.columns.get_loc(name))
        ColumnRespeller(column, full_pass=True, judge=judge).changes()


def _label_by_entity(cells: pd.Series, entities: pd.Series) -> Labeller:
    """Label pairs from each row's true entity. A wording stands for the entity of most of its rows."""
    rows = defaultdict(Counter)
    for (text, entity), count in Counter(zip(cells, entities, strict=True)).items():
        rows[wording(text)][entity] += count
    entity_of = {words: by_entity.most_common(1)[0][0] for words, by_entity in rows.items()}

    def label(first: str, second: str) -> bool | None:
        if first not in entity_of or second not in entity_of:
            return None
        return entity_of[first] == entity_of[second]

    return label


def _subsample(rng: np.random.Generator, parts: list[PairExamples], max_pairs: int) -> PairExamples | None:
    """Keep about so many pairs of each label, and weight them so that no large table drowns a small one."""
    if not parts:
        return None
    examples = PairExamples.concatenate(parts)
    pair_count = max(len(examples.labels), 1)
    with_same_label = np.bincount(examples.labels, minlength=2)[examples.labels.astype(int)]
    keep_probability = np.minimum(max_pairs / with_same_label, 1)
    keep_probability[examples.weights > 1] = 1  # The pairs that were labelled singly.
    # The total weight of a very large or very small table grows only with the root of its pairs.
    large_table_factor = min(np.sqrt(max_pairs / pair_count), 1)
    small_table_factor = np.clip(np.sqrt(FEW_PAIRS / pair_count), 1, 5)
    examples.weights = examples.weights * large_table_factor / keep_probability * small_table_factor
    return examples.take(rng.random(len(keep_probability)) < keep_probability)


def synthetic_examples(seed: int) -> PairExamples | None:
    """Return the examples of one synthetic column, or None if no pair of it reached the judge."""
    rng = np.random.default_rng(seed)
    column = synthetic.draw_column(rng)
    by_entity = _label_by_entity(column.table.c0, column.truth.map(wording))
    slips = {(wording(written), wording(true)) for written, true in column.slips}

    def label(first: str, second: str) -> bool:
        same = by_entity(first, second)
        if same is not None:
            return same
        # The second is a corrected value that the column lacks. It is right if it undoes a slip.
        changed = [(old, new) for old, new in zip(first.split(), second.split(), strict=False) if old != new]
        return len(changed) == 1 and changed[0] in slips

    judge = RecordingJudge(f"corpus/{column.source}", label, SYNTHETIC_WEIGHT)
    run_spellings_stage(column.table, {"c0": judge})
    return _subsample(rng, judge.recorded, MAX_PAIRS)


def _read_real_table(name: str) -> tuple[pd.DataFrame, dict[str, Labeller]]:
    """Return one of `real_tables`, and a labeller for each column that is to be judged."""
    folder, _, short_name = name.partition("/")
    if folder == "spellings":
        values = spellings.columns()[short_name]
        table = spellings.cells_of(values).to_frame()
        return table, {table.columns[0]: _label_by_entity(values.value, values.entity)}
    if folder == "names":
        table = read(datasets() / name / "dirty.csv")
        entities = read(datasets() / name / "entities.csv")
        return table, {column: _label_by_entity(table[column], entities[column]) for column in entities}
    table = read(datasets() / (f"{name}.csv.gz" if folder == "typed" else name))
    return table, dict.fromkeys(table.columns, lambda *_: None)  # It has only single labels.


def real_examples(name: str) -> PairExamples | None:
    """Return the examples of one of `real_tables`, or None if no pair of it reached the judge."""
    folder = name.partition("/")[0]
    table, labellers = _read_real_table(name)
    judges = {column: RecordingJudge(name, labeller) for column, labeller in labellers.items()}
    run_spellings_stage(table, judges)
    if folder in ("names", "typed"):  # The first third shows the same pairs as an early batch would.
        run_spellings_stage(table.iloc[: len(table) // 3], judges)
    parts = [part for judge in judges.values() for part in judge.recorded]
    max_pairs = 4 * MAX_PAIRS if folder == "spellings" else 20 * MAX_PAIRS
    return _subsample(np.random.default_rng(0), parts, max_pairs)


def real_tables() -> list[str]:
    """List the real tables that have labels, each as `folder/name`."""
    with_entities = [f"names/{folder.name}" for folder in sorted((datasets() / "names").iterdir())]
    with_single_labels = sorted(table for table, labels in _single_labels().items() if labels)
    columns_with_words = [
        f"spellings/{name}"
        for name, values in spellings.columns().items()
        if values.value.str.contains("[A-Za-z]{3}").any()
    ]
    return [*with_entities, *with_single_labels, *columns_with_words]
