"""A store made by any release opens whole, and goes on."""

import gzip
import os
import pickle
from pathlib import Path

import pytest

from ihc_dagster.engine import codec
from ihc_dagster.service import open_service
from ihc_dagster.store.postgres.database import Database
from ihc_dagster.store.postgres.statements import sql
from ihc_dagster.store.records import outputs
from tests.samples import exported, orders, read, write

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/store.sql.gz"))


def test_the_first_release_is_kept():
    assert RELEASES[0].name == "0.1.0"


@pytest.mark.bare_database
@pytest.mark.parametrize("name", ["robust", "paper"])
@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_it_opens_whole_and_goes_on(ihc, home, release, name):
    engine = Database(os.environ["IHC_DATABASE_URL"]).engine
    dump = gzip.decompress((release / "store.sql.gz").read_bytes())
    with engine.begin() as connection:
        connection.connection.driver_connection.execute(dump)
    engine.dispose()
    kept = read(release / f"{name}.csv")
    assert exported(ihc, name, "--repairs", "repairs.csv").equals(kept)
    repairs = read(release / f"{name}-repairs.csv")
    assert read("repairs.csv").iloc[:, : repairs.shape[1]].equals(repairs)
    assert {"typo", "decision"} <= set(read("repairs.csv").kind) or name == "paper"
    first = repairs.iloc[0]
    story = ihc("explain", name, "--row", first.row, "--column", first.column, "--json").json
    assert (story["value"], "; ".join(story["evidence"])) == (first.new, first.evidence)
    with open_service(home, name) as service, service.reading() as reader:
        [decided] = reader.decision_rounds(0, 10, 10)
    assert [line.new for line in decided.lines] == ["Elsewhere"]
    status = ihc("status", name, "--json").json
    assert sum(column["changed"] for column in status["columns"].values()) == status["repaired"]
    earlier = [exported(ihc, name, "--as-of", batch) for batch in (1, 2)]
    ihc("report", name, "-o", "report.html")

    more = kept[kept.zip == kept.zip[1]].assign(order_id=lambda rows: "B" + rows.order_id)
    true_city, more.iloc[0, 4] = more.city.mode()[0], ""
    outcome = ihc("clean", write("more.csv", more), "--name", name, "--json")
    assert outcome.json["batches"] == 5
    assert ("rebuilt from the stored rows" in outcome.err) == (outputs.ENGINE.encode() not in dump)
    assert all(exported(ihc, name, "--as-of", batch).equals(earlier[batch - 1]) for batch in (1, 2))
    assert exported(ihc, name, "--as-of", 3).equals(kept)
    assert exported(ihc, name).city[330] == true_city
    ihc("replay", name, "--from", 2)
    assert exported(ihc, name).city[5] == "Elsewhere"


@pytest.mark.parametrize("release", RELEASES[1:], ids=lambda path: path.name)
@pytest.mark.parametrize("engine", [codec.ENGINE, "next"], ids=["this engine", "the next"])
def test_its_pickled_cleaner_opens_whole_and_goes_on(release, engine, monkeypatch):
    monkeypatch.setattr(codec, "ENGINE", engine)
    cleaner = pickle.loads(gzip.decompress((release / "cleaner.pickle.gz").read_bytes()))
    kept = read(release / "cleaner.csv")
    assert cleaner.table().equals(kept)
    more = kept[kept.zip == kept.zip[1]].assign(order_id=lambda rows: "B" + rows.order_id)
    true_city, more.iloc[0, 4] = more.city.mode()[0], ""
    assert cleaner.clean(more).table.city.iloc[0] == true_city


def test_another_engine_or_a_setting_that_is_gone_loses_nothing(ihc, database, monkeypatch):
    dirty, truth = orders(1500)
    dirty.loc[::50, "payment"] = truth.payment[::50].str.upper()
    ihc("clean", write("t.csv", dirty[:1000]), "--batches", 2)
    ihc("review", "reject", "t", "--row", 0, "--column", "payment")
    ihc("review", "set", "t", "--row", 1, "--column", "city", "--value", "Elsewhere")
    before = exported(ihc, "t")
    with database.engine.begin() as connection:
        sql(connection, """UPDATE ihc.generations SET settings = (settings::jsonb || '{"gone": 1}')::json""")
    monkeypatch.setattr(outputs, "ENGINE", "next")
    assert "rebuilt" in ihc("clean", write("u.csv", dirty[1000:1200]), "--name", "t").err
    assert "rebuilt" not in ihc("clean", write("v.csv", dirty[1200:]), "--name", "t").err
    after = exported(ihc, "t")
    assert exported(ihc, "t", "--as-of", 2).equals(before)
    assert (after.payment[0], after.city[1]) == (dirty.payment[0], "Elsewhere")
    assert (after != truth).sum().sum() < 0.25 * (dirty != truth).sum().sum()
