"""The paper's Data Repairer."""

from ihc_dagster.assets.stage import StageAsset, markdown_table

STAGE = StageAsset(
    "repairs",
    "The cells that were changed or got a suggestion, with the evidence. (The paper's Data Repairer.)",
    after=("models", "features"),
    kind="postgres",
    details=lambda summary: {
        "sample": markdown_table(["row", "column", "old", "new", "confidence"], summary["sample"]),
        "estimated_error_rates": markdown_table(
            ["column", "share wrong"], summary.get("error_rates", {}).items()
        ),
        "unpredictable": markdown_table(["column"], zip(summary.get("unpredictable", ()))),
        "warnings": markdown_table(["warning"], zip(summary.get("warnings", ())), longest=400),
    },
)
