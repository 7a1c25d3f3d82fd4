"""Particle identification: the likelihood of each track under each hypothesis."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from trackfit.base import checks
from trackfit.base.checks import ONE_SIGMA
from trackfit.base.errors import InputError
from trackfit.base.types import Floats
from trackfit.data import Tracks
from trackfit.per_track.density import as_frame, count_statuses, describe, labels, status_codes
from trackfit.per_track.gauge import gauge
from trackfit.per_track.grid import Grid
from trackfit.per_track.tally import Tally, whole_tracks

if TYPE_CHECKING:
    import pandas as pd


def identify(
    tracks: Tracks,
    hypotheses: Mapping[str, Any],
    law: Any = "gamma",
    *,
    s: float | None = None,
    priors: Mapping[str, float] | None = None,
) -> "pd.DataFrame":
    """Weigh the hypotheses on each track by its exact likelihood.

    Parameters
    ----------
    tracks, law, s
        As in `ionization`. The calibration is taken as exact.
    hypotheses
        The expected g by name: a number, or one for each track in order. A DataFrame with a column each will do.
    priors
        The abundance of each, in any scale. By default they are equal.

    Returns
    -------
    DataFrame
        A row a track. ``best`` is the hypothesis with the highest likelihood, and ``separation`` its lead over the
        next, ``sqrt(2 Δ loglik)``, in standard deviations. For each there follow ``loglik[name]``;
        ``probability[name]``, which alone uses the priors; and ``pull[name]``, by how many standard deviations the
        track's own g lies above it. ``status`` and ``.attrs`` are as in `ionization`.

    Examples
    --------
    >>> from trackfit import Tracks, laws
    >>> tracks = Tracks(["0000011110000000000000111100000000", "0111111101111111111001111111111111"], h=1)
    >>> identify(tracks, {"pion": 0.1, "proton": 0.5}, laws.Gamma(4, 0.4), s=0.2).best.tolist()
    ['pion', 'proton']
    """
    import pandas as pd
    from scipy.special import softmax

    tracks = whole_tracks(tracks)
    keys = list(hypotheses.keys()) if hasattr(hypotheses, "keys") else []
    names = list(dict.fromkeys(map(str, keys)))
    if len(names) < max(len(keys), 2):
        raise InputError(
            "hypotheses: give the expected g of two or more distinct names, as in {'pion': 2.5, 'proton': 6}"
        )
    if priors is not None and (not hasattr(priors, "keys") or set(priors.keys()) != set(keys)):
        raise InputError(f"priors: give a dict with an abundance for each of {', '.join(names)}")
    abundances = [
        1.0 if priors is None else checks.positive(f"the prior of {key}", priors[key])
        for key in keys
    ]
    calibrated, tally = gauge(tracks, law, s, errors=False), Tally.of(tracks.runs)
    grid = calibrated.grid
    loads = np.array([_log_loads(str(key), hypotheses[key], tracks, grid) for key in keys])
    solved = grid.solve(tally, 0.5)
    loglik = np.array([grid.at(tally, load)[0] for load in loads])
    known = np.where(np.isnan(solved.best), np.nan, loglik)
    second, first = np.sort(known, axis=0)[-2:]
    with np.errstate(invalid="ignore"):
        found = {
            "loglik": loglik,
            "probability": softmax(known + np.log(abundances)[:, None], axis=0),
            "pull": np.sign(solved.best - loads)
            * np.sqrt(2 * np.maximum(solved.loglik - known, 0)),
        }
        columns = {
            "best": pd.Categorical.from_codes(
                np.where(first > second, loglik.argmax(axis=0), -1), names
            ),
            "separation": np.sqrt(2 * (first - second)),
        }
    columns |= {
        f"{title}[{name}]": row
        for title, rows in found.items()
        for name, row in zip(names, rows, strict=True)
    }
    statuses = status_codes(solved, tally)
    table = as_frame(columns | {"status": statuses}, labels(tracks))
    table.attrs = describe(calibrated, tracks, ONE_SIGMA, count_statuses(statuses))
    return table


def _log_loads(name: str, expected: Any, tracks: Tracks, grid: Grid) -> Floats:
    try:
        g = np.asarray(expected, dtype=float)
    except (TypeError, ValueError):
        raise InputError(
            f"the hypothesis {name!r} is not made of numbers; give its expected g"
        ) from None
    if g.shape not in ((), (len(tracks),)):
        raise InputError(
            f"the hypothesis {name!r} has {g.size} values for {len(tracks)} tracks; give one, or one a track"
        )
    g = np.broadcast_to(g, len(tracks))
    low, high = np.exp(grid.span) / (grid.reach * tracks.h)
    for track in np.flatnonzero(~((g >= low) & (g <= high)))[:1]:
        raise InputError(
            f"the hypothesis {name!r} has g = {g[track]:g} for track {tracks.name_of(track)}; "
            f"give a density from {low:.1g} to {high:.3g}, per unit of h"
        )
    return np.log(g * tracks.h * grid.reach)
