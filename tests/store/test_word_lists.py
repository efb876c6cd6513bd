"""The word lists that one run saves for the next. Whatever happens to their file, the result is the same."""

import pytest
import wordfreq

from ihc_dagster.engine.text import word_lists
from ihc_dagster.store.checkpoint import word_lists as saved_lists
from ihc_dagster.trials import synthetic
from tests.samples import exported, in_batches, orders, write

pytestmark = pytest.mark.usefixtures("no_dagster_runs")

DIRTY = synthetic.as_people_type(orders(500)[0], 0.02)[["shop", "city"]]


def test_a_later_run_builds_the_lists_only_if_the_saved_ones_are_of_no_use(ihc, home, monkeypatch):
    reads, read = [], wordfreq.read_cBpack
    monkeypatch.setattr(wordfreq, "read_cBpack", lambda path: reads.append(path) or read(path))

    def builds_lists(batch):
        """Clean a batch with no list in memory, as a new process does."""
        reads.clear()
        monkeypatch.setattr(word_lists, "BUILT", {})
        ihc("clean", write(f"{batch}.csv", DIRTY[100 * batch - 100 : 100 * batch]), "--name", "t")
        return bool(reads)

    path = home.path / "cache" / saved_lists.FILE_NAME
    assert builds_lists(1)
    content = path.read_bytes()
    assert not any(shop.encode() in content for shop in set(DIRTY.shop) if " " in shop.strip())
    assert not builds_lists(2)

    path.write_bytes(content.replace(b"california", b"kalifornia"))
    assert builds_lists(3)
    monkeypatch.setattr(saved_lists, "_origin", lambda: b"another wordfreq")
    assert builds_lists(4)
    path.unlink()
    path.mkdir()  # Now it can be neither read nor written.
    assert builds_lists(5)
    assert exported(ihc, "t").equals(in_batches(DIRTY, 5).table())
