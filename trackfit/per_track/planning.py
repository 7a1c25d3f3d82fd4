"""`plan`: the errors to expect of an experiment, from the Fisher information of whole tracks."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.types import Amount, Floats, Values
from trackfit.data import units
from trackfit.data.bins import MAX_RUN
from trackfit.inference.layout import Layout
from trackfit.laws import Law
from trackfit.model.model import Model
from trackfit.model.parameters import as_rows, take_rows
from trackfit.model.run_laws import RunLaw, RunLaws
from trackfit.model.terms.term import fisher_information
from trackfit.model.track_model import TrackModel
from trackfit.per_track.applied_calibration import model_warnings
from trackfit.per_track.table import mark_rows, warning_attrs

if TYPE_CHECKING:
    import pandas as pd

_STEP = 1e-6  # for central differences of log-probabilities, which are exact but for rounding
_FIRST_DEPTH = 64  # cells; the longest blob that is allowed for, unless longer ones are common
_RARE = 1e-10  # the fraction of blobs that may be left out as too long
_FLAT = 1e-10  # an eigenvalue of the scaled information that is only rounding
_PART_IN_FLAT = 1e-8  # a coordinate's squared part in such a direction that is more than rounding
_LARGEST_COUNT = 1e15  # of cells or tracks; floating point still counts it exactly


def plan(
    model: TrackModel,
    *,
    cells: int,
    tracks: int = 1,
    fixed: Sequence[str] = (),
    steps: Sequence[Amount] | None = None,
) -> "pd.DataFrame":
    """Return the errors to expect of an experiment, before it is done.

    They are the Cramér-Rao bounds ``sqrt(diag(I⁻¹))``, with I the Fisher information of all the
    tracks. `fit` and `ionization` reach them when there are enough blobs.

    Parameters
    ----------
    model : TrackModel
        The expected density, size law, step and offset, with any ``resolution`` and ``close``.
        Clusters and mixed beams are refused.
    cells : int
        The length of a track, in cells of the model's ``h``.
    tracks : int
        The number of tracks.
    fixed : sequence of str
        The parameters that are known. ``"law"`` stands for all those of the size law.
    steps : sequence of float, optional
        Cell lengths to scan with in place of ``h``. At each, ``tracks`` other tracks of the same
        physical length are scanned. The model's ``close`` counts in the cells of each.

    Returns
    -------
    DataFrame
        By free parameter: ``value``, ``error``, ``relative`` error and ``unit``. An error is
        infinite if the data cannot determine the parameter. Bounds are ignored, so an error of s
        near 0.15 or more says only that s is unknown. That of a resolution of 0 is infinite.
        The model of a fit brings that fit's warnings, which are given as by `ionization`.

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
    if not model.parts.has_independent_runs:
        raise InputError(
            "plan adds up the information of independent runs, and those of "
            f"{model.parts.arrivals.name} arrivals depend on each other; simulate the experiment "
            "with model.simulate, and take the errors from fit or ionization"
        )
    cells = checks.whole("cells", cells, 1, _LARGEST_COUNT)
    tracks = checks.whole("tracks", tracks, 1, _LARGEST_COUNT)
    parts = model.parts
    values = model.named_values
    known = {name: values.get(name) for name in _known_names(fixed, model.law)}
    layout = Layout(parts, {None: model.h}, model.unit, fixed=known)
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
    for h in _cell_lengths(steps, model):
        rows = as_rows([parts.in_cells(probe, h) for probe in probes])
        length = max(round(cells * model.h / h), 1)
        info += tracks * _information(parts, rows, (ups - downs).diagonal(), length)

    table = pd.DataFrame(index=pd.Index(layout.index, name="parameter"))
    table["value"] = [values[name] for name in layout.index]
    errors = _errors(info) * layout.slopes(x)
    # The likelihood is flat to all orders at a resolution of 0, though not in its coordinate.
    is_flat = [p.kind.regular_at_zero and values[p.name] == 0 for p in layout.free]
    table["error"] = np.where(is_flat, np.inf, errors)
    table["relative"] = table["error"] / table["value"]
    table["unit"] = [parameter.unit for parameter in layout.free]
    warnings = model_warnings(model)
    mark_rows(table, warnings)
    table.attrs = warning_attrs(warnings)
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


def _cell_lengths(steps: Sequence[Amount] | None, model: TrackModel) -> list[float]:
    if steps is None:
        return [model.h]
    place = "each of the steps"
    ruler = units.Ruler(model.unit, model.h)
    is_list = isinstance(steps, list | tuple)  # whose items may each have their own unit
    given = steps if is_list else np.ravel(ruler.number(place, steps, units.LENGTH)).tolist()
    return [checks.positive(place, ruler.number(place, h, units.LENGTH)) for h in given]


class _Transitions(NamedTuple):
    """Outcomes of the next cell, with their log-probabilities as (rows, outcomes).

    ``trials`` is how often a track is expected to be in the state that each outcome leaves.
    """

    logp: Floats
    trials: Floats


def _information(model: Model, probes: Values, widths: Floats, cells: int) -> Floats:
    """Return the information of one track.

    The rows of ``probes`` are the truth, then the steps up, then the steps down.

    A track is a Markov chain, whose state is the kind and the length of the run so far. Its
    transitions' scores are uncorrelated. So the information is a sum over the transitions, each
    weighted by how often it is expected. Under ``close`` this treats the last cells of a
    track as if it went on, which is wrong by about the information of one run.
    """
    depth = _longest_blob(model, take_rows(probes, [0]), cells)
    with np.errstate(all="ignore"):  # a state that is never reached has no probabilities
        transitions = _all_transitions(model.run_laws(probes, depth), depth, cells)
    logp = np.concatenate([each.logp for each in transitions], axis=1)
    expected = np.concatenate([each.trials for each in transitions]) * np.exp(logp[0])
    used = (expected > 0) & np.isfinite(logp).all(axis=0)
    ups, downs = np.split(logp[1:, used], 2)
    return fisher_information((ups - downs) / widths[:, None], expected[used])


def _longest_blob(model: Model, truth: Values, cells: int) -> int:
    """Return a length that blobs rarely reach, or else that of the track."""
    limit = min(cells, MAX_RUN)
    depth = min(_FIRST_DEPTH, limit)
    while depth < limit:
        blob = model.run_laws(truth, depth, ends=False).blob
        if not blob.at_least[0, depth] > np.log(_RARE):
            break
        depth = min(4 * depth, limit)
    return depth


def _all_transitions(laws: RunLaws, depth: int, cells: int) -> list[_Transitions]:
    blob, gap, log_blank = laws
    blank = np.exp(log_blank[0])
    first_cell = _Transitions(
        np.column_stack([gap.spanning[:, 1], blob.spanning[:, 1]]), np.ones(2)
    )
    # The probability that a blob begins at a cell, which is also that one ends.
    changes = blank / laws.gap_mean()[0]
    in_blobs = _transitions_within(blob, depth, changes, cells)
    tabulated = gap.exactly.shape[1] - 1
    in_short_gaps = _transitions_within(gap, min(tabulated, cells), changes, cells)

    # Past their tables the gaps are geometric, so all other blank cells are in one state. The
    # trials count each state twice, once for each outcome.
    counted = sum(transitions.trials.sum() / 2 for transitions in in_short_gaps)
    remaining = (cells - 1) * blank - counted
    log_end = np.log(-np.expm1(gap.log_continue))
    in_long_gaps = _Transitions(np.column_stack([log_end, gap.log_continue]), np.full(2, remaining))
    return [first_cell, *in_blobs, *in_short_gaps, in_long_gaps]


def _transitions_within(law: RunLaw, depth: int, changes: float, cells: int) -> list[_Transitions]:
    """Return the transitions within ``depth`` cells of an inner run, and of the first run."""
    k = np.arange(1, depth)

    def end_or_go_on(ends_at: Floats, reaches: Floats, runs: Floats | float) -> _Transitions:
        logp = np.hstack([ends_at[:, k] - reaches[:, k], reaches[:, k + 1] - reaches[:, k]])
        return _Transitions(logp, np.tile(runs * np.exp(reaches[0, k]), 2))

    starting_cells = cells - 1 - k
    return [
        end_or_go_on(law.exactly, law.at_least, changes * starting_cells),
        end_or_go_on(law.leading, law.spanning, 1.0),
    ]


def _errors(info: Floats) -> Floats:
    """Return the roots of the inverse's diagonal, infinite for a part of a flat direction."""
    uninformed = info.diagonal() <= _FLAT * info.diagonal().max()
    scale = np.where(uninformed, np.inf, np.sqrt(info.diagonal()))
    eigenvalues, vectors = np.linalg.eigh(info / scale / scale[:, None])
    flat = eigenvalues < _FLAT
    confounded = (vectors[:, flat] ** 2).sum(axis=1) > _PART_IN_FLAT
    variances = vectors[:, ~flat] ** 2 @ (1 / eigenvalues[~flat])
    return np.where(uninformed | confounded, np.inf, np.sqrt(variances) / scale)
