"""How a long table's counts are spread over four Dask workers."""

import time

import pyarrow as pa
from distributed import Client, LocalCluster

from benchmarks.commands import HEADER, orders
from benchmarks.tables import print_table
from ihc_dagster.engine.encoding import encode_batch
from ihc_dagster.engine.loop import Loop
from ihc_dagster.engine.settings import Settings
from ihc_dagster.engine.state import State
from ihc_dagster.store.run import dask_runner

WORKERS, BATCHES = 4, 20


def main(quick: bool) -> None:
    rows, began = 100_000 if quick else 5_000_000, time.perf_counter()
    table = pa.Table.from_pandas(orders(rows)[0], preserve_index=False)
    loop = Loop(State(table.column_names, Settings(key="order_id")))
    ports = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with (
        LocalCluster(n_workers=WORKERS, threads_per_worker=1, **ports) as local,
        Client(local) as client,
        dask_runner.DaskRunner(local.scheduler_address, "t") as remote_counts,
    ):
        loop.runner = loop.state.remote_counts = remote_counts
        for start in range(0, rows, rows // BATCHES):
            loop.run(encode_batch(loop.state, table.slice(start, rows // BATCHES)))
        held = client.run(lambda: sum(counts.nbytes for _, counts in dask_runner.shards.values())).values()
    # A single worker would hold these same shards, all of them.
    behind = f"{max(held) / 1e6:.0f} of {sum(held) / 1e6:.0f} MB; {time.perf_counter() - began:.0f} s"
    measure = f"{rows:,} rows: the fullest worker's share of the data, among {WORKERS}"
    print_table(HEADER, [[measure, f"{max(held) / sum(held):.2f}", "0.4", "0.28", behind]])
