"""The stages of one batch, in order. Each is a ledger row and a Dagster asset."""

STAGES = (
    "batches",
    "spellings",
    "detections",
    "stats",
    "drift",
    "structure",
    "domains",
    "features",
    "models",
    "repairs",
)
