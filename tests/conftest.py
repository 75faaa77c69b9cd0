import os
from pathlib import Path

import pytest
from click.testing import CliRunner

from coupling.cli.main import main

# Each core has a worker already, and on small tables polars' threads cost more than they save.
for name in ("POLARS_MAX_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(name, "1")

SEEDS = range(int(os.environ.get("COUPLING_SEEDS", "20")))
ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the market data in ../shared is not here")


def sources():
    """The path and the text of each of the product's modules."""
    packages = [path.parent for path in ROOT.glob("*/__init__.py") if path.parent.name not in ("tests", "benchmarks")]
    paths = sorted(path for package in packages for path in package.rglob("*.py"))
    return [(path.relative_to(ROOT).as_posix(), path.read_text(encoding="utf-8")) for path in paths]


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="leave out `slow` tests, and the later cases of `many` ones")


def pytest_collection_modifyitems(config, items):
    """The longest tests go first, so that no worker waits for one at the end."""
    items.sort(key=lambda item: "real_daemon" not in item.name and "run_of_faults" not in item.name)
    if config.getoption("quick"):
        first = {item.function: item for item in reversed(items)}
        for item in items:
            if item.get_closest_marker("slow") or (
                item.get_closest_marker("many") and item is not first[item.function]
            ):
                item.add_marker(pytest.mark.skip(reason="--quick"))


@pytest.fixture(autouse=True)
def _no_settings_from_outside(monkeypatch):
    for name in (
        "COUPLING_SETTINGS",
        "COUPLING_STORE",
        "COUPLING_INBOX",
        "COUPLING_WEBHOOK_URL",
        "COUPLING_SMTP_URL",
        "COUPLING_NOTIFY",
        "COUPLING_HEARTBEAT_URL",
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
    from tests.builders.days import Operator

    return Operator(tmp_path)
