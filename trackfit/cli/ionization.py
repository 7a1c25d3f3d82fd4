"""The command ``trackfit ionization``."""

import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from typing import Annotated, Any

import typer

from trackfit.base.errors import InputError
from trackfit.base.files import atomic
from trackfit.cli import options as o
from trackfit.cli.output import check_outputs, command_line, warn


def ionization(
    file: Annotated[
        str, typer.Argument(metavar="FILE", help="Raw scans or runs in order; - is standard input.")
    ],
    calibration: Annotated[
        str | None,
        typer.Option("--calibration", metavar="FIT", help="A fit saved by 'trackfit fit --save'."),
    ] = None,
    law: Annotated[
        str | None, typer.Option(help="Without --calibration: the size law; by default gamma.")
    ] = None,
    fix: o.Fix = None,
    constrain: o.Constrain = None,
    h: o.Step = None,
    reference: Annotated[
        str | None,
        typer.Option(
            metavar="G",
            help="Add the ratio to this density: a number, or g or a sample of the fit.",
        ),
    ] = None,
    level: Annotated[float, typer.Option(help="The confidence level of the intervals.")] = 0.6827,
    out: Annotated[
        str | None,
        typer.Option(
            metavar="FILE", help="Write the table here: .csv, .csv.gz, .json or .parquet."
        ),
    ] = None,
    as_json: o.AsJson = False,
    report: o.Report = None,
    columns: o.Columns = None,
    encoding: o.Encoding = None,
    decimal: o.Decimal = None,
    workers: o.WorkerCount = 1,
    scheduler: o.Scheduler = None,
) -> None:
    """Measure the density of each track, with its interval.

    The size law and s come from --calibration, or from --law and --fix. Whatever is not fixed is calibrated on the
    tracks themselves, which may be a mixed beam. Without --out the table goes to standard output as CSV.
    """
    from trackfit.io.reading import stream
    from trackfit.per_track.density import card
    from trackfit.per_track.export import Csv, Json, format_of
    from trackfit.per_track.streaming import measure_stream
    from trackfit.report.sampling import Sampling
    from trackfit.results.records import strict_json

    if calibration and (law or fix or constrain):
        raise InputError(
            "--calibration holds the law and s already; leave out --law, --fix and --constrain"
        )
    out = None if out == "-" else out
    check_outputs([file, calibration], [out, report])
    form = format_of(out) if out else Json if as_json else Csv
    options: dict[str, Any] = {
        "fixed": o.assignments("--fix", fix),
        "constraints": o.measurements(constrain),
    }
    options |= {"reference": reference, "level": level}
    with suppress(ValueError):
        options["reference"] = float(reference or "")
    source = _saved_fit(calibration) if calibration else law or "gamma"
    parts: Any = stream(file, h, columns=columns, encoding=encoding, decimal=decimal)
    with closing(parts), o.working(workers, scheduler) as pool, _whole_or_nothing(out) as target:
        writer = form(target)
        if report:
            writer = sampling = Sampling(writer)
            parts = map(sampling.checksum.add, parts)
        description = measure_stream(parts, writer, source, workers=pool, **options)
    if out and as_json:
        print(strict_json(description))
    elif not as_json:
        print(card(description).text(warnings=False), file=sys.stdout if out else sys.stderr)
    warn(description["warnings"])
    if report:
        from trackfit.report.page import write_report

        write_report(
            sampling.table, report, command=command_line(), files=filter(None, [file, calibration])
        )
    if not description["calibration"]["converged"]:
        raise typer.Exit(1)


def _saved_fit(path: str) -> Any:
    from trackfit.inference.fit_result import Fit
    from trackfit.results.loading import load

    result = load(path)
    if not isinstance(result, Fit):
        raise InputError(
            f"--calibration: {path} holds a {result._kind} result; give one saved by 'trackfit fit'"
        )
    return result


@contextmanager
def _whole_or_nothing(path: str | None) -> Iterator[Any]:
    """Yield a file whose content reaches ``path``, or standard output, only when it is complete."""
    if path:
        with atomic(path) as scratch, scratch.open("wb") as file:
            yield file
        return
    with tempfile.TemporaryFile() as spool:
        yield spool
        spool.seek(0)
        shutil.copyfileobj(spool, sys.stdout.buffer)
        sys.stdout.buffer.flush()
