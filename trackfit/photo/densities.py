"""The density of each track of a photograph, and of all together."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from trackfit.base.types import Floats
from trackfit.data import Tracks
from trackfit.photo.flags import count_gaps

_S = 0.0  # widened bubbles are longer than a cell, so s only shifts their size; 0 supposes that none goes unseen
_LENDERS = 8  # the tracks with the most gaps, which give the size law to the others
_SIZE_SPREAD = (
    0.1  # the relative difference in bubble size that is allowed between tracks of one width
)
_MANY = 200  # gaps, from which a cv near 0 is believed


def _fit(data: Any, cv: float | None = None, mean: tuple[float, float] | None = None) -> Any:
    from trackfit.inference.fitting import (
        fit,  # slow to import, and a refusal of the picture should not wait for it
    )

    fixed = {"s": _S} if cv is None else {"s": _S, "cv": cv}
    return fit(data, "gamma", fixed=fixed, constraints=None if mean is None else {"mean": mean})


def _least_cv(gaps: int) -> float:
    """Return the lowest cv that is believed.

    With few blobs, a cv near 0 pins the size to the shortest of them, and g gets far too small an error.
    """
    return min(0.12, 0.6 / math.sqrt(max(gaps, 1)))


def _held_cv(cells: Sequence[Any]) -> float | None:
    """Return the cv to hold fixed in a fit of these tracks, or None if it is safe to leave it free."""
    gaps = sum(map(count_gaps, cells))
    if 0 < gaps < _MANY and _fit(Tracks(cells)).values["cv"] < _least_cv(gaps):
        return _least_cv(gaps)
    return None


def _density(
    cells: Sequence[Any], cv: float | None, mean: tuple[float, float] | None = None
) -> tuple[float, float]:
    if sum(map(count_gaps, cells)):
        result = _fit(Tracks(cells), cv, mean)
        if result.converged and math.isfinite(result.errors["g"]):
            return result.values["g"], result.errors["g"]
    return math.nan, math.nan


def pooled(variations: Sequence[Sequence[Any]]) -> Floats:
    """Return one g per pixel and its error for each variation of the same tracks; NaN where they do not measure it."""
    cv = _held_cv(variations[0])
    return np.array([_density(cells, cv) for cells in variations])


def common_cv(cells: Sequence[Any]) -> float:
    """Return the cv of the sizes in a photograph, whose tracks may differ in density."""
    samples = _lenders(cells)
    return _fit(samples).values["cv"] if len(samples) > 1 else 0.0


def _lenders(cells: Sequence[Any]) -> dict[str, Tracks]:
    counts = np.array([count_gaps(track) for track in cells])
    return {
        str(i): Tracks([cells[i]])
        for i in np.argsort(-counts, kind="stable")[:_LENDERS]
        if counts[i]
    }


def per_track(cells: Sequence[Any], lengths: Floats, cv: float) -> Floats:
    """Return each track's g per pixel and its error.

    Bubbles look larger or smaller with their depth, so each track has its own mean size. A short track cannot tell that
    well, so it is tied loosely to the size in the whole photograph, scaled by ``lengths``: width plus widening.
    """
    counts, samples = np.array([count_gaps(track) for track in cells]), _lenders(cells)
    lenders = list(map(int, samples))
    sizes: dict[int, tuple[float, float]] = {}
    if len(samples) > 1:
        joint = _fit(samples, max(cv, _least_cv(counts[lenders].sum())))
        mean, error = (
            joint.values["mean"],
            math.hypot(joint.errors["mean"], _SIZE_SPREAD * joint.values["mean"]),
        )
        if joint.converged and math.isfinite(error):
            scales = lengths / np.average(lengths[lenders], weights=counts[lenders])
            # A track that makes up most of the joint fit would be counted twice.
            minor = np.flatnonzero(2 * counts <= counts[lenders].sum())
            sizes = {int(i): (mean * scales[i], error * scales[i]) for i in minor}
    return np.array(
        [
            _density(
                [track],
                max(cv, _least_cv(counts[i])) if i in sizes else _held_cv([track]),
                sizes.get(i),
            )
            for i, track in enumerate(cells)
        ]
    )
