"""The sensors, tick by tick."""

import os
import time

import dagster as dg
import pytest

from ihc_dagster import InputError, dataset_definitions
from ihc_dagster.resources import runs
from ihc_dagster.service.liveness import working_step
from ihc_dagster.service.locks import locked
from ihc_dagster.store.postgres.statements import sql
from ihc_dagster.store.records import stages
from ihc_dagster.store.records.datasets import get
from tests.samples import addresses, customers, exported, write


def test_files_become_partitions_in_order_once_and_a_bad_one_is_set_aside(daemon):
    write(daemon.inbox / "part10.csv", addresses(30))
    write(daemon.inbox / "part2.csv", addresses(20))
    write(daemon.inbox / "part3.csv", "zip,town\n1,2\n")
    write(daemon.inbox / "part4.csv", addresses(20))
    write(daemon.inbox / "part5.csv.part", addresses(50))
    assert "part4.csv was taken in before" in daemon.feed()
    assert daemon.sizes() == [20, 30]
    assert daemon.instance.get_dynamic_partitions("t_batches") == ["000001", "000002"]
    assert "town" in (daemon.inbox / "rejected" / "part3.csv.reason.txt").read_text()
    assert sorted(os.listdir(daemon.inbox / "taken")) == ["part10.csv", "part2.csv", "part4.csv"]


def test_a_file_that_is_still_open_or_still_growing_is_left(daemon):
    with (daemon.inbox / "a.csv").open("w") as file:
        print("zip,city,state\n1,a,b", file=file, flush=True)
        assert "Waiting until a.csv is complete" in daemon.feed()
        print("2,a,b", file=file)
    daemon.tick("inbox")
    assert daemon.sizes() == []
    daemon.tick("inbox")
    assert daemon.sizes() == [2]


def test_one_tick_takes_a_file_that_stays_still_and_leaves_one_that_grows(daemon, monkeypatch):
    daemon.home.config("t").write_text("settle_seconds: 0.2")
    write(daemon.inbox / "a.csv", addresses(20))
    growing, sleep = write(daemon.inbox / "b.csv", addresses(30)), time.sleep
    monkeypatch.setattr(time, "sleep", lambda seconds: (write(growing, addresses(40)), sleep(seconds)))
    assert "Waiting until b.csv is complete" in daemon.tick("inbox").skip_message
    assert daemon.sizes() == [20]


def test_where_sensors_take_turns_the_drift_sensor_does_not_wait_for_the_inbox(daemon, monkeypatch):
    write(daemon.inbox / "a.csv", addresses(20))
    settings, naps = daemon.instance.get_settings, []
    assert settings("sensors")["use_threads"]
    monkeypatch.setattr(
        dg.DagsterInstance, "get_settings", lambda _, key: {} if key == "sensors" else settings(key)
    )
    monkeypatch.setattr(time, "sleep", naps.append)
    assert daemon.tick("drift").skip_message == "No rows have come yet."
    assert naps == []


def test_windows_close_by_rows_by_time_and_by_memory(daemon):
    daemon.configure("window: {rows: 25, seconds: 600}")
    write(daemon.inbox / "a.csv", addresses(20))
    write(daemon.inbox / "b.csv", addresses(41))
    assert "11 rows wait" in daemon.feed()
    with daemon.database.engine.begin() as connection:
        sql(connection, "UPDATE ihc.sources SET taken_at = now() - interval '11 minutes'")
    daemon.feed()
    daemon.configure("window: {memory_mb: 1}")
    write(daemon.inbox / "c.csv", addresses(1000))
    daemon.feed()
    assert daemon.sizes() == [25, 25, 11, 500, 500]


@pytest.mark.parametrize("kind", ["bigint", "real"])
def test_a_table_is_polled_on_its_growing_column(ihc, daemon, kind):
    daemon.configure(
        "source: {url_env: IHC_DATABASE_URL, table: public.shops, cursor: id}\nwindow: {seconds: 0}"
    )
    for statement in (
        f"CREATE TABLE public.shops AS SELECT (n * 1.1)::{kind} id, 'x' AS name FROM generate_series(1, 3) n",
        "INSERT INTO public.shops VALUES (9, NULL)",
    ):
        with daemon.database.engine.begin() as connection:
            sql(connection, statement)
        daemon.feed()
    assert daemon.sizes() == [3, 1]
    daemon.run()
    assert exported(ihc, "t").name.tolist() == ["x", "x", "x", ""]


def test_a_backlog_is_one_run_and_a_single_batch_asks_for_models_only_on_drift(daemon):
    write(daemon.inbox / "a.csv", addresses(300))
    write(daemon.inbox / "b.csv", addresses(301))
    daemon.feed()
    assert daemon.run()[-1] == "cleaned"
    for rows, drifts in ((addresses(50), False), (addresses(500).assign(zip="80202", city="Denver"), True)):
        write(daemon.inbox / "next.csv", rows)
        daemon.feed()
        first = daemon.run()
        assert "models" not in first and first[-1] == ("drift" if drifts else "cleaned")
    assert daemon.run() == ["structure", "domains", "features", "models", "repairs", "cleaned"]
    assert "against 0.05" in daemon.cursors["drift"]
    assert "All 4 batches are clean. Batch 4: the largest wKL is" in daemon.tick("drift").skip_message


def test_a_run_that_was_killed_does_not_block_the_sensor(daemon, monkeypatch):
    write(daemon.inbox / "a.csv", addresses())
    daemon.feed()
    run = daemon.instance.create_run_for_job(
        daemon.definitions.resolve_job_def("t_clean"),
        status=dg.DagsterRunStatus.STARTED,
        tags=runs.range_tags(1, 1) | {runs.DATASET_TAG: "t"},
    )
    monkeypatch.setattr(runs, "SILENT_SECONDS", 0)
    with working_step(daemon.database, run.run_id, "t_stages"):
        assert daemon.tick("drift").skip_message == "Waiting for the run in flight."
        with daemon.database.engine.begin() as connection:  # The lock ends with its session, as at a kill.
            holders = (
                "SELECT pid FROM pg_locks JOIN pg_database ON oid = database AND datname = current_database()"
            )
            sql(
                connection,
                f"SELECT pg_terminate_backend(pid, 5000) FROM ({holders} WHERE locktype = 'advisory') AS own",
            )
    daemon.run()
    assert daemon.instance.get_run_by_id(run.run_id).status == dg.DagsterRunStatus.FAILURE


def test_a_step_that_is_slow_to_start_is_not_taken_for_dead(daemon, monkeypatch):
    write(daemon.inbox / "a.csv", addresses())
    daemon.feed()
    run = ended(daemon, dg.DagsterRunStatus.STARTING)
    daemon.instance.report_dagster_event(dg.DagsterEvent("PIPELINE_START", run.job_name), run.run_id)
    for seconds, status, waits in ((40, "STARTED", True), (600, "STARTED", False), (4000, "FAILURE", False)):
        with monkeypatch.context() as clock:
            later(clock, seconds)
            assert (daemon.tick("drift").skip_message == "Waiting for the run in flight.") == waits
        assert daemon.instance.get_run_by_id(run.run_id).status.value == status


def test_a_broken_config_fails_the_tick_and_loses_no_file(daemon):
    daemon.configure(f"rules: {write('rules.txt', 'zip ->').absolute()}")
    write(daemon.inbox / "a.csv", addresses())
    with pytest.raises(InputError, match="line 1"):
        daemon.feed()
    daemon.configure("")
    daemon.feed()
    daemon.configure("threshold: 0.2")
    assert "threshold will apply after `ihc replay t" in daemon.feed()
    with daemon.database.reading() as connection:
        assert stages.progress(connection, get(connection, "t")).batches == 1


def ended(daemon, status, job="t_clean", tags=None):
    """A run that the sensor asked for, and that ended so."""
    tags = tags or runs.range_tags(1, 1) | {runs.DATASET_TAG: "t"}
    return daemon.instance.add_run(dg.DagsterRun(job_name=job, status=status, tags=tags))


def later(monkeypatch, seconds):
    monkeypatch.setattr(time, "time", lambda now=time.time: now() + seconds)


def test_a_terminated_run_is_not_launched_again_until_a_person_goes_on(ihc, daemon, monkeypatch):
    write(daemon.inbox / "a.csv", addresses())
    daemon.feed()
    ended(daemon, dg.DagsterRunStatus.CANCELED)
    later(monkeypatch, 3600)
    assert "terminated, and is not launched again. To go on, materialize" in daemon.tick("drift").skip_message
    ihc("replay", "t", "--from", 1)
    write(daemon.inbox / "b.csv", addresses(50))
    daemon.feed()
    assert daemon.run()[0] == "batches"


def test_a_batch_that_always_fails_is_tried_ever_less_often_and_then_left(daemon, monkeypatch):
    write(daemon.inbox / "a.csv", addresses())
    daemon.feed()
    for wait in (0, 60, 120, 240, 480):
        ended(daemon, dg.DagsterRunStatus.FAILURE)
        with monkeypatch.context() as clock:
            if wait:
                later(clock, wait - 30)
                assert "Trying again in" in daemon.tick("drift").skip_message
            later(clock, 32)
            assert daemon.tick("drift").run_requests
    ended(daemon, dg.DagsterRunStatus.FAILURE)
    later(monkeypatch, 86_400)
    assert "6 runs for batch 1 failed. Mend the cause" in daemon.tick("drift").skip_message


@pytest.mark.parametrize("own", [["forecast"], ["t", "forecast"]])
def test_a_users_run_that_is_busy_with_an_asset_of_its_own_is_left_in_peace(daemon, monkeypatch, own):
    write(daemon.inbox / "a.csv", addresses())
    daemon.feed()
    daemon.run(), daemon.run()
    monkeypatch.setattr(runs, "SILENT_SECONDS", 0)

    @dg.asset(key=own, deps=[dg.AssetKey(["t", "cleaned"])])
    def forecast(context):
        daemon.tick("drift")
        assert context.instance.get_run_by_id(context.run.run_id).status == dg.DagsterRunStatus.STARTED

    selection = [dg.AssetKey(["t", "cleaned"]), forecast.key]
    merged = dg.Definitions.merge(daemon.definitions, dg.Definitions(assets=[forecast]))
    job = merged.resolve_implicit_global_asset_job_def()
    assert job.execute_in_process(instance=daemon.instance, asset_selection=selection).success


def test_a_failed_build_of_the_marts_is_tried_again_and_a_good_one_is_not(ihc, daemon):
    ihc("clean", write("t.csv", addresses()))
    daemon.definitions = dataset_definitions(daemon.home.config("t"), marts=True)
    for status in (dg.DagsterRunStatus.FAILURE, dg.DagsterRunStatus.SUCCESS):
        [request] = daemon.tick("refresh").run_requests
        ended(daemon, status, "t_marts", request.tags)
    assert "last run for batch 1" in daemon.tick("refresh").skip_message


def test_no_second_run_of_the_marts_starts_while_one_is_building(ihc, daemon, monkeypatch):
    ihc("clean", write("t.csv", addresses()))
    daemon.definitions = dataset_definitions(daemon.home.config("t"), marts=True)
    [request] = daemon.tick("refresh").run_requests
    ended(daemon, dg.DagsterRunStatus.STARTED, "t_marts", request.tags)
    later(monkeypatch, 1000)
    with locked(daemon.database, "ihc_t"):
        assert not daemon.tick("refresh").run_requests
    assert daemon.tick("refresh").run_requests


def test_the_sensor_never_gives_up_on_a_sink_that_holds_erased_rows(ihc, daemon, monkeypatch):
    daemon.configure("key: id\nsink: {url_env: THEIRS, table: people}")
    daemon.definitions = dataset_definitions(daemon.home.config("t"))
    monkeypatch.setenv("THEIRS", "sqlite:///theirs.db")
    ihc("clean", write("t.csv", customers(20)))
    with monkeypatch.context() as outage:
        outage.delenv("THEIRS")
        ihc("erase", "t", "--key", "K0003", "--yes", status=1)
    daemon.feed()
    assert "erased" in daemon.problems("copies_current")
    [request] = daemon.tick("write_back").run_requests
    for _ in range(7):
        ended(daemon, dg.DagsterRunStatus.FAILURE, "t_write", request.tags)
    later(monkeypatch, 500)
    assert daemon.tick("write_back").run_requests
    daemon.definitions.resolve_job_def("t_write").execute_in_process(instance=daemon.instance)
    daemon.feed()
    assert not daemon.problems("copies_current")


def test_rows_that_a_poll_missed_fail_a_check_until_they_are_read(ihc, daemon):
    def passes(look_back):
        daemon.configure(
            f"source: {{url_env: IHC_DATABASE_URL, table: public.o, cursor: id, look_back: {look_back}}}"
            "\nwindow: {seconds: 0}"
        )
        daemon.feed()
        key = dg.AssetCheckKey(dg.AssetKey(["t", "cleaned"]), "source_complete")
        assert key in dataset_definitions(daemon.home.config("t")).resolve_asset_graph().asset_check_keys
        return daemon.instance.get_latest_asset_check_evaluation_record(key).evaluation.passed

    with daemon.database.engine.begin() as connection:
        sql(connection, "CREATE TABLE public.o AS SELECT generate_series(2, 50) AS id")
    assert passes(10)
    with daemon.database.engine.begin() as connection:
        sql(connection, "INSERT INTO public.o VALUES (1)")
    assert not passes(10)
    assert "1 row came too late" in ihc("status", "t").out
    assert passes("all")
    assert daemon.sizes() == [49, 1]
