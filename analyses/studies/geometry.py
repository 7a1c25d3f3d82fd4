"""Tracks that dip, and tracks whose density rises along them.

The streamers are placed along each true track, projected on the film, and scanned cell by cell.
That shares no formula with the fit. Lengths are in cells. Only the even samples of the part
false_alarms come from trackfit's own simulator.
"""

import numpy as np
from common import parser_for, print_header, print_row

import trackfit

SIZES = trackfit.laws.Gamma(4.0, 0.4)
S = 0.2
G = 0.3
STEEPEST = 65.0
MARGIN = 60  # no streamer from further off reaches a track
UNEVEN = "uneven-tracks"
REJECTED = "calibration-rejected"


def scanned(positions, cells, rng, dip=None):
    """Scan round marks that begin at these positions on the film, a list for each track."""
    rows = np.zeros((len(positions), max(cells)), bool)
    for row, starts in zip(rows, positions, strict=True):
        ends = starts + SIZES.rvs(len(starts), seed=rng)
        edges = np.arange(len(row))[:, None]
        row[:] = ((starts < edges + 1 - S) & (ends > edges + S)).any(axis=1)
    return trackfit.Tracks([row[:n] for row, n in zip(rows, cells, strict=True)], h=1, dip=dip)


def dipped(tracks, length, rng, g_cv=0.0, extra=0.0):
    """Tracks of one true length, so that the steep ones are short on the film."""
    dip = rng.uniform(0, STEEPEST, tracks)
    cosines = np.cos(np.radians(dip))
    positions = []
    for cosine in cosines:
        g = G * rng.gamma(g_cv**-2, g_cv**2) if g_cv else G
        run_up = 3 * MARGIN
        along = rng.uniform(-run_up, length, rng.poisson(g / (1 + extra) * (length + run_up)))
        parents = along
        while len(parents := parents[rng.random(len(parents)) < extra / (1 + extra)]):
            parents = parents + rng.exponential(6.0, len(parents))
            along = np.append(along, parents)
        positions.append(along * cosine)
    return scanned(positions, (length * cosines).astype(int), rng, dip)


def rising(tracks, cells, rng, profile):
    """Thin a dense track down to a density that is a function of the fraction of the way."""
    highest = profile(1.0)
    positions = []
    for _ in range(tracks):
        starts = rng.uniform(-MARGIN, cells, rng.poisson(highest * (cells + MARGIN)))
        kept = rng.uniform(0, highest, len(starts)) < profile(np.maximum(starts / cells, 0))
        positions.append(starts[kept])
    return scanned(positions, [cells] * tracks, rng)


PROFILES = {
    "linear": lambda x: 0.1 + 0.3 * x,
    "exponential": lambda x: 0.1 * 4**x,
    "slowing": lambda x: 0.1 * (1 - x * 15 / 16) ** -0.5,  # as a power of the residual range
}


def percent(flags):
    return f"{100 * np.mean(flags):.1f}%"


def pooled(experiments, rng):
    cases = {
        "60 of 400 cells": (60, 400, {}, {}, 1),
        "300 of 60 cells": (300, 60, {}, {}, 3),
        "300 of 60 cells, gaps from 2": (300, 60, {}, {"gap_range": (2, None)}, 3),
    }
    fit_dipped(cases, experiments, rng)


def mixed(experiments, rng):
    case = (60, 400, {"g_cv": 0.2}, {"arrivals": "mixed"}, 6)
    fit_dipped({"60 of 400, a mixed beam": case}, experiments, rng)


def clusters(experiments, rng):
    case = (60, 400, {"extra": 1.0}, {"arrivals": "clustered"}, 6)
    fit_dipped({"60 of 400, clusters": case}, experiments, rng)


def fit_dipped(cases, experiments, rng):
    print_header(["Dipped tracks", "Samples", "g / truth", "Pull width", "p ≤ 0.05", "As flat"])
    for name, (tracks, length, beam, options, fewer) in cases.items():
        extra = beam.get("extra", 0.0)
        truth = G / (1 + extra)
        options["fixed"] = {"s": S} | ({"extra": extra, "spread": 6.0} if extra else {})
        found = []
        for _ in range(experiments // fewer):
            sample = dipped(tracks, length, rng, **beam)
            fit = trackfit.fit(sample, **options)
            flat = trackfit.fit(trackfit.Tracks(sample.cells, h=1), **options)
            test = trackfit.goodness_of_fit(fit, toys=19, seed=len(found))
            found.append((fit.values["g"], fit.errors["g"], test.pvalue, flat.values["g"]))
        g, error, pvalue, as_flat = np.transpose(found)
        bias = f"{g.mean() / truth:.4f} ± {g.std() / truth / np.sqrt(len(g)):.4f}"
        width = f"{np.std((g - truth) / error):.2f}"
        flat_ratio = f"{as_flat.mean() / truth:.2f}"
        print_row([name, len(g), bias, width, percent(pvalue <= 0.05), flat_ratio])


def single(experiments, rng):
    print_header(["Dip", "Tracks", "68.3% cover", "95% cover"])
    tracks = dipped(30 * experiments, 400, rng)
    tables = [trackfit.ionization(tracks, SIZES, s=S, level=level) for level in (0.6827, 0.95)]
    for low, high in ((0, 25), (25, 50), (50, 65), (0, 65)):
        rows = (tracks.dip >= low) & (tracks.dip < high)
        covers = [percent(((t.lower <= G) & (t.upper >= G))[rows]) for t in tables]
        print_row([f"{low}° to {high}°", rows.sum(), *covers])


def segments(experiments, rng):
    print_header(["Fourfold rise", "Segments", "Mean pull", "Pull width", "68.3% cover"])
    for name, profile in PROFILES.items():
        table = trackfit.ionization(
            rising(experiments, 2000, rng, profile), SIZES, s=S, segment=250
        )
        truth = profile(np.linspace(table.start, table.end, 51) / 2000).mean(axis=0)
        pulls = (table.g - truth) / table.error
        covers = percent((table.lower <= truth) & (truth <= table.upper))
        print_row([name, len(table), f"{pulls.mean():+.2f}", f"{pulls.std():.2f}", covers])


def blame(experiments, rng):
    print_header(["Fourfold rise", "Samples", "Warned", "True sizes blamed", "25% small, blamed"])
    small = trackfit.laws.Gamma(3.0, 0.4)
    for tracks, cells in ((1, 2000), (5, 400), (30, 400), (30, 1000), (300, 100), (1000, 100)):
        found = []
        for k in range(experiments // 2):
            sample = rising(tracks, cells, rng, list(PROFILES.values())[k % len(PROFILES)])
            if k % 2:  # every second track is scanned from its other end
                sample = trackfit.Tracks([t[:: (-1) ** i] for i, t in enumerate(sample.cells)], h=1)
            true, wrong = (
                trackfit.ionization(sample, law, s=S).attrs["warning_codes"]
                for law in (SIZES, small)
            )
            found.append((UNEVEN in true, REJECTED in true, REJECTED in wrong))
        print_row([f"{tracks} of {cells} cells", len(found), *map(percent, np.transpose(found))])


def false_alarms(experiments, rng):
    shapes = ((1, 2000), (5, 400), (30, 400), (1000, 100))
    print_header(["Even tracks", *(f"{tracks} of {cells} cells" for tracks, cells in shapes)])
    cases = {
        "Poisson": ({}, {}),
        "Dense": ({"g": 0.6}, {}),
        "Sparse": ({"g": 0.03}, {}),
        "Dips to 65°": ({}, {"dip": True}),
        "A mixed beam": ({"g_cv": 0.4}, {}),
        "Blur and noise": ({}, {"spot": 1.0, "noise": 0.15}),
        "Clusters over 1 size": ({"g": 0.15, "extra": 1.0, "spread": 4.0}, {}),
        "Clusters over 3 sizes": ({"g": 0.15, "extra": 1.0, "spread": 12.0}, {}),
    }
    for name, (values, options) in cases.items():
        model = trackfit.TrackModel(law=SIZES, h=1, s=S, **{"g": G} | values)
        rates = []
        for tracks, cells in shapes:
            own = options | {"dip": np.linspace(0, STEEPEST, tracks) * options.get("dip", 0)}
            samples = (model.simulate(tracks, cells, seed=rng, **own) for _ in range(experiments))
            tables = (trackfit.ionization(sample, SIZES, s=S) for sample in samples)
            rates.append(percent([UNEVEN in table.attrs["warning_codes"] for table in tables]))
        print_row([name, *rates])


PARTS = {
    part.__name__: part for part in (pooled, mixed, clusters, single, segments, blame, false_alarms)
}

if __name__ == "__main__":
    parser = parser_for(__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"Of {', '.join(PARTS)}.")
    parser.add_argument("--experiments", type=int, default=300)
    arguments = parser.parse_args()
    for part in arguments.parts or PARTS:
        PARTS[part](arguments.experiments, np.random.default_rng(1))
        print()
