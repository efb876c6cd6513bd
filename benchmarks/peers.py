"""Raha and Baran beside us on Hospital.

They need an environment of their own, with PyPI's `raha` and `pandas<3`. `IHC_RAHA_PYTHON` names its
interpreter. Each of the two takes 20 labelled rows from the truth. We get no labels and no rules.
"""

import os
import resource
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.commands import clean
from benchmarks.tables import datasets, figures, print_table, read

RAHA_AND_BARAN = """
import raha
if __name__ == "__main__":
    files = {"name": "t", "path": "dirty.csv", "clean_path": "clean.csv"}
    detection, correction = raha.Detection(), raha.Correction()
    detection.SAVE_RESULTS = correction.SAVE_RESULTS = False
    table = raha.Dataset(files)
    table.detected_cells = detection.run(files)
    table.create_repaired_dataset(correction.run(table))
    table.write_csv_dataset("repaired.csv", table.repaired_dataframe)
"""


def _children_cpu() -> float:
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def main(_: bool) -> None:
    python = os.environ.get("IHC_RAHA_PYTHON") or sys.exit(
        "Name an interpreter that has raha in IHC_RAHA_PYTHON."
    )
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        dirty, truth = (
            read(shutil.copy(datasets() / "hospital" / file, scratch)) for file in ("dirty.csv", "clean.csv")
        )
        before = _children_cpu()
        subprocess.run([python, "-c", RAHA_AND_BARAN], cwd=scratch, check=True, stdout=subprocess.DEVNULL)
        results = [("Raha and Baran", "repaired.csv", _children_cpu() - before)]
        results.append(("ihc", "out.csv", clean(scratch / "home", scratch / "dirty.csv", truth).cpu))
        rows = []
        for name, file, cpu in results:
            scores = figures(dirty, read(scratch / file), truth)
            rows.append(
                [name, *(f"{scores[figure]:.3f}" for figure in ("precision", "recall", "f1")), f"{cpu:.0f}"]
            )
    print_table(["Hospital, as one batch", "Precision", "Recall", "F1", "CPU seconds"], rows)
