"""These fail if Dagster changes the private parts that pipelines/dagster_internals.py relies on."""

import importlib
import inspect
import re

import dagster as dg

from pipelines import dagster_internals
from pipelines.instance import open_instance
from sql.store import Store
from tests.conftest import sources


def test_events_go_through_one_kept_connection_and_can_be_read_back(tmp_path, monkeypatch):
    opened, connect = [], dagster_internals._connect
    monkeypatch.setattr(dagster_internals, "_connect", lambda path: opened.append(path) or connect(path))
    monkeypatch.setenv("DAGSTER_HOME", "")
    instance = open_instance(Store(tmp_path))
    for _ in range(5):
        instance.report_runless_asset_event(dg.AssetMaterialization("prices"))
    assert len(opened) == 1
    untouched = dg.DagsterInstance.from_config(str(tmp_path / "dagster"))
    assert len(untouched.fetch_materializations(dg.AssetKey("prices"), 10).records) == 5


def test_the_silenced_log_is_the_one_that_warns_of_checks():
    source = inspect.getsource(importlib.import_module(dagster_internals.PLANNER_LOG))
    assert "getLogger(__name__)" in source and re.search(r"(?s)logger\.warning\(.{0,400}check", source)


def test_no_other_module_imports_dagsters_private_parts():
    assert [name for name, text in sources() if re.search(r"(from|import) dagster\._", text)] == [
        "pipelines/dagster_internals.py"
    ]
