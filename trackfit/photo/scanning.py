"""`scan`: from a photograph and rough paths to scanned tracks and their densities.

The package's docstring lists the steps. This module runs them, builds the tables of the result, and
flags what may be wrong with each track and with the pooled density.
"""

import math
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.files import PathLike, identity
from trackfit.base.progress import meter
from trackfit.base.text import listed
from trackfit.base.types import Amount
from trackfit.base.warnings import Code, CodedWarning, data_notes
from trackfit.data import Tracks, units
from trackfit.data.dips import secants_of
from trackfit.photo import ridge
from trackfit.photo.gaps import FEW_GAPS, TrackCells, gap_lengths, gaps_to_close, is_dark_throughout
from trackfit.photo.image import MAX_BYTES, PictureLayout, Pixels, layout_of, load, stated_scale
from trackfit.photo.paths import Paths, read_paths
from trackfit.photo.plateau import (
    FLAT,
    THRESHOLD_RANGE,
    ScanDensity,
    Sweep,
    scan_density,
    sweep,
)
from trackfit.photo.ratios import Ratios, measure_ratios, reference_tracks
from trackfit.photo.result import FLAG_SEPARATOR, PhotoScan
from trackfit.photo.tracing import BLOB_LEVEL, USUAL_SEARCH, GreyProfile, TracedPhoto, trace

if TYPE_CHECKING:
    import pandas as pd
    from PIL.Image import Image as Picture

    from trackfit.photo.paths import PathsSource

_SIGNS = {"auto": None, "dark": ridge.DARK, "bright": ridge.BRIGHT}
_SEARCH_RANGE = (1, 50)  # pixels; the work of following a ridge grows with its square
_SCALE_RANGE = (1e-12, 1e12)  # far beyond any picture, and the squares of errors stay finite
_PER_PIXEL = re.compile(r"\s*(?:/|\sper\s)\s*(?:px|pixel)\s*$", re.IGNORECASE)


class _Default(float):
    """A number that can be told from the same number given by the caller."""


USUAL_THRESHOLD = _Default(BLOB_LEVEL)


def scan(
    image: "PathLike | ArrayLike | Picture",
    paths: "PathsSource",
    *,
    reference: str | Iterable[str] | None = None,
    scale: Amount | None = None,
    polarity: str = "auto",
    threshold: float = USUAL_THRESHOLD,
    search: float = USUAL_SEARCH,
    progress: bool = False,
) -> PhotoScan:
    """Scan the tracks of a photograph, and measure their densities.

    Each path settles on the ridge of its track. g comes from the slope of the long gaps, at a
    threshold on which it does not depend, and is sharpened by the blobs. The scans record which
    gaps are too short to be trusted, as the ``close`` of a later fit.

    Parameters
    ----------
    image : path or array
        A PNG, JPEG, TIFF, BMP or PGM file, or an array of rows and columns.
    paths : path or DataFrame
        A table with the columns ``track,x0,y0,x1,y1`` for lines, and ``x2,y2`` too for arcs. x is
        the column and y the row, from the centre of the top-left pixel. An ``image`` column picks
        this picture's rows. With a column ``dip``, in degrees, densities and ratios are per true
        length. Or the lines drawn in ImageJ (``.roi``, ``RoiSet.zip``) or napari, each of which is
        scanned on its own slice of a stack.
    reference : list of str, optional
        The names of tracks that ionize equally, such as those of the beam. Every track then gets
        its ``ratio`` to them, in which most of the systematic error cancels.
    scale : float or str, optional
        The length of a pixel, in millimetres or as in ``"20um"``. By default it is what an ImageJ
        or OME TIFF file states; if there is none, g is per pixel.
    polarity : {"auto", "dark", "bright"}
        Whether the tracks are dark or bright. ``"auto"`` detects it.
    threshold : float
        The threshold, from 0.1 to 0.8 of one bubble's contrast, which is measured along each
        track. If none is given it is 0.4, or the nearest on the plateau of g. Ratios need no
        plateau, so theirs moves only to clear the noise.
    search : float
        How many pixels a path may be off its track, from 1 to 50.
    progress : bool
        Show progress on standard error.

    Returns
    -------
    PhotoScan
        The scans, and the density of each track and of all together. The systematic error
        comes from how g moves with the threshold, with the choice of gaps and with the blobs.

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
    if isinstance(scale, str):
        scale = _PER_PIXEL.sub("", scale)
    scale = units.Ruler("mm").number("scale", scale, units.LENGTH)
    may_move = isinstance(threshold, _Default)
    threshold = checks.number("threshold", threshold, *THRESHOLD_RANGE)
    search = checks.number("search", search, *_SEARCH_RANGE)
    if not isinstance(polarity, str) or polarity not in _SIGNS:
        raise InputError(f"polarity is {polarity!r}; choose from {', '.join(_SIGNS)}")

    if isinstance(image, str | os.PathLike):
        image_name, layout = os.fspath(image), layout_of(image)
    else:
        image, _ = load(image)
        image_name, layout = None, PictureLayout(image.shape)
    stated, scale_notes = stated_scale(image_name) if image_name else (None, [])
    h, unit = _cell_length(stated if scale is None else scale, layout, image_name)
    drawn = read_paths(paths, image_name, layout, calibrated=bool(scale_notes))
    planes, image_notes = _load_planes(image, layout, drawn)
    if scale is None:
        image_notes += scale_notes or _aspect_notes(layout, image_name)
    dip = drawn.dip
    names = list(drawn.curves)
    references = [] if reference is None else reference_tracks(reference, names)
    curves = list(drawn.curves.values())
    plane_of = [plane or 0 for plane in drawn.planes]
    with meter("Ridges", len(curves), progress) as advance:
        traced = trace(
            planes, plane_of, curves, sign=_SIGNS[polarity], search=search, advance=advance
        )
    _check_some_track_is_readable(traced)

    secants = secants_of(np.array(dip or [0] * len(names)))
    swept = sweep(traced, secants, through=threshold)
    ratios = None
    if references:
        lowest = swept.above_noise(threshold) if may_move else threshold
        ratios = measure_ratios(traced, secants, names, references, lowest)
    step = int(abs(swept.thresholds - threshold).argmin())
    if may_move:
        step = swept.choose(_with_runs(traced.thresholded(threshold)))
        threshold = float(swept.thresholds[step])
    cells = traced.thresholded(threshold)
    close = gaps_to_close(traced.edge_length)
    scans = Tracks(cells, h, unit=unit, names=names, close=close, dip=dip)

    measured = _with_runs(cells)
    is_flat = step in swept.plateau(measured)
    off_plateau = swept.error_off_plateau(measured, step)
    is_resolved = np.median([profile.width for profile in traced.profiles]) >= _RESOLVED
    if not is_flat and not is_resolved:  # the curve cannot show bubbles that never clear the noise
        off_plateau = max(off_plateau, 1.0)
    pooled, fitted = scan_density(scans, swept, measured, step, off_plateau)
    track_densities = [ScanDensity()] * len(names)
    for track in measured:
        track_densities[track], _ = scan_density(scans, swept, [track], step, off_plateau)

    flags_by_track = {
        name: track_flags(profile, own, threshold, close)
        for name, profile, own in zip(names, traced.profiles, cells, strict=True)
    }
    table = _track_table(traced, scans, track_densities, flags_by_track, ratios)
    agreement = _agreement(table)
    notes = _notes_for_later_fits(pooled, fitted, agreement, unit)
    return PhotoScan(
        tracks=Tracks(cells, h, unit=unit, names=names, notes=notes, close=close, dip=dip),
        table=table,
        g=pooled.g,
        statistical=pooled.statistical,
        systematic=pooled.systematic,
        total=pooled.total,
        agreement=agreement,
        variations=_variation_table(swept, measured, step, pooled.g),
        polarity="bright" if traced.sign == ridge.BRIGHT else "dark",
        threshold=threshold,
        warnings=(
            *data_notes(image_notes + drawn.notes),
            *scans.dip_warnings(),
            *flag_warnings(flags_by_track),
            *_reference_warnings(ratios),
            *_pooled_warnings(pooled.g, pooled.systematic, agreement, is_flat=is_flat),
        ),
        traced=traced,
        pooled=pooled,
        ratios=ratios,
        inputs=tuple(identity(f) for f in (image, paths) if isinstance(f, str | os.PathLike)),
    )


def _cell_length(scale: object, layout: PictureLayout, image_name: str | None) -> tuple[float, str]:
    """Return the length of a pixel, and its unit."""
    if scale is None:
        return 1.0, "px"
    if not layout.has_square_pixels:
        raise InputError(
            f"{image_name} states pixels {layout.aspect:.4g} times as wide as high, which no one "
            "scale fits; resample it to square pixels, or remove the sizes if they are wrong"
        )
    return checks.number("scale", scale, *_SCALE_RANGE), "mm"


def _aspect_notes(layout: PictureLayout, image_name: str | None) -> list[str]:
    """Say if a pixel is no unit of length, because its sides differ."""
    if layout.has_square_pixels:
        return []
    return [
        f"{image_name} states pixels {layout.aspect:.4g} times as wide as high, so a g per pixel, "
        "and a ratio, depend on the direction of the track; resample it to square pixels"
    ]


def _load_planes(
    image: "PathLike | ArrayLike | Picture", layout: PictureLayout, paths: Paths
) -> tuple[dict[int, Pixels], list[str]]:
    """Return the planes that have paths, by their numbers, and remarks on how they were read."""
    planes: dict[int, Pixels] = {}
    notes = []
    wanted = dict.fromkeys(paths.planes)
    for plane in wanted:
        pixels, remarks = load(image, plane, layout, upright=paths.upright)
        if len(wanted) > 1 and len(wanted) * pixels.nbytes > MAX_BYTES:
            raise InputError(
                f"the slices that have paths take over {MAX_BYTES:,} bytes; scan fewer at a time"
            )
        planes[plane or 0] = pixels
        notes += remarks
    return planes, list(dict.fromkeys(notes))


def _with_runs(cells: Sequence[TrackCells]) -> list[int]:
    """Return the indices of the tracks that have blobs and gaps."""
    return [
        i for i, own in enumerate(cells) if own.filled(False).any() and not is_dark_throughout(own)
    ]


def _check_some_track_is_readable(traced: TracedPhoto) -> None:
    if not any(profile.readable.any() for profile in traced.profiles):
        raise InputError(
            "no readable track was found along any path. Check that x is the column and y the "
            "row, counted from the top left, and that no two paths coincide; raise search "
            "(--search) if they are far off, and lower it if it reaches the next track"
        )


def _track_table(
    traced: TracedPhoto,
    scans: Tracks,
    track_densities: Sequence[ScanDensity],
    flags_by_track: dict[str, list[str]],
    ratios: Ratios | None,
) -> "pd.DataFrame":
    import pandas as pd

    profiles = traced.profiles
    widths = [profile.width if profile.found else math.nan for profile in profiles]
    names = pd.Index(list(flags_by_track), name="track")
    densities = pd.DataFrame(track_densities, names)
    table = densities.loc[:, :"total"].assign(
        gaps=[_count_gaps(np.ma.asarray(own), scans.close) for own in scans.cells],
        width=widths,
        widening=np.where(np.isnan(widths), math.nan, 0.0),
        contrast=[profile.contrast for profile in profiles],
        masked=[1 - profile.readable.mean() for profile in profiles],
        flags=[FLAG_SEPARATOR.join(own) for own in flags_by_track.values()],
        length=[profile.length * scans.h for profile in profiles],
        radius=[
            ridge.radius(each.ridge) * scans.h if each.found else math.nan for each in profiles
        ],
    )
    if scans.dip is not None:
        table["dip"] = scans.dip
    table = table.join(densities.loc[:, "lower":])
    return table.join(pd.DataFrame(ratios.rows, names)) if ratios else table


def _variation_table(swept: Sweep, tracks: list[int], step: int, g: float) -> "pd.DataFrame":
    """Return the curve of the gaps, scaled to the scan's g. The scan is in the first row."""
    import pandas as pd

    curve = swept.curve(tracks)
    table = pd.DataFrame({"threshold": swept.thresholds}).assign(
        widening=0.0, g=curve.g / curve.g[step] * g, statistical=curve.error / curve.g[step] * g
    )
    return pd.concat([table.loc[[step]], table.drop(step)], ignore_index=True)


def _agreement(table: "pd.DataFrame") -> float:
    """Return the χ² probability that the tracks with enough gaps have one density.

    It is taken on the scale of log g, where the errors are nearly symmetric.
    """
    from scipy.special import chdtrc

    tested = table[table["g"].notna() & (table["gaps"] >= FEW_GAPS)]
    if len(tested) < 2:
        return math.nan
    log_g = np.log(tested["g"])
    weights = (tested["g"] / tested["statistical"]) ** 2
    chi_square = (weights * (log_g - np.average(log_g, weights=weights)) ** 2).sum()
    return float(chdtrc(len(tested) - 1, chi_square))


def _notes_for_later_fits(
    pooled: ScanDensity, fitted: float, agreement: float, unit: str
) -> list[str]:
    """Return what a fit of the scans cannot know."""
    notes = []
    if math.isfinite(pooled.systematic):
        notes.append(
            f"The scan of the photograph gives g a systematic error of "
            f"{pooled.systematic / pooled.g:.1%} ({pooled.systematic:.2g} {units.per(unit)}), "
            "which the error of a fit does not include."
        )
    has_one_density = not agreement < _DISAGREEMENT_PROBABILITY
    if has_one_density and abs(fitted - pooled.g) > pooled.statistical:
        notes.append(
            f"The blobs do not suit gamma sizes, with which a fit is {fitted / pooled.g - 1:+.0%} "
            f"off the g of the scan. Quote the scan's {pooled.g:.3g} {units.per(unit)}, which "
            "rests on the gaps."
        )
    return notes


# Flags and warnings

_RESOLVED = 3  # pixels; the width of a track is never measured as much under 2
_NOISY_SIGMAS = 4  # the threshold over the noise
_LEAST_CLIPPED = 0.1  # of the background; a few such pixels hide few bubbles
_MOST_CLIPPED = 0.8  # a background that is clipped throughout is that of a drawing
_LEAST_READABLE = 0.5  # of the path
_MOST_SHARED = 0.25  # of the path; tracks that merely cross share less
_MOST_MOVED = 0.1  # of the path; the ends of a ridge may stray in a last gap
_LONG_GAP_PROBABILITY = 1e-3  # small, because every track of the photograph is tested
_DISAGREEMENT_PROBABILITY = 0.01  # so often, tracks of one density are warned of by chance
_LARGE_SYSTEMATIC = 0.15  # of g: several times the total error on a well-resolved photograph

_SPECK = "A saturated speck on the path can hide every bubble: if there is one, split the path."

# The warning that explains each flag. Its text follows the names of the flagged tracks.
_FLAG_WARNINGS = {
    "not found": CodedWarning(
        Code.TRACK_NOT_FOUND,
        "no track stands out of the noise. Check on the overlay that the path is on its track and "
        "on no other path. If it is far from any, raise search (--search). " + _SPECK,
    ),
    "solid": CodedWarning(
        Code.SOLID_TRACK,
        "there are hardly any gaps, so g is too high to measure and is not in the pooled value. "
        "The scans do hold such tracks: remove them before fitting one density. With reference "
        "(--reference) they get a lower limit.",
    ),
    "dense": CodedWarning(
        Code.FEW_GAPS,
        "there are dashes, but they run together at this threshold, so the track is not in the "
        "pooled value. Its scan is nearly all dark, and a g or a limit from that may be too high: "
        "remove it before a fit, and use its ratio to a reference (--reference).",
    ),
    "unresolved": CodedWarning(
        Code.UNRESOLVED_BUBBLES,
        f"the bubbles are under {_RESOLVED} pixels wide, too few to be resolved. g may be off "
        "either way, so quote the total error. Digitize the film more finely.",
    ),
    "noisy": CodedWarning(
        Code.NOISY_TRACK,
        "the threshold is within the reach of the noise, so blobs may be false or missed. "
        "Check the overlay.",
    ),
    "clipped": CodedWarning(
        Code.CLIPPED_BACKGROUND,
        "part of the background is pure black or white, where faint bubbles vanish, so g may be "
        "low. Digitize the film at another exposure.",
    ),
    "masked": CodedWarning(
        Code.MASKED_TRACK,
        "over half of the path is hidden by other tracks or blemishes, or lies off the picture.",
    ),
    "overlap": CodedWarning(
        Code.MASKED_TRACK,
        "the path runs along another path's track, or back along its own, and is masked there. "
        "Check the overlay, and lower search (--search) or draw one path along each track.",
    ),
    "moved": CodedWarning(
        Code.PATH_MOVED,
        "the path has settled far from where it was drawn, so the numbers may be those of a "
        "neighbouring track. Check the overlay; draw the path on its track, and lower search "
        "(--search).",
    ),
    "long gap": CodedWarning(
        Code.LONG_GAP,
        "a gap is too long for the density, which lowers g. The path may run past the end of the "
        "track or leave it: check the overlay, and shorten or split the path.",
    ),
    "few gaps": CodedWarning(
        Code.FEW_GAPS,
        f"there are fewer than {FEW_GAPS} gaps, so g and its errors are rough. "
        "Trace more of the track. " + _SPECK,
    ),
}


def _count_gaps(cells: TrackCells, close: int) -> int:
    """Count one track's gaps of over ``close`` cells. A track without a blob has none."""
    has_blob = cells.filled(False).any()
    return gap_lengths(cells, close).size if has_blob else 0


def _has_long_gap(cells: TrackCells, close: int) -> bool:
    """Tell whether the longest gap is too long for exponential lengths, by Fisher's test.

    The longest of n such gaps takes a fraction x of their sum, or more, with a probability of at
    most n (1 - x)^(n - 1).
    """
    lengths = gap_lengths(cells, close) - close
    if lengths.size < 2:
        return False
    fraction = lengths.max() / lengths.sum()
    return lengths.size * (1 - fraction) ** (lengths.size - 1) < _LONG_GAP_PROBABILITY


def track_flags(profile: GreyProfile, cells: TrackCells, threshold: float, close: int) -> list[str]:
    """Return the flags of one track."""
    overlaps = profile.shared > _MOST_SHARED
    if not profile.found:
        return ["not found", "overlap"] if overlaps else ["not found"]
    is_dark = is_dark_throughout(cells)
    applies = {
        "solid": is_dark and not profile.is_dashed,
        "dense": is_dark and profile.is_dashed,
        "unresolved": profile.width < _RESOLVED,
        "noisy": threshold < _NOISY_SIGMAS * profile.noise,
        "clipped": _LEAST_CLIPPED < profile.clipped < _MOST_CLIPPED,
        "masked": profile.readable.mean() < _LEAST_READABLE,
        "overlap": overlaps,
        "moved": profile.moved > _MOST_MOVED,
        "long gap": _has_long_gap(cells, close),
        "few gaps": _count_gaps(cells, close) < FEW_GAPS and not is_dark,
    }
    return [flag for flag in applies if applies[flag]]


def flag_warnings(flags_by_track: Mapping[str, Sequence[str]]) -> list[CodedWarning]:
    """Return a warning for each flag that some track has."""
    warnings = []
    for flag, advice in _FLAG_WARNINGS.items():
        names = [name for name, flags in flags_by_track.items() if flag in flags]
        if names:
            warnings.append(CodedWarning(advice.code, f"{listed(names)} ({flag}): {advice}"))
    return warnings


def _reference_warnings(ratios: Ratios | None) -> list[CodedWarning]:
    if ratios and len(ratios.reference) == 1:
        text = (
            "One reference track cannot show how much equal tracks differ on this film, so the "
            "errors of the ratios leave that out. Name three or more."
        )
    elif ratios and ratios.agreement < _DISAGREEMENT_PROBABILITY:
        text = (
            f"The reference tracks do not have one density (χ² probability {ratios.agreement:.2g})."
            " Their scatter is in the errors of the ratios, but check that they are of one kind."
        )
    else:
        return []
    return [CodedWarning(Code.WEAK_REFERENCE, text)]


def _pooled_warnings(
    g: float, systematic: float, agreement: float, *, is_flat: bool
) -> list[CodedWarning]:
    """Return the warnings on the pooled density. ``agreement`` is the χ² probability of one g."""
    warnings = []
    if agreement < _DISAGREEMENT_PROBABILITY:
        text = (
            f"The tracks do not have one density (χ² probability {agreement:.2g}). The pooled g, "
            "like a fit of all the scans together, describes none of them: use the values of the "
            "single tracks."
        )
        warnings.append(CodedWarning(Code.DENSITIES_DIFFER, text))
    if g > 0 and not is_flat:
        text = (
            f"g is on no plateau: it is not steady to {FLAT:.0%} around this threshold, or there "
            "are too few gaps to tell. It may be too high or too low. Look at the curve in the "
            "overlay, and quote the total error. Longer paths or a finer picture may help."
        )
        warnings.append(CodedWarning(Code.NO_PLATEAU, text))
    if systematic > _LARGE_SYSTEMATIC * g:
        text = (
            f"The pooled g moves by {systematic / g:.0%} with the threshold and the choice of "
            "gaps. Quote the total error."
        )
        warnings.append(CodedWarning(Code.LARGE_SYSTEMATIC, text))
    return warnings
