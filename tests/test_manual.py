"""The examples of the README and the docs run, and the manual matches the package."""

import re
import shlex
import shutil
from pathlib import Path

import matplotlib
import pytest
from typer.testing import CliRunner

import trackfit
from trackfit.cli.app import app

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    matplotlib.use("agg")
    shutil.copytree(ROOT / "data", tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def run(command):
    result = CliRunner().invoke(app, shlex.split(command, comments=True), catch_exceptions=False)
    assert result.exit_code == 0, f"{command}: {result.output}"
    return result.stdout


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_links_lead_somewhere(page, scratch):
    text, namespace = page.read_text(), {}
    for code in re.findall(r"^```python\n(.*?)^```", text, re.M | re.S):
        exec(compile(code, str(page), "exec", dont_inherit=True), namespace)
    for command in re.findall(
        r"^(?:\$ |    |)trackfit ([a-z]+ .*\bdata/.*)$", text.replace("\\\n", " "), re.M
    ):
        run(command)
    for target in re.findall(r"\]\(([^)#:]+)[)#]", text):
        assert (page.parent / target).exists(), target


def test_the_readme_shows_what_its_command_prints(scratch):
    text = PAGES[0].read_text()
    command = re.search(r"\.venv/bin/trackfit (.*)", text)[1]
    assert re.search(r"^```text\n(.*?)^```", text, re.M | re.S)[1] == run(command)


def test_the_example_data_are_what_their_script_makes(scratch, monkeypatch):
    script = (ROOT / "data/remake.sh").read_text()
    monkeypatch.chdir(scratch / "data")
    for command in re.findall(r"^trackfit (.*)", script, re.M):
        run(command.replace("$sizes", re.search(r'sizes="(.*)"', script)[1]))
        name = command.split()[-1]
        assert Path(name).read_text() == (ROOT / "data" / name).read_text()


def test_the_public_names_are_the_documented_ones():
    section = (ROOT / "docs/api.md").read_text().split("## `trackfit`")[1].split("\n\n")[1]
    documented = {
        name for row in section.splitlines() for name in re.findall(r"`(\w+)`", row.split("|")[1])
    }
    assert documented == set(trackfit.__all__) == set(dir(trackfit))
    assert all(getattr(trackfit, name).__doc__ for name in trackfit.__all__)
    assert f"version: {trackfit.__version__}\n" in (ROOT / "CITATION.cff").read_text()
