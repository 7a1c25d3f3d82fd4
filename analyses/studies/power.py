"""How often does the goodness of fit reject a model that is wrong, and what does it say?

    python analyses/studies/power.py [--experiments 500] [--workers 2]

Every sample is simulated as 400-cell tracks with sizes of mean 4 cells, gh = 0.25 on average, and
s = 0.2 fixed.
"""

from collections import Counter
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from common import experiments_parser, print_header, print_row

import trackfit
from trackfit import laws

G = 0.25
S = 0.2
CELLS = 400
BLOBS_A_TRACK = 28
GAMMA = laws.Gamma(4.0, 0.4)
TOYS = 39  # the two smallest p-values are then exactly 0.025 and 0.05


class Fault(NamedTuple):
    title: str
    simulate: Callable[[int, np.random.Generator], trackfit.Tracks]
    fitted_law: str


class Outcome(NamedTuple):
    rejected: bool
    bias: float  # of g, relative
    failed_tests: list[str]


def one_density(law, tracks, rng):
    return trackfit.TrackModel(G, law, h=1, s=S).simulate(tracks, CELLS, seed=rng)


def two_densities(tracks, rng):
    models = [trackfit.TrackModel(G * factor, GAMMA, h=1, s=S) for factor in (0.85, 1.15)]
    halves = [model.simulate(tracks // 2, CELLS, seed=rng).cells for model in models]
    return trackfit.Tracks(np.vstack(halves), h=1)


def clustered(tracks, rng):
    """Give half of the streamers a companion, an exponential distance of mean 6 cells on."""
    margin = 100  # streamers that start before the track can reach into it
    streamers_a_cluster = 1.5
    clusters = rng.poisson(G / streamers_a_cluster * (CELLS + margin) * tracks)
    track = rng.integers(tracks, size=clusters)
    start = rng.uniform(-margin, CELLS, clusters)
    paired = rng.random(clusters) < 0.5
    track = np.append(track, track[paired])
    start = np.append(start, start[paired] + rng.exponential(6, paired.sum()))
    end = start + GAMMA.rvs(len(start), seed=rng)
    intervals = pd.DataFrame({"track": track, "start": start, "end": end})
    return trackfit.scan_intervals(intervals, h=1, s=S, window=(0, CELLS))


LOGNORMAL = laws.LogNormal(4.0, 0.6)
FAULTS = [
    Fault("gamma (cv 0.4) fitted as exponential", partial(one_density, GAMMA), "exponential"),
    Fault("lognormal (cv 0.6) fitted as gamma", partial(one_density, LOGNORMAL), "gamma"),
    Fault("two densities, 15% above and below", two_densities, "gamma"),
    Fault("clustered arrivals", clustered, "gamma"),
]


def experiment(fault, blobs, seed):
    data = fault.simulate(round(blobs / BLOBS_A_TRACK), np.random.default_rng(seed))
    fit = trackfit.fit(data, fault.fitted_law, fixed={"s": S})
    goodness = trackfit.goodness_of_fit(fit, toys=TOYS, seed=seed)
    pvalues = goodness.tests["pvalue"]
    return Outcome(
        rejected=goodness.pvalue <= 0.05,
        bias=fit.values["g"] / G - 1,
        failed_tests=list(pvalues.index[pvalues <= 0.025]),
    )


def summarize(outcomes):
    rejected = np.mean([outcome.rejected for outcome in outcomes])
    bias = np.mean([outcome.bias for outcome in outcomes])
    failures = Counter(test for outcome in outcomes for test in outcome.failed_tests)
    return f"{rejected:.0%}", f"{bias:+.1%}", max(failures, key=failures.get, default="none")


def main():
    arguments = experiments_parser(__doc__, experiments=500).parse_args()
    seeds = range(arguments.experiments)
    print_header(["Fault", "Blobs", "Rejected at 5%", "Bias of g", "Test that fails most often"])
    with ProcessPoolExecutor(arguments.workers) as pool:
        for fault in FAULTS:
            for blobs in (500, 5000):
                outcomes = list(pool.map(partial(experiment, fault, blobs), seeds, chunksize=20))
                print_row([fault.title, f"{blobs:,}", *summarize(outcomes)])


if __name__ == "__main__":
    main()
