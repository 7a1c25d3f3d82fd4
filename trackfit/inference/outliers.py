"""Single runs that may drive a fit: scratches far longer than any blob, and dust shorter."""

import math

import numpy as np

from trackfit.base.text import counted
from trackfit.base.types import Values
from trackfit.inference.optimum import Optimum
from trackfit.inference.starts import best_starts
from trackfit.model.terms.histograms import FittedBins, HistogramTerm
from trackfit.model.terms.term import Seen, Term
from trackfit.model.terms.tracks import complete_runs
from trackfit.optimize.climb import LOOSE, maximize
from trackfit.results.warnings import CodedWarning

OUTLIER = "outlier"

_RARE = 1e-3  # a run is named if fewer than this many are expected to be as long
_FEW = 3  # so many equal runs, or _FEW_SHARE of the blobs, can still be flaws
_FEW_SHARE = 0.02
_ENOUGH_RUNS = 10  # to judge others by
_INFLUENTIAL = 6.0  # the log-likelihood that the other runs would gain without the shortest blobs


def outlier_warnings(optimum: Optimum, k: int, values: Values) -> list[CodedWarning]:
    """Name the outliers of sample k, which has the fitted ``values``."""
    return _longest_runs(optimum.surface.terms[k], values) or _shortest_blobs(optimum, k)


def stands_apart(seen: Seen) -> bool:
    """Tell whether the longest runs lie so far out that the fit may have bent to them."""
    lengths, counts = seen
    return (
        lengths[-1] > 5 * lengths[-2] + 20 and counts[-1] <= _FEW and counts.sum() >= _ENOUGH_RUNS
    )


def _longest_runs(term: Term, values: Values) -> list[CodedWarning]:
    runs = {kind: term.seen(kind) for kind in ("blob", "gap")}
    blob, gap = (seen.longest for seen in runs.values())
    laws = term.model.run_laws(values, blob, longest_gap=gap, ends=False)
    found = []
    for kind, seen in runs.items():
        if len(seen.lengths) < 2:
            continue
        law = laws.of(kind)
        log_share = law.log_at_least(seen.longest) - law.log_at_least(term.shortest_fitted(kind))
        expected = seen.counts.sum() * math.exp(log_share)
        if expected < _RARE or stands_apart(seen):
            text = (
                f"Outlier: the {kind} of {seen.lengths[-1]} cells is far longer than expected (the "
                f"next is {seen.lengths[-2]}) and may drive the fit. If it is a flaw of the film, "
                f"leave it out with {kind}_range (--{kind}-range)."
            )
            found.append(CodedWarning(OUTLIER, text))
    return found


def _shortest_blobs(optimum: Optimum, k: int) -> list[CodedWarning]:
    """Name a few short blobs without which the other runs would be fitted quite differently."""
    surface = optimum.surface
    x = optimum.best.x
    lengths = surface.terms[k].seen("blob").lengths
    if len(lengths) < 2 or not len(x) or (surface.is_smooth and lengths[1] == lengths[0] + 1):
        return []
    term = complete_runs(surface.terms[k])
    lengths, counts = term.seen("blob")
    if len(lengths) < 2 or counts[1:].sum() < _ENOUGH_RUNS:
        return []
    if counts[0] > max(_FEW, _FEW_SHARE * counts.sum()):
        return []

    terms = list(surface.terms)
    terms[k] = _without_blobs_up_to(term, lengths[0])
    rest = surface.with_data(terms, surface.constraints)
    refits = [maximize(rest, start, tolerance=LOOSE) for start in (x, best_starts(rest)[0])]
    if not max(refit.loglik for refit in refits) > rest.loglik(x[None])[0] + _INFLUENTIAL:
        return []
    text = (
        f"Outlier: the bin of blob length {lengths[0]} ({counted(counts[0], 'blob')}) drives the "
        "fit, since the law must allow streamers that short. If it is dust, leave it out with "
        "blob_range (--blob-range) or fit a mixture."
    )
    return [CodedWarning(OUTLIER, text)]


def _without_blobs_up_to(term: HistogramTerm, length: int) -> HistogramTerm:
    edges, counts = term.bins["blob"]
    first = int(np.searchsorted(edges[:-1], length)) + 1
    longer = FittedBins(edges[first:], counts[first:])
    return HistogramTerm(term.model, {**term.bins, "blob": longer}, term.stretches)
