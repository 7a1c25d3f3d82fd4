"""What the commands that fit have in common: options, reading and printing."""

import inspect
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import typer

import trackfit
from trackfit.base.files import figure_format
from trackfit.cli import options
from trackfit.cli.output import NO_RESULT, command_line, warn

if TYPE_CHECKING:
    from trackfit.base.parallel import Workers
    from trackfit.diagnostics.comparison import Comparison
    from trackfit.diagnostics.measure.measurement import Measurement
    from trackfit.inference.bayes.posterior import Posterior
    from trackfit.inference.fit_result import Fit
    from trackfit.inference.fitting import FitOptions
    from trackfit.inference.nonparametric_result import Nonparametric
    from trackfit.inference.problem import Samples

    Result = Fit | Posterior | Comparison | Measurement | Nonparametric


@dataclass(frozen=True)
class Job:
    """The options of all those commands, in the order of their help."""

    files: options.Files = None
    h: options.Step = None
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
        }

    def read(self) -> "Samples":
        """Read the data."""
        from trackfit.io.reading import read_samples

        return read_samples(
            self.files or [],
            blobs=self.blobs,
            gaps=self.gaps,
            h=self.h,
            track_cells=self.track_cells,
            columns=self.columns,
            encoding=self.encoding,
            decimal=self.decimal,
        )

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
        print(_as_json(result) if self.as_json else _as_text(result), flush=True)
        warn(result.warnings)

    def conclude(self, result: "Result") -> None:
        if self.save:
            result.save(self.save)
        if self.report:
            trackfit.write_report(result, self.report, command=command_line(), files=self.inputs)
        if self.plot:
            result.plot(self.plot)
        if not getattr(result, "converged", True):  # a comparison holds only converged fits
            raise typer.Exit(NO_RESULT)


def _as_json(result: "Result") -> str:
    from trackfit.results.records import record_of, strict_json

    record = record_of(result)
    record.setdefault("gof", None)  # every command prints this key
    return strict_json(record)


def _as_text(result: "Result") -> str:
    from trackfit.base.display import card_of

    return card_of(result).text(warnings=False)


def with_job(command: Callable[..., None]) -> Callable[..., None]:
    """Turn ``command(job, ...)`` into a command that has each field of `Job` as an option.

    typer reads the options from a function's signature. This builds one of the files, the
    command's own options and then the shared ones, so that those are declared only once. An
    option of the command's own takes the place of a shared one of the same name.
    """

    def run(**arguments: Any) -> None:
        job = Job(**{option.name: arguments.pop(option.name) for option in (files, *shared)})
        if job.plot:
            figure_format(job.plot)  # refuses a bad name before the work is done
        command(job, **arguments)

    files, *shared = inspect.signature(Job).parameters.values()
    _job, *own = inspect.signature(command).parameters.values()
    own_names = {option.name for option in own}
    shared = [option for option in shared if option.name not in own_names]
    parameters = [files, *own, *shared]
    run.__name__ = command.__name__
    run.__doc__ = command.__doc__
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    vars(run)["__signature__"] = inspect.Signature(parameters)
    return run
