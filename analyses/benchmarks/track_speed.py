"""The speed of the per-track density, and the command's time and memory on a million tracks.

    python analyses/benchmarks/track_speed.py [--tracks 1000000]

The tracks are simulated, and times are processor times. The files, 0.4 kB a track, go to a
temporary folder. It needs Linux or macOS.
"""

import argparse
import math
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
CELLS = 400
TRACKS_AT_ONCE = 10_000  # simulated in parts, so that this process stays small
KNOWN_S = ["--fix", "s=0.2"]
KNOWN_LAW = ["--fix", "mean=4", "--fix", "cv=0.4"]
MAXRSS_BYTES = 1 if sys.platform == "darwin" else 1024  # the unit of ru_maxrss


def seconds(work: Callable[[], object]) -> float:
    begun = time.process_time()
    work()
    return time.process_time() - begun


def time_from_an_array() -> None:
    """Time the densities beside the least that any estimator must do: finding the edges."""
    cells = MODEL.simulate(100_000, CELLS, seed=1).cells

    def count_edges() -> object:
        return np.count_nonzero(cells[:, 1:] != cells[:, :-1], axis=1)

    def measure_densities() -> object:
        return trackfit.ionization(trackfit.Tracks(cells, h=1.0), MODEL.law, s=MODEL.s)

    counting = math.inf
    ours = math.inf
    for _ in range(25):
        counting = min(counting, seconds(count_edges))
        ours = min(ours, seconds(measure_densities))
    print(
        f"100,000 tracks from a boolean array: {1e3 * ours:.0f} ms; "
        f"counting their edges: {1e3 * counting:.0f} ms"
    )
    print(f"ratio {ours / counting:.1f} (at most 20; goal 3)")


def write_scans(path: Path, tracks: int) -> None:
    with path.open("wb") as file:
        file.write(b"# h = 1\n")
        for first in range(0, tracks, TRACKS_AT_ONCE):
            count = min(TRACKS_AT_ONCE, tracks - first)
            digits = MODEL.simulate(count, CELLS, seed=first).cells + np.uint8(ord("0"))
            line_ends = np.full((count, 1), ord("\n"), dtype=np.uint8)
            file.write(np.hstack([digits, line_ends]).tobytes())


def run_command(scans: Path, options: list[str], out: Path) -> str:
    """Run ``trackfit ionization``, and give its processor time and peak memory."""
    command = [sys.executable, "-m", "trackfit", "ionization", scans, *options, "--out", out]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit("the command failed")
    megabytes = usage.ru_maxrss * MAXRSS_BYTES / 1e6
    return f"{usage.ru_utime + usage.ru_stime:.1f} s, {megabytes:.0f} MB"


def time_from_files(folder: Path, most_tracks: int) -> None:
    files = {size: folder / f"{size}.txt" for size in (100, most_tracks // 10, most_tracks)}
    for size, path in files.items():
        write_scans(path, size)
    run_command(files[100], KNOWN_S, folder / "g.csv")  # compiles, if need be
    jobs = {
        "law and s given, CSV": (KNOWN_S + KNOWN_LAW, "g.csv"),
        "law and s given, Parquet": (KNOWN_S + KNOWN_LAW, "g.parquet"),
        "calibrated on the tracks, Parquet": (KNOWN_S, "g.parquet"),
    }
    for title, (options, out) in jobs.items():
        figures = [
            f"{size:,} tracks {run_command(path, options, folder / out)}"
            for size, path in files.items()
        ]
        print(f"{title}: {'; '.join(figures)}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "--tracks", type=int, default=1_000_000, help="in the largest file; 0 skips the files"
    )
    most_tracks = parser.parse_args().tracks
    # The files come first, because a child's peak memory starts from that of its parent.
    if most_tracks:
        with tempfile.TemporaryDirectory() as folder:
            time_from_files(Path(folder), most_tracks)
    time_from_an_array()


if __name__ == "__main__":
    main()
