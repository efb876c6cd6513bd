# Dagster's instance settings. Written once; yours to edit.
storage:
  postgres:
    postgres_url:
      env: IHC_DAGSTER_URL  # set by `ihc`, so that no password is kept here
telemetry:
  enabled: false
nux:
  enabled: false
run_coordinator:
  module: dagster.core.run_coordinator
  class: QueuedRunCoordinator
  config:
    max_concurrent_runs: 8
    dequeue_interval_seconds: 2
sensors:
  use_threads: true  # so that a file is taken and its run launched in the same round
  num_workers: 4
retention:
  sensor:
    purge_after_days:
      skipped: 7
