"""The command ``trackfit ionization``."""

import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import chain
from typing import IO, TYPE_CHECKING, Annotated, Any

import typer

from trackfit.base.errors import InputError
from trackfit.base.files import atomic, figure_format
from trackfit.cli import kinds
from trackfit.cli.guard import Reads, Writes
from trackfit.cli.options import (
    AsJson,
    Columns,
    Constrain,
    Decimal,
    Dip,
    Encoding,
    Fix,
    Pitch,
    Plot,
    Report,
    Scheduler,
    Step,
    WorkerCount,
    amount_option,
    assignments,
    measurements,
    number_or_text,
    working,
)
from trackfit.cli.streams import command_line, warn

if TYPE_CHECKING:
    import pandas as pd

    from trackfit.per_track.writers import TableWriter

_File = Annotated[
    str,
    typer.Argument(
        metavar="FILE", help="Raw scans, runs in order or pixel hits; - is standard input."
    ),
    Reads(),
]
_SavedFit = Annotated[
    str | None,
    typer.Option(
        "--calibration", metavar="FIT", help="The --save file of 'trackfit fit' or 'measure'."
    ),
    Reads(),
]
_LawName = Annotated[
    str | None, typer.Option(help="Without --calibration: the size law; by default gamma.")
]
_Scanner = Annotated[
    str | None,
    typer.Option(help="Without --calibration: ideal (the default), or blurred, with a resolution."),
]
_Arrivals = Annotated[
    str | None,
    typer.Option(help="poisson or mixed, which are the same here; clustered needs --calibration."),
]
_Close = Annotated[
    int | None,
    typer.Option(
        metavar="K",
        help="Close the gaps of up to K cells; by default as the calibration or the file does.",
    ),
]
_Reference = Annotated[
    str | None,
    typer.Option(
        metavar="G", help="Add the ratio to this density: 2.5/mm, or g or a sample of the fit."
    ),
]
_Segment = Annotated[
    Any, amount_option("Measure each track in segments of this length, as in 25 or 25mm.")
]
_Level = Annotated[float, typer.Option(help="The confidence level of the intervals.")]
_Out = Annotated[
    str | None,
    typer.Option(metavar="FILE", help="Write the table here: .csv, .csv.gz, .json or .parquet."),
    Writes(kinds.TRACK_TABLE, or_stdout=True),
]


def ionization(
    file: _File,
    calibration: _SavedFit = None,
    law: _LawName = None,
    fix: Fix = None,
    constrain: Constrain = None,
    scanner: _Scanner = None,
    close: _Close = None,
    arrivals: _Arrivals = None,
    h: Step = None,
    pitch: Pitch = None,
    dip: Dip = None,
    reference: _Reference = None,
    segment: _Segment = None,
    level: _Level = 0.6827,
    out: _Out = None,
    as_json: AsJson = False,
    report: Report = None,
    plot: Plot = None,
    columns: Columns = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    workers: WorkerCount = 1,
    scheduler: Scheduler = None,
) -> None:
    """Measure the density of each track, with its interval.

    The size law and s come from --calibration, or from --law and --fix. Whatever is not fixed is
    calibrated on the tracks themselves, which may be a mixed beam. Pixel hits take only a
    --calibration on hits, or calibrate themselves. Without --out the table goes to standard output
    as CSV.
    """
    from trackfit.base.upwards import for_hits
    from trackfit.io.given import are_hits
    from trackfit.io.reading import stream
    from trackfit.per_track.applied_calibration import saved_calibration
    from trackfit.per_track.streaming import measure_stream
    from trackfit.report.provenance import Checksum

    if calibration and (law or fix or constrain):
        raise InputError(
            "--calibration has the law and s already; leave out --law, --fix and --constrain"
        )
    if plot:
        figure_format(plot)  # refuses a bad name before the work is done
    if out == "-":
        out = None
    writer_class = _writer_class(out, as_json)
    fixed = assignments("--fix", fix)
    constraints = measurements(constrain)
    fit_or_name = saved_calibration(calibration) if calibration else (law or "gamma")

    parts: Any = stream(
        file, h, pitch=pitch, dip=dip, columns=columns, encoding=encoding, decimal=decimal
    )
    checksum = Checksum()
    with closing(parts), working(workers, scheduler) as pool, _whole_or_nothing(out) as target:
        first = next(parts)
        in_order = chain([first], parts)
        tracks = map(checksum.add, in_order) if report else in_order
        options: dict[str, Any] = {
            "fixed": fixed,
            "constraints": constraints,
            "scanner": scanner,
            "close": close,
            "arrivals": arrivals,
            "reference": None if reference is None else number_or_text(reference),
            "segment": segment,
            "level": level,
            "workers": pool,
        }
        if are_hits(first):
            given = fit_or_name if calibration else law
            sample = for_hits(
                measure_stream, tracks, writer=writer_class(target), law=given, **options
            )
        else:
            sample = measure_stream(tracks, writer_class(target), fit_or_name, **options)

    _print_description(sample, table_in_file=bool(out), as_json=as_json)
    if report:
        from trackfit.report.page import write_report

        inputs = [path for path in (file, calibration) if path]
        sample.attrs["checksum"] = str(checksum)
        write_report(sample, report, command=command_line(), files=inputs)
    if plot:
        from trackfit.report.views import main_figure

        main_figure(sample, plot)
    if not sample.attrs["calibration"]["converged"]:
        raise typer.Exit(1)


def _writer_class(out: str | None, as_json: bool) -> "type[TableWriter]":
    from trackfit.per_track.writers import Csv, Json, writer_for

    if out:
        return writer_for(out)
    return Json if as_json else Csv


def _print_description(sample: "pd.DataFrame", *, table_in_file: bool, as_json: bool) -> None:
    """Describe the tracks, the calibration and the warnings, but never within the table."""
    from trackfit.per_track.table import calibration_card, tracks_card
    from trackfit.results.saving import strict_json

    description = sample.attrs
    if not as_json:
        text = f"{tracks_card(sample).text()}\n\n{calibration_card(description).text()}"
        print(text, file=sys.stdout if table_in_file else sys.stderr)
    elif table_in_file:  # otherwise the JSON table on standard output has the description
        print(strict_json(description))
    warn(description["warnings"])


@contextmanager
def _whole_or_nothing(path: str | None) -> Iterator[IO[bytes]]:
    """Yield a file whose content reaches ``path``, or standard output, only once complete."""
    if path:
        with atomic(path) as scratch, scratch.open("wb") as file:
            yield file
        return
    with tempfile.TemporaryFile() as spool:
        yield spool
        spool.seek(0)
        shutil.copyfileobj(spool, sys.stdout.buffer)
        sys.stdout.buffer.flush()
