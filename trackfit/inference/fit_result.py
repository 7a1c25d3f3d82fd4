"""The result of a maximum-likelihood fit."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from trackfit.base import checks
from trackfit.base.checks import ONE_SIGMA
from trackfit.base.display import Card
from trackfit.base.errors import InputError
from trackfit.base.text import plus_minus
from trackfit.base.types import Floats
from trackfit.inference import derived
from trackfit.inference.contour import contour
from trackfit.inference.estimates import Optimum
from trackfit.inference.likelihood import Likelihood, Samples
from trackfit.inference.profile import scan
from trackfit.inference.records import likelihood_from_json, likelihood_to_json
from trackfit.results.estimates import (
    AT_BOUND,
    ESTIMATE_HEADER,
    FIXED,
    UNDETERMINED,
    Estimate,
    estimate_row,
)
from trackfit.results.records import Saved
from trackfit.results.tables import Tabled

if TYPE_CHECKING:
    import pandas as pd


def describe_data(likelihood: Likelihood) -> list[tuple[str, str]]:
    """Return a line on each sample, and on the fit ranges and constraints."""
    facts = [
        ("Data" if name is None else f"Sample {name}", d.describe())
        for name, d in likelihood._samples.items()
    ]
    for kind in ("blob", "gap"):
        first, last = likelihood._options[f"{kind}_range"]
        if (first, last) != (1, None):
            facts.append(
                (
                    f"Fitted {kind}s",
                    f"{first} to {last} cells" if last else f"{first} cells and longer",
                )
            )
    return facts + [
        (f"Constraint on {k}", plus_minus(*v))
        for k, v in likelihood._options["constraints"].items()
    ]


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Tabled, Saved):
    """What `fit` returns.

    Attributes
    ----------
    values, errors, status : dict
        By parameter, the fixed ones too. A status is "ok", "fixed", "at-bound" (the 68% interval reaches a bound) or
        "undetermined". An error is from the Hessian where that agrees with the profile interval; otherwise it is half
        that interval, or its longer arm if it is lopsided, and it may be infinite.
    converged : bool
    loglik : float
        The maximum, with ``-pull**2 / 2`` for each constraint.
    warnings : tuple of str
        What to know before quoting the numbers.
    likelihood : Likelihood
    seed : int
        The seed that `goodness_of_fit` uses unless it is given another.
    """

    likelihood: Likelihood
    converged: bool
    loglik: float
    warnings: tuple[str, ...]
    seed: int
    _estimates: Mapping[str, Estimate]
    _covariance: Floats | None
    _rescans: bool
    _start: Mapping[str, float]
    _kind = "fit"

    def _column(self, field: str) -> dict[str, Any]:
        return {name: getattr(estimate, field) for name, estimate in self._estimates.items()}

    values = property(lambda self: self._column("value"))
    errors = property(lambda self: self._column("error"))
    status = property(lambda self: self._column("status"))

    @property
    def law(self) -> str:
        """The name of the size law."""
        return self.likelihood._law.name

    @property
    def data(self) -> Samples:
        """The data, as they were given."""
        return self.likelihood._data

    @property
    def model(self) -> Any:
        """The fitted `TrackModel`, or for several samples a dict of them."""
        models = self.likelihood._models(self.values)
        return models.get(None, models)

    @property
    def aic(self) -> float:
        """Akaike's criterion, counting every free parameter."""
        return 2 * len(self.likelihood.names) - 2 * self.loglik

    @property
    def bic(self) -> float:
        """Schwarz's criterion, counting blobs and gaps as the observations."""
        return len(self.likelihood.names) * math.log(self.likelihood._runs) - 2 * self.loglik

    @property
    def covariance(self) -> "pd.DataFrame | None":
        """The covariance of the free parameters, or None where the likelihood is too far from Gaussian to have one."""
        import pandas as pd

        names = list(self.likelihood.names)
        return (
            None
            if self._covariance is None
            else pd.DataFrame(self._covariance, names, names, copy=True)
        )

    @property
    def correlation(self) -> "pd.DataFrame | None":
        """The correlations of the free parameters, if there is a covariance."""
        covariance = self.covariance
        return (
            None
            if covariance is None
            else covariance / np.sqrt(np.outer(*[np.diag(covariance)] * 2))
        )

    @cached_property
    def derived(self) -> Mapping[str, Estimate]:
        """Estimates of ``effective_size`` (mean - 2sh), ``visible_g``, a mixture's ``mean``, and ratios of g."""
        quantities = derived.quantities(self.likelihood)
        return {
            name: self._optimum.quantity_estimate(quantity) for name, quantity in quantities.items()
        }

    @cached_property
    def _x(self) -> Floats:
        return self.likelihood._layout.coordinates(self.values)

    @cached_property
    def _optimum(self) -> Optimum:
        """The maximum and its anchors. A saved fit does not hold them, so it finds them again."""
        return Optimum(self.likelihood, [self._x], self._rescans)

    def interval(self, name: str, level: float = ONE_SIGMA) -> tuple[float, float]:
        """Return the profile-likelihood interval of a parameter or a derived quantity. An end may be 0 or infinite."""
        z = checks.sigmas(level)
        estimate = self._estimates.get(name)
        if estimate is None:
            quantities = derived.quantities(self.likelihood)
            if name not in quantities:
                raise InputError(
                    f"{name!r} is unknown; choose from {', '.join([*self._estimates, *quantities])}"
                )
            return self._optimum.quantity_limits(quantities[name], z)
        if level == ONE_SIGMA or estimate.status == FIXED:
            return estimate.lower, estimate.upper
        i = self.likelihood._layout.index[name]
        return self._optimum.limits(i, self._optimum.ends(i, z))

    def ratio(self, sample: str, reference: str, level: float = ONE_SIGMA) -> Estimate:
        """Return the density of ``sample`` over that of ``reference``, with its profile interval at ``level``."""
        samples = list(self.likelihood._samples)
        for name in (sample, reference):
            if name not in samples:
                raise InputError(
                    f"there is no sample {name!r}; fit a dict of samples, and choose from its keys"
                )
        quantity = derived.ratio(self.likelihood, samples.index(sample), samples.index(reference))
        estimate = self._optimum.quantity_estimate(quantity)
        if level == ONE_SIGMA or estimate.status == FIXED:
            return estimate
        lower, upper = self._optimum.quantity_limits(quantity, checks.sigmas(level))
        return estimate._replace(lower=lower, upper=upper)

    def profile(self, name: str, values: Any = None) -> "pd.DataFrame":
        """Return the profile of a free parameter at ``values``, by default across three errors each way.

        The columns are the free parameters and ``deviance``, twice the fall of the log-likelihood, which is 1 at the
        ends of the 68.27% interval. For rescans it is scaled so that this still holds.
        """
        import pandas as pd

        optimum, layout = self._optimum, self.likelihood._layout
        i = layout.position(name)
        if values is None:
            first, last = (end.x[i] for end in optimum.ends(i, 3.0))
            low, high = optimum.surface.low[i], optimum.surface.high[i]
            if first == low and last == high:  # no end is in sight
                first, last = max(low, self._x[i] - 4), min(high, self._x[i] + 4)
            grid = np.linspace(
                max(first, last - 8) if first == low else first,
                min(last, first + 8) if last == high else last,
                41,
            )
        else:
            grid = np.array(
                [
                    layout.free[i].coordinate(layout.free[i].checked(v, "values"))
                    for v in np.ravel(values)
                ]
            )
        points = scan(optimum.surface, optimum.anchors, i, grid)
        table = pd.DataFrame(
            layout.free_values(np.array([point.x for point in points])), columns=list(layout.index)
        )
        falls = np.array([self.loglik - point.loglik - point.gain for point in points])
        return table.assign(
            deviance=2 * np.maximum(falls, 0) / optimum.widening(np.eye(len(self._x))[i]) ** 2
        )

    def contour(
        self, first: str, second: str, level: float = ONE_SIGMA, *, points: int = 40
    ) -> "pd.DataFrame":
        """Return the closed outline of the joint confidence region of two free parameters, a column each.

        Where the region has no end, the outline follows the edge of the search, which means nothing.
        """
        import pandas as pd

        layout = self.likelihood._layout
        i, j = layout.position(first), layout.position(second)
        checks.sigmas(level)
        if i == j:
            raise InputError(f"a contour needs two parameters, not {first} twice")
        line = contour(
            self._optimum,
            i,
            j,
            math.sqrt(-2 * math.log1p(-level)),
            checks.whole("points", points, 4),
        )
        pairs = zip((layout.free[i], layout.free[j]), line.T, strict=True)
        return pd.DataFrame({p.name: [p.value(x) for x in column] for p, column in pairs})

    def summary(self) -> "pd.DataFrame":
        """Return a row for each parameter: value, error, lower, upper, status and unit."""
        import pandas as pd

        return pd.DataFrame(
            list(self._estimates.values()), pd.Index(list(self._estimates), name="parameter")
        )

    def _shown(self) -> dict[str, Estimate]:
        """Return the parameters, and the derived quantities that add something to them."""
        parameters = self.likelihood._layout.parameters
        shaky = {
            parameters[name].role
            for name, status in self.status.items()
            if status in (UNDETERMINED, AT_BOUND)
        }
        unseen = "g" in shaky or any("visible_g" in warning for warning in self.warnings)
        hidden = ("visible_g",) * (not unseen) + ("effective_size",) * ("s" not in shaky)
        shown = {
            name: estimate for name, estimate in self.derived.items() if not name.startswith(hidden)
        }
        return {
            **self._estimates,
            **{k: e for k, e in shown.items() if e.status != UNDETERMINED or "/" in k},
        }

    def _card(self) -> Card:
        lost = [name for name, status in self.status.items() if status == UNDETERMINED]
        health = ("converged" if self.converged else "NOT converged") + (
            f"; undetermined: {', '.join(lost)}" * bool(lost)
        )
        facts = [
            *describe_data(self.likelihood),
            ("Fit", health + "; errors allow for rescans" * self._rescans),
            ("Log-likelihood", f"{self.loglik:.3f} (AIC {self.aic:.1f}, BIC {self.bic:.1f})"),
        ]
        rows = [estimate_row(name, estimate) for name, estimate in self._shown().items()]
        return Card(
            f"Maximum-likelihood fit, {self.law} sizes", ESTIMATE_HEADER, rows, facts, self.warnings
        )

    def _json(self) -> dict[str, Any]:
        return {
            "law": self.law,
            "converged": self.converged,
            "loglik": self.loglik,
            "aic": self.aic,
            "bic": self.bic,
            "parameters": {name: estimate._asdict() for name, estimate in self._estimates.items()},
            "derived": {name: estimate._asdict() for name, estimate in self.derived.items()},
            "free": self.likelihood.names,
            "covariance": self._covariance,
            "warnings": self.warnings,
            "seed": self.seed,
        }

    def _inputs(self) -> dict[str, Any]:
        return likelihood_to_json(self.likelihood, start=self._start, rescans=self._rescans)

    @classmethod
    def _from_json(cls, record: dict[str, Any], likelihood: Likelihood | None = None) -> "Fit":
        likelihood = likelihood or likelihood_from_json(record)
        estimates = {
            name: _estimate(record["parameters"][name]) for name in likelihood._layout.parameters
        }
        size = len(likelihood.names)
        covariance = (
            None
            if record["covariance"] is None
            else np.array(record["covariance"], float).reshape(size, size)
        )
        options = record["options"]
        result = cls(
            likelihood,
            bool(record["converged"]),
            float(record["loglik"]),
            tuple(map(str, record["warnings"])),
            checks.whole("seed", record["seed"]),
            estimates,
            covariance,
            bool(options["rescans"]),
            dict(options["start"]),
        )
        likelihood._models(result.values)  # refuses values out of range
        vars(result)["derived"] = {
            name: _estimate(entry) for name, entry in record["derived"].items()
        }
        return result


def _estimate(entry: Mapping[str, Any]) -> Estimate:
    numbers = (
        math.inf if entry[field] is None else float(entry[field]) for field in Estimate._fields[:4]
    )
    return Estimate._make([*numbers, str(entry["status"]), str(entry["unit"])])
