"""Theorem 6 of the 1982 paper: how fast the scanned laws reach the continuous ones, and the cost of ignoring the scan.

Run: python analyses/studies/scan_convergence.py. Everything is computed from the exact laws, with g = 1 and a mean size of 1.
"""

import math

import numpy as np

from trackfit import TrackModel, laws, queues

LAWS = {
    "fixed": laws.Fixed(1.0),
    "gamma, cv 0.4": laws.Gamma(1.0, 0.4),
    "exponential": laws.Exponential(1.0),
}
OFFSETS = (0.0, 0.25, 0.5)
CELLS = (4, 16, 64, 128)  # to the mean size
FINE = 512  # points to the mean size, at which the laws are compared
TIMES = (np.arange(30 * FINE) + 0.5) / FINE


def distance(scanned_sf, limit, h):
    """Return the area between the two cdfs (Wasserstein). Unlike their largest gap, it shrinks beside an atom too."""
    return np.abs(scanned_sf(np.floor(TIMES / h)) - limit).sum() / FINE


def convergence():
    print("| Law | s | Runs |", " | ".join(f"h = 1/{n}" for n in CELLS), "| Order |")
    print("|---" * (len(CELLS) + 4) + "|")
    for name, law in LAWS.items():
        limits = {"blob": queues.MGInf(1.0, law).busy.sf(TIMES), "gap": np.exp(-TIMES)}
        for s in OFFSETS:
            models = [TrackModel(1.0, law, 1 / n, s) for n in CELLS]
            for kind, limit in limits.items():
                areas = [distance(getattr(model, f"{kind}_sf"), limit, model.h) for model in models]
                order = math.log(areas[-2] / areas[-1]) / math.log(CELLS[-1] / CELLS[-2])
                print(
                    f"| {name} | {s} | {kind}s |",
                    " | ".join(f"{area:.4f}" for area in areas),
                    f"| {order:.2f} |",
                )


def as_if_continuous(model):
    """Return g and the mean size from the mean runs, by M/G/∞: a gap is 1/g and a blob is (exp(g m) - 1)/g."""
    g = 1 / (model.gap_mean * model.h)
    return g, math.log1p(g * model.blob_mean * model.h) / g


def bias():
    print("| Law | s |", " | ".join(f"h = 1/{n}: g, mean" for n in CELLS[:3]), "|")
    print("|---" * 5 + "|")
    for name, law in LAWS.items():
        for s in OFFSETS:
            found = [as_if_continuous(TrackModel(1.0, law, 1 / n, s)) for n in CELLS[:3]]
            print(
                f"| {name} | {s} |",
                " | ".join(f"{g - 1:+.1%}, {mean - 1:+.1%}" for g, mean in found),
                "|",
            )


if __name__ == "__main__":
    print("Area between the scanned and the continuous cdf\n")
    convergence()
    print("\nBias when a scan is treated as continuous\n")
    bias()
