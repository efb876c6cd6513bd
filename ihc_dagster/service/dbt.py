"""Runs the packaged dbt project against the store."""

import hashlib
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path

from ihc_dagster.settings.home import Home
from ihc_dagster.store.postgres.database import Database
from ihc_dagster.store.records import marts
from ihc_dagster.store.records.datasets import DatasetRecord

PROJECT = Path(__file__).resolve().parents[1] / "dbt_project"


def executable() -> str:
    """Return the dbt program of this Python environment, or else the one on the path."""
    return shutil.which("dbt", path=str(Path(sys.executable).parent)) or "dbt"


def connection_variables(database: Database) -> dict[str, str]:
    """Return the variables that `profiles.yml` reads. dbt does not log one with the secret prefix."""
    with database.engine.connect() as connection:  # The driver knows where a URL and the environment lead.
        info = connection.connection.driver_connection.info  # type: ignore[union-attr]
        variables = {
            "IHC_PG_HOST": info.host,
            "IHC_PG_PORT": str(info.port),
            "IHC_PG_USER": info.user,
            "IHC_PG_DATABASE": info.dbname,
            "DBT_ENV_SECRET_IHC_PASSWORD": info.password,
        }
        for name, value in info.get_parameters().items():
            if name.startswith(("ssl", "options")):  # dbt's driver reads these from the environment itself.
                variables[f"PG{name.upper()}"] = value
        return variables


def build_arguments(dataset: DatasetRecord) -> list[str]:
    """Return dbt's arguments for a build. They hold no name, since dbt would run one as a template."""
    return ["build", "--vars", json.dumps({"dataset": dataset.id, "schema": marts.schema_name(dataset.name)})]


def run(arguments: list[str], target: Path, variables: dict[str, str]) -> None:
    """Run a dbt command with `target` as its working folder, and raise its output if it fails."""
    folders = {"project-dir": PROJECT, "profiles-dir": PROJECT, "target-path": target, "log-path": target}
    command = [executable(), *arguments, "--quiet", *(f"--{name}={path}" for name, path in folders.items())]
    process = subprocess.run(command, env=os.environ | variables, capture_output=True, text=True, check=False)
    if process.returncode:
        output = process.stdout.strip() or process.stderr
        without_times = re.sub(r"(?m)^\d\d:\d\d:\d\d ", "", output)
        cause = " ".join(without_times.split())
        raise RuntimeError(f"dbt {arguments[0]} failed: {cause}")


def manifest(home: Home) -> Path:
    """Return the path of the parsed project. It is made once for each version, and all datasets share it."""
    digest = hashlib.sha256(version("dbt-core").encode())
    for path in sorted(path for path in PROJECT.rglob("*") if path.suffix in (".sql", ".yml")):
        digest.update(path.read_bytes())
    cached = home.folder("dbt") / f"manifest-{digest.hexdigest()[:12]}.json"
    if not cached.exists():
        with tempfile.TemporaryDirectory(dir=cached.parent) as target:
            run(["parse"], Path(target), {})
            (Path(target) / "manifest.json").replace(cached)
    return cached
