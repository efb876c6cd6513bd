"""`ihc up` as a process of its own."""

import json
import os
import signal
import socket
import urllib.request

import dagster as dg
import pytest

from ihc_dagster.resources.instance import open_instance
from tests.samples import processes_of, start, wait_for


class Up:
    def __init__(self, home, instance):
        self.home, self.instance, self.process = home, instance, None

    def start(self):
        with socket.create_server(("127.0.0.1", 0)) as free:
            port = free.getsockname()[1]
        self.address = f"http://127.0.0.1:{port}"
        # As a shell starts a background job.
        self.process = start(
            "up", "--port", port, prelude="import signal; signal.signal(signal.SIGINT, signal.SIG_IGN)"
        )
        assert self.address in self.process.stdout.readline()

    def stop(self, how):
        self.process.send_signal(how)
        self.process.communicate(timeout=60)
        wait_for(lambda: not [p for p in processes_of(self.home) if p.pid != os.getpid()], 20)
        return self.process.returncode

    def ask(self, query, **variables):
        body = json.dumps({"query": query, "variables": variables}).encode()
        request = urllib.request.Request(
            f"{self.address}/graphql", body, {"Content-Type": "application/json"}
        )
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as reply:
            return json.load(reply)["data"]

    def backfill(self, **parameters):
        mutation = """mutation($p: LaunchBackfillParams!) {
            launchPartitionBackfill(backfillParams: $p) { __typename ... on PythonError { message } } }"""
        assert self.ask(mutation, p=parameters)["launchPartitionBackfill"] == {
            "__typename": "LaunchBackfillSuccess"
        }

    def backfills(self, count):
        """The outcomes, once this many backfills have ended."""

        def ended():
            found = [backfill.status.value for backfill in self.instance.get_backfills()]
            return len(found) == count and "REQUESTED" not in found and found

        return wait_for(ended, 300)

    def partitions(self, asset):
        return sorted(map(int, self.instance.get_materialized_partitions(dg.AssetKey(["t", asset]))))

    def failures(self):
        return self.instance.get_runs(dg.RunsFilter(statuses=[dg.DagsterRunStatus.FAILURE]))


@pytest.fixture
def up(home, database):
    with open_instance(home, database) as instance:
        running = Up(home, instance)
        yield running
        if running.process and running.process.poll() is None:
            running.stop(signal.SIGTERM)
