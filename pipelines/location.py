"""The code location that `workspace.yaml` and `coupling ui` load. The environment configures it."""

import os
from pathlib import Path

from operation.sources import source_for
from pipelines.definitions import build_definitions
from pipelines.environment import DEFAULT_STORE, INBOX_VARIABLE, LIVE_VARIABLE, STORE_VARIABLE
from sql.store import Store

defs = build_definitions(
    Store(Path(os.environ.get(STORE_VARIABLE) or DEFAULT_STORE)),
    source_for(Path(os.environ[INBOX_VARIABLE]) if os.environ.get(INBOX_VARIABLE) else None),
    live=os.environ.get(LIVE_VARIABLE) == "1",
)
