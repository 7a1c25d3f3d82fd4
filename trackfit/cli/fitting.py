"""The commands ``fit``, ``sample`` and ``compare``."""

import inspect
import re
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Annotated, Any

import typer

import trackfit
from trackfit.base.errors import InputError
from trackfit.cli import options as o
from trackfit.cli.output import check_outputs, command_line, warn


@dataclass(frozen=True)
class Job:
    """The options of all three commands."""

    files: o.Files = None
    h: o.Step = None
    fix: o.Fix = None
    constrain: o.Constrain = None
    start: o.Start = None
    shared: o.Shared = None
    separate: o.Separate = None
    blob_range: o.BlobRange = None
    gap_range: o.GapRange = None
    toys: o.Toys = 200
    seed: o.SeedOption = 0
    as_json: o.AsJson = False
    save: o.Save = None
    report: o.Report = None
    blobs: o.Blobs = None
    gaps: o.Gaps = None
    track_cells: o.TrackCells = None
    columns: o.Columns = None
    encoding: o.Encoding = None
    decimal: o.Decimal = None
    workers: o.WorkerCount = 1
    scheduler: o.Scheduler = None

    @property
    def inputs(self) -> list[str]:
        return [name for name in (*(self.files or ()), self.blobs, self.gaps) if name]

    def fit_options(self) -> dict[str, Any]:
        return {
            "fixed": o.assignments("--fix", self.fix),
            "constraints": o.measurements(self.constrain),
            "start": o.assignments("--start", self.start),
            "shared": o.names(self.shared),
            "separate": o.names(self.separate),
            "blob_range": o.length_range("--blob-range", self.blob_range),
            "gap_range": o.length_range("--gap-range", self.gap_range),
            "seed": self.seed,
        }

    def read(self, *more_outputs: str | None) -> Any:
        """Check the output files, and read the data."""
        from trackfit.io.reading import read_samples

        check_outputs(self.inputs, [self.save, self.report, *more_outputs])
        reading = {
            name: getattr(self, name)
            for name in ("h", "track_cells", "columns", "encoding", "decimal")
        }
        return read_samples(self.files or [], blobs=self.blobs, gaps=self.gaps, **reading)

    def goodness(self, result: Any, workers: Any) -> Any:
        if not (self.toys and result.converged):
            return None
        return trackfit.goodness_of_fit(result, toys=self.toys, workers=workers, progress=True)

    def finish(self, result: Any, goodness: Any = None) -> None:
        """Print the result, write the files, and end with status 1 if it did not converge."""
        from trackfit.results.records import record_of, strict_json

        card = result._card()
        warnings = [*(goodness._warnings() if goodness else ()), *card.warnings]
        if self.as_json:
            print(
                strict_json(
                    record_of(result) | {"gof": goodness and goodness._json(), "warnings": warnings}
                )
            )
        else:
            facts = [
                *card.facts,
                *([(goodness._card().title, goodness.verdict)] if goodness else []),
            ]
            print(replace(card, facts=facts).text(warnings=False), flush=True)
        warn(warnings)
        if self.save:
            result.save(self.save)
        if self.report:
            trackfit.write_report(
                result, self.report, goodness=goodness, command=command_line(), files=self.inputs
            )
        if not getattr(result, "converged", True):
            raise typer.Exit(1)


def _with_job(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer the fields of ``Job`` in place of a command's first argument."""

    def run(**arguments: Any) -> None:
        command(
            Job(**{field.name: arguments.pop(field.name) for field in fields(Job)}), **arguments
        )

    files, *common = inspect.signature(Job).parameters.values()
    own = list(inspect.signature(command).parameters.values())[1:]
    vars(run)["__signature__"] = inspect.Signature([files, *own, *common])
    run.__name__, run.__doc__ = command.__name__, command.__doc__
    run.__annotations__ = {
        parameter.name: parameter.annotation for parameter in (files, *own, *common)
    }
    return run


@_with_job
def fit(
    job: Job,
    law: o.LawName = "gamma",
    rescans: Annotated[
        bool, typer.Option("--rescans", help="The files are scans of the same tracks.")
    ] = False,
) -> None:
    """Fit g, the size law and s by maximum likelihood, and test the fit.

    --law free estimates the size distribution without a law, with a band from --toys bootstrap samples.
    --toys 0 skips the goodness of fit.
    """
    options, data = job.fit_options(), job.read()
    with o.working(job.workers, job.scheduler) as workers:
        if law.strip().lower() != "free":
            result = trackfit.fit(data, law, rescans=rescans, **options)
            job.finish(result, job.goodness(result, workers))
            return
        s = options["fixed"].pop("s", None)
        if rescans or any(
            options.pop(name) for name in ("fixed", "constraints", "start", "shared", "separate")
        ):
            raise InputError(
                "--law free has no parameter but s; keep only --fix s=VALUE and the fit ranges"
            )
        job.finish(
            trackfit.fit_nonparametric(
                data, s=s, bootstrap=job.toys, workers=workers, progress=True, **options
            )
        )


def _priors(entries: list[str] | None) -> dict[str, Any]:
    priors = {}
    for entry in entries or ():
        import scipy.stats

        match = re.fullmatch(r"(.+)=\s*([a-z_0-9]+)\((.*)\)\s*", entry)
        family = getattr(scipy.stats, match[2], None) if match else None
        try:
            if not match or not isinstance(family, scipy.stats.rv_continuous):
                raise ValueError
            priors[match[1].strip()] = family(*(float(v) for v in match[3].split(",") if v.strip()))
        except (TypeError, ValueError):
            raise InputError(
                f"--prior is {entry!r}; name a scipy.stats distribution, as in 's=norm(0.2,0.03)'"
            ) from None
    return priors


@_with_job
def sample(
    job: Job,
    law: o.LawName = "gamma",
    prior: Annotated[
        list[str] | None, typer.Option(help="A scipy.stats prior, as in 's=norm(0.2,0.03)'.")
    ] = None,
    ess: Annotated[int, typer.Option(help="The effective sample size to reach.")] = 2000,
    max_steps: Annotated[int, typer.Option(help="The longest round of sampling.")] = 4000,
    netcdf: Annotated[
        str | None, typer.Option(metavar="FILE", help="Write the draws for arviz.")
    ] = None,
) -> None:
    """Sample the posterior with emcee, and check its predictions."""
    options = job.fit_options() | {"priors": _priors(prior), "ess": ess, "max_steps": max_steps}
    data = job.read(netcdf)
    with o.working(job.workers, job.scheduler) as workers:
        result = trackfit.sample(data, law, workers=workers, progress=True, **options)
        if netcdf:
            result.to_netcdf(netcdf)
        job.finish(result, job.goodness(result, workers))


@_with_job
def compare(
    job: Job,
    laws: Annotated[
        list[str] | None,
        typer.Option(
            "--laws", "--law", help="The laws; by default fixed,exponential,gamma,lognormal."
        ),
    ] = None,
    loo: Annotated[
        bool, typer.Option("--loo", help="Sample each posterior too, and add PSIS-LOO.")
    ] = False,
) -> None:
    """Compare size laws, and give the spread of g across those that fit."""
    options = job.fit_options() | ({"laws": o.names(laws)} if laws else {})
    data = job.read()
    with o.working(job.workers, job.scheduler) as workers:
        job.finish(
            trackfit.compare(
                data, toys=job.toys, loo=loo, workers=workers, progress=True, **options
            )
        )
