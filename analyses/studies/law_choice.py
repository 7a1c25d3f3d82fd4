"""Does the comparison of laws find the true one, and does the nonparametric band hold it? All data are simulated.

    python analyses/studies/law_choice.py [--experiments 60] [--workers 2]

Sizes have mean 4 cells and, where the law has one, cv 0.6; g·mean = 0.5, and s = 0.2 is fixed.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

import trackfit
from trackfit import laws

S = 0.2
LAWS = [laws.Fixed(4.0), laws.Exponential(4.0), laws.Gamma(4.0, 0.6), laws.LogNormal(4.0, 0.6)]


def simulate(law, blobs, seed):
    model = trackfit.TrackModel(0.125, law, 1, S)
    counted = model.simulate(
        1, round((blobs + 1) * (model.blob_mean + model.gap_mean)), seed=seed
    ).histograms()
    return trackfit.Histograms(counted.blobs, counted.gaps, h=1)


def comes_first(law, seed):
    # The order is by BIC, which needs no toys.
    return (
        trackfit.compare(simulate(law, 20_000, seed), fixed={"s": S}, toys=1).table.index[0]
        == law.name
    )


def is_ruled_out(law, seed):
    return (
        law.name
        not in trackfit.compare(simulate(law, 30, seed), fixed={"s": S}, seed=seed).acceptable
    )


def band_holds(law, seed):
    """Return the share of the cells from F = 0.05 to 0.95 in which the 95% band holds the true F."""
    table = trackfit.fit_nonparametric(
        simulate(law, 2000, seed), s=S, bootstrap=100, seed=seed
    ).table
    longer = -np.diff(law.excess(table["edge"].to_numpy() + np.array([[-0.5], [0.5]])), axis=0)[0]
    truth = 1 - longer / (law.excess(2 * S - 1) - law.excess(2 * S))
    return ((table["lower"] <= truth) & (truth <= table["upper"]))[
        (truth > 0.05) & (truth < 0.95)
    ].mean()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--experiments", type=int, default=60)
    parser.add_argument("--workers", type=int, default=2)
    arguments = parser.parse_args()
    seeds = range(arguments.experiments)
    print("| True law | First, 20,000 blobs | Ruled out, 30 blobs |\n|---|---|---|")
    with ProcessPoolExecutor(arguments.workers) as pool:
        for law in LAWS:
            first, out = (
                np.mean(list(pool.map(partial(study, law), seeds)))
                for study in (comes_first, is_ruled_out)
            )
            print(f"| {law.name} | {first:.0%} | {out:.0%} |", flush=True)
        held = list(pool.map(partial(band_holds, LAWS[2]), seeds))
    print(
        f"The 95% nonparametric band holds the true F in {np.mean(held):.1%} of cells (gamma sizes, 2,000 blobs)."
    )


if __name__ == "__main__":
    main()
