"""What Dagster runs stand on: the store, Dagster's own instance, and dbt."""
