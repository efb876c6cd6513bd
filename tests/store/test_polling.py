"""A polled table gives each of its rows once, or says that it has not."""

import random
import sqlite3
from contextlib import closing

import pyarrow.parquet as pq
import pytest

from ihc_dagster import InputError, wording
from ihc_dagster.sensors.feeder import Feeder
from ihc_dagster.service import DatasetService
from ihc_dagster.settings.config import Config
from ihc_dagster.store.postgres.statements import sql
from ihc_dagster.store.records import blocks, datasets, sources
from tests.samples import exported, write


class Shop:
    """Tables in the store's own PostgreSQL, as a user's database."""

    def __init__(self, database):
        self.database = database

    def run(self, script):
        with self.database.engine.begin() as connection:
            connection.exec_driver_sql("SET LOCAL search_path = public; " + script.replace("%", "%%"))

    def config(self, table="public.o", cursor="id", config=(), **more):
        place = {} if "url" in more else {"url_env": "IHC_DATABASE_URL"}
        source = {"cursor": cursor, "table": None if "query" in more else table, **place, **more}
        return Config.of({"source": source, **dict(config)})

    def poll(self, *arguments, **more):
        return " ".join(DatasetService(self.database, "t").poll(self.config(*arguments, **more)))

    def header(self):
        with self.database.reading() as connection:
            return datasets.get(connection, "t").header

    def taken(self):
        with self.database.reading() as connection:
            dataset = datasets.get(connection, "t")
            table = blocks.read_range(connection, dataset, 0, sources.version_count(connection, dataset))
        return list(zip(*table.to_pydict().values(), strict=True))

    def fill(self, count, word, table="o"):
        self.run(f"CREATE TABLE IF NOT EXISTS {table} (id serial PRIMARY KEY, name text)")
        self.run(f"INSERT INTO {table} (name) SELECT '{word}' FROM generate_series(1, {count})")


@pytest.fixture
def shop(database):
    return Shop(database)


def test_another_table_is_read_from_its_start_and_the_first_keeps_its_place(shop):
    shop.fill(100, "x", "o24")
    shop.fill(130, "x", "o25")
    for table, total in (("o24", 100), ("o25", 230), ("o24", 230)):
        shop.poll(f"public.{table}")
        assert len(shop.taken()) == total


def test_the_same_rows_under_an_edited_query_are_not_taken_again(shop):
    shop.fill(100, "x")
    shop.poll()
    shop.fill(5, "y")
    assert "taken before" in shop.poll(query="SELECT * FROM public.o WHERE id > 0")
    assert len(shop.taken()) == 105


def test_ids_that_restart_are_read_from_the_start(shop):
    shop.fill(100, "old")
    shop.poll()
    shop.run("TRUNCATE o RESTART IDENTITY")
    shop.poll()
    for count in (30, 90):
        shop.fill(count, "new")
        shop.poll()
    assert shop.taken()[100:] == [(str(n), "new") for n in range(1, 121)]


@pytest.mark.parametrize(("choice", "total"), [("new", 230), ("ignore", 130)])
def test_other_rows_under_all_the_old_ids_may_be_updates_so_a_person_is_asked(shop, choice, total):
    shop.fill(100, "old")
    shop.poll()
    shop.run("TRUNCATE o RESTART IDENTITY")
    shop.fill(130, "new")
    assert "changed_rows" in shop.poll() and "changed_rows" in shop.poll()
    shop.poll(changed_rows=choice)
    assert shop.poll(changed_rows=choice) == ""
    assert len(shop.taken()) == len(set(shop.taken())) == total


def test_an_update_or_a_purge_is_no_new_row_and_no_alarm(shop):
    shop.fill(100, "x")
    shop.poll(look_back=20)
    shop.run("UPDATE o SET name = 'y' WHERE id > 90; DELETE FROM o WHERE id < 30")
    assert shop.poll(look_back=20) == ""
    assert len(shop.taken()) == 100


def test_a_cursor_that_goes_back_is_reported_until_it_has_caught_up(shop):
    shop.fill(100, "x")
    shop.poll()
    shop.run("DELETE FROM o WHERE id > 30")
    assert "gone back" in shop.poll()
    shop.fill(1, "x")
    assert "gone back" not in shop.poll()
    assert len(shop.taken()) == 101


def test_a_date_cursor_takes_the_rest_of_the_day_equal_rows_too_and_a_backfilled_day(shop):
    shop.run("CREATE TABLE o AS SELECT date '2024-03-05' AS day, 'x' AS name FROM generate_series(1, 2)")
    for day, count, total in (("05", 99, 2), ("04", 7, 101), ("06", 1, 108), ("06", 0, 109)):
        shop.poll(cursor="day")
        assert len(shop.taken()) == total
        shop.run(f"INSERT INTO o SELECT '2024-03-{day}', 'x' FROM generate_series(1, {count})")
    shop.poll(cursor="day", look_back="2 days")
    shop.run("INSERT INTO o VALUES ('2024-03-04', 'in time'), ('2024-03-03', 'late'), (NULL, 'never')")
    messages = shop.poll(cursor="day", look_back="2 days")
    assert "gave 1 row." in messages and "1 row came too late" in messages and "null in 1 row." in messages
    assert "too late" not in shop.poll(cursor="day", look_back="1 week")
    assert [name for _, name in shop.taken()[109:]] == ["in time", "late"]


def test_a_late_commit_of_a_smaller_id_is_taken(shop):
    shop.fill(3, "x")
    with shop.database.engine.begin() as slow:
        sql(slow, "INSERT INTO public.o (name) VALUES ('slow')")
        shop.fill(1, "quick")
        shop.poll()
    shop.poll()
    assert shop.taken()[3:] == [("5", "quick"), ("4", "slow")]


def test_a_random_uuid_is_no_cursor(shop):
    shop.run("CREATE TABLE o AS SELECT gen_random_uuid() AS id")
    with pytest.raises(InputError, match="come in no order"):
        shop.poll()


def test_values_keep_their_digits_and_their_calendar_in_any_zone(shop):
    shop.run(
        """CREATE TABLE o AS SELECT timestamptz '2024-01-31 09:30+02' AS id,
               jsonb '{"a": [12345678901234567890.10, "é"]}' AS doc, interval '1 month' AS term,
               interval '36 hours' AS span, date 'infinity' AS due, ARRAY[date '-infinity'] AS days;
           INSERT INTO o (id) VALUES ('infinity')"""
    )
    url = shop.database.url.update_query_dict({"options": "-cTimeZone=Asia/Tokyo -cIntervalStyle=iso_8601"})
    for _ in range(2):
        shop.poll(url=url.render_as_string(hide_password=False))
        shop.run("INSERT INTO o (id) VALUES ('2025-01-01 12:00Z')")
    first, *others = shop.taken()
    document = '{"a":[12345678901234567890.10,"é"]}'
    assert first == ("2024-01-31 07:30:00+00:00", document, "1 mon", "36:00:00", "infinity", '["-infinity"]')
    assert [row[0] for row in others] == ["infinity", "2025-01-01 12:00:00+00:00"]


def test_a_nul_character_is_refused_and_nothing_is_taken(shop, tmp_path):
    sqlite3.connect(tmp_path / "s.db").close()
    with pytest.raises(InputError, match=r"new row 1, column 'a'.*NUL"):
        shop.poll(url=f"sqlite:///{tmp_path}/s.db", query="select 1 as id, char(65, 0, 66) as a")
    with shop.database.reading() as connection:
        assert datasets.names(connection) == []


@pytest.mark.parametrize("keyed", [False, True])
def test_whatever_the_order_of_arrival_each_row_is_taken_once_or_counted_as_missed(shop, tmp_path, keyed):
    rng, written = random.Random(keyed), []
    source = {"url": f"sqlite:///{tmp_path}/s.db", "table": "o", "cursor": "day"}
    with closing(sqlite3.connect(tmp_path / "s.db", isolation_level=None)) as theirs:
        theirs.execute(f"CREATE TABLE o (day integer, name text {'PRIMARY KEY' * keyed})")
        for today in range(25):
            for _ in range(rng.randint(1, 6)):
                name = f"n{len(written)}" if keyed else rng.choice("ab")
                written.append((str(today - int(rng.expovariate(0.4))), name))
                theirs.execute("INSERT INTO o VALUES (?, ?)", written[-1])
            messages, missed = shop.poll(**source, look_back=5), len(written) - len(shop.taken())
            assert (
                f": {wording.count(missed, 'row')} came too late" in messages
                if missed
                else "too late" not in messages
            )
    assert missed
    shop.poll(**source, look_back="all")
    assert sorted(shop.taken()) == sorted(written)


def test_a_dataset_of_format_1_goes_on_from_its_position_and_gets_the_rows_that_it_lost(shop):
    shop.fill(10, "x")
    shop.run("DELETE FROM o WHERE id = 4")
    shop.poll()
    shop.run("TRUNCATE ihc.feeds, ihc.polled; UPDATE ihc.sources SET position = 'integer:10'")
    shop.run("UPDATE o SET name = 'y' WHERE id = 2; INSERT INTO o VALUES (4, 'lost'), (11, 'new')")
    shop.poll()
    assert shop.taken()[9:] == [("4", "lost"), ("11", "new")]


def test_polled_values_keep_their_types_in_an_export(shop, ihc):
    shop.run(
        """CREATE TABLE o (id serial, name text, price numeric(6, 2), ok bool, day date, at timestamptz);
        INSERT INTO o VALUES (1, '', 1.5, true, '2024-01-31', '2024-01-31 09:00+01'), (2, NULL, NULL,
            NULL, NULL, NULL)"""
    )
    shop.poll()
    ihc("clean", write("t.csv", "id,name,price,ok,day,at\n"), "-o", "out.parquet")
    table = pq.read_table("out.parquet")
    types = "int64", "string", "decimal128(38, 2)", "bool", "date32[day]", "timestamp[us, tz=UTC]"
    assert tuple(map(str, table.schema.types)) == types
    assert table["name"].to_pylist() == ["", None] and str(table["price"][0]) == "1.50"


def table(shop, ihc):
    ihc("clean", write("none.csv", ",".join(shop.header()) + "\n"), "--name", "t", "--mode", "upsert")
    return exported(ihc, "t").to_numpy().tolist()


def test_under_upsert_a_changed_row_replaces_its_version_and_the_last_of_a_log_counts(shop, ihc):
    config = {"choices": {"key": "name"}, "load_options": {"mode": "upsert"}}
    shop.run("CREATE TABLE o (id serial PRIMARY KEY, name text, size text)")
    shop.run("INSERT INTO o (name, size) VALUES ('a', 'S'), ('b', 'S'), ('a', 'M')")
    shop.poll(config=config)
    shop.run(
        "UPDATE o SET size = 'L' WHERE id = 2; INSERT INTO o (name, size) VALUES ('c', 'S'), ('a', 'XL')"
    )
    assert "1 new row, updated 2" in shop.poll(config=config)
    assert shop.poll(config=config) == ""
    assert table(shop, ihc) == [["2", "b", "L"], ["5", "a", "XL"], ["4", "c", "S"]]


def test_a_polled_log_of_changes_follows_its_versions_and_deletions(shop, ihc):
    terms = {"mode": "patch", "version_column": "v", "deleted_column": "gone"}
    config = {"choices": {"key": ["day", "name"]}, "load_options": terms}
    shop.run("CREATE TABLE o (id serial PRIMARY KEY, day int, name text, v int, gone bool)")
    for lines in ("(1, 'a', 2, false), (2, 'a', 1, false)", "(1, 'a', 1, true), (2, 'a', 2, true)"):
        shop.run(f"INSERT INTO o (day, name, v, gone) VALUES {lines}")
        shop.poll(config=config)
    assert table(shop, ihc) == [["1", "1", "a", "2", "False"]]


def test_a_polled_snapshot_needs_no_cursor_and_is_held_until_confirmed(shop, ihc):
    config = {"choices": {"key": "id"}, "load_options": {"mode": "snapshot"}}
    shop.fill(10, "x")
    shop.poll(cursor=None, config=config)
    shop.run("DELETE FROM o WHERE id > 2")
    feeder = Feeder(DatasetService(shop.database, "t"), shop.config(cursor=None, config=config))
    assert "run `ihc confirm t`" in " ".join(feeder.try_poll())
    ihc("confirm", "t")
    assert "deleted 8" in shop.poll(cursor=None, config=config)
    assert table(shop, ihc) == [["1", "x"], ["2", "x"]]


@pytest.mark.parametrize("key", ["PRIMARY KEY", ""])
def test_no_row_comes_twice_when_the_polled_table_changes_its_columns(shop, key):
    config = {"load_options": {"schema": "evolve"}}
    shop.run(f"CREATE TABLE o (id serial {key}, name text, size text)")
    for count, change in enumerate(["ADD tier text DEFAULT 'gold'", "RENAME name TO label", "DROP size"], 1):
        shop.run("INSERT INTO o VALUES (DEFAULT, 'x')")
        shop.poll(config=config)
        shop.run(f"ALTER TABLE o {change}")
        assert shop.poll(config=config) == "" and len(shop.taken()) == count
    assert shop.header() == ["id", "label", "size", "tier"]
