"""Whatever is killed, running again gives the uninterrupted result and leaves no server behind."""

import os
import signal
from contextlib import suppress

import psutil
import pytest

from ihc_dagster.engine.stages import STAGES
from tests.samples import RULES, in_batches, orders, processes_of, read, start, wait_for, write

DIRTY = orders()[0]
CLEAN = "clean", "t.csv", "--rules", "rules.txt", "--batches", 4, "-o", "out.csv", "--repairs", "repairs.csv"

TRAP = """
import os, signal, sqlalchemy
from ihc_dagster.store.run.cleaning import BatchCleaner
run = BatchCleaner._run_stage
def trapped(self, position, **more):
    if (position.batch, position.stage) == ({batch}, "{stage}"):
        # The stage has written everything, and has not committed.
        sqlalchemy.event.listen(self.connection, "commit", lambda _: {action})
    run(self, position, **more)
BatchCleaner._run_stage = trapped
"""
DIE = "os.kill(os.getpid(), signal.SIGKILL)"


@pytest.fixture(autouse=True)
def files(embedded_home):
    write("t.csv", DIRTY)
    write("rules.txt", RULES)


def finish(process):
    _, errors = process.communicate()
    assert process.returncode == 0, errors


def assert_whole(home):
    expected = in_batches(DIRTY, 4, RULES)
    assert read("out.csv").equals(expected.table())
    assert read("repairs.csv").batch.tolist() == expected.repairs().batch.astype(str).tolist()
    assert [process for process in processes_of(home) if process.pid != os.getpid()] == []


def test_sigkill_while_taking_rows_in_and_inside_each_stage(embedded_home, forked):
    in_intake = (
        f"import os, signal, ihc_dagster.store.ingest.intake as i\ni.check_settings = lambda *_: {DIE}"
    )
    traps = [in_intake, *(TRAP.format(batch=2, stage=stage, action=DIE) for stage in STAGES)]
    for trap in traps:
        process = start(*CLEAN, prelude=trap, python=forked)
        _, errors = process.communicate()
        assert process.returncode == -signal.SIGKILL, errors
    wait_for(lambda: not [process for process in processes_of(embedded_home) if process.pid != os.getpid()])
    assert not os.path.exists("out.csv")
    finish(start(*CLEAN))
    assert_whole(embedded_home)


def test_sigkill_of_postgresql(embedded_home):
    process = start(
        *CLEAN, prelude=TRAP.format(batch=3, stage="repairs", action="os.kill(os.getpid(), signal.SIGSTOP)")
    )
    wait_for(lambda: psutil.Process(process.pid).status() == psutil.STATUS_STOPPED)
    server = psutil.Process(int((embedded_home.path / "postgres/data/postmaster.pid").read_text().split()[0]))
    children = server.children()
    server.kill()
    for child in children:
        with suppress(psutil.NoSuchProcess):  # It saw the server die, and left first.
            child.kill()
    process.send_signal(signal.SIGCONT)
    _, errors = process.communicate()
    assert process.returncode == 1
    assert "Traceback" not in errors
    finish(start(*CLEAN))
    assert_whole(embedded_home)


def test_two_runs_at_once(embedded_home):
    for process in [start(*CLEAN), start(*CLEAN)]:
        finish(process)
    assert_whole(embedded_home)
