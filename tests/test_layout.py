import ast
import importlib
import subprocess
import sys
from collections import Counter

import pytest

from market.moved import MOVED
from tests.conftest import ROOT, sources


def found(path):
    module, _, name = path.partition(":")
    return getattr(importlib.import_module(module), name) if name else importlib.import_module(module)


@pytest.mark.parametrize("old", MOVED)
def test_a_path_of_an_earlier_release_gives_the_same_objects(old):
    before, now = found(old), found(MOVED[old])
    if MOVED[old].startswith(f"{old}.") and ":" not in old:
        own = [name for name, value in vars(now).items() if getattr(value, "__module__", "") == now.__name__]
        names = [name for name in own if not name.startswith("_")]
        assert names and [getattr(before, name) for name in names] == [getattr(now, name) for name in names]
    else:
        assert before is now


@pytest.mark.parametrize(
    "program",
    [
        "from assets import earlier; earlier.load",
        "import solvers.auction.face; solvers.auction.face.Face",
        "from pipelines.commands import sessions, startup; sessions.admitted_auction",
        "from market.demo import demo_session",
        "from formats import limits",
        "from sql.indicators.sets import totals",
    ],
)
def test_an_old_path_works_as_a_programs_first_import(program):
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stderr == ""


def test_a_path_that_never_was_is_still_an_error():
    with pytest.raises(ImportError):
        from market.demo import no_such_name  # noqa: F401
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("assets.no_such_module")


def test_the_project_itself_uses_no_old_path():
    others = [path for folder in ("tests", "benchmarks") for path in (ROOT / folder).rglob("*.py")]
    texts = [text for _, text in sources()] + [path.read_text() for path in others if path.name != "test_layout.py"]
    used = set()
    for node in (node for text in texts for node in ast.walk(ast.parse(text)) if isinstance(node, ast.ImportFrom)):
        used |= {node.module, *(f"{node.module}{mark}{alias.name}" for alias in node.names for mark in ".:")}
    assert {path for path in used & MOVED.keys() if not (ROOT / path.replace(".", "/")).is_dir()} == set()


def test_no_folder_has_many_loose_modules():
    counts = Counter(name.rpartition("/")[0] for name, _ in sources() if not name.endswith("__.py"))
    assert {folder: count for folder, count in counts.items() if count > 16} == {}


def test_every_module_of_assets_serves_dagster():
    own = {name: text for name, text in sources() if name.startswith("assets/") and not name.endswith("__.py")}
    assert own and [name for name, text in own.items() if "import dagster" not in text] == []
