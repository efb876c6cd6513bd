"""A real Dask scheduler with two worker processes, on loopback."""

import os
import signal
from itertools import count

import pytest
from distributed import Client, LocalCluster

from ihc_dagster.engine.statistics.counts import Counts
from ihc_dagster.service.locks import locked
from ihc_dagster.store.run.cleaning import BatchCleaner
from tests.samples import RULES, exported, in_batches, orders, take_in, write

DIRTY = orders()[0]


@pytest.fixture
def client(home):
    options = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=2, **options) as local,
        Client(local) as client,
    ):
        yield client


def held(client):
    """By worker: the bytes of each of its shards."""

    def look():
        from ihc_dagster.store.run.dask_runner import shards

        return {name[1:]: counts.nbytes for name, (_, counts) in shards.items()}

    return list(client.run(look).values())


def test_workers_share_the_counts_across_runs_and_one_can_be_killed_midway(
    ihc, database, client, monkeypatch
):
    dataset = take_in(database, "t", DIRTY, 6, rules=str(write("rules.txt", RULES)))

    def run(batch, stage):
        with (
            locked(database, "t") as connection,
            BatchCleaner(connection, dataset, client.scheduler.address) as cleaning,
        ):
            cleaning.run_until(batch, stage)
            kept = [
                held.value
                for name, held in cleaning.loop.state.caches.items()
                if name[0] in ("pairs", "counts")
            ]
            assert kept and not any(isinstance(each, Counts) for each in kept)

    run(1, "repairs")
    first, second = held(client)
    assert len(first) == len(second) == 9 and not first.keys() & second.keys()
    run(3, "domains")
    assert [each.keys() for each in held(client)] == [first.keys(), second.keys()]

    submit, victim = Client.submit, next(iter(client.cluster.workers.values())).process.process
    calls = count()

    def submit_and_kill(self, *task, **options):  # Some of the batch is counted already.
        if next(calls) == 40:
            os.kill(victim.pid, signal.SIGKILL)
        return submit(self, *task, **options)

    monkeypatch.setattr(Client, "submit", submit_and_kill)
    run(5, "repairs")
    assert not victim.is_alive()
    ihc("replay", "t", "--from", 6)  # Without the cluster.
    assert exported(ihc, "t").equals(in_batches(DIRTY, 6, RULES).table())


def test_the_config_sends_the_papers_model_to_the_cluster_too(ihc, home, client):
    ihc("init", "t")
    home.config("t").write_text(f"scheduler: {client.scheduler.address}\nmodel: paper\nkey: order_id")
    ihc("clean", write("t.csv", DIRTY), "--batches", 3, "--rules", write("rules.txt", RULES))
    assert all(held(client))
    assert exported(ihc, "t").equals(in_batches(DIRTY, 3, RULES, model="paper", key="order_id").table())
