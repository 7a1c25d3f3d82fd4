"""The speed of the per-track density, and the time and memory of the command on a million simulated tracks.

    python analyses/benchmarks/track_speed.py [--tracks 1000000]

Times are processor times. The files, 0.4 kB a track, go to a temporary folder. It needs Linux or macOS.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

import trackfit

MODEL = trackfit.TrackModel(0.25, trackfit.laws.Gamma(4.0, 0.4), h=1.0, s=0.2)
CELLS, PART = 400, 10_000
COMMAND = [sys.executable, "-c", "from trackfit.cli import main; main()", "ionization"]
KNOWN = ["--fix", "s=0.2", "--fix", "mean=4", "--fix", "cv=0.4"]


def seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def ratio() -> None:
    x = MODEL.simulate(100_000, CELLS, seed=1).cells
    jobs = [
        lambda: np.count_nonzero(x[:, 1:] != x[:, :-1], axis=1),
        lambda: trackfit.ionization(trackfit.Tracks(x, h=1.0), MODEL.law, s=MODEL.s),
    ]
    counting, ours = np.min([[seconds(job) for job in jobs] for _ in range(25)], axis=0)
    print(
        f"100,000 tracks from a boolean array: {1e3 * ours:.0f} ms; counting their edges: {1e3 * counting:.0f} ms"
    )
    print(f"ratio {ours / counting:.1f} (at most 20; goal 3)")


def write_scans(path: Path, tracks: int) -> None:
    with path.open("wb") as file:
        file.write(b"# h = 1\n")
        for first in range(0, tracks, PART):
            cells = MODEL.simulate(min(PART, tracks - first), CELLS, seed=first).cells
            file.write(
                np.pad(
                    cells + np.uint8(ord("0")), [(0, 0), (0, 1)], constant_values=ord("\n")
                ).tobytes()
            )


def command(*arguments: object) -> tuple[float, float]:
    """Return the seconds and the peak megabytes of one run."""
    with subprocess.Popen([*COMMAND, *map(str, arguments)], stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit("the command failed")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e6 / 1024
    )


def scale(tracks: int) -> None:
    jobs = {
        "law and s given, CSV": (KNOWN, "g.csv"),
        "law and s given, Parquet": (KNOWN, "g.parquet"),
        "calibrated on the tracks, Parquet": (KNOWN[:2], "g.parquet"),
    }
    with tempfile.TemporaryDirectory() as folder:
        files = {size: Path(folder, f"{size}.txt") for size in (100, tracks // 10, tracks)}
        for size, path in files.items():
            write_scans(path, size)
        command(files[100], *KNOWN[:2], "--out", Path(folder, "g.csv"))  # compiles, if need be
        for name, (options, out) in jobs.items():
            runs = {
                size: command(path, *options, "--out", Path(folder, out))
                for size, path in files.items()
            }
            print(
                f"{name}: "
                + "; ".join(
                    f"{size:,} tracks {t:.1f} s, {mb:.0f} MB" for size, (t, mb) in runs.items()
                )
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "--tracks",
        type=int,
        default=1_000_000,
        help="the size of the largest file; 0 skips the files",
    )
    if largest := parser.parse_args().tracks:
        scale(largest)  # first, because a child's peak memory starts from that of its parent
    ratio()
