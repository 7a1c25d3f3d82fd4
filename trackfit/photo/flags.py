"""What may be wrong with the scan of a photograph: flags on its tracks, and warnings."""

from collections.abc import Mapping, Sequence

from trackfit.base.types import Ints
from trackfit.photo.gaps import FEW_GAPS, TrackCells, stretches
from trackfit.photo.plateau import FLAT
from trackfit.photo.profile import Profile
from trackfit.results.warnings import CodedWarning

# A track this dark, with fewer gaps than this, gives only a lower limit on g.
_SOLID_SHARE = 0.98
_SOLID_GAPS = 3
RESOLVED = 3  # pixels; the width of a track is never measured as much under 2
_NOISY_SIGMAS = 4  # the threshold over the grain
_LEAST_CLIPPED = 0.1  # of the background; a few such pixels hide few bubbles
_MOST_CLIPPED = 0.8  # a background that is clipped throughout is that of a drawing
_LEAST_READABLE = 0.5  # of the path
_LONG_GAP_PROBABILITY = 1e-3  # small, because every track of the photograph is tested
DISAGREEMENT_PROBABILITY = 0.01  # so often, tracks of one density are warned of by chance
_LARGE_SYSTEMATIC = 0.15  # of g: several times the total error on a well-resolved photograph
_MAX_NAMED = 12  # tracks listed in one warning, so that it stays readable

# The warning that explains each flag. Its text follows the names of the flagged tracks.
_FLAG_WARNINGS = {
    "not found": CodedWarning(
        "track-not-found",
        "no track stands out of the grain. Check on the overlay that the path is on its track and "
        "on no other path, or raise search (--search).",
    ),
    "solid": CodedWarning(
        "solid-track",
        "there are hardly any gaps, so g is too high to measure and is not in the pooled value. "
        "The scans do hold such tracks: remove them before fitting one density, or get a lower "
        "limit from trackfit ionization.",
    ),
    "unresolved": CodedWarning(
        "unresolved-bubbles",
        f"the bubbles are under {RESOLVED} pixels wide, too few to be resolved. g may be off "
        "either way, so quote the total error. Digitize the film more finely.",
    ),
    "noisy": CodedWarning(
        "noisy-track",
        "the threshold is within the reach of the grain, so blobs may be false or missed. "
        "Check the overlay.",
    ),
    "clipped": CodedWarning(
        "clipped-background",
        "part of the background is pure black or white, where faint bubbles vanish, so g may be "
        "low. Digitize the film at another exposure.",
    ),
    "masked": CodedWarning(
        "masked-track",
        "over half of the path is hidden by other tracks or blemishes, or lies off the picture.",
    ),
    "long gap": CodedWarning(
        "long-gap",
        "a gap is too long for the density, which lowers g. The path may run past the end of the "
        "track or leave it: check the overlay, and shorten or split the path.",
    ),
    "few gaps": CodedWarning(
        "few-gaps",
        f"there are fewer than {FEW_GAPS} gaps, so g and its errors are rough. "
        "Trace more of the track.",
    ),
}
DENSITIES_DIFFER = "densities-differ"
LARGE_SYSTEMATIC = "large-systematic"
NO_PLATEAU = "no-plateau"


def _gap_lengths(cells: TrackCells, close: int) -> Ints:
    """Return the lengths of the gaps of over ``close`` cells, those that are cut included."""
    first, last = stretches(~cells.filled(True))
    lengths = last - first + 1
    return lengths[lengths > close]


def count_gaps(cells: TrackCells, close: int) -> int:
    """Count one track's gaps of over ``close`` cells. A track without a blob has none."""
    has_blob = cells.filled(False).any()
    return _gap_lengths(cells, close).size if has_blob else 0


def is_solid(cells: TrackCells) -> bool:
    """Tell whether a track is dark nearly from end to end."""
    lengths = _gap_lengths(cells, close=0)
    return bool(lengths.sum() < (1 - _SOLID_SHARE) * cells.count() and lengths.size < _SOLID_GAPS)


def _has_long_gap(cells: TrackCells, close: int) -> bool:
    """Tell whether the longest gap is too long for exponential lengths, by Fisher's test.

    The longest of n such gaps takes a share x of their sum, or more, with a probability of at most
    n (1 - x)^(n - 1).
    """
    lengths = _gap_lengths(cells, close) - close
    if lengths.size < 2:
        return False
    share = lengths.max() / lengths.sum()
    return lengths.size * (1 - share) ** (lengths.size - 1) < _LONG_GAP_PROBABILITY


def track_flags(profile: Profile, cells: TrackCells, threshold: float, close: int) -> list[str]:
    """Return the flags of one track."""
    if not profile.found:
        return ["not found"]
    solid = is_solid(cells)
    applies = {
        "solid": solid,
        "unresolved": profile.width < RESOLVED,
        "noisy": threshold < _NOISY_SIGMAS * profile.grain,
        "clipped": _LEAST_CLIPPED < profile.clipped < _MOST_CLIPPED,
        "masked": profile.readable.mean() < _LEAST_READABLE,
        "long gap": _has_long_gap(cells, close),
        "few gaps": count_gaps(cells, close) < FEW_GAPS and not solid,
    }
    return [flag for flag in applies if applies[flag]]


def flag_warnings(flags_by_track: Mapping[str, Sequence[str]]) -> list[CodedWarning]:
    """Return a warning for each flag that some track has."""
    warnings = []
    for flag, advice in _FLAG_WARNINGS.items():
        names = [name for name, flags in flags_by_track.items() if flag in flags]
        if names:
            warnings.append(CodedWarning(advice.code, f"{_listed(names)} ({flag}): {advice}"))
    return warnings


def _listed(names: Sequence[str]) -> str:
    text = ", ".join(names[:_MAX_NAMED])
    if len(names) > _MAX_NAMED:
        text += f" and {len(names) - _MAX_NAMED:,} more"
    return text


def pooled_warnings(
    g: float, systematic: float, agreement: float, *, is_flat: bool
) -> list[CodedWarning]:
    """Return the warnings on the pooled density. ``agreement`` is the χ² probability of one g."""
    warnings = []
    if agreement < DISAGREEMENT_PROBABILITY:
        text = (
            f"The tracks do not have one density (χ² probability {agreement:.2g}). The pooled g, "
            "like a fit of all the scans together, describes none of them: use the values of the "
            "single tracks."
        )
        warnings.append(CodedWarning(DENSITIES_DIFFER, text))
    if g > 0 and not is_flat:
        text = (
            f"g is on no plateau: it is not steady to {FLAT:.0%} around this threshold, or there "
            "are too few gaps to tell. It may be too high or too low. Look at the curve in the "
            "overlay, and quote the total error. Longer paths or a finer picture may help."
        )
        warnings.append(CodedWarning(NO_PLATEAU, text))
    if systematic > _LARGE_SYSTEMATIC * g:
        text = (
            f"The pooled g moves by {systematic / g:.0%} with the threshold and the choice of "
            "gaps. Quote the total error."
        )
        warnings.append(CodedWarning(LARGE_SYSTEMATIC, text))
    return warnings
