import subprocess
import sys

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ihc_dagster
from ihc_dagster import Cleaner, InputError
from ihc_dagster.trials import synthetic
from tests.samples import addresses, in_batches


def test_the_public_api_is_eight_names():
    assert ihc_dagster.__all__ == [
        "BatchResult",
        "CleanedDataset",
        "Cleaner",
        "Dataset",
        "Explanation",
        "InputError",
        "Store",
        "dataset_definitions",
    ]
    assert all(getattr(ihc_dagster, name).__doc__ for name in ihc_dagster.__all__)


def test_cleaning_imports_neither_dagster_nor_a_database_driver():
    code = """
import sys, pandas
from ihc_dagster import Cleaner
Cleaner().clean(pandas.DataFrame({"a": ["x", "x"], "b": ["y", "y"]}))
print([name for name in ("dagster", "sqlalchemy", "psycopg", "great_expectations") if name in sys.modules])"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[]\n"


def test_dtypes_and_index_survive_and_a_repair_has_its_columns_type():
    truth = addresses().astype({"zip": "Int64", "city": "category"})
    truth = truth.assign(opened=pd.to_datetime(truth.zip.astype(int) % 300, unit="D")).set_axis(
        range(900, 500, -1)
    )
    dirty = truth.copy()
    dirty.iloc[2, 0], dirty.iloc[3, 1], dirty.iloc[4, 3] = pd.NA, None, pd.NaT
    given = dirty.copy()
    cleaner = Cleaner()
    pd.testing.assert_frame_equal(cleaner.clean(dirty).table, truth)
    pd.testing.assert_frame_equal(cleaner.table(), truth)
    pd.testing.assert_frame_equal(dirty, given)


def test_later_batches_may_order_and_spell_their_columns_otherwise_but_not_lack_one():
    cleaner = in_batches(addresses(), 1)
    cleaner.clean(pd.DataFrame({"STATE": ["IL"], " City": ["Chicgo"], "zip": ["60614"]}))
    with pytest.raises(InputError, match="state"):
        cleaner.clean(addresses()[["zip", "city"]])
    assert cleaner.table().loc[400:].to_numpy().tolist() == [["60614", "Chicago", "IL"]]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"rules": "zip ->"}, "line 1"),
        ({"rules": "absent.txt"}, "absent.txt"),
        ({"modle": "paper"}, "modle: no such setting"),
        ({"min_confidence": 2}, "min_confidence"),
        ({"rules": "zip -> citty"}, "nearest is 'city'"),
        ({"protected": ["stat"]}, "Did you mean 'state'"),
    ],
)
def test_bad_settings_get_one_error_that_names_the_cause(arguments, message):
    with pytest.raises(InputError, match=message):
        Cleaner(**arguments).clean(addresses())


cells = st.sampled_from(["", " ", "a", "b", "ab", "0", "00", "1.5", "NA", "é", "\n"])
tables = st.integers(1, 4).flatmap(
    lambda width: st.lists(
        st.lists(st.lists(cells, min_size=width, max_size=width), max_size=14).map(
            lambda rows: pd.DataFrame(rows, columns=list("wxyz"[:width]), dtype=str)
        ),
        min_size=1,
        max_size=3,
    )
)


@given(
    tables,
    st.sampled_from(["robust", "paper"]),
    st.sampled_from(["ihc-re", "ihc", "hc-sep", "hc-acc"]),
    st.sampled_from(
        [{}, {"required": ["w"]}, {"known_errors": [(0, "w"), (1, "w")]}, {"rules": 'w in ("a")'}]
    ),
)
def test_on_any_table_exactly_the_listed_repairs_differ_from_the_input(batches, model, strategy, more):
    cleaner = Cleaner(model=model, strategy=strategy, **more)
    for batch in batches:
        cleaner.clean(batch)
    expected = pd.concat(batches, ignore_index=True)
    for repair in cleaner.repairs().itertuples():
        assert expected.at[repair.row, repair.column] == repair.old != repair.new
        assert 0 <= repair.confidence <= 1
        expected.at[repair.row, repair.column] = repair.new
    assert cleaner.table().to_numpy().tolist() == expected.to_numpy().tolist()


def test_an_explanation_keeps_the_evidence_of_its_day():
    frame = addresses(60)
    frame.loc[0, "city"] = "Chicgo"
    cleaner = in_batches(frame, 1, "zip -> city")
    then = cleaner.explain(0, "city")
    peers = (frame.zip == "60614").sum() - 1
    assert f"{peers} of the {peers} other rows with this zip (60614) say 'Chicago'" in then.evidence
    assert (then.observed, then.value, then.status, then.model_version) == ("Chicgo", "Chicago", "repair", 1)
    assert "its row breaks the rule `zip -> city`" in then.reasons
    cleaner.clean(addresses(300))
    assert cleaner.explain(0, "city") == then
    assert cleaner.explain(2, "state").status == "unflagged"


@pytest.mark.parametrize("mode", ["append", "upsert"])
def test_a_result_lists_all_that_its_batch_has_changed_also_in_old_rows(mode):
    clean = synthetic.orders(1200, shops=30, products=40)
    dirty = synthetic.as_people_type(synthetic.corrupt(clean, 0.02, list(clean.columns[1:])), 0.1)
    dirty["depot"] = ["chicago heights", *["Leeds"] * 599, *["Chicago Heights"] * 600]
    cleaner = Cleaner(key="order_id", mode=mode)
    step = 150 if mode == "append" else 120  # Then each batch brings some rows again.
    old_rows = []
    for start in range(0, len(dirty), step):
        result = cleaner.clean(dirty[start : start + 150])
        listed = cleaner.repairs()
        assert result.repairs.equals(listed[listed.batch == result.batch].reset_index(drop=True))
        old_rows += list(result.repairs.query("column == 'depot' and batch > 1").row)
    assert old_rows == [0]
