"""A real Dask scheduler with two worker processes, on loopback."""

import os
import signal

import dask
import pytest
from distributed import Client, LocalCluster

from ihc_dagster import InputError
from ihc_dagster.store.cleaning import Cleaning
from ihc_dagster.store.locks import locked
from tests.samples import RULES, exported, in_batches, orders, take_in, write

DIRTY = orders()[0]


@pytest.fixture
def client(home):
    options = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    no_stealing = dask.config.set({"distributed.scheduler.work-stealing": False})
    with (
        no_stealing,
        LocalCluster(n_workers=2, threads_per_worker=2, **options) as local,
        Client(local) as client,
    ):
        yield client


def held(client):
    """By worker: the identity of its replica, and the attributes it keeps counts for."""

    def look():
        from ihc_dagster.store.cluster import _held

        state = _held["t"].replica.state
        return id(state), sorted(name[1] for name in state.caches if name[0] == "pairs")

    return sorted(client.run(look).values())


def test_workers_keep_their_attributes_and_one_can_be_killed_midway(ihc, database, client, monkeypatch):
    dataset = take_in(database, "t", DIRTY, 6, rules=str(write("rules.txt", RULES)))
    with (
        locked(database, "t") as connection,
        Cleaning(connection, dataset, client.scheduler.address) as cleaning,
    ):
        cleaning.reach(1, "repairs")
        first = held(client)
        assert sorted(attributes for _, attributes in first) == [[1, 3, 5, 7, 9], [2, 4, 6, 8]]
        cleaning.reach(3, "domains")
        assert held(client) == first
        assert not [name for name in cleaning.loop.state.caches if name[0] in ("pairs", "counts")]

        gather, victim = Client.gather, next(iter(client.cluster.workers.values())).process.process

        def gather_after_a_kill(self, futures):  # The tasks are on their way to the victim.
            monkeypatch.setattr(Client, "gather", gather)
            os.kill(victim.pid, signal.SIGKILL)
            return gather(self, futures)

        monkeypatch.setattr(Client, "gather", gather_after_a_kill)
        cleaning.reach(6, "repairs")
        assert not victim.is_alive()
    assert exported(ihc, "t").equals(in_batches(DIRTY, 6, RULES).table())


def test_the_config_sends_the_papers_model_to_the_cluster_too(ihc, home, client):
    ihc("init", "t")
    home.config("t").write_text(f"scheduler: {client.scheduler.address}\nmodel: paper\nkey: order_id")
    ihc("clean", write("t.csv", DIRTY), "--batches", 3, "--rules", write("rules.txt", RULES))
    assert len(held(client)) == 2
    assert exported(ihc, "t").equals(in_batches(DIRTY, 3, RULES, model="paper", key="order_id").table())


def test_a_worker_on_another_store_with_a_dataset_of_the_same_name_is_refused(ihc, server, database, client):
    dataset = take_in(database, "t", DIRTY, 2)
    database.engine.dispose()
    copy = f"{database.url.database}_copy"
    with server.connect() as connection:
        connection.exec_driver_sql(f"CREATE DATABASE {copy} TEMPLATE {database.url.database}")
    try:
        url = database.url.set(database=copy).render_as_string(hide_password=False)
        client.run(lambda: os.environ.update(IHC_DATABASE_URL=url))
        with (
            pytest.raises(InputError, match="A Dask worker reaches another store"),
            locked(database, "t") as connection,
            Cleaning(connection, dataset, client.scheduler.address) as cleaning,
        ):
            cleaning.reach(1, "repairs")
    finally:
        with server.connect() as connection:
            connection.exec_driver_sql(f"DROP DATABASE {copy} WITH (FORCE)")
