"""Where things are, and Dagster's own home inside the store."""

from pathlib import Path

STORE_VARIABLE, INBOX_VARIABLE, LIVE_VARIABLE = "COUPLING_STORE", "COUPLING_INBOX", "COUPLING_LIVE"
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
    max_concurrent_runs: 4
    tag_concurrency_limits:
      # Backfills leave room for live runs, and a day is run by one run at a time.
      - key: dagster/backfill
        limit: 2
      - key: coupling/inbox
        limit: 2
      - key: dagster/partition
        value:
          applyLimitPerUniqueValue: true
        limit: 1
"""


def dagster_home(store_root: Path) -> Path:
    """The folder of Dagster's run history. Its `dagster.yaml` is written once, and is then the operator's to edit."""
    home = store_root / "dagster"
    home.mkdir(exist_ok=True)
    if not (home / "dagster.yaml").exists():
        (home / ".dagster.yaml").write_text(DAGSTER_SETTINGS)
        (home / ".dagster.yaml").replace(home / "dagster.yaml")
    return home
