"""Dagster's instance, for runs in this process."""

import logging
import os
import sqlite3
from typing import Any

import dagster as dg
import sqlalchemy
from dagster._core.storage.event_log import ConsolidatedSqliteEventLogStorage

from pipelines.environment import dagster_home
from sql.store import Store


def open_instance(store: Store) -> dg.DagsterInstance:
    with store.lock("dagster"):  # two processes that set up a new instance at once would trip over each other
        os.environ["DAGSTER_HOME"] = home = str(dagster_home(store.root))
        instance = dg.DagsterInstance.from_config(home)
        storage = instance.event_log_storage
    if isinstance(storage, ConsolidatedSqliteEventLogStorage):
        _keep_connections(storage)
    # It warns of each check that an idle session has no reason to report.
    logging.getLogger("dagster._core.execution.plan.active").setLevel(logging.ERROR)
    return instance


def _keep_connections(storage: Any) -> None:
    """Dagster opens, syncs and closes its SQLite file for every event, which takes longer than a small day's work."""
    engine = sqlalchemy.create_engine(
        "sqlite://", poolclass=sqlalchemy.QueuePool, creator=lambda: _connect(storage.get_db_path())
    )
    storage._connect = engine.begin


def _connect(path: str) -> sqlite3.Connection:
    connection = sqlite3.connect(path, timeout=60, check_same_thread=False)
    connection.execute(
        "PRAGMA synchronous = NORMAL"
    )  # with a write-ahead log, a power cut can only lose the last events
    return connection
