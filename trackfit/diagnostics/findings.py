"""What a failed goodness-of-fit test means, in words.

`finding` describes the failure of one test. `short_gap_finding` says whether a sample has too few
or too many short gaps, and which option would allow for that.

Blur closes short gaps. Noise and dropouts make them, and so do clusters and dense tracks among
sparse ones. A wrong size law also spoils the fit of the gaps, but only through g, which sets their
slope. So the short gaps are tested against the slope of the sample's own gaps, and not against
that of the fit.
"""

from collections.abc import Mapping

import numpy as np

from trackfit.base.types import Floats
from trackfit.data import Tracks
from trackfit.diagnostics.statistics import (
    EQUAL_DENSITY,
    EXTREME_RUN,
    INDEPENDENCE,
    Histogram,
    autocorrelations,
)
from trackfit.inference.problem import Problem
from trackfit.model.arrivals import ARRIVALS
from trackfit.model.arrivals.base import Arrivals
from trackfit.model.scanners import SCANNERS
from trackfit.model.terms.histograms import OPEN
from trackfit.model.terms.term import Term
from trackfit.model.terms.tracks import TrackTerm

# The most points at which a stretch of bins may start or end. Every pair of them is tried.
_MOST_BOUNDARIES = 200


def finding(test: str, term: Term, histograms: Mapping[str, Histogram], arrivals: Arrivals) -> str:
    """Say what is off in a sample that failed ``test`` when it was fitted with these arrivals."""
    if test == EQUAL_DENSITY:
        return arrivals.unequal_densities
    if test == INDEPENDENCE:
        assert isinstance(term, TrackTerm)
        return arrivals.dependent_runs.format(correlation=_strongest_correlation(term))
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


# The short gaps

_OFF = 2.5  # standard deviations; an ideal scanner's gaps pass it in about 4% of samples
_FIRST_PULL = 2.0  # the usual limit for the pull of one bin that was picked beforehand
_SHORT_FRACTION = 0.5  # gaps are short while they make up no more than this of all gaps
_FEWEST_BINS = 3  # the total and the slope use up two
_MOST_BINS_LEFT_OUT = 30  # a defect that reaches further is not one of short gaps
_STEEPEST = 50.0  # e-folds across the histogram by which its slope may be changed


def short_gap_finding(gaps: Histogram, problem: Problem, *, blobs_fit: bool) -> str | None:
    """Say that the short gaps are off and what to try, or return None if they are as expected.

    If the ``blobs_fit``, the fit's own slope can be trusted too. That helps in a small sample.
    """
    bins = gaps.merged()
    if len(bins.observed) < _FEWEST_BINS:
        return None
    excess = short_gap_excess(bins)
    if abs(excess) < _OFF:
        excess = bins.pulls()[0]
        if not blobs_fit or abs(excess) < _FIRST_PULL:
            return None
    remedies = ", or ".join(_remedies(problem, _longest_affected(bins), too_few=excess < 0))
    if excess < 0:
        return f"fewer short gaps than the long ones predict. If blur closed them, try {remedies}"
    finding = (
        "more short gaps than the long ones predict. "
        f"If noise or dropouts made them, try {remedies}"
    )
    if problem.model.arrivals.is_poisson:
        others = [kind.option() for kind in ARRIVALS.values() if not kind.is_poisson]
        finding += f". If not, try {' or '.join(others)}"
    return finding


def short_gap_excess(bins: Histogram) -> float:
    """Return the excess of the short gaps in standard deviations. It is negative for a lack.

    This is the score test of the first bin, the first two, and so on, whichever is furthest off,
    with the total and the slope of the histogram free. Each bin must expect a few gaps.
    """
    if len(bins.observed) < _FEWEST_BINS or np.count_nonzero(bins.observed) < 2:
        return 0.0
    total = bins.observed.sum()
    centres = _mean_lengths(bins)
    fractions = _fractions_at_own_slope(bins, centres)
    offsets = centres - fractions @ centres

    # Each array has an entry for each bin, which counts with all those before it.
    short_fraction = np.cumsum(fractions)
    excess = np.cumsum(bins.observed) - total * short_fraction
    explained_by_slope = np.cumsum(fractions * offsets) ** 2 / (fractions @ offsets**2)
    variance = total * (short_fraction * (1 - short_fraction) - explained_by_slope)

    short_bins = max(np.count_nonzero(short_fraction <= _SHORT_FRACTION), 1)
    pulls = excess[:short_bins] / np.sqrt(np.maximum(variance[:short_bins], 1.0))
    return float(pulls[np.argmax(np.abs(pulls))])


def _fractions_at_own_slope(bins: Histogram, centres: Floats) -> Floats:
    """Return the expected fractions times ``exp(slope × length)``, at the observed mean length."""
    from scipy.optimize import minimize_scalar
    from scipy.special import log_softmax

    def log_fractions(slope: float) -> Floats:
        return log_softmax(np.log(bins.expected) + slope * centres / centres[-1])

    best = minimize_scalar(
        lambda slope: -bins.observed @ log_fractions(slope), bounds=(-_STEEPEST, _STEEPEST)
    )
    return np.exp(log_fractions(best.x))


def _mean_lengths(bins: Histogram) -> Floats:
    """Return the middle of each bin. An open one gets the mean of a geometric tail.

    That tail is the expected one, so a stray long gap counts as one gap, and cannot set the slope.
    """
    centres = (bins.edges[:-1] + bins.edges[1:] - 1) / 2
    if bins.edges[-1] == OPEN:
        *_, last_first, open_first, _ = bins.edges
        *_, in_last, in_open = bins.expected
        goes_on = (in_open / (in_last + in_open)) ** (1 / (open_first - last_first))
        centres[-1] = open_first + goes_on / (1 - goes_on)
    return centres


def _longest_affected(bins: Histogram) -> int:
    """Return the least length beyond which the gaps look right."""
    for first in range(1, _MOST_BINS_LEFT_OUT + 1):
        if abs(short_gap_excess(bins.from_bin(first))) < _OFF:
            break
    return int(bins.edges[first]) - 1


def _remedies(problem: Problem, longest: int, *, too_few: bool) -> list[str]:
    """List the options that are not in use yet, and that these data allow."""
    scanner = problem.model.scanner
    remedies = []
    if too_few and not scanner.misses_gaps:
        remedies += [kind.option() for kind in SCANNERS.values() if kind.misses_gaps]
    for name in problem.layout.fixed:
        if problem.layout.parameters[name].kind.name in scanner.own_names():
            remedies.append(f"leaving {name} free")
    if all(isinstance(sample, Tracks) for sample in problem.samples.values()):
        remedies.append(f"close={longest} (--close {longest})")
    if not remedies:
        first = longest + 1
        _, last = problem.ranges["gap"]
        remedies.append(
            f"gap_range=({first}, {last}) (--gap-range {first}:{last or ''}), which corrects g "
            "but not the sizes; whole tracks would allow close, which corrects both"
        )
    return remedies
