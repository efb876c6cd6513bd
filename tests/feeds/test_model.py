"""A feed's life, played against a plain dictionary of rows."""

import random
from dataclasses import replace

import pandas as pd
import pytest

from ihc_dagster import Cleaner
from ihc_dagster.engine.windows import Window
from ihc_dagster.errors import InputError
from ihc_dagster.service import DatasetService
from ihc_dagster.service.locks import locked
from ihc_dagster.settings.config import Config
from ihc_dagster.store.edit import erasure, erasure_plan
from ihc_dagster.store.ingest.delivery import Delivery
from ihc_dagster.store.read.table import CleanedTable
from ihc_dagster.store.records import datasets, stages
from ihc_dagster.store.run.cleaning import BatchCleaner
from ihc_dagster.tables.typed_frames import from_typed_frame

NAMES = {"a": ["a", "A"], "b": ["b", "b_", "second"], "c": ["c"], "d": ["d"], "e": ["e"]}
"""By a column's identity, which its values start with, the names that it goes by."""


def fold(deliveries):
    """The table that they make, as a list of rows, each a dictionary by the identity of its columns."""
    table = []
    for _, mode, _, rows in deliveries:
        if mode == "append":
            table += rows
        elif mode == "snapshot":
            table = list(rows)
        else:
            by_key = {row["id"]: row for row in table} | {row["id"]: row for row in rows}
            table = list(by_key.values())
    return table


class Play:
    def __init__(self, database, seed):
        self.database, self.rng, self.deliveries, self.count = database, random.Random(seed), [], 0
        self.keys = iter(range(10**6))

    def rows(self, mode, columns):
        rng, old = self.rng, fold(self.deliveries)
        again = rng.sample(old, rng.randint(len(old) // 2 * (mode == "snapshot"), len(old))) * (
            mode != "append"
        )
        rows = again + [{"id": f"k{next(self.keys)}"} for _ in range(rng.randint(0 if again else 1, 6))]
        return [
            {"id": row["id"]}
            | {
                c: row[c]
                if c in row and rng.random() < 0.9
                else rng.choice(["", f"{c}1", f"{c}2", f"{c}\x1f3"])
                for c in columns
            }
            for row in rows
        ]

    def deliver(self):
        rng, self.count = self.rng, self.count + 1
        mode = rng.choice(["append", "upsert", "snapshot"])
        columns = [c for c in NAMES if c in "abc" or rng.random() < 0.5]
        rng.shuffle(columns)
        header, rows = {"id": "id"} | {c: rng.choice(NAMES[c]) for c in columns}, self.rows(mode, columns)
        frame = pd.DataFrame(rows, columns=list(header), dtype=str).rename(columns=header)
        name, known = f"s{self.count}", self.names()
        # Random values cannot show a rename, so it is told; and so is a column that is only lost.
        renames = {own: header.get(c, "") for c, own in known.items() if c != "id"}
        delivery = replace(Delivery.of_table(from_typed_frame(frame, name), named=False), confirmed=True)
        flags = {"key": "id", "mode": mode, "schema": "evolve", "rename": renames}
        DatasetService(self.database, "t").ingest(
            [delivery], Config(), flags, Window(rows=rng.choice([3, 100]))
        )
        self.deliveries.append((name, mode, header, rows))

    def names(self):
        with self.database.reading() as connection:
            dataset = datasets.find(connection, "t")
        found = dataset.columns if self.deliveries else []
        return {c: name for name in found for c, own in (NAMES | {"id": ["id"]}).items() if name in own}

    def retract(self):
        DatasetService(self.database, "t").retract(
            self.deliveries.pop(self.rng.randrange(len(self.deliveries)))[0]
        )

    def erase(self):
        keys = {row["id"] for row in self.rng.choices(fold(self.deliveries), k=2)}
        with locked(self.database, "t") as connection:
            dataset = datasets.get(connection, "t")
            erasure.erase(
                connection, dataset, erasure_plan.plan_erasure(connection, dataset, None, list(keys))
            )
            connection.commit()
        self.deliveries = [
            (*about, [row for row in rows if row["id"] not in keys]) for *about, rows in self.deliveries
        ]

    def stored(self):
        with locked(self.database, "t") as connection:
            dataset = datasets.get(connection, "t")
            with BatchCleaner(connection, dataset) as cleaning:
                if last := stages.progress(connection, dataset).batches:
                    cleaning.run_until(last, "repairs")
            parts = CleanedTable(connection, dataset).parts()
            return [row for part in parts for row in part.raw.to_pylist()]


@pytest.mark.parametrize("seed", range(4))
def test_the_stored_input_always_agrees(database, seed):
    play = Play(database, seed)
    for _ in range(14):
        play.rng.choice([play.deliver] * 4 + [play.retract, play.erase] * bool(fold(play.deliveries)))()
        names = play.names()
        assert set(names) == {column for _, _, header, _ in play.deliveries for column in header}
        assert play.stored() == [
            {name: row.get(c, "") for c, name in names.items()} for row in fold(play.deliveries)
        ]


@pytest.mark.filterwarnings("ignore:the DataFrame")
@pytest.mark.parametrize("mode", ["upsert", "snapshot"])
@pytest.mark.parametrize("model", ["robust", "paper"])
def test_a_cleaner_agrees_too(mode, model):
    play, cleaner = Play(None, 1), Cleaner(key="id", mode=mode, schema="evolve", model=model)
    for columns in ("abc", "abc", "abcd", "abd", "abcd", "abcd"):
        rows = play.rows(mode, columns)
        play.deliveries.append(("", mode, None, rows))
        assert len(cleaner.clean(pd.DataFrame(rows, dtype=str), confirm=True).table) == len(rows)
        expected = pd.DataFrame(fold(play.deliveries), columns=cleaner.table().columns, dtype=str)
        for repair in cleaner.repairs().itertuples():
            assert expected.at[repair.row, repair.column] == repair.old
            expected.at[repair.row, repair.column] = repair.new
        pd.testing.assert_frame_equal(cleaner.table(), expected, check_dtype=False)
    with pytest.raises(InputError, match="rows 1 and 2 have the same 'id', 'x'"):
        cleaner.clean(pd.DataFrame({"id": ["x", "x"], "a": "", "b": "", "c": ""}))
