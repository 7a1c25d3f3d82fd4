"""The arguments that the functions of single tracks share, checked and with their defaults."""

import math
from collections.abc import Collection

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.text import counted
from trackfit.base.warnings import Code, CodedWarning
from trackfit.data import Data, Tracks, units
from trackfit.data.hits import Hits
from trackfit.data.runs import checked_close
from trackfit.io.given import read_scans
from trackfit.model.arrivals import arrivals_named
from trackfit.model.scanners import Ideal, Scanner, scanner_named

_ROUNDING = 1e-9  # of a ratio of cell lengths, which must not close one cell more


def whole_tracks(tracks: object, what: str) -> Tracks:
    """Return ``tracks``, or those of a path, refusing data that do not tell tracks apart."""
    tracks = read_scans(tracks, what)
    if not isinstance(tracks, Tracks):
        raise InputError(
            f"the tracks are a {type(tracks).__name__}; "
            "give one sample's whole tracks: a path, Tracks(cells, h) or the .tracks of a scan"
        )
    return tracks


def require_poisson_tracks(arrivals: str | None) -> None:
    """Refuse arrivals that are not Poisson along a track, where no fit gives their parameters."""
    if arrivals is None or (chosen := arrivals_named(arrivals)).of_one_track().is_poisson:
        return
    unknown = " and ".join(chosen.own_names()) or "own fit"
    raise InputError(
        f"{chosen.name} arrivals need their {unknown}, which cannot be calibrated here, where each "
        f"track has its own density; fit one species with {chosen.option()}, and give that fit as "
        "the law (--calibration)"
    )


def known_scanner(name: str | None) -> Scanner:
    """Return the scanner of this name, refusing one that has more to calibrate than s."""
    scanner = scanner_named(Ideal.name if name is None else name, close=0)
    if unknown := scanner.own_names():
        raise InputError(
            f"the {scanner.name} scanner needs its {' and '.join(unknown)}; as the law give a "
            "TrackModel or a fit that has it, or a law's name to calibrate on these tracks"
        )
    return scanner


def check_reference(
    reference: float | str | None, tracks: Data | Hits, *, samples: Collection[str | None] = ()
) -> float | str | None:
    """Return a reference density. It may be a name only if the calibration has ``samples``."""
    if reference is None or reference in samples:  # even if it is named like "2023/pion"
        return reference
    if isinstance(reference, str) and samples and not units.with_unit(reference):
        return reference
    place = "the reference density"
    ruler = units.Ruler(tracks.unit, tracks.h)
    return checks.positive(place, ruler.number(place, reference, units.DENSITY))


def chosen_close(
    tracks: Data, asked: int | None, calibrated: int = 0, finer: float = 1.0
) -> tuple[int, list[CodedWarning]]:
    """Return the length up to which the tracks' gaps are closed, and what should be said of it.

    The sizes of a calibration are those of the streamers, so any ``close`` can be used with them.
    But the calibration's own, ``calibrated``, tells which gaps the scanner gets wrong. Blur spoils
    gaps up to some length, and noise up to some number of cells. The default covers both, in cells
    that are ``finer`` by this factor, and it also covers what the tracks record.
    """
    inherited = max(calibrated, math.ceil(calibrated * finer - _ROUNDING))
    if asked is None:
        close = checked_close(max(inherited, tracks.close))
        if close == inherited > calibrated:
            text = (
                f"The calibration has close={calibrated} in larger cells, so the gaps of up to "
                f"{counted(close, 'cell')} are closed here. Give close (--close) to choose another."
            )
            return close, [CodedWarning(Code.CLOSE_CONVERTED, text)]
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
    return close, [CodedWarning(Code.CLOSE_TOO_SMALL, text)]
