"""What mypy tells a user about trackfit, in a folder outside the checkout.

One run of mypy checks the scripts in ``user_scripts/``, the manual's examples, and a script that
reveals the type of every public name.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import pytest

import trackfit
from tests.manual import PAGES, ROOT, examples
from tests.released.snapshots import released_members

USER_SCRIPTS = Path(__file__).parent / "user_scripts"

# No signature of ours names these libraries, and reading them would take most of mypy's time.
CONFIGURATION = """
[mypy]
ignore_missing_imports = True

[mypy-numba.*,arviz.*,xarray.*,distributed.*,dask.*,uproot.*,pyarrow.*,iminuit.*,rich.*]
follow_imports = skip
follow_imports_for_stubs = True
"""

# pandas has no types of its own. This stands in for the pandas-stubs that a user would install.
PANDAS_STUB = """
from typing import Any

class DataFrame:
    def __init__(self, *args: Any, **options: Any) -> None: ...
    def __getattr__(self, name: str) -> Any: ...
    def __getitem__(self, key: Any) -> Any: ...

def __getattr__(name: str) -> Any: ...
"""

# What mypy may see as Any: "name" for a result or an attribute, "name(argument)" for an argument.
MAY_BE_ANY = {
    # Objects of arviz, scipy.stats and statsmodels, which have no types that mypy can rely on.
    "Posterior.to_arviz",
    "laws.Scipy(distribution)",
    "regress",
    # One value for a lone sample, and a dict for several. A union would need a cast at each use.
    "Measurement.excluded",
    "Measurement.g",
    "Measurement.statistical",
    "Measurement.systematic",
    "Measurement.total",
    # Not typed. This list may only shrink.
    "Fit.errors",
    "Fit.profile(values)",
    "Fit.status",
    "Fit.values",
    "Likelihood(law)",
    "TrackModel.blob_logpmf",
    "TrackModel.blob_logpmf(n)",
    "TrackModel.blob_pmf",
    "TrackModel.blob_pmf(n)",
    "TrackModel.blob_sf",
    "TrackModel.blob_sf(n)",
    "TrackModel.gap_logpmf",
    "TrackModel.gap_logpmf(n)",
    "TrackModel.gap_pmf",
    "TrackModel.gap_pmf(n)",
    "TrackModel.gap_sf",
    "TrackModel.gap_sf(n)",
    "fit(law)",
    "laws.Tabulated(sizes)",
    "laws.Tabulated(weights)",
    "sample(law)",
}


class Message(NamedTuple):
    file: str
    line: int
    severity: str
    text: str


def public_expressions():
    """Return each public function and class, and each released member of a class."""
    found = []
    for module in (trackfit, trackfit.laws, trackfit.plots, trackfit.queues):
        called = [name for name in module.__all__ if callable(getattr(module, name))]
        found += [f"{module.__name__}.{name}" for name in called]
    for owner, entries in released_members().items():
        if isinstance(getattr(trackfit, owner, None), type):
            names = [entry.partition("(")[0] for entry in entries if not entry.startswith("_")]
            found += [f"{owner}.{name}" for name in names]
    return found


def revealing_script():
    """Return a script whose line n reveals the nth public expression."""
    lines = []
    for expression in public_expressions():
        owner, _, name = expression.partition(".")
        if owner != "trackfit":
            expression = f"typing.cast(trackfit.{owner}, ...).{name}"
        lines.append(f"import trackfit, typing; reveal_type({expression})")
    return "\n".join(lines)


def write_scripts(folder):
    for script in USER_SCRIPTS.glob("*.py"):
        shutil.copy(script, folder)
    for page in PAGES:
        blocks = [example.code for example in examples(page) if example.language == "python"]
        (folder / f"manual_{page.stem.replace('-', '_')}.py").write_text("".join(blocks), "utf-8")
    (folder / "revealed.py").write_text(revealing_script())
    (folder / "pandas.pyi").write_text(PANDAS_STUB)
    (folder / "mypy.ini").write_text(CONFIGURATION)


@pytest.fixture(scope="module")
def messages(tmp_path_factory):
    folder = tmp_path_factory.mktemp("user")
    write_scripts(folder)
    # On the PYTHONPATH, the package counts as installed: mypy needs its py.typed.
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    command = [sys.executable, "-m", "mypy", f"--cache-dir={os.devnull}", "."]
    run = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert run.returncode == 1, run.stdout + run.stderr  # 1 is for errors found, 2 for a failure
    found = re.findall(r"^(\w+)\.py:(\d+): (error|note): (.*)", run.stdout, re.MULTILINE)
    return [Message(file, int(line), severity, text) for file, line, severity, text in found]


def errors_in(messages, prefix):
    return [each for each in messages if each.file.startswith(prefix) and each.severity == "error"]


def test_results_have_their_types(messages):
    assert not errors_in(messages, "typed_results")


def test_mistakes_are_errors(messages):
    lines = (USER_SCRIPTS / "mistakes.py").read_text().splitlines()
    expected = {
        (number, line.partition("  # ")[2])
        for number, line in enumerate(lines, start=1)
        if "  # " in line
    }
    found = {
        (error.line, re.search(r"\[([\w-]+)\]$", error.text)[1])
        for error in errors_in(messages, "mistakes")
    }
    assert found == expected


def test_a_result_of_several_forms_can_be_used_as_the_one_that_it_is(messages):
    assert not errors_in(messages, "run_time_forms")


def test_the_manual_has_no_type_errors(messages):
    assert not errors_in(messages, "manual_")


def unknown_parts(name, revealed):
    """Return the parts of a revealed type that are Any, spelled as in ``MAY_BE_ANY``."""
    arguments = re.findall(r"(\w+): Any(?: =)?[,)]", revealed)
    parts = {f"{name}({argument})" for argument in arguments}
    if revealed == "Any" or revealed.endswith("-> Any"):
        parts.add(name)
    return parts


def test_public_arguments_and_results_are_known(messages):
    assert not errors_in(messages, "revealed")
    notes = [message for message in messages if message.file == "revealed"]
    unknown = set()
    for expression, note in zip(public_expressions(), notes, strict=True):
        revealed = re.fullmatch(r'Revealed type is "(.*)"', note.text)[1]
        unknown |= unknown_parts(expression.removeprefix("trackfit."), revealed)
    assert not unknown - MAY_BE_ANY, " ".join(sorted(unknown - MAY_BE_ANY))


def test_importing_trackfit_loads_no_numerical_library():
    code = "import sys, trackfit.cli; trackfit.__version__; assert 'numpy' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], cwd=ROOT, check=True)
