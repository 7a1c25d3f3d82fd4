"""`scan`: from a photograph and rough paths to scanned tracks and their densities."""

import math
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.files import PathLike
from trackfit.base.progress import meter
from trackfit.base.types import Floats
from trackfit.data import Tracks, units
from trackfit.photo import densities, flags, ridge
from trackfit.photo.densities import Measured
from trackfit.photo.image import load
from trackfit.photo.paths import read_paths
from trackfit.photo.result import FLAG_SEPARATOR, PhotoScan
from trackfit.photo.survey import Survey, Thresholded, survey
from trackfit.photo.systematics import UNKNOWN_DENSITY, VARIATIONS, Density, with_systematic
from trackfit.results.warnings import data_notes

if TYPE_CHECKING:
    import pandas as pd
    from PIL.Image import Image as Picture

    from trackfit.photo.path_table import PathsSource

_SIGNS = {"auto": None, "dark": ridge.DARK, "bright": ridge.BRIGHT}
# A lower threshold lies in the grain. A higher one, once varied, would pass over single bubbles.
_THRESHOLD_RANGE = (0.1, 0.75)
_SEARCH_RANGE = (1, 50)  # pixels; the work of following a ridge grows with its square


def scan(
    image: "PathLike | ArrayLike | Picture",
    paths: "PathsSource",
    *,
    scale: float | None = None,
    polarity: str = "auto",
    threshold: float = 0.4,
    search: float = 5.0,
    progress: bool = False,
) -> PhotoScan:
    """Scan the tracks of a photograph, and measure their densities.

    Each path settles on the ridge of its track, which is thresholded against the local background.
    Every blob is then lengthened by the same few pixels, so that no gap remains that blur could
    have closed. That leaves g as it is, and adds the table's ``widening`` to the mean size of any
    fit.

    Parameters
    ----------
    image : path or array
        A PNG, JPEG or TIFF file, or an array of rows and columns.
    paths : path or DataFrame
        A table with the columns ``track,x0,y0,x1,y1`` for lines, and ``x2,y2`` too for arcs. x is
        the column and y the row, from the centre of the top-left pixel. An ``image`` column picks
        this picture's rows.
    scale : float, optional
        Millimetres per pixel. Without it, g is per pixel.
    polarity : {"auto", "dark", "bright"}
        Whether the tracks are dark or bright. ``"auto"`` detects it.
    threshold : float
        The threshold, from 0.1 to 0.75 of one bubble's contrast, which is measured along each
        track.
    search : float
        How many pixels a path may be off its track, from 1 to 50.
    progress : bool
        Show progress on standard error.

    Returns
    -------
    PhotoScan
        The scans, and the density of each track and of all together. The statistical error is that
        of a fit of the gamma law. The systematic error adds two shifts of g in quadrature: the
        larger one when the threshold is multiplied by 0.7 or 1.3, and the one when the widening is
        multiplied by 1.5.

    See Also
    --------
    overlay : The picture by which to check the scan.

    Examples
    --------
    A drawing of one track, with bubbles 7 pixels wide at a density of 0.1 a pixel:

    >>> import pandas as pd
    >>> y, x = np.mgrid[:60, :800]
    >>> picture = np.full(x.shape, 200)
    >>> for centre in np.random.default_rng(1).uniform(0, 800, 80):
    ...     picture[np.hypot(x - centre, y - 30) < 3.5] = 50
    >>> paths = pd.DataFrame([{"track": "A", "x0": 10, "y0": 28, "x1": 790, "y1": 31}])
    >>> result = scan(picture, paths)
    >>> result.polarity, round(result.g, 1)
    ('dark', 0.1)
    """
    h = 1.0 if scale is None else checks.positive("scale", scale)
    unit = "px" if scale is None else "mm"
    threshold = checks.number("threshold", threshold, *_THRESHOLD_RANGE)
    search = checks.number("search", search, *_SEARCH_RANGE)
    if not isinstance(polarity, str) or polarity not in _SIGNS:
        raise InputError(f"polarity is {polarity!r}; choose from {', '.join(_SIGNS)}")

    pixels, image_notes = load(image)
    image_name = os.fspath(image) if isinstance(image, str | os.PathLike) else None
    path_by_track, path_notes = read_paths(paths, image_name, pixels.shape)
    names = list(path_by_track)
    curves = list(path_by_track.values())
    with meter("Ridges", len(curves), progress) as advance:
        surveyed = survey(pixels, curves, sign=_SIGNS[polarity], search=search, advance=advance)
    _check_some_track_is_readable(surveyed)

    scans = [
        surveyed.thresholded(threshold * factors.threshold, factors.widening)
        for factors in VARIATIONS
    ]
    nominal = scans[0]
    flags_by_track = {
        name: flags.track_flags(profile, cells, threshold)
        for name, profile, cells in zip(names, surveyed.profiles, nominal.cells, strict=True)
    }
    track_densities = _track_densities(surveyed, scans, h, progress)
    table = _track_table(surveyed, nominal, track_densities, flags_by_track)

    measured = np.flatnonzero(table["g"].notna())
    varied = densities.pooled([[each.cells[i] for i in measured] for each in scans])
    pooled = with_systematic(varied, h)
    agreement = _agreement(table)

    notes = _notes_for_later_fits(pooled, float(table["widening"].mean()) * h, unit)
    return PhotoScan(
        tracks=Tracks(nominal.cells, h, unit=unit, names=names, notes=notes),
        table=table,
        g=pooled.g,
        statistical=pooled.statistical,
        systematic=pooled.systematic,
        total=pooled.total,
        agreement=agreement,
        variations=_variation_table(threshold, varied, h),
        polarity="bright" if surveyed.sign == ridge.BRIGHT else "dark",
        threshold=threshold,
        warnings=(
            *data_notes(image_notes + path_notes),
            *flags.flag_warnings(flags_by_track),
            *flags.pooled_warnings(pooled.g, pooled.systematic, agreement),
        ),
        survey=surveyed,
    )


def _check_some_track_is_readable(surveyed: Survey) -> None:
    if not any(profile.readable.any() for profile in surveyed.profiles):
        raise InputError(
            "no readable track was found along any path. Check that x is the column and y the "
            "row, counted from the top left, and that no two paths coincide; raise search "
            "(--search) if they are far off"
        )


def _widths(surveyed: Survey) -> Floats:
    """Return the width of each track, or NaN where none was found."""
    return np.array([profile.width if profile.found else math.nan for profile in surveyed.profiles])


def _track_densities(
    surveyed: Survey, scans: Sequence[Thresholded], h: float, progress: bool
) -> list[Density]:
    """Return the density of each track, from its scans at the ``VARIATIONS``."""
    nominal = scans[0]
    cv = densities.common_cv(nominal.cells)
    widths = _widths(surveyed)
    by_variation = []
    with meter("Thresholds", len(scans), progress) as advance:
        for cells, widenings in scans:
            by_variation.append(densities.per_track(cells, widths + widenings, cv))
            advance(1)
    by_track = zip(*by_variation, strict=True)
    return [
        UNKNOWN_DENSITY if flags.is_solid(cells) else with_systematic(varied, h)
        for cells, varied in zip(nominal.cells, by_track, strict=True)
    ]


def _track_table(
    surveyed: Survey,
    nominal: Thresholded,
    track_densities: Sequence[Density],
    flags_by_track: dict[str, list[str]],
) -> "pd.DataFrame":
    import pandas as pd

    widths = _widths(surveyed)
    names = pd.Index(list(flags_by_track), name="track")
    return pd.DataFrame(track_densities, names).assign(
        gaps=[flags.count_gaps(cells) for cells in nominal.cells],
        width=widths,
        widening=np.where(np.isnan(widths), math.nan, nominal.widenings),
        contrast=[profile.contrast for profile in surveyed.profiles],
        masked=[1 - profile.readable.mean() for profile in surveyed.profiles],
        flags=[FLAG_SEPARATOR.join(own) for own in flags_by_track.values()],
    )


def _variation_table(threshold: float, per_pixel: Sequence[Measured], h: float) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(
        {
            "threshold": [threshold * factors.threshold for factors in VARIATIONS],
            "widening": [factors.widening for factors in VARIATIONS],
            "g": [density.value / h for density in per_pixel],
        }
    )


def _agreement(table: "pd.DataFrame") -> float:
    """Return the χ² probability that the tracks with enough gaps have one density.

    It is taken on the scale of log g, where the errors are nearly symmetric.
    """
    from scipy.special import chdtrc

    tested = table[table["g"].notna() & (table["gaps"] >= flags.FEW_GAPS)]
    if len(tested) < 2:
        return math.nan
    log_g = np.log(tested["g"])
    weights = (tested["g"] / tested["statistical"]) ** 2
    chi_square = (weights * (log_g - np.average(log_g, weights=weights)) ** 2).sum()
    return float(chdtrc(len(tested) - 1, chi_square))


def _notes_for_later_fits(pooled: Density, widening: float, unit: str) -> list[str]:
    """Return what a fit of the scans cannot know."""
    notes = [
        f"Blobs from a photograph were lengthened by about {widening:.2g} {unit}; "
        "a fitted mean size includes that."
    ]
    if math.isfinite(pooled.systematic):
        notes.append(
            f"The threshold gives g a systematic error of {pooled.systematic / pooled.g:.1%} "
            f"({pooled.systematic:.2g} {units.per(unit)}), which the error of a fit does not "
            "include."
        )
    return notes
