"""A real Dask scheduler with two worker processes, on loopback."""

import os
import shutil
import signal

import pytest
from distributed import Client, LocalCluster

from ihc_dagster import InputError
from ihc_dagster.engine.settings import Settings
from ihc_dagster.engine.state import State
from ihc_dagster.service import DatasetService
from ihc_dagster.store.postgres.statements import sql
from ihc_dagster.store.run import cluster, dask_runner
from ihc_dagster.store.run.dask_runner import DaskRunner
from ihc_dagster.store.run.dask_worker import Call
from tests.samples import RULES, exported, in_batches, orders, take_in, wait_for, write

DIRTY = orders()[0]


@pytest.fixture
def client(home):
    options = {
        "host": "127.0.0.1",
        "preload": ["ihc_dagster.dask_preload"],
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=2, **options) as local,
        Client(local) as client,
    ):
        yield client


def held(client):
    """By worker: the columns whose counts it keeps, and whether it has the text `Secretville`."""

    def look():
        from ihc_dagster.store.run.dask_worker import replicas

        states = [replica.state for replica in replicas.values() if replica.state]
        counted = {name[1] for state in states for name in state.caches if name[0] in ("pairs", "counts")}
        return counted, any(words.code("Secretville") for state in states for words in state.vocabularies)

    return list(client.run(look).values())


@pytest.fixture
def calls(monkeypatch):
    """The calls that have been sent to workers."""
    sent, submit = [], Client.submit

    def record(self, call, **options):
        sent.append(call)
        return submit(self, call, **options)

    monkeypatch.setattr(Client, "submit", record)
    return sent


def test_workers_share_the_columns_across_runs_and_one_can_be_killed_midway(
    ihc, database, client, calls, monkeypatch
):
    take_in(database, "t", DIRTY, 6, rules=str(write("rules.txt", RULES)))

    def run(batch, stage):
        calls.clear()
        with DatasetService(database, "t").session() as session:
            session.choose_cluster(client.scheduler.address)
            with session.cleaning() as cleaning:
                cleaning.run_until(batch, stage)
                assert not [name for name in cleaning.loop.state.caches if name[0] in ("pairs", "counts")]

    run(1, "repairs")
    (first, _), (second, _) = held(client)
    assert first and second and len(first | second) == len(first) + len(second) == 9
    run(2, "repairs")
    assert len(calls) <= 2 * 13 and not any(call.whole_state for call in calls)
    run(3, "domains")

    submit, victim = Client.submit, next(iter(client.cluster.workers.values())).process.process

    def submit_and_kill(self, call, **options):  # Some of the batch is done already.
        if len(calls) >= 9 and victim.is_alive():
            os.kill(victim.pid, signal.SIGKILL)
        return submit(self, call, **options)

    monkeypatch.setattr(Client, "submit", submit_and_kill)
    run(5, "repairs")
    assert not victim.is_alive()
    ihc("replay", "t", "--from", 6)  # Without the cluster, which it clears.
    assert not any(columns for columns, _ in held(client))
    assert exported(ihc, "t").equals(in_batches(DIRTY, 6, RULES).table())


def test_decisions_retractions_and_erasures_use_the_cluster_and_leave_no_text_on_it(
    ihc, home, client, calls, monkeypatch, caplog
):
    ihc("init", "t")
    home.config("t").write_text(f"scheduler: {client.scheduler.address}")
    table = DIRTY.copy()
    table.loc[7, "city"] = "Secretville"
    write("a.csv", table[:600])
    write("b.csv", table[600:800].rename(columns={"brand": "make"}).assign(note="new"))
    write("c.csv", table[800:900].rename(columns={"brand": "make"}).assign(note="new"))
    steps = [
        "clean a.csv b.csv c.csv --name NAME --key order_id --schema evolve",
        "review set NAME --row 3 --column city --value Elsewhere",
        "retract NAME --source b.csv",
        f"erase NAME --key {table.order_id[7]} --yes",
    ]
    for step in steps:
        assert all(has_text for _, has_text in held(client)) == (step != steps[0])
        calls.clear()
        ihc(*step.replace("NAME", "t").split())
        assert any(call.work for call in calls)
        ihc(*step.replace("NAME", "local").split())
        assert exported(ihc, "t").equals(exported(ihc, "local"))
    assert [(bool(columns), has_text) for columns, has_text in held(client)] == [(True, False)] * 2

    ihc("clean", "a.csv", "--name", "u")
    home.config("u").write_text(home.config("t").read_text())
    ihc("drop", "t", "--yes")
    assert held(client) == [(set(), False)] * 2

    ihc("replay", "u", "--from", 1)
    client.cluster.close()
    monkeypatch.setattr(cluster, "SHORT_WAIT_SECONDS", 0.5)
    ihc("review", "set", "u", "--row", 3, "--column", "city", "--value", "Elsewhere")
    assert exported(ihc, "u").city[3] == "Elsewhere" and "does the work itself" in caplog.text
    ihc("drop", "u", "--yes")
    assert "may hold the values of u" in caplog.text


def test_the_config_sends_the_papers_model_to_the_cluster_too(ihc, home, client):
    ihc("init", "t")
    home.config("t").write_text(f"scheduler: {client.scheduler.address}\nmodel: paper\nkey: order_id")
    ihc("clean", write("t.csv", DIRTY), "--batches", 3, "--rules", write("rules.txt", RULES))
    assert all(columns for columns, _ in held(client))
    assert exported(ihc, "t").equals(in_batches(DIRTY, 3, RULES, model="paper", key="order_id").table())


def test_workers_with_another_state_or_engine_or_no_memory_do_no_harm(ihc, home, database, client, calls):
    ihc("init", "t")
    home.config("t").write_text(f"scheduler: {client.scheduler.address}")
    ihc("clean", write("t.csv", DIRTY[:600]))
    shutil.rmtree(home.path / "cache")
    with database.engine.begin() as connection:  # The state must now be made from the record.
        sql(connection, "DELETE FROM ihc.outputs")
    calls.clear()
    ihc("clean", write("t.csv", DIRTY[:700]))
    assert sum(bool(call.whole_state) for call in calls) == 2

    state = State(["a"], Settings())
    with DaskRunner(client.scheduler.address, "other", "", seconds=1) as runner:
        worker = min(client.nthreads())
        with pytest.raises(InputError, match="another release"):
            runner._send(worker, Call("other", "", "", None, [], None, source="older"))

        def pause(dask_worker):
            dask_worker.memory_manager.memory_pause_fraction = 1e-9

        client.run(pause)
        wait_for(lambda: len(dask_runner._paused_workers(client)) == 2, 30)
        with pytest.raises(InputError, match="Give it more memory"):
            runner.map(State.frequencies, state, {0: ()})
