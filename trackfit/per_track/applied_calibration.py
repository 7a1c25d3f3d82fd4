"""A calibration of any kind, brought to the cells and the unit of the tracks that it measures.

The user may give a fit, the result of `measure` or `calibrate`, a model, a size law with s, or a
law's name. `apply_calibration` turns each into the one form that the estimators work with.
"""

import math
import os
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeGuard

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.files import PathLike
from trackfit.base.types import Floats
from trackfit.data import Data, units
from trackfit.diagnostics.measure.measurement import Measurement
from trackfit.inference.fit_result import Fit
from trackfit.inference.problem import Problem
from trackfit.laws import Law
from trackfit.laws.catalogue import as_law
from trackfit.model.arrivals.catalogue import arrivals_named
from trackfit.model.model import Model
from trackfit.model.scanners.catalogue import scanner_named
from trackfit.model.scanners.scanner import Scanner
from trackfit.model.sizes import LawSizes
from trackfit.model.track_model import TrackModel
from trackfit.per_track.calibration import Calibration, calibrate, refuse_clusters
from trackfit.per_track.calibration_doubts import (
    inherited_warnings,
    measurement_warnings,
    model_warnings,
    undetermined_of_clusters,
)
from trackfit.per_track.calibration_error import one_sigma_points
from trackfit.per_track.calibration_record import given_record, result_record
from trackfit.per_track.clustered_grid import ClusteredGrid
from trackfit.per_track.conversion import NO_CELL_LENGTH, chosen_close, converted_grid, unit_factor
from trackfit.per_track.grid import DensityGrid
from trackfit.per_track.tally import whole_tracks
from trackfit.results.loading import load
from trackfit.results.warnings import CodedWarning, Warnings

CalibrationLike = Fit | Measurement | Calibration | TrackModel | Law | PathLike

UNBOUNDED_CALIBRATION = "unbounded-calibration"  # the code of a warning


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
    postponed
        If the variations were left out to save time, what applies the calibration with them.
    """

    best: Setting
    variations: tuple[Setting, ...]
    unbounded: bool
    record: dict[str, Any]
    warnings: Warnings
    postponed: Callable[[], "AppliedCalibration"] | None = None

    def with_variations(self) -> "AppliedCalibration":
        """Return a calibration that has its variations."""
        return self if self.postponed is None else self.postponed()

    @property
    def grid(self) -> DensityGrid:
        """The grid of the best setting."""
        return self.best.grid

    @property
    def counts_primaries(self) -> bool:
        """Whether streamers come in clusters, so that g is the density of the primaries."""
        return isinstance(self.grid, ClusteredGrid)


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
        refuse_clusters(arrivals)
        arrivals = None  # the others are the same to a single track
    if isinstance(law, str):
        fixed = None if s is None else {"s": checks.offset(s)}
        scanner = "ideal" if scanner is None else scanner
        result = calibrate(whole_tracks(tracks), law, fixed=fixed, scanner=scanner, close=close)
        return _from_result(tracks, result, reference, close, with_variations)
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
        warnings.insert(0, CodedWarning(NO_CELL_LENGTH, text))
    model = replace(model, scanner=replace(model.scanner, close=close))
    return _exact(tracks, DensityGrid(model, values, tracks.h), reference, warnings)


def known_scanner(name: str | None) -> Scanner:
    """Return the scanner of this name, refusing one that has more to calibrate than s."""
    scanner = scanner_named("ideal" if name is None else name, close=0)
    if unknown := [parameter.name for parameter in scanner.parameters if parameter.name != "s"]:
        raise InputError(
            f"the {scanner.name} scanner needs its {' and '.join(unknown)}; as the law give a "
            "TrackModel or a fit that has it, or a law's name to calibrate on these tracks"
        )
    return scanner


def check_reference(
    reference: float | str | None, tracks: Data, *, samples: Collection[str | None] = ()
) -> float | str | None:
    """Return a reference density. It may be a name only if the calibration has ``samples``."""
    if reference is None or reference in samples:  # even if it is named like "2023/pion"
        return reference
    if isinstance(reference, str) and samples and not units.with_unit(reference):
        return reference
    place = "the reference density"
    ruler = units.Ruler(tracks.unit, tracks.h)
    return checks.positive(place, ruler.number(place, reference, units.DENSITY))


def _check_not_overridden(
    law: object, model: Model, s: float | None, scanner: str | None, arrivals: str | None
) -> None:
    owner = type(law).__name__
    if s is not None:
        raise InputError(f"the {owner} has its own s; leave s out, or give a size law and s")
    if scanner is not None and scanner_named(scanner, close=0).name != model.scanner.name:
        raise InputError(
            f"the {owner} has its own scanner, {model.scanner.name}; "
            f"leave scanner out, or calibrate with scanner={scanner!r}"
        )
    if arrivals is not None and arrivals_named(arrivals).name != model.arrivals.name:
        raise InputError(
            f"the {owner} has its own arrivals, {model.arrivals.name}; "
            f"leave arrivals out, or calibrate on a fit with arrivals={arrivals!r}"
        )


def _from_model(
    tracks: Data, model: TrackModel, reference: float | str | None, close: int | None
) -> AppliedCalibration:
    factor, on_units = unit_factor(model.unit, model.h, tracks)
    close, on_close = chosen_close(tracks, close, model.close, model.h * factor / tracks.h)
    grid = converted_grid(model, factor, tracks.h, close)
    return _exact(tracks, grid, reference, on_units + on_close + model_warnings(model))


def _exact(
    tracks: Data, grid: DensityGrid, reference: float | str | None, warnings: list[CodedWarning]
) -> AppliedCalibration:
    """Apply a calibration that has no errors."""
    return AppliedCalibration(
        best=Setting(grid, _number_or_nan(reference)),
        variations=(),
        unbounded=False,
        record=given_record(grid, tracks, warnings),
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
    factor, warnings = unit_factor(problem.unit, finest, tracks)
    close, on_close = chosen_close(tracks, close, problem.model.close, finest * factor / tracks.h)
    warnings += on_close
    densities = [sample.members["g"].name for sample in layout.samples]
    sample = _reference_sample(reference, densities) if isinstance(reference, str) else None

    def setting(values: dict[str, float]) -> Setting:
        first_model, *_ = problem.track_models(layout.fixed | values).values()
        grid = converted_grid(first_model, factor, tracks.h, close)
        if sample is None:
            return Setting(grid, _number_or_nan(reference))
        return Setting(grid, values[densities[sample]] / factor)

    best = setting(result.values)
    finer = layout.samples[0].h * factor / tracks.h
    unknown = undetermined_of_clusters(result)
    points: list[Floats] | None = []
    if unknown:
        points = None
    elif with_variations:
        points = one_sigma_points(result.optimum, finer, sample)
    if points is None:
        what = unknown or "the streamer size"
        text = f"The calibration does not determine {what}, so its error on g has no bound."
        warnings.append(CodedWarning(UNBOUNDED_CALIBRATION, text))
    postponed = partial(_from_result, tracks, result, reference, close, True)
    return AppliedCalibration(
        best=best,
        variations=tuple(setting(layout.values(x)) for x in points or ()),
        unbounded=points is None,
        record=result_record(result, tracks, best.grid.model),
        warnings=(*warnings, *inherited_warnings(result, tracks, warnings)),
        postponed=None if with_variations else postponed,
    )


def _check_samples_agree(problem: Problem) -> None:
    for name in sorted(problem.model.parameters.keys() - {"g", "g_cv"}):
        if len({sample.members[name].name for sample in problem.layout.samples}) > 1:
            if name in ("extra", "spread"):
                raise InputError(
                    f"the samples of this fit differ in their {name}; "
                    "calibrate on a fit in which they share extra and spread"
                )
            what = "s" if problem.model.scanner.is_ideal else "scanner"
            raise InputError(
                f"the samples of this fit differ in their size law or {what}; "
                "calibrate on a fit in which they share both"
            )


def _number_or_nan(reference: float | str | None) -> float:
    return math.nan if reference is None else float(reference)


def _reference_sample(reference: str, densities: list[str]) -> int:
    """Return the place of the sample whose density is named, as "g", "g[pion]" or "pion"."""
    for name in (reference, f"g[{reference}]"):
        if name in densities:
            return densities.index(name)
    choice = ", ".join(dict.fromkeys(densities))
    raise InputError(f"the reference {reference!r} is not in the fit; give {choice} or a number")
