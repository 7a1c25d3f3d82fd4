"""Fits of real intervals whose overlaps were hidden, beside the truth that the intervals give.

    python analyses/studies/known_truth.py FOLDER

FOLDER has nanopore_ecoli.bed, bikeshare_midday.csv and gridpix_scan.txt. docs/real-data.md names
their sources.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from common import parser_for

import trackfit

GENOME_KB = 4_641_652 / 1000  # E. coli K-12 MG1655
MAIN_LAW = "lognormal"
LAWS = (MAIN_LAW, "gamma")
PARAMETERS = ("g", "mean", "cv")


@dataclass(frozen=True)
class Case:
    """Measured intervals, and how they are scanned. A cell is one ``unit`` long."""

    title: str
    intervals: pd.DataFrame  # with the columns track, start and duration
    unit: str
    s: float
    origin: float  # the intervals are known from here on
    window: tuple[float, float]  # the stretch that is scanned

    def truth(self, without_longest: int = 0) -> dict[str, float]:
        """Return the density and the sizes of the intervals that start in the window."""
        first, last = self.window
        sizes = self.intervals.duration[self.intervals.start.between(first, last)]
        sizes = sizes.nsmallest(len(sizes) - without_longest)
        length = self.intervals.track.nunique() * (last - first)
        return {"g": len(sizes) / length, "mean": sizes.mean(), "cv": sizes.std() / sizes.mean()}

    def scanned(self, intervals: pd.DataFrame) -> trackfit.Tracks:
        return trackfit.scan_intervals(intervals, f"1{self.unit}", s=self.s, window=self.window)

    def fit(self, intervals: pd.DataFrame, law: str) -> trackfit.Fit:
        return trackfit.fit(self.scanned(intervals), law, fixed={"s": self.s})

    def shuffled(self, rng: np.random.Generator) -> pd.DataFrame:
        """Deal the same intervals out at random, so that their starts are as the model assumes."""
        count = len(self.intervals)
        _, last = self.window
        starts = rng.uniform(self.origin, last, count)
        tracks = rng.choice(self.intervals.track.unique(), count)
        return self.intervals.assign(start=starts, track=tracks)


def nanopore_reads(folder: Path) -> Case:
    columns = ["track", "start", "end"]
    bed = pd.read_csv(folder / "nanopore_ecoli.bed", sep="\t", names=columns, usecols=[0, 1, 2])
    intervals = pd.DataFrame(
        {"track": bed.track, "start": bed.start / 1000, "duration": (bed.end - bed.start) / 1000}
    )
    return Case("Nanopore reads", intervals, unit="kb", s=0.25, origin=0, window=(0, GENOME_KB))


def bike_trips(folder: Path, rng: np.random.Generator) -> Case:
    trips = pd.read_csv(folder / "bikeshare_midday.csv")
    # A quarter of the terminals, so that gaps are common.
    trips = trips[trips.start_terminal % 4 == 0]
    # Starts are recorded to the minute. On the cell borders, trips would look half a cell shorter.
    start = trips.start_s / 60 + rng.random(len(trips))
    duration = trips.duration_s / 60
    intervals = pd.DataFrame({"track": trips.day, "start": start, "duration": duration})
    window = (11 * 60, 15 * 60)
    return Case("Bike trips", intervals, unit="min", s=0.0, origin=10 * 60, window=window)


def truth_row(truth: dict[str, float]) -> dict[str, str]:
    return {name: f"{value:.4g}" for name, value in truth.items()}


def fit_row(fit: trackfit.Fit, truth: dict[str, float], pvalue: float) -> dict[str, str]:
    row = {}
    for name in PARAMETERS:
        value = fit.values[name]
        row[name] = f"{value:.4g} ± {fit.errors[name]:.2g} ({value / truth[name] - 1:+.0%})"
    return row | {"loglik": f"{fit.loglik:.1f}", "p": f"{pvalue:.3f}"}


def shuffled_row(case: Case, rng: np.random.Generator, shuffles: int) -> dict[str, str]:
    """Give the mean of the fits with shuffled starts, and its standard error."""
    values = pd.DataFrame([case.fit(case.shuffled(rng), MAIN_LAW).values for _ in range(shuffles)])
    return {name: f"{values[name].mean():.4g} ± {values[name].sem():.2g}" for name in PARAMETERS}


def with_laws(case: Case, rng: np.random.Generator, toys: int, shuffles: int) -> None:
    print(f"\n{case.title}: {len(case.intervals):,} intervals, h = 1 {case.unit}, s = {case.s}")
    truth = case.truth()
    rows = {
        "truth": truth_row(truth),
        "truth without the longest": truth_row(case.truth(without_longest=1)),
    }
    goodness = {}
    for law in LAWS:
        fit = case.fit(case.intervals, law)
        goodness[law] = trackfit.goodness_of_fit(fit, toys=toys, seed=1)
        rows[law] = fit_row(fit, truth, goodness[law].pvalue)
    rows[f"{MAIN_LAW}, starts shuffled"] = shuffled_row(case, rng, shuffles)
    print(pd.DataFrame(rows).T.fillna("").to_string())
    print(f"\n{goodness[MAIN_LAW]}")


def without_a_law(case: Case) -> None:
    """Set the nonparametric band beside the true cdf of the sizes, each averaged over a cell."""
    table = trackfit.fit_nonparametric(case.scanned(case.intervals), s=case.s).table
    sizes = case.intervals.duration.to_numpy()
    table["true"] = [np.clip(edge + 0.5 - sizes, 0, 1).mean() for edge in table["edge"]]
    reached = table[table["true"] < 1]
    inside = reached["true"].between(reached["lower"], reached["upper"])
    print(
        f"\n{case.title} without a law: "
        f"the 95% band holds the true F at {inside.sum()} of {len(inside)} sizes"
    )
    shown = table.assign(inside=inside)[["edge", "true", "cdf", "lower", "upper", "inside"]]
    print(shown.round(3).to_string(index=False))


def with_clusters(case: Case) -> None:
    """Fit clustered arrivals, whose density of all intervals should be the true one."""
    tracks = case.scanned(case.intervals)
    print(f"\n{case.title} as clusters; the true density is {case.truth()['g']:.4f}")
    print(trackfit.fit(tracks, MAIN_LAW, fixed={"s": case.s}, arrivals="clustered"))


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--toys", type=int, default=200)
    parser.add_argument("--shuffles", type=int, default=40)
    parser.add_argument("--clustered", action="store_true", help="also fit the trips as clusters")
    parser.add_argument("--gas", action="store_true", help="only measure the gas detector's tracks")
    arguments = parser.parse_args()
    if arguments.gas:
        print(trackfit.measure(arguments.folder / "gridpix_scan.txt", fixed={"s": 0.5}, toys=19))
        return
    rng = np.random.default_rng(0)
    reads = nanopore_reads(arguments.folder)
    trips = bike_trips(arguments.folder, rng)
    for case in (reads, trips):
        with_laws(case, rng, arguments.toys, arguments.shuffles)
    without_a_law(reads)
    if arguments.clustered:
        with_clusters(trips)


if __name__ == "__main__":
    main()
