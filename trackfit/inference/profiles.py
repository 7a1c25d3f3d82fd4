"""Profiles and contours as tables of values, for `Fit.profile` and `Fit.contour`."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.types import Floats
from trackfit.inference.optimum import Optimum
from trackfit.optimize.profile import profile_points

if TYPE_CHECKING:
    import pandas as pd

# A profile's default grid. Where it has no end in sight it spans this much of the coordinate.
_SIGMAS = 3.0
_POINTS = 41
_SPAN = 8.0


def profile_table(optimum: Optimum, name: str, values: Any) -> "pd.DataFrame":
    """Return the free parameters and the deviance, with ``name`` at each of the values."""
    import pandas as pd

    layout = optimum.layout
    i = layout.position(name)
    if values is None:
        grid = _default_grid(optimum, i)
    elif np.size(values) == 0:
        raise InputError("values is empty; give at least one, or leave it out")
    else:
        p = layout.free[i]
        grid = np.array([p.coordinate(p.checked(value, "values")) for value in np.ravel(values)])
    points = profile_points(optimum.surface, optimum.maxima, i, grid)
    found = layout.free_values(np.array([point.x for point in points]))
    falls = np.array([optimum.best.loglik - point.loglik - point.gain for point in points])
    deviance = 2 * np.maximum(falls, 0) / optimum.widening(i) ** 2
    return pd.DataFrame(found, columns=list(layout.index)).assign(deviance=deviance)


def _default_grid(optimum: Optimum, i: int) -> Floats:
    first, last = (end.x[i] for end in optimum.ends(i, _SIGMAS))
    low, high = optimum.layout.free[i].box
    if first == low and last == high:
        first = max(low, optimum.best.x[i] - _SPAN / 2)
        last = min(high, optimum.best.x[i] + _SPAN / 2)
    elif first == low:
        first = max(first, last - _SPAN)
    elif last == high:
        last = min(last, first + _SPAN)
    return np.linspace(first, last, _POINTS)


def contour_table(
    optimum: Optimum, first: str, second: str, level: float, points: int
) -> "pd.DataFrame":
    """Return the outline of the joint region of two parameters, a column each."""
    import pandas as pd

    layout = optimum.layout
    i = layout.position(first)
    j = layout.position(second)
    checks.sigmas(level)
    if i == j:
        raise InputError(f"a contour needs two parameters, not {first} twice")
    z = math.sqrt(-2 * math.log1p(-level))  # from χ² with two degrees of freedom
    line = optimum.contour(i, j, z, checks.whole("points", points, 4))
    return pd.DataFrame(
        {
            first: [layout.free[i].value(x) for x in line[:, 0]],
            second: [layout.free[j].value(x) for x in line[:, 1]],
        }
    )
