"""How often does the goodness of fit reject a model that is wrong, and what does it say?

    python analyses/studies/power.py [--experiments 500] [--workers 2]

Every sample is simulated as 400-cell tracks with sizes of mean 4 cells, gh = 0.25 on average, and s = 0.2 fixed.
"""

import argparse
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd

import trackfit
from trackfit import laws

G, S, CELLS, BLOBS_A_TRACK = 0.25, 0.2, 400, 28
GAMMA = laws.Gamma(4.0, 0.4)


def plain(law, tracks, rng):
    return trackfit.TrackModel(G, law, 1, S).simulate(tracks, CELLS, seed=rng)


def mixed_beam(tracks, rng):
    halves = [
        trackfit.TrackModel(G * f, GAMMA, 1, S).simulate(tracks // 2, CELLS, seed=rng)
        for f in (0.85, 1.15)
    ]
    return trackfit.Tracks(np.vstack([half.cells for half in halves]), h=1)


def clustered(tracks, rng):
    """Every other streamer has a companion, an exponential distance of mean 6 cells on."""
    margin = 100
    parents = rng.poisson(G / 1.5 * (CELLS + margin) * tracks)
    track, start = rng.integers(tracks, size=parents), rng.uniform(-margin, CELLS, parents)
    paired = rng.random(parents) < 0.5
    track = np.append(track, track[paired])
    start = np.append(start, start[paired] + rng.exponential(6, paired.sum()))
    intervals = pd.DataFrame(
        {"track": track, "start": start, "end": start + GAMMA.rvs(len(start), seed=rng)}
    )
    return trackfit.scan_intervals(intervals, 1, s=S, window=(0, CELLS))


CASES = {
    "gamma (cv 0.4) fitted as exponential": (partial(plain, GAMMA), "exponential"),
    "lognormal (cv 0.6) fitted as gamma": (partial(plain, laws.LogNormal(4.0, 0.6)), "gamma"),
    "two densities, 15% above and below": (mixed_beam, "gamma"),
    "clustered arrivals": (clustered, "gamma"),
}


def experiment(case, blobs, seed):
    simulate, law = CASES[case]
    data = simulate(round(blobs / BLOBS_A_TRACK), np.random.default_rng(seed))
    fit = trackfit.fit(data, law, fixed={"s": S})
    goodness = trackfit.goodness_of_fit(fit, toys=39, seed=seed)
    return (
        goodness.pvalue <= 0.05,
        fit.values["g"] / G - 1,
        goodness.tests["pvalue"].loc[lambda p: p <= 0.025].index,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--experiments", type=int, default=500)
    parser.add_argument("--workers", type=int, default=2)
    arguments = parser.parse_args()
    print(
        "| Fault | Blobs | Rejected at 5% | Bias of g | Test that fails most often |\n|---|---|---|---|---|"
    )
    with ProcessPoolExecutor(arguments.workers) as pool:
        for case in CASES:
            for blobs in (500, 5000):
                results = pool.map(
                    partial(experiment, case, blobs), range(arguments.experiments), chunksize=20
                )
                rejected, bias, failed = zip(*results, strict=True)
                worst = Counter(test for tests in failed for test in tests).most_common(1)[0][0]
                print(
                    f"| {case} | {blobs:,} | {np.mean(rejected):.0%} | {np.mean(bias):+.1%} | {worst} |",
                    flush=True,
                )


if __name__ == "__main__":
    main()
