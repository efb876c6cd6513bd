import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ihc_dagster.errors import InputError
from ihc_dagster.rules import (
    ROW_ID,
    ColumnRef,
    Denial,
    Pattern,
    Predicate,
    ValueSet,
    format_dependency,
    parse_rules,
)

quick = settings(derandomize=True, deadline=None, database=None, max_examples=200)


def predicates(text, columns=None):
    (rule,) = parse_rules(text, columns)
    return list(rule.predicates)


def across(name, operator):
    return Predicate(ColumnRef(name, 0), operator, ColumnRef(name, 1))


def error(text, columns=None):
    with pytest.raises(InputError) as caught:
        parse_rules(text, columns, "my.rules")
    return str(caught.value)


@pytest.mark.parametrize(
    "text",
    [
        "t1&t2&EQ(t1.zip,t2.zip)&IQ(t1.city,t2.city)",
        " T1 & T2 & eq( t1.zip , t2.zip ) & iq(t1.city, t2.city) # why",
        "zip -> city",
        "zip->city # why",
        '"zip" → `city`',
        "never t1.zip = t2.zip and t1.city != t2.city",
        'NEVER t1."zip"==t2."zip" AND t1.`city`<>t2.`city`',
    ],
)
def test_every_spelling_of_a_dependency_means_the_same(text):
    assert predicates(text) == [across("zip", "EQ"), across("city", "IQ")]


@pytest.mark.parametrize(
    ("name", "symbol", "mirrored"),
    [
        ("EQ", "=", "EQ"),
        ("IQ", "!=", "IQ"),
        ("LT", "<", "GT"),
        ("GT", ">", "LT"),
        ("LTE", "<=", "GTE"),
        ("GTE", ">=", "LTE"),
    ],
)
def test_operators_hold_with_the_constant_on_either_side(name, symbol, mirrored):
    expected = [Predicate(ColumnRef("age"), name, "-1.5")]
    assert predicates(f"t1&{name}(t1.age,'-1.5')") == expected
    assert predicates(f"t1&{mirrored}('-1.5',t1.age)") == expected
    assert predicates(f"t1&{name}(t1.age,-1.5)") == expected
    assert predicates(f"never age{symbol}-1.5") == expected


@pytest.mark.parametrize(
    ("written", "value"),
    [
        ('"a, b & (c) # d -> e"', "a, b & (c) # d -> e"),
        ("'say \"hi\"'", 'say "hi"'),
        ("'O''Hare'", "O'Hare"),
        ("“O’Hare”", "O’Hare"),
        ("‘ x ’", " x "),
        (r'"C:\new\"', "C:\\new\\"),
        ('""', ""),
    ],
)
def test_constants_come_through_as_written(written, value):
    expected = [Predicate(ColumnRef("a"), "EQ", value)]
    assert predicates(f"t1&EQ(t1.a,{written})") == expected
    assert predicates(f"never a = {written}") == expected


def test_holoclean_names_may_hold_spaces_and_brackets():
    assert predicates('t1&t2&LT(t1.price (USD),t2.License #)&EQ(t1."a,b",t1.R&D)') == [
        Predicate(ColumnRef("price (USD)", 0), "LT", ColumnRef("License #", 1)),
        Predicate(ColumnRef("a,b", 0), "EQ", ColumnRef("R&D", 0)),
    ]


@pytest.mark.parametrize("text", ["t1&t2&LT(t2.a,t2.b)", "t2&LT(t2.a,t2.b)", "never t2.a < t2.b"])
def test_a_rule_about_t2_alone_is_a_one_row_rule(text):
    assert predicates(text) == [Predicate(ColumnRef("a", 0), "LT", ColumnRef("b", 0))]


def test_a_dependency_gives_one_rule_for_each_right_hand_column():
    left = (across("zip code", "EQ"), across("check in", "EQ"))
    assert parse_rules("zip code, check in -> city, state") == (
        Denial("`zip code`, `check in` -> city", (*left, across("city", "IQ"))),
        Denial("`zip code`, `check in` -> state", (*left, across("state", "IQ"))),
    )


@pytest.mark.parametrize("word", ["when", "if", "where"])
def test_a_condition_applies_to_both_rows(word):
    _, rule = parse_rules(f'zip -> state, city {word} country = "US" # why')
    assert rule.text == f'zip -> city {word} country = "US"'
    assert rule.predicates == (
        across("zip", "EQ"),
        Predicate(ColumnRef("country", 0), "EQ", "US"),
        Predicate(ColumnRef("country", 1), "EQ", "US"),
        across("city", "IQ"),
    )


def test_a_condition_that_names_its_rows_stands_as_written():
    assert predicates("a -> b when t1.c < t2.c") == [across("a", "EQ"), across("c", "LT"), across("b", "IQ")]


@pytest.mark.parametrize(
    ("written", "right"),
    [
        ('"end day"', "end day"),
        ("end day", ColumnRef("end day")),
        ("`end day`", ColumnRef("end day")),
        ('t1."end day"', ColumnRef("end day")),
        ("2020", "2020"),
        ("`2020`", ColumnRef("2020")),
    ],
)
def test_on_the_right_quotes_make_a_constant_and_backticks_a_column(written, right):
    assert predicates(f'never "start day" > {written}') == [Predicate(ColumnRef("start day"), "GT", right)]


def test_missing_is_the_empty_constant():
    no_city, no_zip = Predicate(ColumnRef("city"), "EQ", ""), Predicate(ColumnRef("zip"), "EQ", "")
    assert predicates("never city is missing and zip is not missing") == [
        no_city,
        Predicate(ColumnRef("zip"), "IQ", ""),
    ]
    assert parse_rules("required city, zip") == (
        Denial("required city", (no_city,)),
        Denial("required zip", (no_zip,)),
    )


@pytest.mark.parametrize("values", ['("IL", "N,Y", 07)', "['IL','N,Y',07,]", '{IL, "N,Y", "07"}'])
def test_value_sets_take_any_brackets(values):
    text = f"state in {values}"
    assert parse_rules(text + " # why") == (ValueSet(text, "state", ("IL", "N,Y", "07")),)


def test_patterns_keep_their_backslashes():
    text = r'zip matches "#?\d{5}\\n"'
    assert parse_rules(text, ["Zip"]) == (Pattern(text, "Zip", r"#?\d{5}\\n"),)


def test_a_column_may_be_named_like_a_keyword():
    dependency, values = parse_rules("never -> when\nrequired in (yes, no)")
    assert dependency.predicates == (across("never", "EQ"), across("when", "IQ"))
    assert values.column == "required"


def test_both_syntaxes_mix_in_a_file_saved_on_windows():
    rules = parse_rules("\ufeff# mine\r\n\r\na -> b\r\nt1&EQ(t1.a,'x')\rrequired b\r\n")
    assert [rule.text for rule in rules] == ["a -> b", "t1&EQ(t1.a,'x')", "required b"]
    assert parse_rules("") == ()


@pytest.mark.parametrize(
    ("name", "columns", "resolved"),
    [
        ("city", ["City", "city"], "city"),
        ("zipcode", ["Zip Code", "ZipCode"], "ZipCode"),
        ("zipcode", [" Zip  Code"], " Zip  Code"),
        ("_tid_", ["city"], ROW_ID),
        ("_tid_", ["_TID_"], "_TID_"),
    ],
)
def test_names_resolve_to_the_closest_spelling(name, columns, resolved):
    assert predicates(f"required {name}", columns)[0].left == ColumnRef(resolved)


def test_an_unknown_column_is_reported_with_its_place_and_the_nearest_name():
    assert error("# mine\r\nzip -> citty", ["zip", "state", "City"]) == (
        "my.rules, line 2, position 8: the table has no column 'citty'; the nearest is 'City'"
    )


@pytest.mark.parametrize(
    ("text", "position", "message"),
    [
        ("t1&EQ(t1.a,t1.nope)", 15, "no column 'nope'"),
        ("t1&SIM(t1.a,t1.b)", 4, "expected EQ("),
        ("t1&EQ(t1.a,t2.a)", 4, "not declared"),
        ("t1&t2&t3&EQ(t1.a,t3.a)", 7, "two rows at most"),
        ("t1&EQ('a','b')", 4, "two constants"),
        ("t1&EQ(t1.a,'x'", 15, "expected ')'"),
        ("t1&EQ(t1.a,x)", 12, "quoted constant"),
        ("a ->", 5, "expected a column name"),
        ("some prose", 11, "expected '->'"),
        ('never a = "x', 11, "never closed"),
        ("never a = female", 11, "put it in quotes"),
        ("never a = 1 or b = 2", 13, "one rule for each"),
        ("never t1.a = t2.a and b = 1", 1, "t1. or t2. before 'b'"),
        ("required cd", 10, "could be 'Cd' or 'CD'"),
        ("a in ()", 7, "expected a value"),
        ("a in (1, 2]", 11, "expected ',' or ')'"),
        ('a matches "(?=x)"', 11, "RE2"),
        ('a matches "x)(y"', 11, "RE2"),
        ('a matches "\ud800"', 11, "RE2"),
    ],
    ids=ascii,
)
def test_a_mistake_is_reported_where_it_is(text, position, message):
    reported = error(text, ["a", "b", "Cd", "CD"])
    assert reported.startswith(f"my.rules, line 1, position {position}: ")
    assert message in reported


@pytest.mark.parametrize(
    ("make", "limit", "message"),
    [
        (lambda n: "#" * n, 1_000_000, "1 MB"),
        (lambda n: "#" + "é" * n, 499_999, "1 MB"),
        (lambda n: "a -> b, c\n" * n, 500, "1,000 rules"),
        (lambda n: "t1" + "&EQ(t1.a,'x')" * n, 32, "32 predicates"),
        (lambda n: "never " + " and ".join(["a = 1"] * n), 32, "32 predicates"),
        (lambda n: ", ".join("a" * n) + " -> b", 31, "32 predicates"),
        (lambda n: "a" * 300_000 + " -> " + ", ".join("b" * n), 3, "1 MB"),
    ],
)
def test_limits_are_reachable_and_refused_just_beyond(make, limit, message):
    parse_rules(make(limit))
    assert message in error(make(limit + 1))


PIECES = [
    *[
        "t1&",
        "t2&",
        "t1.",
        "t2.",
        "EQ(",
        "LTE(",
        "never ",
        "required ",
        " when ",
        " and ",
        " in ",
        " matches ",
    ],
    *[" is missing", "->", "!=", "zip", "t1.a", '"x"', "a -> a", "a = 1", *"a1 ,&()[]{}=<\"'`“”\\#\n\0"],
]


@quick
@given(st.text() | st.lists(st.sampled_from(PIECES)).map("".join), st.sampled_from([None, [], ["a", "Zip"]]))
def test_any_text_parses_or_gives_an_input_error(text, columns):
    try:
        rules = parse_rules(text, columns)
    except InputError as refusal:
        assert re.fullmatch(r"rules, line \d+, position \d+: .+", str(refusal))
    else:
        for rule in rules:
            assert parse_rules(rule.text, columns) == (rule,)


names = st.lists(
    st.text()
    | st.lists(st.sampled_from([*PIECES, "never", "If", "n", "\r", "\ufeff"]), max_size=3).map("".join),
    min_size=1,
    max_size=3,
)


@quick
@given(names, names)
def test_a_formatted_dependency_parses_back(left, right):
    expected = [(*(across(name, "EQ") for name in left), across(target, "IQ")) for target in right]
    for columns in (None, left + right):
        assert [rule.predicates for rule in parse_rules(format_dependency(left, right), columns)] == expected
