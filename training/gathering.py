"""Running the engine on spoiled tables, and writing down the facts that it would show a judge."""

import pickle
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pyarrow as pa

from ihc_dagster.engine.coded.arrays import MISSING, NO_ROWS, OTHER
from ihc_dagster.engine.detection.detectors import detect, flagged_cells
from ihc_dagster.engine.encoding import encode_batch
from ihc_dagster.engine.loop import Loop
from ihc_dagster.engine.records import Detections, Domain, Drift, StageOutputs, StructureChanges
from ihc_dagster.engine.robust import METHOD, domains, error_rates, features, passes, scoring, structure
from ihc_dagster.engine.robust.attribute import Attribute
from ihc_dagster.engine.robust.facts.gather import Facts
from ihc_dagster.engine.robust.judge import Judge, Pass
from ihc_dagster.engine.runner import Threads
from ihc_dagster.engine.settings import Settings
from ihc_dagster.engine.state import State
from training import faults, spoiling, tables
from training.corpus import Part

MOST_ERRORS = 300
MOST_RIGHT_CELLS = 300
"""Of one table. It is cut to rows with so many errors, and its right cells are sampled and weighted."""
FEW_ERRORS_WEIGHT = 4.0
"""A cell weighs up to so much more in a table with few errors, since most real tables are such."""
RUNNER = Threads(1)


@dataclass
class Examples:
    """Cells with their judged candidates, which stand end to end."""

    names: tuple[str, ...]
    facts: np.ndarray  # [candidates, names]
    sizes: np.ndarray
    labels: np.ndarray
    """By cell: the place of the true value among its candidates, or -1 if the cell is right."""
    known: np.ndarray
    """The cells that are known to be wrong."""
    weights: np.ndarray

    @classmethod
    def joined(cls, parts: list["Examples"]) -> "Examples":
        arrays = ("facts", "sizes", "labels", "known", "weights")
        return cls(
            parts[0].names, *(np.concatenate([getattr(part, name) for part in parts]) for name in arrays)
        )

    def take(self, cells: np.ndarray) -> "Examples":
        by_cell = (array[cells] for array in (self.sizes, self.labels, self.known, self.weights))
        return Examples(self.names, self.facts[np.repeat(cells, self.sizes)], *by_cell)


@dataclass
class Recorder:
    """Stands in for the judges, and writes down the facts of one pass. Given `first`, that is the second."""

    truth: np.ndarray
    first: Judge | None = None
    parts: list[Examples] = field(default_factory=list)

    def __call__(
        self, which_pass: Pass, attribute: Attribute, domain: Domain, judged: np.ndarray, facts: Facts
    ) -> np.ndarray:
        if which_pass == "first" and self.first:
            return self.first.log_odds(facts.matrix)
        cells, owner = np.unique(domain.owner[judged], return_inverse=True)  # It may be one block of many.
        true = self.truth[domain.rows[cells], attribute.column]
        sizes = np.bincount(owner)
        positions = np.arange(len(owner)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
        labels = np.zeros(len(true), np.int64)  # `OTHER` is the first of those judged.
        hits = domain.candidates[judged] == true[owner]
        labels[owner[hits]] = positions[hits]
        labels[domain.originals[cells] == true] = -1
        known = np.full(len(true), attribute.state.settings.known_errors is not None)
        examples = Examples(
            facts.names, facts.matrix.astype(np.float16), sizes, labels, known, np.ones(len(true))
        )
        self.parts.append(examples.take(~known | (labels >= 0)))
        return np.zeros(len(owner))


@dataclass
class Run:
    """A spoiled table after its last batch has been counted and the columns' models are trained."""

    state: State
    outputs: StageOutputs
    truth: np.ndarray
    """The true codes, with `OTHER` for a value that the table lacks."""

    def save(self, path: Path) -> None:
        state = self.state
        path.write_bytes(
            pickle.dumps((list(state.columns), state.settings, state.saved(), self.outputs, self.truth))
        )

    @classmethod
    def load(cls, path: Path) -> "Run":
        columns, settings, saved, outputs, truth = pickle.loads(path.read_bytes())
        state = State(columns, settings)
        state.load(saved)
        return cls(state, outputs, truth)


def _batch_ends(rng: np.random.Generator, trial: spoiling.Trial) -> list[int]:
    """Cut the table into one to three batches."""
    rows = len(trial.table.cells)
    last_batch = max(int(rows * tables.log_uniform(rng, 0.02, 0.6)), 1)
    batches = rng.choice([1, 2, 3], p=[0.65, 0.3, 0.05])
    if trial.last_batch:
        return [rows - trial.last_batch, rows]
    return [rows // 3, rows - last_batch, rows][-batches:]


def _run(rng: np.random.Generator, trial: spoiling.Trial) -> Run:
    """Take the batches through the stages that need no judge. Repairs change no count, so none are made."""
    cells = trial.table.cells
    loop = Loop(State(list(cells.columns), Settings(**trial.settings)), RUNNER)
    state = loop.state
    table = pa.table({name: pa.array(column, pa.string()) for name, column in cells.items()})
    for end in _batch_ends(rng, trial):
        loop.accept("batches", encode_batch(state, table.slice(len(state), end - len(state))))
        loop.accept("spellings", loop.compute("spellings"))
        loop.accept("detections", Detections(NO_ROWS, []))
        for stage in ("stats", "drift"):
            loop.accept(stage, loop.compute(stage))
        statistics = loop.outputs.stats
        retrain = loop.outputs.drift.retrain
        described = structure.describe(state, statistics, RUNNER, retrain, structure.grown(state, statistics))
        loop.accept("structure", StructureChanges(described))
        for stage in ("domains", "features", "models"):
            loop.accept(stage, loop.compute(stage))

    truth = np.zeros(cells.shape, np.int32)
    for column, (vocabulary, spellings) in enumerate(zip(state.vocabularies, state.spellings, strict=True)):
        codes = vocabulary.encode(pa.array(trial.table.truth.iloc[:, column], pa.string()))[0]
        seen = np.append(spellings.canonical_codes(len(vocabulary)), OTHER)
        truth[:, column] = seen[np.clip(codes, MISSING, len(vocabulary))]

    outputs = StageOutputs()
    outputs.stats = loop.outputs.stats
    outputs.drift = Drift(np.zeros(0), [], [], False)
    modelled = list(state.modelled(outputs.stats.roles))
    errors = np.count_nonzero(truth[:, modelled] != state.canonical.cells[:, modelled])
    rows = np.sort(rng.permutation(len(state))[: max(len(state) * MOST_ERRORS // max(errors, 1), 1)][:20_000])
    outputs.detections = detect(state, rows, METHOD.detectors)
    return Run(state, outputs, truth)


def _sampled(rng: np.random.Generator, parts: list[Examples]) -> Examples | None:
    """Keep all of a table's errors and a weighted sample of its right cells."""
    if not parts:
        return None
    examples = Examples.joined(parts)
    right = examples.labels < 0
    # The cells that look most like errors teach most, and are kept more often.
    hardness = np.full(len(right), 0.2)
    if "first look: log odds of an error" in examples.names:
        odds = examples.facts[
            np.cumsum(examples.sizes) - 1, examples.names.index("first look: log odds of an error")
        ]
        hardness = np.exp(odds.astype(float).clip(-5, 0) / 2)
    chances = np.where(
        right, np.minimum(MOST_RIGHT_CELLS * hardness / max(hardness[right].sum(), 1e-9), 1), 1
    )
    # A table with very many errors, or with very many cells that look like some, must not drown the others.
    errors = np.count_nonzero(~right) + np.square(hardness[right]).sum()
    examples.weights = min(np.sqrt(MOST_ERRORS / max(errors, 1)), FEW_ERRORS_WEIGHT) / chances
    return examples.take(rng.random(len(right)) < chances)


def first_pass(seed: int, part: Part, path: Path, small: bool = False) -> Examples | None:
    """Draw and spoil a table, keep its run under the path, and describe its suspects."""
    rng = np.random.default_rng(seed)
    run = _run(rng, faults.draw(rng, part) if small else spoiling.spoil(rng, tables.draw(rng, part)))
    state = run.state
    detections = run.outputs.detections
    recorder = Recorder(run.truth)
    flagged = flagged_cells(state, detections.rows, detections.flags)
    for column in state.modelled(run.outputs.stats.roles):
        attribute = Attribute(state, column)
        rows = domains.suspects_among(attribute, detections.rows, flagged[:, column])[0].rows
        if len(rows):
            domain = domains.candidates(attribute, rows, state.counted.cells[rows])
            scoring.log_odds(attribute, domain, features.build_features(attribute, domain), recorder)
    run.save(path)
    return _sampled(rng, recorder.parts)


def second_pass(seed: int, path: Path, first: Judge) -> Examples | None:
    """Describe the cells of a kept run that the first judge leaves in doubt."""
    run = Run.load(path)
    state = run.state
    outputs = run.outputs
    recorder = Recorder(run.truth, first)
    modelled = state.modelled(outputs.stats.roles)
    state.structures = error_rates.estimate_error_rates(state, modelled, list(modelled), RUNNER, recorder)
    outputs.domains = domains.generate(state, outputs, RUNNER)
    outputs.features = features.featurize(state, outputs, RUNNER)
    first_result = passes.first_pass(state, outputs, RUNNER, recorder)
    for column in modelled:
        passes.second_pass(Attribute(state, column), first_result, recorder)
    return _sampled(np.random.default_rng(seed), recorder.parts)
