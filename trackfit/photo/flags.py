"""What may be wrong with the scan of a photograph: a flag for each track, and the warnings that explain them."""

from collections.abc import Sequence
from typing import Any

from trackfit.photo.profile import Profile
from trackfit.photo.threshold import RESOLVED, stretches

FEW_GAPS = 10  # with fewer, errors are lopsided and a χ² means little
_NAMED = 12  # tracks listed in one warning

_ADVICE = {
    "not found": "no track stands out of the grain. Check on the overlay that the path is on its track and on no "
    "other path, or raise search (--search).",
    "solid": "there are hardly any gaps, so g is too high to measure and is not in the pooled value. The scans do hold "
    "such tracks: remove them before fitting one density, or get a lower limit from trackfit ionization.",
    "unresolved": f"the bubbles are under {RESOLVED:g} pixels wide, too few to be resolved. g then depends on the "
    "threshold, may be low by more than its error, and serves only to compare tracks. Digitize the film more finely.",
    "noisy": "the threshold is within the reach of the grain, so blobs may be false or missed. Check the overlay.",
    "clipped": "part of the background is pure black or white, where faint bubbles vanish, so g may be low. "
    "Digitize the film at another exposure.",
    "masked": "over half of the path is hidden by other tracks or blemishes, or lies off the picture.",
    "long gap": "a gap is too long for the density, which lowers g. The path may run past the end of the track or "
    "leave it: check the overlay, and shorten or split the path.",
    "few gaps": f"there are fewer than {FEW_GAPS} gaps, so g and its errors are rough. Trace more of the track.",
}


def count_gaps(cells: Any) -> int:
    """Count the gaps of one track, those that are cut included. A track without a blob has none."""
    return stretches(~cells.filled(True))[0].size if cells.filled(False).any() else 0


def is_solid(cells: Any) -> bool:
    """Tell whether a track is dark nearly from end to end."""
    return bool(cells.count() and cells.mean() > 0.98 and count_gaps(cells) < 3)


def _has_long_gap(cells: Any) -> bool:
    """Tell whether the longest gap takes too large a share of them all for exponential lengths (Fisher's test)."""
    first, last = stretches(~cells.filled(True))
    lengths = last - first + 1
    return (
        lengths.size > 1
        and lengths.size * (1 - lengths.max() / lengths.sum()) ** (lengths.size - 1) < 1e-3
    )


def flags(profile: Profile, cells: Any, threshold: float) -> list[str]:
    """Return the flags of one track."""
    if not profile.contrast:
        return ["not found"]
    solid = is_solid(cells)
    raised = {
        "solid": solid,
        "unresolved": profile.width < RESOLVED,
        "noisy": threshold
        < 4.1 * profile.grain,  # which includes every track whose threshold grain has raised
        "clipped": 0.1
        < profile.clipped
        < 0.8,  # a background clipped throughout is that of a drawing
        "masked": profile.readable.mean() < 0.5,
        "long gap": _has_long_gap(cells),
        "few gaps": count_gaps(cells) < FEW_GAPS and not solid,
    }
    return [flag for flag, up in raised.items() if up]


def warnings(
    names: Sequence[str], raised: Sequence[list[str]], pooled: dict[str, float], agreement: float
) -> list[str]:
    """Return a warning for each flag that some track has, and those on the pooled density."""
    found = []
    for flag, advice in _ADVICE.items():
        if tracks := [name for name, own in zip(names, raised, strict=True) if flag in own]:
            more = f" and {len(tracks) - _NAMED:,} more" * (len(tracks) > _NAMED)
            found.append(f"{', '.join(tracks[:_NAMED])}{more} ({flag}): {advice}")
    if agreement < 0.01:
        found.append(
            f"The tracks do not have one density (χ² probability {agreement:.2g}). The pooled g, like a fit of all the "
            "scans together, describes none of them: use the values of the single tracks."
        )
    if pooled["systematic"] > 0.15 * pooled["g"]:
        found.append(
            f"The pooled g moves by {pooled['systematic'] / pooled['g']:.0%} with the threshold and the widening. "
            "Quote the total error."
        )
    return found
