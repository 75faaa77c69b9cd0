from pathlib import Path

import pytest
from click.testing import CliRunner

from pipelines.cli import main

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the market data in ../shared is not here")


def pytest_collection_modifyitems(items):
    """The longest test goes first, so that no worker waits for it at the end."""
    items.sort(key=lambda item: "real_daemon" not in item.name)


@pytest.fixture(autouse=True)
def _no_settings_from_outside(monkeypatch):
    for name in (
        "COUPLING_SETTINGS",
        "COUPLING_STORE",
        "COUPLING_INBOX",
        "COUPLING_WEBHOOK_URL",
        "COUPLING_SMTP_URL",
        "DAGSTER_HOME",
    ):
        monkeypatch.delenv(name, raising=False)


@pytest.fixture
def coupling():
    """Runs a command in this process. An exception that would reach the user as a traceback fails the test."""
    return lambda *arguments: CliRunner().invoke(
        main, [str(argument) for argument in arguments], catch_exceptions=False
    )


@pytest.fixture
def operator(tmp_path):
    from tests.days import Operator

    return Operator(tmp_path)
