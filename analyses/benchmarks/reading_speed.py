"""Time and memory of reading raw scans, and how soon input above the limits is refused.

    python analyses/benchmarks/reading_speed.py [--scale 1]

Each figure comes from a fresh process: its processor time in the call, and the rise of its peak
memory (Linux). The scans are simulated, 400 cells a track. The files take about 1 GB in the
temporary folder.

This script uses one name that is not public: ``stream``, the reader that feeds
``trackfit ionization`` piece by piece. The command's own time would include the densities.
"""

import argparse
import gzip
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable
from itertools import chain, repeat
from pathlib import Path
from typing import NamedTuple

import numpy as np

import trackfit
from trackfit.io.reading import stream

MB = 10**6
CELLS = 400
TRACKS_A_MB = MB // CELLS


class Measurement(NamedTuple):
    seconds: float
    megabytes: float
    outcome: str


def peak_megabytes() -> float:
    status = Path("/proc/self/status").read_text()
    kibibytes = int(re.findall(r"VmHWM:\s*(\d+)", status)[0])
    return kibibytes * 1024 / MB


def attempt(action: str, path: str) -> str:
    """Read or stream a file, and say how that ended."""
    try:
        if action == "stream":
            return f"{sum(map(len, stream(path))):,} tracks"
        trackfit.read(path)
    except trackfit.InputError as error:
        limit = str(error).partition("above the limit of ")[2].partition(";")[0]
        return f"refused: {limit}"
    return "read"


def measure_here(action: str, path: str) -> None:
    memory_before = peak_megabytes()
    begun = time.process_time()
    outcome = attempt(action, path)
    print(time.process_time() - begun, peak_megabytes() - memory_before, outcome)


def measure(action: str, path: Path) -> Measurement:
    """Measure in a fresh process, since the peak memory of a process never falls."""
    command = [sys.executable, __file__, "--measure", action, str(path)]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    seconds, megabytes, outcome = printed.strip().split(maxsplit=2)
    return Measurement(float(seconds), float(megabytes), outcome)


def report(title: str, action: str, path: Path) -> None:
    found = measure(action, path)
    print(f"{title:<34}{found.seconds:6.2f} s{found.megabytes:6.0f} MB  {found.outcome}")


class Files:
    """Writes the inputs into a folder. ``scale`` is a factor on the size of each."""

    def __init__(self, folder: Path, scale: float) -> None:
        self.folder = folder
        self.scale = scale
        model = trackfit.TrackModel(g=0.25, law=trackfit.laws.Gamma(mean=4, cv=0.4), h=1, s=0.2)
        self.cells = model.simulate(tracks=TRACKS_A_MB, cells=CELLS, seed=1).cells
        lines = ["".join(row) for row in np.where(self.cells, "1", "0")]
        self.megabyte_of = {
            "plain": "".join(f"{line}\n" for line in lines),
            "named, CRLF": "".join(f"T{i} {line}\r\n" for i, line in enumerate(lines)),
            "commas": "".join(",".join(line) + "\n" for line in lines[: TRACKS_A_MB // 2]),
        }

    def _scaled(self, count: int) -> int:
        return max(round(count * self.scale), 1)

    def _copies(self, text: str, count: int) -> Iterable[bytes]:
        return repeat(text.encode(), self._scaled(count))

    def _plain_file(self, pieces: Iterable[bytes]) -> Path:
        path = self.folder / "scans.txt"
        with path.open("wb") as file:
            file.writelines(pieces)
        return path

    def scans(self, layout: str, megabytes: int) -> Path:
        return self._plain_file(self._copies(self.megabyte_of[layout], megabytes))

    def table(self, rows: int) -> Path:
        block = "blob,3\ngap,2\n" * 50_000
        return self._plain_file(chain([b"kind,length\n"], self._copies(block, rows // 100_000)))

    def array(self, megabytes: int) -> Path:
        path = self.folder / "scans.npy"
        np.save(path, np.tile(self.cells, (self._scaled(megabytes), 1)))
        return path

    def gzip_of_a_gigabyte(self, megabyte: str) -> Path:
        path = self.folder / "input.gz"
        with gzip.open(path, "wb", compresslevel=1) as file:
            file.writelines(self._copies(megabyte, 1000))
        return path


def best_of_three(path: Path) -> Measurement:
    return min((measure("read", path) for _ in range(3)), key=lambda found: found.seconds)


def time_reading(files: Files) -> None:
    print(f"{'read':<14}{'10 MB':>18}{'100 MB':>18}{'time ratio':>12}{'memory ratio':>14}")
    for layout in files.megabyte_of:
        small = best_of_three(files.scans(layout, megabytes=10))
        large = best_of_three(files.scans(layout, megabytes=100))
        print(
            f"{layout:<14}"
            f"{small.seconds:9.2f} s{small.megabytes:4.0f} MB"
            f"{large.seconds:9.2f} s{large.megabytes:4.0f} MB"
            f"{large.seconds / small.seconds:12.1f}{large.megabytes / small.megabytes:14.1f}"
        )


def time_streaming(files: Files) -> None:
    print("\nstream")
    for layout in ("plain", "named, CRLF"):
        report(f"{layout}, 400 MB", "stream", files.scans(layout, megabytes=400))
    report(".npy, 400 MB", "stream", files.array(megabytes=400))


def time_refusals(files: Files) -> None:
    print("\nread, at and above the limits")
    report("scans, 400 MB", "read", files.scans("named, CRLF", megabytes=400))
    report(".npy, 400 MB", "read", files.array(megabytes=400))
    report("gzip of 1 GB of scans", "read", files.gzip_of_a_gigabyte(("0" * 999 + "\n") * 1000))
    report("gzip of one line of 1 GB", "read", files.gzip_of_a_gigabyte("0" * MB))
    report("table of 10 million rows", "read", files.table(rows=10_000_000))
    report("table of 1.9 million rows", "read", files.table(rows=1_900_000))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--scale", type=float, default=1.0, help="a factor on every file's size")
    parser.add_argument("--measure", nargs=2, help=argparse.SUPPRESS)  # in the fresh process
    arguments = parser.parse_args()
    if arguments.measure:
        measure_here(*arguments.measure)
        return
    if arguments.scale != 1:
        print(f"Every file is {arguments.scale:g} times the size that is stated.")
    with tempfile.TemporaryDirectory() as folder:
        files = Files(Path(folder), arguments.scale)
        time_reading(files)
        time_streaming(files)
        time_refusals(files)


if __name__ == "__main__":
    main()
