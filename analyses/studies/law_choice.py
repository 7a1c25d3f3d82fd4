"""Does the comparison of laws find the true one, and does the nonparametric band cover it?

    python analyses/studies/law_choice.py [--experiments 60] [--workers 2] [--spot 0.7]

All data are simulated. Sizes have mean 4 cells and, where the law has one, cv 0.6; g·mean = 0.5,
and s = 0.2 is fixed.

With --spot it asks only whether the true law still comes first when an optical scanner blurs the
tracks, with a Gaussian spot of so many cells. Sizes are then gamma with mean 6 cells and cv 0.3;
g = 0.15 a cell, and s = 1/2 is fixed.
"""

from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from common import experiments_parser, long_track_histograms, print_header, print_row

import trackfit
from trackfit import laws

S = 0.2
GAMMA = laws.Gamma(4.0, 0.6)
LAWS = [laws.Fixed(4.0), laws.Exponential(4.0), GAMMA, laws.LogNormal(4.0, 0.6)]

SPOT_TRACK_CELLS = 1000
PILOT_SEED = 1_000_000  # of the sample that finds how many tracks give 20,000 blobs


def simulate(law, blobs, seed):
    # One blob more, since the ends of the track cut one off.
    return long_track_histograms(trackfit.TrackModel(0.125, law, h=1, s=S), blobs + 1, seed)


def comes_first(law, seed):
    # The order is by BIC, which needs no toys.
    comparison = trackfit.compare(simulate(law, 20_000, seed), fixed={"s": S}, toys=1)
    return comparison.table.index[0] == law.name


def first_law_with_spot(spot, scanner, seed):
    """Return the law of lowest BIC, for histograms of 20,000 blobs from a spot scanner."""
    model = trackfit.TrackModel(0.15, laws.Gamma(6.0, 0.3), h=1, s=0.5)
    pilot = model.simulate(100, SPOT_TRACK_CELLS, seed=PILOT_SEED, spot=spot)
    tracks = round(100 * 20_000 / pilot.histograms().blobs.total)
    data = model.simulate(tracks, SPOT_TRACK_CELLS, seed=seed, spot=spot).histograms()
    return trackfit.compare(data, fixed={"s": 0.5}, scanner=scanner, toys=1).table.index[0]


def is_ruled_out(law, seed):
    comparison = trackfit.compare(simulate(law, 30, seed), fixed={"s": S}, seed=seed)
    return law.name not in comparison.acceptable


def visible_cdf(law, edges):
    """Return what the nonparametric fit estimates: F of the visible sizes, averaged over a cell."""
    longer = law.excess(edges - 0.5) - law.excess(edges + 0.5)
    visible = law.excess(2 * S - 1) - law.excess(2 * S)
    return 1 - longer / visible


def band_holds(law, seed):
    """Return the fraction of the cells from F = 0.05 to 0.95 where the 95% band covers F."""
    data = simulate(law, 2000, seed)
    table = trackfit.fit_nonparametric(data, s=S, bootstrap=100, seed=seed).table
    truth = visible_cdf(law, table["edge"].to_numpy())
    held = (table["lower"] <= truth) & (truth <= table["upper"])
    return held[(truth > 0.05) & (truth < 0.95)].mean()


def spot_study(arguments):
    print_header(
        ["Fitted scanner", f"The law that comes first, of {arguments.experiments} samples"]
    )
    with ProcessPoolExecutor(arguments.workers) as pool:
        for scanner in ("ideal", "blurred"):
            experiment = partial(first_law_with_spot, arguments.spot, scanner)
            firsts = Counter(pool.map(experiment, range(arguments.experiments)))
            print_row([scanner, ", ".join(f"{law} {n}" for law, n in firsts.most_common())])


def ideal_study(arguments):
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


def main():
    parser = experiments_parser(__doc__, experiments=60)
    parser.add_argument("--spot", type=float, help="the standard deviation of a spot, in cells")
    arguments = parser.parse_args()
    if arguments.spot is None:
        ideal_study(arguments)
    else:
        spot_study(arguments)


if __name__ == "__main__":
    main()
