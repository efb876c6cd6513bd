"""Titles, stacked headers, units, footers, escapes and merged cells, in text and in sheets."""

import csv
import io
import zipfile

import openpyxl
import pytest
import xlsxwriter
from hypothesis import given, settings
from hypothesis import strategies as st

from ihc_dagster.errors import InputError
from ihc_dagster.tables import ReadOptions, open_table
from ihc_dagster.tables.texts import file
from tests.tables.reading import read, rows_of_delivery, save

NAMES = ["id", "site", "weight", "price"]
BODY = [[f"R{n}", ("Bern", "Chur")[n % 2], str(n), f"{n}.5"] for n in range(12)]


@pytest.fixture(params=["csv", "xlsx"])
def saved(request, tmp_path):
    def write(rows):
        if request.param == "csv":
            return save(tmp_path, "".join(",".join(row) + "\r\n" for row in rows))
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append([cell or None for cell in row])
        book.save(tmp_path / "t.xlsx")
        return tmp_path / "t.xlsx"

    return write


@pytest.mark.parametrize(
    ("top", "names", "told"),
    [
        ([["Visits", "2024-03-01", "", ""], NAMES], NAMES, "title"),
        ([["Visits", "Office", "Draft", ""], ["By", "Ann", "", ""], NAMES], NAMES, "title"),
        ([["", "", "Net", ""], NAMES], ["id", "site", "Net weight", "Net price"], "joined"),
        ([["id", "site", "Net", ""], ["", "", "kg", "eur"]], ["id", "site", "Net kg", "Net eur"], "joined"),
        ([["A", "A", "B", "B"], NAMES], ["A id", "A site", "B weight", "B price"], "joined"),
        (
            [["Visits", "", "", ""], ["A", "", "B", ""], NAMES],
            ["A id", "A site", "B weight", "B price"],
            "title",
        ),
        ([NAMES, ["", "", "kg", "EUR"]], NAMES, "--keep units"),
        ([NAMES, ["[-]", "[name]", "[kg]", "[EUR]"]], NAMES, "--keep units"),
    ],
)
def test_what_is_above_the_data_is_left_out_with_a_note(saved, top, names, told):
    source = open_table(saved(top + BODY))
    assert rows_of_delivery(source) == [names, *BODY]
    assert told in source.notes[0]


@pytest.mark.parametrize(
    "footer",
    [
        [["Grand total: 12", "", "", ""], ["Page 1 of 1", "", "", ""]],
        [["Total", "", "66", "72"]],
        [["", "Summe", "66", ""]],
        [["(12 rows)"]],
        [[], ["Figures are provisional"]],
        [["Source: the office"], ["Confidential"]],
    ],
)
def test_totals_and_footers_are_left_out_with_a_note(saved, footer):
    source = open_table(saved([NAMES, *BODY, *footer]))
    assert rows_of_delivery(source) == [NAMES, *BODY]
    assert "--keep footer" in source.notes[0]


def test_options_keep_units_and_footers(saved):
    rows = [NAMES, ["", "", "kg", "EUR"], *BODY, ["Total", "", "66", "72"]]
    assert read(saved(rows), keep=["units", "footer"]) == rows


def test_a_full_row_called_total_goes_only_if_it_is_the_sum(saved):
    rows = [["firm", "sales"], ["Shell", "5"], ["Eni", "7"]]
    assert read(saved([*rows, ["Total", "12"]])) == rows
    source = open_table(saved([*rows, ["Total", "9"]]))
    assert rows_of_delivery(source) == [*rows, ["Total", "9"]] and "kept as data" in source.notes[0]


@pytest.mark.parametrize(
    "rows",
    [
        [NAMES, *BODY, ["R12", "", "", ""]],
        [NAMES, ["", "", "n/a", "?"], *BODY],
        [NAMES, ["R", "Thun", "heavy", "free"], *BODY],
        [["id", "site", "", ""], *BODY],
        [["id", "", "weight", ""], *BODY],
        [["word"], ["sum"], ["page 1"], ["Total"]],
        [NAMES, *BODY[:5], ["Total", "", "10", "12.5"], *BODY[5:]],
    ],
)
def test_a_row_that_could_be_data_stays(saved, rows):
    assert read(saved(rows)) == rows


def test_the_last_line_of_a_quoted_cell_is_no_footer(tmp_path):
    assert read(save(tmp_path, 'a,b\n1,x\n2,"see\nPage 1"\n'))[-1] == ["2", "see\nPage 1"]


def test_a_footer_is_found_whatever_the_blocks(tmp_path, monkeypatch):
    path = save(tmp_path, "".join(",".join(row) + "\n" for row in [NAMES, *BODY]) + "Page 1\nPage 2")
    for size in range(20, 60):
        monkeypatch.setattr(file, "BLOCK_BYTES", size)
        assert read(path) == [NAMES, *BODY]


def test_short_rows_are_padded_on_request(tmp_path):
    path = save(tmp_path, "a,b,c\n1,2,3\n4,5\n6\n7,8,9\n")
    with pytest.raises(InputError, match="--short-rows pad"):
        read(path)
    assert read(path, short_rows="pad")[2:4] == [["4", "5", ""], ["6", "", ""]]


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.lists(st.lists(st.text('a,"\\ ', max_size=5), min_size=2, max_size=2), max_size=5), st.booleans())
def test_backslashes_are_escapes_only_where_the_writer_meant_them_so(tmp_path_factory, cells, escaped):
    rows = [["id", "a", "b"], *([str(n), *row] for n, row in enumerate([['say "hi", Al', "C:\\"], *cells]))]
    text = io.StringIO()
    csv.writer(
        text, quoting=csv.QUOTE_ALL, doublequote=not escaped, escapechar="\\" if escaped else None
    ).writerows(rows)
    assert read(save(tmp_path_factory.mktemp("csv"), text.getvalue())) == rows


def test_a_late_escape_counts_and_an_option_keeps_it(tmp_path):
    path = save(tmp_path, "a,b\n" + "1,x\n" * 300 + '2,"5\\" pipe"\n3,Mug\\, blue\n')
    assert read(path)[-2:] == [["2", '5" pipe'], ["3", "Mug, blue"]]
    with pytest.raises(InputError, match="line 303"):
        read(path, keep=["backslashes"])


def test_merged_cells_have_their_value_and_hidden_rows_a_note(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "t.xlsx") as book:
        sheet = book.add_worksheet()
        for number, row in enumerate([NAMES, *BODY], 2):
            sheet.write_row(number, 0, row)
        sheet.merge_range("A1:D1", "Visits")
        sheet.merge_range("B4:B6", "Thun")
        sheet.merge_range("C8:D9", 7)
        sheet.set_row(10, options={"hidden": True})
    source = open_table(tmp_path / "t.xlsx", ReadOptions())
    header, *rows = rows_of_delivery(source)
    assert header == NAMES and [row[1] for row in rows[:4]] == ["Thun", "Thun", "Thun", "Chur"]
    assert [row[2:] for row in rows[4:7]] == [["7", "7"], ["7", "7"], ["6", "6.5"]]
    assert "2 merged ranges" in source.notes[1] and "1 hidden" in source.notes[2]


def test_formulas_without_a_result_are_neither_zero_nor_missing(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "t.xlsx") as book:
        sheet = book.add_worksheet()
        for number, row in enumerate([["a", "b"], [0, "=A2*2"], [2, "=SHARED"], [3]]):
            sheet.write_row(number, 0, row)
        sheet.write_formula("B4", "=A4*2", value=6)
    with zipfile.ZipFile(tmp_path / "t.xlsx") as old, zipfile.ZipFile(tmp_path / "u.xlsx", "w") as new:
        for name in old.namelist():
            data = old.read(name).replace(b"<f>SHARED</f><v>0</v>", b'<f t="shared" si="0"/>')
            new.writestr(name, data.replace(b"<f>A2", b'<f t="shared" si="0" ref="B2:B3">A2'))
    source = open_table(tmp_path / "u.xlsx")
    assert rows_of_delivery(source)[1:] == [["0", "=A2*2"], ["2", "=A3*2"], ["3", "6"]]
    assert "2 formulas" in source.notes[0]


@pytest.mark.parametrize(("last", "names"), [("", []), (",x", ["Note"])])
def test_the_upper_row_of_a_stacked_header_may_be_the_longer_one(tmp_path, last, names):
    text = f"Shop,,Sold,,Note\nname,city,units,amount\nA,Bern,3,4{last}\nB,Rome,5,6{last}\n"
    header, first, _ = read(save(tmp_path, text))
    assert (header[4:], first[:4]) == (names, ["A", "Bern", "3", "4"])
