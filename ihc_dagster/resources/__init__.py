"""What assets and sensors share: the store, a dataset's place in Dagster, and Dagster's own records."""
