"""The tables of single tracks: a calibration is made and tested, and applied part by part.

`calibrated` looks only at the first tracks, from which it takes the hot pixels, the noise and the
test of the calibration. Every track is then measured by itself. So a file of any size is read
once, and gives the same table as the same hits in memory.
"""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import TYPE_CHECKING, Any

import numpy as np

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.parallel import Workers, run_tasks
from trackfit.base.progress import meter
from trackfit.base.text import counted
from trackfit.base.types import Floats, Ints
from trackfit.base.warnings import Code, CodedWarning, Warnings, prefixed
from trackfit.data import units
from trackfit.data.hits import Hits, joined
from trackfit.gas.fitting import GapFit, fit_gaps
from trackfit.gas.measuring import beam_shape_error, dead_strip_bias, measure_gaps
from trackfit.gas.reconstruction import Reconstruction, Sensor, find_sensor, reconstruct
from trackfit.gas.results import HitFit, HitMeasurement, hot_pixels_in_words
from trackfit.gas.single_tracks import (
    THREADS,
    CountWeights,
    TrackDensities,
    TrackLikelihoods,
    loglik_at,
    track_densities,
    track_likelihoods,
    train,
)
from trackfit.gas.voids import GapModel
from trackfit.per_track.applied_calibration import (
    is_saved_calibration,
    measurement_warnings,
    saved_calibration,
)
from trackfit.per_track.arguments import check_reference
from trackfit.per_track.calibration_check import SIGMAS_TO_REJECT, in_words
from trackfit.per_track.densities import CHUNKS_AHEAD, with_ratios
from trackfit.per_track.subsamples import RowSample
from trackfit.per_track.table import describe, mark_rows, track_table
from trackfit.per_track.writers import TableWriter
from trackfit.results.estimates import OK, UNDETERMINED, estimates_to_json
from trackfit.results.gof import FAILED, NOT_TESTED, PASSED
from trackfit.results.saving import json_values

if TYPE_CHECKING:
    import pandas as pd

# The first four stand at the positions of the reconstruction's own statuses.
STATUSES = ("ok", "too-few-hits", "not-one-track", "no-window", "lower-limit", "upper-limit")

_FIRST_HITS = 400_000  # they calibrate to about 1%, and show a pixel that fires in 1% of the events
# Fewer tracks show neither the hot pixels, the borders nor the noise, and take their calibration's.
_TRACKS_FOR_A_SENSOR = 100
_MOST_SATURATED = 0.05  # of the tracks; with more, their mean density is not known
_HITS_A_CHUNK = 400_000
# The weighted count and the fit are granted this much difference, as a fraction of g. On Heed's
# tracks each of them is off by up to about half of it.
_LEAST_ERROR = 0.02

Columns = dict[str, Any]


@dataclass(frozen=True)
class HitCalibration:
    """A calibration as it is applied to some hits.

    Attributes
    ----------
    weights, sensor
    error, ratio_error
        The relative error that the calibration adds to a track's g, and to its ratio.
    reference
        The density to divide by, or NaN.
    record, warnings
        What the table says of the calibration.
    """

    weights: CountWeights
    sensor: Sensor
    error: float
    ratio_error: float
    reference: float
    record: dict[str, Any]
    warnings: Warnings

    statuses = STATUSES
    counts = "primaries"


def calibrated(hits: Hits, law: object, reference: float | str | None = None) -> HitCalibration:
    """Apply a result of `fit` or `measure`, or its file. With None, the hits are their own."""
    head = hits[: max(int(np.searchsorted(hits.offsets, _FIRST_HITS, "right")) - 1, 1)]
    sensor = find_sensor(head)
    result, warnings = _result(head, law, len(head) < len(hits))
    fit = result.best if isinstance(result, HitMeasurement) else result
    if len(head) < _TRACKS_FOR_A_SENSOR:
        for each in fit.core.samples.values():
            sensor = _joined_sensors(sensor, each.sensor)
    _check_one_gas(fit)
    weights = train(fit.core, seed=fit.seed)

    densities = np.array([fit.core.in_pixels(name)["g"] / h.h for name, h in fit.samples.items()])
    lengths = [_length(sample) for sample in fit.core.samples.values()]
    scale = np.average(densities, axis=0, weights=lengths)  # the estimate, and then its replicas
    error = ratio_error = _relative_error(scale)
    reference = check_reference(reference, hits, samples=fit.samples)
    if isinstance(reference, str):
        k = _reference_sample(fit, reference)
        found = track_densities(track_likelihoods(list(fit.core.samples.values())[k], weights))
        ratio_error = math.hypot(_relative_error(scale / densities[k]), _error_of_mean(found))
        reference = densities[k, 0] * units.factor(hits.unit, weights.unit)

    sample = reconstruct(head, sensor)
    if len(head) >= _TRACKS_FOR_A_SENSOR:
        weights = weights._replace(noise=sample.noise)
    own = _own_fit(sample, fit.core.model)
    check = _check(sample, own, weights, error) if own else {"state": NOT_TESTED}
    if check["state"] == FAILED:
        text = (
            f"These tracks reject the calibration: {in_words(check)}. So their densities may be "
            "off by more than their errors. Check that the gas, the efficiency and the cross-talk "
            "are the same, or calibrate on the tracks themselves."
        )
        warnings.insert(0, CodedWarning(Code.CALIBRATION_REJECTED, text))
    if own and dead_strip_bias(own, None) > _LEAST_ERROR:
        text = f"Dead pixels make the densities too low: {own.goodness.worst_strip.describe()}."
        warnings.insert(0, CodedWarning(Code.POOR_FIT, text))
    hot_pixels = [pixel._asdict() for pixel in sensor.hot_pixels]
    if hot_pixels:
        text = f"Set aside: {hot_pixels_in_words(hot_pixels)}."
        warnings.append(CodedWarning(Code.DATA_NOTE, text))
    record = {
        "source": "tracks" if law is None else "fit",
        "law": "cluster",
        "converged": fit.converged,
        "parameters": json_values(estimates_to_json(fit.shown_estimates())),
        "goodness_of_fit": fit.gof.state,
        "check": check,
        "hot_pixels": hot_pixels,
    }
    reference = math.nan if reference is None else float(reference)
    return HitCalibration(weights, sensor, error, ratio_error, reference, record, tuple(warnings))


def _result(
    head: Hits, law: object, is_cut: bool
) -> tuple[HitFit | HitMeasurement, list[CodedWarning]]:
    """Return the result that calibrates, and the warnings that a table inherits from it."""
    result: object = saved_calibration(law) if is_saved_calibration(law) else law
    warnings = []
    if result is None:
        result = HitMeasurement.of(measure_gaps(reconstruct(head)), seed=0)
        if is_cut:
            text = f"The first {counted(len(head), 'track')} were used to calibrate."
            warnings.append(CodedWarning(Code.THINNED, text))
    if isinstance(result, HitMeasurement):
        warnings += measurement_warnings(result)
    elif isinstance(result, HitFit):
        warnings += prefixed("Calibration: ", result.warnings)
    else:
        given = repr(result) if isinstance(result, str) else f"a {type(result).__name__} of scans"
        raise InputError(
            f"the calibration is {given}, which does not describe pixel hits; give the result of "
            "fit or measure on hits, or none, so that the tracks calibrate themselves"
        )
    # What was noted in reading the calibration's hits says nothing about these.
    return result, [warning for warning in warnings if warning.code != Code.DATA_NOTE]


def _check_one_gas(fit: HitFit) -> None:
    if differing := [name for name in fit.options["separate"] if name not in ("g", "g_cv")]:
        raise InputError(
            f"the samples of this fit differ in their {' and '.join(differing)}; "
            "calibrate on a fit in which they share the cluster sizes and the cross-talk"
        )


def _joined_sensors(first: Sensor, second: Sensor) -> Sensor:
    """Return the hot pixels of either, and the wider borders."""
    borders = dict(first.borders)
    for chip in borders.keys() & second.borders.keys():
        both = np.array([first.borders[chip], second.borders[chip]])
        borders[chip] = (*both[:, :2].min(axis=0).tolist(), *both[:, 2:].max(axis=0).tolist())
    return Sensor(tuple(dict.fromkeys(first.hot_pixels + second.hot_pixels)), borders)


def _reference_sample(fit: HitFit, reference: str) -> int:
    names = [fit.density_name(sample) for sample in fit.samples]
    for name in (reference, f"g[{reference}]"):
        if name in names:
            return names.index(name)
    choice = ", ".join(dict.fromkeys(names))
    raise InputError(f"the reference {reference!r} is not in the fit; give {choice} or a number")


def _length(sample: Reconstruction) -> float:
    return float(sample.pieces.columns @ sample.pieces.path * sample.hits.h)


def _relative_error(values: Floats) -> float:
    """Return the relative error of the first value, of which the others are replicas."""
    return float(values[1:].std() / values[0])


def _error_of_mean(found: TrackDensities) -> float:
    """Return the relative error of the measured tracks' mean density."""
    is_measured = np.isfinite(found.g + found.error)
    lengths = found.length[is_measured]
    return float(
        np.linalg.norm(lengths * found.error[is_measured]) / (lengths @ found.g[is_measured])
    )


def _own_fit(sample: Reconstruction, model: GapModel) -> GapFit | None:
    """Fit the tracks that are to be measured, unless they are too few or too short."""
    try:
        return fit_gaps(sample, GapModel(True, model.crosstalk, model.shortest_gap))
    except InputError:
        return None


def _check(
    sample: Reconstruction, own: GapFit, weights: CountWeights, calibration_error: float
) -> dict[str, Any]:
    """Compare the tracks' mean density with that of their own fit, which needs no calibration."""
    fitted = own.estimates["g"]
    found = track_densities(track_likelihoods(sample, weights))
    is_saturated = np.isinf(found.g)
    if not own.converged or fitted.status == UNDETERMINED or is_saturated.mean() > _MOST_SATURATED:
        return {"state": NOT_TESTED}
    densities = np.where(is_saturated, found.lower, np.nan_to_num(found.g))
    counted_g = float(np.average(densities, weights=found.length))
    shift = fitted.value / counted_g - 1
    beam_shape = beam_shape_error(own, None)
    error = math.hypot(fitted.error / counted_g, calibration_error, beam_shape, _LEAST_ERROR)
    return {
        "state": PASSED if abs(shift) <= SIGMAS_TO_REJECT * error else FAILED,
        "shift": shift,
        "error": error,
        "tracks": len(sample.hits),
        "against": "the weighted counts",
    }


# The columns of a chunk of tracks


def density_columns(calibration: HitCalibration, level: float, hits: Hits) -> Columns:
    """Return the columns of the table of `ionization`, with each status as its code."""
    sample = reconstruct(hits, calibration.sensor)
    found = track_densities(track_likelihoods(sample, calibration.weights), level)
    status = _status_codes(sample, found)
    g_if_measured = np.where(status == STATUSES.index(OK), found.g, np.nan)
    columns = {
        "cells": np.bincount(sample.pieces.track, sample.pieces.columns, len(hits)).astype(int),
        "g": found.g,
        "error": np.where(np.isnan(g_if_measured), np.nan, found.error),
        "lower": found.lower,
        "upper": found.upper,
        "calibration_error": g_if_measured * calibration.error,
        "status": status,
    }
    ratio_shift = g_if_measured / calibration.reference * calibration.ratio_error
    return with_ratios(columns, calibration.reference, ratio_shift)


def hypothesis_columns(calibration: HitCalibration, chunk: tuple[Hits, Floats]) -> Columns:
    """Return each track's best g, its status, and its log-likelihood at each expected density.

    Those densities have a row for each track. The log-likelihoods are 0 at a track's maximum.
    """
    hits, expected = chunk
    sample = reconstruct(hits, calibration.sensor)
    likelihoods: TrackLikelihoods = track_likelihoods(sample, calibration.weights)
    return {
        "g": likelihoods.g,
        "logliks": np.column_stack([loglik_at(likelihoods, g) for g in expected.T]),
        "status": _status_codes(sample, track_densities(likelihoods)),
    }


def _status_codes(sample: Reconstruction, found: TrackDensities) -> Ints:
    applies = {
        "too-few-hits": np.isnan(found.g),  # it was reconstructed, but has no maximum
        "lower-limit": found.upper == np.inf,
        "upper-limit": found.lower == 0,
    }
    codes = np.select(list(applies.values()), [STATUSES.index(name) for name in applies])
    return np.where(sample.status, sample.status, codes).astype(np.int8)


def chunks_of(hits: Hits) -> list[slice]:
    """Divide tracks into chunks of about equal numbers of hits."""
    cuts = np.searchsorted(hits.offsets, range(0, hits.offsets[-1], _HITS_A_CHUNK))
    edges = np.unique([*cuts, len(hits)]).tolist()
    return list(map(slice, edges[:-1], edges[1:]))


def on_workers(
    function: Callable[[Any], Columns], chunks: Iterable[Any], workers: Workers
) -> Iterator[Columns]:
    """Yield the columns of each chunk. One worker uses threads, since the work is compiled."""
    if workers != 1:
        yield from run_tasks(function, chunks, workers, "ionization", CHUNKS_AHEAD)
        return
    with ThreadPoolExecutor(THREADS) as threads:
        yield from run_tasks(function, chunks, threads, "ionization", 2 * THREADS)


def set_aside_warnings(status_counts: Ints) -> list[CodedWarning]:
    """Say how many events have no density."""
    causes = [
        f"{n:,} {status}" for status, n in zip(STATUSES[1:4], status_counts[1:4], strict=True) if n
    ]
    if not causes:
        return []
    text = f"Some events were set aside, and have no density: {', '.join(causes)}."
    return [CodedWarning(Code.EVENTS_SET_ASIDE, text)]


def description(
    calibration: HitCalibration, hits: Hits, level: float, status_counts: Ints
) -> dict[str, Any]:
    """Return the ``attrs`` of a table."""
    return describe(calibration, hits, level, status_counts, set_aside_warnings(status_counts))


def count_statuses(codes: Ints) -> Ints:
    """Return the number of tracks with each status."""
    return np.bincount(codes, minlength=len(STATUSES))


# A file of any size


def measure_stream(
    parts: Iterator[Hits],
    writer: TableWriter,
    law: object = None,
    *,
    reference: float | str | None = None,
    level: float,
    workers: Workers,
) -> "pd.DataFrame":
    """Write the table of `ionization` for hits that come in parts.

    Return a sample of its rows, whose ``attrs`` describe the whole table.
    """
    checks.sigmas(level)
    with closing(writer), meter("tracks", None, True) as advance:
        first: list[Hits] = []
        while sum(len(part.x) for part in first) <= _FIRST_HITS and (part := next(parts, None)):
            first.append(part)
        calibration = calibrated(joined(first), law, reference)

        waiting: deque[Hits] = deque()

        def remembered() -> Iterator[Hits]:
            for part in chain(first, parts):
                waiting.append(part)
                yield part

        status_counts = count_statuses(np.zeros(0, int))
        rows = RowSample()
        measure = partial(density_columns, calibration, level)
        for number, columns in enumerate(on_workers(measure, remembered(), workers)):
            part = waiting.popleft()
            table = track_table(calibration, part, columns)
            rows.add(table)
            mark_rows(table, calibration.warnings)
            writer.add(writer.encode(table, number == 0, units.per(part.unit)))
            status_counts += count_statuses(columns["status"])
            advance(len(part))
        assert part is not None  # the last one, which has the notes of the whole file
        attrs = description(calibration, part, level, status_counts)
        attrs = {"format": 3, "kind": "ionization", **attrs}
        writer.finish(attrs)
    rows.table.attrs = attrs
    return rows.table
