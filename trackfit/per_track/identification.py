"""`identify`: particle identification, by the likelihood of each track under each hypothesis."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from trackfit.base import checks
from trackfit.base.checks import ONE_SIGMA
from trackfit.base.errors import InputError
from trackfit.base.files import PathLike
from trackfit.base.text import counted
from trackfit.base.types import Floats
from trackfit.base.upwards import for_hits
from trackfit.base.warnings import Code, CodedWarning, Warnings
from trackfit.data import Tracks, units
from trackfit.data.hits import Hits
from trackfit.io.given import are_hits, read_if_path
from trackfit.per_track.applied_calibration import CalibrationLike, apply_calibration
from trackfit.per_track.arguments import whole_tracks
from trackfit.per_track.calibration_check import checked
from trackfit.per_track.table import count_statuses, describe, mark_rows, status_codes, track_table

if TYPE_CHECKING:
    import pandas as pd

_FAR_PULL = 5  # standard deviations, which hardly one track in a million reaches by chance
_NO_CATEGORY = -1  # the code of a missing value in a pandas Categorical


def identify(
    tracks: Tracks | Hits | PathLike,
    hypotheses: "Mapping[str, ArrayLike] | pd.DataFrame",
    law: CalibrationLike = "gamma",
    *,
    s: float | None = None,
    scanner: str | None = None,
    close: int | None = None,
    arrivals: str | None = None,
    priors: Mapping[str, float] | None = None,
) -> "pd.DataFrame":
    """Weigh the hypotheses on each track by its exact likelihood.

    With ``L_i`` the likelihood of a track at the density of hypothesis i, and ``L`` its maximum::

        probability_i = prior_i L_i / Σ_j prior_j L_j
        pull_i = ± sqrt(2 log(L / L_i))

    Parameters
    ----------
    tracks : Tracks, Hits or path
        The likelihood of `Hits` is approximate, and is 0 at each track's maximum. Tracks
        may differ in length, and contain unreadable cells.
    hypotheses : dict or DataFrame
        The expected g by name: a number, or one for each track. Values that carry the tracks'
        names, in a column ``track`` or in the index, are paired by name, and others by position.
    law, s, scanner, close, arrivals
        The calibration. It is tested as in `ionization`, and then taken as exact. With clusters
        the hypotheses are densities of primaries.
    priors : dict, optional
        The abundance of each hypothesis, in any scale. By default they are equal.

    Returns
    -------
    DataFrame
        A row for each track, with these columns:

        - ``best``, the hypothesis with the highest likelihood;
        - ``separation``, its lead over the next, ``sqrt(2 Δ loglik)``, in standard deviations;
        - ``loglik[name]`` for each hypothesis;
        - ``probability[name]``, which alone uses the priors;
        - ``pull[name]``, by how many standard deviations the track's own g lies above it.

        ``track``, ``status``, ``warning_codes`` and ``.attrs`` are as in `ionization`.

    Examples
    --------
    >>> from trackfit import Tracks, laws
    >>> light = "0000011110000000000000111100000000"
    >>> heavy = "0111111101111111111001111111111111"
    >>> hypotheses = {"pion": 0.1, "proton": 0.5}
    >>> identify(Tracks([light, heavy], h=1), hypotheses, laws.Gamma(4, 0.4), s=0.2).best.tolist()
    ['pion', 'proton']
    """
    tracks = read_if_path(tracks)
    if are_hits(tracks):
        options = {"s": s, "scanner": scanner, "close": close, "arrivals": arrivals}
        return for_hits(identify, tracks, hypotheses=hypotheses, law=law, priors=priors, **options)
    tracks = whole_tracks(tracks, "identify")
    given = Hypotheses.of(hypotheses, priors, tracks)
    calibration = apply_calibration(
        tracks, law, s, scanner=scanner, close=close, arrivals=arrivals, with_variations=False
    )
    grid = calibration.grid
    secants = grid.secants(tracks)
    lowest, highest = grid.density(np.array(grid.span))
    log_loads = grid.log_load(given.densities(tracks, lowest, highest / secants.max()) * secants)

    curves = grid.single_tracks(tracks.runs)
    solved = grid.solve(curves)
    logliks = np.array([grid.evaluate(curves, log_load).loglik for log_load in log_loads])
    columns = verdict_columns(given, logliks, solved.loglik, solved.best - log_loads)
    columns["status"] = status_codes(solved, curves)
    calibration = checked(calibration, tracks)
    calibration = replace(calibration, warnings=calibration.warnings + given.warnings_on(columns))
    table = track_table(calibration, tracks, columns)
    mark_rows(table, calibration.warnings)
    table.attrs = describe(calibration, tracks, ONE_SIGMA, count_statuses(columns["status"]))
    return table


class Hypotheses(NamedTuple):
    """The expected densities by name, in the order of the tracks, and their abundances."""

    expected: dict[str, ArrayLike]
    abundances: list[float]
    warnings: Warnings

    @classmethod
    def of(
        cls, given: Any, priors: Mapping[str, float] | None, tracks: Tracks | Hits
    ) -> "Hypotheses":
        """Check a user's hypotheses, and pair them with the tracks."""
        from trackfit.per_track.pairing import paired_columns

        _hypothesis_keys(given)  # before they become a dict, which would hide a repeated one
        expected, warnings = paired_columns(given, tracks, "hypotheses")
        keys = _hypothesis_keys(expected)
        return cls({str(key): expected[key] for key in keys}, _abundances(priors, keys), warnings)

    def densities(self, tracks: Tracks | Hits, lowest: float, highest: float) -> Floats:
        """Return the densities as (hypotheses, tracks), refusing any outside this range."""
        return np.array(
            [_densities(name, g, tracks, lowest, highest) for name, g in self.expected.items()]
        )

    def warnings_on(self, columns: Mapping[str, Any]) -> Warnings:
        """Return their own warnings, and one of the tracks that lie far from all of them."""
        pulls = np.abs([columns[f"pull[{name}]"] for name in self.expected])
        is_far = (pulls > _FAR_PULL).all(axis=0)
        if not is_far.any():
            return self.warnings
        text = (
            f"No hypothesis fits {is_far.sum():,} of {counted(is_far.size, 'track')}: all their "
            f"pulls are above {_FAR_PULL}, so their best and probability mean little. Check the "
            "unit of the expected densities, or add a hypothesis."
        )
        return (*self.warnings, CodedWarning(Code.NO_HYPOTHESIS_FITS, text))


def verdict_columns(
    hypotheses: Hypotheses, logliks: Floats, top: Floats | float, excess: Floats
) -> dict[str, Any]:
    """Return the table's columns, from arrays with a row a hypothesis and a column a track.

    ``top`` is each track's highest log-likelihood. ``excess`` has the sign of its best density less
    the expected one, and is NaN for a track that has none.
    """
    import pandas as pd
    from scipy.special import softmax

    names = list(hypotheses.expected)
    usable = np.where(np.isnan(excess), np.nan, logliks)
    runner_up, highest = np.sort(usable, axis=0)[-2:]
    with np.errstate(invalid="ignore"):
        winners = np.where(highest > runner_up, logliks.argmax(axis=0), _NO_CATEGORY)
        separation = np.sqrt(2 * (highest - runner_up))
        probabilities = softmax(usable + np.log(hypotheses.abundances)[:, None], axis=0)
        distances = np.sqrt(2 * np.maximum(top - usable, 0))
        pulls = np.sign(excess) * distances

    columns = {"best": pd.Categorical.from_codes(winners, names), "separation": separation}
    for title, rows in {"loglik": logliks, "probability": probabilities, "pull": pulls}.items():
        for name, row in zip(names, rows, strict=True):
            columns[f"{title}[{name}]"] = row
    return columns


def _hypothesis_keys(hypotheses: "Mapping[str, ArrayLike] | pd.DataFrame") -> list[str]:
    keys = list(hypotheses.keys()) if hasattr(hypotheses, "keys") else []
    distinct_names = {str(key) for key in keys}
    if len(keys) < 2 or len(distinct_names) < len(keys):
        raise InputError(
            "hypotheses: give the expected g of two or more distinct names, "
            "as in {'pion': 2.5, 'proton': 6}"
        )
    return keys


def _abundances(priors: Mapping[str, float] | None, keys: list[str]) -> list[float]:
    if priors is None:
        return [1.0] * len(keys)
    if not hasattr(priors, "keys") or set(priors.keys()) != set(keys):
        names = ", ".join(map(str, keys))
        raise InputError(f"priors: give a dict with an abundance for each of {names}")
    return [checks.positive(f"the prior of {key}", priors[key]) for key in keys]


def _densities(
    name: str, expected: ArrayLike, tracks: Tracks | Hits, lowest: float, highest: float
) -> Floats:
    """Return the density that a hypothesis expects of each track."""
    place = f"the hypothesis {name!r}"
    expected = units.Ruler(tracks.unit, tracks.h).number(place, expected, units.DENSITY)
    try:
        g = np.asarray(expected, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{place} is not made of numbers; give its expected g") from None
    if g.shape not in ((), (len(tracks),)):
        raise InputError(
            f"{place} has {g.size} values for {len(tracks)} tracks; give one, or one a track"
        )
    g = np.broadcast_to(g, len(tracks))
    in_range = (g >= lowest) & (g <= highest)
    if not in_range.all():
        track = np.flatnonzero(~in_range)[0]
        raise InputError(
            f"{place} has g = {g[track]:g} for track {tracks.name_of(track)}; "
            f"give a density from {lowest:.1g} to {highest:.3g} per {tracks.unit or 'unit of h'}"
            + (", or with a unit, as in '30/cm'" if tracks.unit else "")
        )
    return g
