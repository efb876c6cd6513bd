"""Small tables for the cases that random spoiling seldom makes: one fault in a clean table, and surveys."""

import numpy as np
import pandas as pd
from numpy.random import Generator

from training import spoiling, tables
from training.corpus import Part, Table
from training.slips import Typist
from training.spoiling import Trial
from training.tables import log_uniform


def _frame(columns: list[np.ndarray]) -> pd.DataFrame:
    return pd.DataFrame({f"c{number}": cells for number, cells in enumerate(columns)}, dtype=object)


def _values(rng: Generator, part: Part, count: int) -> np.ndarray:
    """Draw so many distinct values from one real column."""
    while len(values := pd.unique(tables.draw_entities(rng, part, 200).iloc[:, 0].to_numpy())) <= count:
        pass
    return values[values != ""][:count]


def _survey(rng: Generator, part: Part) -> Trial:
    """Make a survey whose answers follow a few hidden traits. They go together loosely, and all are right."""
    rows = int(log_uniform(rng, 200, 5000))
    questions = rng.integers(3, 13)
    scale = _values(rng, part, rng.integers(2, 8))
    traits = rng.normal(size=(rng.choice([1, 1, 2, 3]), rows))
    noise = log_uniform(rng, 0.15, 1.2)
    reach = rng.uniform(0.7, 1.6)
    steps = np.linspace(-reach, reach, len(scale) + 1)[1:-1] * 1.5
    answers = []
    for _ in range(questions):
        leaning = traits[rng.integers(len(traits))] + rng.normal(rng.normal(0, 0.2), noise, rows)
        answers.append(scale[np.searchsorted(steps, leaning)])
    truth = _frame(answers)
    return spoiling.spoil(rng, Table(truth, truth)) if rng.random() < 0.15 else Trial(Table(truth, truth), {})


def _clean_table(rng: Generator, part: Part) -> pd.DataFrame:
    """Make a table whose rows each name one of a few entities, beside constant or free columns."""
    rows = int(log_uniform(rng, 40, 5000))
    entities = tables.draw_entities(rng, part, int(log_uniform(rng, 3, min(rows / 5, 80))))
    entities = entities.iloc[:, : rng.integers(2, 6)]
    columns = list(entities.to_numpy()[rng.integers(len(entities), size=rows)].T)
    for _ in range(rng.choice([0, 0, 1, 2])):
        values = _values(rng, part, rng.choice([1, 1, 2, 4]))
        columns.append(rng.choice(values, rows, p=rng.dirichlet(np.ones(len(values)))))
    return _frame(columns[-1:] if rng.random() < 0.05 else columns)


def _one_fault(rng: Generator, part: Part) -> Trial:
    """Make a clean table with a single kind of fault in one column."""
    truth = _clean_table(rng, part)
    length, width = truth.shape
    cells = truth.to_numpy(copy=True)
    column = rng.integers(width)
    settings = {}
    last_batch = None
    if rng.random() < 0.35 and (rules := spoiling.dependencies(rng, truth)):
        settings["rules"] = "\n".join(f"{left} -> {right}" for left, right in rules[:2])
        column = truth.columns.get_loc(rules[0][1])
    values = cells[:, column]
    filled = np.flatnonzero([bool(text.strip()) for text in values])
    if len(filled) < 20:
        return Trial(Table(truth, truth), settings)

    row = rng.choice(filled)
    late = rng.random() < 0.3
    if late:  # It comes after a clean history.
        row = filled[-1]
        last_batch = max(length - row, 1) if row else None
    faults = ["typo", "copied typo", "blank", "blanks", "outage", "swap", "sibling"]
    shares = np.array([3, 3, 1, 2, 1, 12 if settings else 0.7, 3])
    match rng.choice(faults, p=shares / shares.sum()):
        case "typo":
            values[row] = Typist(rng).mistype(values[row])
        case "copied typo":
            same = np.flatnonzero(values == values[row])
            same = same if rng.random() < 0.4 else rng.permutation(same)
            copies = int(log_uniform(rng, 2, 40))
            values[same[: max(min(copies, len(same) // 10), 1)]] = Typist(rng).mistype(values[row])
        case "blank":
            values[row] = ""
        case "blanks":
            values[rng.random(length) < log_uniform(rng, 0.002, 0.03)] = ""
        case "outage":
            start = int(length * rng.uniform(0.1, 0.8))
            values[start : start + int(length * rng.uniform(0.01, 0.15))] = ""
        case "swap":
            values[row] = values[rng.choice(filled)]
        case "sibling":  # A rare value is right, though its column or the others have typos.
            return _sibling_among_typos(rng, truth, column, row)
    return Trial(Table(_frame(list(cells.T)), truth), settings, last_batch)


def _sibling_among_typos(rng: Generator, truth: pd.DataFrame, column: int, row: int) -> Trial:
    """Give a few rows a rare value that is right, and put typos into its column or into the others."""
    true = truth.to_numpy(copy=True)
    same = rng.permutation(np.flatnonzero(true[:, column] == true[row, column]))
    rows = same[: min(rng.choice([1, 1, 2, 3]), len(same) // 10 + 1)]
    true[rows, column] = str(tables.sibling(rng, true[row, column], ["New", "Other"]))
    cells = true.copy()
    typist = Typist(rng)
    struck = rng.random(cells.shape) < log_uniform(rng, 0.005, 0.15)
    struck &= (np.arange(cells.shape[1]) == column) == (rng.random() < 0.5)
    struck[rows] = False
    cells[struck] = [typist.mistype(text) if text.strip() else text for text in true[struck]]
    return Trial(Table(_frame(list(cells.T)), _frame(list(true.T))), {})


def draw(rng: Generator, part: Part) -> Trial:
    """Draw one small table."""
    return _survey(rng, part) if rng.random() < 0.13 else _one_fault(rng, part)
