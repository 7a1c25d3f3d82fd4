"""What the data determine: the error of s from one step and from two, and the bias from short tracks.

    python analyses/studies/identifiability.py

All data are simulated, with sizes of mean 4 cells and s = 0.2.
"""

import numpy as np

import trackfit
from trackfit import laws

S, EXPERIMENTS = 0.2, 400
GAMMA = laws.Gamma(4.0, 0.4)


def scan(law, h, seed):
    model = trackfit.TrackModel(0.25, law, h, S)
    counted = model.simulate(
        1, round(10_000 * (model.blob_mean + model.gap_mean)), seed=seed
    ).histograms()
    return trackfit.Histograms(counted.blobs, counted.gaps, h=h)


def describe(fits):
    if all(fit.status["s"] == "undetermined" for fit in fits):
        return "undetermined"
    ends = np.array([fit.interval("s") for fit in fits])
    return f"± {np.median(np.diff(ends)) / 2:.2g}, covering {np.mean((ends[:, 0] <= S) & (ends[:, 1] >= S)):.0%}"


def offsets():
    print("| Sizes | One step | Steps h and 2h |\n|---|---|---|")
    for law in (laws.Exponential(4.0), GAMMA, laws.Fixed(4.0)):
        pairs = [
            {"h": scan(law, 1, 2 * seed), "2h": scan(law, 2, 2 * seed + 1)}
            for seed in range(EXPERIMENTS // 2)
        ]
        one = [trackfit.fit(pair["h"], law.name) for pair in pairs]
        two = [trackfit.fit(pair, law.name, shared=["g"]) for pair in pairs]
        print(f"| {law.name} | {describe(one)} | {describe(two)} |")


def short_tracks():
    truth, rows = {"g": 0.5, "mean": 4.0}, []
    for seed in range(EXPERIMENTS):
        tracks = trackfit.TrackModel(truth["g"], GAMMA, 1, S).simulate(500, 100, seed=seed)
        counted = tracks.histograms()
        fits = [
            trackfit.fit(d, fixed={"s": S})
            for d in (tracks, counted, trackfit.Histograms(counted.blobs, counted.gaps, h=1))
        ]
        rows.append(
            [
                [(f.values[k] / v - 1, (f.values[k] - v) / f.errors[k]) for k, v in truth.items()]
                for f in fits
            ]
        )
    print(
        "\n| Data | Bias of g | Its mean pull | Bias of the mean | Its mean pull |\n|---|---|---|---|---|"
    )
    forms = ("Whole tracks", "Histograms with `track_cells`", "Histograms without it")
    for form, means in zip(forms, np.mean(rows, axis=0), strict=True):
        print(
            f"| {form} | " + " | ".join(f"{bias:+.1%} | {pull:+.2f}" for bias, pull in means) + " |"
        )


if __name__ == "__main__":
    offsets()
    short_tracks()
