"""Values, errors, intervals and statuses from the maxima of a likelihood."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from trackfit.base.checks import ONE_SIGMA, sigmas
from trackfit.base.types import Floats
from trackfit.inference.derived import Quantity, Tied
from trackfit.inference.likelihood import Likelihood
from trackfit.inference.optimize import maximize, rounding
from trackfit.inference.profile import End, interval_end
from trackfit.inference.sandwich import score_scatter
from trackfit.inference.search import TIE, rival, rough_covariance, search, settle
from trackfit.inference.surface import Point
from trackfit.results.estimates import AT_BOUND, FIXED, OK, UNDETERMINED, Estimate

_Z68, Z95 = sigmas(ONE_SIGMA), sigmas(0.95)
LOPSIDED = 1.6  # the ratio of an interval's arms from which one error cannot stand for both
_WIDEST = 20.0  # a density or size whose interval spans a larger factor is undetermined


class Optimum:
    """The maximum of a likelihood and the anchors around it."""

    def __init__(self, likelihood: Likelihood, starts: Sequence[Floats], rescans: bool) -> None:
        self.likelihood, self.rescans = likelihood, rescans
        self.surface, self.layout = likelihood._surface, likelihood._layout
        self.anchors, self.plain = search(self.surface, starts)
        free = self.layout.free
        soft = [[not p.shape for p in free], [not p.shape or p.shape.open for p in free]]
        self.walls = np.where(np.array(soft, bool), [self.surface.low, self.surface.high], np.nan)

    @property
    def best(self) -> Point:
        return self.anchors[0]

    @cached_property
    def _covariances(self) -> tuple[Floats, Floats, bool]:
        """The coordinates' covariance as the likelihood has it, as it really is, and whether it is the Hessian's."""
        curvature = self.surface.curvature(self.best.x)
        usable = curvature is not None and bool((np.linalg.eigvalsh(curvature) > 1e-2).all())
        naive = (
            np.linalg.inv(curvature)
            if usable and curvature is not None
            else rough_covariance(self.best.info)
        )
        if not self.rescans:
            return naive, naive, usable
        return naive, naive @ score_scatter(self.likelihood, self.best.x) @ naive, usable

    def widening(self, gradient: Floats) -> float:
        """Return the factor by which rescans widen the interval of a function with this gradient."""
        if not self.rescans:
            return 1.0
        naive, real, _ = self._covariances
        return math.sqrt(
            max(
                float(gradient @ real @ gradient) / max(float(gradient @ naive @ gradient), 1e-300),
                1.0,
            )
        )

    def ends(self, i: int, z: float) -> tuple[End, End]:
        """Return both ends of coordinate i's interval of z standard deviations."""
        drop = (z * self.widening(np.eye(len(self.best.x))[i]) if self.rescans else z) ** 2 / 2
        return self._end(i, -1, drop), self._end(i, 1, drop)

    def _end(self, i: int, sign: int, drop: float) -> End:
        anchors = [*self.anchors]
        for _ in range(6):
            end = interval_end(self.surface, anchors, i, sign, drop, self.walls)
            missed = (
                None
                if self.plain or end.open
                else rival(self.surface, anchors, end.x, i, self.best.loglik - drop)
            )
            if missed is None:
                break
            anchors.append(missed)
        return end._replace(peak=max(end.peak, *anchors, key=lambda point: point.loglik))

    def limits(self, i: int, ends: tuple[End, End]) -> tuple[float, float]:
        """Return the values at the ends of an interval."""
        p = self.layout.free[i]
        lower, upper = (
            limit if end.open else p.value(end.x[i])
            for end, limit in zip(ends, p.limits, strict=True)
        )
        return lower, upper

    @cached_property
    def one_sigma(self) -> list[tuple[End, End]]:
        """The intervals of all coordinates. If a profile finds higher ground, the maximum moves there."""
        for _ in range(5):
            ends = [self.ends(i, _Z68) for i in range(len(self.best.x))]
            peak = max(
                (end.peak for pair in ends for end in pair),
                key=lambda point: point.loglik,
                default=self.best,
            )
            if peak.loglik < self.best.loglik + 10 * TIE + 2 * rounding(peak.loglik):
                return ends
            self.anchors = settle(
                self.surface, [*self.anchors, peak, maximize(self.surface, peak.x)]
            )
            self.plain = False
            vars(self).pop("_covariances", None)
        self.anchors[0] = self.best._replace(converged=False)
        return ends

    def estimates(self) -> tuple[dict[str, Estimate], Floats | None]:
        """Return every parameter's estimate, and the free ones' covariance where it describes the likelihood."""
        intervals = [self.limits(i, ends) for i, ends in enumerate(self.one_sigma)]
        statuses = [self._status(i, *interval) for i, interval in enumerate(intervals)]
        _, covariance, usable = self._covariances
        x, values = self.best.x, self.layout.values(self.best.x)
        slopes = self.layout.slopes(x)
        covariance = covariance * slopes * slopes[:, None]
        usable = usable and (self.plain or all(status == OK for status in statuses))
        found = {}
        for name, p in self.layout.parameters.items():
            if name in self.layout.fixed:
                found[name] = Estimate(values[name], 0.0, values[name], values[name], FIXED, p.unit)
                continue
            i = self.layout.index[name]
            error = _error(values[name], *intervals[i], statuses[i])
            if usable and abs(math.sqrt(covariance[i, i]) - error) < 0.15 * error:
                error = math.sqrt(covariance[i, i])
            else:
                usable = usable and self.plain
            found[name] = Estimate(values[name], error, *intervals[i], statuses[i], p.unit)
        return found, covariance if usable else None

    def _status(self, i: int, lower: float, upper: float) -> str:
        p = self.layout.free[i]
        if self.plain and lower > 0 and upper < p.limits[1]:
            return OK
        if upper == math.inf or (
            p.shape and not p.shape.open and all(end.open for end in self.ends(i, Z95))
        ):
            return UNDETERMINED
        equals = [p.value(a.x[i]) for a in self.anchors if a.loglik > self.best.loglik - 10 * TIE]
        if lower == 0 or upper == p.limits[1]:
            at_zero = p.value(self.best.x[i]) < 0.01 * upper
            return AT_BOUND if p.shape or at_zero else UNDETERMINED
        arbitrary = max(equals) - min(equals) > (upper - lower) / 2
        return UNDETERMINED if arbitrary or (not p.shape and upper > _WIDEST * lower) else OK

    def quantity_ends(self, quantity: Quantity, z: float) -> tuple[End, End]:
        """Return both ends of the profile interval of a function of the parameters, which is their last coordinate."""
        gradient = quantity.gradient(self.best.x)[1]
        tied = Tied(self.surface, quantity, self.best)
        drop = (z * self.widening(gradient)) ** 2 / 2
        anchors = [
            tied.anchor(point) for point in self.anchors if point.loglik > self.best.loglik - drop
        ]
        walls = np.column_stack([self.walls, [np.nan, np.nan]])
        branches = [anchors, anchors[:1]][
            : len(anchors)
        ]  # from the outermost anchor, and from the best

        def furthest(sign: int) -> End:
            ends = [
                interval_end(tied, branch, len(gradient), sign, drop, walls) for branch in branches
            ]
            return max(ends, key=lambda end: (end.open, sign * end.x[-1]))

        return furthest(-1), furthest(1)

    def quantity_limits(self, quantity: Quantity, z: float) -> tuple[float, float]:
        """Return the profile interval of a function of the parameters."""
        y, gradient = quantity.gradient(self.best.x)
        if not gradient.any() and self.plain:
            return quantity.value(y), quantity.value(y)
        lower, upper = self.quantity_ends(quantity, z)
        return (
            quantity.floor if lower.open else max(quantity.value(lower.x[-1]), quantity.floor),
            math.inf if upper.open else quantity.value(upper.x[-1]),
        )

    def quantity_estimate(self, quantity: Quantity) -> Estimate:
        """Return the estimate of a function of the parameters."""
        value = quantity.value(quantity.function(self.best.x[None])[0])
        lower, upper = self.quantity_limits(quantity, _Z68)
        status = UNDETERMINED if upper == math.inf else AT_BOUND if lower == quantity.floor else OK
        if upper - lower <= 1e-7 * abs(value):
            return Estimate(value, 0.0, value, value, FIXED, quantity.unit)
        return Estimate(
            value, _error(value, lower, upper, status), lower, upper, status, quantity.unit
        )


def _error(value: float, lower: float, upper: float, status: str) -> float:
    """Return half the interval, or its longer arm if it is lopsided, so that ``value ± error`` does not mislead."""
    short, long = sorted((value - lower, upper - value))
    return (short + long) / 2 if status == OK and long < LOPSIDED * short else long
