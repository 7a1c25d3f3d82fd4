"""Maximum likelihood: `fit`, and its result `Fit`.

`fit` checks the data and the options into a `Problem`, finds the `Optimum` of its likelihood, and
reads the estimates and the warnings off that. Use it when you have chosen a size law and a model.
"""

import math
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypedDict, cast

import numpy as np

from trackfit.base import checks
from trackfit.base.checks import ONE_SIGMA
from trackfit.base.display import Card
from trackfit.base.errors import InputError
from trackfit.base.types import Amount, Floats, Seed
from trackfit.base.upwards import for_hits
from trackfit.base.warnings import (
    Code,
    CodedWarning,
    Warnings,
    warnings_from_json,
    warnings_to_json,
)
from trackfit.data.exclusion import Exclusions, without_tracks
from trackfit.inference.layout import Layout, kind_of
from trackfit.inference.likelihood import (
    Likelihood,
    fit_problem,
    likelihood_from_json,
    problem_to_json,
)
from trackfit.inference.optimum import (
    Optimum,
    contour_table,
    parameter_estimates,
    profile_table,
    why_no_covariance,
)
from trackfit.inference.problem import (
    RATIO,
    Limits,
    Problem,
    Samples,
    quantities,
    ratio_of_samples,
)
from trackfit.inference.sandwich import track_numbers
from trackfit.inference.warnings import fit_warnings, invisible_fractions
from trackfit.io.given import HitsOrDataOrPaths, are_hits, read_if_path
from trackfit.laws.catalogue import LawChoice
from trackfit.model.track_model import track_model
from trackfit.optimize.surface import clipped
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
from trackfit.results.gof import UNTESTED, GofResult, gof_from_json
from trackfit.results.saving import Saved
from trackfit.results.tables import Estimated, convergence

if TYPE_CHECKING:
    import pandas as pd

    from trackfit.forms import ModelOrModels


# The result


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
        If they are None, the printed fit says why, and what to use.
    cluster_sizes : DataFrame
        Only for pixel hits: for each group of sizes, the ``probability`` that a primary has so many
        detected electrons, with its ``error``, ``lower``, ``upper`` and ``status``. A fit of hits
        has no ``aic``, ``bic``, ``model``, ``likelihood``, `profile` or `contour`.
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
    gof: GofResult = UNTESTED  # not public
    _why_no_covariance: str = ""
    _kind = "fit"

    @property
    def verdict(self) -> str:
        return self.gof.verdict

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
        problem = self.problem
        models = {}
        for (name, h), values in zip(problem.steps.items(), self.values_by_sample, strict=True):
            model = track_model(problem.model, values, h, problem.unit)
            models[name] = replace(model, _fit_warnings=self.warnings)
        return cast("ModelOrModels", models.get(None, models))

    @property
    def aic(self) -> float:
        """Akaike's criterion, ``2k - 2 loglik`` for k free parameters."""
        self.problem.refuse_composite("AIC")
        return 2 * len(self.likelihood.names) - 2 * self.loglik

    @property
    def bic(self) -> float:
        """Schwarz's criterion, ``k log n - 2 loglik`` for n blobs and gaps."""
        self.problem.refuse_composite("BIC")
        return len(self.likelihood.names) * math.log(self.problem.run_count) - 2 * self.loglik

    @property
    def covariance(self) -> "pd.DataFrame | None":
        """The covariance of the free parameters.

        It is None if the likelihood is far from Gaussian, as when a parameter is at a bound or
        undetermined, or the law has kinks. The printed fit then gives the cause. Use `contour`, or
        the draws of `sample`.
        """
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

    if TYPE_CHECKING:  # only a fit of pixel hits has it

        @property
        def cluster_sizes(self) -> "pd.DataFrame": ...

    @cached_property
    def derived(self) -> Mapping[str, Estimate]:
        """Estimates of ``effective_size`` (mean - 2sh) and ``visible_g``.

        ``visible_g`` is g times the fraction of the streamers that darken a cell, so it rests on
        the model as g does. Where they apply there are also a mixture's ``mean``, the ``total_g``
        of clusters, and the ratios of the samples' densities.
        """
        return {name: self.optimum.derived(each) for name, each in quantities(self.problem).items()}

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
        quantity = ratio_of_samples(self.problem, sample, reference)
        estimate = self.optimum.derived(quantity)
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
            is 1 at the ends of the 68.27% interval. For rescans it is scaled to keep that so.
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

    @property
    def values_by_sample(self) -> list[dict[str, float]]:
        """The values of each sample's model, under the model's own names."""
        return self.problem.values_by_sample(self.values)

    @cached_property
    def x(self) -> Floats:
        """The coordinates of the maximum."""
        return self.problem.layout.coordinates(self.values)

    @cached_property
    def optimum(self) -> Optimum:
        """The maxima. A saved fit does not store them, so it finds them again."""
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
        if "g" not in shaky and not invisible_fractions(self.problem, self.x, self.estimates):
            needless.add("visible_g")
        always_shown = (RATIO, *self.problem.model.arrivals.derived())
        shown = dict(self.estimates)
        for name, quantity in quantities(self.problem).items():
            estimate = self.derived[name]
            says_something = estimate.status != UNDETERMINED or quantity.kind in always_shown
            if says_something and quantity.kind not in needless:
                shown[name] = estimate
        return shown

    # Display and saving

    def _warning_label(self) -> str:
        return super()._warning_label() or self.gof.warning_label

    def _card(self) -> Card:
        health = [convergence(self.converged)]
        if lost := [name for name, status in self.status.items() if status == UNDETERMINED]:
            health.append(f"undetermined: {', '.join(lost)}")
        if self.rescans:
            health.append("errors allow for rescans")
        facts = [
            *self.problem.facts(),
            ("Fit", "; ".join(health)),
            self._likelihood_fact(),
            *self.gof.facts(),
        ]
        if self._why_no_covariance:
            facts.append(("No covariance", self._why_no_covariance))
        rows = [
            estimate_row(name, estimate, self._warning_label())
            for name, estimate in self.shown_estimates().items()
        ]
        title = f"Maximum-likelihood fit, {self.law} sizes"
        return Card(title, ESTIMATE_HEADER, rows, facts, self.warnings)

    def _likelihood_fact(self) -> tuple[str, str]:
        if self.problem.is_composite:
            return "Composite log-likelihood", f"{self.loglik:.3f}; errors from the tracks' scatter"
        return "Log-likelihood", f"{self.loglik:.3f} (AIC {self.aic:.1f}, BIC {self.bic:.1f})"

    def _json(self) -> dict[str, Any]:
        return {
            "law": self.law,
            **self.problem.model_options,
            "converged": self.converged,
            "loglik": self.loglik,
            "aic": None if self.problem.is_composite else self.aic,
            "bic": None if self.problem.is_composite else self.bic,
            "parameters": estimates_to_json(self.estimates, self._warning_label()),
            "derived": estimates_to_json(self.derived, self._warning_label()),
            "free": self.likelihood.names,
            "covariance": self._covariance,
            "no_covariance": self._why_no_covariance,
            **warnings_to_json(self.warnings),
            "seed": self.seed,
            "gof": self.gof.record(),
        }

    def _format(self) -> int:
        return self.problem.format

    def _inputs(self) -> dict[str, Any]:
        return problem_to_json(self.problem, start=self.start, rescans=self.rescans)

    @classmethod
    def _from_json(cls, record: dict[str, Any]) -> "Fit":
        return fit_from_json(record)


def parameter_interval(result: Any, name: str, level: float) -> tuple[float, float]:
    """Return a parameter's profile interval, from a result with ``estimates`` and ``optimum``."""
    z = checks.sigmas(level)
    estimate = result.estimates[name]
    if level == ONE_SIGMA or estimate.status == FIXED:
        return estimate.lower, estimate.upper
    return result.optimum.interval(name, z)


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
        gof=gof_from_json(record),
        _why_no_covariance=str(record.get("no_covariance", "")),
    )
    for name, parameter in names.items():
        parameter.checked(result.values[name], "the file")
    derived = {name: estimate_from_json(entry) for name, entry in record["derived"].items()}
    vars(result)["derived"] = derived
    return result


# The fit


def fit(
    data: HitsOrDataOrPaths,
    law: LawChoice = "gamma",
    *,
    fixed: Mapping[str, Amount] | None = None,
    constraints: Mapping[str, tuple[Amount, Amount]] | None = None,
    start: Mapping[str, Amount] | None = None,
    shared: Sequence[str] = (),
    separate: Sequence[str] = (),
    blob_range: Limits = None,
    gap_range: Limits = None,
    scanner: str = "ideal",
    close: int | None = None,
    arrivals: str = "poisson",
    rescans: bool = False,
    exclude: Exclusions = None,
    seed: Seed = 0,
) -> Fit:
    """Fit the density g, the size law and the scanner offset s by maximum likelihood.

    Each parameter gets a profile interval: the values at which the log-likelihood, maximized over
    the other parameters, is within 1/2 of its top.

    Parameters
    ----------
    data
        `Histograms`, `Tracks` or the path of a file. Several samples are a dict of those by
        name, or a list of paths. For `Hits`, g is the density of the primaries, and their cluster
        sizes are fitted without a law. The options are then ``fixed``, ``constraints``, ``shared``,
        ``separate``, the start of ``gap_range``, ``scanner="crosstalk"`` and ``arrivals="mixed"``.
    law
        The name of a size law. Or a law from `trackfit.laws` or a frozen scipy.stats distribution,
        whose values are then only a start.
    fixed, constraints
        Parameters that are known, and outside measurements as (value, error). A value is in the
        data's unit, or has its own: ``{"mean": "400um", "g": "25/cm"}``.
    start
        Values to try besides the automatic ones. None are needed.
    shared, separate
        Samples share the law and s, and each has its own ``g[name]``. These move a parameter to the
        other side.
    blob_range, gap_range
        The first and last length to fit, in cells. None leaves an end open.
    scanner
        "ideal", or "blurred" for a scanner whose spot hides short gaps. That adds the parameter
        ``resolution``: a gap of this length is seen 63% of the time.
    close
        Close the gaps of up to so many cells, and allow for that exactly. It corrects blur, noise
        and dropouts alike, and needs whole tracks. By default it is what the data record, or else
        0.
    arrivals
        "poisson"; "clustered", where each primary streamer has ``extra`` secondaries on average, a
        ``spread`` apart, and g counts the primaries; or "mixed", where the tracks' densities
        scatter about g by the fraction ``g_cv``.
    rescans
        The samples are scans of the same tracks, paired by name or else by position. Errors then
        come from the scatter between tracks.
    exclude
        The names of tracks to leave out. Unnamed ones are numbered from "1". With several samples,
        give a dict of names by sample, or names such as ``"T7[pion]"``.
    seed
        Kept for the goodness of fit. The fit itself draws no random numbers.

    Returns
    -------
    Fit
        Read its ``status`` and ``warnings`` before you quote its ``values`` and ``errors``.

    See Also
    --------
    goodness_of_fit : Tests whether the model describes the data, which the errors assume.

    Examples
    --------
    >>> from trackfit import TrackModel, laws
    >>> tracks = TrackModel(2.5, laws.Gamma(0.4, 0.4), h=0.1, s=0.2).simulate(200, 500, seed=1)
    >>> result = fit(tracks, "gamma", fixed={"s": 0.2})
    >>> abs(result.values["g"] - 2.5) < 3 * result.errors["g"], result.status["s"]
    (True, 'fixed')
    """
    data = without_tracks(read_if_path(data), exclude, keep_numbers=bool(rescans))
    options: dict[str, Any] = {
        "fixed": fixed,
        "constraints": constraints,
        "shared": shared,
        "separate": separate,
        "blob_range": blob_range,
        "gap_range": gap_range,
        "scanner": scanner,
        "close": close,
        "arrivals": arrivals,
    }
    if are_hits(data):
        return for_hits(fit, data, law=law, start=start, rescans=rescans, seed=seed, **options)
    problem = fit_problem(data, law, **options)
    likelihood = Likelihood.of(problem)
    if rescans or problem.is_composite:
        track_numbers(problem, rescans)  # refuses what gives no errors, before any work is done
    starts = {p.name: p.checked(v, "start") for p, v in problem.layout.resolve("start", start)}
    ignored = _ignored_starts(problem.layout, start)

    optimum = Optimum.find(problem, _own_starts(likelihood, law, starts), bool(rescans))
    return fit_at(optimum, checks.seed_value(seed), starts, ignored)


def fit_at(
    optimum: Optimum, seed: int, start: Mapping[str, float], warnings: Sequence[CodedWarning] = ()
) -> Fit:
    """Return the fit whose maxima have been found, with its intervals and warnings."""
    estimates, covariance = parameter_estimates(optimum)
    result = Fit(
        likelihood=Likelihood.of(optimum.problem),
        converged=bool(optimum.best.converged),
        loglik=float(optimum.best.loglik),
        warnings=(*fit_warnings(optimum, estimates), *warnings),
        seed=seed,
        estimates=estimates,
        rescans=optimum.rescans,
        start=start,
        _covariance=covariance,
        _why_no_covariance=why_no_covariance(optimum, estimates) if covariance is None else "",
    )
    vars(result)["optimum"] = optimum  # or it would search again
    return result


def _ignored_starts(layout: Layout, start: Mapping[str, Amount] | None) -> list[CodedWarning]:
    """Warn of each start that names only fixed parameters, and differs from their values."""
    if start is None:
        return []
    found = []
    for name, value in start.items():
        named = [p for p, _ in layout.resolve("start", {name: value})]
        if any(p.name not in layout.fixed for p in named):
            continue
        if any(p.checked(value, "start") != layout.fixed[p.name] for p in named):
            text = f"{name} is fixed, so its start is ignored. To fit it, do not fix it."
            found.append(CodedWarning(Code.START_IGNORED, text))
    return found


def _own_starts(likelihood: Likelihood, law: LawChoice, start: Mapping[str, float]) -> list[Floats]:
    """Return the start that the user gave, in ``start`` or as the values of a law, if any."""
    problem = likelihood.problem
    given = {}
    if not isinstance(law, str | type):
        given = {p.name: v for p, v in problem.layout.resolve("law", problem.model.law.parameters)}
    given |= start
    if not given:
        return []
    return [clipped(problem.surface, problem.layout.coordinates(likelihood.start | given))]


# The options that other estimators pass on

_OPTIONS_BY_PARAMETER = ("fixed", "constraints", "start", "shared", "separate")


class FitOptions(TypedDict, total=False):
    """The options that `sample` and `compare` pass on to `fit`."""

    fixed: Mapping[str, Amount] | None
    constraints: Mapping[str, tuple[Amount, Amount]] | None
    start: Mapping[str, Amount] | None
    shared: Sequence[str]
    separate: Sequence[str]
    blob_range: Limits
    gap_range: Limits
    scanner: str
    close: int | None
    arrivals: str
    rescans: bool
    exclude: Exclusions


def without_parameters(parameters: Collection[str], options: FitOptions) -> FitOptions:
    """Return the options without their entries on these parameters."""

    def is_kept(name: object) -> bool:
        return kind_of(name) not in parameters

    kept = dict(options)
    for option in _OPTIONS_BY_PARAMETER:
        entries = kept.get(option)
        if hasattr(entries, "items"):  # a dict, or a pandas Series
            kept[option] = {name: value for name, value in entries.items() if is_kept(name)}
        elif isinstance(entries, str):  # one name, without its list
            kept[option] = [] if entries in parameters else [entries]
        elif isinstance(entries, Collection):
            kept[option] = [name for name in entries if name not in parameters]
    return cast(FitOptions, kept)
