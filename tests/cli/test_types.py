"""A table comes out with the types that it came in with, and its text stays text."""

import datetime as dt
import json
import uuid
from decimal import Decimal
from pathlib import Path

import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from ihc_dagster import Cleaner
from tests.samples import addresses, read, write

pytestmark = pytest.mark.usefixtures("home", "no_dagster_runs")

MOMENT = dt.datetime(2024, 3, 31, 9, 30, 1, 5000)
TYPED = {
    "text": pa.array(["", "007", None]),
    "big": pa.array([2**60 + 1, -1, None]),
    "small": pa.array([0.1, float("inf"), None], pa.float32()),
    "price": pa.array([Decimal("1.50"), Decimal(0), None], pa.decimal128(9, 2)),
    "ok": pa.array([True, False, None]),
    "day": pa.array([MOMENT.date(), dt.date.min, None]),
    "at": pa.array([MOMENT, dt.datetime(2024, 1, 1), None], pa.timestamp("ns", "Europe/Berlin")),
    "time": pa.array([MOMENT.time(), dt.time(), None]),
    "span": pa.array([dt.timedelta(1.5), -dt.timedelta(seconds=1), None]),
    "bytes": pa.array([b"\xff\0", b"", None]),
    "tags": pa.array([["a", None], [], None]),
    "nested": pa.array([{"on": MOMENT.date(), "n": 1.0}, {"on": None, "n": 0.5}, None]),
    "coded": pa.array(["x", "y", None]).dictionary_encode(),
    "uuid": pa.array([uuid.UUID(int=1).bytes, uuid.UUID(int=2).bytes, None], pa.uuid()),
    "nothing": pa.nulls(3),
}


def test_parquet_keeps_its_schema_and_nulls_until_a_value_does_not_fit(ihc):
    pq.write_table(pa.table(TYPED), "t.parquet")
    assert "as text" not in ihc("clean", "t.parquet", "-o", "out.parquet").err
    before, after = pq.read_table("t.parquet"), pq.read_table("out.parquet")
    assert after.schema == before.schema and after.to_pylist() == before.to_pylist()

    ihc("export", "t", "-o", "out.jsonl")
    first, _, last = map(json.loads, Path("out.jsonl").read_text().splitlines())
    assert [first[name] for name in ("text", "big", "ok", "tags")] == ["", 2**60 + 1, True, ["a", None]]
    assert set(last.values()) == {None}

    ihc("export", "t", "-o", "out.parquet", "--as-text")
    assert pq.read_table("out.parquet")["big"].to_pylist() == [str(2**60 + 1), "-1", ""]

    ihc("review", "set", "t", "--row", 1, "--column", "big", "--value", "lost")
    assert "'lost' does not fit int64" in ihc("export", "t", "-o", "out.parquet").err
    after = pq.read_table("out.parquet")
    assert after["big"].to_pylist()[1:] == ["lost", None] and after["price"] == before["price"]


def test_repairs_and_later_text_files_take_the_type_of_their_column(ihc):
    truth = addresses().assign(zip=lambda frame: frame.zip.astype(int).astype("Int32"))
    dirty = truth.copy()
    dirty.loc[3, "zip"] = None
    dirty.to_parquet("t.parquet")
    later = write("later.csv", truth.iloc[:9, ::-1])
    ihc("clean", "t.parquet", later, "--rules", write("rules.txt", "city -> zip"), "-o", "out.parquet")
    pd.testing.assert_frame_equal(
        pd.read_parquet("out.parquet"), pd.concat([truth, truth[:9]], ignore_index=True)
    )


def test_each_excel_cell_keeps_its_type(ihc):
    cells = [
        (1234, "00000"),
        ("007", "@"),
        (1.5, "0.00"),
        (0.07, "0%"),
        (True, "General"),
        (MOMENT, "d.m.yy h:mm"),
    ]
    cells += [
        (dt.time(9, 30), "h:mm"),
        (196169344683, "General"),
        (None, "General"),
        (12340001, r"00000\-0000"),
    ]
    book = openpyxl.Workbook()
    book.active.append(["n", "mixed"])
    for number, (value, code) in enumerate(cells, 2):
        book.active.append([number, value])
        book.active.cell(number, 2).number_format = code
    book.save("t.xlsx")
    ihc("clean", "t.xlsx", "-o", "out.xlsx")
    assert list(openpyxl.load_workbook("out.xlsx").active.values) == list(book.active.values)
    assert ihc("evaluate", "t", "--truth", "out.xlsx", "--json").json["errors"] == 0
    assert "'mixed' was written as text" in ihc("export", "t", "-o", "out.parquet").err
    assert pq.read_schema("out.parquet").types == [pa.int64(), pa.string()]


def test_json_comes_back_to_the_digit(ihc):
    text = '{"a":1.10,"b":"1","c":{"d":[1]}}\n{"a":null,"b":1,"c":""}\n'
    ihc("clean", write("t.jsonl", text), "-o", "out.jsonl")
    assert Path("out.jsonl").read_text() == text


def test_categories_that_differ_between_batches_stay_categories():
    cleaner = Cleaner()
    for values in (["b", "a"], ["c", None]):
        cleaner.clean(pd.DataFrame({"v": pd.Categorical(values)}))
    assert cleaner.table().v.equals(pd.Series(["b", "a", "c", None], dtype=pd.CategoricalDtype(list("abc"))))


def test_a_review_list_runs_no_formula_and_a_data_export_warns_of_one(ihc):
    frame = addresses()
    frame.loc[0, "city"] = "=1+1"
    ihc("clean", write("t.csv", frame), "--rules", write("rules.txt", "zip -> city"))
    ihc("review", "list", "t", "-o", "review.csv")
    sheet = read("review.csv")
    assert list(sheet.old) == ["'=1+1"]
    ihc("review", "import", "t", write("review.csv", sheet.assign(value=sheet.old)))
    assert "1 cells would run as formulas" in ihc("export", "t", "-o", "out.csv").err
    assert read("out.csv").equals(frame)
