"""Use every dependency once through trackfit, and check the answers. It takes a minute or two.

.ci/run runs this under the lowest declared versions, which it names as the arguments.
"""

import re
import shutil
import sys
import tempfile
import time
from contextlib import chdir
from importlib import metadata
from pathlib import Path
from unittest import mock

import numpy as np
from typer.testing import CliRunner

import trackfit
from trackfit.base.progress import meter
from trackfit.cli.app import app

DATA = Path(__file__).resolve().parent.parent / "data"
TRUE_G = 2.5  # of the simulated tracks.txt
KNOWN = "--fix s=0.2 --fix cv=0.4"


def run(command):
    done = CliRunner().invoke(app, command.split(), catch_exceptions=False)
    assert done.exit_code == 0, f"{command}: {done.output}"
    return done.stdout


def estimators():
    assert "--force" in run("fit -h")
    for _ in range(2):  # the second time, the guard has to know each file again
        run(f"fit tracks.txt {KNOWN} --toys 4 --save fit.json --report fit.html")
        run(f"sample tracks.txt {KNOWN} --toys 0 --ess 200 --netcdf draws.nc")
        run("ionization tracks.txt --calibration fit.json --out g.parquet")
    fit = trackfit.load("fit.json")
    assert abs(fit.values["g"] - TRUE_G) < 3 * fit.errors["g"]

    import arviz
    import pandas as pd

    draws = arviz.from_netcdf("draws.nc").posterior["g"]
    assert abs(float(draws.mean()) - fit.values["g"]) < fit.errors["g"]
    table = pd.read_parquet("g.parquet")
    assert np.allclose(table["g"], trackfit.ionization(fit.data, fit)["g"])
    slope = trackfit.regress(fit.data, "x", pd.DataFrame({"x": np.arange(len(table)) % 2}))
    assert abs(slope.params["x"]) < 3 * slope.bse["x"]


def workers():
    import distributed

    command = f"fit tracks.txt {KNOWN} --toys 20"
    alone = run(command)
    assert run(f"{command} --workers 2") == alone
    with distributed.LocalCluster(
        n_workers=1,
        processes=False,
        host="127.0.0.1",
        protocol="tcp",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        assert run(f"{command} --scheduler {cluster.scheduler_address}") == alone


def progress_bar():
    with (
        mock.patch.object(sys.stderr, "isatty", return_value=True),
        meter("Bar", 2, True) as advance,
    ):
        advance(2)
        time.sleep(1)  # a shorter stage is not drawn


def readers():
    import pandas as pd
    import uproot
    import yaml

    lengths = [1, 2, 3]
    counts = {"blobs": [5, 48, 30], "gaps": [141, 106, 80]}
    pd.DataFrame({"length": lengths, **counts}).to_excel("runs.xlsx", index=False)
    with uproot.recreate("runs.root") as file:
        for kind, values in counts.items():
            file[kind] = np.array(values, float), np.arange(0.5, 4)

    def variable(name, values):
        return {"header": {"name": name}, "values": [{"value": value} for value in values]}

    table = {
        "independent_variables": [variable("length", lengths)],
        "dependent_variables": [variable(kind, values) for kind, values in counts.items()],
    }
    Path("runs.yaml").write_text(yaml.safe_dump(table, sort_keys=False))
    for name in ("runs.xlsx", "runs.root", "runs.yaml"):
        assert trackfit.read(name).blobs.to_dict() == {"1": 5, "2": 48, "3": 30}, name


def photographs():
    import roifile
    import tifffile
    from PIL import Image

    paths = "--paths simulated_photograph_paths.csv"
    printed = run(f"scan simulated_photograph.png {paths} --overlay check.png")
    with Image.open("simulated_photograph.png") as picture:
        tifffile.imwrite("film.tif", np.asarray(picture), compression="zlib")
    assert run(f"scan film.tif {paths} --overlay check.png") == printed

    line = roifile.ImagejRoi.frompoints([[28, 29], [377, 48], [727, 55], [1077, 48], [1427, 27]])
    line.roitype = roifile.ROI_TYPE.POLYLINE
    line.tofile("T1.roi")
    drawn = trackfit.scan("film.tif", "T1.roi").table.iloc[0]
    typed = trackfit.scan("film.tif", "simulated_photograph_paths.csv").table.iloc[0]
    assert abs(drawn["g"] - typed["g"]) < typed["total"]


def unused(requirements):
    """Return the requirements that nothing has imported."""
    used = set()
    for module, distributions in metadata.packages_distributions().items():
        if module in sys.modules:
            used |= {name.lower().replace("_", "-") for name in distributions}
    return [each for each in requirements if re.split("[=>]", each)[0] not in used]


if __name__ == "__main__":
    checks = (estimators, workers, progress_bar, readers, photographs)
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        shutil.copytree(DATA, ".", dirs_exist_ok=True)
        for check in checks:
            check()
            print(f"{check.__name__}: ok", flush=True)
    if missed := unused(sys.argv[1:]):
        sys.exit(f"nothing in .ci/smoke.py uses {', '.join(missed)}; add a check")
