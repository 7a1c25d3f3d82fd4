"""Maximum likelihood."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from trackfit.base import checks
from trackfit.base.types import Seed
from trackfit.inference.advice import fit_warnings
from trackfit.inference.estimates import Optimum
from trackfit.inference.fit_result import Fit
from trackfit.inference.likelihood import Likelihood, Limits, Samples
from trackfit.inference.sandwich import track_groups


def fit(
    data: Samples,
    law: Any = "gamma",
    *,
    fixed: Mapping[str, float] | None = None,
    constraints: Mapping[str, tuple[float, float]] | None = None,
    start: Mapping[str, float] | None = None,
    shared: Sequence[str] = (),
    separate: Sequence[str] = (),
    blob_range: Limits = None,
    gap_range: Limits = None,
    rescans: bool = False,
    seed: Seed = 0,
) -> Fit:
    """Fit the density g, the size law and the scanner offset s by maximum likelihood.

    Parameters
    ----------
    data
        `Histograms` or `Tracks`, or a dict of them by sample name.
    law
        A law's name; or a law from `trackfit.laws` or a frozen scipy.stats distribution, whose values are only a start.
    fixed, constraints
        Parameters that are known, and outside measurements as (value, error).
    start
        Values to try besides the automatic ones. None are needed.
    shared, separate
        Samples share the law and s, and each has its own ``g[name]``. These move a parameter to the other side.
    blob_range, gap_range
        The first and last length to fit, in cells. None leaves an end open.
    rescans
        The samples are scans of the same tracks, paired by name or else by position. Errors then come from the scatter
        between tracks.
    seed
        Kept for the goodness of fit. The fit itself draws no random numbers.

    Examples
    --------
    >>> from trackfit import TrackModel, laws
    >>> tracks = TrackModel(2.5, laws.Gamma(0.4, 0.4), h=0.1, s=0.2).simulate(200, 500, seed=1)
    >>> result = fit(tracks, "gamma", fixed={"s": 0.2})
    >>> abs(result.values["g"] - 2.5) < 3 * result.errors["g"], result.status["s"]
    (True, 'fixed')
    """
    likelihood = Likelihood(
        data,
        law,
        fixed=fixed,
        constraints=constraints,
        shared=shared,
        separate=separate,
        blob_range=blob_range,
        gap_range=gap_range,
    )
    layout = likelihood._layout
    if rescans:
        track_groups(likelihood)  # refuses tracks that cannot be paired before any work is done
    given = {p.name: p.checked(value, "start") for p, value in layout.resolve("start", start)}
    hints = {
        p.name: value
        for p, value in layout.resolve(
            "law", None if isinstance(law, str | type) else likelihood._law.parameters
        )
    }
    starts = []
    if hints or given:
        starts.append(
            np.clip(layout.coordinates(likelihood.start | hints | given), layout.low, layout.high)
        )
    optimum = Optimum(likelihood, starts, bool(rescans))
    estimates, covariance = optimum.estimates()
    warnings = tuple(fit_warnings(optimum, estimates))
    best = optimum.best
    result = Fit(
        likelihood, bool(best.converged), float(best.loglik), warnings, checks.seed_value(seed), estimates, covariance,
        bool(rescans), given,
    )  # fmt: skip
    vars(result)["_optimum"] = optimum
    return result
