"""What the package needs is declared, and it asks nothing of Dagster's private modules."""

import ast
import re
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

ROOT = Path(__file__).parents[1]


def imported():
    for path in (ROOT / "ihc_dagster").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                yield node.module


def test_every_import_is_a_declared_dependency_or_optional():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    declared = {re.match(r"[\w-]+", line)[0] for line in project["dependencies"]}
    homes, outside = packages_distributions(), {name.partition(".")[0] for name in imported()}
    outside -= {*sys.stdlib_module_names, "ihc_dagster", "distributed", "polars", "pydantic_core"}
    assert [
        name for name in outside if not declared & {h.lower().replace("_", "-") for h in homes[name]}
    ] == []


def test_no_private_module_of_dagster_is_named():
    named = (
        path for path in (ROOT / "ihc_dagster").rglob("*.py") if re.search(r"\bdagster\._", path.read_text())
    )
    assert list(named) == []
