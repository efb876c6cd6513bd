"""The quarantine, and writing the result to a user's database."""

import datetime as dt
import signal
from decimal import Decimal

import pandas as pd
import pytest

from ihc_dagster.store.postgres.statements import sql
from tests.samples import customers, exported, start, write

pytestmark = pytest.mark.usefixtures("no_dagster_runs")

PEOPLE = customers(200)
EXPORT = "export", "t", "--to-table", "people", "--url-env", "THEIRS"


def test_only_changes_are_sent_with_their_types_and_views_stay(ihc, theirs):
    typed = PEOPLE.assign(
        visits=range(200), since=dt.date(2024, 1, 31), price=Decimal("1.50"), **{'a "b" %s :c': "x"}
    )
    typed.to_parquet("t.parquet")
    ihc("clean", "t.parquet", "--key", "id", "--mode", "snapshot", "--schema", "evolve")
    assert "200 were sent" in ihc(*EXPORT).err
    [(visits, since, price)] = theirs("SELECT visits, since, price FROM people WHERE id = 'K0007'")
    assert (visits, str(since), str(price)) == (7, "2024-01-31", "1.50")
    theirs("CREATE VIEW mine AS SELECT id, zip, state FROM people")
    if theirs.dialect == "postgresql":
        theirs("GRANT SELECT ON people TO PUBLIC")

    typed.loc[5, "visits"] = 99
    typed[2:].to_parquet("t.parquet")
    ihc("clean", "t.parquet")
    ihc("review", "set", "t", "--key", "K0009", "--column", "state", "--value", "'; DROP TABLE people; --")
    assert "198 rows: 2 were sent, and 4 deleted" in ihc(*EXPORT).err
    assert "0 were sent, and 0 deleted" in ihc(*EXPORT).err

    typed[2:3].rename(columns={"zip": "postcode"}).assign(tier="gold").to_parquet("t.parquet")
    ihc("clean", "t.parquet", "--mode", "upsert")
    assert "1 were sent" in ihc(*EXPORT).err
    if theirs.dialect in ("duckdb", "mariadb"):  # Their views name a column, and do not follow a rename.
        theirs("CREATE OR REPLACE VIEW mine AS SELECT id, postcode, state FROM people")
    assert theirs("SELECT * FROM mine ORDER BY id") == list(
        exported(ihc, "t")[["id", "postcode", "state"]].itertuples(False, None)
    )
    assert theirs("SELECT id FROM people WHERE tier = 'gold'") == [("K0002",)]
    if theirs.dialect == "postgresql":
        assert theirs("SELECT has_table_privilege('public', 'people', 'SELECT')") == [(True,)]


def test_other_tables_are_refused_and_a_failure_or_a_kill_changes_nothing(ihc, home, theirs, forked):
    frame = pd.DataFrame({"size": ["1", "2 ", "2 ", "2.0"], "kind": "x"})
    ihc("clean", write("t.csv", frame), "--rules", write("rules.txt", "size is number"))
    theirs("CREATE TABLE people AS SELECT 'mine' AS note")
    assert "was not made for t" in ihc(*EXPORT, status=2).err
    assert theirs("SELECT * FROM people") == [("mine",)]
    theirs("DROP TABLE people")
    ihc(*EXPORT)
    before = theirs("SELECT size FROM people ORDER BY 1")
    assert before == [(1,), (2,), (2,), (2,)]

    ihc("clean", write("u.csv", pd.DataFrame({"size": ["0.5"], "kind": "y"})), "--name", "t")
    trap = (
        "import os, ihc_dagster.store.read.sink as sink\n"
        "sink.restore_types = lambda *_: os.kill(os.getpid(), 9)"
    )
    assert start(*EXPORT, prelude=trap, python=forked).wait() == -signal.SIGKILL
    assert theirs("SELECT size FROM people ORDER BY 1") == before
    home.folder("datasets")
    home.config("t").write_text("sink: {url_env: THEIRS, table: people}")
    ihc("clean", "u.csv", "--name", "t")
    assert theirs("SELECT size FROM people ORDER BY 1") == [(0.5,), *before]
    with home.config("t").open("a") as config:
        config.write("\nsource: {url_env: THEIRS, table: people, cursor: size}")
    assert "is read from" in ihc(*EXPORT, status=2).err


def test_rows_that_break_a_rule_or_are_in_doubt_are_in_quarantine(ihc, database):
    dirty = PEOPLE.copy()
    dirty.loc[3, "mail"], dirty.loc[0, "state"] = "none at all", "NY"
    rules = write("rules.txt", r"mail matches '\w+@example\.org'")
    ihc("clean", write("t.csv", dirty), "--key", "id", "--rules", rules, "--min-confidence", 1, "--marts")
    assert exported(ihc, "t", "--only", "quarantined").id.tolist() == ["K0000", "K0003"]
    assert len(exported(ihc, "t", "--only", "trusted")) == 198
    with database.reading() as connection:
        doubt, broken = sql(connection, "SELECT key, reason FROM ihc_t.quarantine ORDER BY _row").all()
    assert (
        doubt == ("K0000", "state is probably 'IL', not 'NY'")
        and "breaks the rule `mail matches" in broken[1]
    )
    ihc("review", "accept", "t", "--key", "K0000", "--column", "state")
    assert exported(ihc, "t", "--only", "quarantined").id.tolist() == ["K0003"]


def test_a_value_that_is_probably_another_spelling_puts_its_rows_in_quarantine(ihc, home):
    frame = pd.DataFrame({"job": ["AB"] * 60 + ["CD"] * 40 + ["A/B"] * 3})
    ihc("clean", write("t.csv", frame), "--min-confidence", 1)
    [line] = ihc("spellings", "t", "--json").json
    assert (line["suggestion"], line["cells"]) == ("AB", 3)
    ihc("review", "set", "t", "--row", 100, "--column", "job", "--value", "A/B")
    assert exported(ihc, "t", "--only", "quarantined").job.tolist() == ["A/B"] * 2
