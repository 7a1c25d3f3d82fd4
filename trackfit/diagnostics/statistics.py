"""Statistics that measure how far a sample lies from a model. Each is roughly Gaussian, and large when it is far."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from trackfit.base.types import Floats, Ints
from trackfit.data.runs import BLOB
from trackfit.inference.surface import Surface
from trackfit.laws import Law
from trackfit.model.terms import Term, TrackTerm

TESTS = (
    "blob bins",
    "blob cdf",
    "gap bins",
    "gap cdf",
    "extreme run",
    "independence",
    "equal density",
)

_LEAST_EXPECTED = 5.0
_LAGS = 6
_FEWEST_IN_ORDER = 20


class Histogram(NamedTuple):
    """Observed and expected numbers of complete runs. Bin i runs from ``edges[i]`` to below ``edges[i + 1]``."""

    edges: Ints
    observed: Floats
    expected: Floats

    def merged(self) -> "Histogram":
        """Join neighbours until each bin expects five runs."""
        starts, held = [0], 0.0
        for i, expected in enumerate(self.expected.tolist()):
            held += expected
            if held >= _LEAST_EXPECTED:
                starts.append(i + 1)
                held = 0.0
        starts = starts[:-1] or [0]
        return Histogram(self.edges[[*starts, -1]], *(np.add.reduceat(v, starts) for v in self[1:]))

    def deviances(self) -> Floats:
        """Return each bin's share of the deviance."""
        seen, expected = self.observed, np.maximum(self.expected, 1e-300)
        with np.errstate(over="ignore"):
            ratio = np.where(seen > 0, np.minimum((seen - expected) / expected, 1e300), 0.0)
        return np.maximum(
            2 * (seen * np.log1p(np.maximum(ratio, -1 + 1e-16)) - seen + expected), 0.0
        )

    def pulls(self) -> Floats:
        """Return the signed roots of the deviances."""
        return np.sign(self.observed - self.expected) * np.sqrt(self.deviances())

    def anderson_darling(self) -> float:
        """Return the Anderson-Darling distance between the two cumulative distributions."""
        below, above = self.expected.cumsum()[:-1], self.expected[:0:-1].cumsum()[::-1]
        miss = (self.observed - self.expected).cumsum()[:-1]
        return float(miss**2 @ (self.expected[:-1] / np.maximum(below * above, 1e-6)))

    def extremes(self) -> tuple[float, float]:
        """Return the expected numbers of runs as short as the shortest, and as long as the longest."""
        occupied = self.observed.nonzero()[0]
        return float(self.expected[: occupied[0] + 1].sum()), float(
            self.expected[occupied[-1] :].sum()
        )


def histograms(term: Term, law: Law, theta: Floats) -> dict[str, Histogram]:
    """Return the complete blobs and gaps beside what one row of theta expects."""
    term = term.complete()
    if not term.runs:
        return {}
    expected = term.totals * np.exp(term.logp(law, theta)[0])
    return {
        kind: Histogram(term.sides[kind].edges, term.counts[at], expected[at])
        for kind, at in term.columns.items()
    }


def autocorrelations(term: TrackTerm) -> tuple[Floats, int]:
    """Return the autocorrelations of the log-lengths of successive complete runs, and their number."""
    from statsmodels.tsa.stattools import acovf

    series, count = np.zeros(len(term.kinds)), 0  # cut runs stay 0, which keeps tracks apart
    for kind in (0, BLOB):
        where = np.flatnonzero(term.kinds == kind)
        logs = np.log(term.source.lengths[where])
        if len(logs) > 1 and logs.max() > logs.min():
            logs -= logs.mean()
            series[where], count = logs / math.sqrt(logs @ logs / len(logs)), count + len(logs)
    if count < _FEWEST_IN_ORDER:
        return np.zeros(0), count
    covariances = acovf(series, demean=False, fft=False, nlag=_LAGS)
    return covariances[1:] / covariances[0], count


def _density_scatter(term: TrackTerm, law: Law, theta: Floats) -> float:
    """Return the mean square, per cell, of each track's score for log g."""
    rows = theta.repeat(2, axis=0)
    rows[1, 0] *= 1 + 1e-6
    logp = term.pointwise(law, rows)[0]
    with np.errstate(invalid="ignore"):
        scores = term.per_track((logp[1] - logp[0]) / 1e-6)
    return float(np.mean(scores**2 / np.maximum(term.source.readable_cells(), 1)))


def _sample_statistics(term: Term, law: Law, theta: Floats) -> Iterator[float]:
    found = histograms(term, law, theta)
    for kind in ("blob", "gap"):
        if kind not in found:
            yield from (math.nan, math.nan)
            continue
        merged = found[kind].merged()
        freedom = len(merged.observed) - 1
        # Wilson and Hilferty's root makes deviances over different numbers of bins comparable.
        spread = 2 / (9 * max(freedom, 1))
        yield (
            (math.cbrt(merged.deviances().sum() / freedom) - 1 + spread) / math.sqrt(spread)
            if freedom
            else math.nan
        )
        yield math.cbrt(math.cbrt(found[kind].anderson_darling()))
    rarest = min((min(histogram.extremes()) for histogram in found.values()), default=math.nan)
    yield math.cbrt(-math.log(-math.expm1(-min(max(rarest, 1e-300), 10.0)))) if found else math.nan
    if not isinstance(term, TrackTerm):
        yield from (math.nan, math.nan)
        return
    correlations, count = autocorrelations(term)
    yield (
        math.cbrt(count * correlations @ correlations) if len(correlations) else math.nan
    )  # Box and Pierce
    yield (
        math.cbrt(_density_scatter(term, law, theta)) if len(term.source.offsets) > 2 else math.nan
    )


def statistics(surface: Surface, x: Floats) -> Floats:
    """Return the statistics of ``TESTS`` for each sample in turn; NaN where a test does not apply."""
    pairs = zip(surface.terms, surface.thetas(x[None]), strict=True)
    return np.array(
        [value for term, theta in pairs for value in _sample_statistics(term, surface.law, theta)]
    )
