"""The commands ``fit``, ``sample`` and ``compare``. Their docstrings are their help."""

import re
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

from typer import Option

import trackfit
from trackfit.base.errors import InputError
from trackfit.cli import kinds, options
from trackfit.cli.guard import Writes
from trackfit.cli.job import Job, with_job

if TYPE_CHECKING:
    from trackfit.inference.bayes.priors import Prior
    from trackfit.inference.fitting import FitOptions
    from trackfit.inference.problem import Samples

_Rescans = Annotated[bool, Option("--rescans", help="The files are scans of the same tracks.")]
_Priors = Annotated[list[str] | None, Option(help="A scipy.stats prior, as in 's=norm(0.2,0.03)'.")]
_Ess = Annotated[int, Option(help="The effective sample size to reach.")]
_MaxSteps = Annotated[int, Option(help="The longest round of sampling.")]
_Netcdf = Annotated[
    str | None, Option(metavar="FILE", help="Write the draws for arviz."), Writes(kinds.DRAWS)
]
_Loo = Annotated[bool, Option("--loo", help="Sample each posterior too, and add PSIS-LOO.")]

_PRIOR = re.compile(r"(?P<parameter>.+)=\s*(?P<family>[a-z_0-9]+)\((?P<arguments>.*)\)\s*")


@with_job
def fit(job: Job, law: options.LawName = "gamma", rescans: _Rescans = False) -> None:
    """Fit g, the size law and s by maximum likelihood, and test the fit.

    --law free estimates the size distribution without a law, with a band from --toys bootstrap
    samples. --toys 0 skips the goodness of fit.
    """
    fit_options = job.fit_options()
    fit_options["rescans"] = rescans
    data = job.read()
    with job.working() as workers:
        if law.strip().lower() == "free":
            from trackfit.inference.nonparametric import FEWEST_BOOTSTRAP, require_poisson

            require_poisson(job.arrivals)  # the cause, if extra or g_cv is refused below
            if job.toys < FEWEST_BOOTSTRAP:
                raise InputError(
                    f"--toys is {job.toys}, but --law free takes its errors from the toys; "
                    f"give {FEWEST_BOOTSTRAP} or more"
                )
            fixed = _fixed_without_law(fit_options)
            free = trackfit.fit_nonparametric(
                data,  # type: ignore[arg-type]  # it refuses several samples itself
                s=fixed.get("s"),
                blob_range=fit_options["blob_range"],
                gap_range=fit_options["gap_range"],
                scanner=job.scanner,
                close=job.close,
                resolution=fixed.get("resolution"),
                bootstrap=job.toys,
                seed=job.seed,
                workers=workers,
                progress=True,
            )
            job.finish(free)
        else:
            result = trackfit.fit(data, law, seed=job.seed, **fit_options)
            job.test(result, workers)
            job.finish(result)


def _fixed_without_law(fit_options: "FitOptions") -> Mapping[str, Any]:
    """Return the fixed values, and refuse the options that a fit without a law cannot use."""
    fixed = fit_options["fixed"] or {}
    unusable = ("constraints", "start", "shared", "separate", "rescans")
    if fixed.keys() <= {"s", "resolution"} and not any(map(fit_options.get, unusable)):
        return fixed
    message = "--law free has no parameter but s; keep only --fix s=VALUE and the fit ranges"
    if fit_options["scanner"] != "ideal":
        message += ". The scanner's resolution can be fixed too, but not constrained"
    raise InputError(message)


@with_job
def sample(
    job: Job,
    law: options.LawName = "gamma",
    prior: _Priors = None,
    ess: _Ess = 2000,
    max_steps: _MaxSteps = 4000,
    netcdf: _Netcdf = None,
) -> None:
    """Sample the posterior with emcee, and check its predictions."""
    fit_options = job.fit_options()
    typed = [_parse_prior(entry) for entry in prior or ()]
    data = job.read()
    priors = {each.parameter: _frozen(each, data, law, fit_options) for each in typed}
    with job.working() as workers:
        posterior = trackfit.sample(
            data,
            law,
            priors=priors,
            ess=ess,
            max_steps=max_steps,
            seed=job.seed,
            workers=workers,
            progress=True,
            **fit_options,
        )
        job.test(posterior, workers)
        job.show(posterior)  # first, so that a file which cannot be written loses no result
        if netcdf:
            posterior.to_netcdf(netcdf)
        job.conclude(posterior)


class _TypedPrior(NamedTuple):
    parameter: str
    family: Callable[..., "Prior"]
    shapes: list[float | str]
    loc_and_scale: list[float | str]  # these may have a unit


def _parse_prior(entry: str) -> _TypedPrior:
    """Parse an entry such as ``s=norm(0.2,0.03)``, without evaluating it as code."""
    import scipy.stats

    refusal = InputError(
        f"--prior is {entry!r}; name a scipy.stats distribution, as in 's=norm(0.2,0.03)'"
    )
    match = _PRIOR.fullmatch(entry)
    if not match:
        raise refusal
    family = getattr(scipy.stats, match["family"], None)
    if not isinstance(family, scipy.stats.rv_continuous):
        raise refusal
    try:
        arguments = [options.amount(text) for text in match["arguments"].split(",") if text.strip()]
        family(*[1.0] * len(arguments))  # refuses a wrong number of them
    except (TypeError, ValueError):
        raise refusal from None
    shapes = arguments[: family.numargs]
    if any(isinstance(shape, str) for shape in shapes):
        raise InputError(
            f"--prior is {entry!r}, but the shape arguments of {match['family']} ({family.shapes}) "
            "are pure numbers; give a unit only to loc and scale, which follow them"
        )
    return _TypedPrior(match["parameter"].strip(), family, shapes, arguments[family.numargs :])


def _frozen(prior: _TypedPrior, data: "Samples", law: str, fit_options: "FitOptions") -> "Prior":
    """Return the distribution, with its arguments in the unit of the data."""
    arguments = prior.loc_and_scale
    if any(isinstance(argument, str) for argument in arguments):
        of_model: dict[str, Any] = {k: v for k, v in fit_options.items() if k != "start"}
        layout = trackfit.Likelihood(data, law, **of_model).problem.layout
        (parameter, _), *_ = layout.resolve("--prior", {prior.parameter: None})
        arguments = parameter.ruler.numbers(
            f"--prior {prior.parameter}", arguments, parameter.kind.dimension
        )
    return prior.family(*prior.shapes, *arguments)


@with_job
def compare(job: Job, laws: options.Laws = None, loo: _Loo = False) -> None:
    """Compare size laws, and give the spread of g across those that fit."""
    fit_options = job.fit_options()
    data = job.read()

    from trackfit.diagnostics.compare import USUAL_LAWS

    with job.working() as workers:
        comparison = trackfit.compare(
            data,
            options.names(laws) if laws else USUAL_LAWS,
            toys=job.toys,
            loo=loo,
            seed=job.seed,
            workers=workers,
            progress=True,
            **fit_options,
        )
        job.finish(comparison)
