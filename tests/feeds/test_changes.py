"""Keys of several columns, versions, deletions and patches, by every way in."""

import datetime as dt
import json
import pickle
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from ihc_dagster import Cleaner, Dataset, InputError
from tests.samples import customers, exported, read, write

pytestmark = [
    pytest.mark.filterwarnings("ignore:(the|a) DataFrame"),
    pytest.mark.usefixtures("no_dagster_runs"),
]

PEOPLE = customers(60).assign(at="2025-03-01 08:00:00", gone="false")
KEYED = "--name", "t", "--key", "id", "--mode", "upsert"


def sales(day):
    stores = [f"S{number:02}" for number in range(20)]
    return pd.DataFrame({"day": day, "store": stores, "town": ["Leeds", "York"] * 10, "sold": "1"})


def rows(*lines, columns=("id", "v", "x")):
    return pd.DataFrame(lines, columns=list(columns))


def upserted(*frames, **settings):
    cleaner = Cleaner(**{"key": "id", "mode": "upsert", **settings})
    for frame in frames:
        cleaner.clean(frame)
    return cleaner.table()


def test_several_columns_name_a_row_together(ihc, home):
    monday, tuesday = sales("2025-03-01"), sales("2025-03-02")
    flags = "--name", "t", "--key", "day", "--key", "store", "--mode", "upsert"
    ihc("clean", write("a.csv", monday), write("b.csv", tuesday), *flags)
    ihc("clean", write("c.csv", monday[3:4].assign(sold="9")), "--name", "t")
    expected = pd.concat([monday, tuesday], ignore_index=True)
    expected.loc[3, "sold"] = "9"
    assert exported(ihc, "t").equals(expected)

    row = "--key", "store=S03", "--key", "day=2025-03-02"
    ihc("review", "set", "t", *row, "--column", "town", "--value", "Hull")
    story = ihc("explain", "t", *row, "--column", "town", "--json").json
    assert (story["row"], story["key"], story["value"]) == (23, "day=2025-03-02, store=S03", "Hull")
    for partial in ("S03", "store=S03"):
        told = ihc("explain", "t", "--key", partial, "--column", "town", status=2).err
        assert "--key day=VALUE --key store=VALUE" in told
    assert "'day' and 'store', '2025-03-01', 'S00'" in (
        ihc("clean", write("d.csv", monday.iloc[[0, 0]]), "--name", "t", status=2).err
    )

    ihc("retract", "t", "--source", "c.csv")
    told = ihc("erase", "t", "--key", "day=2025-03-01", "store=S03", "day=2025-03-02", "store=S00", "--yes")
    assert "Erased 2 rows, 1 retracted row" in told.out
    people = Dataset("t")
    assert people.explain({"day": dt.date(2025, 3, 2), "store": "S03"}, "town").value == "Hull"
    assert people.erase([{"day": "2025-03-02", "store": "S19"}]) == 1
    assert people.repairs().key.tolist() == ["day=2025-03-02, store=S03"] and len(people.table()) == 37


def test_a_part_of_the_key_never_changes_and_is_evidence():
    days = pd.concat([sales(f"2025-03-{day:02}") for day in range(1, 21)], ignore_index=True)
    days.loc[0, "town"], days.loc[21, "store"] = "", "s01"
    cleaner = Cleaner(key=["day", "store"], required=["town"])
    assert cleaner.clean(days).repairs[["row", "new"]].to_numpy().tolist() == [[0, "Leeds"]]
    assert (
        "with this store (S00)" in cleaner.explain({"day": "2025-03-01", "store": "S00"}, "town").evidence[0]
    )
    with pytest.warns(UserWarning, match="20 of its rows have a 'day' and 'store'"):
        cleaner.clean(pd.concat([sales("2025-03-05"), sales("2025-04-01")]))


def test_the_highest_version_counts_within_a_file_and_across_files(ihc, home):
    newest = PEOPLE[:10].assign(plan="gold", at="2025-03-03T09:00:00")
    late = PEOPLE[5:15].assign(plan="silver", at="2025-03-02 09:00:00")
    expected = pd.concat([newest, late[5:], PEOPLE[15:]])
    ihc("clean", write("a.csv", PEOPLE), write("b.csv", newest), *KEYED, "--version-column", "at")
    assert "updated 5, deleted 0 and left 0 as they were; 5 were outdated" in (
        ihc("clean", write("c.csv", late), "--name", "t").err
    )
    assert exported(ihc, "t").equals(expected)
    ihc("retract", "t", "--source", "b.csv")
    assert exported(ihc, "t").equals(pd.concat([PEOPLE[:5], late, PEOPLE[15:]]))

    both = write("d.csv", pd.concat([newest, late]))
    assert "`--version-column`" in ihc("clean", both, "--name", "t", "--version-column=", status=2).err
    ihc("clean", both, "--name", "t")
    assert exported(ihc, "t").equals(expected)


@pytest.mark.parametrize(
    ("older", "newer"),
    [
        ("9", "10"),
        ("9007199254740992", "9007199254740993"),
        ("9.5", "1e1"),
        ("2025-06-01 10:00:00+02:00", "2025-06-01T09:00:00Z"),
        ("2025-06-01", "2025-06-01 00:00:00.000000001"),
        ("2025-06-01 09:00:00 UTC", "9999-12-31 00:00:00+00"),
    ],
)
def test_versions_are_compared_as_numbers_or_as_moments(older, newer):
    assert upserted(rows(("a", newer, "new")), rows(("a", older, "old")), version_column="v").x.tolist() == [
        "new"
    ]


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        ("1", "01/02/2025", "holds '01/02/2025'"),
        (
            "2025-06-01 09:00",
            "2025-06-01 10:00Z",
            "without a zone, '2025-06-01 09:00', and a time with a zone",
        ),
        ("2025-06-01", "2025-02-30", "does not exist"),
        ("1", "", "row 1 has no 'v'"),
    ],
)
def test_versions_without_a_sure_order_are_refused(first, second, message):
    with pytest.raises(InputError, match=message):
        upserted(rows(("a", first, "x")), rows(("a", second, "y")), version_column="v")


def test_a_true_flag_deletes_and_no_late_update_brings_the_row_back(ihc, home):
    ihc("clean", write("a.csv", PEOPLE), *KEYED, "--deleted-column", "gone", "--version-column", "at")
    blank = dict.fromkeys(PEOPLE, "") | {"at": "2025-03-05"}
    deletions = pd.DataFrame(blank | {"id": ["K0003", "K0007", "unborn"], "gone": ["true", "1", "Y"]})
    assert "deleted 2" in ihc("clean", write("b.csv", deletions), "--name", "t", "--batch-rows", 1).err
    late = PEOPLE[2:4].assign(id=["unborn", "K0003"], at="2025-03-04")
    ihc("clean", write("c.csv", pd.concat([late, PEOPLE[7:8].assign(at="2025-03-06")])), "--name", "t")
    expected = [*PEOPLE.id.drop(index=[3, 7]), "K0007"]
    assert exported(ihc, "t").id.tolist() == expected
    assert "unborn" not in set(exported(ihc, "t", "--as-of", 2).id)

    odd = write("d.csv", deletions.assign(gone="maybe"))
    assert "row 1 has 'maybe' in 'gone'" in ihc("clean", odd, "--name", "t", status=2).err
    ihc("erase", "t", "--where", "gone=true", "--yes")  # The rows that this tombstone hid go with it.
    assert exported(ihc, "t").id.tolist() == expected


def test_the_columns_of_versions_and_deletions_are_never_repaired(ihc, home):
    odd = customers(400).assign(gone=["false"] * 395 + ["FALSE", "0", "", "False", "no"])
    assert upserted(odd, deleted_column="gone").equals(odd)
    ihc("clean", write("a.csv", odd[:300]), *KEYED)
    ihc("clean", write("b.csv", odd[300:]), "--name", "t", "--deleted-column", "gone")
    ihc("replay", "t", "--from", 1)
    assert exported(ihc, "t").equals(odd)


def test_the_new_settings_need_their_columns_and_a_keyed_mode(ihc, home):
    path = write("t.csv", PEOPLE)
    assert "`mode` upsert" in ihc("clean", path, "--key", "id", "--version-column", "at", status=2).err
    assert (
        "no column 'gnoe'. Did you mean 'gone'"
        in ihc("clean", path, *KEYED, "--deleted-column", "gnoe", status=2).err
    )
    ihc("clean", path, *KEYED, "--version-column", "at")
    without = write("u.csv", PEOPLE[["id", "plan"]])
    assert (
        "lacks the version column 'at'"
        in ihc("clean", without, "--name", "t", "--mode", "patch", status=2).err
    )


def test_a_snapshot_that_is_older_than_the_table_may_not_delete():
    cleaner = Cleaner(key="id", mode="snapshot", version_column="v")
    cleaner.clean(rows(("a", 2, "x"), ("b", 1, "x"), ("c", 1, "x")))
    with pytest.raises(InputError, match="1 of its rows are older than the table's"):
        cleaner.clean(rows(("a", 1, "y"), ("b", 1, "x")))


def test_a_patch_keeps_the_columns_that_it_does_not_bring_with_their_types(ihc, home):
    typed = customers(60).assign(big=pd.array([2**60 + 1, None] * 30, "Int64"), since=dt.date(2024, 1, 31))
    patch = pd.DataFrame({"plan": ["gold", "", "gold"], "id": ["K0002", "K0003", "K0004"]})
    expected = typed.copy()
    expected.loc[2:4, "plan"] = patch.plan.to_numpy()
    settings = {"key": "id", "mode": "patch", "protected": ["plan"]}
    stored, twin = Dataset("t", **settings), Cleaner(**settings)
    for each in (stored, twin):
        each.clean(typed)
        assert each.clean(patch).table.mail.tolist() == typed.mail[2:5].tolist()
        pd.testing.assert_frame_equal(each.table(), expected)

    stored.set(5, "city", "Mine")
    told = ihc("clean", write("a.csv", "id,plan\nK0005,gold\nK0002,gold\nnew,gold\n"), "--name", "t").err
    assert "1 new row, updated 1, deleted 0 and left 1" in told and "absent" not in told
    table = stored.table()
    assert (table.city[5], table.since[5], table.plan[60]) == ("Mine", dt.date(2024, 1, 31), "gold")
    assert table.iloc[60].isna().sum() == len(typed.columns) - 2
    ihc("status", "t", "--check")


def test_a_json_patch_keeps_each_field_that_its_row_omits_and_null_empties_one(ihc, home):
    ihc(
        "clean",
        write("t.csv", rows(*((key, 1, "x", "y") for key in "abc"), columns=["id", "v", "x", "y"])),
        *KEYED,
    )
    updates = [
        {"id": "a", "v": 3, "x": "third"},
        {"id": "a", "v": 2, "x": "second", "y": "second"},
        {"id": "b", "v": 2, "y": None},
        {"id": "c", "v": 0, "y": "late"},
    ]
    patch = write("p.jsonl", "\n".join(map(json.dumps, updates)))
    ihc("clean", patch, "--name", "t", "--mode", "patch", "--version-column", "v")
    assert exported(ihc, "t").to_numpy().tolist() == [
        ["a", "3", "third", "second"],
        ["b", "2", "x", ""],
        ["c", "1", "x", "y"],
    ]


def test_a_patched_row_stays_whole_when_its_earlier_version_is_erased(ihc, home):
    ihc("clean", write("t.csv", PEOPLE), *KEYED)
    ihc("clean", write("u.csv", "id,mail\nK0003,new\nK0004,newer\n"), "--name", "t", "--mode", "patch")
    before = exported(ihc, "t")
    assert "stay as they are now: 1" in ihc("erase", "t", "--where", f"mail={PEOPLE.mail[3]}", "--yes").err
    assert exported(ihc, "t").sort_values("id", ignore_index=True).equals(before)


def test_an_integer_keeps_its_digits_beside_absent_cells():
    big = pd.DataFrame({"id": [1], "n": [2**53 + 1], "ok": True})
    for later in ([2], [1, 2]):
        table = upserted(big, pd.DataFrame({"id": later}), pd.DataFrame({"id": [1, 3]}), mode="patch")
        assert table.n.tolist() == [2**53 + 1, pd.NA, pd.NA] and table.ok.dtype == "boolean"


def test_a_deleted_column_that_may_have_been_renamed_is_refused():
    first, second = rows(("a", 1, "no")), rows(("a", 1, "yes"), columns=["id", "v", "gone"])
    with pytest.raises(InputError, match="its deletions might be missed"):
        upserted(first, second, deleted_column="x", schema="evolve")
    assert upserted(first, second, deleted_column="x", schema="evolve", rename={"x": "gone"}).empty
    with pytest.raises(InputError, match="give `--mode patch`"):
        upserted(first, second[["id"]])


def test_the_counts_add_up_when_an_update_meets_several_rows_and_a_renamed_key_goes_by_both_names(ihc, home):
    ihc("clean", write("t.csv", "id,x\n1,a\n1,b\n2,c\n"), "--key", "id")
    update = write("u.csv", "code,x\n1,d\n")
    assert "updated 1, deleted 1" in ihc("clean", update, *KEYED, "--rename", "id=code").err
    assert (
        ihc("clean", write("v.csv", "code,x\n3,e\n"), "--name", "t", "--key", "code", "--json").json["rows"]
        == 3
    )


def test_a_delivery_without_rows_does_not_settle_the_types(home):
    people = Dataset("t")
    people.clean(pd.DataFrame({"n": pd.array([], "string")}))
    assert people.clean(pd.DataFrame({"n": [7]})).table.n.tolist() == [7]


def test_a_pickled_cleaner_remembers_its_deletions():
    cleaner = Cleaner(key="id", mode="upsert", version_column="v", deleted_column="x")
    assert cleaner.clean(rows(("a", 5, True), ("b", 1, False))).table.index.tolist() == [1]
    cleaner = pickle.loads(pickle.dumps(cleaner))
    assert cleaner.clean(rows(("a", 4, 0))).table.empty
    assert cleaner.table().id.tolist() == ["b"]


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("1001", "1001.0"),
        ("True", "1"),
        ("2025-03-01", "2025-03-01 00:00:00"),
        ("2025-06-01 10:00:00+02:00", "2025-06-01T08:00:00Z"),
    ],
)
def test_one_key_in_two_formats_is_one_key(first, second):
    with pytest.warns(UserWarning, match="has come in another format"):
        assert upserted(rows((first, 1, "old")), rows((second, 1, "new"))).x.tolist() == ["new"]
    with pytest.raises(InputError, match="written also as"):
        upserted(rows((first, 1, "old"), (second, 1, "new")))


def test_keys_that_only_look_alike_stay_apart_and_one_that_lost_digits_is_refused():
    keys = ["7", "007", "7.1", "7.10", "1E5", "100000"]
    assert len(upserted(rows(*((key, 1, "x") for key in keys)))) == len(keys)
    for rounded in ("1.23457E+11", float(2**60 + 1)):
        with pytest.raises(InputError, match="went through a float"):
            upserted(rows((rounded, 1, "x")))


def test_a_key_is_found_and_erased_in_both_its_formats(ihc, home):
    ihc("clean", write("a.csv", "id,x\n1,a\n2,a\n"), write("b.csv", "id,x\n1.0,b\n"), *KEYED)
    assert ihc("explain", "t", "--key", "1", "--column", "x", "--json").json["value"] == "b"
    assert "1 row, 1 earlier version" in ihc("erase", "t", "--key", "1", "--yes").out


@pytest.mark.parametrize(("booleans", "digits"), [(20, 60), (1, 1)])
def test_a_flag_that_comes_as_booleans_and_then_as_digits_is_one_flag(ihc, home, booleans, digits):
    people = customers(booleans + digits).assign(active=lambda rows: rows.index % 2 == 0)
    parts, cleaner = (
        {"a.jsonl": people[:booleans], "b.jsonl": people[booleans:].astype({"active": int})},
        Cleaner(),
    )
    for name, part in parts.items():
        part.to_json(name, orient="records", lines=True)
        cleaner.clean(part)
    assert "as text" not in ihc("clean", *parts, "-o", "out.parquet").err
    assert pd.read_parquet("out.parquet").active.equals(people.active)
    assert cleaner.table().active.equals(people.active)
    ihc("export", "a", "-o", "out.jsonl")
    assert [json.loads(line)["active"] for line in Path("out.jsonl").read_text().splitlines()] == list(
        people.active
    )


def test_times_whose_zone_changes_between_files_stay_zoned_times(ihc, home):
    moments = pa.array([dt.datetime(2025, 6, 1, hour, tzinfo=dt.UTC) for hour in range(8)])
    for name, part, zone in (("a", moments[:4], "Europe/Berlin"), ("b", moments[4:], "UTC")):
        pq.write_table(pa.table({"at": part.cast(pa.timestamp("us", zone))}), f"{name}.parquet")
    assert "as text" not in ihc("clean", "a.parquet", "b.parquet", "-o", "out.parquet").err
    assert pq.read_table("out.parquet")["at"].to_pylist() == moments.to_pylist()


@pytest.mark.parametrize("answers", [("yes", "no"), (True, False), ("ja", "nein"), (1, 5), ("plus", "basic")])
def test_values_that_any_column_may_hold_show_no_rename(answers):
    people, cleaner = customers(100), Cleaner(schema="evolve")
    cleaner.clean(people[:60].assign(newsletter=answers * 30))
    cleaner.clean(people[60:].assign(fraud=answers * 20))
    table = cleaner.table()
    assert (table.newsletter.count(), table.fraud.count()) == (60, 40)


def test_a_flag_that_is_given_twice_gets_a_warning_and_the_last_counts(ihc, home):
    path = write("t.csv", PEOPLE)
    told = ihc(
        "clean", path, "--name", "a", "--name", "t", "--key", "id", "--key", "id", *["-o", "out.csv"] * 2
    ).err
    assert told.count("Warning") == 1 and "--name takes one value, and was given 'a' and 't'" in told
    story = ihc("explain", "t", "--key", "K0001", "--key", "K0002", "--column", "plan", "--json")
    assert story.json["row"] == 2 and "--key takes one value" in story.err
    assert len(read("out.csv")) == 60
