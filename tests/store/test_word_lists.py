"""The word lists that one run saves for the next. Whatever happens to their file, the result is the same."""

import pytest
import wordfreq

from ihc_dagster.engine.text import word_lists
from ihc_dagster.store.checkpoint import word_lists as saved_lists
from ihc_dagster.trials import synthetic
from tests.samples import exported, in_batches, orders, write

pytestmark = pytest.mark.usefixtures("no_dagster_runs")

DIRTY = synthetic.as_people_type(orders(600)[0], 0.02)


@pytest.fixture
def clean_in_new_process(ihc, monkeypatch):
    """Cleans a batch with no list in memory, and tells whether wordfreq's files were read."""
    reads, read = [], wordfreq.read_cBpack
    monkeypatch.setattr(wordfreq, "read_cBpack", lambda path: reads.append(path) or read(path))

    def clean(batch):
        reads.clear()
        monkeypatch.setattr(word_lists, "BUILT", {})
        ihc("clean", write(f"{batch}.csv", DIRTY[300 * batch - 300 : 300 * batch]), "--name", "t")
        return bool(reads)

    return clean


@pytest.mark.parametrize("mishap", [None, "damaged", "of other packages", "cannot be written"])
def test_a_later_run_builds_the_lists_only_if_the_saved_ones_are_of_no_use(
    ihc, home, monkeypatch, clean_in_new_process, mishap
):
    path = home.path / "cache" / saved_lists.FILE_NAME
    assert clean_in_new_process(1)
    content = path.read_bytes()
    assert not any(shop.encode() in content for shop in DIRTY.shop if " " in shop.strip())

    if mishap == "damaged":
        path.write_bytes(content.replace(b"california", b"kalifornia"))
    if mishap == "of other packages":
        monkeypatch.setattr(saved_lists, "_origin", lambda: b"wordfreq 4")
    if mishap == "cannot be written":
        path.unlink()
        path.mkdir()
    assert clean_in_new_process(2) == bool(mishap)
    assert exported(ihc, "t").equals(in_batches(DIRTY, 2).table())
