"""The manual's examples run, in order, and its links lead somewhere."""

import os
import re
import shlex
import subprocess
from pathlib import Path

import pyarrow as pa
import pytest

from ihc_dagster.engine.encoding import encode_batch
from ihc_dagster.engine.loop import Loop
from ihc_dagster.engine.paper.features import FEATURIZERS
from ihc_dagster.engine.settings import Settings
from ihc_dagster.engine.state import State
from ihc_dagster.settings.config import CHOICES, Config, load_config

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(sh|python)\n(.*?)^```", (ROOT / page).read_text(), re.DOTALL | re.MULTILINE)


def test_the_examples_run(home, forked, monkeypatch):
    pages = "README.md", "docs/tutorial.md", "docs/python.md", "docs/dagster.md"
    monkeypatch.delenv("IHC_HOME")
    monkeypatch.setenv("PATH", os.pathsep.join([os.getcwd(), os.environ["PATH"]]))
    main = shlex.join([*forked, "import sys; from ihc_dagster.cli import main; sys.exit(main())"])
    Path("ihc").write_text(f'#!/bin/sh\nexec {main} "$@"\n')
    Path("ihc").chmod(0o755)
    Path("run").write_text('#!/bin/sh\n[ "$1" = test ] || exec ihc "$@"\n')  # This is that test run.
    Path("run").chmod(0o755)
    examples = [example for page in pages for example in blocks(page)]
    assert all(map(blocks, pages))
    for language, code in examples:
        command = ["bash", "-ec", code] if language == "sh" else [*forked, code]
        done = subprocess.run(command, capture_output=True, text=True)
        assert done.returncode == 0, f"{code}\n{done.stderr}"


def test_the_example_detector_and_featurizer_work(monkeypatch):
    names = {}
    for _, code in blocks("docs/architecture.md"):
        exec(code, names)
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
    manual = (ROOT / "docs/configuration.md").read_text()
    assert [
        name
        for name in {*CHOICES, *Config.model_fields} - {"choices", "terms", "is_given"}
        if f"`{name}" not in manual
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
