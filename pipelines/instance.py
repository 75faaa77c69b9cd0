"""Dagster's instance, for runs in this process."""

import os

import dagster as dg

from pipelines.dagster_internals import keep_connections, silence_unreported_checks
from pipelines.environment import dagster_home
from sql.store import Store


def open_instance(store: Store) -> dg.DagsterInstance:
    with store.lock("dagster"):  # two processes that set up a new instance at once would trip over each other
        os.environ["DAGSTER_HOME"] = home = str(dagster_home(store.root))
        instance = dg.DagsterInstance.from_config(home)
        keep_connections(instance)
    silence_unreported_checks()
    return instance
