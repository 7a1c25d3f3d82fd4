"""How a calibration carries over to tracks with another unit, cell length or ``close``."""

import math
from dataclasses import replace

from trackfit.base.errors import InputError
from trackfit.base.text import counted
from trackfit.data import Data, units
from trackfit.data.runs import checked_close
from trackfit.inference.warnings import CLOSE_TOO_SMALL
from trackfit.model.arrivals.clustered import Clustered
from trackfit.model.arrivals.poisson import Poisson
from trackfit.model.sizes import LawSizes
from trackfit.model.track_model import TrackModel
from trackfit.per_track.clustered_grid import ClusteredGrid
from trackfit.per_track.grid import DensityGrid
from trackfit.results.warnings import CodedWarning

# The codes of the warnings.
NO_CELL_LENGTH = "no-cell-length"
UNNAMED_UNIT = "unnamed-unit"
CLOSE_CONVERTED = "close-converted"

_ROUNDING = 1e-9  # of a ratio of cell lengths, which must not close one cell more


def converted_grid(model: TrackModel, factor: float, h: float, close: int) -> DensityGrid:
    """Return a model's grid for cells of length h, in a unit that is ``factor`` times smaller.

    In a mixed beam each track has Poisson streamers of its own density, so ``g_cv`` drops out.
    """
    is_clustered = isinstance(model.parts.arrivals, Clustered)
    parts = replace(
        model.parts,
        sizes=LawSizes(model.law.rescaled(factor)),
        arrivals=model.parts.arrivals if is_clustered else Poisson(),
        scanner=replace(model.parts.scanner, close=close),
    )
    values = {
        name: value * factor ** parts.parameters[name].dimension
        for name, value in model.named_values.items()
        if name != "g" and name in parts.parameters
    }
    kind = ClusteredGrid if is_clustered else DensityGrid
    return kind(parts, values, h)


def unit_factor(unit: str, h: float, tracks: Data) -> tuple[float, list[CodedWarning]]:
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


def chosen_close(
    tracks: Data, asked: int | None, calibrated: int = 0, finer: float = 1.0
) -> tuple[int, list[CodedWarning]]:
    """Return the length up to which the tracks' gaps are closed, and what should be said of it.

    The sizes of a calibration are those of the streamers, so they hold under any ``close``. But its
    own, ``calibrated``, tells which gaps the scanner gets wrong. Blur spoils a length, and noise a
    number of cells. So the default covers both, in cells that are ``finer`` by this factor, and
    covers what the tracks record too.
    """
    inherited = max(calibrated, math.ceil(calibrated * finer - _ROUNDING))
    if asked is None:
        close = checked_close(max(inherited, tracks.close))
        if close == inherited > calibrated:
            text = (
                f"The calibration has close={calibrated} in larger cells, so the gaps of up to "
                f"{counted(close, 'cell')} are closed here. Give close (--close) to choose another."
            )
            return close, [CodedWarning(CLOSE_CONVERTED, text)]
        return close, []

    close = checked_close(asked)
    if close < tracks.close:
        reason = (
            f"The tracks record that gaps of up to {counted(tracks.close, 'cell')} are closed or "
            "cannot be trusted"
        )
    elif close < inherited:
        reason = f"The calibration does not trust gaps of up to {counted(inherited, 'cell')}"
    else:
        return close, []
    text = f"{reason}, but close is {close}, which may bias g. Leave close (--close) out."
    return close, [CodedWarning(CLOSE_TOO_SMALL, text)]
