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
    max_concurrent_runs: -1  # live runs go to a queue of their own: see COUPLING_LIVE_QUEUE
    tag_concurrency_limits:  # together fewer than the slots of the workers of the queue `dagster`
      - key: dagster/backfill
        limit: 5
      - key: coupling/inbox
        limit: 2

run_retries:
  enabled: true
  max_retries: 2
  retry_on_asset_or_op_failure: false
