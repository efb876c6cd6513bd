"""What fails a check, and how that reaches a person."""

import dagster as dg
import pytest
import sqlalchemy as sa

from ihc_dagster import InputError, dataset_definitions
from ihc_dagster.resources import runs
from ihc_dagster.service import DatasetService
from ihc_dagster.store.postgres.statements import sql
from tests.samples import addresses, customers, orders, write


def test_a_refused_file_and_an_overdue_feed_fail_checks_and_are_posted_once(ihc, daemon, webhook):
    daemon.configure("alerts: {overdue: 2 hours, webhook_env: CHAT}")
    write(daemon.inbox / "a.csv", addresses())
    write(daemon.inbox / "b.csv", "<!channel>,town\n1,2\n")
    told = daemon.feed()
    assert (
        "a.csv gave 400 rows" in told
        and "rejected/" in told
        and "CHAT gave 500" in told
        and "secret" not in told
    )
    assert "b.csv" in daemon.problems("nothing_refused") and "b.csv" in ihc("status", "t").out
    assert not daemon.problems("on_time")
    with daemon.database.engine.begin() as connection:
        sql(connection, "UPDATE ihc.datasets SET heard_at = now() - interval '3 hours'")
    daemon.feed()
    assert "Nothing has come since" in daemon.problems("on_time")
    assert len(webhook) == 1 and "&lt;!channel&gt;" in webhook[0] and "Nothing has come" in webhook[0]

    (daemon.inbox / "rejected" / "b.csv").unlink()
    write(daemon.inbox / "c.csv", addresses(9))
    daemon.feed()
    assert not daemon.problems("on_time") and not daemon.problems("nothing_refused") and len(webhook) == 1


@pytest.mark.parametrize("webhook", [301], indirect=True)
def test_an_alert_that_is_redirected_does_not_count_as_sent(daemon, webhook):
    daemon.configure("alerts: {webhook_env: CHAT}")
    write(daemon.inbox / "a.csv", "")
    assert "CHAT gave 301" in daemon.feed() and webhook == []
    daemon.feed()
    assert len(webhook) == 1


@pytest.mark.parametrize("webhook", [200], indirect=True)
def test_a_tick_that_fails_is_posted_once_for_each_outage(daemon, webhook, monkeypatch):
    def fail_thrice():
        for _ in range(3):
            with pytest.raises(InputError):
                daemon.tick("inbox")

    daemon.configure("alerts: {webhook_env: CHAT}")
    write(daemon.inbox / "a.csv", "")
    daemon.feed()
    with monkeypatch.context() as outage:
        outage.setenv("IHC_DATABASE_URL", f"postgresql://me:hunter2@/none?host={daemon.home.path}")
        fail_thrice()
    assert len(webhook) == 1 and "Cannot use the database" in webhook[0] and "hunter2" not in webhook[0]
    daemon.tick("inbox")
    daemon.configure("threshold: [")
    fail_thrice()
    assert len(webhook) == 2 and "not valid YAML" in webhook[1]


def test_the_mode_in_force_shows_everywhere_and_a_partial_snapshot_raises_an_alert(ihc, daemon):
    people = customers(200)
    ihc("clean", write("a.csv", people), "--name", "t", "--key", "id", "--mode", "snapshot")
    assert "Mode snapshot" in ihc("status", "t").out and "Mode snapshot" in daemon.feed()
    daemon.home.config("t").unlink()
    assert "snapshot" in ihc("init", "t").out
    assert "\nmode: snapshot " in daemon.home.config("t").read_text()
    daemon.configure("")

    write(daemon.inbox / "b.csv", people[:110])
    daemon.feed(), daemon.run()
    assert daemon.problems("usual_deletions").startswith("b.csv deleted 90 of the 200 rows (45%)")
    status = ihc("status", "t", "--check", "--json", status=3).json
    assert status["mode"] == "snapshot" and "ihc retract t --source 2" in status["alerts"][0]
    cleaned = daemon.instance.get_latest_materialization_event(dg.AssetKey(["t", "cleaned"]))
    assert cleaned.asset_materialization.metadata["mode"].value.startswith("snapshot")
    write(daemon.inbox / "c.csv", people[:105])
    daemon.feed(), daemon.run()
    assert not daemon.problems("usual_deletions")


def test_a_feed_that_always_deletes_a_fifth_raises_no_alert(ihc, home):
    days = [write(f"{day}.csv", customers(200)[20 * day : 20 * day + 100]) for day in range(5)]
    flags = "--name", "t", "--key", "id", "--mode", "snapshot", "--json"
    assert ihc("clean", *days[:4], *flags).json["alerts"]
    assert not ihc("clean", days[4], *flags).json["alerts"]


def test_status_drops_a_column_alert_when_the_check_does(ihc, daemon):
    daemon.configure("key: id\nmode: snapshot\nschema: evolve")
    wider = customers(100).assign(tier="gold")
    for number, (rows, status) in enumerate(((customers(100), 0), (wider, 3), (wider[:99], 0))):
        ihc("clean", write(f"{number}.csv", rows), "--name", "t")
        assert bool(daemon.problems("same_columns")) == bool(status)
        ihc("status", "t", "--check", status=status)


def test_a_dirty_batch_and_a_new_column_fail_checks_also_within_a_backlog(ihc, daemon):
    daemon.configure("schema: evolve")
    usual, dirty = orders(2400, 0.002)[0], orders(2400, 0.1)[0]
    for name, rows in {"a": usual[:600], "b": usual[600:900]}.items():
        write(daemon.inbox / f"{name}.csv", rows)
    daemon.feed(), daemon.run()
    assert not daemon.problems("usual_dirt") and not daemon.problems("same_columns")
    write(daemon.inbox / "c.csv", dirty[900:1200])
    write(daemon.inbox / "d.csv", usual[1200:1400].assign(tier="gold"))
    daemon.feed(), daemon.run()
    assert daemon.problems("usual_dirt").startswith(
        "Batch 3 (c.csv) had"
    ) and "Batch 4" not in daemon.problems("usual_dirt")
    assert daemon.problems("same_columns") == "d.csv: the column 'tier' is new."
    event = daemon.instance.get_latest_materialization_event(dg.AssetKey(["t", "batches"]))
    assert "d.csv" in event.asset_materialization.metadata["sources"].value


def test_the_inbox_holds_a_snapshot_until_confirmed_and_cleaned_follows_a_decision(ihc, daemon):
    daemon.configure("key: id\nmode: snapshot\nsink: {url: 'sqlite:///theirs.db', table: people}")
    daemon.definitions = dataset_definitions(daemon.home.config("t"))
    write(daemon.inbox / "a.csv", customers(100))
    write(daemon.inbox / "b.csv", customers(100)[:10])
    assert "held/" in daemon.feed() and "ihc confirm t" in daemon.problems("nothing_refused")
    ihc("confirm", "t")
    daemon.feed(), daemon.run()
    assert daemon.sizes() == [100, 0] and ihc("status", "t", "--check", "--json").json["rows"] == 10
    assert list((daemon.inbox / "held").iterdir()) == []
    assert not daemon.tick("drift").run_requests and daemon.tick("write_back").run_requests
    ihc("review", "set", "t", "--row", 0, "--column", "plan", "--value", "mine")
    assert daemon.run() == ["cleaned"]


def test_polls_share_a_batch_and_a_tick_asks_no_more_of_a_long_history(daemon):
    daemon.configure("source: {url_env: IHC_DATABASE_URL, table: public.o, cursor: id}")
    with daemon.database.engine.begin() as connection:
        sql(connection, "CREATE TABLE public.o (id serial PRIMARY KEY)")
    for statement in ["INSERT INTO public.o DEFAULT VALUES"] * 4 + [
        "UPDATE ihc.batches SET closed_at = '2020-01-01'"
    ]:
        with daemon.database.engine.begin() as connection:
            sql(connection, statement)
        daemon.feed()
    assert daemon.sizes() == [1, 3]

    with daemon.database.engine.begin() as connection:
        sql(connection, "INSERT INTO ihc.batches SELECT 1, n, 4, 0 FROM generate_series(3, 500) AS n")
    runs.sync_partitions(daemon.instance, DatasetService(daemon.database, "t"))
    assert len(daemon.instance.get_dynamic_partitions("t_batches")) == 500
    fetched = []

    def count(connection, cursor, *_):
        fetched.append(cursor.rowcount)

    sa.event.listen(sa.Engine, "after_cursor_execute", count)
    try:
        daemon.tick("inbox")
    finally:
        sa.event.remove(sa.Engine, "after_cursor_execute", count)
    assert 0 < max(fetched) < 10
