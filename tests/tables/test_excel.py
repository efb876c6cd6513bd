import datetime as dt
from pathlib import Path

import openpyxl
import pytest
import xlsxwriter

from ihc_dagster.errors import InputError
from ihc_dagster.tables import ReadOptions, open_table
from tests.tables.reading import read, rows_of_delivery, save

TABLE = [["city", "zip"], ["Bern", "03001"], ["NA", "07000"]]


def workbook(folder, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name == "hidden" else "visible"
        for row in rows:
            sheet.append(row)
    book.save(folder / "t.xlsx")
    return folder / "t.xlsx"


SEEN = [
    (60614, "General", "60614"),
    (60614.0, "0", "60614"),
    (123456789012345, "General", "123456789012345"),
    (1e20, "General", "100000000000000000000"),
    (0.1 + 0.2, "General", "0.3"),
    (-0.00001, "General", "-0.00001"),
    (1234, "00000", "01234"),
    (12340001, r"00000\-0000", "01234-0001"),
    (1234567, "00000", "1234567"),
    (1234, r"[>99999]00000\-0000;00000", "01234"),
    (12340001, r"[>99999]00000\-0000;00000", "01234-0001"),
    (12345, "0#####", "012345"),
    (12345, "# ##0", "12345"),
    (1, "h:mm", "24:00:00"),
    (1.5, "0.00", "1.50"),
    (1.2345, '#,##0.00 "days"', "1.2345"),
    (0.07, "0%", "7%"),
    (dt.date(2024, 1, 31), "dd/mm/yyyy", "2024-01-31"),
    (dt.date(2024, 1, 31), 14, "2024-01-31"),
    (dt.datetime(2024, 1, 31, 9, 30, 1), "[$-409]m/d/yy h:mm;@", "2024-01-31 09:30:01"),
    (dt.time(9, 30), "h:mm", "09:30:00"),
    (1.5, "[h]:mm", "36:00:00"),
    (True, "General", "TRUE"),
    ("007", "@", "007"),
    (" a\r\nb_x0041_ ", "General", " a\r\nb_x0041_ "),
]


@pytest.mark.parametrize("options", [{}, {"date_1904": True}, {"constant_memory": True}])
def test_cells_come_as_the_user_sees_them(tmp_path, options):
    with xlsxwriter.Workbook(tmp_path / "t.xlsx", options) as book:
        sheet = book.add_worksheet()
        sheet.write(0, 0, "value")
        for row, (value, code, _) in enumerate(SEEN, 1):
            sheet.write(row, 0, value, book.add_format({"num_format": code}))
    assert read(tmp_path / "t.xlsx")[1:] == [[seen] for *_, seen in SEEN]


def test_formulas_give_their_results_and_rich_text_its_letters(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "t.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, "abcd")
        for column, result in enumerate([2, "two", "#DIV/0!"]):
            sheet.write_formula(1, column, "=1+1", None, result)
        sheet.write_rich_string(1, 3, "a ", book.add_format({"bold": True}), "b")
    assert read(tmp_path / "t.xlsx")[1] == ["2", "two", "#DIV/0!", "a b"]


def test_a_formula_without_a_result_is_kept(tmp_path):
    assert read(workbook(tmp_path, data=[["a"], ["=1+1"]])) == [["a"], ["=1+1"]]


def test_titles_margins_and_empty_rows_are_left_out(tmp_path):
    rows = [["Sites"], [], *([None, *row, None] for row in TABLE[:2]), [], [None, *TABLE[2]]]
    source = open_table(workbook(tmp_path, data=rows))
    assert rows_of_delivery(source) == TABLE and "row 3" in source.notes[0]


def test_a_doubtful_title_needs_the_option(tmp_path):
    path = workbook(tmp_path, data=[["Sites"], ["a", "b", "c"], ["x", "y", "z"]])
    with pytest.raises(InputError, match="--header-row 1 or --header-row 2"):
        read(path)
    assert read(path, header_row=2) == [["a", "b", "c"], ["x", "y", "z"]]
    assert read(path, header_row=1)[0] == ["Sites", "", ""]


def test_the_only_visible_table_is_found(tmp_path):
    source = open_table(workbook(tmp_path, notes=[["Read me"]], hidden=[[1, 2]] * 3, data=TABLE, blank=[]))
    assert rows_of_delivery(source) == TABLE and "'data' was read, not 'notes'" in source.notes[0]


def test_several_tables_need_the_option(tmp_path):
    path = workbook(tmp_path, May=TABLE[:2], June=TABLE)
    with pytest.raises(InputError, match=r"'May', 'June'.*--sheet"):
        read(path)
    assert read(path, sheet="june") == read(path, sheet="2") == read(path, sheet=2) == TABLE
    with pytest.raises(InputError, match=r"no sheet 'July'.*'May', 'June'"):
        open_table(path, ReadOptions(sheet="July"))


def test_a_late_value_beside_the_table_is_not_dropped(tmp_path):
    with pytest.raises(InputError, match="row 154, column 4: there is a value outside the table"):
        read(workbook(tmp_path, data=[*TABLE, *[TABLE[1]] * 150, ["a", "b", None, "c"]]))


def test_a_sparse_sheet_costs_only_its_cells(tmp_path):
    def with_cell(row, column):
        with xlsxwriter.Workbook(tmp_path / "t.xlsx") as book:
            sheet = book.add_worksheet()
            sheet.write_row(0, 0, "ab")
            sheet.write_row(1, 0, "cd")
            sheet.write(row, column, "x")
        return tmp_path / "t.xlsx"

    assert read(with_cell(20_000, 1))[-1] == ["", "x"]
    with pytest.raises(InputError, match=r"row 20001, column 16384.*500 columns"):
        read(with_cell(20_000, 16_383))


def test_the_older_format_is_read():
    assert read(Path(__file__).with_name("sites.xls")) == [
        ["city", "zip", "visits", "opened", "open"],
        ["Köln", "01234", "60614", "2024-01-31", "TRUE"],
        ["NA", "", "0.3", "2023-05-06", "FALSE"],
    ]


def test_empty_and_damaged_workbooks_are_refused(tmp_path):
    with pytest.raises(InputError, match="empty"):
        read(workbook(tmp_path, data=[]))
    for content in (
        b"a,b\n",
        workbook(tmp_path, data=TABLE).read_bytes()[:-50],
        b"\xd0\xcf\x11\xe0" + bytes(600),
    ):
        with pytest.raises(InputError, match="cannot be read as an Excel workbook"):
            read(save(tmp_path, content, "t.xlsx"))
