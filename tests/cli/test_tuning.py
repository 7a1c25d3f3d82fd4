import os
import subprocess
import sys

import pytest

from tests.manual import ROOT

SHOW = (
    "import os, sys; from trackfit.cli.process import tune_process; tune_process(); "
    "print(os.environ.get('OPENBLAS_NUM_THREADS'), 'numpy' in sys.modules)"
)


@pytest.mark.parametrize(("given", "threads"), [({}, "1"), ({"OMP_NUM_THREADS": "4"}, "None")])
def test_linear_algebra_gets_one_thread_unless_the_user_has_chosen(given, threads):
    others = {name: value for name, value in os.environ.items() if "NUM_THREADS" not in name}
    shown = subprocess.check_output([sys.executable, "-c", SHOW], env=others | given, text=True)
    assert shown.split() == [threads, "False"]


def test_a_fit_with_its_toys_imports_no_heavy_library():
    script = (
        "import sys, trackfit; "
        "fit = trackfit.fit(trackfit.read('data/tracks.txt')); "
        "str(trackfit.goodness_of_fit(fit, toys=2)) + str(fit); "
        "print(*sys.modules)"
    )
    modules = set(
        subprocess.check_output([sys.executable, "-c", script], cwd=ROOT).decode().split()
    )
    assert "numba" in modules
    assert not modules & {"scipy.stats", "scipy.optimize", "statsmodels", "arviz", "matplotlib"}
