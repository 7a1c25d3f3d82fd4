"""The ``trackfit`` program: its commands, and how they end.

A command imports the numerical libraries only when it runs, so that ``--help`` answers at once.
"""

import functools
import sys
from collections import Counter
from collections.abc import Callable
from typing import Annotated, Any, NoReturn

import typer
from typer.core import TyperCommand

from trackfit.base.errors import InputError, TaskError
from trackfit.base.text import printable
from trackfit.base.version import __version__
from trackfit.cli.fitting import compare, fit, measure, sample
from trackfit.cli.guard import guarded
from trackfit.cli.intervals import intervals
from trackfit.cli.ionization import ionization
from trackfit.cli.scan import scan
from trackfit.cli.simulate import simulate, simulate_hits
from trackfit.cli.streams import BAD_INPUT, NO_RESULT, warn

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    context_settings={"help_option_names": ["-h", "--help"]},
    rich_markup_mode=None,  # plain help, because importing rich would double the time that it takes
    pretty_exceptions_enable=False,
)


# These differ between files, so a user may repeat one and expect each file to get its own.
_REMEDY_IF_REPEATED = {
    "--dip": "end each track's line with its own, as in dip=20, or give hits a column dip",
    "--pitch": "give each file a line such as '# pitch = 0.0055 cm' above its header",
}


class _Command(TyperCommand):
    """A command that says if a flag of one value is repeated, since only the last would count."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        *_, given = self.make_parser(ctx).parse_args(list(args))
        for option, count in Counter(given).items():
            if count > 1 and not option.multiple and not getattr(option, "is_flag", False):
                flag = option.opts[0]
                cause = f"{flag} is given {count} times, but takes one value for all the data"
                if flag in _REMEDY_IF_REPEATED:
                    _fail(f"{cause}. If they differ, {_REMEDY_IF_REPEATED[flag]}", BAD_INPUT)
                warn([f"{cause}. The last is used."])
        return super().parse_args(ctx, args)


def _with_exit_status(command: Callable[..., None]) -> Callable[..., None]:
    """End with a message in place of a traceback, on bad input or if the machine fails."""

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        try:
            command(**arguments)
        except InputError as error:
            _fail(str(error), BAD_INPUT)
        except TaskError as error:
            _fail(str(error), NO_RESULT)
        except MemoryError:
            _fail("out of memory; ask for fewer tracks, cells or toys at a time", NO_RESULT)
        except (OSError, EOFError) as error:  # of an EOFError typer would say only "Aborted!"
            _fail(
                f"reading or writing failed with {type(error).__name__}: {error}. "
                "Check the disks, that of the temporary folder too, and run again",
                NO_RESULT,
            )

    return run


def _fail(message: str, status: int) -> NoReturn:
    print(f"Error: {printable(message)}", file=sys.stderr)
    raise typer.Exit(status)


for _command in (
    measure,
    fit,
    sample,
    compare,
    ionization,
    scan,
    intervals,
    simulate,
    simulate_hits,
):
    app.command(cls=_Command)(_with_exit_status(guarded(_command)))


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
