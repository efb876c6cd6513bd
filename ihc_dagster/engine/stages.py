"""The stages of one batch, in order. Each is a box of the paper, a ledger row and a Dagster asset."""

STAGES = ("batches", "detections", "stats", "drift", "domains", "features", "models", "repairs")
