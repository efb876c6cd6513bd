"""Bad input gets status 2 and one message, and leaves the store as it was."""

import socket
import subprocess
import sys
from pathlib import Path

import pytest

from ihc_dagster.store.postgres.statements import sql
from tests.samples import addresses, write


def contents(database):
    tables = "datasets", "generations", "sources", "observed", "batches", "stages", "verdicts", "decisions"
    with database.reading() as connection:
        return [sql(connection, f"SELECT count(*) FROM ihc.{table}").scalar() for table in tables]


CASES = {
    "clean absent.csv": "absent.csv",
    "clean empty.csv": "empty.csv",
    "clean new.csv --rules broken.txt": "broken.txt, line 1",
    "clean new.csv --rules unknown.txt": "the nearest is 'city'",
    "clean new.csv --key nope": "no column 'nope'",
    "clean new.csv --known-errors new.csv": "`_tid_` and `attribute`",
    "clean new.csv --expectations broken.txt": "not a Great Expectations suite",
    "clean new.csv ragged.csv": "line 3",
    "clean new.csv narrow.csv --name t": "state",
    "clean new.csv --name t --model paper": "ihc replay t",
    "clean new.csv -o new.csv": "new.csv",
    "clean new.csv --name t -o t.csv": "t.csv",
    "clean new.csv -o nowhere/out.csv": "nowhere",
    "clean new.csv --min-confidence 7": "min_confidence",
    "clean new.csv --threshold nan": "threshold",
    "clean new.csv --batches 0": "whole number",
    "clean new.csv --batches 2 --batch-rows 2": "not allowed with",
    "clean new.csv --name ../up": "cannot name a dataset",
    "export t -o t.csv": "t.csv",
    "export t -o out.csv --as-of 9": "2 cleaned batches",
    "export other -o out.csv": "There are: t",
    "replay t --from 9": "to batch 2",
    "replay t --from 2 --null x": "--from 1",
    "replay t --from 1 --rules unknown.txt": "the nearest is 'city'",
    "explain t --row 400 --column city": "no row 400",
    "explain t --row 0 --column citty": "Did you mean 'city'",
    "explain t --key 1 --column city": "no key column",
    "review accept t --row 0 --column city": "no repair or suggestion",
    "review reject t --group g1": "no undecided group",
    "report t -o t.csv": ".html",
}


def test_each_mistake_gets_one_line_and_stores_nothing(ihc, database):
    ihc("clean", write("t.csv", addresses()), "--batches", 2)
    write("new.csv", addresses(50, seed=1))
    write("narrow.csv", addresses(9)[["zip", "city"]])
    files = {"empty.csv": "", "ragged.csv": "zip,city,state\n1,2,3\n1,2,3,4\n", "broken.txt": "zip ->"}
    for name, text in (files | {"unknown.txt": "zip -> citty"}).items():
        write(name, text)
    before, original = contents(database), Path("t.csv").read_bytes()
    for command, message in CASES.items():
        outcome = ihc(*command.split(), status=2)
        assert (outcome.out, len(outcome.err.splitlines())) == ("", 1), command
        assert message in outcome.err, command
        assert contents(database) == before, command
    assert Path("t.csv").read_bytes() == original


@pytest.mark.parametrize(
    "url", ["postgresql://me:s3cret@127.0.0.1:{}/db", "mysql://me:s3cret@127.0.0.1:{}/db", "s3cret"]
)
def test_an_unreachable_database_is_named_without_its_password(ihc, embedded_home, monkeypatch, url):
    with socket.socket() as unlistening:
        unlistening.bind(("127.0.0.1", 0))
        monkeypatch.setenv("IHC_DATABASE_URL", url.format(unlistening.getsockname()[1]))
        message = ihc("clean", write("t.csv", addresses()), status=2).err
    assert "IHC_DATABASE_URL" in message
    assert "s3cret" not in message


def test_a_store_from_a_later_version_is_refused(ihc, database):
    with database.engine.begin() as connection:
        sql(connection, "UPDATE ihc.alembic_version SET version_num = '99'")
    assert "format 99" in ihc("status", status=2).err


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("treshold: 1", "treshold: no such setting"),
        ("drift: [", "line 1"),
        ("window: {rows: 0}", "window.rows"),
    ],
)
def test_a_bad_config_names_its_mistake(ihc, home, text, message):
    ihc("init", "t")
    home.config("t").write_text(text)
    assert message in ihc("clean", write("t.csv", addresses()), status=2).err
    assert "exists already" in ihc("init", "t", status=2).err


def test_help_has_examples_and_imports_nothing_heavy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "ihc_dagster", "--help"], capture_output=True, text=True
    )
    assert "ihc clean orders.csv" in done.stdout
    assert not [name for name in ("numpy", "pyarrow", "sqlalchemy", "pydantic") if name in done.stderr]
