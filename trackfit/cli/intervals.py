"""The command ``intervals``, which scans measured positions into cells."""

from typing import Annotated

from typer import Argument, Option

from trackfit.base.errors import InputError
from trackfit.cli import kinds, options
from trackfit.cli.guard import Reads, Writes
from trackfit.cli.streams import warn

_File = Annotated[
    str,
    Argument(help="A table with columns track, start and end, a BED file, or - for stdin."),
    Reads(),
]
_Step = Annotated[str, Option("--h", help="The cell length, such as 0.1mm or 1kb.")]
_Windows = Annotated[
    list[str] | None,
    Option(
        help="The observed stretch: START:END, TRACK=START:END for each, or span. "
        "It is in the file's unit, or has its own, as in 0:4cm."
    ),
]
_Out = Annotated[
    str,
    Option(help="The file of raw scans to write; - is standard output."),
    Writes(kinds.INTERVAL_SCANS, or_stdout=True),
]
_Columns = Annotated[str | None, Option(help="Column names, such as track,start,end or track=day.")]

_Stretch = tuple[float | str, float | str]
_ALL_TRACKS = ""  # the name of a window that names no track


def intervals(
    file: _File,
    h: _Step,
    s: options.Offset,
    window: _Windows = None,
    out: _Out = "-",
    columns: _Columns = None,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
) -> None:
    """Scan measured start and end positions into raw scans."""
    from trackfit.io.intervals import scan_intervals
    from trackfit.io.writing import write

    tracks = scan_intervals(
        file,
        h,
        s=s,
        window=_parse_windows(window),
        columns=columns,
        encoding=encoding,
        decimal=decimal,
    )
    comment = f"scanned from measured intervals with s = {s:g}"
    write(tracks, out, comments=[comment], warnings=tracks.notes)
    warn(tracks.notes)


def _parse_windows(entries: list[str] | None) -> _Stretch | dict[str, _Stretch] | str | None:
    """Parse ``START:END``, several ``TRACK=START:END``, or ``span``, for ``scan_intervals``."""
    if not entries:
        return None
    if entries == ["span"]:
        return "span"
    by_track = dict(_parse_window(entry) for entry in entries)
    if len(entries) == 1 and _ALL_TRACKS in by_track:
        return by_track[_ALL_TRACKS]
    if len(by_track) < len(entries) or _ALL_TRACKS in by_track:
        raise InputError(
            "--window: give one START:END for all tracks, or one TRACK=START:END for each"
        )
    return by_track


def _parse_window(entry: str) -> tuple[str, _Stretch]:
    track, _, stretch = entry.rpartition("=")
    try:
        start, end = stretch.split(":")
        return track, options.amount_pair(start, end)
    except ValueError:
        raise InputError(
            f"--window is {entry!r}; write START:END, TRACK=START:END or span"
        ) from None
