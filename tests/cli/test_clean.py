"""`ihc clean`, `export`, `status`, `evaluate` and `replay`, through Dagster and PostgreSQL."""

import csv
import gzip
from pathlib import Path

import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from ihc_dagster.engine.settings import Settings
from ihc_dagster.store.records import blocks, datasets
from ihc_dagster.store.run import replay
from tests.samples import RULES, addresses, exported, in_batches, orders, read, write

pytestmark = pytest.mark.usefixtures("home")


@pytest.mark.parametrize("model", ["robust", "paper"])
def test_the_command_and_the_api_give_the_same_table_and_repairs(ihc, model):
    dirty, _ = orders()
    files = write("orders.csv", dirty), "--rules", write("rules.txt", RULES), "--key", "order_id"
    summary = ihc(
        "clean", *files, "--batches", 4, "--model", model, "-o", "out.csv", "--repairs", "r.csv", "--json"
    ).json
    cleaner = in_batches(dirty, 4, RULES, model=model, key="order_id")
    assert read("out.csv").equals(cleaner.table())
    assert (
        read("r.csv")
        .drop(columns=["evidence", "confidence"])
        .equals(cleaner.repairs().drop(columns="confidence").astype(str))
    )
    assert summary["repaired"] == len(cleaner.repairs()) > 50
    assert summary["flagged"] == sum(result.flagged for result in cleaner.results)
    assert summary["trainings"] == sum(len(result.trained) for result in cleaner.results)
    assert summary["batches_trained"] == sum(bool(result.trained) for result in cleaner.results)
    assert (summary["dataset"], summary["rows"], summary["batches"]) == ("orders", 1200, 4)
    assert summary["engine_seconds"] > 0


def test_later_files_add_to_the_dataset_once_and_old_states_stay_readable(ihc):
    dirty, _ = orders()
    ihc(
        "clean",
        write("a.csv", dirty[:600]),
        "--name",
        "My orders",
        "--rules",
        write("rules.txt", RULES),
        "-o",
        "a-out.csv",
    )
    shuffled = dirty[600:].iloc[:, ::-1].rename(columns=str.upper)
    again = ihc("clean", "a.csv", write("b.csv", shuffled), "b.csv", "--name", "My orders", "--json")
    assert (again.json["rows"], again.json["batches"]) == (1200, 2)
    assert again.err.count("was taken in before") == 2
    assert exported(ihc, "My orders").equals(in_batches(dirty, 2, RULES).table())
    assert exported(ihc, "My orders", "--as-of", 1).equals(read("a-out.csv"))
    assert "Left alone: order_id (identifier)" in ihc("status").out


def test_a_file_that_has_grown_gives_its_new_rows_and_one_that_has_changed_gives_all(ihc, monkeypatch):
    monkeypatch.setattr("ihc_dagster.tables.input_table._CHUNK_CELLS", 7)
    table = pd.DataFrame({"id": [f"n{number}" for number in range(40)]})

    def clean(name, rows):
        table.iloc[rows].to_excel(name, index=False)
        return ihc("clean", name, "--name", "t", "--json")

    clean("a.xlsx", range(10))
    clean("b.xlsx", range(30, 35))
    assert "gave 6 rows after the 10 that it had before" in clean("a.xlsx", range(16)).err
    assert clean("a.xlsx", range(20)).json["rows"] == 25
    assert "all its rows are added" in clean("a.xlsx", [*range(19), 39]).err
    assert "all its rows are added" in clean("b.xlsx", range(30, 32)).err
    clean("b.xlsx", range(30, 33))
    taken = [*range(10), *range(30, 35), *range(10, 20), *range(19), 39, *range(30, 33)]
    assert exported(ihc, "t").id.tolist() == table.id[taken].tolist()


def test_cells_and_headers_come_back_as_they_came(ihc):
    header = ["select", "a, b.c", "é" * 70, "é" * 70, ""]
    cells = [
        ["007", " NA ", '"q"\n\\N', "{a,b}", "=1+1"],
        ["", "None", "\x1f", "NULL", "'); DROP TABLE x;--"],
    ]
    write("odd.csv", pd.DataFrame(cells, columns=header))
    ihc("clean", "odd.csv", "-o", "out.csv")
    with open("out.csv", newline="") as out:
        assert list(csv.reader(out)) == [header, *cells]
    ihc("export", "odd", "-o", "out.xlsx")
    formula = openpyxl.load_workbook("out.xlsx").active["E2"]
    assert (formula.value, formula.data_type) == ("=1+1", "s")


text = st.text(
    st.one_of(st.sampled_from('\\"{},\t\n\r\x1f N\ufeff'), st.characters(codec="utf-8", min_codepoint=1)),
    max_size=6,
)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.integers(1, 3).flatmap(lambda width: st.lists(st.tuples(*[text] * width), min_size=1, max_size=5)))
def test_any_text_passes_through_the_store(database, cells):
    names = list("abc"[: len(cells[0])])
    table = pa.table([pa.array(column, pa.string()) for column in zip(*cells, strict=True)], names)
    with database.engine.connect() as connection:
        dataset = datasets.create(connection, "any", names, Settings(), {})
        blocks.write(connection, dataset, 0, [table])
        assert blocks.read_range(connection, dataset, 0, len(table)).equals(table)


def test_a_header_without_rows_and_a_single_column_are_tables_too(ihc):
    assert ihc("clean", write("none.csv", "a,b\n"), "-o", "out.csv", "--json").json["batches"] == 0
    assert Path("out.csv").read_text() == "a,b\n"
    Path("one.csv.gz").write_bytes(gzip.compress(b"a\nx\ny\n"))
    assert ihc("clean", "one.csv.gz", "--batches", 100, "--json").json["batches"] == 2
    assert exported(ihc, "one").a.tolist() == ["x", "y"]


def test_evaluate_takes_the_truth_as_a_table_or_as_a_list_of_cells(ihc):
    truth = addresses()
    dirty = truth.copy()
    dirty.loc[[0, 2], "city"] = ["Chicgo", ""]
    truth.loc[5, "state"] = "Texas"
    ihc("clean", write("t.csv", dirty))
    listed = truth.melt(ignore_index=False, var_name="attribute", value_name="correct_val").reset_index(
        names="tid"
    )
    for file in (write("truth.csv", truth), write("long.csv", listed)):
        score = ihc("evaluate", "t", "--truth", file, "--json").json
        assert [score[name] for name in ("precision", "f1", "errors", "errors_left", "broken")] == [
            1,
            0.8,
            3,
            1,
            0,
        ]
    assert "has 5 rows" in ihc("evaluate", "t", "--truth", write("short.csv", truth[:5]), status=2).err


def test_a_replay_equals_a_fresh_run_and_the_old_result_stands_until_it_is_whole(ihc, monkeypatch):
    dirty, _ = orders()
    ihc("clean", write("t.csv", dirty), "--batches", 4, "--rules", write("rules.txt", "zip -> city"))
    before = exported(ihc, "t")
    ihc("replay", "t", "--from", 3)
    assert exported(ihc, "t").equals(before)

    write("rules.txt", RULES + "required payment")
    with monkeypatch.context() as failing:
        failing.setattr(replay, "publish", lambda *_: 1 / 0)
        ihc("replay", "t", "--from", 1, status=1)
    assert exported(ihc, "t").equals(before)
    ihc("replay", "t", "--from", 1, "--min-confidence", 0.4)
    after = in_batches(dirty, 4, RULES + "required payment", min_confidence=0.4).table()
    assert exported(ihc, "t").equals(after)
    assert not after.equals(before)


def test_a_replay_from_the_middle_keeps_the_earlier_batches_under_another_model(ihc):
    dirty, _ = orders()
    ihc(
        "clean",
        write("t.csv", dirty),
        "--batches",
        4,
        "--rules",
        write("rules.txt", RULES),
        "--model",
        "paper",
    )
    early, late = exported(ihc, "t", "--as-of", 2), exported(ihc, "t")
    ihc("replay", "t", "--from", 3, "--model", "robust")
    assert exported(ihc, "t", "--as-of", 2).equals(early)
    assert not exported(ihc, "t").equals(late)


def test_suggested_rules_can_be_kept_as_a_rules_file_and_checked(ihc):
    dirty, _ = orders()
    suggested = ihc("rules", "suggest", write("t.csv", dirty)).out
    assert "zip -> city  # support: " in suggested
    assert "-> payment" not in suggested
    places = addresses().query("state != 'IL'").reset_index(drop=True)
    places.loc[[7, 9], "city"] = "Boulder", places.city[9].upper()
    assert "; row 7 has 'Boulder' among " in ihc("rules", "suggest", write("p.csv", places)).out
    checked = ihc(
        "rules", "check", "t.csv", "--rules", write("rules.txt", suggested + "payment -> shop\n")
    ).out
    assert checked.count("most rows break this rule") == 1
    assert "against their group's majority\n    row " in checked
    assert "no datasets yet" in ihc("status").out


def test_the_demo_repairs_its_table_and_points_to_a_report(ihc, home):
    out = ihc("demo").out
    assert out.splitlines()[-1].endswith("/report.html")
    assert (home.path / "demo" / "report.html").stat().st_size > 10_000
    score = ihc("evaluate", "demo", "--truth", home.path / "demo" / "truth.csv", "--json").json
    assert score["precision"] > 0.98
    assert score["recall"] > 0.9
    assert ihc("demo").out == out
