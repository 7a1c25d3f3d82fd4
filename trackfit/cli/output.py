"""Results to standard output, and warnings to standard error."""

import os
import shlex
import sys
from collections.abc import Iterable

from trackfit.base.errors import InputError
from trackfit.base.files import PathLike, check_writable
from trackfit.base.text import printable


def warn(warnings: Iterable[str]) -> None:
    """Print warnings."""
    for warning in warnings:
        print(f"Warning: {printable(warning)}", file=sys.stderr)


def check_outputs(inputs: Iterable[PathLike | None], outputs: Iterable[PathLike | None]) -> None:
    """Refuse, before any work, output files that cannot be written or would replace an input or each other."""
    # An input may name a part of a file, as in data.root:blobs.
    names = [os.fspath(path) for path in inputs if path]
    taken = {
        os.path.realpath(name) for path in names for name in (path, path.rpartition(":")[0]) if name
    }
    for path in filter(None, outputs):
        if os.fspath(path) == "-":
            raise InputError("standard output holds the result; give a file name in place of '-'")
        target = str(check_writable(path))
        if target in taken:
            raise InputError(
                f"cannot write {path}: the command already uses that file; choose another name"
            )
        taken.add(target)


def command_line() -> str:
    """Return the command that is running, as it would be typed."""
    return shlex.join(["trackfit", *sys.argv[1:]])
