"""The examples of the README and the docs run, and the manual matches the package.

Every Python block runs, and every trackfit command, in the order of its page. The output that is
shown under one must be what it prints. These do not run:

- The commands that install, lint or build the site. ``.ci/run`` runs those.
- A command that is only named (``trackfit fit``), or that has a placeholder in capitals
  (``trackfit fit FILE...``). The command and its flags must exist.
- The studies and benchmarks in ``analyses/``, which take minutes or need data from elsewhere. Each
  is started with ``--help``. The scripts in ``analyses/examples/`` run whole, with fewer toys.
"""

import ast
import gzip
import re
import runpy
import shlex
import shutil
import sys

import matplotlib
import pytest
import typer.main
from matplotlib import pyplot
from typer.testing import CliRunner

import trackfit
from tests.manual import PAGES, ROOT, examples, shows
from trackfit.base.warnings import Code
from trackfit.cli.app import app

SCRIPTS = sorted((ROOT / "analyses").glob("*/*.py"))
PUBLIC_MODULES = {"trackfit", "trackfit.laws", "trackfit.plots", "trackfit.queues"}
PLACEHOLDER = re.compile(r" [A-Z]{4,}\b")

# The options of each worked example, and a file that it must write.
WORKED_EXAMPLES = {
    "compare_laws.py": (["--toys", "10"], "laws.html"),
    "fit_a_scan.py": (["--toys", "10"], "fit.html"),
    "photograph_to_densities.py": ([], "overlay.png"),
    "relative_ionization.py": (["--toys", "10"], "relative_ionization.html"),
}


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


def check_that_it_exists(command):
    name, *words = command.split()
    if name == "COMMAND":
        return
    parameters = typer.main.get_command(app).commands[name].params
    flags = {flag for parameter in parameters for flag in parameter.opts}
    assert {word for word in words if word.startswith("--")} <= flags, command


def follow(line):
    """Run a line of shell from the manual, unless this module's docstring says why not."""
    program, _, arguments = line.removeprefix(".venv/bin/").partition(" ")
    if program == "trackfit":
        if PLACEHOLDER.search(line) or re.fullmatch("[a-z]+(-[a-z]+)?", arguments):
            check_that_it_exists(arguments)
        else:
            print(run(arguments))
    elif program == "python":
        assert ROOT / arguments.split()[0] in SCRIPTS, line
    else:
        assert "venv" in line or program == "pip", f"no test runs {line}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_links_lead_somewhere(page, scratch, capsys):
    namespace = {}
    for language, code in examples(page):
        printed = capsys.readouterr().out
        if language == "python":
            exec(compile(code, str(page), "exec", dont_inherit=True), namespace)
        elif language == "output":
            assert shows(code, printed), f"the page shows\n{code}but this is printed:\n{printed}"
        else:
            follow(code)
    pyplot.close("all")
    for target in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text()):
        assert (page.parent / target).exists(), target


@pytest.mark.parametrize(
    ("shown", "is_right"),
    [
        ("b 2\n", True),
        ("a 1\n...\nc ...\n", True),
        ("b 3\n", False),
        ("c 3.5\n...\na 1\n", False),
        ("c 3\n", False),
    ],
)
def test_an_outdated_output_is_noticed(shown, is_right):
    assert shows(shown, "a 1\nb 2\nc 3.5\n") == is_right


def test_examples_are_found_in_every_form(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "```console\n$ trackfit fit a\n```\n"
        "```python\nx = 1\n```\n\n"
        "```text\n1\n```\n"
        "```text\ntrackfit prints this\n```\n\n"
        "    trackfit fit b \\\n        --toys 0\n\n"
        "With `s` known, run `trackfit fit\nc`.\n"
    )
    found = [example.code for example in examples(page)]
    assert found == [
        "trackfit fit a",
        "x = 1\n",
        "1\n",
        "trackfit fit b --toys 0",
        "trackfit fit c",
    ]


def test_the_example_data_are_what_their_script_makes(scratch, monkeypatch):
    script = (ROOT / "data/remake.sh").read_text()
    monkeypatch.chdir(scratch / "data")
    for command in re.findall(r"^trackfit (.*)", script, re.M):
        run(re.sub(r"\$(\w+)", lambda name: re.search(f'{name[1]}="(.*)"', script)[1], command))
        name = command.split()[-1]
        opened = gzip.open if name.endswith(".gz") else open
        with opened(name, "rt") as made, opened(ROOT / "data" / name, "rt") as shipped:
            assert made.read() == shipped.read()


def test_the_public_names_are_the_documented_ones():
    section = (ROOT / "docs/api.md").read_text().split("## `trackfit`")[1].split("\n\n")[1]
    documented = {
        name for row in section.splitlines() for name in re.findall(r"`(\w+)`", row.split("|")[1])
    }
    assert documented == set(trackfit.__all__) == set(dir(trackfit))
    reference = (ROOT / "docs/reference/python.rst").read_text()
    in_reference = set(re.findall(r"auto\w+:: (?:trackfit\.)?(\w+)", reference))
    assert in_reference == documented - {"__version__"}
    assert all(getattr(trackfit, name).__doc__ for name in trackfit.__all__)
    assert f"version: {trackfit.__version__}\n" in (ROOT / "CITATION.cff").read_text()


def test_the_page_of_warnings_lists_every_code_once():
    listed = re.findall(r"^\| `([^`]+)` \| \S.* \|$", (ROOT / "docs/warnings.md").read_text(), re.M)
    assert sorted(listed) == sorted(code.value for code in Code)


def scripts_in(*folders):
    return [script for script in SCRIPTS if script.parent.name in folders]


def run_script(script, arguments, monkeypatch):
    """Run a script as python would, but in this process, which has its imports already."""
    monkeypatch.setattr(sys, "argv", [str(script), *arguments])
    monkeypatch.syspath_prepend(script.parent)
    runpy.run_path(str(script), run_name="__main__")


@pytest.mark.parametrize("script", scripts_in("examples"), ids=lambda script: script.name)
def test_a_worked_example_runs(script, scratch, monkeypatch):
    options, written = WORKED_EXAMPLES[script.name]
    run_script(script, [*options, "--out", str(scratch)], monkeypatch)
    assert (scratch / written).stat().st_size


@pytest.mark.filterwarnings("ignore::FutureWarning:arviz")
@pytest.mark.parametrize(
    "script",
    [script for script in scripts_in("studies", "benchmarks") if script.name != "common.py"],
    ids=lambda script: script.name,
)
def test_a_study_or_benchmark_starts(script, monkeypatch):
    with pytest.raises(SystemExit) as ended:
        run_script(script, ["--help"], monkeypatch)
    assert ended.value.code == 0


def private_names_used(script):
    """Return the modules of trackfit that are not public, and the underscored attributes."""
    modules = set()
    attributes = set()
    for node in ast.walk(ast.parse(script.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            modules.add(node.module)
        elif isinstance(node, ast.Import):
            modules.update(alias.name for alias in node.names)
        elif isinstance(node, ast.Attribute) and ast.unparse(node.value) != "self":
            attributes.add(node.attr)
    ours = {module for module in modules if module.startswith("trackfit")}
    underscored = {name for name in attributes if name.startswith("_") and not name.endswith("__")}
    return (ours - PUBLIC_MODULES) | underscored


def test_the_analyses_use_public_names():
    used = {script.name: names for script in SCRIPTS if (names := private_names_used(script))}
    assert used == {  # their docstrings say why
        "reading_speed.py": {"trackfit.io.reading"},
        "screening.py": {"trackfit.diagnostics.measure.odd_tracks"},
        "gas.py": {"trackfit.gas.reconstruction", "trackfit.gas.simulation"},
    }
