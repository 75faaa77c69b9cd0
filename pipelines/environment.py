"""Where things are, and Dagster's own home inside the store."""

import hashlib
from pathlib import Path

STORE_VARIABLE, INBOX_VARIABLE, LIVE_VARIABLE = "COUPLING_STORE", "COUPLING_INBOX", "COUPLING_LIVE"
LIVE_QUEUE_VARIABLE = "COUPLING_LIVE_QUEUE"
DEFAULT_STORE = "store"

DAGSTER_SETTINGS = """\
# Order books are confidential, so nothing is sent anywhere.
telemetry:
  enabled: false
nux:
  enabled: false
event_log_storage:
  module: dagster._core.storage.event_log
  class: ConsolidatedSqliteEventLogStorage
  config:
    base_dir:
      env: DAGSTER_HOME
concurrency:
  runs:
    # Only bulk work queues, so that a live run never waits for a slot.
    max_concurrent_runs: -1
    tag_concurrency_limits:
      - key: dagster/backfill
        limit: 2
      - key: coupling/inbox
        limit: 2
# A run that was killed is tried again. One that failed on its input is not.
run_retries:
  enabled: true
  max_retries: 2
  retry_on_asset_or_op_failure: false
"""
_RELEASED_SETTINGS = {"da93426544bbd27ed264b77a078adc077539ef401bd7b0a3f26a5287ee6c4729"}  # their SHA-256


def dagster_home(store_root: Path) -> Path:
    """The folder of Dagster's run history. Its `dagster.yaml` is kept up to date until the operator edits it."""
    home = store_root / "dagster"
    home.mkdir(exist_ok=True)
    settings = home / "dagster.yaml"
    if not settings.exists() or hashlib.sha256(settings.read_bytes()).hexdigest() in _RELEASED_SETTINGS:
        (home / ".dagster.yaml").write_text(DAGSTER_SETTINGS)
        (home / ".dagster.yaml").replace(settings)
    return home
