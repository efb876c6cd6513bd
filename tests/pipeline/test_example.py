"""The example project, on the real daemon and an instance that is not ours."""

import subprocess
from contextlib import suppress
from pathlib import Path

import dagster as dg
import pytest

from tests.samples import wait_for


def test_dg_scaffolds_and_checks_the_component(shop):
    subprocess.run(["dg", "scaffold", "defs", "ihc_dagster.CleanedDataset", "more"], check=True)
    written = Path("src/shop/defs/more/defs.yaml")
    written.write_text(written.read_text() + "  marts: often\n  upstraem: x\n")
    checked = subprocess.run(["dg", "check", "yaml"], capture_output=True, text=True)
    assert checked.returncode and "upstraem" in checked.stdout and "orders/defs.yaml" not in checked.stdout


@pytest.mark.bare_database
def test_a_backfill_and_a_corrected_day_reach_the_asset_below(shop, page):
    with open("dev.log", "wb") as log:
        command = ["dg", "dev", "--no-check-yaml", "-h", "127.0.0.1", "-p", str(shop.free_port())]
        shop.process = subprocess.Popen(command, stdout=log, stderr=log)

    def answers():
        with suppress(OSError):
            return shop.ask("{ version }")

    def sales():
        assert not shop.failures()
        event = shop.instance.get_latest_materialization_event(dg.AssetKey("sales_by_city"))
        return event and [event.asset_materialization.metadata[name].value for name in ("orders", "cities")]

    wait_for(answers)
    shop.backfill(assetSelection=[{"path": ["raw_orders"]}], partitionNames=["2025-01-02", "2025-01-03"])
    wait_for(lambda: sales() == [400, 3], 400)
    Path("cancelled.txt").write_text("2025-01-02-7 2025-01-02-8")
    shop.backfill(assetSelection=[{"path": ["raw_orders"]}], partitionNames=["2025-01-01", "2025-01-02"])
    wait_for(lambda: sales() == [598, 3], 400)

    page.goto(f"{shop.address}/assets/clean/orders/cleaned")
    for text in ("The table with its repairs", "amount", "integer", "intake"):
        page.get_by_text(text).first.wait_for(timeout=90_000)
