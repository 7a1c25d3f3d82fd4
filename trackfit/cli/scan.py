"""The command ``trackfit scan``."""

import json
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from trackfit.base.display import card_of
from trackfit.cli import kinds
from trackfit.cli.guard import Reads, Writes
from trackfit.cli.options import AsJson, Report, number_or_text
from trackfit.cli.streams import command_line, warn


class Polarity(StrEnum):
    """The choices of ``--polarity``."""

    AUTO = "auto"
    DARK = "dark"
    BRIGHT = "bright"


def scan(
    context: typer.Context,
    image: Annotated[
        Path,
        typer.Argument(metavar="IMAGE", help="A PNG, JPEG, TIFF, BMP or PGM picture."),
        Reads(),
    ],
    paths: Annotated[
        str,
        typer.Option(
            help="Lines drawn in ImageJ (.roi, RoiSet.zip) or napari, "
            "or a table of track,x0,y0,x1,y1, with x2,y2 for arcs and dip for degrees."
        ),
        Reads(),
    ],
    reference: Annotated[
        list[str] | None,
        typer.Option(
            metavar="TRACKS",
            help="Give each track's ratio to these, as in T1,T2,T3. May be repeated.",
        ),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(help="Write the raw scans here, for 'trackfit fit'."),
        Writes(kinds.PHOTOGRAPH_SCANS),
    ] = None,
    overlay: Annotated[
        Path | None,
        typer.Option(
            "--overlay", "--plot", help="Draw the paths and the marked blobs in this picture."
        ),
        Writes(kinds.OVERLAY),
    ] = None,
    scale: Annotated[
        Any,
        typer.Option(
            parser=number_or_text,
            metavar="NUMBER",
            help="A pixel in mm, or as in 20um. By default what an ImageJ or OME file states.",
        ),
    ] = None,
    polarity: Annotated[
        Polarity, typer.Option(help="Whether the tracks are dark or bright.")
    ] = Polarity.AUTO,
    threshold: Annotated[
        float,
        typer.Option(
            help="A fraction of one bubble's contrast. Unless given, it moves to the plateau of g."
        ),
    ] = 0.4,
    search: Annotated[
        float, typer.Option(help="How many pixels a path may be off its track.")
    ] = 5.0,
    as_json: AsJson = False,
    report: Report = None,
) -> None:
    """Scan the tracks of a photograph, and measure their densities."""
    # Imported here, so that the other commands and --help start without the numerical libraries.
    from trackfit.photo import overlay as drawing
    from trackfit.photo import scanning

    if overlay:
        drawing.picture_format(overlay)  # refuses a bad name before the work is done
    source = context.get_parameter_source("threshold")
    if source and source.name == "DEFAULT":
        threshold = scanning.USUAL_THRESHOLD
    names = [name.strip() for entry in reference or () for name in entry.split(",")]
    result = scanning.scan(
        image,
        paths,
        reference=names if reference else None,
        scale=scale,
        polarity=polarity.value,
        threshold=threshold,
        search=search,
        progress=True,
    )
    if out:
        result.write(out)
    if overlay:
        drawing.overlay(result, overlay)
    if report:
        from trackfit.report.page import write_report

        write_report(result, report, command=command_line(), files=[image, paths])
    if as_json:
        print(json.dumps(result.to_dict(), allow_nan=False))
    else:
        print(card_of(result).text(warnings=False))
    warn(result.warnings)
