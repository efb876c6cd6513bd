import csv
import gzip
import io

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ihc_dagster.errors import InputError
from ihc_dagster.tables import open_table
from ihc_dagster.tables.texts import file as text
from tests.tables.reading import read, rows_of_delivery, save

PLAIN = "name,zip,note\nAnn,01234,NA\nBob,60614,\n"
TABLE = [["name", "zip", "note"], ["Ann", "01234", "NA"], ["Bob", "60614", ""]]

FORMS = {
    "plain": PLAIN,
    "semicolons": PLAIN.replace(",", ";"),
    "tabs": PLAIN.replace(",", "\t"),
    "pipes": PLAIN.replace(",", "|"),
    "sep line": "sep=;\n" + PLAIN.replace(",", ";"),
    "sep line with a rare delimiter": "sep=^\r\n" + PLAIN.replace(",", "^"),
    "quoted sep line": '"sep=;"\n' + PLAIN.replace(",", ";"),
    "crlf": PLAIN.replace("\n", "\r\n"),
    "cr": PLAIN.replace("\n", "\r"),
    "doubled cr": PLAIN.replace("\n", "\r\r\n"),
    "mixed line ends": "name,zip,note\r\nAnn,01234,NA\rBob,60614,\n",
    "no last line end": PLAIN.rstrip(),
    "all quoted": '"name","zip","note"\n"Ann","01234","NA"\n"Bob","60614",""\n',
    "all quoted with semicolons": '"name";"zip";"note"\n"Ann";"01234";"NA"\n"Bob";"60614";""\n',
    "empty rows": "\n\nname,zip,note\n\nAnn,01234,NA\n  \n,,\nBob,60614,\n,,\n,,,,\n\n",
    "trailing empty columns": PLAIN.replace("\n", ",,\n"),
    "trailing delimiter in the header only": PLAIN.replace("\n", ",\n", 1),
    "trailing delimiter in the rows only": "name,zip,note\nAnn,01234,NA,\nBob,60614,,\n",
    "leading empty column": ",,,\n,name,zip,note\n,Ann,01234,NA\n,Bob,60614,\n",
    "title": "Customers\n" + PLAIN,
    "title and empty row": "Customers\n\n" + PLAIN,
    "padded title": "Customers,,\n,,\n" + PLAIN,
    "title with a comma over semicolons": "Customers, 2024\n\n" + PLAIN.replace(",", ";"),
    "export details": "Customers\nExported by,Eve\nOn,2024-01-31\n\n" + PLAIN,
}


@pytest.mark.parametrize("form", FORMS)
def test_a_file_as_people_save_it_gives_the_clean_table(tmp_path, form):
    assert read(save(tmp_path, FORMS[form])) == TABLE


@pytest.mark.parametrize("name", ["t.CSV", "t.tsv", "t.txt", "t", "t.csv.gz", "t.tsv.gz"])
def test_any_text_extension_is_read(tmp_path, name):
    content = PLAIN.replace(",", "\t" if "tsv" in name else ",").encode()
    assert (
        read(save(tmp_path, gzip.compress(content, mtime=0) if name.endswith("gz") else content, name))
        == TABLE
    )


def test_cells_come_through_exactly(tmp_path):
    cells = ["007", "12345678901234567890123", "NA", "None", "null", " a ", "1.50", "1e3", '5" pipe', "  "]
    header = [f"c{at}" for at in range(len(cells))]
    assert read(save(tmp_path, ",".join(header) + "\n" + ",".join(cells))) == [header, cells]


def test_quotes_hold_delimiters_and_line_breaks(tmp_path):
    path = save(tmp_path, '"a\nb",c\n"x,\r\n\n""y""",z\n')
    assert read(path) == [["a\nb", "c"], ['x,\r\n\n"y"', "z"]]


def test_quotes_around_part_of_a_cell_are_kept(tmp_path):
    assert read(save(tmp_path, 'a,b\n"Big" Al,1\n'))[1] == ['"Big" Al', "1"]


def test_a_space_after_the_delimiter_is_left_out_if_every_row_has_it(tmp_path):
    source = open_table(save(tmp_path, "a, b\n1, x\n"))
    assert rows_of_delivery(source) == [["a", "b"], ["1", "x"]] and "--keep spaces" in source.notes[0]
    assert read(tmp_path / "t.csv", keep=["spaces"]) == [["a", " b"], ["1", " x"]]
    assert read(save(tmp_path, 'a, b, c\n1," x", y\n'))[1] == ["1", " x", "y"]
    assert read(save(tmp_path, "a,b\n1, x\n")) == [["a", "b"], ["1", " x"]]
    assert read(save(tmp_path, 'a, b\n1, "x, y"\n2, z\n')) == [["a", "b"], ["1", "x, y"], ["2", "z"]]


def test_awkward_names_are_kept(tmp_path):
    names = ["zip code", "a,b", "a.b", "année", "select", "x" * 70 + "1", "x" * 70 + "2"]
    source = open_table(save(tmp_path, ",".join(f'"{name}"' for name in names) + "\n1,2,3,4,5,6,7\n"))
    assert source.header == source.columns == names


def test_duplicate_and_blank_names_get_unique_columns(tmp_path):
    source = open_table(save(tmp_path, "name,name,,Name \n1,2,3,4\n"))
    assert source.header == ["name", "name", "", "Name "]
    assert source.columns == ["name", "name_2", "column_3", "Name_3"]


def test_a_nameless_last_column_with_one_late_value_is_kept(tmp_path):
    rows = read(save(tmp_path, "a,b,\n" + "1,2,\n" * 300 + "1,2,x\n"))
    assert (rows[0], rows[-1]) == (["a", "b", ""], ["1", "2", "x"])


def test_one_column(tmp_path):
    path = save(tmp_path, 'tags\na|b\n\nc\n""\nd;e;f\n')
    assert read(path) == [["tags"], ["a|b"], ["c"], [""], ["d;e;f"]]


def test_a_header_with_no_rows_has_no_chunks(tmp_path):
    source = open_table(save(tmp_path, "a;b"))
    assert source.header == ["a", "b"] and not list(source.chunks())


def test_a_row_with_a_quoted_empty_field_is_a_row(tmp_path):
    assert read(save(tmp_path, 'a,b\n"",\n,\n')) == [["a", "b"], ["", ""]]


def test_decimal_commas_do_not_hide_semicolons(tmp_path):
    assert read(save(tmp_path, "a;b\n1,5;2\n3,5;4\n")) == [["a", "b"], ["1,5", "2"], ["3,5", "4"]]


def test_two_possible_delimiters_need_the_option(tmp_path):
    path = save(tmp_path, "item;price, EUR\ntea;1,5\n")
    with pytest.raises(InputError, match=r"',' or ';'.*--delimiter"):
        read(path)
    assert read(path, delimiter="semicolon") == [["item", "price, EUR"], ["tea", "1,5"]]


def test_a_skipped_title_is_noted(tmp_path):
    [note] = open_table(save(tmp_path, "Customers\n\n" + PLAIN)).notes
    assert "line 3" in note and "'Customers'" in note and "--header-row" in note


@pytest.mark.parametrize(
    "content",
    [
        "name\nSmith, J\nDoe, A\nRay, B\n",
        "Sites,,\nname,city,state\nAnn,Bern,BE\n",
        "Sites\nname;city\nAnn;Bern\nBob;Chur\n",
    ],
)
def test_a_first_row_that_may_be_the_header_is_never_skipped(tmp_path, content):
    path = save(tmp_path, content)
    with pytest.raises(InputError, match="--header-row"):
        read(path)
    assert len(read(path, header_row=2)) == content.count("\n") - 1


@pytest.mark.parametrize("content", [",a,b\n0,x,y\n1,z,w\n", "id,,\n1,2,3\n", "name,\nAnn,Lee\nBob,Ray\n"])
def test_a_header_with_blank_names_is_no_title(tmp_path, content):
    assert read(save(tmp_path, content)) == list(csv.reader(io.StringIO(content)))


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (
            'a,b\n"x\ny",1\n\n1,2,3\n',
            {},
            "t.csv, line 5: the row has 3 fields, but the header in line 1 has 2",
        ),
        ("a,b\r\n1,2\r\n1,2,\r\n", {}, "line 3: the row has 3 fields"),
        ("a;b\n1;2;3\n", {}, "line 2: the row has 3 fields"),
        ("a,b,c\n1,2,3\n4,5", {}, "line 3: the row has 2 fields.*cut short"),
        ('a,b\n1,2\n3,"cut sho', {}, "line 3: a quote opens here"),
        ('a,b\n1,"open\n2,"closed"\n', {}, "line 2: a quote opens here"),
        ('"a,b\n1,2\n', {}, "line 1: a quote opens here"),
        ("a,b\n1,2\n3,x\0\n", {}, "line 3: there is a NUL"),
        ("", {}, "empty"),
        ("\ufeff\n \n", {}, "empty"),
        (b"PK\x03\x04\x00\x00", {}, "proper extension"),
        (gzip.compress(PLAIN.encode(), mtime=0)[:-9], {}, "cut short"),
        (PLAIN, {"header_row": 9}, "line 9: there is no header here"),
        (PLAIN, {"header_row": 0}, "counted from 1"),
        (PLAIN, {"delimiter": ",,"}, "--delimiter"),
    ],
)
def test_a_fault_is_refused_with_its_place(tmp_path, content, options, message):
    with pytest.raises(InputError, match=message):
        read(save(tmp_path, content), **options)


def test_a_missing_file_or_a_folder_is_refused(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        open_table(tmp_path / "t.csv")
    with pytest.raises(InputError, match="folder"):
        open_table(tmp_path)


def test_a_large_file_streams_again_and_again_and_keeps_count_of_lines(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 1000)
    content = "a,b\r\n" + '1,"x\r\ny"\r\n' * 1000
    source = open_table(save(tmp_path, content))
    assert len(list(source.chunks())) > 5
    assert rows_of_delivery(source) == [["a", "b"]] + [["1", "x\r\ny"]] * 1000
    with pytest.raises(InputError, match="line 2002:"):
        read(save(tmp_path, content + "1,2,3\r\n"))


@settings(derandomize=True, database=None, deadline=None, max_examples=80)
@given(
    st.lists(
        st.lists(st.text('a ,;"\r\né\ufeff', max_size=6), min_size=2, max_size=2).filter(any), max_size=12
    ),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    st.integers(4, 40),
)
def test_rows_agree_with_the_csv_module_wherever_blocks_end(tmp_path_factory, rows, quoting, block_bytes):
    content = io.StringIO()
    csv.writer(content, quoting=quoting).writerows([["a", "b"], *rows])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(text, "BLOCK_BYTES", block_bytes)
        assert read(save(tmp_path_factory.getbasetemp(), content.getvalue())) == [["a", "b"], *rows]


@settings(derandomize=True, database=None, deadline=None, max_examples=200)
@given(
    st.lists(st.sampled_from([*(bytes([b]) for b in b'a1 ,,;\t|""\n\n\r\xe9\x81\0'), b"\xff\xfe", b"sep="]))
)
def test_any_bytes_give_a_table_or_a_refusal(tmp_path_factory, pieces):
    try:
        rows = read(save(tmp_path_factory.getbasetemp(), b"".join(pieces)))
    except InputError:
        return
    assert len(set(map(len, rows))) == 1
