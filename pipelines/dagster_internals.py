"""The one place that reaches into Dagster's private API. tests/pipelines/test_dagster_internals.py watches it."""

import logging
import sqlite3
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


def _connect(path: str) -> sqlite3.Connection:
    connection = sqlite3.connect(path, timeout=60, check_same_thread=False)
    # With a write-ahead log, a power cut can only lose the last events.
    connection.execute("PRAGMA synchronous = NORMAL")
    return connection
