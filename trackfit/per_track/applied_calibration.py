"""A calibration of any kind, brought to the cells and the unit of the tracks that it measures.

The user may give a fit, the result of `calibrate`, a model, a size law with s, or a law's name.
`apply_calibration` turns each into the one form that the per-track estimators work with.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.types import Floats
from trackfit.data import Data, units
from trackfit.inference.fit_result import Fit
from trackfit.inference.layout import unit_of
from trackfit.inference.optimum import Optimum
from trackfit.laws import Law
from trackfit.laws.catalogue import as_law
from trackfit.model.model import Model
from trackfit.model.sizes import LawSizes
from trackfit.model.track_model import TrackModel
from trackfit.optimize.constrained import value_and_gradient
from trackfit.per_track.calibration import Calibration, calibrate
from trackfit.per_track.grid import DensityGrid
from trackfit.per_track.tally import whole_tracks
from trackfit.results.estimates import Estimate, estimates_to_json, fixed_estimate
from trackfit.results.records import json_values
from trackfit.results.warnings import CodedWarning, Warnings, prefixed

CalibrationLike = Fit | Calibration | TrackModel | Law | str
_Entry = TypeVar("_Entry")

# The codes of the warnings.
NO_CELL_LENGTH = "no-cell-length"
UNNAMED_UNIT = "unnamed-unit"
UNBOUNDED_CALIBRATION = "unbounded-calibration"


class Setting(NamedTuple):
    """One size law and offset, and the reference density that goes with them, or else NaN."""

    grid: DensityGrid
    reference: float


@dataclass(frozen=True)
class AppliedCalibration:
    """A calibration in the cells and the unit of some tracks.

    Attributes
    ----------
    best
        The setting with which the tracks are measured.
    variations
        Settings one standard deviation away, which give the calibration's error.
    unbounded
        Whether that error has no bound. There are then no variations.
    record
        What a table says of its calibration, as JSON values.
    warnings
        The calibration's own, and what was assumed in converting it.
    """

    best: Setting
    variations: tuple[Setting, ...]
    unbounded: bool
    record: dict[str, Any]
    warnings: Warnings

    @property
    def grid(self) -> DensityGrid:
        """The grid of the best setting."""
        return self.best.grid


def apply_calibration(
    tracks: Data,
    law: CalibrationLike,
    s: float | None,
    reference: float | str | None = None,
    *,
    with_variations: bool = True,
) -> AppliedCalibration:
    """Interpret the arguments ``law``, ``s`` and ``reference`` of `ionization`."""
    reference = check_reference(reference, may_be_named=isinstance(law, Fit))
    if isinstance(law, str):
        tracks = whole_tracks(tracks)
        fixed = None if s is None else {"s": checks.offset(s)}
        return _from_result(tracks, calibrate(tracks, law, fixed=fixed), reference, with_variations)
    if isinstance(law, Fit | Calibration | TrackModel) and s is not None:
        raise InputError(
            f"the {type(law).__name__} has its own s; leave s out, or give a size law and s"
        )
    if isinstance(law, Fit | Calibration):
        return _from_result(tracks, law, reference, with_variations)
    if isinstance(law, TrackModel):
        factor, warnings = _unit_factor(law.unit, law.h, tracks)
        return _exact(tracks, _converted(law, factor, tracks.h), reference, warnings)
    if s is None:
        raise InputError(
            "a size law needs the scanner offset too; "
            "give s, from 0 (any touch) to 0.5 (covers the centre)"
        )
    warnings = []
    if tracks.unit == units.CELL:
        text = "The tracks have no h, so the sizes are taken to be in cells, and g is per cell."
        warnings.append(CodedWarning(NO_CELL_LENGTH, text))
    law = as_law(law)
    grid = DensityGrid(Model(LawSizes(law)), {**law.parameters, "s": checks.offset(s)}, tracks.h)
    return _exact(tracks, grid, reference, warnings)


def check_reference(reference: float | str | None, *, may_be_named: bool) -> float | str | None:
    """Return a reference density, which may be a name only if the calibration is a fit."""
    if reference is None or (may_be_named and isinstance(reference, str)):
        return reference
    return checks.positive("the reference density", reference)


def _exact(
    tracks: Data, grid: DensityGrid, reference: float | str | None, warnings: list[CodedWarning]
) -> AppliedCalibration:
    """Apply a calibration that has no errors."""
    parameters = grid.model.parameters
    estimates = {
        name: fixed_estimate(value, unit_of(parameters[name].dimension, tracks.unit))
        for name, value in grid.values.items()
    }
    return AppliedCalibration(
        best=Setting(grid, _number_or_nan(reference)),
        variations=(),
        unbounded=False,
        record=_record("given", grid.model.law, estimates, converged=True),
        warnings=tuple(warnings),
    )


def _from_result(
    tracks: Data, result: Fit | Calibration, reference: float | str | None, with_variations: bool
) -> AppliedCalibration:
    """Apply a fitted size law and offset, with their errors."""
    problem = result.problem
    layout = problem.layout
    first = layout.samples[0]
    if any(_all_but_g(sample.members) != _all_but_g(first.members) for sample in layout.samples):
        raise InputError(
            "the samples of this fit differ in their size law or s; "
            "calibrate on a fit in which they share both"
        )
    factor, warnings = _unit_factor(problem.unit, min(problem.steps.values()), tracks)
    densities = [sample.members["g"].name for sample in layout.samples]
    sample = _reference_sample(reference, densities) if isinstance(reference, str) else None

    def setting(values: dict[str, float]) -> Setting:
        first_model, *_ = problem.track_models(layout.fixed | values).values()
        grid = _converted(first_model, factor, tracks.h)
        if sample is None:
            return Setting(grid, _number_or_nan(reference))
        return Setting(grid, values[densities[sample]] / factor)

    best = setting(result.values)
    finer = first.h * factor / tracks.h
    points = _one_sigma_points(result.optimum, finer, sample) if with_variations else []
    if points is None:
        text = (
            "The calibration does not determine the streamer size, so its error on g has no bound."
        )
        warnings.append(CodedWarning(UNBOUNDED_CALIBRATION, text))
    source = "fit" if isinstance(result, Fit) else "population"
    return AppliedCalibration(
        best=best,
        variations=tuple(setting(layout.values(x)) for x in points or ()),
        unbounded=points is None,
        record=_record(source, problem.model.law, result.estimates, result.converged),
        warnings=(*warnings, *_inherited_warnings(result, tracks)),
    )


def _one_sigma_points(optimum: Optimum, finer: float, reference: int | None) -> list[Floats] | None:
    """Return points on the edge of the one-sigma region, or None if it has no largest size.

    A track measures its load. So its g depends above all on a streamer's footprint in its cells,
    which are ``finer`` than the first sample's by this factor, and its ratio depends on the load of
    the ``reference`` sample. The extremes of each lie very near the ends of the profile intervals
    of those two, and the parameters' own ends catch the rest. This needs no covariance, so it holds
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


def _inherited_warnings(result: Fit | Calibration, tracks: Data) -> list[CodedWarning]:
    warnings = list(result.warnings)
    if isinstance(result, Calibration):
        # Tracks that calibrate themselves would have their notes told twice.
        warnings = [warning for warning in warnings if warning not in tracks.notes]
    return prefixed("Calibration: ", warnings)


def _unit_factor(unit: str, h: float, tracks: Data) -> tuple[float, list[CodedWarning]]:
    """Return the calibration's unit of length in that of the tracks, and what that assumes."""
    both_units = {unit, tracks.unit}
    if both_units == {units.CELL}:
        text = (
            "With no h given, the tracks are taken to have the cell length of the calibration; "
            "g is per cell."
        )
        return 1.0, [CodedWarning(NO_CELL_LENGTH, text)]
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
        return 1.0, [CodedWarning(UNNAMED_UNIT, text)]
    return units.factor(unit, tracks.unit), []


def _converted(model: TrackModel, factor: float, h: float) -> DensityGrid:
    """Return a model's grid for cells of length h, in a unit that is ``factor`` times smaller."""
    parts = replace(model.parts, sizes=LawSizes(model.law.rescaled(factor)))
    values = {
        name: value * factor ** parts.parameters[name].dimension
        for name, value in _all_but_g(model.named_values).items()
    }
    return DensityGrid(parts, values, h)


def _all_but_g(by_name: Mapping[str, _Entry]) -> dict[str, _Entry]:
    return {name: entry for name, entry in by_name.items() if name != "g"}


def _number_or_nan(reference: float | str | None) -> float:
    return math.nan if reference is None else float(reference)


def _reference_sample(reference: str, densities: list[str]) -> int:
    """Return the place of the sample whose density is named, as "g", "g[pion]" or "pion"."""
    for name in (reference, f"g[{reference}]"):
        if name in densities:
            return densities.index(name)
    choice = ", ".join(dict.fromkeys(densities))
    raise InputError(f"the reference {reference!r} is not in the fit; give {choice} or a number")


def _record(
    source: str, law: Law, estimates: Mapping[str, Estimate], converged: bool
) -> dict[str, Any]:
    parameters = json_values(estimates_to_json(estimates))
    return {"source": source, "law": law.name, "converged": converged, "parameters": parameters}
