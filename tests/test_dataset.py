"""`Dataset`, the stored twin of `Cleaner`."""

import dagster as dg
import pandas as pd
import pyarrow as pa
import pytest

from ihc_dagster import Cleaner, Dataset, InputError
from ihc_dagster.resources.instance import open_instance
from tests.samples import RULES, customers, exported, orders

PEOPLE = customers(200)


def test_it_gives_what_a_cleaner_gives_with_the_same_types_and_dagster_shows_it(ihc, home, database):
    dirty = orders(600)[0].assign(
        n=range(600),
        big=pd.array([2**60 + 1, None] * 300, "Int64"),
        at=pd.Timestamp("2024-01-31 09:00", tz="Europe/Paris"),
        ok=True,
        size=pd.Categorical(["S", "M"] * 300),
    )
    stored, twin = Dataset("t", RULES, key="order_id"), Cleaner(RULES, key="order_id")
    for day, rows in enumerate((dirty[:300], dirty[300:])):
        own, other = stored.clean(rows, source=f"day {day}"), twin.clean(rows)
        assert (own.batch, own.flagged, own.trained) == (other.batch, other.flagged, other.trained)
        pd.testing.assert_frame_equal(own.table, other.table, check_categorical=False)
        pd.testing.assert_frame_equal(own.repairs, other.repairs)
    pd.testing.assert_frame_equal(stored.table(), twin.table(), check_categorical=False)
    pd.testing.assert_frame_equal(stored.repairs(), twin.repairs())
    first = stored.repairs().iloc[0]
    assert stored.explain(first.row, first.column) == twin.explain(first.row, first.column)
    assert len(stored.table(as_of=1)) == 300 and len(exported(ihc, "t")) == 600
    with open_instance(home, database) as instance:
        assert instance.get_materialized_partitions(dg.AssetKey(["t", "repairs"])) == {"000001", "000002"}

    stored.reject(first.row, first.column)
    stored.alias("payment", "cash", "coins")
    assert stored.table().loc[first.row, first.column] == first.old
    assert ["payment", "cash", "coins"] in stored.spellings()[["column", "value", "form"]].to_numpy().tolist()
    with pytest.raises(InputError, match="other settings"):
        Dataset("t", protected=["city"]).clean(dirty[:1])
    Dataset("t", protected=["city"]).replay()
    assert "city" not in set(stored.repairs().column)


@pytest.mark.parametrize("settings", [{}, {"key": "id"}, {"key": "id", "mode": "upsert"}])
def test_the_same_source_again_replaces_what_it_brought(home, settings):
    with Dataset("t", **settings) as people:
        people.clean(PEOPLE[:100], source="monday")
        people.clean(PEOPLE[100:], source="tuesday")
        people.set(8, "plan", "mine")
        assert people.clean(PEOPLE[:100], source="monday").batch == 2
        monday = PEOPLE[5:100].assign(plan=PEOPLE.plan.mask(PEOPLE.index == 7, "trial"))
        assert people.clean(monday, source="monday").table.plan[7] == "trial"
        expected = pd.concat([monday, PEOPLE[100:]])
        expected.loc[8, "plan"] = "mine"
        pd.testing.assert_frame_equal(people.table(), expected.reset_index(drop=True))
        people.retract("monday")
        assert people.erase(where={"mail": PEOPLE.mail[199]}) == 1
        pd.testing.assert_frame_equal(people.table(), PEOPLE[100:199].reset_index(drop=True))
        people.drop()
        with pytest.raises(InputError, match="no dataset 't'"):
            people.table()


def test_polars_and_arrow_tables_come_back_as_they_went_in(home):
    polars = pytest.importorskip("polars")
    truth = pa.Table.from_pandas(PEOPLE.astype({"zip": int}), preserve_index=False).replace_schema_metadata()
    dirty = truth.set_column(2, "zip", pa.array(truth["zip"].to_numpy(), mask=PEOPLE.index == 2))
    people = Dataset("t")
    assert people.clean(polars.from_arrow(dirty[:150])).table.equals(polars.from_arrow(truth[:150]))
    assert people.clean(dirty[150:]).table.to_pylist() == truth[150:].to_pylist()
    assert people.table(format="polars").equals(polars.from_arrow(truth))
    with pytest.raises(InputError, match="expected a pandas, polars or Arrow table, not list"):
        people.clean([1])


@pytest.mark.parametrize("taken_before", [False, True])
def test_a_refused_part_fails_the_check_until_that_part_is_taken(ihc, home, taken_before):
    with Dataset("t") as dataset:
        dataset.clean(PEOPLE[:50], source="monday")
        if taken_before:
            dataset.clean(PEOPLE[50:100], source="tuesday")
        with pytest.raises(InputError):
            dataset.clean(pd.DataFrame({"other": ["x"]}), source="tuesday")
        dataset.clean(PEOPLE[100:], source="wednesday")
        dataset.clean(PEOPLE[:50], source="monday")
        assert "Refused: tuesday" in ihc("status", "t", "--check", status=3).out
        dataset.clean(PEOPLE[50:100], source="tuesday")
        assert "Refused" not in ihc("status", "t", "--check").out
