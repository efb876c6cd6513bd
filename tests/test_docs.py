"""The manual's examples run and print what it shows, and its links lead somewhere."""

import os
import re
import shlex
from pathlib import Path

import pyarrow as pa
import pytest

from ihc_dagster.engine.encoding import encode_batch
from ihc_dagster.engine.loop import Loop
from ihc_dagster.engine.paper.features import FEATURIZERS
from ihc_dagster.engine.settings import Settings
from ihc_dagster.engine.state import State
from ihc_dagster.settings.config import CHOICES, Config, load_config
from tests import manual

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.fixture
def check_examples(home, forked, monkeypatch):
    """Run some pages in order, in one folder.

    With IHC_UPDATE_MANUAL set, outputs that differ are rewritten.
    """
    monkeypatch.delenv("IHC_HOME")
    monkeypatch.setenv("PYTHONUNBUFFERED", "1")
    monkeypatch.setenv("WAREHOUSE_URL", "sqlite:///warehouse.db")
    monkeypatch.setenv("PATH", os.pathsep.join([os.getcwd(), os.environ["PATH"]]))
    code = "import sys; sys.stdout.reconfigure(line_buffering=True)\n"
    code += "from ihc_dagster.cli import main; sys.exit(main())"
    Path("ihc").write_text(f'#!/bin/sh\nexec {shlex.join([*forked, code])} "$@"\n')
    Path("ihc").chmod(0o755)

    def check(*names):
        for page in (ROOT / "docs" / f"{name}.md" for name in names):
            results = [(example, manual.run(example, forked)) for example in manual.examples(page)]
            assert results, page.name
            outdated = [
                (example, text) for example, text in results if not manual.matches(example.shown, text)
            ]
            if os.environ.get("IHC_UPDATE_MANUAL"):
                manual.rewrite(page, outdated)
                continue
            for example, printed in outdated:
                assert printed == example.shown, f"{page.name}: {example.code}"

    return check


def test_the_tutorial_and_the_pages_that_go_on_from_it_print_what_they_show(check_examples):
    check_examples("tutorial", "python", "dagster")


@pytest.mark.parametrize(
    "page", ["feeds", "tables", "spellings", "rules", "configuration", "review", "databases"]
)
def test_a_page_prints_what_it_shows(check_examples, page):
    check_examples(page)


def test_an_output_matches_only_where_the_manual_leaves_text_out():
    assert manual.matches("a ... c\n...\nz\n", "a b c\nd\ne\nz\n")
    assert not manual.matches("1 cell changed.\n", "0 cell changed.\n")
    assert not manual.matches("", "A warning.\n")


def test_the_example_detector_and_featurizer_work(monkeypatch):
    names = {}
    for example in manual.examples(ROOT / "docs/architecture.md"):
        exec(example.code, names)
    monkeypatch.setitem(FEATURIZERS, "frequency", names["same_length"])
    settings = Settings(model="paper", featurizers=["cooccurrence", "frequency"])
    loop = Loop(State(["a", "b"], settings), detectors=[names["padded"]])
    work = loop.run(encode_batch(loop.state, pa.table({"a": list("xxxxyyyy"), "b": ["p ", *"pppqqqq"]})))
    assert [(flags.column, flags.rows.tolist()) for flags in work.detections.flags] == [(1, [0])]
    assert work.features.repair[1].matrix[:, -1].tolist() == [1, 0]


def test_the_config_template_is_valid_with_its_comments_removed_and_every_setting_is_documented(tmp_path):
    template = (ROOT / "ihc_dagster/cli/dataset.yaml").read_text()
    (tmp_path / "t.yaml").write_text(re.sub(r"^# (?= *[a-z_]+:)", "", template, flags=re.MULTILINE))
    assert load_config(tmp_path / "t.yaml").window.rows == 10_000
    page = (ROOT / "docs/configuration.md").read_text()
    assert [
        name
        for name in {*CHOICES, *Config.model_fields} - {"choices", "load_options", "is_given"}
        if f"`{name}" not in page
    ] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings
            ]
