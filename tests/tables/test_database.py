import datetime as dt
import sqlite3
import traceback
from contextlib import closing
from decimal import Decimal
from uuid import UUID

import pytest
import sqlalchemy

from ihc_dagster.errors import InputError
from ihc_dagster.tables import read_database
from ihc_dagster.tables.positions import decode_position, encode_position
from tests.tables.reading import rows_of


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


def test_each_row_is_read_once_as_the_table_grows(url):
    feed = {"table": "main.order", "query": None, "cursor": "id"}
    first = read_database(url, **feed, after=None)
    run(url, """insert into "order" values (11, '2024-01-03', '60614', 2)""")
    assert rows_of(first) == [
        ["id", "Seen At", "zip", "price"],
        ["2", "2024-01-02", "NA", ""],
        ["9", "2024-01-01", "", "1.5"],
        ["10", "2024-01-01", "01234", "3"],
    ]
    assert sum(map(len, read_database(url, **feed, after=first.position).chunks())) == 1
    second = read_database(url, **feed, after=first.position)
    assert rows_of(second)[1:] == rows_of(second)[1:] == [["11", "2024-01-03", "60614", "2"]]
    third = read_database(url, **feed, after=second.position)
    assert third.position == second.position and not list(third.chunks())
    assert sum(map(len, read_database(url, **feed, after=third.position).chunks())) == 0


def test_ties_are_ordered_by_key_or_else_by_content(url):
    by_key = read_database(url, table="order", cursor="seen at")
    assert [row[0] for row in rows_of(by_key)[1:]] == ["9", "10", "2"]
    by_content = read_database(
        url, query='select "Seen At", price from "order" order by 2 desc', cursor="Seen At"
    )
    assert [row[1] for row in rows_of(by_content)[1:]] == ["1.5", "3", ""]


@pytest.mark.parametrize("ending", [";\n", " -- the newest"])
def test_a_query_may_hold_colons_percent_signs_and_comments(url, ending):
    query = """select id, ' :a 5%' as note from "order" where zip like '0%'""" + ending
    assert rows_of(read_database(url, query=query, cursor="id")) == [["id", "note"], ["10", " :a 5%"]]


def test_names_and_positions_are_never_taken_for_sql(url):
    run(url, """create table "a.b""; --" ("x""y" text); insert into "a.b""; --" values ('it''s'), (null)""")
    feed = {"table": '"a.b""; --"', "cursor": 'x"y'}
    rows = read_database(url, **feed)
    assert rows_of(rows) == [['x"y'], ["it's"]]
    assert "1 of its rows" in rows.notes[0]
    assert sum(map(len, read_database(url, **feed, after=rows.position).chunks())) == 0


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
        ({"table": "order", "cursor": "id", "after": "7"}, "not a position"),
        ({"query": "select 1 as id, char(65, 0, 66) as a", "cursor": "id"}, "new row 1, column 'a'.*NUL"),
    ],
)
def test_a_wrong_request_is_explained(url, feed, message):
    with pytest.raises(InputError, match=message):
        rows_of(read_database(url, **feed))


def test_a_missing_sqlite_file_is_not_created(tmp_path):
    with pytest.raises(InputError, match="no such SQLite file"):
        read_database(f"sqlite:///{tmp_path}/typo.db", table="t", cursor="id")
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
        read_database(url, table="t", cursor="id")
    assert "hunter2" not in "".join(traceback.format_exception(caught.value))
    assert caught.value.__context__ is None
