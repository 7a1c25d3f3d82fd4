"""The density of each track of a photograph, and of all together, at one setting of the threshold."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from trackfit.base.types import Floats
from trackfit.data import Tracks
from trackfit.inference.mle import fit
from trackfit.inference.photo_flags import FEW_GAPS, count_gaps

# Widened bubbles are longer than a cell, so s only shifts their size, and s = 0 supposes that none goes unseen.
_FIXED = {"s": 0.0}
_LENDERS = 8  # the tracks with the most gaps, which give the size law to those with few
_SIZE_SPREAD, _CV_SPREAD = 0.1, 0.1  # allowed between tracks of one width

Sizes = dict[str, tuple[float, float]]


def density(cells: Sequence[Any], sizes: Sizes | None = None) -> tuple[float, float]:
    """Return one g per pixel for these tracks and its error, or NaN where they do not measure it."""
    if sum(map(count_gaps, cells)):
        result = fit(Tracks(cells), "gamma", fixed=_FIXED, constraints=sizes)
        if result.converged and math.isfinite(result.errors["g"]):
            return result.values["g"], result.errors["g"]
    return math.nan, math.nan


def densities(cells: Sequence[Any], lengths: Floats, few: Sequence[int]) -> Floats:
    """Return each track's g and its error.

    Bubbles look larger or smaller with their depth, so a track has its own size law. Only those numbered in ``few``
    borrow that of the photograph, scaled by ``lengths``: each track's width plus its widening.
    """
    counts = np.array([count_gaps(track) for track in cells])
    lenders = [i for i in np.argsort(-counts, kind="stable")[:_LENDERS] if counts[i]]
    borrowed: dict[int, Sizes] = {}
    # A track that makes up much of the joint fit would be counted twice.
    borrowers = [i for i in few if counts[i] and 2 * counts[i] < counts[lenders].sum()]
    if borrowers and counts[lenders].sum() >= FEW_GAPS:
        joint = fit({str(i): Tracks([cells[i]]) for i in lenders}, "gamma", fixed=_FIXED)
        mean, error = joint.values["mean"], math.hypot(joint.errors["mean"], _SIZE_SPREAD * joint.values["mean"])
        cv = joint.values["cv"], math.hypot(joint.errors["cv"], _CV_SPREAD)
        if joint.converged and math.isfinite(error + cv[1]):
            scales = lengths / np.average(lengths[lenders], weights=counts[lenders])
            borrowed = {i: {"mean": (mean * scales[i], error * scales[i]), "cv": cv} for i in borrowers}
    return np.array([density([track], borrowed.get(i)) for i, track in enumerate(cells)])
