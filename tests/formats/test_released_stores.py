"""A store made by any release opens whole, and goes on."""

import gzip
import os
from pathlib import Path

import pytest

from ihc_dagster.store.database import Database
from tests.samples import exported, read, write

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/store.sql.gz"))


def test_the_first_release_is_kept():
    assert RELEASES[0].name == "0.1.0"


@pytest.mark.parametrize("name", ["robust", "paper"])
@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_it_opens_whole_and_goes_on(ihc, home, release, name):
    engine = Database(os.environ["IHC_DATABASE_URL"]).engine
    with engine.begin() as connection:
        connection.connection.driver_connection.execute(
            gzip.decompress((release / "store.sql.gz").read_bytes())
        )
    engine.dispose()
    kept = read(release / f"{name}.csv")
    assert exported(ihc, name, "--repairs", "repairs.csv").equals(kept)
    assert read("repairs.csv").equals(read(release / f"{name}-repairs.csv"))
    ihc("report", name, "-o", "report.html")

    more = kept[kept.zip == kept.zip[1]].assign(order_id=lambda rows: "B" + rows.order_id)
    true_city, more.iloc[0, 4] = more.city.mode()[0], ""
    assert ihc("clean", write("more.csv", more), "--name", name, "--json").json["batches"] == 5
    assert exported(ihc, name, "--as-of", 3).equals(kept)
    assert exported(ihc, name).city[330] == true_city
    ihc("replay", name, "--from", 2)
    assert exported(ihc, name).city[5] == "Elsewhere"
