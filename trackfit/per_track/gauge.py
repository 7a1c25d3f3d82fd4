"""A calibration of any kind, brought to the cell length and the unit of the tracks that it is to measure."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.types import Floats
from trackfit.data import Data, units
from trackfit.inference.derived import Quantity
from trackfit.inference.estimates import Optimum
from trackfit.inference.fit_result import Fit
from trackfit.laws import Law
from trackfit.laws.catalogue import as_law
from trackfit.model.tables import in_cells
from trackfit.model.track_model import TrackModel
from trackfit.per_track.calibration import Calibration, calibrate
from trackfit.per_track.grid import Grid
from trackfit.per_track.tally import whole_tracks
from trackfit.results.estimates import FIXED, Estimate
from trackfit.results.records import json_values


class Setting(NamedTuple):
    """One size law and offset, with the reference density that goes with them (NaN if none) in the tracks' unit."""

    grid: Grid
    reference: float


@dataclass(frozen=True)
class Gauge:
    """The best setting, and others one standard deviation from it. ``unbounded`` says that these have no end."""

    best: Setting
    others: tuple[Setting, ...]
    unbounded: bool
    record: dict[str, Any]
    warnings: tuple[str, ...]

    @property
    def grid(self) -> Grid:
        return self.best.grid


def gauge(
    tracks: Data,
    law: Any,
    s: float | None,
    reference: float | str | None = None,
    errors: bool = True,
) -> Gauge:
    """Interpret the arguments of `ionization`. Without ``errors`` the other settings are not looked for."""
    reference = check_reference(reference, named=isinstance(law, Fit))
    if isinstance(law, str):
        law, s = (
            calibrate(
                whole_tracks(tracks), law, fixed=None if s is None else {"s": checks.offset(s)}
            ),
            None,
        )
    if isinstance(law, Fit | Calibration | TrackModel) and s is not None:
        raise InputError(
            f"the {type(law).__name__} has its own s; leave s out, or give a size law and s"
        )
    if isinstance(law, Fit | Calibration):
        return _fitted(tracks, law, reference, errors)
    warnings: list[str] = []
    if isinstance(law, TrackModel):
        factor, warnings = _conversion(law.unit, law.h, tracks)
        law, s = _scaled(law.law, factor), law.s
    elif s is None:
        raise InputError(
            "a size law needs the scanner offset too; give s, from 0 (any touch) to 0.5 (covers the centre)"
        )
    elif tracks.unit == units.CELL:
        warnings = [
            "The tracks have no h, so the sizes are taken to be in cells, and g is per cell."
        ]
    law, s = as_law(law), checks.offset(s)
    given = {
        name: Estimate(
            value, 0.0, value, value, FIXED, "" if law._shapes.get(name, True) else tracks.unit
        )
        for name, value in (law.parameters | {"s": s}).items()
    }
    best = Setting(Grid(law, in_cells(law, 1.0, tracks.h, s)), _number(reference))
    return Gauge(best, (), False, _record("given", law, given, True), tuple(warnings))


def _fitted(
    tracks: Data, result: Fit | Calibration, reference: float | str | None, errors: bool
) -> Gauge:
    optimum = result._optimum
    likelihood, layout = optimum.likelihood, optimum.layout
    if any(members[1:] != layout.members[0][1:] for members in layout.members):
        raise InputError(
            "the samples of this fit differ in their size law or s; calibrate on a fit in which they share both"
        )
    factor, warnings = _conversion(likelihood._unit, min(likelihood._steps.values()), tracks)
    densities = [
        members[0].name for members in layout.members if members[0].name in result._estimates
    ]
    sample = _sample(reference, densities) if isinstance(reference, str) else None

    def setting(values: dict[str, float]) -> Setting:
        model = next(iter(likelihood._models(layout.fixed | values).values()))
        law = _scaled(model.law, factor)
        grid = Grid(law, in_cells(law, 1.0, tracks.h, model.s))
        return Setting(
            grid, values[densities[sample]] / factor if sample is not None else _number(reference)
        )

    best = setting(result.values)
    finer = next(iter(likelihood._steps.values())) * factor / tracks.h
    edges, unbounded = _edges(optimum, finer, sample) if errors else ([], False)
    others = [] if unbounded else [setting(layout.values(x)) for x in edges]
    if unbounded:
        warnings.append(
            "The calibration does not determine the streamer size, so its error on g has no bound."
        )
    source, own_notes = ("fit", ()) if isinstance(result, Fit) else ("population", tracks.notes)
    record = _record(source, likelihood._law, result._estimates, result.converged)
    warnings += [
        f"Calibration: {warning}" for warning in result.warnings if warning not in own_notes
    ]
    return Gauge(best, tuple(others), unbounded, record, tuple(warnings))


def _edges(optimum: Optimum, finer: float, reference: int | None) -> tuple[list[Floats], bool]:
    """Return points on the edge of the one-sigma region, and whether the size is without an upper limit there.

    A track measures its load, so its g hangs above all on a streamer's reach in its cells, which are ``finer`` than the
    first sample's by this factor; and its ratio hangs on the load of the ``reference`` sample. The extremes of each
    lie very near the ends of the profile intervals of those two, and the parameters' own ends catch the rest. This
    needs no covariance, so it holds along the ridge of an undetermined s and at a bound too.
    """
    surface = optimum.surface

    def log_reach(x: Floats) -> Floats:
        theta = surface.thetas(x)[0]
        return np.log(surface.law._means(theta[:, 1:-1]) * finer + 1 - 2 * theta[:, -1])

    def log_load(x: Floats) -> Floats:
        return np.log(surface.thetas(x)[reference or 0][:, 0]) + log_reach(x)

    points, unbounded = [end.x for pair in optimum.one_sigma for end in pair], False
    if not points:
        return [], False
    for function in [log_reach] if reference is None else [log_reach, log_load]:
        quantity = Quantity(function, 1.0, "")
        if quantity.gradient(optimum.best.x)[1].any():
            lower, upper = optimum.quantity_ends(quantity, 1.0)
            points += [lower.x[:-1], upper.x[:-1]]
            unbounded |= bool(upper.open)
    return points, unbounded


def _conversion(unit: str, h: float, tracks: Data) -> tuple[float, list[str]]:
    """Return the calibration's unit in that of the tracks, and what that assumes."""
    pair = {unit, tracks.unit}
    if pair == {units.CELL}:
        return 1.0, [
            "With no h given, the tracks are taken to have the cell length of the calibration; g is per cell."
        ]
    if units.CELL in pair and not (h == tracks.h and "" in pair):
        lacking = "the tracks have" if tracks.unit == units.CELL else "the calibration has"
        raise InputError(
            f"{lacking} no cell length h, so the sizes cannot be converted; give h to both, or to neither"
        )
    if "" in pair:
        return 1.0, [
            f"One unit is unnamed, so both the tracks and the calibration are taken to be in {max(pair)}."
        ] * (len(pair) > 1)
    return units.factor(unit, tracks.unit), []


def _scaled(law: Law, factor: float) -> Law:
    return law._with(
        [value if law._shapes[name] else value * factor for name, value in law.parameters.items()]
    )


def check_reference(reference: Any, named: bool) -> float | str | None:
    """Return a reference density, which may be a name only if the calibration is a fit."""
    if reference is None or (named and isinstance(reference, str)):
        return reference
    return checks.positive("the reference density", reference)


def _number(reference: Any) -> float:
    return math.nan if reference is None else float(reference)


def _sample(reference: str, densities: list[str]) -> int:
    for name in (reference, f"g[{reference}]"):
        if name in densities:
            return densities.index(name)
    choice = ", ".join(dict.fromkeys(densities))
    raise InputError(f"the reference {reference!r} is not in the fit; give {choice} or a number")


def _record(source: str, law: Law, estimates: Any, converged: bool) -> dict[str, Any]:
    parameters = json_values({name: estimate._asdict() for name, estimate in estimates.items()})
    return {"source": source, "law": law.name, "converged": converged, "parameters": parameters}
