"""A feed of changes, played against a plain dictionary that takes one row at a time."""

import json
import random
from dataclasses import replace

import pandas as pd
import pytest

from ihc_dagster import Cleaner
from ihc_dagster.engine.windows import Window
from ihc_dagster.service import DatasetService, Delivery
from ihc_dagster.settings.config import Config
from ihc_dagster.tables import ReadOptions, input_table
from tests.samples import write

COLUMNS = ["day", "store", "v", "gone", "a", "b", "c"]
TERMS = {"key": ["day", "store"], "version_column": "v", "deleted_column": "gone", "schema": "evolve"}


def key_of(row):
    return row["day"], row["store"].removesuffix(".0")


def fold(deliveries):
    table, deleted_at = {}, {}
    for _, mode, rows in deliveries:
        if mode == "snapshot":
            table = {key: row for key, row in table.items() if key in set(map(key_of, rows))}
        before = deleted_at | {key: int(row["v"]) for key, row in table.items()}
        current = [
            row
            for row in sorted(rows, key=lambda row: int(row["v"]))
            if int(row["v"]) >= before.get(key_of(row), 0)
        ]
        for row in current:
            if row["gone"] == "1":
                table.pop(key_of(row), None)
            else:
                table[key_of(row)] = (table.get(key_of(row), {}) if mode == "patch" else {}) | row
        last_words = {key_of(row): row for row in current}
        deleted_at |= {key: int(row["v"]) for key, row in last_words.items() if row["gone"] == "1"}
    return sorted(tuple(row.get(column, "") for column in COLUMNS) for row in table.values())


def random_rows(rng, clock, mode, sparse):
    brought = rng.sample("abc", rng.randint(1, 3)) if mode == "patch" and clock else "abc"
    return [
        {
            "day": rng.choice("MT"),
            "store": rng.choice("123") + rng.choice(["", "", "", ".0"]),
            "v": str(rng.randint(clock + 7, clock + 10)),
            "gone": rng.choice("00001"),
        }
        | {
            c: rng.choice(["", f"{c}1", f"{c}2"])
            for c in brought
            if not (sparse and clock and rng.random() < 0.4)
        }
        for _ in range(rng.randint(1, 9))
    ]


def stored(service):
    with service.session() as session, session.cleaning() as cleaning:
        if last := session.reader().progress().batches:
            cleaning.run_until(last, "repairs")
    with service.reading() as reader:
        rows = [row for part in reader.table().parts() for row in part.raw.to_pylist()]
        assert len(rows) == reader.totals()["rows"]
        return sorted(tuple(row.get(column, "") for column in COLUMNS) for row in rows)


@pytest.mark.parametrize("seed", range(3))
def test_the_store_agrees_also_after_retractions_and_erasures(database, seed, monkeypatch):
    monkeypatch.setattr(input_table, "_CHUNK_CELLS", 20)  # A delivery then comes in several chunks.
    rng, service, deliveries = random.Random(seed), DatasetService(database, "t"), []
    for clock in range(16):
        chance = rng.random() if len(deliveries) > 2 else 1
        if chance < 0.12:
            service.retract(deliveries.pop(rng.randrange(1, len(deliveries)))[0])
        elif chance < 0.24 and (table := fold(deliveries)):
            key = key_of(dict(zip(COLUMNS, rng.choice(table), strict=True)))
            service.erase(None, [{"day": key[0], "store": key[1]}], Config())
            deliveries = [
                (*about, [row for row in rows if key_of(row) != key]) for *about, rows in deliveries
            ]
        else:
            mode = rng.choice(["patch", "patch", "patch", "upsert", "snapshot"])
            rows = random_rows(rng, clock, mode, sparse=mode == "patch")
            path = write(f"{clock}.jsonl", "\n".join(map(json.dumps, rows)))
            delivery = replace(Delivery.of_file(path, ReadOptions()), confirmed=True)
            service.ingest([delivery], Config(), TERMS | {"mode": mode}, Window(rows=rng.choice([3, 100])))
            deliveries.append((path.name, mode, rows))
        assert stored(service) == fold(deliveries)


@pytest.mark.filterwarnings("ignore:the DataFrame")
@pytest.mark.parametrize("model", ["robust", "paper"])
@pytest.mark.parametrize("mode", ["upsert", "patch", "snapshot"])
def test_a_cleaner_agrees_too(mode, model):
    rng, cleaner, deliveries = random.Random(mode), Cleaner(mode=mode, model=model, **TERMS), []
    for clock in range(15):
        rows = random_rows(rng, clock, mode, sparse=False)
        deliveries.append(("", mode, rows))
        cleaner.clean(pd.DataFrame(rows), confirm=True)
        table = cleaner.table().fillna("")
        for repair in cleaner.repairs().itertuples():
            table.at[repair.row, repair.column] = repair.old
        assert sorted(table[COLUMNS].itertuples(False, None)) == fold(deliveries)
