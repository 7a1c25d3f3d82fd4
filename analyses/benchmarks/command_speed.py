"""Whole commands, timed in floors.

    python analyses/benchmarks/command_speed.py [--rounds 3] [--only WORD] [--real FOLDER]

The floor is a process that imports numpy, numba and scipy.special and calls one cached function:
no command that fits can be quicker. The jobs take turns with it, and each counts with its least
time on the clock. The data are simulated, with gamma sizes of mean 4 cells and cv 0.4, gh = 0.25
and s = 0.2. No process counts with less memory than this script has when it starts it.

The last jobs are on hard data. The three scans that docs/real-data.md describes are taken from
FOLDER if it has them, and are otherwise simulated stand-ins.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

import trackfit

MODEL = trackfit.TrackModel(2.5, trackfit.laws.Gamma(0.4, 0.4), h=0.1, s=0.2)
CELLS = 400
TRACKS = {"small.txt": 60, "large.txt": 7_500, "huge.txt": 75_000}
PITCH = "0.0055cm"
LONG_BLOB = 20_000  # cells

FLOOR = """
import numba, numpy, scipy.special

@numba.njit(cache=True)
def first(x):
    return x[0]

first(numpy.ones(1))
"""


class Job(NamedTuple):
    """A command, and the floors that it may take. A ``cold`` one finds nothing compiled."""

    label: str
    arguments: str
    limit: float | None
    cold: bool = False


JOBS = (
    Job("`fit`, 60 tracks of 400 cells", "fit small.txt", 2),
    Job("`compare`, the same", "compare small.txt", 3),
    Job("`sample`, the same", "sample small.txt", 3.5),
    Job("`fit --report`, the same", "fit small.txt --report report.html", 5),
    Job("`measure`, the same", "measure small.txt", 15),
    Job("`fit`, 7,500 tracks of 400 cells", "fit large.txt", 3),
    Job("`compare --fix s=0.2`, the same", "compare large.txt --fix s=0.2", 5),
    Job("`fit`, 75,000 tracks of 400 cells", "fit huge.txt", None),
    Job("`fit`, with one blob of 20,000 cells", "fit long_blob.csv", 5),
    Job("`measure`, 400,000 pixel hits", "measure hits.csv", 10),
    Job("The first `fit` after installing", "fit small.txt", 10, cold=True),
    Job("Hard: `measure`, 6 solid tracks among 60", "measure heavy_tracks.txt --fix s=0.2", 6),
    Job("Hard: `measure`, nanopore reads", "measure nanopore_scan.txt --fix s=0.25", 8),
    Job("Hard: `measure`, bike trips", "measure bikeshare_scan.txt --fix s=0", 15),
    Job(
        "Hard: `fit` of clusters without toys, the same",
        "fit bikeshare_scan.txt --law lognormal --fix s=0 --arrivals clustered --toys 0",
        12,
    ),
    Job("Hard: `measure`, a gas scan that no model fits", "measure gridpix_scan.txt", 20),
)


class Cost(NamedTuple):
    """What a process took: seconds on the clock and of the processor, and megabytes."""

    clock: float
    processor: float
    memory: float


def simulated_hits(tracks, columns, seed):
    options = {"width": columns, "diffusion": (2, 9), "angle": (-5, 5), "hot_pixels": 2}
    return trackfit.simulate_hits(30, tracks, pitch=PITCH, seed=seed, **options)


def stand_ins():
    """Simulate hard scans, as large as the real ones and with about their fitted values."""
    solid = np.ones((6, CELLS), bool)
    reads = trackfit.TrackModel(0.066, trackfit.laws.LogNormal(22, 1.46), h=1, s=0.25)
    trips = trackfit.TrackModel(0.11, trackfit.laws.LogNormal(9, 0.7), h=1, s=0, g_cv=0.24)
    hits = trackfit.simulate_hits(22, 465, pitch=PITCH, diffusion=(4, 14), g_cv=0.6, seed=1)
    columns = np.zeros((len(hits), 256), bool)
    columns[np.arange(len(hits)).repeat(np.diff(hits.offsets)), hits.x] = True
    return {
        "heavy_tracks.txt": trackfit.Tracks(
            np.vstack([MODEL.simulate(54, CELLS, seed=1).cells, solid]), h=MODEL.h
        ),
        "nanopore_scan.txt": reads.simulate(1, 4641, seed=1),
        "bikeshare_scan.txt": trips.simulate(129, 240, seed=1),
        "gridpix_scan.txt": trackfit.Tracks(columns, h=PITCH),
    }


def write_inputs(folder, real):
    for name, tracks in stand_ins().items():
        if real and (real / name).exists():
            shutil.copy(real / name, folder)
        else:
            trackfit.write(tracks, folder / name)
    trackfit.write(simulated_hits(3850, 256, seed=1), folder / "hits.csv")
    for name, tracks in TRACKS.items():
        trackfit.write(MODEL.simulate(tracks, CELLS, seed=1), folder / name)
    counted = MODEL.simulate(1, 60 * CELLS, seed=1).histograms()
    blobs = np.zeros(LONG_BLOB, int)
    blobs[: len(counted.blobs.counts)] = counted.blobs.counts
    blobs[-1] = 1
    with_long_blob = trackfit.Histograms(blobs, counted.gaps.counts, h=MODEL.h)
    trackfit.write(with_long_blob, folder / "long_blob.csv")
    (folder / "floor.py").write_text(FLOOR)


def cost_of(arguments, folder, cold=False):
    """Run Python with these arguments in the folder."""
    environment = dict(os.environ)
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    if cold:
        environment["NUMBA_CACHE_DIR"] = tempfile.mkdtemp(dir=folder)
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    begun = time.perf_counter()
    process = subprocess.Popen([sys.executable, *arguments], cwd=folder, env=environment, **quiet)
    _, status, usage = os.wait4(process.pid, 0)
    clock = time.perf_counter() - begun
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"{' '.join(arguments)} ended with status {process.returncode}")
    return Cost(clock, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--only", default="", help="time the jobs whose label holds this word")
    parser.add_argument("--real", type=Path, help="the folder of the real scans")
    options = parser.parse_args()
    jobs = [job for job in JOBS if options.only in job.label]
    floors = []
    costs = {job: [] for job in jobs}
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        write_inputs(folder, options.real)
        for _ in range(options.rounds):
            for job in jobs:
                floors.append(cost_of(["floor.py"], folder))
                arguments = ["-m", "trackfit", *job.arguments.split()]
                costs[job].append(cost_of(arguments, folder, job.cold))
    floor = min(floors).clock
    print(f"The floor takes {floor:.2f} s.\n")
    print("| Whole command | Floors | Limit | Processor time over clock time | Memory, MB |")
    print("|---|---|---|---|---|")
    for job, tries in costs.items():
        clock, processor, memory = min(tries)
        figures = (
            f"{clock / floor:.1f} | {job.limit or ''} | {processor / clock:.1f} | {memory:.0f}"
        )
        print(f"| {job.label} | {figures} |")


if __name__ == "__main__":
    main()
