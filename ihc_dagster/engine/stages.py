"""The stages of one batch, in order. Each is a ledger row and a Dagster asset."""

STAGES = ("batches", "spellings", "detections", "stats", "drift", "domains", "features", "models", "repairs")
