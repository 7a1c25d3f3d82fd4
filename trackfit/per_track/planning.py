"""The errors to expect of an experiment, from the Fisher information of whole tracks."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.types import Floats
from trackfit.data.bins import MAX_RUN
from trackfit.inference.parameters import Layout
from trackfit.laws import Law
from trackfit.model.outcomes import step_logp
from trackfit.model.recursion import DARK, NEXT, TAIL
from trackfit.model.tables import in_cells, log_tables
from trackfit.model.track_model import TrackModel

if TYPE_CHECKING:
    import pandas as pd

_STEP = 1e-6
_RARE = 1e-10  # the share of blobs that may be left out as too long
_FLAT = 1e-10  # an eigenvalue of the scaled information that is only rounding


def plan(
    model: TrackModel,
    *,
    cells: int,
    tracks: int = 1,
    fixed: Sequence[str] = (),
    steps: Sequence[float] | None = None,
) -> "pd.DataFrame":
    """Return the Cramér-Rao bound of each free parameter, which `fit` and `ionization` reach with enough blobs.

    Parameters
    ----------
    model
        The expected density, size law, step and offset.
    cells, tracks
        The length of a track in cells of the model's ``h``, and the number of tracks.
    fixed
        The parameters that are known. ``"law"`` stands for all those of the size law.
    steps
        Cell lengths to scan with in place of ``h``: ``tracks`` other tracks of the same physical length at each.

    Returns
    -------
    DataFrame
        By parameter: ``value``, ``error``, ``relative`` error and ``unit``. An error is infinite if the data cannot
        determine the parameter. Bounds are ignored, so an error of s near 0.15 or more says only that s is unknown.

    Examples
    --------
    >>> from trackfit import laws
    >>> model = TrackModel(g=2.5, law=laws.Gamma(0.4, 0.4), h=0.1, s=0.2)
    >>> round(float(plan(model, cells=400, fixed=["law", "s"]).relative["g"]), 3)
    0.128
    """
    import pandas as pd

    if not isinstance(model, TrackModel):
        raise InputError(
            f"the model is a {type(model).__name__}; give a TrackModel, such as the .model of a fit"
        )
    cells, tracks = checks.whole("cells", cells, 1, 1e15), checks.whole("tracks", tracks, 1, 1e15)
    law, values = model.law, {"g": model.g, **model.law.parameters, "s": model.s}
    names = [fixed] if isinstance(fixed, str) else fixed.keys() if hasattr(fixed, "keys") else fixed
    known = [part for name in names for part in (law.parameters if name == "law" else [name])]
    layout = Layout(
        law, {None: model.h}, model.unit, (), (), {name: values.get(name) for name in known}
    )
    if not layout.free:
        raise InputError(
            "every parameter is fixed, so there is no error to plan for; leave one free"
        )
    x = layout.coordinates(values)
    moves = _STEP * np.eye(len(x))
    ups, downs = (
        np.minimum(x + moves, np.maximum(layout.high, x)),
        np.maximum(x - moves, np.minimum(layout.low, x)),
    )
    probes = [layout.values(row) for row in (x, *ups, *downs)]
    info = np.zeros((len(x), len(x)))
    for h in (
        [model.h]
        if steps is None
        else [checks.positive("each of the steps", h) for h in np.ravel(steps).tolist()]
    ):
        thetas = [
            in_cells(law._with([v[name] for name in law.parameters]), v["g"], h, v["s"])
            for v in probes
        ]
        length = max(round(cells * model.h / h), 1)
        info += tracks * _information(law, np.array(thetas), (ups - downs).diagonal(), length)
    table = pd.DataFrame(
        {"value": [values[name] for name in layout.index]}, pd.Index(layout.index, name="parameter")
    )
    table["error"] = _errors(info) * layout.slopes(x)
    return table.assign(
        relative=table["error"] / table["value"], unit=[p.unit for p in layout.free]
    )


def _information(law: Law, thetas: Floats, widths: Floats, cells: int) -> Floats:
    """Return the information of one track. The rows of ``thetas`` are the truth, then steps up, then steps down.

    A track is a chain of choices between blank and dark, each given the number of dark cells just before it. Their
    scores are uncorrelated, so the information is the sum over choices, each weighted by how often it is expected.
    """
    depth = min(cells, 64)
    while depth < min(cells, MAX_RUN):
        tail = log_tables(law, thetas[:1], depth, with_dark=False)[0, TAIL]
        if not tail[depth] - tail[1] > np.log(_RARE):
            break
        depth = min(4 * depth, cells, MAX_RUN)
    tables = log_tables(law, thetas, depth)
    logp, truth = step_logp(tables, depth, depth), tables[0]
    after_blank = np.exp(truth[NEXT, 0] + truth[TAIL, :depth]) * (cells - 1 - np.arange(depth))
    expected = np.append(after_blank, np.exp(truth[DARK, :depth])).repeat(2) * np.exp(logp[0])
    used = (expected > 0) & np.isfinite(logp).all(axis=0)
    ups, downs = np.split(logp[1:, used], 2)
    slopes = (ups - downs) / widths[:, None]
    return slopes * expected[used] @ slopes.T


def _errors(info: Floats) -> Floats:
    """Return the roots of the inverse's diagonal: infinite for a coordinate that takes part in a flat direction."""
    lost = info.diagonal() <= _FLAT * info.diagonal().max()
    scale = np.where(lost, np.inf, np.sqrt(info.diagonal()))
    eigenvalues, vectors = np.linalg.eigh(info / scale / scale[:, None])
    flat = eigenvalues < _FLAT
    variances = vectors[:, ~flat] ** 2 @ (1 / eigenvalues[~flat])
    return np.where(
        lost | ((vectors[:, flat] ** 2).sum(axis=1) > 1e-8), np.inf, np.sqrt(variances) / scale
    )
