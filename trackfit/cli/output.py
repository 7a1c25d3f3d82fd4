"""Where a command's output goes: results to standard output, and warnings to standard error."""

import shlex
import sys
from collections.abc import Iterable

from trackfit.base.text import printable

# Exit statuses.
NO_RESULT = 1  # no convergence, or a worker failed
BAD_INPUT = 2


def warn(warnings: Iterable[str]) -> None:
    """Print warnings on standard error."""
    for warning in warnings:
        print(f"Warning: {printable(warning)}", file=sys.stderr)


def command_line() -> str:
    """Return the command that is running, as it would be typed."""
    return shlex.join(["trackfit", *sys.argv[1:]])
