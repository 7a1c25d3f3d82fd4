"""The densities of single tracks from 10 million pixel hits, beside pandas.read_csv.

    python analyses/benchmarks/hit_speed.py [--rounds 3]

The hits are simulated, with diffusions of 2 to 9 pixels. The jobs take turns, and each counts with
its least time on the clock. The memory is that of a process that does only the one job.
"""

import argparse
import tempfile
import time
from pathlib import Path

import pandas as pd
from command_speed import PITCH, cost_of, simulated_hits

import trackfit

PARTS = 25  # of 400,000 hits each
TRACKS = {"10 cm": (550, 1818), "1.4 cm": (3850, 256)}  # the tracks of a part, and their columns
IN_PYTHON = f"""
import trackfit
trackfit.ionization(trackfit.read("hits.csv", pitch="{PITCH}"), "fit.json")
"""
COMMAND = f"-m trackfit ionization hits.csv --pitch {PITCH} --calibration fit.json --out g.parquet"


def write_inputs(folder, tracks, columns):
    with open(folder / "hits.csv", "w") as file:
        for part in range(PARTS):
            hits = simulated_hits(tracks, columns, seed=part)
            table = pd.DataFrame(hits.columns()).astype(int)
            table["track"] += part * tracks
            table.to_csv(file, index=False, header=not part)
    trackfit.fit(hits).save(folder / "fit.json")


def seconds(job):
    begun = time.perf_counter()
    job()
    return time.perf_counter() - begun


def report(label, folder, rounds):
    path = folder / "hits.csv"
    hits = trackfit.read(path, pitch=PITCH)
    fit = trackfit.load(folder / "fit.json")
    jobs = {
        "`pandas.read_csv`": lambda: pd.read_csv(path),
        "`trackfit.read`": lambda: trackfit.read(path, pitch=PITCH),
        "`trackfit.ionization`": lambda: trackfit.ionization(hits, fit),
    }
    times = [[seconds(job) for job in jobs.values()] for _ in range(rounds)]
    least = dict(zip(jobs, map(min, zip(*times, strict=True)), strict=True))
    least["The whole command"] = min(cost_of(COMMAND.split(), folder) for _ in range(rounds)).clock
    print(f"\nTracks of {label}: {hits.describe()}")
    for name, took in least.items():
        print(f"  {name}: {took:.2f} s, {took / least['`pandas.read_csv`']:.1f} times read_csv")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rounds", type=int, default=3)
    rounds = parser.parse_args().rounds
    with tempfile.TemporaryDirectory() as scratch:
        folders = {label: Path(scratch, label) for label in TRACKS}
        # A new process counts this one's memory too, so those come before the hits are read here.
        for label, folder in folders.items():
            folder.mkdir()
            write_inputs(folder, *TRACKS[label])
            in_python = cost_of(["-c", IN_PYTHON], folder).memory
            streamed = cost_of(COMMAND.split(), folder).memory
            print(f"Tracks of {label}: {in_python:.0f} MB in Python, {streamed:.0f} MB streamed")
        for label, folder in folders.items():
            report(label, folder, rounds)


if __name__ == "__main__":
    main()
