"""The dbt marts, built by real dbt."""

import pandas as pd

from ihc_dagster.service.review import default_reviewer
from ihc_dagster.store.postgres.statements import sql
from tests.samples import addresses, customers, exported, write


def test_the_marts_hold_the_cleaned_table_under_its_own_names(ihc, database):
    long = "é" * 40
    frame = addresses().rename(columns={"city": 'the "city" {{ 1 }} %s', "state": "select"})
    frame = frame.assign(**{long + "1": "x", long + "2": "y", "_row": "z"})
    frame.iloc[0, 1] = "Chicgo"
    ihc("clean", write("m.csv", frame), "--batches", 2, "--marts")
    with database.reading() as connection:
        table = sql(connection, "SELECT * FROM ihc_m.cleaned_table ORDER BY _row")
        assert list(table.keys())[2:5] == list(frame)[:3]
        assert [list(row[2:]) for row in table] == exported(ihc, "m").to_numpy().tolist()
        for mart in ("repair_audit", "review_queue"):
            assert sql(connection, f"SELECT old_value, new_value FROM ihc_m.{mart}").all() == [
                ("Chicgo", "Chicago")
            ]
        assert sql(connection, "SELECT row_count, repairs FROM ihc_m.batch_quality ORDER BY batch").all() == [
            (200, 1),
            (200, 0),
        ]
        assert sql(connection, "SELECT count(*), sum(retrained::int) FROM ihc_m.drift_history").one() == (
            12,
            6,
        )


def test_views_and_grants_outlive_a_rebuild_even_of_500_columns_in_a_database_named_in_the_query(
    ihc, database, monkeypatch
):
    url = database.url.set(database="postgres").update_query_dict({"dbname": database.url.database})
    monkeypatch.setenv("IHC_DATABASE_URL", url.render_as_string(hide_password=False))
    frame = pd.DataFrame({f"c{n}": [f"{row}{n:017}" for row in range(5)] for n in range(500)})
    ihc("clean", write("w.csv", frame[:3]), "--protect", "c0", "--marts")
    with database.engine.begin() as connection:
        for mart in ("cleaned_table", "batch_quality"):
            sql(connection, f"CREATE VIEW public.{mart} AS SELECT * FROM ihc_w.{mart}")
            sql(connection, f"CREATE MATERIALIZED VIEW public.n_{mart} AS SELECT count(*) FROM ihc_w.{mart}")
            sql(connection, f"GRANT SELECT ON ihc_w.{mart} TO PUBLIC")
    ihc("clean", write("more.csv", frame[3:]), "--name", "w", "--marts")
    with database.reading() as connection:
        table = sql(connection, "SELECT * FROM public.cleaned_table ORDER BY _row")
        assert [list(row[2:]) for row in table] == frame.to_numpy().tolist()
        assert sql(connection, "SELECT row_count FROM public.batch_quality ORDER BY 1").all() == [(2,), (3,)]
        for mart, rows in (("cleaned_table", 3), ("batch_quality", 1)):
            assert sql(connection, f"SELECT * FROM public.n_{mart}").scalar() == rows
            assert sql(connection, f"SELECT has_table_privilege('public', 'ihc_w.{mart}', 'SELECT')").scalar()


def test_a_later_build_writes_only_the_rows_that_changed_and_gives_what_a_first_would(ihc, database):
    people = customers(300)
    people.loc[:3, "plan"], people.loc[6, "city"] = "PRO", ""
    ihc("clean", write("m.csv", people), "--key", "id", "--mode", "snapshot", "--marts")
    later = pd.concat([people.drop(index=9), customers(340)[300:].assign(plan="pro")])
    later.loc[6, "mail"] = "new@example.org"
    ihc("clean", write("m.csv", later))
    ihc("review", "set", "m", "--key", "K0020", "--column", "state", "--value", "Mine")
    ihc("marts", "m")
    with database.reading() as connection:
        table = pd.read_sql(
            "SELECT xmin::text::int AS build, * FROM ihc_m.cleaned_table ORDER BY id", connection
        )
        current = "SELECT _row, new_value FROM ihc_m.repair_audit WHERE is_current ORDER BY 1"
        assert sql(connection, current).all() == [(20, "Mine"), (300, customers(300).city[6])]
        decided = sql(connection, "SELECT reviewer, new_value FROM ihc_m.decisions").all()
        assert decided == [(default_reviewer(), "Mine")]
    assert table.iloc[:, 3:].equals(exported(ihc, "m")) and table.plan[0] == "pro"
    assert table.build.value_counts().tolist() == [293, 46]


def test_a_failed_build_names_its_cause_and_leaves_the_mart_as_it_was(ihc, database):
    ihc("clean", write("m.csv", addresses(10)))
    with database.engine.begin() as connection:
        sql(connection, "CREATE SCHEMA ihc_m; CREATE TABLE ihc_m.cleaned_table AS SELECT 7 AS _row")
    assert 'column "_batch" of relation' in ihc("marts", "m", status=1).err
    with database.reading() as connection:
        assert sql(connection, "SELECT * FROM ihc_m.cleaned_table").all() == [(7,)]
