import json
import os
import stat

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from ihc_dagster.errors import InputError
from ihc_dagster.tables import atomic_file, check_output, limits, write_table
from tests.tables.reading import chunk_of, read, save

FORMATS = ["csv", "tsv", "csv.gz", "tsv.gz", "jsonl", "parquet", "xlsx"]
CELLS = (
    st.sampled_from(["", "", " ", "007", "1.0", "NA", "=1+1", "sep=;", "_x000D_", "<r>a</r>", "\ufeff"])
    | st.text('a1 ,;|\t"\r\n', max_size=5)
    | st.text(st.characters(exclude_categories=["Cs"], exclude_characters="\0"), max_size=5)
)
TABLES = st.integers(1, 4).flatmap(
    lambda width: st.lists(st.lists(CELLS, min_size=width, max_size=width), min_size=1, max_size=6)
)


@pytest.mark.parametrize("extension", FORMATS)
@settings(derandomize=True, database=None, deadline=None, max_examples=60)
@given(table=TABLES)
@example(table=[["Title", "", ""], ["a", "b", "c"], ["1", "2", "3"], ["", "", ""]])
@example(table=[["a;b"], ["1;2"], [""], [" "], ["3,4"]])
@example(table=[["a;b;c", "d"], ["1;2;3", "4"]])
@example(table=[["a", ""], ["1", ""]])
@example(table=[["a", " b"], ["1", " x"]])
@example(table=[["", "", "a", "a"], ["b", "c", "", ""], ["", "7", "", ""], ["7", "", "", ""]])
def test_any_table_reads_back_unchanged(tmp_path_factory, extension, table):
    header, *rows = table
    if extension == "jsonl" and not rows:
        return  # The names live in the rows.
    path = tmp_path_factory.getbasetemp() / f"round_trip.{extension}"
    write_table(path, header, [chunk_of(rows[:2], len(header)), chunk_of(rows[2:], len(header))])
    found_header, *found_rows = read(path)
    assert found_rows == rows
    if extension not in ("jsonl", "parquet") or len(set(header)) == len(header):
        assert found_header == header


def test_csv_has_quotes_only_where_needed(tmp_path):
    rows = [["a b", "é;"], ["x,y", 'say "hi"'], ["1\n2", ""], ["", ""]]
    write_table(tmp_path / "t.csv", ["k", "k"], [chunk_of(rows, 2)])
    assert (tmp_path / "t.csv").read_bytes() == 'k,k\na b,é;\n"x,y","say ""hi"""\n"1\n2",\n"",\n'.encode()


def test_numbers_stay_numbers_where_the_format_has_them(tmp_path):
    chunk = pa.table({"a": [0, None], "b": pa.array([0.9, 1], pa.float32()), "c": ["007", None]})
    for extension in ("csv", "jsonl", "parquet", "xlsx"):
        write_table(tmp_path / f"t.{extension}", ["row", "confidence", "new"], [chunk])
    assert (tmp_path / "t.csv").read_text() == "row,confidence,new\n0,0.9,007\n,1,\n"
    first_line = (tmp_path / "t.jsonl").read_text().splitlines()[0]
    assert json.loads(first_line) == {"row": 0, "confidence": 0.9, "new": "007"}
    assert pq.read_schema(tmp_path / "t.parquet").types == chunk.schema.types
    assert list(openpyxl.load_workbook(tmp_path / "t.xlsx").active.values)[1:] == [
        (0, 0.9, "007"),
        (None, 1, None),
    ]


def test_text_stays_text_in_excel(tmp_path):
    texts = ["=1+1", "{=A1}", "https://example.com", "007", "1e3", "TRUE", "<r>&</r>"]
    write_table(tmp_path / "t.xlsx", texts, [chunk_of([texts], len(texts))])
    for row in openpyxl.load_workbook(tmp_path / "t.xlsx").active:
        assert [(c.value, c.data_type, c.hyperlink) for c in row] == [(text, "s", None) for text in texts]


def test_what_excel_cannot_hold_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "EXCEL_ROWS", 3)
    for rows, message in [
        ([["x" * 32_768]], "row 2, column 'a'.*32,767 characters"),
        ([["x"]] * 3, "holds 2 rows"),
        ([["_x005F_x0041_"]], "escape code"),
    ]:
        with pytest.raises(InputError, match=message):
            write_table(tmp_path / "t.xlsx", ["a"], [chunk_of(rows, 1)])
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("extension", FORMATS)
def test_a_failure_leaves_the_old_file_and_nothing_else(tmp_path, extension):
    def chunks():
        yield chunk_of([["1"]], 1)
        raise KeyboardInterrupt

    path = save(tmp_path, "old", f"t.{extension}")
    with pytest.raises(KeyboardInterrupt):
        write_table(path, ["a"], chunks())
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == "old"


def test_a_new_file_has_normal_permissions_and_an_old_one_keeps_its_own(tmp_path):
    def mode_after_writing(path):
        with atomic_file(path) as draft:
            draft.write_text("new")
        return stat.S_IMODE(path.stat().st_mode)

    other = save(tmp_path, "old")
    assert mode_after_writing(tmp_path / "new.html") == stat.S_IMODE(other.stat().st_mode)
    other.chmod(0o600)
    assert mode_after_writing(other) == 0o600


def test_an_input_is_never_overwritten_under_any_name(tmp_path):
    source = save(tmp_path, "a\n1\n")
    (tmp_path / "soft.csv").symlink_to(source)
    (tmp_path / "folder").symlink_to(tmp_path)
    os.link(source, tmp_path / "hard.csv")
    for name in ("t.csv", "soft.csv", "hard.csv", "folder/t.csv"):
        with pytest.raises(InputError, match="overwrite the input"):
            write_table(tmp_path / name, ["b"], [], protect=[tmp_path / "gone.csv", source])
    assert source.read_text() == "a\n1\n"


def test_a_bad_place_is_refused_up_front(tmp_path, monkeypatch):
    (tmp_path / "folder.csv").mkdir()
    for name, message in [
        ("t.doc", "End it in .csv"),
        ("no/t.csv", "does not exist"),
        ("folder.csv", "a folder"),
    ]:
        with pytest.raises(InputError, match=message):
            check_output(tmp_path / name, [])
    monkeypatch.setattr(os, "access", lambda *_: False)  # Real permissions do not stop root.
    with pytest.raises(InputError, match="no permission"):
        check_output(tmp_path / "t.csv", [])


@pytest.mark.parametrize("place", ["out.parquet", "a/out.parquet", "a/b/out.parquet"])
def test_an_output_that_a_pattern_of_any_depth_would_take_in_is_refused(tmp_path, place):
    (tmp_path / "parts/a/b").mkdir(parents=True)
    pattern = tmp_path / "parts/**/*.parquet"
    check_output(tmp_path / "out.parquet", [pattern])
    with pytest.raises(InputError, match="a part of the input"):
        check_output(tmp_path / "parts" / place, [pattern])
