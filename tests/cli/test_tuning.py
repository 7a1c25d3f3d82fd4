import os
import subprocess
import sys

import pytest

SHOW = (
    "import os, sys; from trackfit.cli.tuning import tune_process; tune_process(); "
    "print(os.environ.get('OPENBLAS_NUM_THREADS'), 'numpy' in sys.modules)"
)


@pytest.mark.parametrize(("given", "threads"), [({}, "1"), ({"OMP_NUM_THREADS": "4"}, "None")])
def test_linear_algebra_gets_one_thread_unless_the_user_has_chosen(given, threads):
    others = {name: value for name, value in os.environ.items() if "NUM_THREADS" not in name}
    shown = subprocess.check_output([sys.executable, "-c", SHOW], env=others | given, text=True)
    assert shown.split() == [threads, "False"]
