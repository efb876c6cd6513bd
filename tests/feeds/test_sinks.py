"""A sink stays equal to the store, whatever happens to its columns."""

import datetime as dt
import hashlib
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import sqlalchemy as sa
from sqlalchemy.dialects.postgresql.psycopg import PGDialect_psycopg

from tests.samples import customers, write

pytestmark = pytest.mark.usefixtures("no_dagster_runs")

PEOPLE = customers(30)
EXPORT = "export", "t", "--to-table", "people", "--url-env", "THEIRS"
MOMENT = dt.datetime(2024, 3, 31, 9, 30, 1, 5001)
TYPED = {
    "id": [1, 2],
    "ok": [True, False],
    "big": [2**60 + 1, None],
    "share": [0.1, None],
    "price": [Decimal("12345678901234567890.12"), None],
    "day": [MOMENT.date(), None],
    "moment": [MOMENT, None],
    "zoned": [MOMENT.replace(tzinfo=dt.UTC), None],
    "clock": [MOMENT.time(), None],
    "bytes": [b"\xff\0", None],
    "text": ["Łódź 🐕" + "x" * 70_000, ""],
}


def take(ihc, columns, *flags):
    pq.write_table(pa.table(columns), "t.parquet")
    ihc("clean", "t.parquet", "--key", "id", "--mode", "upsert", *flags)


def test_every_type_arrives_whole_and_a_second_write_sends_nothing(ihc, theirs):
    take(ihc, TYPED)
    ihc(*EXPORT)
    theirs("UPDATE people SET big = 7 WHERE id = 2")
    assert "0 were sent, and 0 deleted" in ihc(*EXPORT).err
    found = theirs.columns("people")
    assert found["big"] == [2**60 + 1, 7]
    assert [found[name] for name in ("ok", "share", "bytes", "text")] == [
        TYPED[name] for name in ("ok", "share", "bytes", "text")
    ]
    assert str(found["price"][0]) == "12345678901234567890.12"
    assert all("30:01.005001" in str(found[name][0]) for name in ("moment", "zoned", "clock"))


def test_a_column_under_another_name_gets_its_values(ihc, theirs):
    ihc("clean", write("t.csv", PEOPLE.rename(columns={"city": "ctiy", "plan": "PLAN"})))
    ihc(*EXPORT)
    ihc("drop", "t", "--yes")
    ihc("clean", write("t.csv", PEOPLE), "--key", "id", "--mode", "upsert")
    ihc(*EXPORT)
    assert theirs.columns("people") == PEOPLE.to_dict("list")

    renamed = PEOPLE.rename(columns={"zip": "postcode"})
    ihc("clean", write("u.csv", renamed.assign(plan="gold")), "--name", "t", "--rename", "zip=postcode")
    for as_of, expected in ((2, renamed.assign(plan="gold")), (1, PEOPLE)):
        ihc(*EXPORT, "--as-of", as_of)
        assert theirs.columns("people") == expected.to_dict("list")
    theirs("ALTER TABLE people DROP COLUMN city")
    ihc(*EXPORT, "--as-of", 1)
    assert theirs.columns("people") == PEOPLE.to_dict("list")


def test_a_view_goes_on_working_while_a_column_widens_and_narrows(ihc, theirs):
    take(ihc, {"id": [1], "weight": [44], "z": ["x"]})
    ihc(*EXPORT)
    theirs("CREATE VIEW mine AS SELECT id, weight FROM people WHERE z LIKE '%x'")
    theirs("CREATE VIEW above AS SELECT weight FROM mine")
    for weights in ([44, 42.5], ["44", "42.5", "007"]):
        take(ihc, {"id": [len(weights)], "weight": weights[-1:], "z": ["x"]})
        ihc(*EXPORT)
        assert theirs("SELECT * FROM mine ORDER BY id") == list(enumerate(weights, 1))
    ihc(*EXPORT, "--as-of", 1)
    assert theirs("SELECT * FROM above") == [(44,)]
    assert list(theirs.columns("people")) == ["id", "weight", "z"]
    assert "0 were sent" in ihc(*EXPORT, "--as-of", 1).err


def test_postgresql_views_keep_all_that_they_had_or_nothing_changes(ihc, connect):
    theirs = connect("postgresql")
    take(ihc, {"id": [1], "weight": [44]})
    ihc(*EXPORT)
    for statement in (
        """CREATE VIEW "my %view" WITH (security_barrier) AS SELECT id, weight * 2 AS twice FROM people""",
        """GRANT SELECT (id) ON "my %view" TO PUBLIC; COMMENT ON VIEW "my %view" IS 'It''s 100%'""",
        """CREATE MATERIALIZED VIEW total AS SELECT sum(twice) FROM "my %view" """,
        "CREATE INDEX ON total (sum)",
        "ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO PUBLIC",
    ):
        theirs(statement)
    belongings = """SELECT reloptions, obj_description(oid, 'pg_class'), relhasindex,
                           has_table_privilege('public', oid, 'SELECT'),
                           has_any_column_privilege('public', oid, 'SELECT')
                    FROM pg_class WHERE relname IN ('my %view', 'total') ORDER BY relname"""
    before = theirs(belongings)
    take(ihc, {"id": [2], "weight": [0.25]})
    ihc(*EXPORT)
    assert theirs("SELECT * FROM total") == [(88.5,)] and theirs(belongings) == before

    take(ihc, {"id": [3], "weight": ["heavy"]})
    assert "Nothing in it was changed" in ihc(*EXPORT, status=2).err
    assert theirs('SELECT twice FROM "my %view" ORDER BY id') == [(88,), (0.5,)]


def test_a_failed_write_to_mariadb_loses_no_row_and_says_what_changed(ihc, connect):
    theirs = connect("mariadb")
    take(ihc, {"id": [1, 2], "ok": [True, False], "n": [1, 2]})
    ihc(*EXPORT)
    before = theirs.columns("people")
    theirs("ALTER TABLE people ADD CONSTRAINT small CHECK (id < 3)")
    for value, message in ((3, "Nothing in it was changed"), (3.5, "no row was lost")):
        take(ihc, {"id": [3], "ok": [True], "n": [value]})
        assert message in ihc(*EXPORT, status=2).err
        assert theirs.columns("people") == before
    theirs("ALTER TABLE people DROP CONSTRAINT small")
    ihc(*EXPORT)
    assert theirs.columns("people")["n"] == [1, 2, 3.5]


@pytest.mark.parametrize("dialect", ["duckdb", "mariadb"])
def test_a_table_that_an_earlier_release_made_is_taken_over(ihc, connect, dialect):
    theirs, mark = connect(dialect), hashlib.sha256(b"t\0people").hexdigest()[:20]
    theirs("CREATE TABLE people (id BIGINT, moment DATETIME, _ihc_digest BIGINT NOT NULL)")
    theirs(f"CREATE UNIQUE INDEX ihc_{mark} ON people (_ihc_digest)")
    theirs("INSERT INTO people VALUES (1, '2024-03-31 09:30:01', 5)")
    take(ihc, {"id": [1.5], "moment": [MOMENT]})
    ihc(*EXPORT)
    assert theirs.columns("people") == {"id": [1.5], "moment": [MOMENT]}


class Warehouse(PGDialect_psycopg):
    """PostgreSQL, as a database that we know nothing of."""

    name = "warehouse"
    supports_statement_cache = True


def test_another_kind_of_database_gets_no_index_and_only_plain_statements(ihc, connect, monkeypatch):
    theirs = connect("postgresql")
    monkeypatch.setitem(sa.dialects.registry.impls, "warehouse", lambda: Warehouse)
    monkeypatch.setenv("THEIRS", theirs.url.replace("postgresql+psycopg", "warehouse"))
    take(ihc, TYPED)
    ihc(*EXPORT)
    assert "0 were sent" in ihc(*EXPORT).err
    later = {"words" if name == "text" else name: values[1:] for name, values in TYPED.items()}
    take(ihc, later | {"id": [2.5]}, "--rename", "text=words")
    ihc(*EXPORT)
    assert theirs("SELECT id, length(words) FROM people ORDER BY id") == [(1, 70_006), (2, 0), (2.5, 0)]
    assert theirs("SELECT * FROM pg_indexes WHERE tablename = 'people'") == []


def test_postgresql_takes_400_columns_and_a_view_on_them_follows(ihc, connect):
    theirs = connect("postgresql")
    wide = TYPED | {f"c{n}": [f"{row}{n:021}" for row in range(2)] for n in range(389)}
    take(ihc, wide, *(f"--protect={name}" for name in wide), "--schema", "evolve")
    ihc(*EXPORT)
    assert theirs.columns("people") == wide
    theirs("CREATE VIEW mine AS SELECT id, big, c7 FROM people")
    later = {"seventh" if name == "c7" else name: values[1:] for name, values in wide.items()}
    take(ihc, later | {"id": [2.5], "tier": ["gold"]})
    ihc(*EXPORT)
    assert theirs("SELECT id, c7 FROM mine ORDER BY id") == list(
        zip([1, 2, 2.5], [*wide["c7"], wide["c7"][1]], strict=True)
    )
    assert theirs("SELECT seventh FROM people WHERE tier = 'gold'") == [(wide["c7"][1],)]
    assert "0 were sent" in ihc(*EXPORT).err
