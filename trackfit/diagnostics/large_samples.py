"""The two tests that need whole tracks, for samples so large that their laws are known.

A toy of a large sample holds only the counts of its complete runs. These tests cannot be made on
it, so here each is turned into a number that is standard normal if the model is true. The mean of
each is exact for tracks of any length, since a small bias would grow with the sample.
"""

import math

import numpy as np

from trackfit.base.types import Floats, Values
from trackfit.data.runs import BLOB, COMPLETE_GAP, CUT_LEFT
from trackfit.diagnostics.statistics import EQUAL_DENSITY, INDEPENDENCE, LAGS, as_normal
from trackfit.model.parameters import as_rows, one_row
from trackfit.model.terms.tracks import TrackTerm

_STEP = 1e-3  # in log g, for a second difference


def normal_statistics(term: TrackTerm, values: Values) -> dict[str, float]:
    """Return the statistics of both tests at one row of values, NaN where one does not apply."""
    return {INDEPENDENCE: _dependence(term), EQUAL_DENSITY: _density_scatter(term, values)}


def _dependence(term: TrackTerm) -> float:
    """Test the autocorrelations of the log-lengths against those of a random order.

    Under the model, the complete blobs of a stretch are as likely to come in one order as in any
    other, and so are its gaps. Each run is measured from the mean of its kind in its stretch. Over
    all orders, the product of a blob and a gap then has the mean 0. That of two of the k runs of a
    kind has minus their variance over k - 1.
    """
    stretch = np.cumsum(term.kinds & CUT_LEFT > 0)
    series = np.zeros(len(stretch))  # cut runs stay 0, which keeps the stretches apart
    shares = np.zeros(len(stretch))  # each run's share of the mean product with its own kind
    for kind in (COMPLETE_GAP, BLOB):
        places = np.flatnonzero(term.kinds == kind)
        owners = stretch[places]
        runs = np.bincount(owners)[owners]
        logs = np.log(term.runs.lengths[places])
        logs -= np.bincount(owners, logs)[owners] / runs
        spread = math.sqrt(np.mean(logs**2)) if len(logs) else 0.0
        if spread > 1e-9:
            series[places] = logs / spread
            squares = np.bincount(owners, series[places] ** 2)[owners]
            shares[places] = -squares / np.maximum(runs * (runs - 1), 1)

    is_complete = (term.kinds == COMPLETE_GAP) | (term.kinds == BLOB)
    chi_square = 0.0
    freedom = 0
    for lag in range(1, LAGS + 1):
        is_pair = is_complete[lag:] & is_complete[:-lag] & (stretch[lag:] == stretch[:-lag])
        products = (series[lag:] * series[:-lag])[is_pair]
        if lag % 2 == 0:
            products -= shares[lag:][is_pair]
        if products.any():
            chi_square += products.sum() ** 2 / (products @ products)
            freedom += 1
    return as_normal(chi_square, freedom)


def _density_scatter(term: TrackTerm, values: Values) -> float:
    """Test the squares of the tracks' scores for log g against their information.

    Under the model the two have the same mean, and each square over its information is near
    chi-squared with one degree of freedom. Tracks shorter than the mean are farther from that law,
    and weigh less. The weighted sum is taken as chi-squared too, as Satterthwaite does.
    """
    if term.runs.track_count < 2:
        return math.nan
    fitted = one_row(values)
    rows = [fitted | {"g": fitted["g"] * math.exp(step)} for step in (-_STEP, 0.0, _STEP)]
    (below, here, above), _ = term.pointwise(as_rows(rows))
    scores = term.per_track((above - below) / (2 * _STEP))
    information = term.per_track((2 * here - above - below) / _STEP**2)
    if not information.sum() > 0:
        return math.nan
    cells = term.runs.readable_cells()
    lengths = np.maximum(cells, cells.mean())
    weights: Floats = cells / lengths
    excess = np.sum((scores**2 - information) / lengths) * cells.sum() / information.sum()
    scale = (weights @ weights) / weights.sum()
    terms = weights.sum() / scale
    # Fitting g takes one degree of freedom.
    return as_normal(max(terms + excess / scale, 0.0), terms - 1)
