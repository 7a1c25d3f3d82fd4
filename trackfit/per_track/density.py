"""The density of each track."""

import math
from collections.abc import Mapping
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from trackfit.base import checks
from trackfit.base.checks import ONE_SIGMA
from trackfit.base.display import Card
from trackfit.base.parallel import Workers, run_tasks
from trackfit.base.text import counted
from trackfit.base.types import Floats, Ints
from trackfit.data import Tracks, units
from trackfit.data.runs import Runs
from trackfit.per_track.gauge import Gauge, gauge
from trackfit.per_track.grid import Solved
from trackfit.per_track.tally import CELLS, Tally, whole_tracks
from trackfit.results.estimates import ESTIMATE_HEADER, Estimate, estimate_row

if TYPE_CHECKING:
    import pandas as pd

STATUSES = ("ok", "lower-limit", "upper-limit", "misfit", "impossible", "unreadable")
AHEAD = 8  # chunks given to workers at a time

_RUNS_A_CHUNK = 1 << 21
_SOURCES = {"given": "as given", "fit": "from a fit", "population": "calibrated on a mixed beam"}
_ADVICE = {
    "misfit": "gaps and blobs that point to very different densities. Look for scratches, or a wrong calibration",
    "impossible": "a blob that cannot occur under the calibration. Choose a law with a spread, or mark dust unreadable",
    "unreadable": "no readable cell",
}


def ionization(
    tracks: Tracks,
    law: Any = "gamma",
    *,
    s: float | None = None,
    reference: float | str | None = None,
    level: float = ONE_SIGMA,
    workers: Workers = 1,
) -> "pd.DataFrame":
    """Measure the density of each track by its exact likelihood, given the size law and the offset s.

    Parameters
    ----------
    tracks
        They may differ in length, and hold unreadable cells.
    law
        The calibration: a `Fit`, a `Calibration` or a `TrackModel`, whose h and unit may differ from the tracks'; a
        size law in the tracks' unit, with ``s``; or a law's name, to `calibrate` on these tracks, with ``s`` if known.
    reference
        A density to divide by: a number, or one of the fit's densities by name, such as ``"g"`` or ``"pion"``.
    level
        The confidence level of ``lower`` and ``upper``.
    workers
        A number of processes, a `concurrent.futures` executor or a Dask client. The result does not depend on it.

    Returns
    -------
    DataFrame
        A row a track, in order: ``track`` (its name, or its number from 1), readable ``cells``, ``g``, its statistical
        ``error``, the profile interval ``lower`` to ``upper``, ``calibration_error`` and ``status``. A status is "ok";
        "lower-limit" or "upper-limit"; "misfit" if the gaps contradict the blobs; or "impossible" or "unreadable", with
        no numbers. A reference adds ``ratio`` and its four companions. ``.attrs`` holds the ``unit`` of g, the
        ``level``, the ``reference``, the ``calibration``, the counts of ``statuses`` and the ``warnings``.

    Examples
    --------
    >>> from trackfit import Tracks, laws
    >>> table = ionization(Tracks(["0011110000111110", "0000", "1111"], h=1), laws.Gamma(4, 0.4), s=0.2)
    >>> table.g.round(2).tolist(), table.status.tolist()
    ([0.12, 0.0, inf], ['ok', 'upper-limit', 'lower-limit'])
    """
    tracks, z = whole_tracks(tracks), checks.sigmas(level)
    calibrated = gauge(tracks, law, s, reference)
    tasks = ((calibrated, runs, tracks.h, z) for runs in _chunks(tracks.runs))
    parts = list(run_tasks(_measure, tasks, workers, "ionization", AHEAD))
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    table = as_frame(columns, labels(tracks))
    table.attrs = describe(calibrated, tracks, level, count_statuses(columns["status"]))
    return table


def _chunks(runs: Runs) -> list[Runs]:
    """Cut an encoding between tracks, without copying it."""
    cuts = np.unique(
        np.searchsorted(
            runs.offsets, [*range(0, runs.offsets[-1], _RUNS_A_CHUNK), runs.offsets[-1]]
        )
    )
    pieces = [runs.offsets[first : last + 1] for first, last in pairwise(cuts)]
    return [
        Runs(runs.states[at[0] : at[-1]], runs.lengths[at[0] : at[-1]], at - at[0]) for at in pieces
    ]


def _measure(task: tuple[Gauge, Runs, float, float]) -> dict[str, Any]:
    return measure(*task)


def measure(calibrated: Gauge, runs: Runs, h: float, z: float) -> dict[str, Any]:
    """Return the columns of the table, with each status as its place in ``STATUSES``."""
    tally, (grid, reference) = Tally.of(runs), calibrated.best
    solved = grid.solve(tally, z * z / 2)
    g, lower, upper = (np.exp(load) / (grid.reach * h) for load in solved[:3])
    blank = np.where((lower > 0) & (upper < np.inf), 0.0, np.nan)  # a limit has no error
    shifts = np.zeros((2, len(g))) + (np.inf if calibrated.unbounded else 0.0)
    with np.errstate(invalid="ignore"):
        for other, other_reference in calibrated.others:
            moved = np.exp(other.follow(tally, np.nan_to_num(solved.best, posinf=0, neginf=0))) / (
                other.reach * h
            )
            np.fmax(
                shifts, np.abs([moved - g, moved / other_reference - g / reference]), out=shifts
            )
    columns: dict[str, Any] = {
        "g": g,
        "error": (upper - lower) / (2 * z) + blank,
        "lower": lower,
        "upper": upper,
    }
    ratios = {
        "ratio" if name == "g" else f"ratio_{name}": values / reference
        for name, values in columns.items()
    }
    columns = {"cells": tally.counts[:, CELLS], **columns, "calibration_error": shifts[0] + blank}
    columns["status"] = status_codes(solved, tally)
    return (
        columns
        if math.isnan(reference)
        else columns | ratios | {"ratio_calibration_error": shifts[1] + blank}
    )


def status_codes(solved: Solved, tally: Tally) -> Ints:
    """Return the place of each track's status in ``STATUSES``."""
    reasons = {
        "unreadable": tally.counts[:, CELLS] == 0,
        "impossible": np.isnan(solved.best),
        "misfit": solved.misfit,
        "lower-limit": solved.upper == np.inf,
        "upper-limit": solved.lower == -np.inf,
    }
    return np.select(
        list(reasons.values()), [np.int8(STATUSES.index(name)) for name in reasons], np.int8(0)
    )


def count_statuses(codes: Ints) -> Ints:
    """Return the number of tracks with each status."""
    return np.bincount(codes, minlength=len(STATUSES))


def labels(tracks: Tracks, before: int = 0) -> Any:
    """Return the tracks' names, or else their numbers from 1."""
    return list(tracks.names) if tracks.names else np.arange(before + 1, before + len(tracks) + 1)


def as_frame(columns: Mapping[str, Floats | Ints], names: Any) -> "pd.DataFrame":
    """Make a table of columns by track, spelling out the status."""
    import pandas as pd

    return pd.DataFrame(
        {
            "track": names,
            **columns,
            "status": pd.Categorical.from_codes(columns["status"], STATUSES),
        },
        copy=False,
    )


def describe(calibrated: Gauge, tracks: Tracks, level: float, counts: Ints) -> dict[str, Any]:
    """Return what goes with a table, as JSON values. ``counts`` is the number of tracks with each status."""
    statuses = dict(zip(STATUSES, counts.tolist(), strict=True))
    trouble = [
        f"The status of {counted(statuses[status], 'track')} is {status}: {advice}."
        for status, advice in _ADVICE.items()
        if statuses[status]
    ]
    reference = calibrated.best.reference
    return {
        "unit": units.per(tracks.unit),
        "level": float(level),
        "reference": None if math.isnan(reference) else reference,
        "calibration": calibrated.record,
        "statuses": statuses,
        "warnings": [*calibrated.warnings, *trouble, *tracks.notes],
    }


def card(description: Mapping[str, Any]) -> Card:
    """Show the calibration and the statuses of a table, from its ``.attrs``."""
    calibration, statuses, unit = (
        description["calibration"],
        description["statuses"],
        description["unit"],
    )
    rows = [
        estimate_row(
            name, Estimate._make(math.inf if value is None else value for value in entry.values())
        )
        for name, entry in calibration["parameters"].items()
    ]
    facts = [
        (
            "Statuses",
            ", ".join(f"{count:,} {status}" for status, count in statuses.items() if count),
        ),
        (
            "Intervals",
            f"{100 * description['level']:.4g}%, of g in {unit or 'the inverse unit of h'}",
        ),
    ]
    if description["reference"] is not None:
        facts.append(("Reference density", f"{description['reference']:.6g} {unit}".rstrip()))
    sizes = f"{calibration['law']} sizes {_SOURCES[calibration['source']]}"
    title = f"Ionization of {counted(sum(statuses.values()), 'track')}, with {sizes}"
    return Card(title, ESTIMATE_HEADER, rows, facts, description["warnings"])
