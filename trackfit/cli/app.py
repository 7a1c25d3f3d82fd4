"""The ``trackfit`` program: its commands, and how they end.

A command imports the numerical libraries only when it runs, so that ``--help`` answers at once.
"""

import functools
import io
import signal
import sys
from collections.abc import Callable
from types import FrameType
from typing import Annotated, Any

import typer

from trackfit.base.errors import InputError, TaskError
from trackfit.base.text import printable
from trackfit.base.version import __version__
from trackfit.cli.fitting import compare, fit, sample
from trackfit.cli.guard import guarded
from trackfit.cli.intervals import intervals
from trackfit.cli.ionization import ionization
from trackfit.cli.measure import measure
from trackfit.cli.output import BAD_INPUT, NO_RESULT
from trackfit.cli.scan import scan
from trackfit.cli.simulate import simulate

_KILLED = 128  # shells report death by a signal as this plus the signal's number

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    context_settings={"help_option_names": ["-h", "--help"]},
    rich_markup_mode=None,  # plain help, because importing rich would double the time that it takes
    pretty_exceptions_enable=False,
)


def _with_exit_status(command: Callable[..., None]) -> Callable[..., None]:
    """End with a message in place of a traceback, on bad input or if a worker failed."""

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        try:
            command(**arguments)
        except (InputError, TaskError) as error:
            print(f"Error: {printable(error)}", file=sys.stderr)
            status = BAD_INPUT if isinstance(error, InputError) else NO_RESULT
            raise typer.Exit(status) from None

    return run


for _command in (measure, fit, sample, compare, ionization, scan, intervals, simulate):
    app.command()(_with_exit_status(guarded(_command)))


def _show_version(asked: bool) -> None:
    if asked:
        print(__version__)
        raise typer.Exit


_Version = Annotated[
    bool, typer.Option("--version", callback=_show_version, help="Print the version.")
]


@app.callback()
def _program(version: _Version = False) -> None:
    """Ionization density from the blob and gap lengths of scanned particle tracks.

    Exit status: 0 for a result, even with warnings; 1 for no convergence; 2 for bad input.
    """


def _exit_cleanly(signal_number: int, frame: FrameType | None) -> None:
    """Leave by an exception, so that scratch files are removed on the way."""
    sys.exit(_KILLED + signal_number)


def main() -> None:
    """Run the command line."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A result must not be lost to a terminal that cannot show ±.
            stream.reconfigure(errors="backslashreplace")
    signal.signal(signal.SIGTERM, _exit_cleanly)
    app(prog_name="trackfit")
