"""The one place that reaches into Dagster's private API. tests/pipelines/test_dagster_internals.py watches it."""

import logging
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import dagster as dg
import sqlalchemy
from dagster._core.storage.event_log import ConsolidatedSqliteEventLogStorage

PLANNER_LOG = "dagster._core.execution.plan.active"


def keep_connections(instance: dg.DagsterInstance) -> None:
    """Dagster opens, syncs and closes its SQLite file for every event, which takes longer than a small day's work."""
    storage: Any = instance.event_log_storage
    if isinstance(storage, ConsolidatedSqliteEventLogStorage):
        path = storage.get_db_path()
        engine = sqlalchemy.create_engine("sqlite://", poolclass=sqlalchemy.QueuePool, creator=lambda: _connect(path))
        vars(storage)["_connect"] = engine.begin


def silence_unreported_checks() -> None:
    """Dagster warns of each check that an idle session has no reason to report."""
    logging.getLogger(PLANNER_LOG).setLevel(logging.ERROR)


@contextmanager
def dagster_ui(module: str, folder: Path, read_only: str) -> Iterator[Any]:
    """The application that `dagster-webserver` serves, but read-only for each request whose scope says `read_only`."""
    from dagster._core.workspace.context import WorkspaceProcessContext, WorkspaceRequestContext
    from dagster._core.workspace.load_target import ModuleTarget
    from dagster_webserver.app import create_app_from_workspace_process_context

    class ByRequest(WorkspaceProcessContext):
        def create_request_context(self, source: Any = None) -> WorkspaceRequestContext:
            context = super().create_request_context(source)
            if getattr(source, "scope", {}).get(read_only):
                context._read_only = True
            return context

    with dg.DagsterInstance.get() as instance:
        instance.optimize_for_webserver(15_000, 3600, 20)  # its own defaults for the database's connections
        target = ModuleTarget(module_name=module, attribute=None, working_directory=str(folder), location_name=None)
        with ByRequest(instance, target, version=dg.__version__, code_server_log_level="warning") as workspace:
            yield create_app_from_workspace_process_context(workspace)


def _connect(path: str) -> sqlite3.Connection:
    connection = sqlite3.connect(path, timeout=60, check_same_thread=False)
    # With a write-ahead log, a power cut can only lose the last events.
    connection.execute("PRAGMA synchronous = NORMAL")
    return connection
