"""Running the packaged dbt project against the store."""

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
from ihc_dagster.store import marts
from ihc_dagster.store.database import Database
from ihc_dagster.store.datasets import DatasetRecord

PROJECT = Path(__file__).resolve().parents[1] / "dbt_project"


def executable() -> str:
    return shutil.which("dbt", path=str(Path(sys.executable).parent)) or "dbt"


def connection_variables(database: Database) -> dict[str, str]:
    """What `profiles.yml` reads. dbt keeps a variable with the secret prefix out of its logs."""
    with database.engine.connect() as connection:  # The driver knows where a URL and the environment lead.
        info = connection.connection.driver_connection.info  # type: ignore[union-attr]
        given = info.get_parameters()
        return {
            "IHC_PG_HOST": info.host,
            "IHC_PG_PORT": str(info.port),
            "IHC_PG_USER": info.user,
            "IHC_PG_DATABASE": info.dbname,
            "DBT_ENV_SECRET_IHC_PASSWORD": info.password,
        } | {
            f"PG{name.upper()}": value for name, value in given.items() if name.startswith(("ssl", "options"))
        }


def build_arguments(dataset: DatasetRecord) -> list[str]:
    """Only a number and a slug reach dbt, which would run a name as a template."""
    return ["build", "--vars", json.dumps({"dataset": dataset.id, "schema": marts.schema(dataset.name)})]


def run(arguments: list[str], target: Path, variables: dict[str, str]) -> None:
    folders = {"project-dir": PROJECT, "profiles-dir": PROJECT, "target-path": target, "log-path": target}
    command = [executable(), *arguments, "--quiet", *(f"--{name}={path}" for name, path in folders.items())]
    done = subprocess.run(command, env=os.environ | variables, capture_output=True, text=True, check=False)
    if done.returncode:
        cause = " ".join(re.sub(r"(?m)^\d\d:\d\d:\d\d ", "", done.stdout.strip() or done.stderr).split())
        raise RuntimeError(f"dbt {arguments[0]} failed: {cause}")


def manifest(home: Home) -> Path:
    """The parsed project, made once for each version of it. All datasets share it."""
    digest = hashlib.sha256(version("dbt-core").encode())
    for path in sorted(path for path in PROJECT.rglob("*") if path.suffix in (".sql", ".yml")):
        digest.update(path.read_bytes())
    kept = home.folder("dbt") / f"manifest-{digest.hexdigest()[:12]}.json"
    if not kept.exists():
        with tempfile.TemporaryDirectory(dir=kept.parent) as target:
            run(["parse"], Path(target), {})
            (Path(target) / "manifest.json").replace(kept)
    return kept
