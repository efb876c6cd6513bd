"""Which values are merged into one cluster, and which form it gets."""

import unicodedata

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ihc_dagster import Cleaner
from tests.samples import addresses, in_batches
from tests.spellings.columns import OTHERS, column, merges


@pytest.mark.parametrize("batches", [1, 5])
@pytest.mark.parametrize(
    ("form", "variant"),
    [
        ("Dog", "DOG "),
        ("Dog", "dog"),
        ("New York", "New\xa0 York"),
        ("Tokyo", "Ｔｏｋｙｏ"),
        ("Dog", "D\u200bog"),
        ("Zürich", "ZÃ¼rich"),
        ("서울", unicodedata.normalize("NFD", "서울")),
        ("Москва", "МОСКВА"),
        ("Αθήνα", "ΑΘΗΝΑ"),
        ("ガス", "ｶﾞｽ"),
        ("Straße", "STRASSE"),
        ("Łódź", "Lodz"),
        ("München", "Muenchen"),
        ("St. Paul", "St Paul"),
        ("Arts & Crafts", "Arts and Crafts"),
        ("O'Hare", "O’Hare"),
        ("Bronx", "The Bronx"),
        ("US dollar", "US dollars"),
        ("Ivan Marsh", "Marsh, Ivan"),
        ("Manager", "MGR"),
        ("Senior Counsel", "Sr. Counsel"),
        ("Community Hospital Monterey", "Community Hospital Monter"),
    ],
)
def test_a_variant_joins_its_form(form, variant, batches):
    assert merges(column({form: 100, variant: 6, **OTHERS}), batches) == {variant: form}


@pytest.mark.parametrize(("form", "variant"), [("City", "Cities"), ("Ivan Marsh", "Marsh Ivan")])
def test_what_may_be_another_name_is_suggested_where_the_column_shows_no_such_habit(form, variant):
    spellings = in_batches(column({form: 100, variant: 6, **OTHERS}), 1).spellings()
    assert spellings[["value", "suggestion"]].values.tolist() == [[variant, form]]


@pytest.mark.parametrize(
    "values",
    [
        "C|C#|C++",
        "A|A+|A-|A*",
        "5|-5",
        "1.5|15",
        "Leeds-York|York-Leeds",
        "Black/White|White/Black",
        "Mb|MB",
        "má|mà|ma",
        "カス|ガス",
        "мои|мой",
        "1|01",
        "1.1|1.10|1.2|1.3",
        "10²|102",
        ".NET|NET",
        "Man|Manager",
        "Niger|Nigeria",
        "A Positive|Positive",
        "ann.lee@x.org|annlee@x.org",
        "5 Mb|5 MB",
        "<5|5|>5",
        "(0,1]|[0,1)",
        "M|F|N",
        "II|III",
        "-1|-2",
        "Amor|Amor!",
        "aB3x|Ab3X",
        "12A|12|14",
        "0.05%|0.05|0.07",
    ],
)
def test_a_difference_that_means_something_stays(values):
    first, *others = values.split("|")
    assert merges(column({first: 100, **dict.fromkeys(others, 40)})) == {}


@pytest.mark.parametrize(
    ("counts", "expected"),
    [
        ({"CA": 90, "CALIFORNIA": 95, "TX": 80, "Texas": 9, "NY": 60}, {"CALIFORNIA": "CA", "Texas": "TX"}),
        ({"Year": 90, "yr": 30, "Hour": 20, "hr": 2}, {"yr": "Year", "hr": "Hour"}),
        ({"yes": 90, "Y": 30, "no": 80, "NO": 5}, {"Y": "yes", "NO": "no"}),
        ({"Germany": 90, "DE": 9, "France": 80, "FRA": 5}, {"DE": "Germany", "FRA": "France"}),
        ({"CA": 20, "California": 20, "Sales": 90, "Legal": 90}, {}),
        (
            {"12.0 oz.": 90, "12 ounce": 20, "16.0 oz.": 50, "8 OZ": 2},
            {"12 ounce": "12.0 oz.", "8 OZ": "8.0 oz."},
        ),
        ({"1200": 50, "1,200": 5, "900": 50, "900.0": 5}, {"1,200": "1200", "900.0": "900"}),
        ({"02108": 90, "2108": 9, "60614": 90}, {"2108": "02108"}),
        ({"2 years": 90, "1 year": 9, "3 years": 90}, {}),
        (
            {"2024-01-31": 90, "2024-03-04": 90, "31/01/2024": 5, "Feb 2, 2024": 2, "03/04/2024": 5},
            {"31/01/2024": "2024-01-31", "Feb 2, 2024": "2024-02-02"},
        ),
        ({"DOG ": 90, "dog": 60, "Dog": 20, **OTHERS}, {"DOG ": "Dog", "dog": "Dog"}),
        ({"Besancon": 90, "Besançon": 20, **OTHERS}, {"Besancon": "Besançon"}),
        ({"ZÜRICH": 20, "Zurich": 20, **OTHERS}, {"ZÜRICH": "Zürich", "Zurich": "Zürich"}),
        ({"IBM": 90, "Ibm": 2, **OTHERS}, {"Ibm": "IBM"}),
    ],
)
def test_vocabularies_numbers_and_dates_take_the_main_format_and_good_spelling_comes_first(counts, expected):
    assert merges(column(counts)) == expected


def test_the_rest_of_the_row_tells_values_apart_but_a_source_does_not():
    kinds = {
        "Turkey": "country",
        "turkey": "bird",
        "Peru": "country",
        "swan": "bird",
        "oak": "tree",
        "elm": "tree",
    }
    frame = column(dict.fromkeys(kinds, 40))
    assert merges(frame.assign(kind=frame.v.map(kinds))) == {}
    frame = column({"Dog": 60, "Cat": 60, "Fish": 60, "DOG": 40, "CAT": 40, "FISH": 40})
    assert merges(frame.assign(source=frame.v.str.isupper())) == {"DOG": "Dog", "CAT": "Cat", "FISH": "Fish"}


@pytest.mark.parametrize(("grade", "expected"), [("E", {"Engr": "Engineer"}), ("X", {})])
def test_a_doubtful_abbreviation_needs_rows_that_look_alike(grade, expected):
    grades = {"Engineer": "E", "Clerk": "C", "Driver": "D", "Nurse": "N", "Baker": "B", "Engr": grade}
    frame = column(dict.fromkeys(grades, 30))
    assert merges(frame.assign(grade=frame.v.map(grades))) == expected


def test_an_abbreviation_that_fits_two_values_stays():
    assert merges(column({"Manager": 50, "Merger": 50, "MGR": 9})) == {}


def test_a_form_does_not_flip_and_a_late_variant_joins_it():
    cleaner = Cleaner()
    for counts in ({"St. Paul": 30, "St Paul": 5, **OTHERS}, {"St Paul": 900}, {"ST. PAUL ": 900}):
        assert set(cleaner.clean(column(counts)).table.v) - set(OTHERS) == {"St. Paul"}


def test_a_late_form_respells_earlier_rows_and_says_so():
    cleaner = in_batches(column({"Besancon": 30, **OTHERS}), 1)
    result = cleaner.clean(column({"Besançon": 30}))
    assert (set(result.repairs.batch), set(result.repairs.kind), len(result.repairs)) == (
        {2},
        {"spelling"},
        30,
    )
    explanation = cleaner.explain(result.repairs.row[0], "v")
    assert (explanation.status, explanation.value) == ("repair", "Besançon")
    assert "since it differs only in accents" in explanation.evidence[0]


def test_names_that_hardly_repeat_are_merged_and_identifiers_keys_and_protected_columns_are_not():
    names = [
        f"{first} {last}" for first in ("Ann", "Ivan", "Lena", "Owen") for last in ("Lee", "Marsh", "Quill")
    ]
    names += [f"Jo {letter}{letter.lower()}berg" for letter in "ABCDEFGHIJKLMNOP"]
    assert merges(column(dict.fromkeys([*names, "IVAN  MARSH"], 1))) == {"IVAN  MARSH": "Ivan Marsh"}
    assert merges(column(dict.fromkeys([*(f"a{n}" for n in range(99)), "A7"], 1))) == {}
    for options in ({"key": "v"}, {"protected": ["v"]}, {"spellings": "keep"}, {"model": "paper"}):
        assert merges(column({"Dog": 99, "DOG": 3}), **options) == {}


def test_values_that_a_rule_lists_stay_apart_and_win_the_form():
    frame = column({"Dog": 90, "Dogs": 20, "Zürich": 90, "Zurich": 20})
    assert merges(frame, rules='v in ("Dog", "Dogs", "Zurich")') == {"Zürich": "Zurich"}


@pytest.mark.parametrize("placeholder", ["N/A", "?", "-", "***", "null"])
def test_a_placeholder_is_filled_where_the_row_tells_and_else_stays_as_typed(placeholder):
    frame = addresses().assign(v=column({"red": 150, "blue": 150, placeholder: 100}).v)
    frame.loc[10::25, "city"] = placeholder
    cleaner = in_batches(frame, 2)
    assert cleaner.table().equals(frame.assign(city=addresses().city))
    assert set(cleaner.repairs().kind) == {"placeholder"}


@pytest.mark.parametrize("values", ["NA|DE|FR", "None|Mild|Severe", "-|+|++", "*|**|***"])
def test_the_same_text_among_its_like_is_a_value(values):
    value, *others = values.split("|")
    frame = addresses().assign(
        v=lambda table: table.state.map({"IL": value, "NY": others[0]}).fillna(others[1])
    )
    frame.loc[0, "v"] = ""
    cleaner = in_batches(frame, 1)
    assert cleaner.table()[1:].equals(frame[1:]) and cleaner.spellings().empty
    assert cleaner.explain(0, "v").candidates[0][0] == value


POOL = [
    "Dog",
    "DOG ",
    "dog",
    "dogs",
    "N/A",
    "",
    "Zürich",
    "Zurich",
    "1",
    "1.0",
    "CA",
    "California",
    "Mgr",
    "Manager",
]


@settings(max_examples=40)
@given(st.lists(st.lists(st.sampled_from(POOL), min_size=1, max_size=30), min_size=1, max_size=4))
def test_whatever_the_batches_a_value_has_one_form_and_no_form_is_respelled(batches):
    cleaner = Cleaner()
    for cells in batches:
        cleaner.clean(pd.DataFrame({"v": cells}))
        spelled = cleaner.repairs().query("kind in ('spelling', 'format')")
        assert spelled.groupby("old").new.nunique().le(1).all()
        assert not set(spelled.new) & set(spelled.old)


@pytest.mark.parametrize(
    ("form", "slip", "others"),
    [
        ("0.3", "0.3q", "0.31 0.45 0.72"),
        ("3.3", "3.30", "3.31 2.45 2.7 2.72"),
        ("1", "1l", "12 13 14"),
        ("Other", "OTHER", "NSW QLD VIC"),
    ],
)
def test_a_lone_slip_does_not_become_the_form_by_a_habit_that_the_column_lacks(form, slip, others):
    assert merges(column({form: 20, slip: 1, **dict.fromkeys(others.split(), 40)})) in ({slip: form}, {})
