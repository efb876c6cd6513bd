"""The tables that get spoiled: cuts of real ones, and joins that are made of their values.

Length, width and order are drawn apart from the spoiling, so that they tell the judge nothing about it.
"""

import string
from functools import cache

import numpy as np
import pandas as pd
from numpy.random import Generator

from ihc_dagster.engine.text.opposites import NEGATIONS
from training import corpus
from training.corpus import Part, Table
from training.pairs.lookalikes import related_word

LONGEST = 150_000


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _any_file(rng: Generator, part: Part) -> str:
    families = corpus.families(part)
    return str(rng.choice(families[rng.integers(len(families))]))


def _cut(rng: Generator, part: Part) -> Table:
    """Take some rows and columns of a real table, in their order or shuffled."""
    table = corpus.table(_any_file(rng, part))
    length, width = table.cells.shape
    rows = min(length, int(log_uniform(rng, 60, 12_000)))
    start = rng.integers(length - rows + 1)
    chosen = np.arange(start, start + rows) if rng.random() < 0.6 else rng.permutation(length)[:rows]
    return table.take(chosen, np.sort(rng.permutation(width)[: int(log_uniform(rng, 3, 30))]))


def _lengthened(rng: Generator, part: Part) -> Table:
    """Repeat a real table's rows, some of them far more often than others."""
    table = corpus.table(_any_file(rng, part))
    length, width = table.cells.shape
    weights = rng.gamma(0.5, size=length)
    rows = rng.choice(length, int(log_uniform(rng, 5000, LONGEST)), p=weights / weights.sum())
    return table.take(rows, np.sort(rng.permutation(width)[: rng.integers(2, 8)]))


@cache
def _attributes(file: str) -> list[str]:
    """List the columns of a table that are mostly filled, and hold no decimals or long texts."""
    return [
        str(name)
        for name, cells in corpus.table(file).truth.iloc[:100].items()
        if (cells != "").mean() > 0.3 and cells.str.fullmatch(r"-?\d*\.\d+|.{80,}").mean() < 0.3
    ]


def draw_entities(rng: Generator, part: Part, most: int) -> pd.DataFrame:
    """Take distinct rows of a real table, in some of its columns."""
    while True:
        file = _any_file(rng, part)
        usable = _attributes(file)
        distinct_rows = (
            corpus.table(file).truth[rng.permutation(usable)[: rng.integers(1, 12)]].drop_duplicates()
        )
        if usable and len(distinct_rows) > 1:
            return distinct_rows.iloc[rng.permutation(len(distinct_rows))[:most]]


def _draws(rng: Generator, entities: int, rows: int) -> np.ndarray:
    """Choose an entity for each row. A few may be common and many rare, and they may come in blocks."""
    weights = (np.arange(entities) + 2.0) ** -rng.choice([0, 0, 0.7, 1, 1.5, 2.5])
    draws = rng.choice(entities, rows, p=weights / weights.sum())
    return np.sort(draws) if rng.random() < 0.2 else draws


def _joined(rng: Generator, part: Part) -> Table:
    """Make events that each name a few real entities, as an order names a shop and a product."""
    rows = int(log_uniform(rng, 40, 8000) if rng.random() < 0.94 else log_uniform(rng, 8000, LONGEST))
    columns = []
    draws = []
    for _ in range(rng.choice([1, 1, 2, 2, 3])):
        # Some entities have only a few rows each, as customers do.
        count = rows / rng.uniform(2, 12) if rng.random() < 0.3 else log_uniform(rng, 3, max(rows / 3, 4))
        named = draw_entities(rng, part, max(int(count), 3))
        draws.append(_draws(rng, len(named), rows))
        columns += list(named.to_numpy()[draws[-1]].T)

    # Further columns follow one or two of the entities, strictly or with real exceptions.
    for number in range(rng.choice(4, p=[0.5, 0.3, 0.1, 0.1])):
        values = pd.unique(draw_entities(rng, part, int(log_uniform(rng, 3, 200))).iloc[:, 0].to_numpy())
        _, groups = np.unique(draws[0] + rows * draws[-1] * rng.integers(2), return_inverse=True)
        usual, second = _draws(rng, len(values), 2 * rows).reshape(2, -1)[:, groups]
        exceptions = second if number or rng.random() < 0.5 else rng.permutation(usual)
        share = log_uniform(rng, 0.03, 0.7) * (rng.random() < 0.6)
        columns.append(values[np.where(rng.random(rows) < share, exceptions, usual)])
    truth = pd.DataFrame(np.column_stack(columns[: 8 if rows > 8000 else 18]), dtype=object)
    return Table(truth, truth)


def sibling(rng: Generator, text: str, words: list[str]) -> str:
    """Make a real name that is like another: the next model, grade or version, or one with a word more."""
    digits = [position for position, character in enumerate(text) if character.isdigit()]
    if digits and rng.random() < 0.5:
        position = rng.choice(digits)
        return f"{text[:position]}{rng.integers(10)}{text[position + 1 :]}"
    mark = rng.choice(list("ABCDELSX12"))
    if rng.random() < 0.12 and text[-4:].isalpha():
        start, _, word = text.rpartition(" ")
        return f"{start} {rng.choice(NEGATIONS)}{word.lower()}".strip()
    if rng.random() < 0.3 and text.isalpha() and (word := related_word(rng, text)) != text:
        return word
    if rng.random() < 0.1:
        return text + (mark if text.isupper() else mark.lower())
    if digits or (text.isupper() and len(text) < 5):
        return rng.choice([text + mark, text + mark, text[:-1] + mark, f"{text}-{mark}"])
    return rng.choice(
        [f"{text} {mark}", f"{text} {rng.choice(words)}", f"{rng.choice(words)} {text}", f"Non-{text}"]
    )


def _with_siblings(rng: Generator, table: Table) -> Table:
    """Give a few rows a rare value that is right, though it resembles the one that they had."""
    cells = table.cells.to_numpy(object, copy=True)
    truth = table.truth.to_numpy(object, copy=True)
    for column in rng.permutation(truth.shape[1])[: rng.integers(1, 3)]:
        words = ["New", *" ".join(truth[:200, column]).split()]
        for text in filter(str.strip, rng.choice(truth[:, column], rng.integers(1, 5))):
            rows = rng.permutation(np.flatnonzero(truth[:, column] == text))[: int(log_uniform(rng, 1, 12))]
            cells[rows, column] = truth[rows, column] = str(sibling(rng, text, words))
    return Table(pd.DataFrame(cells, dtype=object), pd.DataFrame(truth, dtype=object))


def _in_another_language(rng: Generator, table: Table) -> Table:
    """Exchange vowels and consonants among themselves, so that no word is known."""
    vowels = "aeiou"
    consonants = "".join(letter for letter in string.ascii_lowercase if letter not in vowels)
    old = vowels + consonants
    new = "".join([*rng.permutation(list(vowels)), *rng.permutation(list(consonants))])
    cipher = str.maketrans(old + old.upper(), new + new.upper())
    return Table(*(frame.map(lambda text: text.translate(cipher)) for frame in (table.cells, table.truth)))


def draw(rng: Generator, part: Part) -> Table:
    """Draw a table to spoil, with its columns named c0, c1 and so on."""
    table = rng.choice([_cut, _joined, _lengthened], p=[0.52, 0.465, 0.015])(rng, part)
    if rng.random() < 0.25:
        table = _with_siblings(rng, table)
    if rng.random() < 0.2:
        table = _in_another_language(rng, table)
    names = [f"c{number}" for number in range(table.cells.shape[1])]
    return Table(*(frame.set_axis(names, axis=1).astype(object) for frame in (table.cells, table.truth)))
