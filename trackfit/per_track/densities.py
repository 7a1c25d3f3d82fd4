"""`ionization`: the density of each track, with its interval and the calibration's error.

`measure_chunk` computes the numbers, for `ionization` here and for the command in ``streaming``.
The package's docstring lists the steps from a calibration to an interval.
"""

import math
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from trackfit.base import checks
from trackfit.base.checks import ONE_SIGMA
from trackfit.base.files import PathLike
from trackfit.base.parallel import Workers, run_tasks
from trackfit.base.types import Amount, Floats
from trackfit.base.upwards import for_hits
from trackfit.data import Tracks
from trackfit.data.hits import Hits
from trackfit.data.runs import Runs
from trackfit.io.given import are_hits, read_if_path
from trackfit.model.terms.single_tracks import SingleTracks
from trackfit.per_track.applied_calibration import (
    AppliedCalibration,
    CalibrationLike,
    apply_calibration,
)
from trackfit.per_track.arguments import whole_tracks
from trackfit.per_track.calibration_check import checked
from trackfit.per_track.segments import Segments
from trackfit.per_track.table import count_statuses, describe, mark_rows, status_codes, track_table

if TYPE_CHECKING:
    import pandas as pd

CHUNKS_AHEAD = 8  # given to the workers at a time: it keeps them busy, and bounds the memory
_RUNS_A_CHUNK = 1 << 21  # many, since each chunk tabulates the probabilities anew


def ionization(
    tracks: Tracks | Hits | PathLike,
    law: CalibrationLike = "gamma",
    *,
    s: float | None = None,
    scanner: str | None = None,
    close: int | None = None,
    arrivals: str | None = None,
    reference: float | str | None = None,
    segment: Amount | None = None,
    level: float = ONE_SIGMA,
    workers: Workers = 1,
) -> "pd.DataFrame":
    """Measure the density of each track by its exact likelihood, given the size law and offset.

    A track's g maximizes ``log P(track | g, law, s)``. Its interval contains every g at which that
    has fallen by less than ``z² / 2``, for a ``level`` of z standard deviations. All the tracks
    together test the calibration, and a warning says if they reject it.

    Parameters
    ----------
    tracks : Tracks, Hits or path
        For `Hits`, g is the density of the primaries, from a weighted count. Their ``law`` is a
        result of `fit` or `measure` on hits; by default they calibrate themselves. Tracks
        may differ in length, and contain unreadable cells.
    law : Fit, Measurement, Calibration, TrackModel, Law or str
        The calibration. That of a fit, of `calibrate` or of a model may differ from the tracks in
        h and unit. A size law is in the tracks' unit, and needs ``s``. A law's name calibrates on
        these tracks themselves, with ``s`` if it is known. With clustered arrivals, g is the
        density of the primaries. A result of `measure` stands for its best fit, and the path
        of a saved result for that result.
    s : float, optional
        The scanner's offset, from 0 (any touch darkens a cell) to 0.5 (its centre is covered).
    scanner : str, optional
        "ideal" or "blurred", as in `fit`, to calibrate with on these tracks. Any other calibration
        brings its own.
    close : int, optional
        Close the gaps of up to so many cells, and allow for that exactly. By default it is the
        larger of what the tracks record and what the calibration used, converted to these cells.
    arrivals : str, optional
        As in `fit`. A fit or a model brings its own, and only those can bring clusters. "poisson"
        and "mixed" are the same to a single track.
    reference : float or str, optional
        A density to divide by: a number, or one of the fit's by name, as ``"g"`` or ``"pion"``.
    segment : float or str, optional
        Measure each track in segments of this true length, such as ``"25mm"``. The table then has
        a row a segment, with its ``start`` and ``end``. The last of a track may be shorter.
    level : float
        The confidence level of ``lower`` and ``upper``.
    workers : int, Executor or Dask client
        A number of processes, or where to run. The result does not depend on it.

    Returns
    -------
    DataFrame
        A row for each track, in order, with these columns:

        - ``track``, its name or its number from 1, and its readable ``cells``;
        - ``g``, its statistical ``error``, and the profile interval ``lower`` to ``upper``;
        - ``calibration_error``, how far g moves within one standard deviation of the calibration;
        - ``status``: "ok"; "lower-limit" or "upper-limit"; "misfit" if the gaps contradict the
          blobs; or "impossible", "unreadable" or, for clusters, "out-of-range", with no numbers;
        - for clusters, ``counts``, which says "primaries";
        - with a reference, ``ratio`` and its four companions;
        - ``warning_codes``, if the calibration has warnings or these tracks reject it.

        ``.attrs`` has the ``unit`` of g, the ``level``, the ``reference``, the ``calibration``,
        the ``verdict`` on it, the counts of ``statuses``, and the ``warnings`` with their codes.

    See Also
    --------
    calibrate : The size law and offset of a mixed beam.
    identify : The likelihood of each track under given densities.

    Examples
    --------
    >>> from trackfit import Tracks, laws
    >>> tracks = Tracks(["0011110000111110", "0000", "1111"], h=1)
    >>> table = ionization(tracks, laws.Gamma(4, 0.4), s=0.2)
    >>> table.g.round(2).tolist()
    [0.12, 0.0, inf]
    >>> table.status.tolist()
    ['ok', 'upper-limit', 'lower-limit']
    """
    tracks = read_if_path(tracks)
    if are_hits(tracks):
        options = {"s": s, "scanner": scanner, "close": close, "arrivals": arrivals}
        return for_hits(
            ionization,
            tracks,
            law=law,
            reference=reference,
            segment=segment,
            level=level,
            workers=workers,
            **options,
        )
    tracks = whole_tracks(tracks, "ionization")
    z = checks.sigmas(level)
    segments = Segments.of(tracks, segment)
    pieces = segments.pieces
    calibration = apply_calibration(
        pieces, law, s, reference, scanner=scanner, close=close, arrivals=arrivals
    )
    secants = calibration.grid.secants(pieces)
    chunks = (Chunk(calibration, runs, secants[rows], z) for rows, runs in _split(pieces.runs))
    parts = list(run_tasks(measure_chunk, chunks, workers, "ionization", CHUNKS_AHEAD))
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    calibration = checked(calibration, pieces, segments.row)
    table = track_table(calibration, tracks, segments.columns | columns, owners=segments.owners)
    mark_rows(table, calibration.warnings)
    counts = count_statuses(columns["status"])
    table.attrs = describe(calibration, tracks, level, counts, segment=segments.length)
    return table


class Chunk(NamedTuple):
    """Tracks to be measured with intervals of z standard deviations."""

    calibration: AppliedCalibration
    runs: Runs
    secants: Floats
    z: float


def measure_chunk(chunk: Chunk) -> dict[str, NDArray]:
    """Return the columns of the table of `ionization`, with each status as its code."""
    grid, reference = chunk.calibration.best
    curves = grid.single_tracks(chunk.runs)
    # The maximum and the ends of the interval are found in log load, and then converted to g.
    solved = grid.solve(curves, drop=chunk.z * chunk.z / 2)
    g = grid.density(solved.best) / chunk.secants
    lower = grid.density(solved.lower) / chunk.secants
    upper = grid.density(solved.upper) / chunk.secants

    two_sided = (lower > 0) & (upper < np.inf)  # a limit has no error
    error = np.where(two_sided, (upper - lower) / (2 * chunk.z), np.nan)
    g_shift, ratio_shift = _calibration_shifts(chunk, curves, solved.best, g)
    columns: dict[str, NDArray] = {
        "cells": curves.counts.cells,
        "g": g,
        "error": error,
        "lower": lower,
        "upper": upper,
        "calibration_error": np.where(two_sided, g_shift, np.nan),
        "status": status_codes(solved, curves),
    }
    return with_ratios(columns, reference, np.where(two_sided, ratio_shift, np.nan))


def with_ratios(
    columns: dict[str, NDArray], reference: float, calibration_error: Floats
) -> dict[str, NDArray]:
    """Add each track's ratio to a reference density, unless that is NaN."""
    if math.isnan(reference):
        return columns
    ratios = {f"ratio_{name}": columns[name] / reference for name in ("error", "lower", "upper")}
    return {
        **columns,
        "ratio": columns["g"] / reference,
        **ratios,
        "ratio_calibration_error": calibration_error,
    }


def _calibration_shifts(
    chunk: Chunk, curves: SingleTracks, log_load: Floats, g: Floats
) -> tuple[Floats, Floats]:
    """Return the largest change of each g, and of its ratio, among the calibration's variations."""
    calibration = chunk.calibration
    g_shift = np.full(len(g), np.inf if calibration.unbounded else 0.0)
    ratio_shift = g_shift.copy()
    for grid, reference in calibration.variations:
        near = np.nan_to_num(log_load, posinf=0, neginf=0)
        with np.errstate(invalid="ignore"):
            moved = grid.density(grid.maximum_near(curves, near)) / chunk.secants
            ratio_change = moved / reference - g / calibration.best.reference
            g_shift = np.fmax(g_shift, np.abs(moved - g))
            ratio_shift = np.fmax(ratio_shift, np.abs(ratio_change))
    return g_shift, ratio_shift


def _split(runs: Runs) -> list[tuple[slice, Runs]]:
    """Cut the runs between tracks into chunks of about equal size, each with its tracks' rows."""
    total = runs.offsets[-1]
    wanted_cuts = [*range(0, total, _RUNS_A_CHUNK), total]
    cut_tracks = np.unique(np.searchsorted(runs.offsets, wanted_cuts))
    chunks = []
    for first_track, end_track in pairwise(cut_tracks):
        offsets = runs.offsets[first_track : end_track + 1]
        part = slice(offsets[0], offsets[-1])
        view = Runs(runs.states[part], runs.lengths[part], offsets - offsets[0])
        chunks.append((slice(first_track, end_track), view))
    return chunks
