"""The marts and a sink follow the store, and an erasure reaches them sooner or later."""

import os
import random
from pathlib import Path

import pandas as pd
import pytest
import sqlalchemy as sa

from ihc_dagster import Dataset, InputError
from ihc_dagster.store.postgres.statements import sql
from tests.samples import customers, exported, write

pytestmark = pytest.mark.usefixtures("no_dagster_runs")

PEOPLE = customers(60)
LONG = "é" * 40
NAMES = [
    [f"{LONG} one", f"{LONG} first", "short"],
    [f"{LONG} two", "line", "value"],
    ['the "x" {{ 1 }} %s :y', "_row", "select 🐕"],
    ["cells", "_IHC_DIGEST", "x" * 62 + " y"],
]
"""For each column, the names that it goes by in turn."""


def held_by(connection, table):
    """Its sorted rows. A value starts with a letter for its column, which gives the columns' order."""
    result = connection.execute(sa.text(f"SELECT * FROM {table}"))
    columns = dict(zip(result.keys(), zip(*result, strict=True), strict=True))
    own = [values for name, values in columns.items() if name not in ("_row", "_batch", "_ihc_digest")]
    own = sorted((values for values in own if any(values)), key=lambda values: max(filter(None, values)))
    return sorted(tuple(value or "" for value in row) for row in zip(*own, strict=True))


def test_after_any_operations_the_export_the_marts_and_the_sinks_are_equal(ihc, database, connect):
    """All of it under a publication, which refuses to delete from a table without a replica identity."""
    with database.engine.begin() as connection:
        sql(connection, "CREATE PUBLICATION everything FOR ALL TABLES")
    sinks = [connect(dialect) for dialect in ("postgresql", "sqlite", "duckdb", "mariadb")]
    rng, turns, delivered = random.Random(2), [0] * len(NAMES), []

    def deliver(mode):
        flags = ["--name", "t", "--key", "id", "--mode", mode, "--schema", "evolve", "--yes"]
        for column in rng.sample(range(len(NAMES)), 2) if delivered else ():
            old, turns[column] = NAMES[column][turns[column]], (turns[column] + 1) % 3
            flags += ["--rename", f"{old}={NAMES[column][turns[column]]}"]
        keys = [f"k{number:02}" for number in rng.sample(range(60), 50 if mode == "snapshot" else 10)]
        columns = {
            names[turn]: [
                f"{'abcd'[column]} {rng.choice(['red'] * 9 + ['blue'] * 9 + ['RED'])}" for _ in keys
            ]
            for column, (names, turn) in enumerate(zip(NAMES, turns, strict=True))
        }
        delivered.append(write(f"{len(delivered)}.csv", pd.DataFrame(columns | {"id": keys})))
        ihc("clean", delivered[-1], *flags)

    def decide():
        row, column = rng.randrange(20), rng.randrange(len(NAMES))
        name = exported(ihc, "t").columns[column]
        ihc("review", "set", "t", "--row", row, "--column", name, "--value", f"{'abcd'[column]} mine")

    def check():
        table = exported(ihc, "t")
        expected = sorted(table.itertuples(False, None))
        with database.reading() as connection:
            assert held_by(connection, "ihc_t.cleaned_table") == expected
            for mart in ("repair_audit", "drift_history"):
                named = set(sql(connection, f"SELECT column_name FROM ihc_t.{mart}").scalars())
                assert named and named <= set(table)
        for sink in sinks:
            Dataset("t").write("people", sink.url)
            with sa.create_engine(sink.url, poolclass=sa.NullPool).connect() as connection:
                assert held_by(connection, "people") == expected

    deliver("snapshot"), decide(), decide(), ihc("marts", "t"), check()
    with database.engine.begin() as connection:
        sql(connection, "CREATE VIEW public.mine AS SELECT * FROM ihc_t.cleaned_table")
    deliver("upsert"), deliver("patch"), decide(), ihc("marts", "t"), check()
    deliver("snapshot"), deliver("upsert")
    ihc("erase", "t", "--key", exported(ihc, "t").id[30], "--yes"), check()
    ihc("retract", "t", "--source", delivered[-1]), check()
    with database.reading() as connection:
        assert held_by(connection, "public.mine") == held_by(connection, "ihc_t.cleaned_table")


def test_erase_with_the_sink_down_says_what_remains_keeps_an_alert_and_finishes_later(ihc, home, connect):
    theirs = connect("sqlite")
    home.folder("datasets")
    home.config("t").write_text("key: id\nsink: {url_env: THEIRS, table: people}")
    ihc("clean", write("t.csv", PEOPLE))
    with pytest.MonkeyPatch.context() as outage:
        outage.setenv("THEIRS", "sqlite:///no/such/folder.db")
        told = ihc("erase", "t", "--key", "K0003", "--yes", status=1).err
        assert "Erased from the store: 1 row. The sink is not up to date" in told
        assert "erased may still be in the sink" in ihc("status", "t", "--check", status=3).out
        assert (
            "stored and cleaned"
            in ihc("clean", write("u.csv", customers(61)[60:]), "--name", "t", "-o", "out.csv", status=1).err
        )
        assert Path("out.csv").exists()
        with pytest.raises(InputError, match="The sink is not up to date"):
            Dataset("t").erase(["K0004"])
    Dataset("t").write("elsewhere", theirs.url)
    ihc("status", "t", "--check", status=3)
    ihc("erase", "t", "--key", "K0003", "--yes")
    assert theirs("SELECT id FROM people ORDER BY id") == list(zip(exported(ihc, "t").id, strict=False))
    ihc("status", "t", "--check")
    assert "No row of t matches" in ihc("erase", "t", "--key", "K0003", "--yes", status=2).err


def test_erase_works_on_marts_with_a_column_named_line(ihc, database):
    people = PEOPLE.assign(line="north", value="x")
    people.loc[0, "city"] = "Chicgo"
    ihc("clean", write("t.csv", people[:59]), write("u.csv", people[59:]), "--key", "id")
    ihc("retract", "t", "--source", "u.csv")
    ihc("marts", "t")
    ihc("erase", "t", "--key", "K0059", "--yes")  # Only a retracted row, so no batch changes.
    with database.reading() as connection:
        assert sql(connection, "SELECT count(*) FROM ihc_t.cleaned_table").scalar() == 59
        assert sql(connection, "SELECT old_value FROM ihc_t.repair_audit").all() == [("Chicgo",)]


@pytest.mark.bare_database
@pytest.mark.with_dagster_runs
def test_a_published_database_takes_a_new_store_and_erase_finds_dagster_in_any_schema(ihc, home):
    url = sa.make_url(os.environ["IHC_DATABASE_URL"])
    engine = sa.create_engine(url.set(drivername="postgresql+psycopg"), poolclass=sa.NullPool)
    with engine.begin() as connection:
        sql(connection, 'CREATE PUBLICATION everything FOR ALL TABLES; CREATE SCHEMA "Their Dagster"')
    ihc("clean", write("t.csv", PEOPLE), "--key", "id")
    with engine.begin() as connection:
        for table in (
            sql(connection, "SELECT tablename FROM pg_tables WHERE schemaname = 'public'").scalars().all()
        ):
            sql(connection, f'ALTER TABLE public.{table} SET SCHEMA "Their Dagster"')

    def events():
        with engine.connect() as connection:
            return " ".join(sql(connection, 'SELECT event FROM "Their Dagster".event_logs').scalars())

    assert PEOPLE.mail[59] in events()
    ihc("erase", "t", "--key", "K0059", "--yes")
    assert PEOPLE.mail[59] not in events()
