"""Backfills on the real daemon, one of them from the lineage graph in a real browser."""

import signal

import dagster as dg

from ihc_dagster.resources import runs
from ihc_dagster.service import DatasetService
from tests.samples import RULES, exported, in_batches, orders, take_in, wait_for, write

DIRTY = orders(3000)[0]


def test_backfills_end_green_out_of_order_and_from_the_lineage_graph(ihc, home, database, up, page):
    ihc("init", "t")
    up.start()
    for sensor, location in (("t_drift", "cleaning"), ("t_refresh", "marts")):
        selector = {
            "repositoryName": "__repository__",
            "repositoryLocationName": location,
            "sensorName": sensor,
        }
        found = up.ask(
            """query($s: SensorSelector!) {
                sensorOrError(sensorSelector: $s) { ... on Sensor { sensorState { id } } } }""",
            s=selector,
        )
        up.ask(
            "mutation($id: String) { stopSensor(id: $id) { __typename } }",
            id=found["sensorOrError"]["sensorState"]["id"],
        )
    take_in(database, "t", DIRTY, 5, rules=str(write("rules.txt", RULES)))
    runs.sync_partitions(up.instance, DatasetService(database, "t"))

    job = {
        "partitionSetName": "t_clean_partition_set",
        "repositorySelector": {"repositoryName": "__repository__", "repositoryLocationName": "cleaning"},
    }
    up.backfill(selector=job, partitionNames=["000004", "000003"])
    wait_for(lambda: up.instance.get_runs(dg.RunsFilter(statuses=[dg.DagsterRunStatus.STARTED])))
    up.backfill(selector=job, partitionNames=["000002", "000001"])
    wait_for(lambda: up.partitions("repairs") == [1, 2, 3, 4] or up.failures())

    page.goto(f"{up.address}/asset-groups~group%3A%22t%22/")
    for asset in ("batches", "drift", "models", "repairs", "cleaned_table"):
        page.get_by_text(asset, exact=True).first.wait_for(timeout=90_000)
    page.get_by_role("button", name="Materialize all").click()
    page.get_by_role("dialog").get_by_role("button", name="All", exact=True).click()
    page.get_by_role("button", name="Launch backfill").click()
    wait_for(lambda: len(up.instance.get_backfills()) == 3)
    page.close()  # It would keep polling and drawing, on the cores that the runs need.
    assert up.backfills(3) == ["COMPLETED_SUCCESS"] * 3
    assert up.instance.get_latest_materialization_event(dg.AssetKey(["t", "marts", "cleaned_table"]))
    assert exported(ihc, "t").equals(in_batches(DIRTY, 5, RULES).table())
    assert up.stop(signal.SIGKILL) == -signal.SIGKILL
