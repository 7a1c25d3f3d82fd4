"""The bias of g for clusters and for a mixed beam, and the coverage of its intervals.

Streamers have gamma sizes of mean 6 cells and cv 0.3, s = 1/2 is known, and tracks have 1,000
cells. There are 0.15 primaries a cell. Clusters add half a secondary to each, and the tracks of the
mixed beam differ by 30%. The whole study takes about six minutes of one core.
"""

import math
from functools import partial

import numpy as np
from common import (
    PRIMARIES,
    SECONDARIES,
    SIZES,
    paired_clusters,
    parser_for,
    print_header,
    print_row,
    scattered_clusters,
)
from scipy.optimize import minimize

import trackfit

CELLS = 1000
FIXED = {"s": 0.5}
OF_SIZES = {"mean": SIZES.mean, "cv": SIZES.cv}
EFFECTS = {"clustered": {"extra": SECONDARIES, "spread": 6.0}, "mixed": {"g_cv": 0.3}}
MODELS = {
    arrivals: trackfit.TrackModel(PRIMARIES, SIZES, h=1, s=0.5, **effects)
    for arrivals, effects in EFFECTS.items()
}
FORMS = ("tracks", "histograms")
DEVIANCE_95 = 3.8415  # the 95% point of χ² with one degree of freedom


def simulated(arrivals, tracks, cells, seed):
    return MODELS[arrivals].simulate(tracks, cells, seed=seed)


# The arrivals to fit, and the simulation.
BEAMS = {
    "chains": ("clustered", partial(simulated, "clustered")),
    "scattered": ("clustered", scattered_clusters),
    "pairs": ("clustered", paired_clusters),
    "mixed beam": ("mixed", partial(simulated, "mixed")),
}


def samples(beam, form, blobs, experiments):
    """Yield samples of about this many blobs. Both forms contain the same tracks."""
    arrivals, simulate = BEAMS[beam]
    model = MODELS[arrivals]
    count = round(blobs * (model.blob_mean + model.gap_mean) / CELLS)
    for seed in range(experiments):
        tracks = simulate(count, CELLS, seed)
        yield tracks if form == "tracks" else tracks.histograms()


def bias(values, truth):
    """Write the mean deviation in per cent, with its standard error."""
    deviations = 100 * (np.array(values) / truth - 1)
    return f"{deviations.mean():+.1f} ± {deviations.std(ddof=1) / math.sqrt(len(values)):.1f}"


def bias_row(beam, form, experiments):
    arrivals, _ = BEAMS[beam]
    if arrivals == "mixed":  # its fits are quick, and its g scatters with the tracks drawn
        experiments *= 5
    data = list(samples(beam, form, 15_000, experiments))
    poisson = [trackfit.fit(sample, fixed=FIXED) for sample in data]
    fits = [trackfit.fit(sample, fixed=FIXED, arrivals=arrivals) for sample in data]
    total = ""
    if arrivals == "clustered":
        totals = [fit.values["g"] * (1 + fit.values["extra"]) for fit in fits]
        total = bias(totals, PRIMARIES * (1 + SECONDARIES))
    return [
        beam,
        form,
        bias([fit.values["g"] for fit in poisson], PRIMARIES),
        bias([fit.values["g"] for fit in fits], PRIMARIES),
        total,
        bias([fit.values["mean"] for fit in fits], SIZES.mean),
    ]


def lowest(likelihood, start):
    """Minimize in the logarithms of the parameters, and return the minimum and its place."""
    logs = np.log([start[name] for name in likelihood.names])
    bounds = [(log - 3, log + 2) for log in logs]
    found = minimize(lambda x: likelihood(np.exp(x)), logs, method="SLSQP", bounds=bounds, tol=1e-4)
    return found.fun, dict(zip(likelihood.names, np.exp(found.x), strict=True))


def profile_at_truth(data, arrivals):
    """Return the fitted g, and twice the fall of the profile likelihood at the true g.

    An interval covers the truth if that is below its level. This is far quicker than a whole fit,
    which follows the profiles of all the parameters to their ends.
    """
    likelihood = partial(trackfit.Likelihood, data, arrivals=arrivals)
    truth = {"g": PRIMARIES, **OF_SIZES, **EFFECTS[arrivals]}
    held, values = lowest(likelihood(fixed=FIXED | {"g": PRIMARIES}), truth)
    free, values = lowest(likelihood(fixed=FIXED), truth | values)
    return values["g"], 2 * (held - free)


def coverage_row(beam, form, experiments):
    arrivals, _ = BEAMS[beam]
    found = [profile_at_truth(data, arrivals) for data in samples(beam, form, 5000, experiments)]
    g, deviance = np.transpose(found)
    return [
        beam,
        form,
        bias(g, PRIMARIES),
        f"{100 * g.std(ddof=1) / PRIMARIES:.1f}",
        f"{100 * np.mean(deviance < 1):.1f}",
        f"{100 * np.mean(deviance < DEVIANCE_95):.1f}",
        f"{g.min():.3f}",
    ]


def widened_row(experiments):
    """Give the coverage from histograms of the mixed beam, with the error that the fit advises."""
    pulls = []
    for tracks in samples("mixed beam", "tracks", 5000, experiments):
        fit = trackfit.fit(tracks.histograms(), fixed=FIXED, arrivals="mixed")
        g = fit.values["g"]
        of_tracks = g * fit.values["g_cv"] / math.sqrt(len(tracks.cells))
        pulls.append((g - PRIMARIES) / math.hypot(fit.errors["g"], of_tracks))
    covers = [f"{100 * np.mean(np.square(pulls) < level):.1f}" for level in (1, DEVIANCE_95)]
    return ["mixed beam", "histograms, error as advised", "", "", *covers, ""]


def main():
    parser = parser_for(__doc__)
    parser.add_argument("--bias", type=int, default=10, help="experiments a row; 0 skips it")
    parser.add_argument("--coverage", type=int, default=200, help="likewise")
    arguments = parser.parse_args()
    if arguments.bias:
        print_header(["Beam", "Data", "Poisson fit: g %", "g %", "total_g %", "mean %"])
        for beam in BEAMS:
            for form in FORMS:
                print_row(bias_row(beam, form, arguments.bias))
        print()
    if arguments.coverage:
        covers = ["68% covers", "95% covers"]
        print_header(["Beam", "Data", "Bias of g %", "Scatter of g %", *covers, "Lowest g"])
        for beam in ("mixed beam", "chains"):
            for form in FORMS:
                print_row(coverage_row(beam, form, arguments.coverage))
        print_row(widened_row(arguments.coverage))


if __name__ == "__main__":
    main()
