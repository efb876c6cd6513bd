"""Packed files, JSON arrays, OpenDocument sheets and Parquet parts."""

import bz2
import gzip
import io
import json
import lzma
import struct
import zipfile

import pandas as pd
import pyarrow as pa
import pytest

from ihc_dagster.errors import InputError
from ihc_dagster.tables import check_output, limits, open_table
from ihc_dagster.tables.texts import file
from tests.tables.reading import read, rows_of_delivery, save


def zipped(files):
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return data.getvalue()


PACK = {
    "gz": gzip.compress,
    "bz2": bz2.compress,
    "xz": lzma.compress,
    "zst": lambda data: pa.compress(data, "zstd", asbytes=True),
    "zip": lambda data: zipped({"in/t.csv": data, "__MACOSX/in/._t.csv": "x", "README.txt": "Hello"}),
}


@pytest.mark.parametrize("packing", PACK)
def test_a_packed_file_is_read_whole_or_refused(tmp_path, monkeypatch, packing):
    name, data = f"t.csv.{packing}", PACK[packing]("a,b\n1,Zürich\n".encode())
    assert read(save(tmp_path, data, name)) == [["a", "b"], ["1", "Zürich"]]
    with pytest.raises(InputError, match="damaged or cut short"):
        read(save(tmp_path, data[:-6], name))
    monkeypatch.setattr(limits, "FREE_EXPANSION_BYTES", 1000)
    with pytest.raises(InputError, match="decompresses to more"):
        read(save(tmp_path, PACK[packing](b"a,b\n" * 1_000_000), name))


def test_the_name_inside_a_zip_tells_the_format(tmp_path):
    assert read(save(tmp_path, zipped({"t.parquet": pd.DataFrame({"a": [1]}).to_parquet()}), "t.zip")) == [
        ["a"],
        ["1"],
    ]
    with pytest.raises(InputError, match=r"t\.zip: cannot be read as Parquet"):
        read(save(tmp_path, zipped({"t.parquet": "a"}), "t.zip"))
    with pytest.raises(InputError, match=r"holds 'a\.csv', 'b\.csv'"):
        read(save(tmp_path, zipped({"a.csv": "a", "b.csv": "b"}), "t.zip"))


@pytest.mark.parametrize("indent", [None, 2])
@pytest.mark.parametrize("block", [7, 4096])
def test_a_json_array_is_streamed(tmp_path, monkeypatch, indent, block):
    monkeypatch.setattr(file, "BLOCK_BYTES", block)
    text = json.dumps(
        [{"a": 12345, "b": "ü],"}, {"c": [1, {}], "a": None}], indent=indent, ensure_ascii=False
    )
    assert read(save(tmp_path, text, "t.json")) == [["a", "b", "c"], ["12345", "ü],", ""], ["", "", "[1,{}]"]]


@pytest.mark.parametrize(
    "text",
    ['[{"a":1}', '[{"a":1},', '[{"a":1},]', '[{"a":1}] x', '[{"a":1}[{"a":2}]', "[[1]]", '[{"a":', "[]"],
)
def test_a_broken_json_array_is_refused(tmp_path, text):
    with pytest.raises(InputError, match=r"t\.json"):
        read(save(tmp_path, text, "t.json"))


def test_an_opendocument_sheet_is_read_and_says_what_it_cannot_see(tmp_path):
    word = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'.format
    rows = (
        word("city") + word("n"),
        word("Bern") + '<table:table-cell office:value-type="float" office:value="3"/>',
    )
    table = "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
    files = {
        "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
        "META-INF/manifest.xml": "<manifest:manifest/>",
        "content.xml": (
            f'<office:spreadsheet><table:table table:name="S">{table}</table:table></office:spreadsheet>'
        ),
    }
    source = open_table(save(tmp_path, zipped(files), "t.ods"))
    assert rows_of_delivery(source) == [["city", "n"], ["Bern", "3"]] and "merged cells" in source.notes[0]


def test_a_binary_workbook_is_read(tmp_path):
    def record(kind, data=b""):
        return bytes([kind] if kind < 128 else [kind & 127 | 128, kind >> 7]) + bytes([len(data)]) + data

    def wide(text):
        return struct.pack("<I", len(text)) + text.encode("utf-16-le")

    cells = record(6, bytes(8) + wide("n")), record(5, bytes(8) + struct.pack("<d", 2.5))
    rows = b"".join(record(0, struct.pack("<I", at) + bytes(13)) + cell for at, cell in enumerate(cells))
    files = {
        "_rels/.rels": (
            '<Relationships><Relationship Id="b" Target="xl/workbook.bin"'
            ' Type="http://schemas.openxmlformats.org/officeDocument/2006/relationships/officeDocument"/></Relationships>'
        ),
        "xl/_rels/workbook.bin.rels": (
            '<Relationships><Relationship Id="s" Target="worksheets/1.bin"/></Relationships>'
        ),
        "xl/workbook.bin": record(0x9C, bytes(8) + wide("s") + wide("S")) + record(0x90) + record(0x84),
        "xl/worksheets/1.bin": record(0x94, bytes(16)) + record(0x91) + rows + record(0x92),
    }
    assert read(save(tmp_path, zipped(files), "t.xlsb")) == [["n"], ["2.5"]]


def test_parquet_parts_are_one_table_in_their_order(tmp_path):
    for number, folder in ((10, "day=a%20b"), (2, "day=a%20b"), (1, "_temporary")):
        (tmp_path / folder).mkdir(exist_ok=True)
        frame = pd.DataFrame({"n": [number], "s": ["x"]})
        frame.iloc[:, :: 1 if number == 2 else -1].to_parquet(tmp_path / folder / f"part-{number}.parquet")
    save(tmp_path, "", "_SUCCESS")
    expected = [["n", "s", "day"], ["2", "x", "a b"], ["10", "x", "a b"]]
    assert read(tmp_path) == read(tmp_path / "d*" / "*.parquet") == expected
    for given in (tmp_path, tmp_path / "d*" / "*.parquet"):
        with pytest.raises(InputError, match="a part of the input"):
            check_output(tmp_path / "day=a%20b" / "part-2.parquet", [given])
