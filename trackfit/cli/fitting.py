"""The commands ``measure``, ``fit``, ``sample`` and ``compare``. Their docstrings are their help.

`_Job` has what they share: the options, reading the data, and printing and saving the result.
"""

import inspect
import re
import shlex
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer
from typer import Option

import trackfit
from trackfit.base.errors import InputError
from trackfit.base.files import figure_format
from trackfit.base.progress import meter
from trackfit.cli import kinds, options
from trackfit.cli.guard import Writes
from trackfit.cli.streams import NO_RESULT, command_line, warn

if TYPE_CHECKING:
    from trackfit.base.parallel import Workers
    from trackfit.diagnostics.comparison import Comparison
    from trackfit.diagnostics.measure.measurement import Measurement
    from trackfit.inference.bayes.posterior import Posterior
    from trackfit.inference.bayes.priors import Prior
    from trackfit.inference.fitting import Fit, FitOptions
    from trackfit.inference.nonparametric import Nonparametric
    from trackfit.inference.problem import Samples

    Result = Fit | Posterior | Comparison | Measurement | Nonparametric

_Scanner = Annotated[str | None, Option(help="Try only this scanner: ideal or blurred.")]
_Arrivals = Annotated[
    str | None, Option(help="Try only these arrivals: poisson, clustered or mixed.")
]

_Exclude = Annotated[
    list[str] | None,
    Option(
        "--exclude",
        metavar="TRACK",
        help="Leave out tracks, by name or number: T7,T9, or for one sample 'T7[pion]'.",
    ),
]
_Rescans = Annotated[bool, Option("--rescans", help="The files are scans of the same tracks.")]
_Priors = Annotated[list[str] | None, Option(help="A scipy.stats prior, as in 's=norm(0.2,0.03)'.")]
_Ess = Annotated[int, Option(help="The effective sample size to reach.")]
_MaxSteps = Annotated[int, Option(help="The longest round of sampling.")]
_Netcdf = Annotated[
    str | None, Option(metavar="FILE", help="Write the draws for arviz."), Writes(kinds.DRAWS)
]
_Loo = Annotated[bool, Option("--loo", help="Sample each posterior too, and add PSIS-LOO.")]

_PRIOR = re.compile(r"(?P<parameter>.+)=\s*(?P<family>[a-z_0-9]+)\((?P<arguments>.*)\)\s*")

_READING_OPTIONS = (
    "blobs",
    "gaps",
    "h",
    "pitch",
    "dip",
    "track_cells",
    "columns",
    "encoding",
    "decimal",
)


@dataclass(frozen=True)
class _Job:
    """The options of all those commands, in the order of their help."""

    files: options.Files = None
    h: options.Step = None
    pitch: options.Pitch = None
    dip: options.Dip = None
    fix: options.Fix = None
    constrain: options.Constrain = None
    start: options.Start = None
    shared: options.Shared = None
    separate: options.Separate = None
    blob_range: options.BlobRange = None
    gap_range: options.GapRange = None
    scanner: options.ScannerName = "ideal"
    close: options.Close = None
    arrivals: options.ArrivalsName = "poisson"
    exclude: _Exclude = None
    toys: options.Toys = 200
    seed: options.SeedOption = 0
    as_json: options.AsJson = False
    save: options.Save = None
    report: options.Report = None
    plot: options.Plot = None
    blobs: options.Blobs = None
    gaps: options.Gaps = None
    track_cells: options.TrackCells = None
    columns: options.Columns = None
    encoding: options.Encoding = None
    decimal: options.Decimal = None
    workers: options.WorkerCount = 1
    scheduler: options.Scheduler = None

    @property
    def inputs(self) -> list[str]:
        """The names of all the files that are read."""
        names = [*(self.files or ()), self.blobs, self.gaps]
        return [name for name in names if name]

    def fit_options(self) -> "FitOptions":
        """Parse the options that describe the fit, into the arguments of the library."""
        return {
            "fixed": options.assignments("--fix", self.fix),
            "constraints": options.measurements(self.constrain),
            "start": options.assignments("--start", self.start),
            "shared": options.names(self.shared),
            "separate": options.names(self.separate),
            "blob_range": options.length_range("--blob-range", self.blob_range),
            "gap_range": options.length_range("--gap-range", self.gap_range),
            "scanner": self.scanner,
            "close": self.close,
            "arrivals": self.arrivals,
            "exclude": self.exclude,
        }

    def read(self) -> "Samples":
        """Read the data."""
        from trackfit.io.reading import read_samples

        reading = {name: getattr(self, name) for name in _READING_OPTIONS}
        with meter("Reading", show=self.inputs != ["-"]):  # a user may be typing
            return read_samples(self.files or [], **reading)

    def working(self) -> AbstractContextManager["Workers"]:
        """Open the workers that were asked for."""
        return options.working(self.workers, self.scheduler)

    def test(self, result: "Fit | Posterior", workers: "Workers") -> None:
        """Test a result, which keeps the verdict, unless no toys are wanted or it has failed."""
        if self.toys != 0 and result.converged:
            trackfit.goodness_of_fit(result, toys=self.toys, workers=workers, progress=True)

    def finish(self, result: "Result") -> None:
        """Print the result, write the files, and end with status 1 if it did not converge."""
        self.show(result)
        self.conclude(result)

    def show(self, result: "Result") -> None:
        with meter("Results", show=True):  # the derived quantities are profiled only now
            text = _as_json(result) if self.as_json else _as_text(result)
        print(text, flush=True)
        warn(result.warnings)

    def conclude(self, result: "Result") -> None:
        with meter("Writing files", show=True):
            if self.save:
                result.save(self.save)
            if self.report:
                command = command_line()
                trackfit.write_report(result, self.report, command=command, files=self.inputs)
            if self.plot:
                result.plot(self.plot)
        if not getattr(result, "converged", True):  # a comparison has only converged fits
            raise typer.Exit(NO_RESULT)


def _as_json(result: "Result") -> str:
    from trackfit.results.saving import record_of, strict_json

    record = record_of(result)
    record.setdefault("gof", None)  # every command prints this key
    return strict_json(record)


def _as_text(result: "Result") -> str:
    from trackfit.base.display import card_of

    return card_of(result).text(warnings=False)


def _with_job(command: Callable[..., None]) -> Callable[..., None]:
    """Turn ``command(job, ...)`` into a command that has each field of `_Job` as an option.

    typer reads the options from a function's signature. This builds one of the files, the
    command's own options and then the shared ones, so that those are declared only once. An
    option of the command's own takes the place of a shared one of the same name.
    """

    def run(**arguments: Any) -> None:
        job = _Job(**{option.name: arguments.pop(option.name) for option in (files, *shared)})
        if job.plot:
            figure_format(job.plot)  # refuses a bad name before the work is done
        command(job, **arguments)

    files, *shared = inspect.signature(_Job).parameters.values()
    _job, *own = inspect.signature(command).parameters.values()
    own_names = {option.name for option in own}
    shared = [option for option in shared if option.name not in own_names]
    parameters = [files, *own, *shared]
    run.__name__ = command.__name__
    run.__doc__ = command.__doc__
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    vars(run)["__signature__"] = inspect.Signature(parameters)
    return run


# The commands


@_with_job
def measure(
    job: _Job, laws: options.Laws = None, scanner: _Scanner = None, arrivals: _Arrivals = None
) -> None:
    """Measure g with a statistical and a systematic error. Start here.

    It tries the scanners, arrivals and size laws that the data call for, and quotes g from the
    simplest model that fits. The systematic error covers the others that the data allow.
    """
    fit_options = job.fit_options()
    del fit_options["scanner"], fit_options["arrivals"]  # those that are not named are chosen
    if scanner is not None:
        fit_options["scanner"] = scanner
    if arrivals is not None:
        fit_options["arrivals"] = arrivals
    data = job.read()

    from trackfit.diagnostics.compare import USUAL_LAWS

    with job.working() as workers:
        found = trackfit.measure(
            data,
            options.names(laws) if laws else USUAL_LAWS,
            toys=job.toys,
            seed=job.seed,
            workers=workers,
            progress=True,
            **fit_options,
        )
        job.finish(replace(found, source=_source(job)))


def _source(job: _Job) -> str:
    """Return the files and the flags that read them, as they would be typed."""
    words = list(job.files or ())
    for name in _READING_OPTIONS:
        if (value := getattr(job, name)) is not None:
            words += [f"--{name.replace('_', '-')}", str(value)]
    return shlex.join(words)


@_with_job
def fit(job: _Job, law: options.LawName = "gamma", rescans: _Rescans = False) -> None:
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
                exclude=fit_options["exclude"],
                bootstrap=job.toys,
                seed=job.seed,
                workers=workers,
                progress=True,
            )
            job.finish(free)
        else:
            with meter("Fit", show=True):
                result = trackfit.fit(data, law, seed=job.seed, **fit_options)
            job.test(result, workers)
            job.finish(result)


def _fixed_without_law(fit_options: "FitOptions") -> Mapping[str, Any]:
    """Return the fixed values, and refuse the options that a fit without a law cannot use."""
    from trackfit.model.scanners import scanner_named

    fixed = fit_options["fixed"] or {}
    unusable = ("constraints", "start", "shared", "separate", "rescans")
    if fixed.keys() <= {"s", "resolution"} and not any(map(fit_options.get, unusable)):
        return fixed
    message = "--law free has no parameter but s; keep only --fix s=VALUE and the fit ranges"
    if scanner_named(fit_options["scanner"], 0).own_names():
        message += ". The scanner's resolution can be fixed too, but not constrained"
    raise InputError(message)


@_with_job
def compare(job: _Job, laws: options.Laws = None, loo: _Loo = False) -> None:
    """Compare size laws, and give the range of g across those that fit."""
    fit_options = job.fit_options()
    data = job.read()

    from trackfit.diagnostics.compare import USUAL_LAWS

    with job.working() as workers, meter("Comparison", show=True):
        comparison = trackfit.compare(
            data,
            options.names(laws) if laws else USUAL_LAWS,
            toys=job.toys,
            loo=loo,
            seed=job.seed,
            workers=workers,
            **fit_options,
        )
    job.finish(comparison)


@_with_job
def sample(
    job: _Job,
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
        with meter("Posterior", show=True):
            posterior = trackfit.sample(
                data,
                law,
                priors=priors,
                ess=ess,
                max_steps=max_steps,
                seed=job.seed,
                workers=workers,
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
