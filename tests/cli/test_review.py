"""`ihc explain` and `ihc review`."""

from dataclasses import asdict
from itertools import groupby

import openpyxl
import pandas as pd
import pytest

from ihc_dagster.service.locks import locked
from ihc_dagster.store.run.cleaning import BatchCleaner
from tests.review.tables import clinic
from tests.samples import addresses, exported, in_batches, read, take_in, write

pytestmark = pytest.mark.usefixtures("no_dagster_runs")


@pytest.fixture
def frame(ihc, home):
    """A dataset `t` in which rows 0 and 1 say Chicgo and row 2 has no state."""
    frame = addresses().assign(id=lambda table: "k" + table.index.astype(str))
    frame.loc[[0, 1], "city"] = "Chicgo"
    frame.loc[2, "state"] = ""
    ihc(
        "clean",
        write("t.csv", frame),
        "--batches",
        2,
        "--key",
        "id",
        "--rules",
        write("rules.txt", "zip -> city"),
    )
    return frame


def more(ihc, seed=1):
    later = addresses(300, seed).assign(id=lambda table: f"m{seed}-" + table.index.astype(str))
    ihc("clean", write(f"more{seed}.csv", later), "--name", "t")


def test_explain_tells_the_same_story_as_the_api(ihc, frame):
    story = in_batches(frame, 2, "zip -> city", key="id").explain(0, "city")
    assert ihc("explain", "t", "--key", "k0", "--column", "CITY").out == f"{story}\n"
    told = ihc("explain", "t", "--row", 0, "--column", "city", "--json").json
    assert told | {"candidates": [tuple(pair) for pair in told["candidates"]]} == asdict(story)
    assert "other rows with this zip (60614) say 'Chicago'" in str(story)


@pytest.mark.parametrize("model", ["robust", "paper"])
def test_a_rejected_repair_stays_undone_through_later_batches_and_a_replay(ihc, frame, model):
    assert exported(ihc, "t").city[0] == "Chicago"
    ihc("review", "reject", "t", "--row", 0, "--column", "city")
    assert exported(ihc, "t").city[0] == "Chicgo"
    more(ihc)
    assert exported(ihc, "t").city[0] == "Chicgo"
    ihc("replay", "t", "--from", 1, "--model", model)
    more(ihc, 2)
    assert exported(ihc, "t").city[0] == "Chicgo"
    assert ihc("explain", "t", "--row", 0, "--column", "city", "--json").json["status"] == "decision"


def test_a_rejection_clears_similar_cells_and_overturns_no_good_ones(ihc, home):
    frame = addresses()
    rows = frame.index[frame.zip == "60614"][[0, 30]]
    frame.loc[rows, "city"] = "Chicgo"
    assert (
        ihc("clean", write("t.csv", frame), "--rules", write("r.txt", "zip -> city"), "--json").json[
            "repaired"
        ]
        == 2
    )
    ihc("review", "reject", "t", "--row", rows[0], "--column", "city")
    assert exported(ihc, "t").equals(frame)


def test_a_value_set_in_a_split_group_decides_the_rest_of_it(ihc, home):
    split = pd.DataFrame([("80202", "Denver"), ("80202", "Aurora")] * 2, columns=["zip", "city"])
    frame = pd.concat([addresses()[["zip", "city"]], split], ignore_index=True)
    assert (
        ihc("clean", write("t.csv", frame), "--rules", write("r.txt", "zip -> city"), "--json").json[
            "repaired"
        ]
        == 0
    )
    ihc("review", "set", "t", "--row", 401, "--column", "city", "--value", "Denver")
    assert exported(ihc, "t").city[400:].tolist() == ["Denver"] * 4


def test_identical_repairs_are_one_group_that_one_decision_settles(ihc, frame):
    groups = ihc("review", "list", "t", "--json").json
    assert sorted((g["old"], g["new"], g["rows"]) for g in groups) == [
        ("", "NY", [2]),
        ("Chicgo", "Chicago", [0, 1]),
    ]
    doubts = [g["cells"] * (1 - g["confidence"]) for g in groups]
    assert doubts == sorted(doubts, reverse=True)
    [typos] = ihc("review", "list", "t", "--column", "city", "--json").json
    ihc("review", "set", "t", "--group", typos["group"], "--value", "Chi-town")
    ihc("review", "accept", "t", "--key", "k2", "--column", "state")
    ihc("export", "t", "-o", "out.csv", "--repairs", "repairs.csv")
    assert read("repairs.csv")[["new", "confidence"]].to_numpy().tolist() == [["Chi-town", "1"]] * 2 + [
        ["NY", "1"]
    ]
    assert ihc("review", "list", "t", "--json").json == []


def test_the_list_goes_out_to_excel_and_comes_back_whole_or_not_at_all(ihc, frame):
    ihc("review", "list", "t", "-o", "review.xlsx")

    def fill(by_column):
        book = openpyxl.load_workbook("review.xlsx")
        for line in book.active.iter_rows(min_row=2):
            line[5].value, line[6].value = by_column[line[2].value]
        book.save("review.xlsx")

    fill({"city": ("Reject", None), "state": ("maybe", None)})
    assert "write accept, reject or set" in ihc("review", "import", "t", "review.xlsx", status=2).err
    assert ihc("status", "t", "--json").json["decisions"] == 0
    fill({"city": ("Reject", None), "state": ("set", "N.Y.")})
    ihc("review", "import", "t", "review.xlsx")
    assert exported(ihc, "t").equals(frame.assign(state=frame.state.replace("", "N.Y.")))
    assert "skipped" in ihc("review", "import", "t", "review.xlsx").err


def test_a_decision_made_while_a_batch_is_half_done_shows_at_once_and_holds(ihc, frame, database):
    dataset = take_in(database, "t", addresses(99, 3).assign(id=lambda table: table.index), 1)
    with locked(database, "t") as connection, BatchCleaner(connection, dataset) as cleaning:
        cleaning.run_until(3, "domains", finishing=False)
    ihc("review", "reject", "t", "--row", 0, "--column", "city")
    assert exported(ihc, "t").city[0] == "Chicgo"
    ihc("clean", "t.csv")
    assert exported(ihc, "t").city[0] == "Chicgo"


def test_the_sheet_is_a_form_with_variants_together_and_takes_added_lines(ihc, home):
    table = clinic()
    ihc("clean", write("t.csv", table), "--apply", "spelling")
    ihc("review", "list", "t", "-o", "review.xlsx")
    book = openpyxl.load_workbook("review.xlsx")
    sheet = book.active
    [drop_down] = sheet.data_validations.dataValidation
    assert (sheet.freeze_panes, sheet.auto_filter.ref[:4]) == ("A2", "A1:L")
    assert (drop_down.formula1, str(drop_down.sqref)[:3]) == ('"accept,reject,set"', "F2:")
    assert sheet.column_dimensions["L"].width > sheet.column_dimensions["A"].width > 10
    targets = [line[4] for line in sheet.iter_rows(min_row=2, values_only=True)]
    assert len(list(groupby(targets))) == len(set(targets)) < len(targets)

    sheet.append({"C": "breed", "D": "Alsatian", "G": "German Shepherd"})
    sheet.append({"C": "colour", "J": 40, "G": "007"})
    sheet.append({"C": "breed", "D": "Beagle"})
    book.save("review.xlsx")
    assert (
        f"row {sheet.max_row}: a line of your own needs"
        in ihc("review", "import", "t", "review.xlsx", status=2).err
    )
    sheet.delete_rows(sheet.max_row)
    book.save("review.xlsx")
    assert ihc("review", "import", "t", "review.xlsx").out.startswith("Decided on 1 value and 1 cell.")
    cleaned = exported(ihc, "t")
    assert (cleaned.breed[9], cleaned.colour[40]) == ("German Shepherd", "007")
