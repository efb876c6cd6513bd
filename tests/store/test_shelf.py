"""The engine's state in mapped files. Whatever happens to them, the result is the same."""

import os
import shutil

import pytest

from ihc_dagster.engine.state import State
from ihc_dagster.store import shelf
from ihc_dagster.store.cleaning import Cleaning
from tests.samples import RULES, customers, exported, in_batches, orders, write

DIRTY = orders(900)[0]


@pytest.fixture(autouse=True)
def always_in_files(monkeypatch):
    for name, size in {
        "SMALLEST_FILE": 256,
        "OWN_BYTES": -(1 << 40),
        "MAPPED_BYTES": -(1 << 40),
        "LARGE_FILE": 0,
        "WATCH_SECONDS": 0.002,
    }.items():
        monkeypatch.setattr(shelf, name, size)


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
    largest = max((path for path in folder.iterdir() if path.name != shelf.INDEX), key=os.path.getsize)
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
            patch.setattr(Cleaning, "_write_verdicts", None)
            clean(ihc, 3, status=1)
    clean(ihc, 3)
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
