"""The command ``measure``. Its docstring is its help."""

import shlex
from dataclasses import replace
from typing import Annotated

from typer import Option

import trackfit
from trackfit.cli import options
from trackfit.cli.job import Job, with_job

_Scanner = Annotated[str | None, Option(help="Try only this scanner: ideal or blurred.")]
_Arrivals = Annotated[
    str | None, Option(help="Try only these arrivals: poisson, clustered or mixed.")
]

_READING_OPTIONS = ("blobs", "gaps", "h", "track_cells", "columns", "encoding", "decimal")


@with_job
def measure(
    job: Job, laws: options.Laws = None, scanner: _Scanner = None, arrivals: _Arrivals = None
) -> None:
    """Measure g with a statistical and a systematic error. Start here.

    It tries the scanners, arrivals and size laws that the data call for, and quotes g from the
    simplest model that fits. The systematic error covers the others that the data allow.
    """
    fit_options = job.fit_options()
    del fit_options["scanner"]
    fit_options.pop("arrivals", None)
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


def _source(job: Job) -> str:
    """Return the files and the flags that read them, as they would be typed."""
    words = list(job.files or ())
    for name in _READING_OPTIONS:
        if (value := getattr(job, name)) is not None:
            words += [f"--{name.replace('_', '-')}", str(value)]
    return shlex.join(words)
