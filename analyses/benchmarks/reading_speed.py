"""Time and memory of reading raw scans, and how soon input above the limits is refused.

    python analyses/benchmarks/reading_speed.py

Each figure comes from a fresh process: its processor time in the call, and the rise of its peak memory (Linux).
The scans are simulated, 400 cells a track. The files take about 1 GB in the temporary folder.
"""

import gzip
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable
from itertools import chain, repeat
from pathlib import Path

import numpy as np

import trackfit
from trackfit.io.reading import stream

MB = 10**6
CELLS = 400


def peak_memory() -> float:
    return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) * 1024 / MB


def measure_here(action: str, path: str) -> None:
    memory, start, outcome = peak_memory(), time.process_time(), "read"
    try:
        if action == "stream":
            outcome = f"{sum(map(len, stream(path))):,} tracks"
        else:
            trackfit.read(path)
    except trackfit.InputError as error:
        outcome = "refused: " + str(error).partition("above the limit of ")[2].partition(";")[0]
    print(time.process_time() - start, peak_memory() - memory, outcome)


def measure(action: str, path: Path) -> tuple[float, float, str]:
    printed = subprocess.run(
        [sys.executable, __file__, action, path], capture_output=True, text=True, check=True
    )
    seconds, memory, outcome = printed.stdout.strip().split(maxsplit=2)
    return float(seconds), float(memory), outcome


def save(path: Path, pieces: Iterable[bytes]) -> Path:
    with (
        gzip.open(path, "wb", compresslevel=1) if path.suffix == ".gz" else path.open("wb") as file
    ):
        file.writelines(pieces)
    return path


def main(folder: Path) -> None:
    model = trackfit.TrackModel(g=0.25, law=trackfit.laws.Gamma(mean=4, cv=0.4), h=1, s=0.2)
    cells = model.simulate(tracks=2500, cells=CELLS, seed=1).cells
    lines = ["".join(row) for row in np.where(cells, "1", "0")]
    texts = {
        "plain": "".join(f"{line}\n" for line in lines).encode(),
        "named, CRLF": "".join(f"T{i} {line}\r\n" for i, line in enumerate(lines)).encode(),
        "commas": "".join(",".join(line) + "\n" for line in lines[:1250]).encode(),
    }  # about 1 MB each
    path = folder / "scans.txt"

    print(f"{'read':<14}{'10 MB':>18}{'100 MB':>18}{'time ratio':>12}{'memory ratio':>14}")
    for name, text in texts.items():
        small, large = (
            min(measure("read", save(path, repeat(text, size))) for _ in range(3))
            for size in (10, 100)
        )
        figures = "".join(
            f"{seconds:9.2f} s{memory:4.0f} MB" for seconds, memory, _ in (small, large)
        )
        print(f"{name:<14}{figures}{large[0] / small[0]:12.1f}{large[1] / small[1]:14.1f}")

    def report(name: str, action: str, file: Path) -> None:
        seconds, memory, outcome = measure(action, file)
        print(f"{name:<34}{seconds:6.2f} s{memory:6.0f} MB  {outcome}")

    print("\nstream")
    for name in ("plain", "named, CRLF"):
        report(f"{name}, 400 MB", "stream", save(path, repeat(texts[name], 400)))
    np.save(folder / "scans.npy", np.tile(cells, (400, 1)))
    report(".npy, 400 MB", "stream", folder / "scans.npy")

    print("\nread, at and above the limits")
    packed, runs = folder / "input.gz", b"blob,3\ngap,2\n" * 50_000
    report("scans, 400 MB", "read", path)
    report(".npy, 400 MB", "read", folder / "scans.npy")
    report("gzip of 1 GB of scans", "read", save(packed, repeat((b"0" * 999 + b"\n") * 1000, 1000)))
    report("gzip of one line of 1 GB", "read", save(packed, repeat(b"0" * MB, 1000)))
    report(
        "table of 10 million rows", "read", save(path, chain([b"kind,length\n"], repeat(runs, 100)))
    )
    report(
        "table of 1.9 million rows", "read", save(path, chain([b"kind,length\n"], repeat(runs, 19)))
    )


if __name__ == "__main__":
    if len(sys.argv) == 3:
        measure_here(*sys.argv[1:])
    else:
        with tempfile.TemporaryDirectory() as scratch:
            main(Path(scratch))
