"""The test statistics of the goodness of fit, and their p-values.

Each statistic is large when a sample lies far from the model, and is transformed to be roughly
Gaussian, so that the worst of several can be picked fairly. None needs an exact distribution:
`rank_among_toys` takes the p-values from the rank of the data among toys.

A toy of a large sample has only the counts of its complete runs, so the tests of independence and
of equal density cannot be made on it. `normal_statistics` turns each of those two into a number
that is standard normal if the model is true. Its mean is exact for tracks of any length, since a
small bias would grow with the sample.
"""

import math
from typing import NamedTuple

import numpy as np

from trackfit.base.types import Bools, Floats, Ints, Values
from trackfit.data.runs import BLOB, COMPLETE_GAP, CUT_LEFT
from trackfit.inference.surface import LikelihoodSurface
from trackfit.model.parameters import as_rows, one_row
from trackfit.model.terms.term import Term
from trackfit.model.terms.tracks import TrackTerm, complete_runs

EXTREME_RUN = "extreme run"
INDEPENDENCE = "independence"
EQUAL_DENSITY = "equal density"
BLOB_TESTS = ("blob bins", "blob cdf")
TESTS = (*BLOB_TESTS, "gap bins", "gap cdf", EXTREME_RUN, INDEPENDENCE, EQUAL_DENSITY)

_LEAST_EXPECTED = 5.0  # runs in a bin: the usual rule for a deviance to be near chi-squared
_LAGS = 6  # three blobs and three gaps ahead
_FEWEST_IN_ORDER = 20  # runs: about three for each lag
_SCORE_STEP = 1e-6  # in log g: far below its error, and far above rounding
_CURVATURE_STEP = 1e-3  # in log g, for a second difference
_COMMON = 10.0  # a run that is expected this many times is not rare at all
_ROUNDING = 1e-9  # statistics of order 1 that differ by less than this are equal

# These keep divisions and logarithms finite where the model expects next to nothing.
_TINY = 1e-300
_HUGE = 1e300
_LEAST_VARIANCE = 1e-6


class _Extremes(NamedTuple):
    """The expected numbers of runs as short as the shortest seen, and as long as the longest."""

    shortest: float
    longest: float


class Histogram(NamedTuple):
    """The observed and expected numbers of complete runs.

    Bin i contains the lengths from ``edges[i]`` to below ``edges[i + 1]``.
    """

    edges: Ints
    observed: Floats
    expected: Floats

    def merged(self) -> "Histogram":
        """Join neighbouring bins until each expects five runs."""
        starts = [0]
        in_bin = 0.0
        for i, expected in enumerate(self.expected.tolist()):
            in_bin += expected
            if in_bin >= _LEAST_EXPECTED:
                starts.append(i + 1)
                in_bin = 0.0
        if len(starts) > 1:
            starts.pop()  # what is left over at the end joins the last full bin
        return Histogram(
            edges=np.append(self.edges[starts], self.edges[-1]),
            observed=np.add.reduceat(self.observed, starts),
            expected=np.add.reduceat(self.expected, starts),
        )

    def from_bin(self, first: int) -> "Histogram":
        """Leave out the bins before this one."""
        return Histogram(self.edges[first:], self.observed[first:], self.expected[first:])

    def from_length(self, shortest: int) -> "Histogram":
        """Leave out the lengths below this one, of which no run may be seen or expected."""
        first = int(np.searchsorted(self.edges[:-1], shortest, "right")) - 1
        if first < 0:
            return self
        rest = self.from_bin(first)
        return rest._replace(edges=np.append(shortest, rest.edges[1:]))

    def deviances(self) -> Floats:
        """Return each bin's term of the deviance, ``2 (O log(O/E) - O + E)``."""
        observed = self.observed
        expected = np.maximum(self.expected, _TINY)
        with np.errstate(over="ignore"):
            excess = np.minimum((observed - expected) / expected, _HUGE)
        excess = np.where(observed > 0, excess, 0.0)
        log_ratio = np.log1p(np.maximum(excess, -1 + 1e-16))  # keeps its digits where O is near E
        return np.maximum(2 * (observed * log_ratio - observed + expected), 0.0)

    def pulls(self) -> Floats:
        """Return the signed roots of the deviances."""
        return np.sign(self.observed - self.expected) * np.sqrt(self.deviances())

    def anderson_darling(self) -> float:
        """Return the Anderson-Darling distance between the two cumulative distributions."""
        # Each array has an entry for each boundary between two bins.
        excess = np.cumsum(self.observed - self.expected)[:-1]
        expected_below = np.cumsum(self.expected)[:-1]
        expected_above = np.flip(np.cumsum(np.flip(self.expected)))[1:]
        variance = np.maximum(expected_below * expected_above, _LEAST_VARIANCE)
        return float(excess**2 @ (self.expected[:-1] / variance))

    def extremes(self) -> _Extremes:
        """Return how many runs are expected to be as extreme as those seen, at each end."""
        occupied = np.flatnonzero(self.observed)
        return _Extremes(
            shortest=float(self.expected[: occupied[0] + 1].sum()),
            longest=float(self.expected[occupied[-1] :].sum()),
        )


def histograms(term: Term, values: Values) -> dict[str, Histogram]:
    """Return the complete blobs and gaps beside what one row of values expects.

    The gaps begin after the lengths that are closed.
    """
    complete = complete_runs(term)
    if not complete.run_count:
        return {}
    expected = complete.totals * np.exp(complete.logp(values)[0])
    by_kind = {
        kind: Histogram(complete.bins[kind].edges, complete.counts[columns], expected[columns])
        for kind, columns in complete.columns.items()
    }
    if "gap" in by_kind and term.model.close:
        by_kind["gap"] = by_kind["gap"].from_length(term.model.close + 1)
    return by_kind


def autocorrelations(term: TrackTerm) -> tuple[Floats, int]:
    """Return the autocorrelations of the log-lengths of successive complete runs.

    Blobs and gaps are each standardized first. The second result is the number of runs used.
    With too few runs there are no autocorrelations.
    """
    series = np.zeros(len(term.kinds))  # cut runs stay 0, which keeps the tracks apart
    count = 0
    for kind in (COMPLETE_GAP, BLOB):
        indices = np.flatnonzero(term.kinds == kind)
        logs = np.log(term.runs.lengths[indices])
        if len(logs) > 1 and logs.max() > logs.min():
            logs -= logs.mean()
            series[indices] = logs / math.sqrt(logs @ logs / len(logs))
            count += len(logs)
    if count < _FEWEST_IN_ORDER:
        return np.zeros(0), count
    return np.array([series[lag:] @ series[:-lag] for lag in range(1, _LAGS + 1)]) / count, count


def statistics(surface: LikelihoodSurface, x: Floats) -> Floats:
    """Return the statistics of ``TESTS`` for each sample in turn, NaN where one does not apply."""
    row = []
    for term, values in surface.terms_at(x[np.newaxis]):
        by_test = _sample_statistics(term, values)
        row += [by_test.get(test, math.nan) for test in TESTS]
    return np.array(row)


def _sample_statistics(term: Term, values: Values) -> dict[str, float]:
    """Return the statistics of one sample, by test. The roots take out most of their skew."""
    by_test = {}
    by_kind = histograms(term, values)
    for kind, histogram in by_kind.items():
        merged = histogram.merged()
        by_test[f"{kind} bins"] = _as_normal(merged.deviances().sum(), len(merged.observed) - 1)
        by_test[f"{kind} cdf"] = math.cbrt(math.cbrt(histogram.anderson_darling()))
    if by_kind:
        rarest = min(min(histogram.extremes()) for histogram in by_kind.values())
        by_test[EXTREME_RUN] = math.cbrt(_surprise(rarest))
    if isinstance(term, TrackTerm):
        by_test[INDEPENDENCE] = math.cbrt(_box_pierce(term))
        by_test[EQUAL_DENSITY] = math.cbrt(_density_scatter(term, values))
    return by_test


def _as_normal(chi_square: float, freedom: float) -> float:
    """Return a chi-squared number as a standard normal one, by Wilson and Hilferty's cube root.

    That makes deviances over different numbers of bins comparable.
    """
    if freedom <= 0:
        return math.nan
    variance = 2 / (9 * freedom)
    root = math.cbrt(chi_square / freedom)
    return (root - 1 + variance) / math.sqrt(variance)


def _surprise(expected: float) -> float:
    """Return minus the log of the probability of any run at all, when so many are expected."""
    expected = min(max(expected, _TINY), _COMMON)
    return -math.log(-math.expm1(-expected))


def _box_pierce(term: TrackTerm) -> float:
    """Return the number of runs times the sum of their squared autocorrelations."""
    correlations, count = autocorrelations(term)
    if len(correlations) == 0:
        return math.nan
    return float(count * correlations @ correlations)


def _density_scatter(term: TrackTerm, values: Values) -> float:
    """Return the mean square, per cell, of each track's score for log g. It needs two tracks."""
    tracks = term.runs.track_count
    if tracks < 2:
        return math.nan
    fitted = one_row(values)
    denser = fitted | {"g": fitted["g"] * (1 + _SCORE_STEP)}
    logp, _ = term.pointwise(as_rows([fitted, denser]))
    with np.errstate(invalid="ignore"):
        scores = term.per_track((logp[1] - logp[0]) / _SCORE_STEP)
    cells = np.maximum(term.runs.readable_cells(), 1)
    return float(np.mean(scores**2 / cells))


# The two tests of whole tracks, in large samples


def normal_statistics(term: TrackTerm, values: Values) -> dict[str, float]:
    """Return the statistics of both tests at one row of values, NaN where one does not apply."""
    return {
        INDEPENDENCE: _normal_dependence(term),
        EQUAL_DENSITY: _normal_density_scatter(term, values),
    }


def _normal_dependence(term: TrackTerm) -> float:
    """Test the autocorrelations of the log-lengths against those of a random order.

    Under the model, the complete blobs of a stretch are as likely to come in one order as in any
    other, and so are its gaps. Each run is measured from the mean of its kind in its stretch. Over
    all orders, the product of a blob and a gap then has the mean 0. That of two of the k runs of a
    kind has minus their variance over k - 1.
    """
    stretch = np.cumsum(term.kinds & CUT_LEFT > 0)
    series = np.zeros(len(stretch))  # cut runs stay 0, which keeps the stretches apart
    mean_products = np.zeros(len(stretch))  # of each run with another of its own kind
    for kind in (COMPLETE_GAP, BLOB):
        indices = np.flatnonzero(term.kinds == kind)
        owners = stretch[indices]
        runs = np.bincount(owners)[owners]
        logs = np.log(term.runs.lengths[indices])
        logs -= np.bincount(owners, logs)[owners] / runs
        scatter = math.sqrt(np.mean(logs**2)) if len(logs) else 0.0
        if scatter > 1e-9:
            series[indices] = logs / scatter
            squares = np.bincount(owners, series[indices] ** 2)[owners]
            mean_products[indices] = -squares / np.maximum(runs * (runs - 1), 1)

    is_complete = (term.kinds == COMPLETE_GAP) | (term.kinds == BLOB)
    chi_square = 0.0
    freedom = 0
    for lag in range(1, _LAGS + 1):
        is_pair = is_complete[lag:] & is_complete[:-lag] & (stretch[lag:] == stretch[:-lag])
        products = (series[lag:] * series[:-lag])[is_pair]
        if lag % 2 == 0:
            products -= mean_products[lag:][is_pair]
        if products.any():
            chi_square += products.sum() ** 2 / (products @ products)
            freedom += 1
    return _as_normal(chi_square, freedom)


def _normal_density_scatter(term: TrackTerm, values: Values) -> float:
    """Test the squares of the tracks' scores for log g against their information.

    Under the model the two have the same mean, and each square over its information is near
    chi-squared with one degree of freedom. Tracks shorter than the mean are farther from that law,
    and weigh less. The weighted sum is taken as chi-squared too, as Satterthwaite does.
    """
    if term.runs.track_count < 2:
        return math.nan
    fitted = one_row(values)
    rows = [
        fitted | {"g": fitted["g"] * math.exp(step)}
        for step in (-_CURVATURE_STEP, 0.0, _CURVATURE_STEP)
    ]
    (below, here, above), _ = term.pointwise(as_rows(rows))
    scores = term.per_track((above - below) / (2 * _CURVATURE_STEP))
    information = term.per_track((2 * here - above - below) / _CURVATURE_STEP**2)
    if not information.sum() > 0:
        return math.nan
    cells = term.runs.readable_cells()
    lengths = np.maximum(cells, cells.mean())
    weights: Floats = cells / lengths
    excess = np.sum((scores**2 - information) / lengths) * cells.sum() / information.sum()
    scale = (weights @ weights) / weights.sum()
    terms = weights.sum() / scale
    # Fitting g takes one degree of freedom.
    return _as_normal(max(terms + excess / scale, 0.0), terms - 1)


# P-values


class _PValues(NamedTuple):
    """The p-value of each test, and of all of them together. It is NaN where nothing is tested."""

    single: Floats
    overall: float


def rank_pvalue(as_bad: Bools) -> Floats:
    """Return ``(1 + k) / (1 + n)``, where k of the n toys (rows) are as bad as the data.

    The data count as one more toy, so a p-value is never 0 and never rejects too often.
    """
    return (1 + as_bad.sum(axis=0)) / (1 + len(as_bad))


def rank_among_toys(observed: Floats, simulated: Floats) -> _PValues:
    """Return the p-values of several statistics, each of which is large for a bad fit.

    The overall statistic is the largest standardized one. The data and the toys are standardized
    alike and together, so its rank is exactly uniform. Unlike the smallest p-value, it has no ties.

    Parameters
    ----------
    observed
        The data's statistics, a column for each test: one row, or a row to set against each toy.
    simulated
        The same for the toys, a row each.
    """
    pooled = np.ma.masked_invalid(np.vstack([simulated, observed[0]]))
    centre = pooled.mean(axis=0).filled(0.0)
    scatter = pooled.std(axis=0).filled(0.0)
    varies = scatter > _ROUNDING

    def standardized(values: Floats) -> Floats:
        scaled = (values - centre) / np.maximum(scatter, _ROUNDING)
        return np.nan_to_num(scaled, nan=-np.inf)  # a test that does not apply is never the worst

    data = standardized(observed)
    toys = standardized(simulated)
    applies = varies & np.isfinite(observed[0])
    single = np.where(applies, rank_pvalue(toys >= data - _ROUNDING), math.nan)

    worst_of_data = data[:, varies].max(axis=1, initial=-np.inf)
    worst_of_toys = toys[:, varies].max(axis=1, initial=-np.inf)
    overall = rank_pvalue(worst_of_toys >= worst_of_data - _ROUNDING)
    return _PValues(single, float(overall) if applies.any() else math.nan)
