"""Starting values, from the mean gap and the mean blob."""

import math
from collections.abc import Sequence

import numpy as np

from trackfit.base.errors import InputError
from trackfit.base.text import counted
from trackfit.base.types import Floats
from trackfit.inference.surface import Surface
from trackfit.model.terms import HistogramTerm, Term

_USUAL_SIZE, _USUAL_LOAD = (
    4.0,
    0.7,
)  # in cells, and as g times that: for data without blobs, or without gaps
_ROUGH = (
    (1.0, 1.0),
    (1.0, 0.7),
    (1.0, 1.3),
    (0.3, 1.5),
    (2.5, 0.7),
)  # factors on the density and on the size
_FAR = ((1.0, 0.3), (3.0, 0.3), (0.03, 2.0), (1.0, 10.0))


def _mean_length(term: Term, kind: str) -> float | None:
    lengths, counts = term.seen(kind)
    if not counts.size:
        return None
    # Gaps have no memory, so those above a cut are like all gaps, shifted.
    cut = term.sides[kind].edges[0] - 1 if kind == "gap" and isinstance(term, HistogramTerm) else 0
    return (
        float(np.minimum(lengths, _cap(lengths, counts)) @ counts.astype(float) / counts.sum())
        - cut
    )


def _cap(lengths: np.ndarray, counts: np.ndarray) -> float:
    """Return a length above which a run is more likely a scratch than a guide."""
    return 3.0 * lengths[-2] + 50 if len(lengths) > 1 and counts[-1] == 1 else math.inf


def rough(term: Term) -> tuple[float, float]:
    """Return g and the mean number of cells that a streamer darkens, from ``blob / gap = exp(g * cells) - 1``."""
    blob, gap = _mean_length(term, "blob"), _mean_length(term, "gap")
    if gap is None:
        g = math.expm1(_USUAL_LOAD) / (blob or _USUAL_SIZE)
        return g, _USUAL_LOAD / g
    g = -math.log1p(-1 / max(gap, 1.02))
    return g, _USUAL_SIZE + 1 if blob is None else math.log1p(blob / gap) / g


def candidates(surface: Surface, factors: Sequence[tuple[float, float]], s: float = 0.25) -> Floats:
    """Return rows of coordinates: the law's own starts at each pair of factors. A size factor of 0 means tiny."""
    law, thetas = surface.law, []
    for term, wiring in zip(surface.terms, surface.layout.wirings, strict=True):
        g, cells = rough(term)
        offset = s if len(wiring.base) - 1 in wiring.links[0] else wiring.base[-1]
        mean = max(cells - 1 + 2 * offset, 0.3)
        pairs = [(g * a, mean * b or 0.01) for a, b in factors]
        if not law._smooth:  # the shortest blob may cap the size
            shortest = term.seen("blob")[0].min(initial=int(cells) + 1)
            pairs += [(g, max(shortest + 2 * offset - less, 0.1)) for less in (0.05, 0.3, 0.7, 1.3)]
        thetas.append(
            np.array(
                [
                    (density, *start, offset)
                    for density, size in pairs
                    for start in law._starts(size)
                ]
            )
        )
    return surface.layout.from_thetas(thetas)


def ranked(surface: Surface, rows: Floats) -> Floats:
    """Return the rows at which the data are possible, the likeliest first."""
    loglik = surface.values(rows)
    return rows[np.argsort(-loglik, kind="stable")[: np.count_nonzero(loglik > -np.inf)]]


def best_starts(surface: Surface) -> Floats:
    """Return starts, the likeliest first, or say which runs the law cannot make."""
    both = all(term.seen("gap")[1].size for term in surface.terms)
    rows = candidates(surface, _ROUGH[:1] if both and surface.smooth else _ROUGH)
    starts = ranked(surface, rows)
    if not len(starts):
        ladder = [(1.0, 0.5**k) for k in range(12)]
        starts = ranked(
            surface, np.concatenate([candidates(surface, ladder, s) for s in (0.25, 0.5, 0.0)])
        )
    if not len(starts):
        raise InputError(_impossible(surface, rows[:1]))
    return starts


def far_starts(surface: Surface) -> list[Floats]:
    """Return a start for each region where another optimum, or an equally good one, may lie."""
    groups = [candidates(surface, [pair]) for pair in (*_ROUGH[1:3], *_FAR)]
    groups += [candidates(surface, [(1.0, 0.0)], 0.25)]
    return [row for group in groups for row in ranked(surface, group)[:1]]


def _impossible(surface: Surface, x: Floats) -> str:
    culprit = "some runs"
    for term, theta in zip(surface.terms, surface.thetas(x), strict=True):
        lengths, counts = term.complete().seen("blob")
        if lengths.size and term.loglik(surface.law, theta)[0] == -np.inf:
            culprit = f"the bin of blob length {lengths[0]} ({counted(counts[0], 'blob')})"
    return (
        f"{culprit} cannot occur under the {surface.law.name} law with the fixed values: the log-likelihood is -inf. "
        "Free the size, choose a law with a spread, or leave short blobs out with blob_range (--blob-range)"
    )
