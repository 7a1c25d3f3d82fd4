"""The maximum of a likelihood, and the profile-likelihood intervals around it.

An interval of z standard deviations ends where the log-likelihood, maximized over the other
parameters, has fallen by ``z**2 / 2``. With sandwich errors, z is scaled by the ratio of the
sandwich's error to the curvature's. `Optimum` finds those ends in the coordinates of the search.
The functions after it turn them into the estimates, profiles and contours that a user sees.
"""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from trackfit.base import checks
from trackfit.base.checks import ONE_SIGMA, sigmas
from trackfit.base.errors import InputError
from trackfit.base.progress import meter
from trackfit.base.types import Floats
from trackfit.inference.layout import FitParameter
from trackfit.inference.problem import Problem, Quantity
from trackfit.inference.sandwich import score_scatter
from trackfit.inference.search import TIE, best_first, missed_maximum, search
from trackfit.inference.surface import LikelihoodSurface
from trackfit.optimize.climb import maximize
from trackfit.optimize.profile import (
    End,
    SearchBounds,
    contour,
    interval_end,
    parabolic_ends,
    profile_points,
)
from trackfit.optimize.surface import (
    ConstrainedSurface,
    Function,
    Point,
    rough_covariance,
    rounding,
    value_and_gradient,
)
from trackfit.results.estimates import (
    AT_BOUND,
    OK,
    UNDETERMINED,
    Estimate,
    fixed_estimate,
    is_lopsided,
)

if TYPE_CHECKING:
    import pandas as pd

_Z68 = sigmas(ONE_SIGMA)
Z95 = sigmas(0.95)

_MOST_BRANCHES = 6  # that one end of an interval is followed along
_MOST_MOVES = 5  # of the maximum to higher ground, before the fit counts as not converged
_LEAST_CURVATURE = 1e-2  # a Hessian with a flatter direction, an error over 10, is not inverted


class Covariances(NamedTuple):
    """The covariance of the coordinates as the likelihood has it, and as it really is.

    They differ where there is a sandwich. ``from_hessian`` is false where the Fisher information
    stood in.
    """

    nominal: Floats
    real: Floats
    from_hessian: bool


class Optimum:
    """The local ``maxima`` of a surface, the best first, and what follows from them.

    ``is_regular`` says that the best is sharp and smooth, so that no other local maximum matters.
    """

    def __init__(
        self,
        problem: Problem,
        surface: LikelihoodSurface,
        maxima: list[Point],
        is_regular: bool,
        rescans: bool = False,
    ) -> None:
        self.problem = problem
        self.surface = surface
        self.layout = surface.layout
        self.maxima = maxima
        self.is_regular = is_regular
        self.rescans = rescans
        self.has_sandwich = rescans or problem.is_composite
        self._known_ends: dict[tuple[int, int, float], End] = {}  # by coordinate, direction and z
        self._derived: dict[str, Estimate] = {}

    @classmethod
    def find(cls, problem: Problem, starts: Sequence[Floats], rescans: bool) -> "Optimum":
        """Search the problem's likelihood, trying ``starts`` besides the automatic ones."""
        maxima, is_regular = search(problem.surface, starts)
        return cls(problem, problem.surface, maxima, is_regular, rescans)

    @property
    def best(self) -> Point:
        return self.maxima[0]

    @cached_property
    def _bounds(self) -> SearchBounds:
        return self.layout.bounds()

    @cached_property
    def covariances(self) -> Covariances:
        curvature = self.surface.curvature(self.best.x)
        nominal = None if curvature is None else _inverse_if_sharp(curvature)
        from_hessian = nominal is not None
        if nominal is None:
            nominal = rough_covariance(self.best.information)
        if not self.has_sandwich:
            return Covariances(nominal, nominal, from_hessian)
        sandwich = nominal @ score_scatter(self.problem, self.best.x, self.rescans) @ nominal
        return Covariances(nominal, sandwich, from_hessian)

    def widening(self, i: int) -> float:
        """Return the factor by which the sandwich widens the interval of coordinate i."""
        return self._widening_along(np.eye(len(self.best.x))[i]) if self.has_sandwich else 1.0

    def _widening_along(self, gradient: Floats) -> float:
        if not self.has_sandwich:
            return 1.0
        nominal = float(gradient @ self.covariances.nominal @ gradient)
        real = float(gradient @ self.covariances.real @ gradient)
        ratio = real / nominal if nominal > 0 else 1.0
        # A rescan adds no noise, so only chance would make its ratio less than 1.
        return math.sqrt(ratio if self.problem.is_composite else max(ratio, 1.0))

    # The intervals of parameters

    def ends(self, i: int, z: float) -> tuple[End, End]:
        """Return both ends of coordinate i's interval of z standard deviations."""
        for sign in (-1, 1):
            if (i, sign, z) not in self._known_ends:
                self._known_ends[i, sign, z] = self._end(i, sign, (z * self.widening(i)) ** 2 / 2)
        return self._known_ends[i, -1, z], self._known_ends[i, 1, z]

    def _find_parabolic_ends(self) -> None:
        """Find at once those ends of the 68% intervals that need no walk along a profile."""
        ends = parabolic_ends(self.surface, self.surface.points, self.best, _Z68**2 / 2)
        for (i, sign), end in ends.items():
            self._known_ends[i, sign, _Z68] = end

    def _end(self, i: int, sign: int, drop: float) -> End:
        maxima = list(self.maxima)
        for _ in range(_MOST_BRANCHES):
            end = interval_end(self.surface, maxima, i, sign, drop, self._bounds)
            if self.is_regular or end.open:
                break
            missed = missed_maximum(self.surface, maxima, end.x, i, self.best.loglik - drop)
            if missed is None:
                break
            maxima.append(missed)
        return end._replace(peak=max(end.peak, *maxima, key=lambda point: point.loglik))

    def values_at(self, i: int, ends: tuple[End, End]) -> tuple[float, float]:
        """Return parameter i at the ends of its interval. An open end is the limit of its range."""
        p = self.layout.free[i]
        lowest, highest = p.limits
        lower, upper = ends
        lower_is_open = lower.open or (p.name, -1) in self._open_ends
        upper_is_open = upper.open or (p.name, 1) in self._open_ends
        return (
            lowest if lower_is_open else p.value(lower.x[i]),
            highest if upper_is_open else p.value(upper.x[i]),
        )

    @cached_property
    def _open_ends(self) -> set[tuple[str, int]]:
        """The ends that the model itself calls open, by name and direction.

        An outside measurement of any parameter concerned closes them all.
        """
        model = self.surface.model
        if not model.arrivals.own_names():
            return set()
        known = {*self.layout.fixed, *(c.name for c in self.surface.constraints)}
        found = set()
        for sample in self.layout.samples:
            intervals = {
                kind.name: self._profile_in_cells(sample.members[kind.name], sample.h)
                for kind in model.arrivals.parameters
            }
            size = float(model.mean_size(sample.values(self.best.x[None]))[0])
            ends = set()
            for name, sign in model.arrivals.open_ends(intervals, size):
                if name in sample.members:
                    ends.add((sample.members[name].name, sign))
                else:  # a derived density
                    ends.add((name if sample.name is None else f"{name}[{sample.name}]", sign))
            if not any(name in known for name, _ in ends):
                found |= ends
        return found

    def _profile_in_cells(self, p: FitParameter, h: float) -> tuple[float, float]:
        cell = h**p.kind.dimension
        if p.name in self.layout.fixed:
            return self.layout.fixed[p.name] / cell, self.layout.fixed[p.name] / cell
        i = self.layout.index[p.name]
        lower, upper = self.one_sigma[i]
        return (
            0.0 if lower.open else p.value(lower.x[i]) / cell,
            math.inf if upper.open else p.value(upper.x[i]) / cell,
        )

    def interval(self, name: str, z: float) -> tuple[float, float]:
        """Return a free parameter's interval of z standard deviations."""
        i = self.layout.index[name]
        return self.values_at(i, self.ends(i, z))

    @cached_property
    def one_sigma(self) -> list[tuple[End, End]]:
        """The ends of the 68% intervals of all coordinates.

        If a profile meets higher ground, the maximum moves there and all begin again.
        """
        if self.is_regular and self.layout.free and not self.has_sandwich:
            self._find_parabolic_ends()
        for _ in range(_MOST_MOVES):
            ends = []
            with meter("Intervals", len(self.best.x)) as advance:
                for i in range(len(self.best.x)):
                    ends.append(self.ends(i, _Z68))
                    advance(1)
            peaks = [end.peak for pair in ends for end in pair]
            peak = max(peaks, key=lambda point: point.loglik, default=self.best)
            if peak.loglik < self.best.loglik + 10 * TIE + 2 * rounding(peak.loglik):
                return ends
            climbed = maximize(self.surface, peak.x)
            self.maxima = best_first(self.surface, [*self.maxima, peak, climbed])
            self.is_regular = False
            self._known_ends.clear()
            vars(self).pop("covariances", None)
        self.maxima[0] = self.best._replace(converged=False)
        return ends

    def derived(self, quantity: Quantity) -> Estimate:
        """Return the estimate of a derived quantity, which is found only once."""
        if quantity.label not in self._derived:
            with meter(f"Interval of {quantity.label}"):
                self._derived[quantity.label] = _quantity_estimate(self, quantity)
        return self._derived[quantity.label]

    def contour(self, i: int, j: int, z: float, points: int) -> Floats:
        """Return the closed line in two coordinates where the profile is down by ``z**2 / 2``."""
        widened = z * max(self.widening(i), self.widening(j))
        lower, upper = self.ends(i, widened / self.widening(i))
        span = (lower.x[i], upper.x[i])
        return contour(self.surface, self.maxima, (i, j), span, widened**2 / 2, points)

    # The intervals of functions of the parameters

    def function_ends(self, function: Function, z: float) -> tuple[End, End]:
        """Return both ends of a function's interval. Its value is their last coordinate."""
        _, gradient = value_and_gradient(function, self.best.x)
        drop = (z * self._widening_along(gradient)) ** 2 / 2
        surface = ConstrainedSurface(self.surface, function, self.best)
        maxima = [surface.lifted(m) for m in self.maxima if m.loglik > self.best.loglik - drop]
        bounds = SearchBounds(
            np.append(self._bounds.low, np.nan), np.append(self._bounds.high, np.nan)
        )
        last = len(gradient)

        def farthest(sign: int) -> End:
            from_outermost = interval_end(surface, maxima, last, sign, drop, bounds)
            if len(maxima) == 1:
                return from_outermost
            from_best = interval_end(surface, [maxima[0]], last, sign, drop, bounds)
            return max(from_outermost, from_best, key=lambda end: (end.open, sign * end.x[last]))

        return farthest(-1), farthest(1)

    def quantity_interval(self, quantity: Quantity, z: float) -> tuple[float, float]:
        """Return a derived quantity's interval of z standard deviations."""
        y, gradient = value_and_gradient(quantity.function, self.best.x)
        if self.is_regular and not gradient.any():  # it depends on fixed parameters alone
            return float(quantity.value(y)), float(quantity.value(y))
        lower, upper = self.function_ends(quantity.function, z)
        least = quantity.floor
        if not lower.open and (quantity.label, -1) not in self._open_ends:
            least = max(float(quantity.value(lower.x[-1])), quantity.floor)
        is_open = upper.open or (quantity.label, 1) in self._open_ends
        return least, math.inf if is_open else float(quantity.value(upper.x[-1]))


def _inverse_if_sharp(curvature: Floats) -> Floats | None:
    curvatures, axes = np.linalg.eigh(curvature)
    if not min(curvatures.tolist(), default=math.inf) > _LEAST_CURVATURE:
        return None
    scaled = axes / np.sqrt(curvatures)
    return scaled @ scaled.T


# The values, errors and statuses that are quoted

_AGREEMENT = 0.15  # the Hessian's error is quoted if it is within this fraction of the profile's
_WIDEST = 20.0  # a density or size whose interval spans a larger factor is undetermined
_AT_ZERO = 0.01  # a density or size below this fraction of its upper limit is at its bound
_CONSTANT = 1e-7  # a derived quantity whose interval is relatively narrower is fixed


def parameter_estimates(optimum: Optimum) -> tuple[dict[str, Estimate], Floats | None]:
    """Return each parameter's estimate, and the free ones' covariance if it describes them."""
    layout = optimum.layout
    all_ends = optimum.one_sigma  # this comes first, since the profiles settle the maximum
    intervals = [optimum.values_at(i, ends) for i, ends in enumerate(all_ends)]
    statuses = [_status(optimum, i, *interval) for i, interval in enumerate(intervals)]
    values = layout.values(optimum.best.x)
    covariance = None
    if all(status == OK for status in statuses) and optimum.covariances.from_hessian:
        slopes = layout.slopes(optimum.best.x)
        covariance = optimum.covariances.real * slopes * slopes[:, None]
    estimates = {}
    for name, p in layout.parameters.items():
        if name in layout.fixed:
            estimates[name] = fixed_estimate(values[name], p.unit)
            continue
        i = layout.index[name]
        error = _interval_error(values[name], *intervals[i], statuses[i])
        from_hessian = math.nan if covariance is None else math.sqrt(covariance[i, i])
        if abs(from_hessian - error) < _AGREEMENT * error:
            error = from_hessian
        elif not optimum.is_regular:
            covariance = None
        estimates[name] = Estimate(values[name], error, *intervals[i], statuses[i], p.unit)
    return estimates, covariance


def why_no_covariance(optimum: Optimum, estimates: Mapping[str, Estimate]) -> str:
    """Say why `parameter_estimates` has given no covariance, and what to use in its place."""
    if not optimum.best.converged:
        return "the fit did not converge; fix a parameter or try a simpler law"
    if lost := [name for name, e in estimates.items() if e.status == UNDETERMINED]:
        cause = f"the data do not determine {', '.join(lost)}"
    elif bounded := [name for name, e in estimates.items() if e.status == AT_BOUND]:
        cause = f"a bound cuts the interval of {', '.join(bounded)}"
    elif not optimum.covariances.from_hessian:
        cause = "the likelihood is flat, or has an edge, at its maximum"
    else:
        cause = "the likelihood is far from Gaussian"
    if len(optimum.layout.free) == 1:
        return f"{cause}; use the interval"
    methods = "contour" if optimum.has_sandwich else "contour or sample"
    return f"{cause}; use the intervals, and for correlations {methods}"


def _status(optimum: Optimum, i: int, lower: float, upper: float) -> str:
    p = optimum.layout.free[i]
    reaches_a_bound = lower == 0 or upper == p.limits[1]
    if optimum.is_regular and not reaches_a_bound:
        return OK
    if upper == math.inf:
        return UNDETERMINED
    if p.kind.bounded_above and all(end.open for end in optimum.ends(i, Z95)):
        return UNDETERMINED  # the data allow its whole range
    if reaches_a_bound:
        is_at_zero = p.value(optimum.best.x[i]) < _AT_ZERO * upper
        return AT_BOUND if p.kind.may_be_zero or is_at_zero else UNDETERMINED
    if not p.kind.may_be_zero and upper > _WIDEST * lower:
        return UNDETERMINED
    # If equally good maxima span much of the interval, the value is an arbitrary choice among them.
    equals = [p.value(m.x[i]) for m in optimum.maxima if m.loglik > optimum.best.loglik - 10 * TIE]
    return UNDETERMINED if max(equals) - min(equals) > (upper - lower) / 2 else OK


def _quantity_estimate(optimum: Optimum, quantity: Quantity) -> Estimate:
    value = float(quantity.at(optimum.best.x[None])[0])
    lower, upper = optimum.quantity_interval(quantity, _Z68)
    if upper - lower <= _CONSTANT * abs(value):
        return fixed_estimate(value, quantity.unit)
    if upper == math.inf:
        status = UNDETERMINED
    elif lower == quantity.floor:
        status = AT_BOUND
    else:
        status = OK
    error = _interval_error(value, lower, upper, status)
    return Estimate(value, error, lower, upper, status, quantity.unit)


def _interval_error(value: float, lower: float, upper: float, status: str) -> float:
    """Return half the interval, or its longer arm wherever ``value ± half`` would mislead."""
    if status == OK and not is_lopsided(value, lower, upper):
        return (upper - lower) / 2
    return max(value - lower, upper - value)


# Profiles and contours as tables, for `Fit.profile` and `Fit.contour`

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
