"""The commands, and how they end. Each imports the numerical libraries only when it runs."""

import functools
import io
import signal
import sys
from collections.abc import Callable
from typing import Annotated, Any

import typer

from trackfit.base.errors import InputError, TaskError
from trackfit.base.text import printable
from trackfit.base.version import __version__
from trackfit.cli.fitting import compare, fit, sample
from trackfit.cli.intervals import intervals
from trackfit.cli.ionization import ionization
from trackfit.cli.scan import scan
from trackfit.cli.simulate import simulate

# Plain help, because importing rich would double the time that it takes.
app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)


def _with_status(command: Callable[..., None]) -> Callable[..., None]:
    """End with a message and status 2 on bad input, or status 1 if a worker failed."""

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        try:
            command(**arguments)
        except (InputError, TaskError) as error:
            print(f"Error: {printable(error)}", file=sys.stderr)
            raise typer.Exit(2 if isinstance(error, InputError) else 1) from None

    return run


for _command in (fit, sample, compare, ionization, scan, intervals, simulate):
    app.command()(_with_status(_command))


def _show_version(asked: bool) -> None:
    if asked:
        print(__version__)
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    """Ionization density from the blob and gap lengths of scanned particle tracks.

    Exit status: 0 for a result, even with warnings; 1 for no convergence; 2 for bad input.
    """


def main() -> None:
    """Run the command line."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(
                errors="backslashreplace"
            )  # a result must not be lost to a terminal without ±
    signal.signal(
        signal.SIGTERM, lambda number, _: sys.exit(128 + number)
    )  # so that scratch files are removed
    app(prog_name="trackfit")
