import re
import shlex

import pytest

from reports.reference import pages
from tests.conftest import ROOT

TRANSCRIPTS = re.findall(r"```console\n(.*?)```", (ROOT / "examples/README.md").read_text(), re.DOTALL)

PAGES = [ROOT / "README.md", ROOT / "examples/README.md", *sorted((ROOT / "docs").glob("*.md"))]
PROGRAMS = {
    f"{page.name} {number}": program
    for page in PAGES
    for number, program in enumerate(re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL), 1)
}


@pytest.mark.parametrize("name", PROGRAMS)
def test_a_python_example_runs(name, tmp_path, monkeypatch):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    exec(compile(PROGRAMS[name], name, "exec"), {})


@pytest.mark.parametrize("example", sorted(path.name for path in (ROOT / "examples").glob("[0-9]*")))
def test_an_example_prints_what_its_page_shows(coupling, tmp_path, monkeypatch, example):
    monkeypatch.chdir(ROOT)
    (transcript,) = (text for text in TRANSCRIPTS if f"examples/{example}" in text)
    for step in transcript.split("$ coupling ")[1:]:
        command, shown = step.split("\n", 1)
        outcome = coupling(*(tmp_path if word == "result" else word for word in shlex.split(command)))
        assert outcome.exit_code == 0
        assert shown in ("...\n", outcome.stdout)


@pytest.mark.parametrize("name", pages())
def test_a_generated_page_is_up_to_date(name):
    assert (ROOT / "docs" / name).read_text(encoding="utf-8") == pages()[name], "run `make reference`"


def test_links_between_pages_lead_somewhere():
    links = [
        (page, target)
        for page in PAGES
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8"))
    ]
    assert links and [(page.name, target) for page, target in links if not (page.parent / target).exists()] == []
