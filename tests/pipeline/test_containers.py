"""The image's entrypoint and the Compose file's commands, run as processes that share no folder."""

import os
import re
import shlex
import shutil
import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import dagster as dg
import httpx
import psutil
import pytest
import yaml

from ihc_dagster import dataset_definitions, definitions
from ihc_dagster.resources.instance import instance_folder, open_instance
from tests.samples import PAGE_SECONDS, addresses, exported, take_in, wait_for, write

ROOT = Path(__file__).parents[2]
SERVICES = yaml.safe_load((ROOT / "deploy/compose.yaml").read_text())["services"]
REPAIRS = dg.AssetKey(["t", "repairs"])
TOKEN = "token0123456789abcdef"
THEIR_PROJECT = """
import dagster as dg
from ihc_dagster import dataset_definitions

@dg.asset(ins={"table": dg.AssetIn(["t", "cleaned"])})
def cities(table):
    open("cities.txt", "w").write(",".join(sorted(set(table.city))))

def job():
    chosen = dg.AssetSelection.assets(["t", "cleaned"], "cities")
    theirs = dg.define_asset_job("theirs", chosen, executor_def=dg.multiprocess_executor)
    merged = dg.Definitions.merge(dataset_definitions("t.yaml"), dg.Definitions([cities], jobs=[theirs]))
    return merged.resolve_job_def("theirs")

if __name__ == "__main__":
    import theirs
    assert dg.execute_job(dg.reconstructable(theirs.job), dg.DagsterInstance.get()).success
"""


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as free:
        return free.getsockname()[1]


@pytest.fixture
def container(home, from_wheel, unpacked_wheel, tmp_path):
    """Start a command as the image would, on a read-only install. Homes are made in the folder `scratch`."""
    if subprocess.run(["unshare", "--mount", "true"], capture_output=True, check=False).returncode:
        pytest.skip("This account may not make a read-only mount.")
    install = shlex.quote(str(unpacked_wheel))
    read_only = f'mount --bind -o ro {install} {install} && ! test -w {install} && exec "$@"'
    image = dict(re.findall(r"(\w+)=(\S+)", (ROOT / "Dockerfile").read_text().rpartition("ENV")[2]))
    (tmp_path / "scratch").mkdir()
    shutil.copy(unpacked_wheel / "ihc_dagster/workspace.yaml", tmp_path)
    started = []

    def start(*command, **variables):
        environment = {name: value for name, value in os.environ.items() if "DAGSTER" not in name}
        environment |= image | {
            "IHC_CONFIGS": str(tmp_path / "configs"),
            "IHC_REVIEW_TOKEN": TOKEN,
            "TMPDIR": str(tmp_path / "scratch"),
            "ENTRYPOINT": str(ROOT / "deploy/entrypoint"),
            "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
            **variables,
        }
        arguments = ["unshare", "--mount", "sh", "-c", read_only, "-", environment["ENTRYPOINT"], *command]
        started.append(subprocess.Popen(arguments, env=environment))
        return started[-1]

    yield start
    for process in started:
        with suppress(psutil.NoSuchProcess):
            for member in (*psutil.Process(process.pid).children(recursive=True), process):
                with suppress(psutil.NoSuchProcess):
                    member.kill()
        process.wait()


def test_the_daemon_the_runs_and_the_review_pages_share_only_the_store_and_the_bucket(
    ihc, home, database, bucket, container, tmp_path, monkeypatch
):
    configs = tmp_path / "configs"
    configs.mkdir()
    write(configs / "t.yaml", f"inbox: {bucket.url('drop/')}\nsettle_seconds: 0")
    workspace = yaml.safe_load(Path("workspace.yaml").read_text())
    write("workspace.yaml", yaml.safe_dump({"load_from": workspace["load_from"][:1]}))  # Without the marts.
    with open_instance(home, database) as instance:
        folder = instance_folder(home)
        with (folder / "dagster.yaml").open("a") as settings:
            settings.write("run_launcher: {module: container_launcher, class: ContainerLauncher}\n")
        shutil.copy(Path(__file__).with_name("container_launcher.py"), tmp_path)
        monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
        own_instance = {"DAGSTER_HOME": str(folder), "IHC_DAGSTER_URL": os.environ["IHC_DAGSTER_URL"]}
        container(*SERVICES["daemon"]["command"], **own_instance)
        port = free_port()
        review = [
            word.replace("0.0.0.0", "127.0.0.1").replace("8700", str(port))
            for word in SERVICES["review"]["command"]
        ]
        container(*review)

        truth = addresses(430)
        dirty = truth.copy()
        dirty.loc[[0, 410], "city"] = ["Chicgo", ""]
        for batch, rows in enumerate((dirty[:400], dirty[400:]), 1):
            bucket.put(f"drop/{batch}.csv", rows)
            wait_for(lambda batch=batch: len(instance.get_materialized_partitions(REPAIRS)) == batch, 240)
        assert exported(ihc, "t").equals(truth)
        assert not instance.get_runs(dg.RunsFilter(statuses=[dg.DagsterRunStatus.FAILURE]))

    pages = f"http://localhost:{port}"
    with httpx.Client(base_url=pages, trust_env=False, follow_redirects=True, timeout=PAGE_SECONDS) as client:
        client.get(f"/?token={TOKEN}")
        assert "Chicgo" in client.get("/cells?dataset=t&show=changed").text
    scratch = tmp_path / "scratch"
    assert len(list(scratch.glob("*/cache/t"))) >= 2  # The runs had homes of their own.
    assert not list(scratch.glob("*/postgres"))


def test_a_job_of_your_own_runs_under_the_multiprocess_executor(database, container):
    dirty = addresses()
    dirty.loc[0, "city"] = "Chicgo"
    take_in(database, "t", dirty, 2)
    write("t.yaml", "")
    write("theirs.py", THEIR_PROJECT)
    assert container("python", "theirs.py").wait(240) == 0
    assert Path("cities.txt").read_text() == ",".join(sorted(set(addresses().city)))


def test_a_daemons_run_without_a_store_fails_and_starts_no_database(ihc, embedded_home, monkeypatch):
    ihc("init", "t")
    monkeypatch.setattr(definitions.process, "tune", lambda: None)
    assert definitions.cleaning().resolve_job_def("t_clean")
    job = dataset_definitions(embedded_home.config("t")).resolve_implicit_global_asset_job_def()
    with pytest.raises(dg.Failure, match="IHC_DATABASE_URL is not set for it"):
        job.execute_in_process(
            asset_selection=[dg.AssetKey(["t", "cleaned"])], tags={"dagster/sensor_name": "t_drift"}
        )
    monkeypatch.setenv("IHC_EMBEDDED", "no")
    assert "forbids the embedded database" in ihc("status", status=2).err
    assert not (embedded_home.path / "postgres").exists()
