"""Densities from a photograph, with the systematic error of the threshold."""

import math
import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.progress import meter
from trackfit.base.types import Floats
from trackfit.data import Tracks, units
from trackfit.photo import densities, flags
from trackfit.photo.image import load
from trackfit.photo.paths import read_paths
from trackfit.photo.result import PhotoScan
from trackfit.photo.survey import Cells, Survey, survey

_SIGNS = {"auto": None, "dark": -1, "bright": 1}
# Factors on the threshold and on the widening: first the scan itself, then those that give the systematic error.
_VARIATIONS = ((1.0, 1.0), (0.7, 1.0), (1.3, 1.0), (1.0, 1.5))


def scan(
    image: Any,
    paths: Any,
    *,
    scale: float | None = None,
    polarity: str = "auto",
    threshold: float = 0.4,
    search: float = 5.0,
    progress: bool = False,
) -> PhotoScan:
    """Scan the tracks of a photograph, and measure their densities.

    Each path settles on the ridge of its track, which is thresholded against the local background. Every blob is then
    lengthened by the same few pixels, so that no gap remains that blur could have closed. That leaves g as it is, and
    adds the table's ``widening`` to the mean size of any fit.

    Parameters
    ----------
    image
        A PNG, JPEG or TIFF file, or an array of rows and columns.
    paths
        A file or a DataFrame with the columns ``track,x0,y0,x1,y1`` for lines, and ``x2,y2`` too for arcs. x is the
        column and y the row, from the centre of the top-left pixel. An ``image`` column picks this picture's rows.
    scale
        Millimetres per pixel. Without it, g is per pixel.
    polarity
        Whether the tracks are ``"dark"`` or ``"bright"``. ``"auto"`` detects it.
    threshold
        The threshold, as a share of one bubble's contrast, which is measured along each track.
    search
        How many pixels a path may be off its track.
    progress
        Show progress on standard error.
    """
    h, unit = (1.0, "px") if scale is None else (checks.positive("scale", scale), "mm")
    threshold, search = (
        checks.number("threshold", threshold, 0.1, 0.75),
        checks.number("search", search, 1, 50),
    )
    if not isinstance(polarity, str) or polarity not in _SIGNS:
        raise InputError(f"polarity is {polarity!r}; choose from {', '.join(_SIGNS)}")
    pixels, remarks = load(image)
    name = os.fspath(image) if isinstance(image, str | os.PathLike) else None
    routes, more_remarks = read_paths(paths, name, pixels.shape)
    with meter("Ridges", len(routes), progress) as advance:
        found = survey(
            pixels, list(routes.values()), sign=_SIGNS[polarity], search=search, advance=advance
        )
    if not any(profile.readable.any() for profile in found.profiles):
        raise InputError(
            "no readable track was found along any path. Check that x is the column and y the row, counted from "
            "the top left, and that no two paths coincide; raise search (--search) if they are far off"
        )
    scans = [found.cells(threshold * factor, caution) for factor, caution in _VARIATIONS]
    cells = scans[0][0]
    table = _table(found, scans, list(routes), h, progress)
    raised = [flags.flags(*track, threshold) for track in zip(found.profiles, cells, strict=True)]
    table["flags"] = [", ".join(each) for each in raised]

    measured = np.flatnonzero(table["g"].notna())
    varied = densities.pooled([[each[i] for i in measured] for each, _ in scans]) / h
    pooled, agreement = _with_errors(varied), _agreement(table)
    notes = _notes(pooled, float(table["widening"].mean()) * h, unit)
    warnings = [*remarks, *more_remarks, *flags.warnings(list(routes), raised, pooled, agreement)]
    return PhotoScan(
        Tracks(cells, h, unit=unit, names=list(routes), notes=notes),
        table,
        **pooled,
        agreement=agreement,
        variations=_variations(threshold, varied),
        polarity="bright" if found.sign > 0 else "dark",
        threshold=threshold,
        warnings=tuple(warnings),
        _pixels=pixels,
        _paths=tuple(routes.values()),
        _survey=found,
    )


def _table(
    found: Survey, scans: Sequence[Cells], names: list[str], h: float, progress: bool
) -> Any:
    """Return the table of the tracks, but for its flags."""
    import pandas as pd

    cells, widenings = scans[0]
    widths = np.array(
        [profile.width if profile.contrast else math.nan for profile in found.profiles]
    )
    gaps = np.array([flags.count_gaps(track) for track in cells])
    cv = densities.common_cv(cells)
    varied = np.empty((len(cells), len(scans), 2))
    with meter("Thresholds", len(scans), progress) as advance:
        for i, (each, widening) in enumerate(scans):
            varied[:, i] = densities.per_track(each, widths + widening, cv) / h
            advance(1)
    varied[[flags.is_solid(track) for track in cells]] = math.nan
    return pd.DataFrame(map(_with_errors, varied), pd.Index(names, name="track")).assign(
        gaps=gaps,
        width=widths,
        widening=np.where(np.isnan(widths), math.nan, widenings),
        contrast=[profile.contrast for profile in found.profiles],
        masked=[1 - profile.readable.mean() for profile in found.profiles],
    )


def _variations(threshold: float, varied: Floats) -> Any:
    import pandas as pd

    factors, widenings = np.transpose(_VARIATIONS)
    return pd.DataFrame(
        {"threshold": threshold * factors, "widening": widenings, "g": varied[:, 0]}
    )


def _with_errors(varied: Floats) -> dict[str, float]:
    """From g and its error at each variation, add in quadrature the larger shift with the threshold and the other."""
    g, statistical = map(float, varied[0])
    lower, higher, wider = abs(varied[1:, 0] - g)
    systematic = math.hypot(np.fmax(lower, higher), np.nan_to_num(wider))
    return {
        "g": g,
        "statistical": statistical,
        "systematic": systematic,
        "total": math.hypot(statistical, systematic),
    }


def _agreement(table: Any) -> float:
    """Return the χ² probability of one density, on the scale of log g, where the errors are nearly symmetric."""
    from scipy.special import chdtrc

    table = table[table["g"].notna() & (table["gaps"] >= flags.FEW_GAPS)]
    if len(table) < 2:
        return math.nan
    logs, weights = np.log(table["g"]), (table["g"] / table["statistical"]) ** 2
    return float(
        chdtrc(len(table) - 1, (weights * (logs - np.average(logs, weights=weights)) ** 2).sum())
    )


def _notes(pooled: dict[str, float], widening: float, unit: str) -> list[str]:
    """Return what a later fit of the scans cannot know."""
    notes = [
        f"Blobs from a photograph were lengthened by about {widening:.2g} {unit}; a fitted mean size includes that."
    ]
    if math.isfinite(pooled["systematic"]):
        notes.append(
            f"The threshold gives g a systematic error of {pooled['systematic'] / pooled['g']:.1%} "
            f"({pooled['systematic']:.2g} {units.per(unit)}), which the error of a fit does not include."
        )
    return notes
