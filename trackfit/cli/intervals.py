"""The ``trackfit intervals`` command."""

from typing import Annotated, Any

import typer

from trackfit.base.errors import InputError
from trackfit.base.files import check_writable
from trackfit.cli.output import warn


def _windows(given: list[str]) -> Any:
    """Turn ``START:END``, several ``TRACK=START:END``, or ``span`` into the ``window`` of ``scan_intervals``."""
    if not given or given == ["span"]:
        return given[0] if given else None
    found = {}
    for text in given:
        name, _, stretch = text.rpartition("=")
        try:
            start, end = map(float, stretch.split(":"))
        except ValueError:
            raise InputError(
                f"--window is {text!r}; write START:END, TRACK=START:END or span"
            ) from None
        found[name] = (start, end)
    if len(found) < len(given) or ("" in found and len(found) > 1):
        raise InputError(
            "--window: give one START:END for all tracks, or one TRACK=START:END for each"
        )
    return found.get("", found)


def intervals(
    file: Annotated[
        str,
        typer.Argument(
            help="A table with columns track, start and end, a BED file, or - for stdin."
        ),
    ],
    h: Annotated[str, typer.Option("--h", help="The cell length, such as 0.1mm or 1kb.")],
    s: Annotated[
        float,
        typer.Option(
            "--s", help="The scanner offset, from 0 (any touch) to 0.5 (covers the centre)."
        ),
    ],
    window: Annotated[
        list[str] | None,
        typer.Option(
            help="The observed stretch, in the file's unit: START:END, TRACK=START:END for each, or span."
        ),
    ] = None,
    out: Annotated[
        str, typer.Option(help="The file of raw scans to write; - is standard output.")
    ] = "-",
    columns: Annotated[
        str | None, typer.Option(help="Column names, such as track,start,end or track=day.")
    ] = None,
    encoding: Annotated[
        str | None, typer.Option(help="The code page of a file that is not Unicode.")
    ] = None,
    decimal: Annotated[
        str | None, typer.Option(help="The decimal mark, if the file leaves it in doubt.")
    ] = None,
) -> None:
    """Scan measured start and end positions into raw scans."""
    from trackfit.io.intervals import scan_intervals
    from trackfit.io.writing import write

    if out != "-":
        check_writable(out)
    options: dict[str, Any] = {"columns": columns, "encoding": encoding, "decimal": decimal}
    tracks = scan_intervals(file, h, s=s, window=_windows(window or []), **options)
    write(
        tracks,
        out,
        comments=[f"scanned from measured intervals with s = {s:g}"],
        warnings=tracks.notes,
    )
    warn(tracks.notes)
