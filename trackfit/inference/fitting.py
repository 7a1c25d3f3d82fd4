"""`fit`: maximum likelihood, from the data to the result."""

from collections.abc import Collection, Mapping, Sequence
from typing import TypedDict, cast

from trackfit.base import checks
from trackfit.base.types import Amount, Floats, Seed
from trackfit.inference.estimates import parameter_estimates
from trackfit.inference.fit_result import Fit
from trackfit.inference.layout import Layout
from trackfit.inference.likelihood import Likelihood
from trackfit.inference.optimum import Optimum
from trackfit.inference.problem import Limits
from trackfit.inference.rescans import paired_tracks
from trackfit.inference.warnings import fit_warnings
from trackfit.io.given import DataOrPaths
from trackfit.laws.catalogue import LawChoice
from trackfit.optimize.surface import clipped
from trackfit.results.warnings import CodedWarning

START_IGNORED = "start-ignored"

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


def without_parameters(parameters: Collection[str], options: FitOptions) -> FitOptions:
    """Return the options without their entries on these parameters."""

    def is_kept(name: object) -> bool:
        role, _, _ = str(name).partition("[")  # cv[a] is the cv of sample a
        return role not in parameters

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


def fit(
    data: DataOrPaths,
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
    seed: Seed = 0,
) -> Fit:
    """Fit the density g, the size law and the scanner offset s by maximum likelihood.

    Each parameter gets a profile interval: the values at which the log-likelihood, maximized over
    the other parameters, is within 1/2 of its top.

    Parameters
    ----------
    data
        `Histograms`, `Tracks` or the path of a file. Several samples are a dict of those by
        name, or a list of paths.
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
        Close the gaps of up to so many cells, and allow for that exactly. It mends blur, noise and
        dropouts alike, and needs whole tracks. By default it is what the data record, or else 0.
    arrivals
        "poisson"; "clustered", where each primary streamer has ``extra`` secondaries on average, a
        ``spread`` apart, and g counts the primaries; or "mixed", where the tracks' densities
        scatter about g by the share ``g_cv``.
    rescans
        The samples are scans of the same tracks, paired by name or else by position. Errors then
        come from the scatter between tracks.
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
    likelihood = Likelihood(
        data,
        law,
        fixed=fixed,
        constraints=constraints,
        shared=shared,
        separate=separate,
        blob_range=blob_range,
        gap_range=gap_range,
        scanner=scanner,
        close=close,
        arrivals=arrivals,
    )
    problem = likelihood.problem
    if rescans:
        paired_tracks(problem)  # refuses tracks that cannot be paired, before any work is done
    starts = {p.name: p.checked(v, "start") for p, v in problem.layout.resolve("start", start)}
    ignored = _ignored_starts(problem.layout, start)

    optimum = Optimum.find(problem, _own_starts(likelihood, law, starts), bool(rescans))
    estimates, covariance = parameter_estimates(optimum)
    result = Fit(
        likelihood=likelihood,
        converged=bool(optimum.best.converged),
        loglik=float(optimum.best.loglik),
        warnings=(*fit_warnings(optimum, estimates), *ignored),
        seed=checks.seed_value(seed),
        estimates=estimates,
        rescans=bool(rescans),
        start=starts,
        _covariance=covariance,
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
            found.append(CodedWarning(START_IGNORED, text))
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
