"""A calibration in any form, converted to the cells and the unit of the tracks that it measures.

`apply_calibration` turns whatever the user gives into an `AppliedCalibration`, the one form that
the estimators take:

- a path is loaded, and the result of `measure` stands for its best fit;
- a law's name is first fitted to the tracks themselves, by `calibrate`;
- a `Fit` or a `Calibration` has errors, which `_from_result` carries over as variations;
- a `TrackModel`, or a size law with s, is taken as exact.
"""

import math
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeGuard, cast

import numpy as np

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.files import PathLike
from trackfit.base.types import Floats
from trackfit.base.warnings import Code, CodedWarning, Warnings, prefixed
from trackfit.data import Data, units
from trackfit.data.dips import taken_as_flat
from trackfit.diagnostics.measure.measurement import Measurement
from trackfit.inference.fitting import Fit
from trackfit.inference.layout import unit_of
from trackfit.inference.optimum import Optimum
from trackfit.inference.problem import Problem
from trackfit.laws import Law
from trackfit.laws.catalogue import as_law
from trackfit.model.arrivals import arrivals_named
from trackfit.model.model import Model
from trackfit.model.scanners import Ideal, scanner_named
from trackfit.model.sizes import LawSizes
from trackfit.model.track_model import TrackModel
from trackfit.optimize.surface import value_and_gradient
from trackfit.per_track.arguments import (
    check_reference,
    chosen_close,
    known_scanner,
    require_poisson_tracks,
    whole_tracks,
)
from trackfit.per_track.calibration import Calibration, calibrate, for_own_tracks
from trackfit.per_track.grid import DensityGrid
from trackfit.results.estimates import UNDETERMINED, estimates_to_json, fixed_estimate
from trackfit.results.gof import DOUBTED, NOT_TESTED
from trackfit.results.saving import json_values, load

CalibrationLike = Fit | Measurement | Calibration | TrackModel | Law | PathLike

# These only say how the input was taken, and do not question the numbers.
_REMARKS = (
    Code.DATA_NOTE,
    Code.ROUND_MARKS_ASSUMED,
    Code.NO_CELL_LENGTH,
    Code.UNNAMED_UNIT,
    Code.CLOSE_CONVERTED,
    Code.THINNED,
)


_STATUSES = ("ok", "lower-limit", "upper-limit", "misfit", "impossible", "unreadable")
OUT_OF_RANGE = "out-of-range"
ALL_STATUSES = (*_STATUSES, OUT_OF_RANGE)


class CalibrationPoint(NamedTuple):
    """One set of the calibration's values, as a grid, with its reference density or else NaN."""

    grid: DensityGrid
    reference: float


@dataclass(frozen=True)
class AppliedCalibration:
    """A calibration in the cells and the unit of some tracks.

    Attributes
    ----------
    best
        The values with which the tracks are measured.
    variations
        Values one standard deviation away, which give the calibration's error.
    unbounded
        Whether that error has no bound. There are then no variations.
    record
        What a table says of its calibration, as JSON values.
    warnings
        The calibration's own, and what was assumed in converting it.
    postponed
        If the variations were left out to save time, a function that computes them after all.
    """

    best: CalibrationPoint
    variations: tuple[CalibrationPoint, ...]
    unbounded: bool
    record: dict[str, Any]
    warnings: Warnings
    postponed: Callable[[], "AppliedCalibration"] | None = None

    def with_variations(self) -> "AppliedCalibration":
        """Return a calibration that has its variations."""
        return self if self.postponed is None else self.postponed()

    @property
    def grid(self) -> DensityGrid:
        """The grid of the best values."""
        return self.best.grid

    @property
    def counts(self) -> str:
        """What g counts."""
        return self.grid.model.arrivals.counts

    @property
    def statuses(self) -> tuple[str, ...]:
        """The statuses that a track can have. Poisson streamers are never out of range."""
        return _STATUSES if self.grid.model.has_independent_runs else ALL_STATUSES

    @property
    def reference(self) -> float:
        """The density to divide by, or NaN."""
        return self.best.reference


def apply_calibration(
    tracks: Data,
    law: CalibrationLike,
    s: float | None,
    reference: float | str | None = None,
    *,
    scanner: str | None = None,
    close: int | None = None,
    arrivals: str | None = None,
    with_variations: bool = True,
) -> AppliedCalibration:
    """Interpret the arguments of `ionization` that describe the calibration and the reference."""
    if is_saved_calibration(law):
        law = saved_calibration(law)
    fit = law.best if isinstance(law, Measurement) else law
    samples = list(fit.problem.samples) if isinstance(fit, Fit) else []
    reference = check_reference(reference, tracks, samples=samples)
    if isinstance(law, Measurement):
        _check_not_overridden(law, law.best.problem.model, s, scanner, arrivals)
        applied = _from_result(tracks, law.best, reference, close, with_variations)
        warnings = dict.fromkeys([*measurement_warnings(law), *applied.warnings])  # each once
        return replace(applied, warnings=tuple(warnings))
    if not isinstance(law, Fit | TrackModel):
        require_poisson_tracks(arrivals)
        arrivals = None  # the others are the same to a single track
    if isinstance(law, str):
        fixed = None if s is None else {"s": checks.offset(s)}
        scanner = Ideal.name if scanner is None else scanner
        result = calibrate(
            whole_tracks(tracks, "calibrate"), law, fixed=fixed, scanner=scanner, close=close
        )
        return _from_result(tracks, for_own_tracks(result), reference, close, with_variations)
    if isinstance(law, TrackModel):
        _check_not_overridden(law, law.parts, s, scanner, arrivals)
        return _from_model(tracks, law, reference, close)
    if isinstance(law, Fit | Calibration):
        _check_not_overridden(law, law.problem.model, s, scanner, arrivals)
        return _from_result(tracks, law, reference, close, with_variations)
    if s is None:
        raise InputError(
            "a size law needs the scanner offset too; "
            "give s, from 0 (any touch) to 0.5 (covers the centre)"
        )
    law = as_law(law)
    model = Model(LawSizes(law), scanner=known_scanner(scanner))
    return from_values(tracks, model, {**law.parameters, "s": checks.offset(s)}, reference, close)


def is_saved_calibration(law: object) -> TypeGuard[PathLike]:
    """Tell the path of a saved result from the name of a law."""
    if isinstance(law, str):
        return law.lower().endswith(".json") or (bool(Path(law).suffix) and os.path.isfile(law))
    return isinstance(law, os.PathLike)


def saved_calibration(path: PathLike) -> Fit | Measurement:
    """Open a saved result that can calibrate."""
    result = load(path)
    if not isinstance(result, Fit | Measurement):
        raise InputError(
            f"the calibration {path} holds a {result._kind} result; "
            "give one saved by 'trackfit fit' or 'trackfit measure'"
        )
    return result


def _check_not_overridden(
    law: object, model: Model, s: float | None, scanner: str | None, arrivals: str | None
) -> None:
    owner = type(law).__name__
    if s is not None:
        raise InputError(f"the {owner} has its own s; leave s out, or give a size law and s")
    if scanner is not None and scanner_named(scanner, close=0).name != model.scanner.name:
        raise InputError(
            f"the {owner} has its own scanner, {model.scanner.name}; "
            f"leave scanner out, or calibrate on a fit with the scanner {scanner}"
        )
    if arrivals is not None and arrivals_named(arrivals).name != model.arrivals.name:
        raise InputError(
            f"the {owner} has its own arrivals, {model.arrivals.name}; "
            f"leave arrivals out, or calibrate on a fit with {arrivals} arrivals"
        )


# Each form of calibration


def from_values(
    tracks: Data,
    model: Model,
    values: Mapping[str, float],
    reference: float | str | None,
    close: int | None,
) -> AppliedCalibration:
    """Apply given values, in the tracks' unit, of all the model's parameters but g."""
    close, warnings = chosen_close(tracks, close)
    if tracks.unit == units.CELL:
        text = "The tracks have no h, so the sizes are taken to be in cells, and g is per cell."
        warnings.insert(0, CodedWarning(Code.NO_CELL_LENGTH, text))
    model = replace(model, scanner=replace(model.scanner, close=close))
    return _exact(tracks, DensityGrid(model, values, tracks.h), reference, warnings)


def _from_model(
    tracks: Data, model: TrackModel, reference: float | str | None, close: int | None
) -> AppliedCalibration:
    factor, on_units = _unit_factor(model.unit, model.h, tracks)
    close, on_close = chosen_close(tracks, close, model.close, model.h * factor / tracks.h)
    grid = converted_grid(model.parts, model.named_values, factor, tracks.h, close)
    return _exact(tracks, grid, reference, on_units + on_close + model_warnings(model))


def _exact(
    tracks: Data, grid: DensityGrid, reference: float | str | None, warnings: list[CodedWarning]
) -> AppliedCalibration:
    """Apply a calibration that has no errors."""
    return AppliedCalibration(
        best=CalibrationPoint(grid, _number_or_nan(reference)),
        variations=(),
        unbounded=False,
        record=_given_record(grid, tracks, warnings),
        warnings=tuple(warnings),
    )


def _from_result(
    tracks: Data,
    result: Fit | Calibration,
    reference: float | str | None,
    close: int | None,
    with_variations: bool,
) -> AppliedCalibration:
    """Apply a fitted size law and offset, with their errors."""
    problem = result.problem
    layout = problem.layout
    _check_samples_agree(problem)
    finest = min(problem.steps.values())
    factor, warnings = _unit_factor(problem.unit, finest, tracks)
    close, on_close = chosen_close(tracks, close, problem.model.close, finest * factor / tracks.h)
    warnings += on_close + taken_as_flat(tracks, problem.samples.values())
    densities = [sample.density_name for sample in layout.samples]
    sample = _reference_sample(reference, densities) if isinstance(reference, str) else None

    def point_at(values: dict[str, float]) -> CalibrationPoint:
        of_first, *_ = problem.values_by_sample(layout.fixed | values)
        grid = converted_grid(problem.model, of_first, factor, tracks.h, close)
        if sample is None:
            return CalibrationPoint(grid, _number_or_nan(reference))
        return CalibrationPoint(grid, values[densities[sample]] / factor)

    best = point_at(result.values)
    finer = layout.samples[0].h * factor / tracks.h
    unknown = _undetermined_of_arrivals(result)
    points: list[Floats] | None = []
    if unknown:
        points = None
    elif with_variations:
        points = _one_sigma_points(result.optimum, finer, sample)
    if points is None:
        what = unknown or "the streamer size"
        text = f"The calibration does not determine {what}, so its error on g has no bound."
        warnings.append(CodedWarning(Code.UNBOUNDED_CALIBRATION, text))
    postponed = partial(_from_result, tracks, result, reference, close, True)
    return AppliedCalibration(
        best=best,
        variations=tuple(point_at(layout.values(x)) for x in points or ()),
        unbounded=points is None,
        record=_result_record(result, tracks, best.grid.model),
        warnings=(*warnings, *_inherited_warnings(result, tracks, warnings)),
        postponed=None if with_variations else postponed,
    )


def _check_samples_agree(problem: Problem) -> None:
    """Refuse a fit whose samples would each give a track another likelihood."""
    names = [name for name in problem.model.of_one_track.parameters if name != "g"]
    samples = problem.layout.samples
    differing = [name for name in names if len({each.members[name].name for each in samples}) > 1]
    if differing:
        raise InputError(
            f"the samples of this fit differ in their {' and '.join(differing)}; "
            f"calibrate on a fit in which they share {', '.join(names)}"
        )


def _number_or_nan(reference: float | str | None) -> float:
    return math.nan if reference is None else float(reference)


def _reference_sample(reference: str, densities: list[str]) -> int:
    """Return the index of the sample whose density is named, as "g", "g[pion]" or "pion"."""
    for name in (reference, f"g[{reference}]"):
        if name in densities:
            return densities.index(name)
    choice = ", ".join(dict.fromkeys(densities))
    raise InputError(f"the reference {reference!r} is not in the fit; give {choice} or a number")


# Conversion to the tracks' unit and cells


def converted_grid(
    model: Model, values: Mapping[str, float], factor: float, h: float, close: int
) -> DensityGrid:
    """Return the grid of one track in cells of length h, in a unit ``factor`` times smaller."""
    converted = Model(
        LawSizes(model.law_sizes.law_at(values).rescaled(factor)),
        model.arrivals.of_one_track().without_limits(),
        replace(model.scanner, close=close),
    )
    fixed = {
        name: values[name] * factor**parameter.dimension
        for name, parameter in converted.parameters.items()
        if name != "g"
    }
    return DensityGrid(converted, fixed, h)


def _unit_factor(unit: str, h: float, tracks: Data) -> tuple[float, list[CodedWarning]]:
    """Return the calibration's unit of length in that of the tracks, and what that assumes."""
    both_units = {unit, tracks.unit}
    if both_units == {units.CELL}:
        text = (
            "With no h given, the tracks are taken to have the cell length of the calibration; "
            "g is per cell."
        )
        return 1.0, [CodedWarning(Code.NO_CELL_LENGTH, text)]
    if both_units == {""}:
        return 1.0, []
    one_is_unnamed = "" in both_units
    if units.CELL in both_units and not (one_is_unnamed and h == tracks.h):
        lacking = "the tracks have" if tracks.unit == units.CELL else "the calibration has"
        raise InputError(
            f"{lacking} no cell length h, so the sizes cannot be converted; "
            "give h to both, or to neither"
        )
    if one_is_unnamed:
        text = (
            "One unit is unnamed, so both the tracks and the calibration are taken to be in "
            f"{unit or tracks.unit}."
        )
        return 1.0, [CodedWarning(Code.UNNAMED_UNIT, text)]
    return units.factor(unit, tracks.unit), []


# The calibration's error


def _one_sigma_points(optimum: Optimum, finer: float, reference: int | None) -> list[Floats] | None:
    """Return points on the edge of the one-sigma region, or None if it has no largest size.

    A track measures its load. So its g depends above all on a streamer's footprint in its cells,
    which are ``finer`` than the first sample's by this factor, and its ratio depends on the load of
    the ``reference`` sample. The extremes of each lie very near the ends of the profile intervals
    of those two, and the parameters' own ends catch the rest. This needs no covariance, so it works
    along the ridge of an undetermined s, and at a bound too.
    """
    model = optimum.surface.model
    samples = optimum.layout.samples

    def log_footprint(x: Floats) -> Floats:
        values = samples[0].values(x)
        in_tracks_cells = {
            name: values[name] * finer**parameter.dimension
            for name, parameter in model.parameters.items()
        }
        return np.log(model.cells_darkened(in_tracks_cells))

    def log_load(x: Floats) -> Floats:
        return np.log(samples[reference or 0].values(x)["g"]) + log_footprint(x)

    points = [end.x for pair in optimum.one_sigma for end in pair]
    if not points:
        return []
    for function in [log_footprint] if reference is None else [log_footprint, log_load]:
        _, gradient = value_and_gradient(function, optimum.best.x)
        if gradient.any():
            lower, upper = optimum.function_ends(function, z=1.0)
            if upper.open:
                return None
            points += [lower.x[:-1], upper.x[:-1]]  # the last coordinate is the function's value
    return points


def _undetermined_of_arrivals(result: Fit | Calibration) -> str:
    """Name the undetermined parameters on which a derived density of the arrivals depends.

    For clusters those are g and extra. A track shows all its streamers, so without them its
    primaries have no bound.
    """
    derived = result.problem.model.arrivals.of_one_track().derived().values()
    kinds = [kind for each in derived if each.dimension == units.DENSITY for kind in each.names]
    samples = result.problem.layout.samples
    names = dict.fromkeys(sample.members[kind].name for kind in kinds for sample in samples)
    return " or ".join(name for name in names if result.status[name] == UNDETERMINED)


# The record that a table keeps as ``.attrs["calibration"]``


def _given_record(
    grid: DensityGrid, tracks: Data, warnings: Iterable[CodedWarning]
) -> dict[str, Any]:
    """Describe values that are taken as exact. Only their warnings tell of a fit behind them."""
    parameters = grid.model.parameters
    estimates = {
        name: fixed_estimate(value, unit_of(parameters[name].dimension, tracks.unit))
        for name, value in grid.values.items()
    }
    is_from_poor_fit = any(warning.code == Code.POOR_FIT for warning in warnings)
    goodness = DOUBTED if is_from_poor_fit else NOT_TESTED
    return _record("given", tracks, grid.model, estimates_to_json(estimates), goodness)


def _result_record(result: Fit | Calibration, tracks: Data, model: Model) -> dict[str, Any]:
    """Describe a fitted calibration. ``model`` is the one that measures the tracks."""
    parameters = estimates_to_json(result.estimates, result._warning_label())
    if isinstance(result, Fit):
        record = _record("fit", tracks, model, parameters, result.gof.state)
    else:
        record = _record("population", tracks, model, parameters, NOT_TESTED)
    return record | {"converged": result.converged}


def _record(
    source: str, tracks: Data, model: Model, parameters: Mapping[str, Any], goodness: str
) -> dict[str, Any]:
    record: dict[str, Any] = {"source": source, "law": model.law.name}
    if not model.scanner.is_ideal or tracks.close:
        record |= {"scanner": model.scanner.name, "close": model.close}
    if not model.arrivals.is_poisson:
        record |= {"arrivals": model.arrivals.name, "counts": model.arrivals.counts}
    return record | {
        "converged": True,
        "parameters": json_values(parameters),
        "goodness_of_fit": goodness,
        "check": {"state": NOT_TESTED},
    }


# The warnings that a table inherits from its calibration


def without_remarks(warnings: Iterable[CodedWarning]) -> list[CodedWarning]:
    """Leave out the warnings that are mere remarks."""
    return [warning for warning in warnings if warning.code not in _REMARKS]


def model_warnings(model: TrackModel) -> list[CodedWarning]:
    """Return the warnings of the fit that a model was taken from, if it was."""
    return prefixed("Calibration: ", without_remarks(cast(Warnings, model._fit_warnings)))


def _inherited_warnings(
    result: Fit | Calibration, tracks: Data, own: list[CodedWarning]
) -> list[CodedWarning]:
    """Return the warnings of a result, to follow the ``own`` ones of its conversion."""
    warnings = list(result.warnings)
    if isinstance(result, Calibration):
        # What is said of tracks that calibrate themselves would be said twice.
        warnings = [warning for warning in warnings if warning not in (*tracks.notes, *own)]
    return prefixed("Calibration: ", warnings)


def measurement_warnings(measurement: Measurement) -> list[CodedWarning]:
    """Return what `measure` knows beyond its best fit."""
    warnings = []
    if not measurement.acceptable:
        text = f"Its result is not acceptable, so do not quote these. {measurement.verdict}"
        warnings.append(CodedWarning(Code.NOT_ACCEPTABLE, text))
    for name, density in measurement.densities.items():
        size = "that has no bound"
        if math.isfinite(density.systematic) and density.value > 0:
            size = f"of {100 * density.systematic / density.value:.3g}%"
        text = (
            f"Its {name} has a systematic error {size}, from the choice of the model. "
            "The errors of these tracks leave that out."
        )
        warnings.append(CodedWarning(Code.SYSTEMATIC_ERROR, text))
    return prefixed("Calibration: ", [*warnings, *measurement.warnings])
