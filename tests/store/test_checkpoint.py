"""The engine's state in mapped files. Whatever happens to them, the result is the same."""

import os
import shutil

import pytest

from ihc_dagster.engine.state import State
from ihc_dagster.service.locks import locked
from ihc_dagster.store.checkpoint import files
from ihc_dagster.store.postgres.statements import sql
from ihc_dagster.store.run import turn_results
from ihc_dagster.store.run.cleaning import BatchCleaner
from tests.samples import RULES, customers, exported, in_batches, orders, start, take_in, write

pytestmark = pytest.mark.usefixtures("no_dagster_runs")

DIRTY = orders(900)[0]


@pytest.fixture(autouse=True)
def always_in_files(monkeypatch):
    for name, size in {
        "SMALLEST_FILE": 256,
        "HEAP_BYTES": -(1 << 40),
        "MAPPED_BYTES": -(1 << 40),
        "MAPPED_SHARE": -(1 << 40),
        "LARGE_FILE": 0,
        "WATCH_SECONDS": 0.002,
    }.items():
        monkeypatch.setattr(files, name, size)


def clean(ihc, batch, status=0):
    rows = write(f"{batch}.csv", DIRTY[300 * batch - 300 : 300 * batch])
    ihc("clean", rows, "--name", "t", "--rules", write("rules.txt", RULES), status=status)


def test_a_batch_reads_no_earlier_one_again(ihc, home, monkeypatch):
    clean(ihc, 1), clean(ihc, 2)
    arrived, append = [], State.widen
    monkeypatch.setattr(
        State, "widen", lambda state, width: (arrived.append(len(state)), append(state, width))
    )
    clean(ihc, 3)
    assert arrived == [600]
    assert exported(ihc, "t").equals(in_batches(DIRTY, 3, RULES).table())


@pytest.mark.parametrize("mishap", ["gone", "one is gone", "cut short", "from a backup", "a run failed"])
def test_files_that_cannot_be_trusted_are_made_again(ihc, home, monkeypatch, mishap):
    folder = home.path / "cache/t"
    clean(ihc, 1)
    shutil.copytree(folder, "backup")
    clean(ihc, 2)
    largest = max((path for path in folder.iterdir() if path.name != files.INDEX), key=os.path.getsize)
    if mishap in ("gone", "from a backup"):
        shutil.rmtree(folder)
    if mishap == "from a backup":
        shutil.copytree("backup", folder)
    if mishap == "one is gone":
        largest.unlink()
    if mishap == "cut short":
        os.truncate(largest, 8)
    if mishap == "a run failed":  # The files have the repairs, and the store has not.
        with monkeypatch.context() as patch:
            patch.setattr(turn_results, "write_verdicts", None)
            clean(ihc, 3, status=1)
    clean(ihc, 3)
    assert exported(ihc, "t").equals(in_batches(DIRTY, 3, RULES).table())


@pytest.mark.parametrize("damage", ["a bit of the index", "a page of every file"])
def test_a_damaged_cache_changes_no_cell(ihc, home, damage):
    clean(ihc, 1), clean(ihc, 2)
    city = DIRTY.city.mode()[0].encode()
    for path in (home.path / "cache/t").iterdir():
        content = path.read_bytes()
        if damage == "a page of every file" and path.name != files.INDEX:
            path.write_bytes(bytes(len(content[:4096])) + content[4096:])
        if damage == "a bit of the index" and city in content:
            path.write_bytes(content.replace(city, city[:-1] + bytes([city[-1] ^ 1]), 1))
    clean(ihc, 3)
    assert exported(ihc, "t").equals(in_batches(DIRTY, 3, RULES).table())


@pytest.mark.parametrize("unfinished", [False, True])
def test_damaged_caches_in_the_database_are_passed_over(ihc, home, database, caplog, unfinished):
    people, flags = customers(), ("--name", "t", "--key", "id", "--mode", "upsert")
    ihc("clean", write("a.csv", people[:200]), *flags, "--batches", 2)
    if unfinished:
        dataset = take_in(database, "t", people[200:250], 1)
        with locked(database, "t") as connection, BatchCleaner(connection, dataset) as cleaning:
            cleaning.run_until(3, "drift", finishing=False)
    shutil.rmtree(home.path / "cache")
    with database.engine.begin() as connection:
        sql(
            connection,
            "UPDATE ihc.keys SET keys = set_byte(keys, 400, get_byte(keys, 400) # 1)",
        )
        sql(
            connection,
            "UPDATE ihc.outputs SET content = set_byte(content, 99, get_byte(content, 99) # 1)"
            " WHERE (batch, step) = (1, 0)",
        )
    for name, rows in (("b.csv", people[100:300]), ("c.csv", people[300:])):
        ihc(
            "clean",
            write(name, rows.assign(city=rows.city.mask(rows.index % 100 == 99, ""))),
            *flags,
            "--json",
        )
        shutil.rmtree(home.path / "cache")
    assert exported(ihc, "t").equals(people)
    assert caplog.text.count("outputs were damaged") == 1


SMALL_DISK = """
import resource
from ihc_dagster.store.checkpoint import files
files.SMALLEST_FILE, files.HEAP_BYTES = 256, -(1 << 40)
resource.setrlimit(resource.RLIMIT_FSIZE, ({0}, {0}))
"""


def test_a_disk_that_takes_no_more_stops_no_run(ihc, home, forked):
    """The limit strikes first a file that grows, and then one that is new."""
    clean(ihc, 1)
    for batch, limit in ((2, 13_000), (3, 2000)):
        rows = write(f"{batch}.csv", DIRTY[300 * batch - 300 : 300 * batch])
        process = start("clean", rows, "--name", "t", prelude=SMALL_DISK.format(limit), python=forked)
        _, errors = process.communicate()
        assert process.returncode == 0 and "The run goes on without it" in errors, errors
        assert list((home.path / "cache/t").iterdir()) == []
    assert exported(ihc, "t").equals(in_batches(DIRTY, 3, RULES).table())


def test_erase_and_drop_reach_the_files(ihc, home):
    def stored(text):
        return any(text.encode() in path.read_bytes() for path in (home.path / "cache/t").iterdir())

    people = customers()
    ihc("clean", write("t.csv", people), "--key", "id", "--batches", 2)
    assert stored(people.mail[7]) and stored(people.mail[8])
    ihc("erase", "t", "--key", people.id[7], "--yes")
    assert not stored(people.mail[7])
    ihc("drop", "t", "--yes")
    assert not stored(people.mail[8])
