"""Upserts, snapshots and columns that change, from the command line."""

import pickle

import pandas as pd
import pytest

from ihc_dagster import Cleaner
from ihc_dagster.engine import codec
from ihc_dagster.store.postgres.statements import sql
from ihc_dagster.store.records import outputs
from tests.samples import customers, exported, read, write

pytestmark = pytest.mark.usefixtures("no_dagster_runs")

PEOPLE = customers()


def test_snapshots_update_and_delete_and_decisions_on_unchanged_cells_carry_over(ihc, home, monkeypatch):
    monday = PEOPLE.copy()
    monday.loc[0, "city"], monday.loc[6, "city"] = "Chicgo", ""
    ihc("clean", write("t.csv", monday), "--key", "id", "--mode", "snapshot")
    for key, column in (("K0030", "state"), ("K0031", "plan")):
        ihc("review", "set", "t", "--key", key, "--column", column, "--value", "Mine")
    before = exported(ihc, "t")

    tuesday = monday.drop(index=range(1, 6)).iloc[::-1]
    tuesday.loc[30:11, "plan"] = tuesday.plan.map({"basic": "plus", "plus": "premium", "premium": "basic"})
    tuesday.loc[31, "plan"] = "trial"
    told = ihc("clean", write("t.csv", tuesday), "-o", "out.csv", "--repairs", "repairs.csv").err
    assert "gave 0 new rows, updated 21, deleted 5 and left 374" in told
    expected = tuesday.assign(city=PEOPLE.city)
    expected.loc[30, "state"] = "Mine"
    assert read("out.csv").equals(expected.reset_index(drop=True))
    assert [read("out.csv").id[int(row)] for row in read("repairs.csv").row] == ["K0030", "K0006", "K0000"]
    assert ihc("explain", "t", "--key", "K0000", "--column", "city", "--json").json["row"] == 394
    assert exported(ihc, "t", "--as-of", 1).equals(before)

    monkeypatch.setattr(outputs, "ENGINE", "next")  # Monday's content again, on a state made from the record.
    assert ihc("clean", write("t.csv", monday), "--json").json["rows"] == 400
    assert "taken in before" in ihc("clean", "t.csv").err
    ihc("replay", "t", "--from", 1)
    exported(ihc, "t", "--repairs", "repairs.csv")
    assert ihc("status", "t", "--json").json["repaired"] == len(read("repairs.csv"))
    assert exported(ihc, "t").compare(PEOPLE).index.tolist() == [30]


def test_a_snapshot_that_deletes_most_rows_is_held_and_bad_keys_are_named(ihc, home):
    ihc("clean", write("t.csv", PEOPLE), "--key", "id", "--mode", "snapshot")
    for rows, message in (
        (PEOPLE.iloc[[0, 1, 0]], "rows 1 and 3 have the same 'id', 'K0000'"),
        (PEOPLE.assign(id=PEOPLE.id.mask(PEOPLE.index == 4, " ")), "row 5 has no 'id'"),
        (PEOPLE[:100], "would delete 300 of the 400 rows, so it is held. If that is right, give --yes"),
    ):
        assert message in ihc("clean", write("t.csv", rows), status=2).err
    assert "Alert: Held" in ihc("status", "t", "--check", status=3).out
    ihc("confirm", "t")
    assert "would delete 399" in ihc("clean", write("t.csv", PEOPLE[:1]), status=2).err
    assert ihc("clean", write("t.csv", PEOPLE[:100]), "--yes", "--json").json["rows"] == 100
    listed = ihc("sources", "t", "--json").json
    assert [(line["status"], line["batches"]) for line in listed][-2:] == [("held", []), ("taken", [2])]
    ihc("status", "--check")
    assert "needs a key" in ihc("clean", "t.csv", "--name", "u", "--mode", "upsert", status=2).err


def test_keys_that_come_again_under_append_name_the_mode_and_an_upsert_mends_them(ihc, home):
    ihc("clean", write("t.csv", PEOPLE[:300]), "--key", "id")
    assert "50 of its rows have a 'id'" in (
        told := ihc("clean", write("u.csv", PEOPLE[250:]), "--name", "t").err
    )
    assert "--mode upsert" in told
    ihc("clean", write("v.csv", PEOPLE[200:]), "--name", "t", "--mode", "upsert")
    assert exported(ihc, "t").equals(PEOPLE)


def test_columns_come_go_and_are_renamed_and_rules_and_marts_follow(ihc, database):
    rules = write("rules.txt", "zip -> city\nrequired state")
    ihc("clean", write("t.csv", PEOPLE[:200]), "--rules", rules, "--key", "id", "--marts")
    with database.engine.begin() as connection:
        sql(connection, "CREATE VIEW public.zips AS SELECT zip FROM ihc_t.cleaned_table")
    later = (
        PEOPLE[200:]
        .drop(columns="state")
        .rename(columns={"zip": "postcode", "plan": "Plan."})
        .assign(tier="gold")
    )
    dirty = later.assign(city=later.city.mask(later.index == 205, "Nowhere"))
    assert "`--schema evolve`" in ihc("clean", write("u.csv", dirty), "--name", "t", status=2).err
    told = ihc("clean", "u.csv", "--name", "t", "--schema", "evolve", "--marts").err
    assert all(
        text in told for text in ("'zip' is now named 'postcode'", "'tier' is new", "'state' is absent")
    )

    expected = pd.concat(
        [PEOPLE[:200].rename(columns={"zip": "postcode"}), later.rename(columns={"Plan.": "plan"})]
    )
    assert exported(ihc, "t").equals(expected.fillna(""))
    assert exported(ihc, "t", "--only", "quarantined").empty
    assert exported(ihc, "t", "--as-of", 1).equals(PEOPLE[:200])
    assert "postcode -> city" in ihc("explain", "t", "--row", 205, "--column", "city").out
    with database.reading() as connection:
        mart = pd.read_sql("SELECT * FROM ihc_t.cleaned_table ORDER BY _row", connection).iloc[:, 2:]
        assert mart.fillna("").astype(str).equals(expected.fillna(""))
        assert sql(connection, "SELECT count(zip) FROM public.zips").scalar() == 400

    other = write("v.csv", pd.DataFrame({"id": ["x"], "a": "1", "b": "2", "c": "3"}))
    assert "share under half" in ihc("clean", other, "--name", "t", status=2).err
    lookalike = write("w.csv", later[:5].assign(id=list("abcde")).rename(columns={"tier": "medal"}))
    assert "'medal' is new" in ihc("clean", lookalike, "--name", "t", "--rename", "tier=").err


@pytest.mark.filterwarnings("ignore:the DataFrame")
@pytest.mark.parametrize("engine", [codec.ENGINE, "next"])
def test_a_pickled_cleaner_goes_on_as_it_would_have(engine, monkeypatch):
    dirty = PEOPLE.astype({"zip": "Int64", "plan": "category", "state": object})
    dirty.loc[[8, 308], "city"], dirty.loc[9, "state"], dirty.loc[10, "city"] = "Chicgo", "n/a", " BOSTON"
    cleaner = Cleaner(key="id", mode="upsert", schema="evolve", nulls=["n/a"])
    cleaner.clean(dirty[:200])
    cleaner.clean(dirty[150:300].drop(columns="mail"))
    saved = pickle.dumps(cleaner)
    assert saved.count(PEOPLE.mail[3].encode()) == 1
    monkeypatch.setattr(codec, "ENGINE", engine)
    copy = pickle.loads(saved)
    assert (
        copy.explain(9, "state") == cleaner.explain(9, "state") and copy.explain(9, "state").observed == "n/a"
    )
    for each in (cleaner, copy):
        assert each.clean(dirty[280:]).batch == 3
    pd.testing.assert_frame_equal(copy.table(), cleaner.table())
    assert 308 in set(copy.repairs().row)
