"""Kernels run wherever Numba can keep nothing."""

import os
import subprocess
import sys

import pytest

MODULE = """
from ihc_dagster.engine.coded.compiled import kernel

@kernel
def double(number):
    return 2 * number
"""
FULL = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))"


@pytest.mark.parametrize("trouble", ["no folder can be made", "the disk is full"])
def test_a_kernel_runs_without_a_cache(tmp_path, trouble):
    (tmp_path / "mine.py").write_text(MODULE)
    variables = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    code = "import mine; assert mine.double(2) == 4"
    if trouble == "the disk is full":
        code = f"{FULL}; {code}"
    else:  # A file in the way stops root too, as a missing permission would not.
        (tmp_path / "__pycache__").touch()
        variables |= dict.fromkeys(("HOME", "XDG_CACHE_HOME"), str(tmp_path / "mine.py"))
    done = subprocess.run(
        [sys.executable, "-Bc", code], cwd=tmp_path, env=variables, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
