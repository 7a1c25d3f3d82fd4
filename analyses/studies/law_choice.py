"""Does the comparison of laws find the true one, and does the nonparametric band hold it?

    python analyses/studies/law_choice.py [--experiments 60] [--workers 2]

All data are simulated. Sizes have mean 4 cells and, where the law has one, cv 0.6; g·mean = 0.5,
and s = 0.2 is fixed.
"""

from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from common import experiments_parser, long_track_histograms, print_header, print_row

import trackfit
from trackfit import laws

S = 0.2
GAMMA = laws.Gamma(4.0, 0.6)
LAWS = [laws.Fixed(4.0), laws.Exponential(4.0), GAMMA, laws.LogNormal(4.0, 0.6)]


def simulate(law, blobs, seed):
    # One blob more, since the ends of the track cut one off.
    return long_track_histograms(trackfit.TrackModel(0.125, law, h=1, s=S), blobs + 1, seed)


def comes_first(law, seed):
    # The order is by BIC, which needs no toys.
    comparison = trackfit.compare(simulate(law, 20_000, seed), fixed={"s": S}, toys=1)
    return comparison.table.index[0] == law.name


def is_ruled_out(law, seed):
    comparison = trackfit.compare(simulate(law, 30, seed), fixed={"s": S}, seed=seed)
    return law.name not in comparison.acceptable


def visible_cdf(law, edges):
    """Return what the nonparametric fit estimates: F of the visible sizes, averaged over a cell."""
    longer = law.excess(edges - 0.5) - law.excess(edges + 0.5)
    visible = law.excess(2 * S - 1) - law.excess(2 * S)
    return 1 - longer / visible


def band_holds(law, seed):
    """Return the share of the cells from F = 0.05 to 0.95 in which the 95% band holds the truth."""
    data = simulate(law, 2000, seed)
    table = trackfit.fit_nonparametric(data, s=S, bootstrap=100, seed=seed).table
    truth = visible_cdf(law, table["edge"].to_numpy())
    held = (table["lower"] <= truth) & (truth <= table["upper"])
    return held[(truth > 0.05) & (truth < 0.95)].mean()


def main():
    arguments = experiments_parser(__doc__, experiments=60).parse_args()
    with ProcessPoolExecutor(arguments.workers) as pool:

        def average(experiment, law):
            return np.mean(list(pool.map(partial(experiment, law), range(arguments.experiments))))

        print_header(["True law", "First, 20,000 blobs", "Ruled out, 30 blobs"])
        for law in LAWS:
            first = average(comes_first, law)
            ruled_out = average(is_ruled_out, law)
            print_row([law.name, f"{first:.0%}", f"{ruled_out:.0%}"])
        held = average(band_holds, GAMMA)
    print(
        f"The 95% nonparametric band holds the true F in {held:.1%} of cells "
        "(gamma sizes, 2,000 blobs)."
    )


if __name__ == "__main__":
    main()
