"""Correct uses of results whose class depends on a file or on the data. Nothing calls these."""

import trackfit


def whatever_was_read() -> None:
    trackfit.ionization(trackfit.read("scans.txt")[:10])
    trackfit.fit_nonparametric(trackfit.read("counts.csv"))
    trackfit.fit({"a": trackfit.read("a.txt"), "b": trackfit.read("b.txt")})
    print(trackfit.read("counts.csv").blobs.total)
    print(trackfit.read("scans.txt").cells.sum())
    for name, sample in trackfit.read("samples.csv").items():
        trackfit.write(sample, f"{name}.txt")
    trackfit.fit(trackfit.read("samples.csv")["pion"])


def whatever_was_loaded() -> None:
    trackfit.load("fit.json").interval("g")
    trackfit.goodness_of_fit(trackfit.load("fit.json"))
    trackfit.plots.trace(trackfit.load("posterior.json"))
    print(trackfit.load("comparison.json").verdict)


def one_model_or_several(fit: trackfit.Fit, joint: trackfit.Fit) -> None:
    trackfit.plan(fit.model, cells=400)
    fit.model.simulate(10, 400)
    joint.model["pion"].simulate(10, 400)
