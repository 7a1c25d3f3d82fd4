"""The density of each track of a photograph, and of all together."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from trackfit.base.types import Floats
from trackfit.data import Tracks
from trackfit.inference.mle import fit
from trackfit.inference.photo_flags import count_gaps

_S = 0.0  # widened bubbles are longer than a cell, so s only shifts their size; 0 supposes that none goes unseen
_LENDERS = 8  # the tracks with the most gaps, which give the size law to the others
_SIZE_SPREAD = 0.1  # the relative difference in bubble size that is allowed between tracks of one width
_FEW = 200  # gaps, below which a cv near 0 is not believed
_LEAST_CV = 0.12


def _cv(samples: Any, gaps: int) -> float | None:
    """Return the cv to hold fixed, or None if it is safe to leave it free.

    With few blobs, a cv near 0 pins the size to the shortest of them, and g gets far too small an error. No photograph
    is that sharp, since grain moves every edge.
    """
    if gaps >= _FEW:
        return None
    return _LEAST_CV if fit(samples, "gamma", fixed={"s": _S}).values["cv"] < _LEAST_CV else None


def _density(cells: Sequence[Any], cv: float | None, mean: tuple[float, float] | None = None) -> tuple[float, float]:
    if sum(map(count_gaps, cells)):
        fixed = {"s": _S} if cv is None else {"s": _S, "cv": cv}
        result = fit(Tracks(cells), "gamma", fixed=fixed, constraints=mean and {"mean": mean})
        if result.converged and math.isfinite(result.errors["g"]):
            return result.values["g"], result.errors["g"]
    return math.nan, math.nan


def pooled(variations: Sequence[Sequence[Any]]) -> Floats:
    """Return one g per pixel and its error for each variation of the same tracks; NaN where they do not measure it."""
    gaps = sum(map(count_gaps, variations[0]))
    cv = _cv(Tracks(variations[0]), gaps) if gaps else None
    return np.array([_density(cells, cv) for cells in variations])


def common_cv(cells: Sequence[Any]) -> float:
    """Return the cv of the sizes in a photograph, whose tracks may differ in density."""
    samples = _lenders(cells)
    return max(fit(samples, "gamma", fixed={"s": _S}).values["cv"], _LEAST_CV) if samples else _LEAST_CV


def _lenders(cells: Sequence[Any]) -> dict[str, Tracks]:
    counts = np.array([count_gaps(track) for track in cells])
    return {str(i): Tracks([cells[i]]) for i in np.argsort(-counts, kind="stable")[:_LENDERS] if counts[i]}


def per_track(cells: Sequence[Any], lengths: Floats, cv: float) -> Floats:
    """Return each track's g per pixel and its error.

    Bubbles look larger or smaller with their depth, so each track has its own mean size. A short track cannot tell that
    well, so it is tied loosely to the size in the whole photograph, scaled by ``lengths``: width plus widening.
    """
    counts, samples = np.array([count_gaps(track) for track in cells]), _lenders(cells)
    lenders = list(map(int, samples))
    sizes: dict[int, tuple[float, float]] = {}
    if len(samples) > 1:
        joint = fit(samples, "gamma", fixed={"s": _S, "cv": cv})
        mean, error = joint.values["mean"], math.hypot(joint.errors["mean"], _SIZE_SPREAD * joint.values["mean"])
        if joint.converged and math.isfinite(error):
            scales = lengths / np.average(lengths[lenders], weights=counts[lenders])
            # A track that makes up most of the joint fit would be counted twice.
            minor = np.flatnonzero(2 * counts <= counts[lenders].sum())
            sizes = {int(i): (mean * scales[i], error * scales[i]) for i in minor}
    return np.array([_density([track], cv, sizes.get(i)) for i, track in enumerate(cells)])
