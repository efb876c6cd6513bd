"""Names as people type them: the pair judge, words, lists, nested fields and forms."""

import json

import numpy as np
import pandas as pd
import pytest

from ihc_dagster import Cleaner, Dataset
from ihc_dagster.engine.spellings.pairs import judge
from ihc_dagster.trials import synthetic
from tests.samples import exported, in_batches, write
from tests.spellings.columns import OTHERS, column, merges

pytestmark = pytest.mark.usefixtures("no_dagster_runs")


def test_a_company_has_one_form_with_or_without_its_legal_form():
    forms = ["Harbin Tools Ltd", "Orvale Steel GmbH", "Westrop Glass LLC", "Calder Foods Inc"]
    variants = {
        "Harbin Tools": forms[0],
        "Harbin Tools Limited": forms[0],
        "Orvale Steel": forms[1],
        "Westrop Glass, L.L.C.": forms[2],
        "Calder Foods Incorporated": forms[3],
        "Calder Foods": forms[3],
    }
    assert merges(column(dict.fromkeys(forms, 50) | dict.fromkeys(variants, 4)), 4) == variants


def test_a_short_form_that_an_earlier_batch_has_merged_is_written_out_in_a_new_value(monkeypatch):
    monkeypatch.setattr(judge, "shipped", lambda: lambda facts: np.full(len(facts["column: things"]), 0.95))
    cleaner = Cleaner()
    cleaner.clean(pd.DataFrame({"v": ["Senior Manager"] * 40 + ["Senior Mgr"] * 3 + ["Cook"] * 40}))
    cleaner.clean(pd.DataFrame({"v": ["Regional Freight Depot Mgr", "Cook"]}))
    assert cleaner.table()["v"].iloc[-2] == "Regional Freight Depot Manager"


def test_a_word_fix_never_rewrites_one_letter_of_an_acronym(monkeypatch):
    def sure_of_everything(facts):
        return np.full(len(facts["column: things"]), 0.95)

    monkeypatch.setattr(judge, "shipped", lambda: sure_of_everything)
    counts = {"Royal Lamps N.V.": 50, "Royal Lamps N Eindhoven": 1, "Delta Works NV": 20, "Delta Works N": 1}
    assert merges(column(counts)) == {
        "Royal Lamps N Eindhoven": "Royal Lamps N.V.",
        "Delta Works N": "Delta Works NV",
    }


def test_two_roman_numerals_are_not_even_suggested_as_one():
    counts = {"Little Oak Nursery I": 30, "Little Oak Nursery II": 1, "Little Oak Nursrey I": 1, **OTHERS}
    spellings = in_batches(column(counts), 1).spellings()
    assert list(spellings.value) == ["Little Oak Nursrey I"]


def test_a_typo_is_merged_where_most_names_stand_once():
    names = [f"{name} Community Library" for name in synthetic.words(np.random.default_rng(0), 300)]
    slip = names[7].replace("Community", "Comunity")
    assert merges(column(dict.fromkeys([*names, slip], 1))) == {slip: names[7]}


def test_a_word_is_corrected_in_a_value_that_has_no_cluster_to_join():
    names = [f"{name} Community Library" for name in synthetic.words(np.random.default_rng(0), 300)]
    merged = merges(column(dict.fromkeys([*names, "Eastgate Comunity Library"], 1)))
    assert merged == {"Eastgate Comunity Library": "Eastgate Community Library"}


@pytest.mark.parametrize(
    "counts",
    [
        {"Civil Engineering Intern": 60, "Civil Engineer": 4, "Office Manager": 80, "Lab Assistant": 70},
        {"Applied Optics Letters": 60, "Applied Optics A": 5, "Applied Optics B": 9, "Nature": 70},
        {"3": 60, "3 months": 3, "2": 70, "10": 50, "5": 50},
        {"GBP": 90, "GBp": 30, "USD": 90, "EUR": 70},
        {"Very favorably": 400, "Very unfavorably": 5, "Somewhat favorably": 200},
    ],
)
def test_another_name_that_looks_alike_stays(counts):
    assert merges(column(counts), 4) == {}


def test_a_code_with_a_second_meaning_stays_in_the_rows_of_that_meaning():
    places = [
        *[("Washington", "Seattle", "United States")] * 80,
        *[("WA", "Seattle", "United States")] * 12,
        *[("WA", "Perth", "Australia")] * 25,
        *[("Ohio", "Dayton", "United States")] * 80,
        *[("Nevada", "Reno", "United States")] * 80,
        *[("Texas", "Austin", "United States")] * 80,
        *[("Victoria", "Geelong", "Australia")] * 30,
    ]
    frame = pd.DataFrame(places, columns=["state", "city", "country"]).sample(frac=1, random_state=0)
    frame = frame.reset_index(drop=True)
    assert in_batches(frame, 4).table()[frame.city == "Perth"].equals(frame[frame.city == "Perth"])


def test_unique_domains_never_change():
    domains = [f"{name.lower()}.gov" for name in synthetic.words(np.random.default_rng(0), 200)]
    alike = ["oak-hill.gov", "oakhill.gov", "parks.gov", "park.gov"]
    assert merges(column(dict.fromkeys([*domains, *alike], 1))) == {}


@pytest.mark.parametrize(
    ("counts", "expected"),
    [
        (
            {"Pit Bull": 400, "PITBULL": 1, "BEAGLE": 300, "BOXER": 300, "POODLE": 300},
            {"PITBULL": "Pit Bull"},
        ),
        ({"PHP": 40, "Php": 9, "Python": 90, "Kotlin": 90}, {"Php": "PHP"}),
        ({"Acountant": 5, "Accountant": 4, **OTHERS}, {"Acountant": "Accountant"}),
        ({"3,5": 3, "3.5": 2, "1.5": 30, "1,5": 2, "2.5": 30}, {"3,5": "3.5", "1,5": "1.5"}),
        ({" Hamster ": 9, "ZÃ¼rich": 9, **OTHERS}, {" Hamster ": "Hamster", "ZÃ¼rich": "Zürich"}),
    ],
)
def test_the_form_is_the_one_that_a_person_would_choose(counts, expected):
    assert merges(column(counts)) == expected


def test_a_date_rule_takes_the_order_that_the_column_proves():
    frame = pd.DataFrame({"v": ["24/01/2025", "29/10/2025", "03/04/2025"]})
    assert Cleaner("v is date").clean(frame).table.v.tolist() == ["2025-01-24", "2025-10-29", "2025-04-03"]


def test_a_list_is_cleaned_item_by_item_and_ends_with_one_separator():
    rng, tags = np.random.default_rng(0), ["garden", "kitchen", "lighting", "outdoor", "textile", "furniture"]
    truth = [";".join(rng.permutation(tags)[: rng.integers(1, 5)]) for _ in range(400)]
    slips = {
        "outdoor;Garden;textile": "outdoor;garden;textile",
        "textile;furnitrue;kitchen": "textile;furniture;kitchen",
        "kitchen; garden": "kitchen;garden",
        "lighting,outdoor": "lighting;outdoor",
    }
    cleaned = in_batches(pd.DataFrame({"v": [*truth, *slips]}), 4).table()
    assert cleaned.v.tolist() == [*truth, *slips.values()]


def test_the_fields_of_nested_json_are_cleaned_and_the_nesting_is_kept(ihc, home):
    cities = ["Norwich", "Durham", "Carlisle"] * 60

    def lines(names):
        return [{"id": n, "site": {"city": name, "floor": n % 3}} for n, name in enumerate(names)]

    typed = lines([*cities, "NORWICH", "Durham ", "Carlsile"])
    ihc("clean", write("t.jsonl", "\n".join(map(json.dumps, typed))), "-o", "out.jsonl")
    cleaned = pd.read_json("out.jsonl", lines=True).to_dict("records")
    assert cleaned == lines([*cities, "Norwich", "Durham", "Carlisle"])


def test_a_reference_list_is_matched_word_by_word_and_the_rest_is_suggested_or_left(tmp_path):
    listed = ["Royal Infirmary of Glenmore", "Saint Anne General Hospital", "Westfield Medical Center"]
    write(tmp_path / "sites.csv", "\n".join(listed))
    typed = ["Glenmore Royal Infirmary", "Saint Anne Genral Hosptal", "Westfield Medical Ctr", "Gotham"]
    cleaner = Cleaner(write(tmp_path / "rules.txt", 'v in file "sites.csv"'))
    cleaned = cleaner.clean(pd.DataFrame({"v": [*typed, "Westfield"]})).table.v.tolist()
    assert cleaned[:4] == [*listed, "Gotham"]
    offered = cleaner.spellings().set_index("value").suggestion
    assert listed[2] in (cleaned[4], offered.get("Westfield"))


def test_a_cleaner_lists_the_spellings_that_a_dataset_does(ihc, home):
    frame = column({"Dog": 60, "DOG ": 5, "Guinea Pig Mix": 30, "Guinea Pig M": 2, "N/A": 3, **OTHERS})
    ihc("clean", write("t.csv", frame), "--batches", 2)
    spellings = in_batches(frame, 2).spellings()
    assert "DOG " in set(spellings.value)
    pd.testing.assert_frame_equal(spellings, Dataset("t").spellings())


def test_a_decision_on_a_word_holds_in_every_value_in_later_rows_and_through_a_replay(ihc, home):
    coats = {"GRN": 9, "GRN/TAN": 9, "BLACK/GRN": 9, "GRNX": 9, "TAN": 30}
    ihc("clean", write("t.csv", column(coats)))
    ihc("review", "set", "t", "--column", "v", "--word", "GRN", "--value", "OLIVE")
    ihc("clean", write("u.csv", column({"GRN STRIPE": 3})), "--name", "t")
    for _ in range(2):
        assert set(exported(ihc, "t").v) == {
            "OLIVE",
            "OLIVE/TAN",
            "BLACK/OLIVE",
            "OLIVE STRIPE",
            "GRNX",
            "TAN",
        }
        ihc("replay", "t", "--from", 1)
    refused = ihc("review", "set", "t", "--column", "v", "--word", "GRN/TAN", "--value", "x", status=2)
    assert "is not one word" in refused.err
