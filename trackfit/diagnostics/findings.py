"""What a failed test of the goodness of fit means, in words."""

from collections.abc import Mapping

import numpy as np

from trackfit.diagnostics.statistics import (
    EQUAL_DENSITY,
    EXTREME_RUN,
    INDEPENDENCE,
    Histogram,
    autocorrelations,
)
from trackfit.model.terms.binning import OPEN
from trackfit.model.terms.term import Term
from trackfit.model.terms.tracks import TrackTerm

# The most places at which a stretch of bins may start or end. Every pair of them is tried.
_MOST_BOUNDARIES = 200

TRY_CLUSTERED = 'arrivals="clustered" (--arrivals clustered)'
TRY_MIXED = 'arrivals="mixed" (--arrivals mixed)'

# What the two tests of whole tracks have found, by the arrivals that were fitted.
_UNEQUAL_DENSITIES = {
    "poisson": (
        f"tracks differ in density (try {TRY_MIXED}, measure each with ionization, or split the "
        "sample)"
    ),
    "clustered": f"tracks differ in density by more than these clusters explain (try {TRY_MIXED})",
    "mixed": (
        "the tracks' densities do not scatter as the fitted gamma law does (measure each with "
        "ionization, or split the sample)"
    ),
}
_DEPENDENT_RUNS = {
    "poisson": (
        "successive runs are not independent ({correlation}): streamers may cluster, or the "
        f"density may vary, so try {TRY_CLUSTERED} or {TRY_MIXED}"
    ),
    "clustered": (
        "successive runs depend on each other more than these clusters explain ({correlation}): "
        "the clusters may have another shape, or the density may vary"
    ),
    "mixed": (
        "successive runs depend on each other more than the tracks' densities explain "
        f"({{correlation}}): streamers may cluster, so try {TRY_CLUSTERED}"
    ),
}


def finding(test: str, term: Term, histograms: Mapping[str, Histogram], arrivals: str) -> str:
    """Say what is off in a sample that failed ``test`` when it was fitted with these arrivals."""
    if test == EQUAL_DENSITY:
        return _UNEQUAL_DENSITIES[arrivals]
    if test == INDEPENDENCE:
        assert isinstance(term, TrackTerm)
        return _DEPENDENT_RUNS[arrivals].format(correlation=_strongest_correlation(term))
    if test == EXTREME_RUN:
        return _rarest_run(histograms)
    kind, _ = test.split()  # as in "blob bins"
    return _worst_stretch(kind, histograms[kind])


def _strongest_correlation(term: TrackTerm) -> str:
    correlations, _ = autocorrelations(term)
    strongest = int(np.argmax(np.abs(correlations)))
    return f"correlation {correlations[strongest]:+.2f} at lag {strongest + 1}"


def _rarest_run(histograms: Mapping[str, Histogram]) -> str:
    """Name the shortest or longest run that the model expects least."""
    kind = min(sorted(histograms), key=lambda kind: min(histograms[kind].extremes()))
    histogram = histograms[kind]
    expected = histogram.extremes()
    lengths = histogram.edges[np.flatnonzero(histogram.observed)]
    if expected.shortest <= expected.longest:
        return f"the {kind} of length {lengths[0]} is too short for the model"
    return f"the {kind} of length {lengths[-1]} is too long for the model"


def _worst_stretch(kind: str, histogram: Histogram) -> str:
    """Describe the stretch of neighbouring bins that is furthest off."""
    bins = histogram.merged()
    observed_below = np.append(0, bins.observed.cumsum())
    expected_below = np.append(0, bins.expected.cumsum())

    # The boundaries are closest among the short runs, where most of the data are.
    spaced = np.geomspace(1, len(bins.edges), _MOST_BOUNDARIES)
    boundaries = np.unique(spaced.round().astype(int)) - 1
    earlier, later = np.triu_indices(len(boundaries), 1)
    starts = boundaries[earlier]
    stops = boundaries[later]
    observed = observed_below[stops] - observed_below[starts]
    expected = expected_below[stops] - expected_below[starts]

    # A stretch and its complement are off by as many runs. The smaller has the larger pull.
    pulls = Histogram(bins.edges, observed, expected).pulls()
    worst = int(np.argmax(np.abs(pulls)))
    runs = _name_runs(kind, bins.edges[starts[worst]], bins.edges[stops[worst]])
    amount = "many" if observed[worst] > expected[worst] else "few"
    return f"too {amount} {runs} ({observed[worst]:.0f} seen, {expected[worst]:.1f} expected)"


def _name_runs(kind: str, first: int, stop: int) -> str:
    """Name the runs with lengths from ``first`` to below ``stop``."""
    if stop == OPEN:
        return f"{kind}s of {first} or more cells"
    if stop > first + 1:
        return f"{kind}s of {first} to {stop - 1} cells"
    if first == 1:
        return f"one-cell {kind}s"
    return f"{kind}s of {first} cells"
