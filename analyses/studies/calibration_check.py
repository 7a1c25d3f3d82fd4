"""How often tracks reject a true calibration, and how often a wrong one.

    python analyses/studies/calibration_check.py [--experiments 1000]

The tracks are simulated. Each is also measured with sizes that are 10% and 25% too small. Rows
that are slow get a fraction of the experiments.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from common import parser_for, print_header, print_row

import trackfit
from trackfit import TrackModel, Tracks, laws

IDEAL = TrackModel(0.25, laws.Gamma(4, 0.4), h=1, s=0.2)
BLURRED = replace(IDEAL, resolution=2.0)
CLOSED = replace(IDEAL, close=3)
CLUSTERED = replace(IDEAL, extra=0.5, spread=4.0)
WRONG_SIZES = (0.9, 0.75)
SHARE_FOR_POWER = 0.1  # of the experiments; the power needs fewer digits


class Case(NamedTuple):
    """A model, and each species as (g, tracks, cells).

    With ``fitted_on`` the calibration is a fit of so many other tracks of 400 cells.
    """

    model: TrackModel
    species: list[tuple[float, int, int]]
    fitted_on: int = 0
    share: float = 1.0


CASES = {
    "1 of 400 cells": Case(IDEAL, [(0.25, 1, 400)]),
    "60 of 400": Case(IDEAL, [(0.25, 60, 400)]),
    "60 of 400, g·mean = 0.2": Case(IDEAL, [(0.05, 60, 400)]),
    "60 of 400, g·mean = 3": Case(IDEAL, [(0.75, 60, 400)]),
    "300 of 20, two species": Case(IDEAL, [(0.1, 150, 20), (0.5, 150, 20)]),
    "100,000 of 20, two species": Case(IDEAL, [(0.1, 50_000, 20), (0.5, 50_000, 20)], share=0.2),
    "3,000, the denser shorter, close=3": Case(
        CLOSED, [(0.1, 1500, 40), (0.5, 1500, 17)], share=0.3
    ),
    "60 of 400, blurred": Case(BLURRED, [(0.25, 60, 400)]),
    "60 of 400, clustered": Case(CLUSTERED, [(0.1, 60, 400)], share=0.1),
    "600 of 400, by a fit of 10": Case(IDEAL, [(0.5, 600, 400)], fitted_on=10, share=0.5),
}


def simulated(case: Case, rng: np.random.Generator) -> Tracks:
    """Return the species, one after another. Where their lengths differ, the rest is unreadable."""
    longest = max(cells for _, _, cells in case.species)
    blocks = []
    for g, tracks, cells in case.species:
        block = np.ma.masked_all((tracks, longest), bool)
        scans = replace(case.model, g=g).simulate(tracks, cells, seed=rng.integers(2**32))
        block[:, :cells] = scans.cells
        blocks.append(block)
    return Tracks(np.ma.vstack(blocks), h=1, close=case.model.close)


def is_rejected(case: Case, tracks: Tracks, size: float, rng: np.random.Generator) -> bool:
    """Tell whether the tracks reject a calibration whose sizes are so many times the true ones."""
    calibration = replace(case.model, law=laws.Gamma(size * case.model.law.mean, 0.4))
    if case.fitted_on:
        sample = calibration.simulate(case.fitted_on, 400, seed=rng.integers(2**32))
        calibration = trackfit.fit(sample, "gamma")
    table = trackfit.ionization(tracks, calibration)
    return "calibration-rejected" in table.attrs["warning_codes"]


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--experiments", type=int, default=1000)
    most = parser.parse_args().experiments
    print_header(["Tracks", "True", "Sizes 10% low", "25% low"])
    for seed, (name, case) in enumerate(CASES.items()):
        rng = np.random.default_rng(seed)
        experiments = max(round(most * case.share), 1)
        true = []
        wrong = []
        for experiment in range(experiments):
            tracks = simulated(case, rng)
            true.append(is_rejected(case, tracks, 1.0, rng))
            if experiment < most * SHARE_FOR_POWER:
                wrong.append([is_rejected(case, tracks, size, rng) for size in WRONG_SIZES])
        powers = [f"{power:.0%}" for power in np.mean(wrong, axis=0)]
        print_row([name, f"{sum(true)} of {experiments:,}", *powers])


if __name__ == "__main__":
    main()
