"""DataFrames and Parquet files, whose values have types."""

import datetime as dt
import subprocess
import sys
from decimal import Decimal
from uuid import UUID

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from ihc_dagster.errors import InputError
from ihc_dagster.tables import from_frame
from tests.tables.reading import read, rows_of_delivery, save

MOMENTS = pd.to_datetime(["2024-01-31", "2024-01-31 09:30", None], format="ISO8601")
STORABLE = {
    "text": (pd.Series(["007", "NA", None]), ["007", "NA", ""]),
    "integers with a gap": (pd.Series([60614, None]), ["60614", ""]),
    "floats": (pd.Series([60614.0, 0.1, 1e-7, 1e300, -np.inf]), ["60614", "0.1", "1e-07", "1e+300", "-inf"]),
    "float32": (pd.Series([0.1, 2, None], dtype="float32"), ["0.1", "2", ""]),
    "nullable integers": (pd.Series([2**62 + 1, None], dtype="Int64"), [str(2**62 + 1), ""]),
    "booleans": (pd.Series([True, False, None], dtype="boolean"), ["True", "False", ""]),
    "categories": (pd.Series(["b", None, "a"], dtype="category"), ["b", "", "a"]),
    "number categories": (pd.Series([1.0, None, 2.5], dtype="category"), ["1", "", "2.5"]),
    "moments": (pd.Series(MOMENTS), ["2024-01-31", "2024-01-31 09:30:00", ""]),
    "zoned": (pd.Series(MOMENTS[1:].tz_localize("Europe/Zurich")), ["2024-01-31 09:30:00+01:00", ""]),
    "nanoseconds": (pd.Series([pd.Timestamp(1)]), ["1970-01-01 00:00:00.000000001"]),
    "durations": (pd.Series(pd.to_timedelta(["36h", "-1.5s", None])), ["36:00:00", "-0:00:01.5", ""]),
    "dates": (pd.Series([dt.date(2024, 1, 31), None]), ["2024-01-31", ""]),
    "times": (pd.Series([dt.time(9, 30)]), ["09:30:00"]),
    "decimals": (pd.Series([Decimal("1.50"), None]), ["1.50", ""]),
    "bytes": (pd.Series([b"caf\xc3\xa9", b"\xff\0"]), ["café", "\\xff00"]),
    "lists": (pd.Series([[1, 2], None]), ["[1,2]", ""]),
    "nothing": (pd.Series([None, None]), ["", ""]),
}
OTHERS = {
    "mixed": (
        pd.Series([1, True, 1.0, "1.0", pd.NA, pd.NaT, np.nan, 10**30, np.float32(0.1), {"a": 1}]),
        ["1", "True", "1", "1.0", "", "", "", str(10**30), "0.1", '{"a":1}'],
    ),
    "identifiers": (pd.Series([UUID(int=1)]), ["00000000-0000-0000-0000-000000000001"]),
    "periods": (pd.Series(pd.PeriodIndex(["2024-01", None], freq="M")), ["2024-01", ""]),
    "bins": (pd.Series(pd.cut([1, 9], [0, 5])), ["(0, 5]", ""]),
    "sparse": (pd.Series([1.0, None], dtype="Sparse[float]"), ["1", ""]),
    "complex": (pd.Series([1 + 2j]), ["(1+2j)"]),
    "float16": (pd.Series([0.5, None], dtype="float16"), ["0.5", ""]),
    "arrow": (pd.Series([1.0, None], dtype="double[pyarrow]"), ["1", ""]),
}


@pytest.mark.parametrize("kind", STORABLE | OTHERS)
def test_a_value_has_one_text_whatever_its_batch_or_dtype(kind):
    series, texts = (STORABLE | OTHERS)[kind]
    expected = [["x"], *([text] for text in texts)]
    assert rows_of_delivery(from_frame(series.to_frame("x"))) == expected
    if kind not in ("float32", "bins"):  # For these, astype itself changes the values.
        assert rows_of_delivery(from_frame(series.astype(object).to_frame("x"))) == expected
    assert rows_of_delivery(from_frame(series.iloc[:1].to_frame("x"))) == expected[:2]


@pytest.mark.parametrize("kind", STORABLE)
def test_parquet_gives_the_same_text_as_a_frame(tmp_path, kind):
    series, texts = STORABLE[kind]
    series.to_frame("x").to_parquet(tmp_path / "t.parquet")
    assert read(tmp_path / "t.parquet") == [["x"], *([text] for text in texts)]


def test_any_labels_make_a_header_and_the_index_is_ignored():
    frame = pd.DataFrame([[1, 2, 3, 4]] * 2, columns=[0, "a", "a", None], index=[("x", 1), ("x", 1)])
    source = from_frame(frame)
    assert rows_of_delivery(source) == [["0", "a", "a", ""], *[["1", "2", "3", "4"]] * 2]
    assert source.columns == ["0", "a", "a_2", "column_4"]
    nested = pd.DataFrame([[1, 2]], columns=pd.MultiIndex.from_tuples([("sales", 2024), ("id", "")]))
    assert from_frame(nested).header == ["sales 2024", "id"]


def test_the_frame_and_its_source_do_not_affect_each_other():
    frame = pd.DataFrame({"a": [1.0, None], "b": ["x", None]})
    before = frame.copy(deep=True)
    source = from_frame(frame)
    pd.testing.assert_frame_equal(frame, before)
    frame.loc[0] = [2.0, "y"]
    assert rows_of_delivery(source)[1:] == [["1", "x"], ["", ""]]


def test_a_frame_needs_columns_but_no_rows():
    assert rows_of_delivery(from_frame(pd.DataFrame(columns=["a"]))) == [["a"]]
    with pytest.raises(InputError, match="no columns"):
        from_frame(pd.DataFrame())


def test_a_nul_is_refused_with_its_place(tmp_path):
    frame = pd.DataFrame({"a": ["x", "y\0"]})
    with pytest.raises(InputError, match=r"row 1 .*column 'a'.*NUL"):
        from_frame(frame)
    frame.to_parquet(tmp_path / "t.parquet")
    with pytest.raises(InputError, match=r"row 2, column 'a'.*NUL"):
        read(tmp_path / "t.parquet")


def test_parquet_row_groups_come_in_order_without_the_unnamed_index(tmp_path):
    frame = pd.DataFrame({"a": list("pqrst")}, index=[9, 2, 5, 1, 0])
    pq.write_table(pa.Table.from_pandas(frame), tmp_path / "t.parquet", row_group_size=2)
    assert read(tmp_path / "t.parquet") == [[cell] for cell in "apqrst"]


def test_damaged_parquet_is_refused(tmp_path):
    with pytest.raises(InputError, match="cannot be read as Parquet"):
        read(save(tmp_path, "a,b\n1,2\n", "t.parquet"))


def test_importing_the_package_loads_no_heavy_library():
    heavy = {"pandas", "python_calamine", "xlsxwriter", "charset_normalizer", "sqlalchemy"}
    code = f"import sys, ihc_dagster.tables; sys.exit(', '.join({heavy} & set(sys.modules)) or 0)"
    subprocess.run([sys.executable, "-c", code], check=True)
