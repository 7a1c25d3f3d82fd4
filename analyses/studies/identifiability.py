"""What the data determine: the error of s from one step and from two, and bias from short tracks.

    python analyses/studies/identifiability.py [--experiments 400]

All data are simulated, with sizes of mean 4 cells and s = 0.2. The table of s takes half as many
experiments as that of the short tracks.
"""

import numpy as np
from common import long_track_histograms, parser_for, print_header, print_row

import trackfit
from trackfit import laws

S = 0.2
MEAN = 4.0
GAMMA = laws.Gamma(MEAN, 0.4)


def scan(law, h, seed):
    return long_track_histograms(trackfit.TrackModel(0.25, law, h, S), blobs=10_000, seed=seed)


def describe_s(fits):
    """Give the median half-width of the intervals of s, and how often they cover the truth."""
    if all(fit.status["s"] == "undetermined" for fit in fits):
        return "undetermined"
    lower, upper = np.transpose([fit.interval("s") for fit in fits])
    coverage = np.mean((lower <= S) & (upper >= S))
    return f"± {np.median(upper - lower) / 2:.2g}, covering {coverage:.0%}"


def scanner_offset(experiments):
    print_header(["Sizes", "One step", "Steps h and 2h"])
    for law in (laws.Exponential(MEAN), GAMMA, laws.Fixed(MEAN)):
        one_step = []
        two_steps = []
        for number in range(experiments):
            fine = scan(law, h=1, seed=2 * number)
            coarse = scan(law, h=2, seed=2 * number + 1)
            one_step.append(trackfit.fit(fine, law.name))
            two_steps.append(trackfit.fit({"h": fine, "2h": coarse}, law.name, shared=["g"]))
        print_row([law.name, describe_s(one_step), describe_s(two_steps)])


def three_forms(tracks):
    counted = tracks.histograms()
    return {
        "Whole tracks": tracks,
        "Histograms with `track_cells`": counted,
        "Histograms without it": trackfit.Histograms(counted.blobs, counted.gaps, h=1),
    }


def bias_and_pull(fits, name, truth):
    values = np.array([fit.values[name] for fit in fits])
    errors = np.array([fit.errors[name] for fit in fits])
    return f"{np.mean(values / truth - 1):+.1%}", f"{np.mean((values - truth) / errors):+.2f}"


def short_tracks(experiments):
    model = trackfit.TrackModel(0.5, GAMMA, h=1, s=S)
    fits_by_form = {}
    for seed in range(experiments):
        tracks = model.simulate(tracks=500, cells=100, seed=seed)
        for form, data in three_forms(tracks).items():
            fits_by_form.setdefault(form, []).append(trackfit.fit(data, fixed={"s": S}))
    print_header(["Data", "Bias of g", "Its mean pull", "Bias of the mean", "Its mean pull"])
    for form, fits in fits_by_form.items():
        print_row([form, *bias_and_pull(fits, "g", model.g), *bias_and_pull(fits, "mean", MEAN)])


def main():
    parser = parser_for(__doc__)
    parser.add_argument("--experiments", type=int, default=400)
    experiments = parser.parse_args().experiments
    scanner_offset(experiments // 2)
    print()
    short_tracks(experiments)


if __name__ == "__main__":
    main()
