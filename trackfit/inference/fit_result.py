"""`Fit`: the result of maximum likelihood."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from trackfit.base import checks
from trackfit.base.checks import ONE_SIGMA
from trackfit.base.display import Card
from trackfit.base.errors import InputError
from trackfit.base.types import Floats
from trackfit.inference.derived import RATIO, quantities, ratio
from trackfit.inference.estimates import quantity_estimate
from trackfit.inference.likelihood import Likelihood
from trackfit.inference.optimum import Optimum
from trackfit.inference.problem import Problem, Samples
from trackfit.inference.profiles import contour_table, profile_table
from trackfit.inference.records import likelihood_from_json, problem_to_json
from trackfit.inference.warnings import invisible_shares
from trackfit.results.estimates import (
    AT_BOUND,
    ESTIMATE_HEADER,
    FIXED,
    UNDETERMINED,
    Estimate,
    estimate_from_json,
    estimate_row,
    estimates_to_json,
)
from trackfit.results.judgement import UNTESTED, Judgement, judgement_from_json
from trackfit.results.records import Saved
from trackfit.results.tables import Estimated, convergence
from trackfit.results.warnings import Warnings, warnings_from_json, warnings_to_json

if TYPE_CHECKING:
    import pandas as pd

    from trackfit.forms import ModelOrModels


def parameter_interval(result: Any, name: str, level: float) -> tuple[float, float]:
    """Return a parameter's profile interval, from a result with ``estimates`` and ``optimum``."""
    z = checks.sigmas(level)
    estimate = result.estimates[name]
    if level == ONE_SIGMA or estimate.status == FIXED:
        return estimate.lower, estimate.upper
    return result.optimum.interval(name, z)


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Estimated, Saved):
    """What `fit` returns.

    Attributes
    ----------
    values, errors, status : dict
        By parameter, the fixed ones too. A status is "ok", "fixed", "at-bound" (the 68% interval
        reaches a bound) or "undetermined". An error is from the Hessian where that agrees with the
        profile interval. Otherwise it is half that interval, or its longer arm if it is lopsided,
        and it may be infinite.
    derived : dict
        An `Estimate` of each derived quantity.
    warnings : tuple of str
        What to know before quoting the numbers. Each has a ``code``.
    verdict : str
        What `goodness_of_fit` has found of this fit, or "Not tested."
    converged : bool
    loglik, aic, bic : float
        The maximum, with ``-pull**2 / 2`` for each constraint, and two criteria made from it.
    covariance, correlation : DataFrame or None
    scanner, close, arrivals
        As they were fitted.
    law, data, model, likelihood
    seed : int
        The seed that `goodness_of_fit` uses unless it is given another.
    """

    likelihood: Likelihood
    converged: bool
    loglik: float
    warnings: Warnings
    seed: int
    estimates: Mapping[str, Estimate]
    rescans: bool
    start: Mapping[str, float]
    _covariance: Floats | None
    judgement: Judgement = UNTESTED  # not public
    _kind = "fit"

    @property
    def verdict(self) -> str:
        return self.judgement.verdict

    @property
    def law(self) -> str:
        """The name of the size law."""
        return self.problem.model.sizes.name

    @property
    def scanner(self) -> str:
        return self.problem.model.scanner.name

    @property
    def close(self) -> int:
        return self.problem.model.close

    @property
    def arrivals(self) -> str:
        return self.problem.model.arrivals.name

    @property
    def data(self) -> Samples:
        """The data, as they were given."""
        return self.problem.data

    @property
    def model(self) -> "ModelOrModels":
        """The fitted `TrackModel`, or for several samples a dict of them."""
        models = {
            sample: replace(model, _doubts=self.warnings)
            for sample, model in self.problem.track_models(self.values).items()
        }
        return cast("ModelOrModels", models.get(None, models))

    @property
    def aic(self) -> float:
        """Akaike's criterion, ``2k - 2 loglik`` for k free parameters."""
        return 2 * len(self.likelihood.names) - 2 * self.loglik

    @property
    def bic(self) -> float:
        """Schwarz's criterion, ``k log n - 2 loglik`` for n blobs and gaps."""
        return len(self.likelihood.names) * math.log(self.problem.run_count) - 2 * self.loglik

    @property
    def covariance(self) -> "pd.DataFrame | None":
        """The covariance of the free parameters; None if the likelihood is far from Gaussian."""
        import pandas as pd

        if self._covariance is None:
            return None
        names = list(self.likelihood.names)
        return self._noted(pd.DataFrame(self._covariance, names, names, copy=True))

    @property
    def correlation(self) -> "pd.DataFrame | None":
        """The correlations of the free parameters, if there is a covariance."""
        covariance = self.covariance
        if covariance is None:
            return None
        variances = np.diag(covariance)
        return covariance / np.sqrt(np.outer(variances, variances))

    @cached_property
    def derived(self) -> Mapping[str, Estimate]:
        """Estimates of ``effective_size`` (mean - 2sh) and ``visible_g``.

        Where they apply there are also a mixture's ``mean``, the ``total_g`` of clusters, and the
        ratios of the samples' densities.
        """
        return {
            name: quantity_estimate(self.optimum, quantity)
            for name, quantity in quantities(self.problem).items()
        }

    def interval(self, name: str, level: float = ONE_SIGMA) -> tuple[float, float]:
        """Return the profile-likelihood interval of a parameter or of a derived quantity.

        Parameters
        ----------
        name
            A key of ``values`` or of ``derived``.
        level
            The confidence level.

        Returns
        -------
        lower, upper : float
            An end is 0 or infinite where the data set no limit.
        """
        if name in self.estimates:
            return parameter_interval(self, name, level)
        z = checks.sigmas(level)
        derived = quantities(self.problem)
        if name not in derived:
            known = ", ".join([*self.estimates, *derived])
            raise InputError(f"{name!r} is unknown; choose from {known}")
        return self.optimum.quantity_interval(derived[name], z)

    def ratio(self, sample: Hashable, reference: Hashable, level: float = ONE_SIGMA) -> Estimate:
        """Return the density of ``sample`` over that of ``reference``.

        Returns
        -------
        Estimate
            Its ``lower`` and ``upper`` are the profile interval at ``level``.
        """
        samples = dict(zip(self.problem.samples, self.problem.layout.samples, strict=True))
        sample = str(sample)  # as the keys of the data became names
        reference = str(reference)
        for name in (sample, reference):
            if name not in samples:
                raise InputError(
                    f"there is no sample {name!r}; fit a dict of samples, and choose from its keys"
                )
        quantity = ratio(samples[sample], samples[reference])
        estimate = quantity_estimate(self.optimum, quantity)
        if level == ONE_SIGMA or estimate.status == FIXED:
            return estimate
        lower, upper = self.optimum.quantity_interval(quantity, checks.sigmas(level))
        return estimate._replace(lower=lower, upper=upper)

    def profile(self, name: str, values: Any = None) -> "pd.DataFrame":
        """Return the profile likelihood of a free parameter.

        Parameters
        ----------
        name
        values
            Where to take it. By default it spans three errors each way.

        Returns
        -------
        DataFrame
            The free parameters, and the ``deviance``: twice the fall of the log-likelihood, which
            is 1 at the ends of the 68.27% interval. For rescans it is scaled so that this holds.
        """
        return self._noted(profile_table(self.optimum, name, values))

    def contour(
        self, first: str, second: str, level: float = ONE_SIGMA, *, points: int = 40
    ) -> "pd.DataFrame":
        """Return the outline of the joint confidence region of two free parameters.

        Returns
        -------
        DataFrame
            A column for each parameter, with about ``points`` rows that form a closed line. Where
            the region has no end, the line follows the edge of the search, which means nothing.
        """
        return self._noted(contour_table(self.optimum, first, second, level, points))

    # What the rest of the package reads of a fit. These are not public.

    @property
    def problem(self) -> Problem:
        return self.likelihood.problem

    @cached_property
    def x(self) -> Floats:
        """The coordinates of the maximum."""
        return self.problem.layout.coordinates(self.values)

    @cached_property
    def optimum(self) -> Optimum:
        """The maxima. A saved fit does not hold them, so it finds them again."""
        return Optimum.find(self.problem, [self.x], self.rescans)

    def shown_estimates(self) -> dict[str, Estimate]:
        """Return the parameters, and the derived quantities that add something to them."""
        parameters = self.problem.layout.parameters
        shaky = {
            parameters[name].kind.name
            for name, status in self.status.items()
            if status in (UNDETERMINED, AT_BOUND)
        }
        needless = set()
        if "s" not in shaky:
            needless.add("effective_size")
        if "g" not in shaky and not invisible_shares(self.problem, self.x, self.estimates):
            needless.add("visible_g")
        shown = dict(self.estimates)
        for name, quantity in quantities(self.problem).items():
            estimate = self.derived[name]
            says_something = estimate.status != UNDETERMINED or quantity.kind in (RATIO, "total_g")
            if says_something and quantity.kind not in needless:
                shown[name] = estimate
        return shown

    # Display and saving

    def _doubt(self) -> str:
        return super()._doubt() or self.judgement.doubt

    def _card(self) -> Card:
        health = [convergence(self.converged)]
        if lost := [name for name, status in self.status.items() if status == UNDETERMINED]:
            health.append(f"undetermined: {', '.join(lost)}")
        if self.rescans:
            health.append("errors allow for rescans")
        facts = [
            *self.problem.facts(),
            ("Fit", "; ".join(health)),
            ("Log-likelihood", f"{self.loglik:.3f} (AIC {self.aic:.1f}, BIC {self.bic:.1f})"),
            *self.judgement.facts(),
        ]
        rows = [
            estimate_row(name, estimate, self._doubt())
            for name, estimate in self.shown_estimates().items()
        ]
        title = f"Maximum-likelihood fit, {self.law} sizes"
        return Card(title, ESTIMATE_HEADER, rows, facts, self.warnings)

    def _json(self) -> dict[str, Any]:
        return {
            "law": self.law,
            **self.problem.model_options,
            "converged": self.converged,
            "loglik": self.loglik,
            "aic": self.aic,
            "bic": self.bic,
            "parameters": estimates_to_json(self.estimates, self._doubt()),
            "derived": estimates_to_json(self.derived, self._doubt()),
            "free": self.likelihood.names,
            "covariance": self._covariance,
            **warnings_to_json(self.warnings),
            "seed": self.seed,
            "gof": self.judgement.record(),
        }

    def _format(self) -> int:
        return self.problem.format

    def _inputs(self) -> dict[str, Any]:
        return problem_to_json(self.problem, start=self.start, rescans=self.rescans)

    @classmethod
    def _from_json(cls, record: dict[str, Any]) -> "Fit":
        return fit_from_json(record)


def fit_from_json(record: Mapping[str, Any], data: Samples | None = None) -> Fit:
    """Rebuild a saved fit, on ``data`` if they are rebuilt already."""
    likelihood = likelihood_from_json(record, data)
    covariance = record["covariance"]
    if covariance is not None:
        size = len(likelihood.names)
        covariance = np.array(covariance, float).reshape(size, size)
    names = likelihood.problem.layout.parameters
    result = Fit(
        likelihood=likelihood,
        converged=bool(record["converged"]),
        loglik=float(record["loglik"]),
        warnings=warnings_from_json(record),
        seed=checks.whole("seed", record["seed"]),
        estimates={name: estimate_from_json(record["parameters"][name]) for name in names},
        rescans=bool(record["options"]["rescans"]),
        start=dict(record["options"]["start"]),
        _covariance=covariance,
        judgement=judgement_from_json(record),
    )
    likelihood.problem.track_models(result.values)  # refuses values out of range
    derived = {name: estimate_from_json(entry) for name, entry in record["derived"].items()}
    vars(result)["derived"] = derived
    return result
