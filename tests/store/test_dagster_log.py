"""Erasing edits Dagster's own tables. Where they are not as expected, it says so and does the rest."""

import json

import pytest

from ihc_dagster.store.edit.dagster_log import BLANK
from ihc_dagster.store.postgres.statements import sql
from tests.samples import customers, exported, write

pytestmark = pytest.mark.usefixtures("no_dagster_runs")

PEOPLE = customers(60)
SAMPLE = json.dumps({"md_str": PEOPLE.mail[7]})
BLANKED = json.dumps({"md_str": BLANK})


@pytest.fixture(autouse=True)
def history(no_dagster_runs, ihc, database):
    """A dataset with a sample in two of Dagster's tables, and a partition."""
    ihc("clean", write("t.csv", PEOPLE), "--key", "id")
    with database.engine.begin() as connection:
        for statement in (
            "INSERT INTO public.asset_keys (asset_key, last_materialization) VALUES (:key, :body)",
            "INSERT INTO public.asset_check_executions (asset_key, evaluation_event) VALUES (:key, :body)",
            "INSERT INTO dynamic_partitions (partitions_def_name, partition) VALUES ('t_batches', '1')",
        ):
            sql(connection, statement, key='["t", "cleaned"]', body=SAMPLE)


def select(database, query):
    with database.reading() as connection:
        return sql(connection, query).scalars().all()


def test_the_installed_dagster_has_the_expected_tables(ihc, database, caplog):
    ihc("erase", "t", "--key", PEOPLE.id[7], "--yes")
    assert select(database, "SELECT evaluation_event FROM public.asset_check_executions") == [BLANKED]
    ihc("drop", "t", "--yes")
    assert "not as this version of ihc expects" not in caplog.text
    assert select(database, "SELECT partition FROM public.dynamic_partitions") == []


@pytest.mark.parametrize(
    ("change", "problem"),
    [
        ("event_logs RENAME step_key TO step", "event_logs has no column step_key"),
        ("event_logs RENAME TO events", "event_logs is missing"),
        ("job_ticks ALTER tick_body TYPE jsonb USING NULL", "job_ticks.tick_body is not text"),
        (
            "dynamic_partitions DROP partitions_def_name",
            "dynamic_partitions has no column partitions_def_name",
        ),
    ],
)
def test_a_changed_table_is_reported_and_the_rest_is_still_erased(ihc, database, caplog, change, problem):
    with database.engine.begin() as connection:
        sql(connection, f"ALTER TABLE public.{change}")
    ihc("erase", "t", "--key", PEOPLE.id[7], "--yes")
    assert f"expects: {problem}. They were left as they are" in caplog.text
    assert select(database, "SELECT last_materialization FROM public.asset_keys") == [BLANKED]
    assert PEOPLE.id[7] not in set(exported(ihc, "t").id)
