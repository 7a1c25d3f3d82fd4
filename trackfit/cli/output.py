"""Where a command's output goes: results to standard output, and warnings to standard error."""

import os
import shlex
import sys
from collections.abc import Iterable

from trackfit.base.errors import InputError
from trackfit.base.files import PathLike, check_writable
from trackfit.base.text import printable

# Exit statuses.
NO_RESULT = 1  # no convergence, or a worker failed
BAD_INPUT = 2


def warn(warnings: Iterable[str]) -> None:
    """Print warnings on standard error."""
    for warning in warnings:
        print(f"Warning: {printable(warning)}", file=sys.stderr)


def check_outputs(inputs: Iterable[PathLike | None], outputs: Iterable[PathLike | None]) -> None:
    """Refuse output files that cannot be written, or would replace an input or each other.

    Call it before any work. None stands for a file that was not asked for.
    """
    in_use = _input_files(inputs)
    for path in filter(None, outputs):
        if os.fspath(path) == "-":
            raise InputError("standard output holds the result; give a file name in place of '-'")
        target = str(check_writable(path))
        if target in in_use:
            raise InputError(
                f"cannot write {path}: the command already uses that file; choose another name"
            )
        in_use.add(target)


def _input_files(inputs: Iterable[PathLike | None]) -> set[str]:
    """Return the real paths of the inputs. One may name a part of a file, as in data.root:blobs."""
    files = set()
    for path in filter(None, inputs):
        files.add(os.path.realpath(path))
        container, _, _ = os.fspath(path).rpartition(":")
        if container:
            files.add(os.path.realpath(container))
    return files


def command_line() -> str:
    """Return the command that is running, as it would be typed."""
    return shlex.join(["trackfit", *sys.argv[1:]])
