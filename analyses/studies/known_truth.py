"""Fits of real intervals whose overlaps were hidden, beside the truth that the intervals themselves give.

    python analyses/studies/known_truth.py FOLDER

FOLDER holds nanopore_ecoli.bed and bikeshare_midday.csv; docs/real-data.md says where they come from.
"""

import argparse
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

import trackfit

GENOME = 4_641_652  # base pairs of E. coli K-12 MG1655
LAWS = ("lognormal", "gamma")
PARAMETERS = ("g", "mean", "cv")


@dataclass(frozen=True)
class Case:
    """Intervals with the columns track, start and duration, in cells, of which those from ``origin`` on are known."""

    title: str
    intervals: pd.DataFrame
    unit: str
    s: float
    origin: float
    window: tuple[float, float]

    def truth(self, without: int = 0) -> dict[str, float]:
        """Return the density and the sizes of the intervals that start in the window, but for the longest few."""
        sizes = self.intervals.duration[self.intervals.start.between(*self.window)]
        sizes = sizes.nsmallest(len(sizes) - without)
        length = self.intervals.track.nunique() * (self.window[1] - self.window[0])
        return {"g": len(sizes) / length, "mean": sizes.mean(), "cv": sizes.std() / sizes.mean()}

    def scanned(self, intervals: pd.DataFrame) -> trackfit.Tracks:
        return trackfit.scan_intervals(intervals, f"1{self.unit}", s=self.s, window=self.window)

    def shuffled(self, rng: np.random.Generator) -> pd.DataFrame:
        """Deal the same intervals out at random, which makes the model's assumption about their starts true."""
        count, tracks = len(self.intervals), self.intervals.track.unique()
        starts = rng.uniform(self.origin, self.window[1], count)
        return self.intervals.assign(start=starts, track=rng.choice(tracks, count))


def reads(folder: Path) -> Case:
    bed = pd.read_csv(folder / "nanopore_ecoli.bed", sep="\t", header=None)
    intervals = pd.DataFrame(
        {"track": bed[0], "start": bed[1] / 1000, "duration": (bed[2] - bed[1]) / 1000}
    )
    return Case("Nanopore reads", intervals, "kb", 0.25, 0, (0, GENOME / 1000))


def trips(folder: Path, rng: np.random.Generator) -> Case:
    table = pd.read_csv(folder / "bikeshare_midday.csv")
    table = table[
        table.start_terminal % 4 == 0
    ]  # a quarter of the terminals, so that gaps are common
    # Starts are recorded to the minute. Left on the cell borders, every trip would look half a cell shorter.
    start = table.start_s / 60 + rng.random(len(table))
    intervals = pd.DataFrame(
        {"track": table.day, "start": start, "duration": table.duration_s / 60}
    )
    return Case("Bike trips", intervals, "min", 0.0, 10 * 60, (11 * 60, 15 * 60))


def report(case: Case, rng: np.random.Generator, toys: int, shuffles: int) -> None:
    truth, tracks = case.truth(), case.scanned(case.intervals)
    print(f"\n{case.title}: {len(case.intervals):,} intervals, h = 1 {case.unit}, s = {case.s}")
    truths = {"truth": truth, "truth without the longest": case.truth(without=1)}
    rows = {
        label: {name: f"{value:.4g}" for name, value in known.items()}
        for label, known in truths.items()
    }
    checks = {}
    for law in LAWS:
        fit = trackfit.fit(tracks, law=law, fixed={"s": case.s})
        checks[law] = trackfit.goodness_of_fit(fit, toys=toys, seed=1)
        rows[law] = {
            name: f"{fit.values[name]:.4g} ± {fit.errors[name]:.2g} ({fit.values[name] / truth[name] - 1:+.0%})"
            for name in PARAMETERS
        } | {"loglik": f"{fit.loglik:.1f}", "p": f"{checks[law].pvalue:.3f}"}
    fits = [
        trackfit.fit(case.scanned(case.shuffled(rng)), law=LAWS[0], fixed={"s": case.s})
        for _ in range(shuffles)
    ]
    values = pd.DataFrame([dict(fit.values) for fit in fits])
    rows[f"{LAWS[0]}, starts shuffled"] = {
        name: f"{values[name].mean():.4g} ± {values[name].sem():.2g}" for name in PARAMETERS
    }
    print(pd.DataFrame(rows).T.fillna("").to_string())
    print(f"\n{checks[LAWS[0]]}")


def without_a_law(case: Case) -> None:
    """Set the nonparametric band beside the true distribution of the sizes, each averaged over a cell."""
    table = trackfit.fit_nonparametric(case.scanned(case.intervals), s=case.s).table
    sizes = case.intervals.duration.to_numpy()
    table["true"] = np.clip(table["edge"].to_numpy()[:, None] + 0.5 - sizes, 0, 1).mean(axis=1)
    inside = table["true"].between(table["lower"], table["upper"])[table["true"] < 1]
    print(
        f"\n{case.title} without a law: the 95% band holds the true F at {inside.sum()} of {len(inside)} sizes"
    )
    print(
        table.assign(inside=inside)[["edge", "true", "cdf", "lower", "upper", "inside"]]
        .round(3)
        .to_string(index=False)
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--toys", type=int, default=200)
    parser.add_argument("--shuffles", type=int, default=40)
    arguments = parser.parse_args()
    rng = np.random.default_rng(0)
    for case in (reads(arguments.folder), trips(arguments.folder, rng)):
        report(case, rng, arguments.toys, arguments.shuffles)
    without_a_law(reads(arguments.folder))


if __name__ == "__main__":
    main()
