"""What may be wrong with the scan of a photograph: a flag for each track, and the warnings that explain them."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from trackfit.io.photo.profile import Profile
from trackfit.io.photo.threshold import RESOLVED, stretches

FEW_GAPS = 10  # with fewer, a track cannot tell its own bubble size, and a χ² means little
_NAMED = 12  # tracks listed in one warning

_ADVICE = {
    "not found": "no track stands out of the grain. Check the path on the overlay, or raise search (--search).",
    "solid": "there are hardly any gaps, so g is too high to measure and is not in the pooled value. The scans do hold "
    "such tracks: remove them before fitting one density, or get a lower limit from trackfit ionization.",
    "unresolved": f"the bubbles are under {RESOLVED:g} pixels wide, too few to be resolved. g then depends on the "
    "threshold, may be low by more than its error, and serves only to compare tracks. Digitize the film more finely.",
    "noisy": "the threshold is within the reach of the grain, so blobs may be false or missed. Check the overlay.",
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


def flags(profile: Profile, cells: Any, g: float, threshold: float) -> list[str]:
    """Return the flags of one track, whose density ``g`` is per pixel."""
    if not profile.contrast:
        return ["not found"]
    first, last = stretches(~cells.filled(True))
    solid = is_solid(cells)
    raised = {
        "solid": solid,
        "unresolved": profile.width < RESOLVED,
        "noisy": threshold < 3.5 * profile.grain,
        "masked": profile.readable.mean() < 0.5,
        "long gap": first.size * math.exp(-g * np.max(last - first, initial=0)) < 1e-4 and first.size > 0,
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
