# Dagster on several machines: runs are queued in Postgres and handed to Celery workers through Redis.
# Every machine needs this file in $DAGSTER_HOME, the same environment, and the store and inbox at the same paths.
telemetry:
  enabled: false
nux:
  enabled: false

storage:
  postgres:
    postgres_url:
      env: COUPLING_POSTGRES_URL

run_launcher:
  module: dagster_celery.launcher
  class: CeleryRunLauncher
  config:
    broker:
      env: COUPLING_REDIS_URL
    backend:
      env: COUPLING_REDIS_URL
    default_queue: dagster

concurrency:
  runs:
    max_concurrent_runs: 8  # the workers' slots together
    tag_concurrency_limits:
      - key: dagster/backfill
        limit: 6  # which leaves room for live runs
      - key: dagster/partition
        value:
          applyLimitPerUniqueValue: true
        limit: 1
