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

_STEP = 1e-6  # for central differences of log-probabilities, which are exact but for rounding
_FIRST_DEPTH = 64  # cells; the longest blob that is allowed for, unless longer ones are common
_RARE = 1e-10  # the share of blobs that may be left out as too long
_FLAT = 1e-10  # an eigenvalue of the scaled information that is only rounding
_PART_IN_FLAT = 1e-8  # a coordinate's squared part in such a direction that is more than rounding
_LARGEST_COUNT = 1e15  # of cells or tracks; floating point still counts it exactly


def plan(
    model: TrackModel,
    *,
    cells: int,
    tracks: int = 1,
    fixed: Sequence[str] = (),
    steps: Sequence[float] | None = None,
) -> "pd.DataFrame":
    """Return the errors to expect of an experiment, before it is done.

    They are the Cramér-Rao bounds ``sqrt(diag(I⁻¹))``, with I the Fisher information of all the
    tracks. `fit` and `ionization` reach them when there are enough blobs.

    Parameters
    ----------
    model : TrackModel
        The expected density, size law, step and offset.
    cells : int
        The length of a track, in cells of the model's ``h``.
    tracks : int
        The number of tracks.
    fixed : sequence of str
        The parameters that are known. ``"law"`` stands for all those of the size law.
    steps : sequence of float, optional
        Cell lengths to scan with in place of ``h``. At each, ``tracks`` other tracks of the same
        physical length are scanned.

    Returns
    -------
    DataFrame
        By free parameter: ``value``, ``error``, ``relative`` error and ``unit``. An error is
        infinite if the data cannot determine the parameter. Bounds are ignored, so an error of s
        near 0.15 or more says only that s is unknown.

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
    cells = checks.whole("cells", cells, 1, _LARGEST_COUNT)
    tracks = checks.whole("tracks", tracks, 1, _LARGEST_COUNT)
    law = model.law
    values = {"g": model.g, **law.parameters, "s": model.s}
    known = {name: values.get(name) for name in _known_names(fixed, law)}
    layout = Layout(law, {None: model.h}, model.unit, (), (), known)
    if not layout.free:
        raise InputError(
            "every parameter is fixed, so there is no error to plan for; leave one free"
        )

    x = layout.coordinates(values)
    moves = _STEP * np.eye(len(x))
    ups = np.minimum(x + moves, np.maximum(layout.high, x))
    downs = np.maximum(x - moves, np.minimum(layout.low, x))
    probes = [layout.values(row) for row in (x, *ups, *downs)]
    info = np.zeros((len(x), len(x)))
    for h in _cell_lengths(steps, model.h):
        thetas = [
            in_cells(law._with([v[name] for name in law.parameters]), v["g"], h, v["s"])
            for v in probes
        ]
        length = max(round(cells * model.h / h), 1)
        info += tracks * _information(law, np.array(thetas), (ups - downs).diagonal(), length)

    table = pd.DataFrame(index=pd.Index(layout.index, name="parameter"))
    table["value"] = [values[name] for name in layout.index]
    table["error"] = _errors(info) * layout.slopes(x)
    table["relative"] = table["error"] / table["value"]
    table["unit"] = [parameter.unit for parameter in layout.free]
    return table


def _known_names(fixed: Sequence[str], law: Law) -> list[str]:
    """Spell out ``fixed``, which may also be one name, or have the names as its keys."""
    if isinstance(fixed, str):
        fixed = [fixed]
    elif hasattr(fixed, "keys"):
        fixed = list(fixed.keys())
    names: list[str] = []
    for name in fixed:
        names.extend(law.parameters if name == "law" else [name])
    return names


def _cell_lengths(steps: Sequence[float] | None, default: float) -> list[float]:
    if steps is None:
        return [default]
    return [checks.positive("each of the steps", h) for h in np.ravel(steps).tolist()]


def _information(law: Law, thetas: Floats, widths: Floats, cells: int) -> Floats:
    """Return the information of one track.

    The rows of ``thetas`` are the truth, then the steps up, then the steps down.

    A track is a chain of choices between blank and dark, each given the number of dark cells just
    before it. Their scores are uncorrelated. So the information is a sum over the choices, each
    weighted by how often it is expected.
    """
    depth = min(cells, _FIRST_DEPTH)
    while depth < min(cells, MAX_RUN):
        tail = log_tables(law, thetas[:1], depth, with_dark=False)[0, TAIL]
        if not tail[depth] - tail[1] > np.log(_RARE):
            break
        depth = min(4 * depth, cells, MAX_RUN)
    tables = log_tables(law, thetas, depth)
    logp = step_logp(tables, depth, depth)
    truth = tables[0]
    after_blank = np.exp(truth[NEXT, 0] + truth[TAIL, :depth]) * (cells - 1 - np.arange(depth))
    expected = np.append(after_blank, np.exp(truth[DARK, :depth])).repeat(2) * np.exp(logp[0])
    used = (expected > 0) & np.isfinite(logp).all(axis=0)
    ups, downs = np.split(logp[1:, used], 2)
    slopes = (ups - downs) / widths[:, None]
    return slopes * expected[used] @ slopes.T


def _errors(info: Floats) -> Floats:
    """Return the roots of the inverse's diagonal, infinite for a part of a flat direction."""
    uninformed = info.diagonal() <= _FLAT * info.diagonal().max()
    scale = np.where(uninformed, np.inf, np.sqrt(info.diagonal()))
    eigenvalues, vectors = np.linalg.eigh(info / scale / scale[:, None])
    flat = eigenvalues < _FLAT
    confounded = (vectors[:, flat] ** 2).sum(axis=1) > _PART_IN_FLAT
    variances = vectors[:, ~flat] ** 2 @ (1 / eigenvalues[~flat])
    return np.where(uninformed | confounded, np.inf, np.sqrt(variances) / scale)
