"""`ihc clean --dry-run` gives what a real run would, and stores nothing."""

from pathlib import Path

import pytest

from ihc_dagster.store.postgres.statements import sql
from tests.review.tables import clinic
from tests.samples import write

pytestmark = pytest.mark.usefixtures("no_dagster_runs")


def everything_stored(home, database):
    with database.reading() as connection:
        tables = list(sql(connection, "SELECT tablename FROM pg_tables WHERE schemaname = 'ihc'").scalars())
        rows = {
            table: sorted(sql(connection, f"SELECT t::text FROM ihc.{table} t").scalars()) for table in tables
        }
    return rows, {path: path.read_bytes() for path in home.path.rglob("*") if path.is_file()}


def test_on_a_dataset_it_shows_what_the_next_file_would_do(ihc, home, database):
    ihc("clean", write("t.csv", clinic()), "--key", "id")
    before = everything_stored(home, database)
    aliases = write("aliases.csv", "column,value,means\nbreed,Alsatian,German Shepherd\n")
    command = "clean", write("more.csv", clinic(prefix="m")), "--name", "t", "--aliases", aliases, "--json"
    tried = ihc(*command, "--dry-run", "-o", "tried.csv", "--repairs", "tried-repairs.csv").json
    ihc("clean", write("other.csv", "a,b\n1,2\n"), "--name", "t", "--dry-run", status=2)
    ihc("clean", write("broken.csv", 'a,b\n"1,2\n'), "--name", "t", "--dry-run", status=2)
    assert everything_stored(home, database) == before

    real = ihc(*command, "-o", "real.csv", "--repairs", "real-repairs.csv").json
    assert tried | {"engine_seconds": 0} == real | {"engine_seconds": 0}
    for name in ("{}.csv", "{}-repairs.csv"):
        assert Path(name.format("tried")).read_text() == Path(name.format("real")).read_text()
    assert "Alsatian" not in Path("tried.csv").read_text()


def test_without_a_store_it_leaves_no_home_behind(ihc, embedded_home):
    outcome = ihc("clean", write("t.csv", clinic()), "--dry-run", "-o", "out.csv")
    assert outcome.out.startswith("t: 300 rows in 1 batch.")
    assert Path("out.csv").exists() and not embedded_home.path.exists()
