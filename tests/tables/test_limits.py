import gzip
import json
import tracemalloc

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from ihc_dagster.errors import InputError
from ihc_dagster.tables import from_frame, limits, open_table, write_table
from tests.tables.reading import chunk_of, read, save


@pytest.mark.parametrize("extension", ["csv", "jsonl", "parquet", "xlsx"])
def test_500_columns_are_read_and_501_refused(tmp_path, extension):
    path = tmp_path / f"t.{extension}"
    names = [f"c{at}" for at in range(501)]
    write_table(path, names[:500], [chunk_of([names], 500)])
    assert read(path) == [names[:500]] * 2
    write_table(path, names, [chunk_of([names], 501)])
    with pytest.raises(InputError, match="500 columns"):
        open_table(path)


def test_empty_padding_does_not_count_as_columns(tmp_path):
    assert read(save(tmp_path, "a,b\n1,2\n".replace("\n", "," * 1022 + "\n"))) == [["a", "b"], ["1", "2"]]


@pytest.mark.parametrize("extension", ["csv", "jsonl", "parquet"])
def test_a_cell_may_have_a_million_characters_and_no_more(tmp_path, extension):
    path, longest = tmp_path / f"t.{extension}", "é\n" * 500_000
    write_table(path, ["a", "b"], [chunk_of([["1", longest]], 2)])
    assert read(path)[1][1] == longest
    write_table(path, ["a", "b"], [chunk_of([["1", longest + "x"]], 2)])
    with pytest.raises(InputError, match=r"column 'b'.*1,000,000 characters"):
        read(path)


def test_frames_have_the_same_limits():
    with pytest.raises(InputError, match="500 columns"):
        from_frame(pd.DataFrame([range(501)]))
    with pytest.raises(InputError, match="1,000,000 characters"):
        from_frame(pd.DataFrame({"a": ["x" * 1_000_001]}))


def test_an_endless_line_is_refused_without_being_read_whole(tmp_path):
    path = save(tmp_path, gzip.compress(b"a,b\n") + gzip.compress(b"x" * limits.MIB) * 1000, "t.csv.gz")
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="line 2: the row is longer than 32 MiB"):
            open_table(path)
        assert tracemalloc.get_traced_memory()[1] < 4 * limits.MAX_ROW_BYTES
    finally:
        tracemalloc.stop()


def test_an_open_quote_is_not_followed_to_the_end_of_a_large_file(tmp_path):
    with pytest.raises(InputError, match="line 3: a quote opens here"):
        read(save(tmp_path, 'a,b\n1,2\n3,"x\n' + ("y" * 1000 + ",z\n") * 13_000))


@pytest.mark.parametrize("extension", ["csv.gz", "jsonl.gz", "parquet", "xlsx"])
def test_a_file_that_expands_out_of_all_proportion_is_refused(tmp_path, monkeypatch, extension):
    path = tmp_path / f"t.{extension}"
    write_table(path, ["a"], [chunk_of([["x" * 30_000]] * 300, 1)])
    monkeypatch.setattr(limits, "FREE_EXPANSION_BYTES", limits.MIB)
    with pytest.raises(InputError, match="decompresses to more than"):
        read(path)


def test_one_long_parquet_value_in_many_rows_is_refused_before_it_is_copied(tmp_path):
    column = pa.DictionaryArray.from_arrays(pa.array([0] * 100_000), pa.array(["x" * 900_000]))
    pq.write_table(pa.table({"a": column}), tmp_path / "t.parquet", store_schema=False)
    with pytest.raises(InputError, match="decompresses to more than"):
        read(tmp_path / "t.parquet")


def test_ever_new_json_keys_are_refused_at_their_line(tmp_path):
    content = "".join(json.dumps({f"k{at}": 1}) + "\n" for at in range(600))
    with pytest.raises(InputError, match=r"line 501.*500 columns"):
        read(save(tmp_path, content, "t.jsonl"))
