"""Rows from a user's partitioned asset: their order, the cursor, and partitions that cannot be loaded."""

import subprocess

import dagster as dg
import pytest

from ihc_dagster import dataset_definitions
from ihc_dagster.store.postgres.server import installation_folder
from ihc_dagster.store.postgres.statements import sql
from tests.samples import customers, exported, write

DAYS = ["8", "9", "10"]


class Project:
    """A user's project, on an instance of its own. Each day brings the same people with another plan."""

    def __init__(self, settings):
        self.instance = dg.DagsterInstance.ephemeral()
        self.broken = broken = set()

        class Days(dg.IOManager):
            def handle_output(self, context, obj): ...

            def load_input(self, context):
                if (day := context.asset_partition_key) in broken:
                    raise OSError("no answer from s3://me:hunter2@bucket")
                return customers(10).assign(plan=f"day {day}")

        @dg.asset(partitions_def=dg.StaticPartitionsDefinition(DAYS), io_manager_key="days")
        def raw():
            return "unused"

        ours = dataset_definitions(write("t.yaml", settings), upstream="raw")
        self.definitions = dg.Definitions.merge(dg.Definitions([raw], resources={"days": Days()}), ours)

    def run(self, *assets, **more):
        job = self.definitions.resolve_implicit_global_asset_job_def()
        selection = [dg.AssetKey(asset.split("/")) for asset in assets]
        return job.execute_in_process(instance=self.instance, asset_selection=selection, **more)

    def materialize(self, *days):
        for day in days:
            self.run("raw", partition_key=day)

    def follow(self):
        """Run `intake` if the sensor asks for it, and return whether it did."""
        definitions = self.definitions
        with dg.build_sensor_context(
            self.instance, definitions=definitions, resources=definitions.resources
        ) as context:
            requests = definitions.resolve_sensor_def("t_upstream").evaluate_tick(context).run_requests
        for request in requests:
            definitions.resolve_job_def("t_take_in").execute_in_process(
                instance=self.instance, tags=request.tags
            )
        return bool(requests)


def taken(ihc):
    return [line["name"] for line in ihc("sources", "t", "--json").json if line["status"] == "taken"]


@pytest.mark.parametrize("rounds", [[["10", "8", "9"]], [["10"], ["9"], ["8"]]])
def test_partitions_apply_in_the_order_of_their_definition(ihc, home, rounds):
    project = Project("key: id\nmode: upsert")
    for days in rounds:
        project.materialize(*days)
        project.follow()
    project.run("t/cleaned")
    assert set(exported(ihc, "t").plan) == {"day 10"}


def test_a_partition_that_cannot_be_loaded_is_a_refusal_and_is_tried_again(ihc, home):
    project = Project("{}")
    project.broken.add("8")
    project.materialize("8", "9")
    assert project.follow() and taken(ihc) == ["9"] and not project.follow()
    told = ihc("status", "t", "--check", status=3).out
    assert "Refused: 8: its IO manager cannot load it (OSError" in told and "hunter2" not in told
    project.broken.clear()
    project.materialize("10")
    assert project.follow() and taken(ihc) == ["9", "8", "10"]
    ihc("status", "t", "--check")


def test_after_a_restore_of_the_store_the_lost_day_is_taken_again(ihc, database):
    project, programs = Project("{}"), installation_folder().with_name("pginstall18") / "bin"
    address = f"--dbname={database.address()}"
    project.materialize("8")
    project.follow()
    dump = subprocess.check_output([programs / "pg_dump", "--schema=ihc", address])
    project.materialize("9")
    project.follow()
    with database.engine.begin() as connection:
        sql(connection, "DROP SCHEMA ihc CASCADE")
    subprocess.run([programs / "psql", "--quiet", address], input=dump, check=True, capture_output=True)
    assert taken(ihc) == ["8"]
    assert project.follow() and taken(ihc) == ["8", "9"] and not project.follow()

    project.instance = dg.DagsterInstance.ephemeral()  # Its events are numbered from 1 again.
    project.materialize("10")
    assert project.follow() and taken(ihc) == DAYS


def test_a_dataset_of_format_5_goes_on_from_the_cursor_that_dagster_has(ihc, database):
    project = Project("{}")
    project.materialize("8", "9")
    project.follow()
    ihc("retract", "t", "--source", "8")
    with database.engine.begin() as connection:
        inherited = (
            "upstream = '', event = 0, event_time = (SELECT extract(epoch FROM heard_at) FROM ihc.datasets)"
        )
        sql(connection, f"UPDATE ihc.cursors SET {inherited}")
    assert not project.follow()
    project.materialize("10")
    assert project.follow() and taken(ihc) == ["9", "10"]
