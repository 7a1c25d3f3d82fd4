"""How fast the scanned laws reach the continuous ones, and the cost of ignoring the scan.

    python analyses/studies/scan_convergence.py

The limit is Theorem 6 of the 1982 paper. Everything is computed from the exact laws, with g = 1 and
a mean size of 1.
"""

import math

import numpy as np
from common import parser_for, print_header, print_row

from trackfit import TrackModel, laws, queues

LAWS = {
    "fixed": laws.Fixed(1.0),
    "gamma, cv 0.4": laws.Gamma(1.0, 0.4),
    "exponential": laws.Exponential(1.0),
}
OFFSETS = (0.0, 0.25, 0.5)
CELLS_A_SIZE = (4, 16, 64, 128)  # the cells in one mean size, which is 1 / h
CELLS_A_SIZE_FOR_BIAS = (4, 16, 64)
POINTS_A_SIZE = 512  # at which the laws are compared, out to 30 mean sizes
LENGTHS = (np.arange(30 * POINTS_A_SIZE) + 0.5) / POINTS_A_SIZE


def area_between(model, runs, continuous_sf):
    """Return the area between the scanned and the continuous cdf (the Wasserstein distance).

    Unlike their largest difference, it shrinks beside an atom too.
    """
    scanned_sf = model.blob_sf if runs == "blobs" else model.gap_sf
    difference = scanned_sf(np.floor(LENGTHS / model.h)) - continuous_sf
    return np.abs(difference).sum() / POINTS_A_SIZE


def order_in_h(areas):
    """Return the power of h by which the area falls between the two finest steps."""
    return math.log(areas[-2] / areas[-1]) / math.log(CELLS_A_SIZE[-1] / CELLS_A_SIZE[-2])


def print_convergence():
    print_header(["Law", "s", "Runs", *(f"h = 1/{n}" for n in CELLS_A_SIZE), "Order"])
    for name, law in LAWS.items():
        limits = {"blobs": queues.MGInf(1.0, law).busy.sf(LENGTHS), "gaps": np.exp(-LENGTHS)}
        for s in OFFSETS:
            models = [TrackModel(1.0, law, h=1 / n, s=s) for n in CELLS_A_SIZE]
            for runs, limit in limits.items():
                areas = [area_between(model, runs, limit) for model in models]
                cells = [f"{area:.4f}" for area in areas]
                print_row([name, s, runs, *cells, f"{order_in_h(areas):.2f}"])


def bias_as_if_continuous(model):
    """Give the bias of g and the mean size m, found from the mean runs by the M/G/∞ formulas.

    There a gap is 1/g long on average, and a blob (exp(g m) - 1)/g.
    """
    g = 1 / (model.gap_mean * model.h)
    mean = math.log1p(g * model.blob_mean * model.h) / g
    return f"{g - 1:+.1%}, {mean - 1:+.1%}"


def print_bias():
    print_header(["Law", "s", *(f"h = 1/{n}: g, mean" for n in CELLS_A_SIZE_FOR_BIAS)])
    for name, law in LAWS.items():
        for s in OFFSETS:
            models = [TrackModel(1.0, law, h=1 / n, s=s) for n in CELLS_A_SIZE_FOR_BIAS]
            print_row([name, s, *map(bias_as_if_continuous, models)])


def main():
    parser_for(__doc__).parse_args()
    print("Area between the scanned and the continuous cdf\n")
    print_convergence()
    print("\nBias when a scan is treated as continuous\n")
    print_bias()


if __name__ == "__main__":
    main()
