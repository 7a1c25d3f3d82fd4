"""A quick fit of one candidate: its maximum and the intervals of g, and nothing else.

A full fit of clusters that the data do not show takes a hundred times as long as this, nearly all
of it on parameters that nobody asked for.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import numpy as np

from trackfit.base.types import Floats
from trackfit.diagnostics.measure.candidates import Candidate, Choices
from trackfit.inference.derived import quantities
from trackfit.inference.fit_result import Fit
from trackfit.inference.likelihood import Likelihood
from trackfit.inference.optimum import Optimum
from trackfit.inference.search import is_regular
from trackfit.inference.starts import best_starts
from trackfit.optimize.climb import LOOSE, maximize
from trackfit.optimize.profile import interval_end
from trackfit.optimize.surface import Point, clipped
from trackfit.results.estimates import fixed_estimate

# The spreads that are tried, in mean sizes. Tighter clusters are large streamers, for which the
# size law allows. Looser ones cannot be told from a density that varies, and are tried only if the
# data ask for them.
_TIGHTEST = 0.25
LOOSEST = 3.0
_STARTING_SPREADS = (LOOSEST, 1.0, 0.4)
_STARTING_EXTRA = 0.2
_ONE_SIGMA_DROP = 0.5


@dataclass(eq=False)
class Trial:
    """A fitted candidate.

    Attributes
    ----------
    maxima
        The best first. For clusters the others have their spread held.
    held
        How many parameters were held at an earlier trial's values, and still count as fitted.
    pvalue
        That of its goodness of fit, once it is tested.
    """

    candidate: Candidate
    likelihood: Likelihood
    maxima: list[Point]
    optimum: Optimum | None = None
    held: int = 0
    pvalue: float | None = None

    @property
    def loglik(self) -> float:
        return self.maxima[0].loglik

    @property
    def parameters(self) -> int:
        return len(self.likelihood.names) + self.held

    @property
    def aic(self) -> float:
        return 2 * self.parameters - 2 * self.loglik

    @property
    def bic(self) -> float:
        return self.parameters * math.log(self.likelihood.problem.run_count) - 2 * self.loglik

    @cached_property
    def values(self) -> dict[str, float]:
        return self.likelihood.problem.layout.values(self.maxima[0].x)

    def names_of(self, kind: str) -> list[str]:
        """Return the names that a parameter of the model has in the samples."""
        parameters = self.likelihood.problem.layout.parameters
        return [name for name, p in parameters.items() if p.kind.name == kind]

    def free_positions(self, kind: str) -> list[int]:
        index = self.likelihood.problem.layout.index
        return [index[name] for name in self.names_of(kind) if name in index]

    @property
    def is_regular(self) -> bool:
        return is_regular(self.likelihood.problem.surface, self.maxima[0])

    @property
    def wants_looser_clusters(self) -> bool:
        spreads = self.free_positions("spread")
        return bool((self.maxima[0].x == self.likelihood.problem.surface.high)[spreads].any())

    def total_densities(self) -> dict[str, float]:
        """Return ``total_g`` of each sample, if the model has clusters."""
        return {
            name: float(quantity.at(self.maxima[0].x[None])[0])
            for name, quantity in quantities(self.likelihood.problem).items()
            if quantity.kind == "total_g"
        }

    @cached_property
    def intervals(self) -> dict[str, tuple[float, float]]:
        """The 68% interval of each density."""
        layout = self.likelihood.problem.layout
        intervals = {}
        for name in self.names_of("g"):
            if name in layout.fixed:
                intervals[name] = (self.values[name], self.values[name])
            elif self.optimum is not None:
                intervals[name] = self.optimum.interval(name, 1.0)
            else:
                i = layout.index[name]
                intervals[name] = (self._end(i, -1), self._end(i, 1))
        return intervals

    def _end(self, i: int, sign: int) -> float:
        """Follow the profile from the best maximum, and downwards from the loosest clusters too."""
        surface = self.likelihood.problem.surface
        target = self.loglik - _ONE_SIGMA_DROP
        starts = self.maxima[:2] if sign < 0 else self.maxima[:1]
        ends = [
            interval_end(surface, [start], i, sign, start.loglik - target, None)
            for start in starts
            if start.loglik > target + LOOSE
        ]
        farthest = max(ends, key=lambda end: sign * end.x[i])
        if farthest.open:
            return math.inf if sign > 0 else 0.0
        return surface.layout.free[i].value(farthest.x[i])

    def as_fit(self) -> Fit:
        """Return a fit without errors, which is all that a goodness of fit needs."""
        estimates = {name: fixed_estimate(value, "") for name, value in self.values.items()}
        return Fit(self.likelihood, True, self.loglik, (), 0, estimates, False, {}, None)


def try_candidate(choices: Choices, candidate: Candidate, earlier: Trial | None) -> Trial:
    """Fit a candidate. One that is not Poisson starts from an ``earlier`` trial, at its s."""
    options = cast(dict[str, Any], choices.options_for(candidate))
    options.pop("rescans", None)
    start = options.pop("start", None)
    law = choices.laws[candidate.law]
    if candidate.arrivals == "poisson":
        likelihood = Likelihood(choices.data, law, **options)
        starts = [_start(likelihood, start)] if start else []
        optimum = Optimum.find(likelihood.problem, starts, rescans=False)
        return Trial(candidate, likelihood, optimum.maxima, optimum)

    assert earlier is not None
    held = {}
    if "s" not in choices.named("fixed") | choices.named("constraints"):
        held = {name: earlier.values[name] for name in earlier.names_of("s")}
    options["fixed"] = {**(options.get("fixed") or {}), **held}
    likelihood = Likelihood(choices.data, law, **options)
    trial = Trial(candidate, likelihood, [], held=len(held))
    is_same_law = earlier.candidate.law == candidate.law
    known = earlier.values if is_same_law else {g: earlier.values[g] for g in earlier.names_of("g")}
    x = _start(likelihood, {name: v for name, v in known.items() if name in likelihood.names})
    if trial.free_positions("spread") and "spread" not in choices.named("constraints"):
        trial.maxima = _climb_clusters(trial, x, earlier)
    else:
        trial.maxima = [maximize(likelihood.problem.surface, x, tolerance=LOOSE)]
    return trial


def _start(likelihood: Likelihood, values: Any) -> Floats:
    """Return the model's own start, with these values in place of its own."""
    layout = likelihood.problem.layout
    surface = likelihood.problem.surface
    own = layout.values(best_starts(surface)[0])
    given = {p.name: p.checked(value, "start") for p, value in layout.resolve("start", values)}
    return clipped(surface, layout.coordinates(own | given))


def _climb_clusters(trial: Trial, x: Floats, earlier: Trial) -> list[Point]:
    """Limit the spread, and climb from several. Return the best, and then the loosest."""
    surface = trial.likelihood.problem.surface
    spreads = trial.free_positions("spread")
    if trial.candidate.loose:
        return [maximize(surface, x, tolerance=LOOSE)]
    models = earlier.likelihood.problem.track_models(earlier.values).values()
    size = max(max(model.law.mean, model.h) for model in models)

    def spread_at(sizes: float) -> Floats:
        return np.array([surface.layout.free[i].coordinate(sizes * size) for i in spreads])

    surface.high[spreads] = np.minimum(spread_at(LOOSEST), surface.high[spreads])
    surface.low[spreads] = np.minimum(spread_at(_TIGHTEST), surface.high[spreads])
    if earlier.candidate.arrivals == "clustered":
        return [maximize(surface, clipped(surface, x), tolerance=LOOSE)]
    x[trial.free_positions("extra")] = math.log1p(_STARTING_EXTRA)
    others = np.ones(len(x), bool)
    others[spreads] = False
    at_spreads = []
    for sizes in _STARTING_SPREADS:
        x[spreads] = spread_at(sizes)
        at_spreads.append(maximize(surface, clipped(surface, x), others, LOOSE))
        x = at_spreads[-1].x.copy()
    highest = max(at_spreads, key=lambda point: point.loglik)
    return [maximize(surface, highest.x, tolerance=LOOSE), at_spreads[0]]
