"""Models and simulated data that several test files use."""

import numpy as np
import scipy.stats

import trackfit
from trackfit import laws

MODEL = trackfit.TrackModel(0.25, laws.Gamma(4.0, 0.4), 1.0, 0.2)
S = {"s": 0.2}

EVERY_LAW = [
    laws.Fixed(3.3),
    laws.Exponential(1.5),
    laws.Gamma(3.0, 0.4),
    laws.Gamma(2.0, 1.6),
    laws.LogNormal(2.5, 0.7),
    laws.Weibull(3.0, 0.3),
    laws.Uniform(3.0, 0.35),
    laws.Chord(3.0),
    laws.Pareto(2.0, 0.6),
    laws.Ferreira(3.0, rate=0.3),
    laws.Tabulated([0.3, 2.0, 6.5], [1, 2, 1]),
    laws.Tabulated([0.5, 2.0, 6.0], [3, 1]),
    laws.Scipy(scipy.stats.invgauss(0.5, scale=5)),
    laws.Mixture(laws.Exponential(0.7), laws.Gamma(5.0, 0.2), 0.4),
]


def law_id(law):
    return law.name


def tracks_of(model, blobs, seed, cells=500):
    """Simulate about this many blobs."""
    return model.simulate(
        max(1, round(blobs * (model.blob_mean + model.gap_mean) / cells)), cells, seed=seed
    )


def long_histograms(model, blobs, seed):
    """Count about this many blobs on one long simulated track."""
    counted = model.simulate(
        1, round(blobs * (model.blob_mean + model.gap_mean)), seed=seed
    ).histograms()
    return trackfit.Histograms(counted.blobs, counted.gaps, h=model.h)


def expected_counts(model, runs):
    """Return the expected histograms, rounded."""
    n = np.arange(1, 500)
    return trackfit.Histograms(
        np.rint(runs * model.blob_pmf(n)), np.rint(runs * model.gap_pmf(n)), h=model.h
    )


def chi2_pvalue(observed, expected):
    """Pearson's test, with the thin bins pooled."""
    observed, expected = np.asarray(observed), np.asarray(expected)
    thick = expected >= 10
    observed, expected = (np.append(v[thick], v[~thick].sum()) for v in (observed, expected))
    return scipy.stats.chi2.sf(
        ((observed - expected) ** 2 / np.maximum(expected, 1)).sum(), thick.sum()
    )


def warned(result, text):
    return any(text in warning for warning in result.warnings)
