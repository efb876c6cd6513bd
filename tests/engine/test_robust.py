"""What the robust model repairs."""

import numpy as np
import pandas as pd
import pytest

from benchmarks import sweep
from benchmarks.tables import Case, measure
from ihc_dagster import Cleaner
from ihc_dagster.engine.robust import revisit
from ihc_dagster.trials import synthetic
from tests.samples import addresses, changes, in_batches, orders, write


@pytest.mark.parametrize("rules", [None, "zip -> city"])
@pytest.mark.parametrize("wrong", ["Chicgo", "Boston", ""])
def test_a_typo_and_a_blank_are_repaired_and_a_lone_swap_only_under_a_rule(rules, wrong):
    frame = addresses()
    frame.loc[0, "city"] = wrong
    cleaner = in_batches(frame, 1, rules)
    if wrong == "Boston" and not rules:
        story = cleaner.explain(0, "city")
        assert changes(cleaner) == [] and story.history[-1].startswith("batch 1: kept; suggested 'Chicago'")
    else:
        assert changes(cleaner) == [[0, "city", "Chicago"]]


@pytest.mark.parametrize("wrong", ["Chicgo", "Boston", ""])
def test_a_clean_history_does_not_hide_the_first_error(wrong):
    cleaner = in_batches(addresses(3000), 3)
    result = cleaner.clean(pd.DataFrame({"zip": ["60614"], "city": [wrong], "state": ["IL"]}))
    assert (result.trained, result.table.city[0]) == ([], "Boston" if wrong == "Boston" else "Chicago")
    assert "'Chicago', confidence" in cleaner.explain(3000, "city").history[-1]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("batches", [1, 10])
def test_most_errors_are_fixed_and_sure_repairs_are_right(seed, batches):
    dirty, truth = orders(2000, seed=seed)
    cleaner = in_batches(dirty, batches)
    repairs = cleaner.repairs()
    right = np.array([truth.at[r.row, r.column] == r.new for r in repairs.itertuples()])
    assert right.sum() > 0.85 * (dirty != truth).sum().sum()
    assert right.mean() > 0.98
    assert right[repairs.confidence >= 0.99].mean() >= 0.99
    assert repairs.confidence.min() >= 0.9


@pytest.mark.parametrize("rules", [None, "zip -> city"])
@pytest.mark.parametrize("step", [1, 20], ids=["in a run", "scattered"])
def test_a_typo_that_occurs_ten_times_does_not_vouch_for_itself(rules, step):
    frame = addresses(1500)
    rows = frame.index[frame.zip == "60614"][::step][:10]
    frame.loc[rows, "city"] = "Chicgo"
    assert changes(in_batches(frame, 1, rules)) == [[row, "city", "Chicago"] for row in rows]


def test_edits_learned_in_one_column_repair_another_that_nothing_predicts():
    frame = addresses(900).assign(size=[f"{number % 131} boxes" for number in range(900)])
    frame.loc[700, "size"] = "45 bo#es"
    spoiled = frame.copy()
    for row in range(10, 50):
        at = row % 5
        spoiled.loc[row, "city"] = frame.city[row][:at] + "#" + frame.city[row][at + 1 :]
    assert [700, "size", "45 boxes"] in changes(in_batches(spoiled, 1))


def test_without_context_slips_are_repaired_and_a_real_lookalike_is_kept():
    frame = pd.DataFrame({"site": ["Building A", "Annex", "Depot"] * 200 + ["Building B", "ANNEX", "Dpeot"]})
    assert changes(in_batches(frame, 1)) == [[601, "site", "Annex"], [602, "site", "Depot"]]


def test_a_steady_table_is_not_judged_for_ever_by_its_first_rows():
    frame = pd.concat([addresses(6)] * 20, ignore_index=True)
    frame.loc[32, "city"] = "New Yrok"
    cleaner = in_batches(frame, 20, threshold=9)
    assert changes(cleaner) == [[32, "city", "New York"]]


def test_a_typo_in_a_constant_column_without_blanks_is_repaired():
    frame = synthetic.corrupt(addresses(1000), 0.02, ["city", "state"], mix=(1, 0, 0)).assign(
        kind="Day Clinic"
    )
    frame.loc[7, "kind"] = "Day Clxnic"
    assert set(in_batches(frame, 1).table().kind) == {"Day Clinic"}


def test_two_misspellings_do_not_vouch_for_each_other():
    rng = np.random.default_rng(0)
    frame = addresses(3000).assign(year=rng.integers(1970, 1990, 3000).astype(str))
    truth = frame.copy()
    for name in ("city", "state"):
        frame.loc[rng.random(3000) < 0.01, name] += "-*"
    frame.loc[frame.year.isin(["1975", "1976"]) & (rng.random(3000) < 0.1), "year"] += "-*"
    assert in_batches(frame, 3).table().year.equals(truth.year)


def test_the_few_blanks_of_a_constant_column_are_suggested_and_filled_only_if_it_is_required():
    frame = addresses(1000).assign(kind="Clinic")
    frame.loc[::100, "kind"] = ""
    cleaner = in_batches(frame, 1)
    assert changes(cleaner) == [] and "suggested 'Clinic'" in cleaner.explain(100, "kind").history[-1]
    assert set(in_batches(frame, 1, required=["kind"]).table().kind) == {"Clinic"}


def test_a_typo_that_is_as_frequent_as_its_cloud_predicts_is_repaired():
    truth = pd.DataFrame({"road": np.random.default_rng(0).choice(["Mainline", "Ramp"], 4000, p=[0.9, 0.1])})
    frame = synthetic.corrupt(truth, 0.3, ["road"], mix=(1, 0, 0))
    assert (frame.road == "Mainlne").sum() > 20
    cleaned = in_batches(frame, 1).table()
    assert "Mainlne" not in set(cleaned.road) and (cleaned != truth).road.mean() < 0.01


@pytest.mark.parametrize("kind", ["swaps", "moved", "mixed"])
def test_a_table_with_a_quarter_of_its_cells_wrong_is_still_repaired(kind):
    truth = synthetic.orders(3000)
    found = measure(Case(sweep.spoil(truth, kind, 0.25), truth, batches=2))
    assert found["fixed"] > 0.35 and found["precision"] > 0.95


def test_the_summary_estimates_each_columns_errors_and_says_where_it_cannot_help(ihc, home):
    truth = synthetic.orders(3000)
    frame = synthetic.corrupt(synthetic.corrupt(truth, 0.05, ["city"]), 0.45, ["street"], mix=(0.6, 0, 0.4))
    totals = ihc("clean", write("t.csv", frame), "--spellings", "keep", "--json").json
    assert totals["error_rates"]["city"] == pytest.approx(0.05, abs=0.02)
    assert totals["error_rates"]["zip"] < 0.01 and "payment" in totals["unpredictable"]
    assert "Too dirty to repair well, so many errors will stay: street (4" in ihc("status").out


def test_slips_in_a_column_of_two_values_are_repaired():
    truth = pd.DataFrame({"sex": np.random.default_rng(0).choice(["female", "male"], 4000)})
    frame = synthetic.corrupt(truth, 0.01, ["sex"], mix=(1, 0, 0))
    cleaner = in_batches(frame, 1)
    left = np.flatnonzero(cleaner.table().sex != truth.sex).tolist()
    assert {cleaner.explain(row, "sex").status for row in left} <= {"suggestion"}
    no_words = ~frame.sex[left].isin(["ale", "mal"])  # The policy leaves a word that repeats to a person.
    assert no_words.sum() < 0.2 * (frame != truth).sex.sum()


@pytest.mark.parametrize(
    ("usual", "style", "repaired"),
    [
        ("active", "ACTIVE", True),
        ("no", "no ", True),
        ("New York", "New  York", True),
        ("02108", "2108", True),
        ("01", "1", False),
        ("MB", "Mb", False),
    ],
)
def test_a_style_is_repaired_however_often_it_repeats_unless_it_may_be_meaning(usual, style, repaired):
    frame = pd.DataFrame({"a": np.random.default_rng(0).permutation([usual, "other"] * 500 + [style] * 25)})
    assert changes(in_batches(frame, 1)) == [
        [r, "a", usual] for r in frame.index[frame.a == style] if repaired
    ]


def test_a_required_column_takes_the_best_guess_from_the_words_of_a_name():
    names = synthetic.words(np.random.default_rng(0), 300)
    kinds = np.array(["cafe", "cafe", "bakery"])[np.arange(300) % 3]
    frame = pd.DataFrame({"name": names + np.where(kinds == "cafe", " Coffee", " Bread"), "kind": kinds})
    frame.loc[[0, 2], "kind"] = "none"
    cleaner = in_batches(frame, 1, required=["kind"], nulls=["none"])
    assert changes(cleaner) == [[0, "kind", "cafe"], [2, "kind", "bakery"]]


def test_a_one_row_rule_changes_the_one_cell_that_fits_the_row_worst():
    people = [("male", "husband", "Tom"), ("female", "wife", "Ann"), ("male", "single", "Bob")] * 60
    odd = [("female", "husband", "Tom"), ("female", "husband", "Ann")]
    frame = pd.DataFrame(people + odd, columns=["sex", "role", "name"])
    cleaner = in_batches(frame, 1, 'never sex = "FEMALE" and role = "Husband"')
    assert changes(cleaner) == [[180, "sex", "male"], [181, "role", "wife"]]


def test_later_rows_repair_an_old_cell_that_once_stood_alone():
    cleaner = in_batches(addresses(2000), 1)
    cleaner.clean(pd.DataFrame([("80202", "Denvr", "CO")], columns=["zip", "city", "state"]))
    assert changes(cleaner) == []
    cleaner.clean(pd.DataFrame([("80202", "Denver", "CO")] * 8, columns=["zip", "city", "state"]))
    assert changes(cleaner) == [[2000, "city", "Denver"]]


def test_a_few_reliable_sources_outweigh_many_careless_ones():
    rng = np.random.default_rng(0)
    rows = []
    for flight in range(60):
        for source in range(7):
            careless = source >= 3
            arrives = f"{flight}:30" if careless and flight % 3 == 0 else f"{flight}:15"
            rows.append(
                (
                    f"s{source}",
                    f"F{flight}",
                    "" if careless and rng.random() < 0.7 else f"{flight}:00",
                    arrives,
                )
            )
    frame = pd.DataFrame(rows, columns=["source", "flight", "leaves", "arrives"])
    cleaned = in_batches(frame, 1, "flight -> leaves, arrives").table()
    assert cleaned.leaves.str.endswith(":00").all()
    assert cleaned.arrives.str.endswith(":15").all()


def test_the_rows_revisited_do_not_grow_with_the_history():
    dirty, _ = orders(24_000)
    cleaner, looked_at = Cleaner(), []
    for start in range(0, 24_000, 400):
        cleaner.clean(dirty[start : start + 400])
        looked_at.append(len(cleaner._loop.outputs.detections.rows))
    assert np.median(looked_at[50:]) < 1.2 * np.median(looked_at[5:13])


def test_a_new_dependency_is_tried_on_the_latest_rows_only(monkeypatch):
    monkeypatch.setattr(revisit, "LOOK_BACK_ROWS", 1000)
    monkeypatch.setattr(revisit, "SWEEP_ROWS", 0)
    frame, cleaner = addresses(4100), Cleaner()
    frame.loc[[200, 3500], "city"] = "Austin", "Austin"
    frame.loc[[200, 3500], ["zip", "state"]] = "60614", "IL"
    cleaner.clean(frame[:4000])
    cleaner.clean(frame[4000:])
    assert {200, 3500} & set(cleaner._loop.outputs.detections.rows.tolist()) == {3500}


def test_without_rules_sources_that_copy_each_other_share_one_voice():
    rng, rows = np.random.default_rng(0), []
    for flight in range(80):
        true = [f"{flight}:{minute}" for minute in (10, 20, 30)]
        copied = [time + "5" if (flight + place) % 3 == 0 else time for place, time in enumerate(true)]
        rows += [(f"copy {n}", f"F{flight}x", *copied) for n in range(5)]
        rows += [(f"own {n}", f"F{flight}x", *np.where(rng.random(3) < 0.15, "", true)) for n in range(4)]
    frame = pd.DataFrame(rows, columns=["source", "flight", "boards", "leaves", "arrives"])
    times = in_batches(frame, 1).table().iloc[:, 2:].stack()
    assert times.str.endswith("05").mean() < 0.5 * frame.iloc[:, 2:].stack().str.endswith("05").mean()


def test_typos_of_the_rarest_of_thousands_of_values_are_repaired_by_their_groups():
    rng = np.random.default_rng(0)
    item = rng.integers(1500, size=15_000)
    truth = pd.DataFrame({"code": item + 10_000, "name": synthetic.words(rng, 1500, [" Rye Bread"])[item]})
    frame = truth.copy()
    frame.loc[::50, "name"] += "q"
    assert (in_batches(frame, 1).table().name != truth.name).sum() < 0.03 * 300
