import datetime as dt
import sqlite3
import traceback
from contextlib import closing
from decimal import Decimal
from uuid import UUID

import pytest
import sqlalchemy

from ihc_dagster.errors import InputError
from ihc_dagster.tables.databases.connection import UserDatabase
from ihc_dagster.tables.databases.feed import Feed
from ihc_dagster.tables.databases.positions import decode_position, encode_position


def run(url, script):
    with closing(sqlite3.connect(url.removeprefix("sqlite:///"))) as connection:
        connection.executescript(script)


@pytest.fixture
def url(tmp_path):
    url = f"sqlite:///{tmp_path}/shop.db"
    run(
        url,
        """create table "order" (id integer primary key, "Seen At" text, zip text, price real);
        insert into "order" values (10, '2024-01-01', '01234', 3.0), (9, '2024-01-01', null, 1.5),
                                   (2, '2024-01-02', 'NA', null)""",
    )
    return url


def read(url, table=None, query=None, cursor="id", start=None):
    def work(connection):
        feed = Feed(connection, "shop", table, query, cursor)
        return [feed.header, *(row.cells for row in feed.read([start], feed.last()))]

    return UserDatabase(url).fetch(work)


def test_rows_come_as_text_in_the_order_of_the_cursor(url):
    assert read(url, "main.order") == [
        ["id", "Seen At", "zip", "price"],
        ["2", "2024-01-02", "NA", ""],
        ["9", "2024-01-01", "", "1.5"],
        ["10", "2024-01-01", "01234", "3"],
    ]
    assert [row[0] for row in read(url, "order", start="integer:9")] == ["id", "9", "10"]


def test_ties_are_ordered_by_key_or_else_by_content(url):
    assert [row[0] for row in read(url, "order", cursor="seen at")[1:]] == ["9", "10", "2"]
    by_content = read(url, query='select "Seen At", price from "order" order by 2 desc', cursor="Seen At")
    assert [row[1] for row in by_content[1:]] == ["1.5", "3", ""]


@pytest.mark.parametrize("ending", [";\n", " -- the newest"])
def test_a_query_may_hold_colons_percent_signs_and_comments(url, ending):
    query = """select id, ' :a 5%' as note from "order" where zip like '0%'""" + ending
    assert read(url, query=query) == [["id", "note"], ["10", " :a 5%"]]


def test_names_and_positions_are_never_taken_for_sql(url):
    run(url, """create table "a.b""; --" ("x""y" text); insert into "a.b""; --" values ('it''s'), (null)""")
    assert read(url, '"a.b""; --"', cursor='x"y', start="text:it's") == [['x"y'], ["it's"]]


@pytest.mark.parametrize(
    "value",
    [
        *(2**63 - 1, 0.1 + 0.2, Decimal("1.10"), "007", "integer:1", "", UUID(int=7), dt.date(2024, 1, 31)),
        *(
            dt.datetime(2024, 1, 31),
            dt.datetime(2024, 1, 31, 9, 30, 0, 1, dt.timezone(dt.timedelta(hours=2))),
        ),
    ],
)
def test_a_position_gives_back_its_value_and_type(value):
    assert repr(decode_position(encode_position(value, "t"))) == repr(value)


@pytest.mark.parametrize(
    ("feed", "message"),
    [
        ({"table": "nope", "cursor": "id"}, "no such table"),
        (
            {"table": "order", "cursor": "when"},
            "'when' must name exactly one of its columns: 'id', 'Seen At'",
        ),
        ({"cursor": "id"}, "either a table or a query"),
        ({"table": "order", "query": "select 1", "cursor": "id"}, "either a table or a query"),
        ({"query": 'delete from "order"', "cursor": "id"}, "syntax error"),
        ({"table": "order", "cursor": "id", "start": "7"}, "not a position"),
        ({"query": f"select '{UUID(int=7, version=4)}' as id"}, "UUIDs of version 4 come in no order"),
    ],
)
def test_a_wrong_request_is_explained(url, feed, message):
    with pytest.raises(InputError, match=message):
        read(url, **feed)


def test_a_missing_sqlite_file_is_not_created(tmp_path):
    with pytest.raises(InputError, match="no such SQLite file"):
        read(f"sqlite:///{tmp_path}/typo.db", table="t", cursor="id")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "url",
    [
        "postgresql://ann:hunter2@localhost/db",
        "postgres://ann@localhost/db?password=hunter2",
        "postgresql://ann:x@hunter2@localhost/db",
        "postgresql://ann:hunter2",
        "ann:hunter2@localhost",
    ],
)
def test_no_error_shows_the_password(url, monkeypatch):
    def refuse(engine):
        raise sqlalchemy.exc.OperationalError(None, None, Exception(engine.url.render_as_string(False)))

    monkeypatch.setattr(sqlalchemy.Engine, "connect", refuse)
    with pytest.raises(InputError) as caught:
        read(url, table="t", cursor="id")
    assert "hunter2" not in "".join(traceback.format_exception(caught.value))
    assert caught.value.__context__ is None
