"""The paper's training skipping strategy."""

from typing import Any

from ihc_dagster.assets.stage import StageAsset, Summary, markdown_table


def _details(summary: Summary) -> dict[str, Any]:
    rows = [
        (column, figure, "yes" if column in summary["retrain"] else "")
        for column, figure in summary["figures"].items()
    ]
    details: dict[str, Any] = {
        "attributes_to_train": len(summary["retrain"]),
        "by_attribute": markdown_table(["attribute", summary["measure"], "retrains"], rows),
    }
    if summary["threshold"]:
        # The UI plots each figure by itself, so this gives one line on which 1 is the threshold.
        details["drift_over_threshold"] = summary["drift"] / summary["threshold"]
    return details


STAGE = StageAsset(
    "drift",
    "How far each column has moved since its model was trained. (The paper's wKL or iKL.)",
    after=("stats",),
    kind="numpy",
    details=_details,
)
