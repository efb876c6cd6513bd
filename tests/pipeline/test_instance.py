"""Dagster's own storage."""

import os

import dagster as dg
import sqlalchemy as sa
from dagster_postgres import PostgresEventLogStorage

from ihc_dagster.resources import dagster_internals
from ihc_dagster.resources.instance import open_instance, with_connection_reuse
from ihc_dagster.store.postgres.statements import sql
from tests.samples import addresses, write


def test_init_makes_the_folder_that_a_daemon_needs(ihc, home):
    ihc("init", "t")
    assert "IHC_DAGSTER_URL" in (home.path / "dagster/dagster.yaml").read_text()


def test_its_tables_are_migrated_once_after_its_version_changed(home, database, monkeypatch):
    upgrades, upgrade = [], dg.DagsterInstance.upgrade
    monkeypatch.setattr(dg.DagsterInstance, "upgrade", lambda instance: upgrades.append(upgrade(instance)))

    def opened():
        with open_instance(home, database) as instance:
            assert instance.get_runs() == []
        return len(upgrades)

    assert opened() == 0
    (home.path / "dagster/version").write_text("1.13.0")
    assert [opened(), opened()] == [1, 1]


def test_a_long_run_stores_its_events_together_and_loses_none(ihc, home, database, monkeypatch):
    singly, store = [], PostgresEventLogStorage.store_event
    monkeypatch.setattr(
        PostgresEventLogStorage,
        "store_event",
        lambda *both: (singly.append(both[1].dagster_event_type), store(*both)),
    )
    ihc("clean", write("t.csv", addresses(240)), "--batches", 12)
    assert singly.count(dg.DagsterEventType.ASSET_MATERIALIZATION) == 0
    with open_instance(home, database) as instance:
        [run], batches = instance.get_runs(), [f"{batch:06}" for batch in range(1, 13)]
        planned = instance.all_logs(run.run_id, dg.DagsterEventType.ASSET_MATERIALIZATION_PLANNED)
        assert len(planned) == 10 * 12 + 1
        for key in (dg.AssetKey(["t", stage]) for stage in ("batches", "drift", "repairs")):
            records = instance.fetch_materializations(key, 99, ascending=True).records
            assert [record.partition_key for record in records] == batches
            assert (
                instance.get_latest_materialization_event(key).asset_materialization.partition == batches[-1]
            )


def test_events_are_stored_one_by_one_if_dagster_refuses_them_together(ihc, home, database, monkeypatch):
    monkeypatch.setattr(PostgresEventLogStorage, "store_event_batch", lambda storage: None)
    ihc("clean", write("t.csv", addresses(240)), "--batches", 12)
    with open_instance(home, database) as instance:
        assert len(instance.fetch_materializations(dg.AssetKey(["t", "repairs"]), 99).records) == 12


def test_each_call_that_is_not_public_has_a_fallback(ihc, home, database, caplog):
    ihc("clean", write("t.csv", addresses(40)))
    with open_instance(home, database) as instance:
        [record] = instance.get_run_records()
    without_them = object()
    dagster_internals.pool_connections(without_them)
    dagster_internals.end_dead_run(without_them, record.dagster_run)
    dagster_internals.upgrade_tables(without_them)
    assert "dagster instance migrate" in caplog.text
    assert not dagster_internals.sensors_tick_side_by_side(without_them)
    assert dagster_internals.requested_backfills(without_them) == set()
    assert dagster_internals.silent_seconds(without_them, record) > 0


def test_engines_share_a_connection_unless_it_is_in_use_or_has_died(home, database):
    url = with_connection_reuse(os.environ["IHC_DATABASE_URL"].replace("postgresql:", "postgresql+psycopg2:"))

    def session():
        with sa.create_engine(url, isolation_level="AUTOCOMMIT", poolclass=sa.NullPool).connect() as own:
            return sql(own, "SELECT pg_backend_pid()").scalar()

    first = session()
    assert session() == first
    with sa.create_engine(url, poolclass=sa.NullPool).connect():
        second = session()
    assert second != first
    with database.reading() as connection:
        for pid in (first, second):
            sql(connection, "SELECT pg_terminate_backend(:pid, 5000)", pid=pid)
    assert session() not in (first, second)
