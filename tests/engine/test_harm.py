"""What the robust model leaves alone."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks import shapes
from ihc_dagster.trials import synthetic
from tests.samples import RULES, addresses, changes, in_batches, orders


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


@pytest.mark.parametrize("elsewhere", [0, 0.01])
def test_blanks_that_nothing_explains_are_not_filled_even_if_other_columns_lose_as_many(elsewhere):
    _, truth = orders(2000)
    truth["country"] = np.where(np.arange(2000) % 50 == 7, "Sweden", "Norway")
    frame = synthetic.corrupt(truth, elsewhere, ["street", "zip", "city", "brand", "category"], mix=(0, 0, 1))
    frame.loc[::100, "country"] = ""
    cleaner = in_batches(frame, 1)
    assert set(cleaner.table().country[::100]) == {""}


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


def test_a_lookalike_whose_row_is_new_too_stays_and_the_same_text_in_a_known_row_is_suggested():
    known = [("Nigeria", "Abuja"), ("Ireland", "Dublin"), ("Brazil", "Brasilia")] * 300
    for capital, suggested in (("Niamey", False), ("Abuja", True)):
        cleaner = in_batches(pd.DataFrame([*known, ("Niger", capital)], columns=["country", "capital"]), 1)
        assert changes(cleaner) == []
        assert (cleaner.explain(900, "country").status == "suggestion") == suggested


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


def test_identifiers_text_measurements_and_protected_columns_are_left_alone():
    rng = np.random.default_rng(0)
    frame = addresses().assign(
        id=[f"A{number:05}" for number in range(400)],
        note=[" ".join(synthetic.words(rng, 6)) for _ in range(400)],
        weight=rng.normal(70, 3, 400).round(1).astype(str),
    )
    frame.loc[0, ["id", "note", "weight", "city"]] = ["A0000", "", "7o.1", "Chicgo"]
    assert changes(in_batches(frame, 1, protected=["city"])) == []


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
    assert cleaner.clean(after[:4]).table.city[3] == ("Boston" if rules else city)
    assert "'Boston', confidence" in cleaner.explain(603, "city").history[-1]
    for start in range(4, 900, 112):
        cleaner.clean(after[start : start + 112])
    assert changes(cleaner) == []
    assert cleaner.explain(603, "city").history[-1].endswith("repair withdrawn" if rules else "kept")


def test_below_min_confidence_the_cell_stays_and_keeps_its_candidates():
    frame = addresses(40)
    frame.loc[0, "city"] = "Chicgo"
    story = in_batches(frame, 1, "zip -> city", min_confidence=0.9999).explain(0, "city")
    assert (story.status, story.value, story.candidates[0][0]) == ("suggestion", "Chicgo", "Chicago")


def test_a_branch_that_breaks_a_rule_in_all_its_rows_is_an_exception_and_not_repaired():
    rows = [
        (f"b{b}", f"item {i}", f"{'ca' if b == 9 else 'us'}-code-{i}") for b in range(20) for i in range(12)
    ]
    frame = pd.DataFrame(rows, columns=["branch", "item", "code"])
    assert changes(in_batches(frame, 1, "item -> code")) == []


@pytest.mark.parametrize(
    "name", ["{} A1 Setback|{} A2 Setback", "{}-E|{}-W", "{} Creek Setback|{} Creek", "{} 17|{} 17A"]
)
def test_a_sibling_in_its_neighbours_group_stays_in_a_table_without_typos(name):
    rng, (usual, sibling) = np.random.default_rng(0), name.split("|")
    unit = np.repeat(np.arange(120), 6)
    stems = synthetic.words(rng, 120)
    frame = pd.DataFrame({"unit": unit + 7000, "name": [usual.format(stem) for stem in stems[unit]]})
    frame["office"] = synthetic.words(rng, 120)[unit]
    for row in range(0, 720, 60):
        frame.loc[row, "name"] = sibling.format(stems[unit[row]])
    assert changes(in_batches(frame, 1)) == []


def test_a_column_that_parts_a_group_into_real_ones_is_not_taken_for_its_sources():
    rng = np.random.default_rng(0)
    player, season = rng.integers(60, size=3000), rng.choice(4, 3000, p=[0.3, 0.3, 0.2, 0.2])
    club = np.where(season == 3, player + 1, player) % 30
    frame = pd.DataFrame({"player": synthetic.words(rng, 60)[player], "season": 2011 + season})
    for name in ("club", "city", "stadium"):
        frame[name] = synthetic.words(rng, 30)[club]
    assert changes(in_batches(frame, 1)) == []


def test_a_street_with_another_suffix_is_no_typo_even_among_typos():
    streets = [f"{name} DR" for name in ("GREENWAY", "PARKSIDE", "LAKEVIEW", "HILLCREST")]
    truth = pd.DataFrame({"street": np.random.default_rng(0).choice(streets, 2000)})
    frame = synthetic.corrupt(truth, 0.02, ["street"], mix=(1, 0, 0))
    frame.loc[[100, 900], "street"] = ["GREENWAY RD", "PARKSIDE CR"]
    assert list(in_batches(frame, 1, spellings="keep").table().street[[100, 900]]) == list(
        frame.street[[100, 900]]
    )


@pytest.mark.parametrize("batches", [1, 10])
def test_columns_that_follow_one_flawless_column_loosely_have_exceptions_and_no_errors(batches):
    frame = shapes.tables(seed=5)["loose dependencies and rare values"]
    assert changes(in_batches(frame, batches)) == []
