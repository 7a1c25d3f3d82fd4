"""Starting values, from the mean gap and the mean blob."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from trackfit.base.errors import InputError
from trackfit.base.text import counted
from trackfit.base.types import Floats
from trackfit.inference.surface import LikelihoodSurface
from trackfit.model.parameters import as_rows
from trackfit.model.scanners.scanner import MIDDLE_OFFSET
from trackfit.model.terms.term import Seen, Term
from trackfit.model.terms.tracks import complete_runs


class Factors(NamedTuple):
    """Factors on the rough density and on the rough size. A size factor of 0 means tiny sizes."""

    density: float
    size: float


AS_ESTIMATED = Factors(1.0, 1.0)
_OTHER_SIZES = (Factors(1.0, 0.7), Factors(1.0, 1.3))
_NEARBY = (AS_ESTIMATED, *_OTHER_SIZES, Factors(0.3, 1.5), Factors(2.5, 0.7))
_FAR = (Factors(1.0, 0.3), Factors(3.0, 0.3), Factors(0.03, 2.0), Factors(1.0, 10.0))
_TINY = Factors(1.0, 0.0)
_HALVED_SIZES = tuple(Factors(1.0, 0.5**k) for k in range(12))

# What is assumed of data without blobs, and of data without gaps.
_USUAL_SIZE = 4.0  # cells
_USUAL_LOAD = 0.7  # g times the cells that a streamer darkens

_SHORTEST_MEAN_GAP = 1.02  # at 1 the density would be infinite
_SMALLEST_ROUGH_SIZE = 0.3  # cells
_TINY_SIZE = 0.01
# Under a law with a least size, the shortest blob caps the sizes. Starts lie this far below it.
_BELOW_THE_CAP = (0.05, 0.3, 0.7, 1.3)
_SMALLEST_CAPPED_SIZE = 0.1


class Rough(NamedTuple):
    """A first estimate of g, and of the mean number of cells that a streamer darkens."""

    g: float
    cells_darkened: float


def _mean_length(seen: Seen) -> float:
    """Return the mean, with a lone run far beyond all others cut short. It may be a flaw."""
    lengths, counts = seen
    if len(lengths) > 1 and counts[-1] == 1:
        lengths = np.minimum(lengths, 3.0 * lengths[-2] + 50)
    return float(lengths @ counts.astype(float) / counts.sum())


def rough_estimate(term: Term) -> Rough:
    """Solve ``gap = 1 / (1 - exp(-g))`` and ``blob / gap = exp(g * cells_darkened) - 1``."""
    blobs = term.seen("blob")
    gaps = term.seen("gap")
    if not gaps.counts.size:
        g = math.expm1(_USUAL_LOAD) / _mean_length(blobs)
        return Rough(g, _USUAL_LOAD / g)
    # Gaps have no memory, so those above a cut are like all gaps, shifted.
    close = term.model.close
    # A gap at an end of a track stays open however short it is, so the mean can be below the cut.
    gap = max(_mean_length(gaps) - max(term.shortest_fitted("gap") - 1, close), 1.0)
    g = -math.log1p(-1 / max(gap, _SHORTEST_MEAN_GAP))
    if not blobs.counts.size:
        return Rough(g, _USUAL_SIZE + 1)
    # Closing the gaps of up to k cells is like making every streamer and every blob k longer.
    return Rough(g, math.log1p((_mean_length(blobs) + close) / gap) / g - close)


def candidates(
    surface: LikelihoodSurface,
    factors: Sequence[Factors],
    s: float = MIDDLE_OFFSET,
    *,
    capped: bool = True,
) -> Floats:
    """Return rows of coordinates: the model's own starts at each pair of factors.

    Under a law with kinks there are also starts at the sizes that the shortest blob has ``capped``.
    """
    of_samples = []
    for term, sample in zip(surface.terms, surface.layout.samples, strict=True):
        offset = float(sample.fixed["s"][0]) if "s" in sample.fixed else s
        g, cells = rough_estimate(term)
        size = max(cells - 1 + 2 * offset, _SMALLEST_ROUGH_SIZE)
        guesses = [(g * f.density, size * f.size if f.size else _TINY_SIZE) for f in factors]
        if capped and not surface.is_smooth:
            cap = term.seen("blob").lengths.min(initial=int(cells) + 1) + 2 * offset
            guesses += [(g, max(cap - less, _SMALLEST_CAPPED_SIZE)) for less in _BELOW_THE_CAP]
        starts = [row for guess in guesses for row in surface.model.starting_values(*guess, offset)]
        of_samples.append(as_rows(starts))
    return surface.layout.from_samples(of_samples)


def ranked(surface: LikelihoodSurface, rows: Floats) -> Floats:
    """Return the rows at which the data are possible, the likeliest first."""
    if not len(rows):
        return rows
    loglik = surface.loglik(rows)
    order = (-loglik).argsort(kind="stable")
    return rows[order[loglik[order] > -np.inf]]


def best_starts(surface: LikelihoodSurface) -> Floats:
    """Return starts, the likeliest first, or say which runs the law cannot make."""
    has_gaps = all(term.seen("gap").counts.size for term in surface.terms)
    rows = candidates(surface, [AS_ESTIMATED] if has_gaps and surface.is_smooth else _NEARBY)
    starts = ranked(surface, rows)
    if not len(starts):
        smaller = [candidates(surface, _HALVED_SIZES, s) for s in (MIDDLE_OFFSET, 0.5, 0.0)]
        starts = ranked(surface, np.concatenate(smaller))
    if not len(starts):
        raise InputError(_why_impossible(surface, rows[0]))
    return starts


def far_starts(surface: LikelihoodSurface) -> list[Floats]:
    """Return a start for each region where another maximum, or an equally good one, may lie."""
    return _likeliest_of_each(surface, (*_OTHER_SIZES, *_FAR, _TINY), capped=True)


def other_peak_starts(surface: LikelihoodSurface) -> list[Floats]:
    """Return starts at other sizes, if a fit range may hide the blobs that are single streamers.

    The shortest blobs within the range may then be single streamers, or pairs of smaller ones.
    """
    for term in surface.terms:
        lengths = term.seen("blob").lengths
        if lengths.size and term.shortest_fitted("blob") > 1:
            # A streamer darkens about half a cell more than its size.
            single = (lengths[0] - 0.5) / max(rough_estimate(term).cells_darkened - 0.5, 0.5)
            return _likeliest_of_each(
                surface, [Factors(1.0, single), Factors(1.0, single / 2)], capped=False
            )
    return []


def _likeliest_of_each(
    surface: LikelihoodSurface, regions: Sequence[Factors], capped: bool
) -> list[Floats]:
    starts = []
    for factors in regions:
        possible = ranked(surface, candidates(surface, [factors], capped=capped))
        if len(possible):
            starts.append(possible[0])
    return starts


def _why_impossible(surface: LikelihoodSurface, x: Floats) -> str:
    culprit = "some runs"
    for term, values in surface.terms_at(x[None]):
        lengths, counts = complete_runs(term).seen("blob")
        if lengths.size and term.loglik(values)[0] == -np.inf:
            culprit = f"the bin of blob length {lengths[0]} ({counted(counts[0], 'blob')})"
    return (
        f"{culprit} cannot occur under the {surface.model.sizes.name} law with the fixed values: "
        "the log-likelihood is -inf. Free the size, choose a law with a spread, or leave short "
        "blobs out with blob_range (--blob-range)"
    )
