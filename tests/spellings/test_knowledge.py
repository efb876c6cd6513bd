"""Typed rules, reference tables, aliases and people's decisions on values."""

import pandas as pd
import pytest

from ihc_dagster import Cleaner, InputError
from ihc_dagster.store.postgres.statements import sql
from tests.samples import addresses, exported, in_batches, read, write

pytestmark = [
    pytest.mark.filterwarnings("ignore:.*cannot convert"),
    pytest.mark.usefixtures("no_dagster_runs"),
]


@pytest.mark.parametrize(
    ("rule", "typed", "expected"),
    [
        ("number", "12.0 oz.|12 OZ|16.50 ounce|N/A|-|7", "12|12|16.5|||7"),
        ("number", "$1,200.50|$3|-$4.0|1e3", "1200.5|3|-4|1000"),
        ("number", "2 kg|3 lb|4.0|5 kg|6 lb", "2 kg|3 lb|4|5 kg|6 lb"),
        ("number", "1,5|1,200|1.200|1.234,5|12", "1.5|1,200|1.200|1234.5|12"),
        ("number", "5k|7|8|9", "5k|7|8|9"),
        ("number decimal-comma", "1,200|1.200", "1.2|1200"),
        (
            "date",
            "31/01/2024|Feb 2, 2024|3. März 2024|20240405|03/04/2024|1/1/24|?",
            "2024-01-31|2024-02-02|2024-03-03|2024-04-05|2024-04-03|1/1/24|",
        ),
        ("date", "03/04/2024|Feb 2, 2024", "03/04/2024|2024-02-02"),
        ("date month-first", "03/04/2024|2024-05-06", "2024-03-04|2024-05-06"),
        ("us-state", "California|n.y.|TEXAS|Ilinois|Narnia", "CA|NY|TX|IL|Narnia"),
        ("country", "Germany|USA|NA|Côte d'Ivoire|N/A", "DE|US|NA|CI|"),
        ("currency", "euro|US dollars|gbp", "EUR|USD|GBP"),
        ("language", "German|fra|EN", "de|fr|en"),
        ("boolean", "Y|no|TRUE|0|maybe", "true|false|true|false|maybe"),
    ],
)
def test_a_typed_rule_converts_and_never_guesses(rule, typed, expected):
    frame = pd.DataFrame({"v": typed.split("|") * 3})
    assert Cleaner(f"v is {rule}").clean(frame).table.v.tolist() == expected.split("|") * 3


def test_a_second_unit_in_a_later_batch_brings_the_first_one_back_with_a_warning():
    cleaner = Cleaner("v is number", nulls=["gone"])
    assert cleaner.clean(pd.DataFrame({"v": ["2 kg", "gone"]})).table.v.tolist() == ["2", ""]
    with pytest.warns(UserWarning, match="cannot convert 2 cells without a guess"):
        cleaner.clean(pd.DataFrame({"v": ["3 lb"]}))
    assert cleaner.table().v.tolist() == ["2 kg", "", "3 lb"]


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ("v is colour", "'colour' is no type"),
        ("v is date sideways", "day-first"),
        ('v in file "no.csv"', "no.csv"),
    ],
)
def test_a_wrong_rule_names_its_cause(rule, message):
    with pytest.raises(InputError, match=message):
        Cleaner(rule)


def test_a_list_in_a_file_gives_forms_that_the_column_does_not_have(tmp_path):
    write(tmp_path / "cities.csv", "Chicago\nSão Paulo\nBoston\n")
    frame = pd.DataFrame({"city": ["chicago ", "Sao Paulo", "Boston", "Chicgo", "Gotham"]})
    cleaner = Cleaner(write(tmp_path / "rules.txt", 'city in file "cities.csv"'))
    assert cleaner.clean(frame).table.city.tolist() == ["Chicago", "São Paulo", "Boston", "Chicago", "Gotham"]


def test_a_reference_table_repairs_what_no_other_row_could_and_applies_to_later_files(ihc, home):
    known = pd.concat(
        [addresses(6), pd.DataFrame([("80202", "Denver", "CO")], columns=["zip", "city", "state"])]
    )
    write("zips.csv", known.rename(columns=str.upper))
    frame = addresses().replace({"city": {"Austin": "Dallas"}})
    ihc("clean", write("t.csv", frame), "--rules", write("r.txt", 'zip -> city, state from "zips.csv"'))
    write("zips.csv", "gone")
    later = write("u.csv", "zip,city,state\n80202,,Colorado\n99999,Nome,AK\n")
    ihc("clean", later, "--name", "t", "--repairs", "repairs.csv")
    cleaned = exported(ihc, "t")
    assert cleaned[:400].equals(addresses())
    assert cleaned[400:].to_numpy().tolist() == [["80202", "Denver", "CO"], ["99999", "Nome", "AK"]]
    assert set(read("repairs.csv").query("column == 'city'").kind) == {"rule"}


def test_suggested_rules_include_types_and_can_be_used(ihc, home):
    frame = pd.DataFrame(
        {"fl oz": ["12.0 oz.", "16 oz"], "day": ["31/01/2024", "03/04/2024"], "zip": ["02108", "10001"]}
    )
    suggested = ihc("rules", "suggest", write("t.csv", frame)).out
    assert (
        "`fl oz` is number" in suggested
        and "day is date day-first" in suggested
        and "zip is" not in suggested
    )
    assert Cleaner(suggested).clean(frame).table.iloc[1].tolist() == ["16", "2024-04-03", "10001"]


def pets(*counts):
    """Return a table with so many rows of each of the values below, in their order."""
    values = []
    for value, rows in zip(["Dog", "DOG ", "dog", "Cat", "Puppy", "N/A", "dOG"], counts, strict=False):
        values += [value] * rows
    return pd.DataFrame({"pet": values, "n": range(len(values))}).astype(str)


def test_merges_are_stored_by_value_and_show_in_every_output(ihc, database):
    frame = pets(50, 20, 10, 50, 5, 3)
    output = ihc("clean", write("t.csv", frame), "--batches", 3, "--repairs", "repairs.csv", "--marts").out
    assert "30 cells changed" in output and "--null=N/A" in output
    repairs, cleaner = read("repairs.csv"), in_batches(frame, 3)
    assert list(repairs)[-1] == "kind" and exported(ihc, "t").equals(cleaner.table())
    assert repairs.drop(columns=["evidence", "confidence"]).equals(
        cleaner.repairs().drop(columns="confidence").astype(str)
    )
    assert ihc("explain", "t", "--row", 50, "--column", "pet").out == f"{cleaner.explain(50, 'pet')}\n"
    assert "differs only in case" in ihc("spellings", "t").out
    assert set(exported(ihc, "t", "--as-of", 1).pet) == {"Dog"}
    with database.reading() as connection:
        assert sql(connection, "SELECT count(*) FROM ihc.verdicts WHERE value IS NOT NULL").scalar() == 0
        mart = sql(connection, "SELECT pet FROM ihc_t.cleaned_table ORDER BY _row").scalars().all()
        assert mart == cleaner.table().pet.tolist()
        merged = "SELECT value, form, cells FROM ihc_t.spellings WHERE form IS NOT NULL ORDER BY cells"
        assert sql(connection, merged).all() == [("dog", "Dog", 10), ("DOG ", "Dog", 20)]


@pytest.mark.parametrize(
    ("how", "left"),
    [
        (["--row", 70, "--column", "pet"], {"Dog", "dog"}),
        (["--spelling", "dog", "--column", "pet"], {"Dog", "dog"}),
        (["--group"], {"Dog", "dog"}),
        (["--spelling", "Dog", "--column", "pet"], {"Dog", "DOG ", "dog", "dOG"}),
    ],
)
def test_a_rejected_variant_or_merge_holds_for_later_rows_and_through_a_replay(ihc, home, how, left):
    ihc("clean", write("t.csv", pets(50, 20, 3, 50)))
    [group] = [item["group"] for item in ihc("review", "list", "t", "--json").json if item["old"] == "dog"]
    ihc("review", "reject", "t", *how, *([group] if how == ["--group"] else []))
    ihc("clean", write("u.csv", pets(9, 9, 1, 9, 0, 0, 1)), "--name", "t")
    for _ in range(2):
        cleaned = exported(ihc, "t").pet
        assert (set(cleaned) - {"Cat"}, (cleaned == "dog").sum()) == (left, 4)
        ihc("replay", "t", "--from", 1)


def test_the_list_can_be_edited_and_used_as_aliases_for_this_dataset_or_another(ihc, home):
    ihc("clean", write("t.csv", pets(50, 20, 10, 50, 5)))
    ihc("spellings", "t", "-o", "aliases.csv")
    sheet = read("aliases.csv")
    assert sheet.iloc[:, :4].to_numpy().tolist() == [
        ["pet", "DOG ", "Dog", "20"],
        ["pet", "dog", "Dog", "10"],
    ]
    sheet.loc[1, "means"] = "dog"
    write(
        "aliases.csv", pd.concat([sheet, pd.DataFrame([{"column": "PET", "value": "Puppy", "means": "Dog"}])])
    )
    write("u.csv", pets(0, 2, 1, 0, 4))
    for name, dogs in (("t", 81), ("u", 6)):
        ihc("clean", "u.csv", "--name", name, "--aliases", "aliases.csv")
        counts = exported(ihc, name).pet.value_counts()
        assert (counts["Dog"], set(counts.index) - {"Cat"}) == (dogs, {"Dog", "dog"})
    write("bad.csv", "column,value,means\npet,a,b\npet,a,c\n")
    assert "means both" in ihc("clean", "u.csv", "--name", "x", "--aliases", "bad.csv", status=2).err
