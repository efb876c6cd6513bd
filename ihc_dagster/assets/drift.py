"""The paper's training skipping strategy."""

from typing import Any

from ihc_dagster.assets.stage import Stage, Summary, markdown_table


def _details(summary: Summary) -> dict[str, Any]:
    rows = [
        (name, figure, "yes" * (name in summary["retrain"])) for name, figure in summary["figures"].items()
    ]
    details = {
        "attributes_to_train": len(summary["retrain"]),
        "by_attribute": markdown_table(["attribute", summary["measure"], "retrains"], rows),
    }
    # One line on which 1 is the threshold: the UI plots each figure by itself.
    return details | (
        {"drift_over_threshold": summary["drift"] / summary["threshold"]} if summary["threshold"] else {}
    )


STAGE = Stage(
    "drift",
    "How far each column has moved since its model was trained. (The paper's wKL or iKL.)",
    after=("stats",),
    kind="numpy",
    details=_details,
)
