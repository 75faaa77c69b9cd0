"""Where things are, and Dagster's own home inside the store."""

from pathlib import Path

STORE_VARIABLE, INBOX_VARIABLE = "COUPLING_STORE", "COUPLING_INBOX"
DEFAULT_STORE = "store"

DAGSTER_SETTINGS = """\
# Order books are confidential, so nothing is sent anywhere.
telemetry:
  enabled: false
nux:
  enabled: false
concurrency:
  runs:
    max_concurrent_runs: 2
"""


def dagster_home(store_root: Path) -> Path:
    """The folder of Dagster's run history. Its `dagster.yaml` is written once, and is then the operator's to edit."""
    home = store_root / "dagster"
    home.mkdir(exist_ok=True)
    if not (home / "dagster.yaml").exists():
        (home / "dagster.yaml").write_text(DAGSTER_SETTINGS)
    return home
