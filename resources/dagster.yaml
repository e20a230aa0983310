# Dagster's settings. Its storage is SQLite in this folder, or Postgres where VTTSI_POSTGRES_URL is set.
instance_class:
  module: vttsi_pipeline.resources.instance
  class: ProjectInstance

telemetry:
  enabled: false

nux:
  enabled: false

# Capturing stdout starts two more processes for each step. Assets log through Dagster instead.
compute_logs:
  module: dagster._core.storage.noop_compute_log_manager
  class: NoOpComputeLogManager

run_coordinator:
  module: dagster._core.run_coordinator
  class: QueuedRunCoordinator
  config:
    max_concurrent_runs: 2
    dequeue_interval_seconds: 1

# The input sensor ticks every few seconds.
retention:
  sensor:
    purge_after_days:
      skipped: 1
      failure: 30
      success: 90
