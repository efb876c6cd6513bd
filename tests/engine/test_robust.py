"""What the robust model repairs, and above all what it leaves alone."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks import sweep
from benchmarks.tables import Case, measure
from ihc_dagster import Cleaner
from ihc_dagster.trials import synthetic
from tests.samples import RULES, addresses, in_batches, orders, write


def changes(cleaner):
    return cleaner.repairs()[["row", "column", "new"]].to_numpy().tolist()


@pytest.mark.parametrize("rules", [None, "zip -> city"])
@pytest.mark.parametrize("wrong", ["Chicgo", "Boston", ""])
def test_a_typo_a_swap_and_a_blank_are_repaired_with_or_without_rules(rules, wrong):
    frame = addresses()
    frame.loc[0, "city"] = wrong
    assert changes(in_batches(frame, 1, rules)) == [[0, "city", "Chicago"]]


@pytest.mark.parametrize("wrong", ["Chicgo", "Boston", ""])
def test_a_clean_history_does_not_hide_the_first_error(wrong):
    cleaner = in_batches(addresses(3000), 3)
    result = cleaner.clean(pd.DataFrame({"zip": ["60614"], "city": [wrong], "state": ["IL"]}))
    assert (result.trained, result.table.city[0]) == ([], "Chicago")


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


def test_clean_data_with_loose_dependencies_and_rare_values_is_untouched():
    rng = np.random.default_rng(0)
    _, frame = orders(3000)
    usual = frame.region.str[0] + " depot"
    frame["depot"] = np.where(rng.random(3000) < 0.85, usual, rng.permutation(usual))
    frame["grade"] = rng.choice(
        ["grade A", "grade B", "grade C", "grade D"], 3000, p=[0.7, 0.25, 0.045, 0.005]
    )
    frame["gift"] = np.where(rng.random(3000) < 0.01, "yes", "no")
    assert changes(in_batches(frame, 10)) == []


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


@pytest.mark.parametrize(("rules", "wrong", "repaired"), [("zip -> city", "Austin", 1), (None, "Austin", 0)])
def test_where_either_of_two_cells_may_be_wrong_only_a_rule_decides(rules, wrong, repaired):
    frame = addresses()[["zip", "city"]].query("city != 'Chicago'").reset_index(drop=True)
    frame.loc[1, "city"] = wrong
    assert changes(in_batches(frame, 1, rules)) == [[1, "city", "Boston"]] * repaired


@pytest.mark.parametrize("rules", [None, "zip -> city, state"])
@pytest.mark.parametrize("rows", [60, 600])
@pytest.mark.parametrize(
    "row", [("78701", "Austin", "TX"), ("55912", "Austin", "MN"), ("12345", "Boston", "NY")]
)
def test_the_first_row_of_a_newcomer_is_kept(rules, rows, row):
    frame = addresses(rows)
    frame.loc[rows] = row
    assert changes(in_batches(frame, 1, rules)) == []


def test_an_invalid_value_is_not_replaced_by_a_blind_guess():
    frame = pd.DataFrame({"pay": ["card", "cash", "paypal"] * 20 + ["chek", "cassh"]})
    assert changes(in_batches(frame, 1, 'pay in ("card", "cash", "paypal", "check")')) == [
        [61, "pay", "cash"]
    ]


def test_without_context_slips_are_repaired_and_a_real_lookalike_is_kept():
    frame = pd.DataFrame({"site": ["Building A", "Annex", "Depot"] * 200 + ["Building B", "ANNEX", "Dpeot"]})
    assert changes(in_batches(frame, 1)) == [[601, "site", "Annex"], [602, "site", "Depot"]]


def test_a_steady_table_is_not_judged_for_ever_by_its_first_rows():
    frame = pd.concat([addresses(6)] * 20, ignore_index=True)
    frame.loc[32, "city"] = "New Yrok"
    cleaner = in_batches(frame, 20, threshold=9)
    assert changes(cleaner) == [[32, "city", "New York"]]


def test_a_wrong_key_does_not_drag_the_columns_that_depend_on_it_along():
    frame = addresses()
    frame.loc[3, "zip"] = "10001"
    cleaner = in_batches(frame, 1, "zip -> city, state")
    assert cleaner.table()[["city", "state"]].equals(frame[["city", "state"]])
    assert cleaner.explain(3, "zip").candidates[0][0] == "02108"


def test_a_rightly_empty_cell_stays_and_a_missing_one_is_filled():
    frame = addresses().assign(
        borough=lambda f: f.zip.map({"10001": "Manhattan", "60614": "North"}).fillna("")
    )
    frame["coupon"] = np.where(np.random.default_rng(1).random(len(frame)) < 0.3, "", "SAVE")
    frame.loc[2, "borough"] = ""
    assert changes(in_batches(frame, 1)) == [[2, "borough", "Manhattan"]]


@pytest.mark.parametrize(("elsewhere", "filled"), [(0, False), (0.01, True)])
def test_blanks_that_nothing_explains_are_filled_only_if_other_columns_lose_as_many(elsewhere, filled):
    _, truth = orders(2000)
    truth["country"] = np.where(np.arange(2000) % 50 == 7, "Sweden", "Norway")
    frame = synthetic.corrupt(truth, elsewhere, ["street", "zip", "city", "brand", "category"], mix=(0, 0, 1))
    frame.loc[::100, "country"] = ""
    assert set(in_batches(frame, 1).table().country[::100]) == {"Norway" if filled else ""}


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


def test_the_few_blanks_of_a_constant_column_are_filled():
    frame = addresses(1000).assign(kind="Clinic")
    frame.loc[::100, "kind"] = ""
    assert set(in_batches(frame, 1).table().kind) == {"Clinic"}


@pytest.mark.parametrize(
    ("usual", "rare"),
    [
        ("Zambia Nigeria Ireland Austria", "Gambia Niger Iceland"),
        ("KX4410 TQ880 heronix KX4420", "KX4410A TQ880L heronixr"),
        ("C# Python Java Rust", "F#"),
        ("Station Harbour Market Valley", "Stallion Marker"),
    ],
)
def test_a_rare_real_lookalike_stays_in_a_column_without_typos(usual, rare):
    frame = synthetic.corrupt(addresses(1500), 0.01, ["city", "state"], mix=(1, 0, 0))
    frame["v"] = np.random.default_rng(0).choice(usual.split(), 1500)
    frame.loc[100 : 100 + 2 * len(rare.split()) - 1, "v"] = rare.split() * 2
    assert in_batches(frame, 1).table().v.equals(frame.v)


def test_a_value_that_a_rule_lists_is_no_typo_however_many_others_are():
    truth = pd.DataFrame({"v": ["Korvath", "Belmira"] * 500 + ["Korvith"]})
    frame = pd.concat([synthetic.corrupt(truth[:1000], 0.1, ["v"], mix=(1, 0, 0)), truth[1000:]])
    assert in_batches(frame, 1).table().v[1000] == "Korvath"
    assert in_batches(frame, 1, 'v in ("Korvath", "Belmira", "Korvith")').table().v[1000] == "Korvith"


def test_a_typo_that_is_as_frequent_as_its_cloud_predicts_is_repaired():
    truth = pd.DataFrame({"road": np.random.default_rng(0).choice(["Mainline", "Ramp"], 4000, p=[0.9, 0.1])})
    frame = synthetic.corrupt(truth, 0.3, ["road"], mix=(1, 0, 0))
    assert (frame.road == "Mainlne").sum() > 20
    cleaned = in_batches(frame, 1).table()
    assert "Mainlne" not in set(cleaned.road) and (cleaned != truth).road.mean() < 0.01


def test_a_count_is_never_changed_without_a_rule():
    shop = np.random.default_rng(0).integers(120, size=3000)
    frame = pd.DataFrame({"shop": shop + 5000, "name": synthetic.words(np.random.default_rng(0), 120)[shop]})
    frame["visitors"] = 37 + shop**2
    frame.loc[0, "visitors"] += 1
    assert changes(in_batches(frame, 1)) == []
    assert len(changes(in_batches(frame, 1, "shop -> visitors"))) == 1


def test_small_counts_that_go_together_are_no_dirty_categories():
    rng = np.random.default_rng(0)
    games = rng.choice([0.1, 1, 4, 12], 4000)
    frame = pd.DataFrame({f"count {n}": rng.poisson(games * (1 + n / 9)) for n in range(8)})
    assert changes(in_batches(frame, 1)) == []


def test_a_survey_whose_answers_are_all_loosely_tied_is_not_taken_for_dirty():
    rng, scale = np.random.default_rng(0), np.array(["never", "seldom", "at times", "often", "always"])
    mood = rng.normal(2, 1.3, 3000)
    answers = {
        f"q{n}": scale[(mood + rng.normal(0, 0.5, 3000)).round().clip(0, 4).astype(int)] for n in range(9)
    }
    assert changes(in_batches(pd.DataFrame(answers), 2)) == []


@pytest.mark.parametrize("kind", ["swaps", "moved", "mixed"])
def test_a_table_with_a_quarter_of_its_cells_wrong_is_still_repaired(kind):
    truth = synthetic.orders(3000)
    found = measure(Case(sweep.spoil(truth, kind, 0.25), truth, batches=2))
    assert found["fixed"] > 0.35 and found["precision"] > 0.95


def test_the_summary_estimates_each_columns_errors_and_says_where_it_cannot_help(ihc, home):
    truth = synthetic.orders(3000)
    frame = synthetic.corrupt(synthetic.corrupt(truth, 0.05, ["city"]), 0.45, ["street"], mix=(0.6, 0, 0.4))
    totals = ihc("clean", write("t.csv", frame), "--json").json
    assert totals["error_rates"]["city"] == pytest.approx(0.05, abs=0.02)
    assert totals["error_rates"]["zip"] < 0.01 and "payment" in totals["unpredictable"]
    assert "Too dirty to repair well, so many errors will stay: street (4" in ihc("status").out


def test_slips_in_a_column_of_two_values_are_repaired():
    truth = pd.DataFrame({"sex": np.random.default_rng(0).choice(["female", "male"], 4000)})
    frame = synthetic.corrupt(truth, 0.01, ["sex"], mix=(1, 0, 0))
    assert (in_batches(frame, 1).table() != truth).sex.sum() < 0.2 * (frame != truth).sex.sum()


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


def test_a_lookalike_whose_row_is_new_too_stays_and_the_same_text_in_a_known_row_is_repaired():
    known = [("Nigeria", "Abuja"), ("Ireland", "Dublin"), ("Brazil", "Brasilia")] * 300
    for capital, repairs in (("Niamey", []), ("Abuja", [[900, "country", "Nigeria"]])):
        frame = pd.DataFrame([*known, ("Niger", capital)], columns=["country", "capital"])
        assert changes(in_batches(frame, 1)) == repairs


@pytest.mark.parametrize("start", [300, 2700])
def test_a_new_spelling_that_every_row_has_from_then_on_is_learned_and_the_old_one_stays(start):
    frame = addresses(3000)
    frame.loc[start:, "city"] = frame.city[start:].replace("Boston", "Bostn")
    assert changes(in_batches(frame, 6)) == []


@pytest.mark.parametrize("batches", [1, 30])
def test_a_column_that_was_lost_for_a_while_is_filled_once_it_is_back(batches):
    truth = addresses(3000)
    frame = truth.copy()
    frame.loc[1200:1399, "city"] = ""
    assert in_batches(frame, batches).table().equals(truth)


def test_a_rare_variant_with_another_number_is_no_sure_suggestion():
    frame = pd.DataFrame({"item": ["Monitor 27", "Desk", "Chair"] * 500})
    frame = synthetic.corrupt(frame, 0.1, ["item"], mix=(1, 0, 0))
    frame.loc[0, "item"] = "Monitor 24"
    story = in_batches(frame, 1).explain(0, "item")
    assert story.value == "Monitor 24" and (story.confidence or 0) <= 0.5


def test_a_real_date_off_its_groups_date_stays_and_a_mistyped_one_is_repaired():
    rng, rounds = np.random.default_rng(0), np.repeat(np.arange(300), 9)
    late = np.where(rng.random(len(rounds)) < 0.04, rng.integers(1, 140, len(rounds)), 0)
    starts = np.datetime64("1990-01-06T15:30") + (rounds * 7 * 24 + late).astype("timedelta64[h]")
    frame = pd.DataFrame({"round": synthetic.words(rng, 300)[rounds], "start": starts.astype(str)})
    frame.loc[4, "start"] = "1990-01-06T15:3o"
    assert changes(in_batches(frame, 1)) == [[4, "start", "1990-01-06T15:30"]]


def test_a_combination_that_nearly_holds_in_a_spotless_table_is_not_enforced():
    rng, frame = np.random.default_rng(0), addresses(4000)
    day, slot = rng.integers(7, size=4000), rng.integers(9, size=4000)
    crew = np.where(
        rng.random(4000) < 0.05, rng.integers(20, size=4000), rng.integers(20, size=(7, 9))[day, slot]
    )
    frame = frame.assign(day=day, slot=slot, crew=synthetic.words(rng, 20)[crew])
    assert changes(in_batches(frame, 1)) == []


def test_a_required_column_takes_the_best_guess_from_the_words_of_a_name():
    names = synthetic.words(np.random.default_rng(0), 300)
    kinds = np.array(["cafe", "cafe", "bakery"])[np.arange(300) % 3]
    frame = pd.DataFrame({"name": names + np.where(kinds == "cafe", " Coffee", " Bread"), "kind": kinds})
    frame.loc[[0, 2], "kind"] = "none"
    cleaner = in_batches(frame, 1, required=["kind"], nulls=["none"])
    assert changes(cleaner) == [[0, "kind", "cafe"], [2, "kind", "bakery"]]


def test_identifiers_text_measurements_and_protected_columns_are_left_alone():
    rng = np.random.default_rng(0)
    frame = addresses().assign(
        id=[f"A{number:05}" for number in range(400)],
        note=[" ".join(synthetic.words(rng, 6)) for _ in range(400)],
        weight=rng.normal(70, 3, 400).round(1).astype(str),
    )
    frame.loc[0, ["id", "note", "weight", "city"]] = ["A0000", "", "7o.1", "Chicgo"]
    assert changes(in_batches(frame, 1, protected=["city"])) == []


def test_a_one_row_rule_changes_the_one_cell_that_fits_the_row_worst():
    people = [("male", "husband", "Tom"), ("female", "wife", "Ann"), ("male", "single", "Bob")] * 60
    odd = [("female", "husband", "Tom"), ("female", "husband", "Ann")]
    frame = pd.DataFrame(people + odd, columns=["sex", "role", "name"])
    cleaner = in_batches(frame, 1, 'never sex = "FEMALE" and role = "Husband"')
    assert changes(cleaner) == [[180, "sex", "male"], [181, "role", "wife"]]


def test_a_repair_that_would_break_a_rule_stays_a_suggestion():
    frame = addresses().assign(line=lambda f: f.index.astype(str), agent="north")
    frame.loc[0, ["city", "agent"]] = ["Chicgo", "south"]
    cleaner = in_batches(frame, 1, "city -> agent", protected=["agent"])
    assert changes(cleaner) == []
    assert "a repair would break the rule `city -> agent`" in cleaner.explain(0, "city").evidence


@settings(max_examples=12)
@given(st.integers(0, 999), st.sampled_from([1, 4]))
def test_no_group_that_kept_a_rule_breaks_it_afterwards(seed, batches):
    dirty, _ = orders(300, rate=0.06, seed=seed)
    cleaned = in_batches(dirty, batches, RULES + "street -> payment").table()

    def broken(table, left, right):
        filled = table[(table[left] != "") & (table[right] != "")]
        return set(filled[left][filled.groupby(left)[right].transform("nunique") > 1])

    for left, right in (("zip", "city"), ("product", "category"), ("street", "payment")):
        assert broken(cleaned, left, right) <= broken(dirty, left, right)


@pytest.mark.parametrize(
    ("rules", "city"), [(None, "Austin"), ("zip -> city", "Austin"), ("zip -> city", "Salem")]
)
def test_a_change_in_the_world_is_learned_and_its_first_repairs_are_withdrawn(rules, city):
    before, after = (
        table[["zip", "city"]].assign(shop="Shop " + table.zip.str[::-1])
        for table in (addresses(600), addresses(900, 1))
    )
    after.loc[after.zip == "02108", "city"] = city
    cleaner = in_batches(before, 2, rules)
    assert cleaner.clean(after[:4]).table.city[3] == "Boston"
    for start in range(4, 900, 112):
        cleaner.clean(after[start : start + 112])
    assert changes(cleaner) == []
    assert cleaner.explain(603, "city").history[-1].endswith("repair withdrawn")


def test_later_rows_repair_an_old_cell_that_once_stood_alone():
    cleaner = in_batches(addresses(2000), 1)
    cleaner.clean(pd.DataFrame([("80202", "Denvr", "CO")], columns=["zip", "city", "state"]))
    assert changes(cleaner) == []
    cleaner.clean(pd.DataFrame([("80202", "Denver", "CO")] * 8, columns=["zip", "city", "state"]))
    assert changes(cleaner) == [[2000, "city", "Denver"]]


def test_below_min_confidence_the_cell_stays_and_keeps_its_candidates():
    frame = addresses(40)
    frame.loc[0, "city"] = "Chicgo"
    story = in_batches(frame, 1, "zip -> city", min_confidence=0.9999).explain(0, "city")
    assert (story.status, story.value, story.candidates[0][0]) == ("suggestion", "Chicgo", "Chicago")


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


def test_a_branch_that_breaks_a_rule_in_all_its_rows_is_an_exception_and_not_repaired():
    rows = [
        (f"b{b}", f"item {i}", f"{'ca' if b == 9 else 'us'}-code-{i}") for b in range(20) for i in range(12)
    ]
    frame = pd.DataFrame(rows, columns=["branch", "item", "code"])
    assert changes(in_batches(frame, 1, "item -> code")) == []


def test_the_rows_revisited_do_not_grow_with_the_history():
    dirty, _ = orders(24_000)
    cleaner, looked_at = Cleaner(), []
    for start in range(0, 24_000, 400):
        cleaner.clean(dirty[start : start + 400])
        looked_at.append(len(cleaner._loop.work.detections.rows))
    assert np.median(looked_at[50:]) < 1.2 * np.median(looked_at[5:13])
