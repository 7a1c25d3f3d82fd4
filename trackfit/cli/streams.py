"""A command's standard output, standard error and exit status.

Results go to standard output, and warnings to standard error. Either stream may fail, as when a
pipe closes or a disk is full. Within `standard_streams` the command then still finishes and writes
its files, and its exit status reports a failure of standard output.
"""

import io
import os
import shlex
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TextIO

from trackfit.base.text import printable
from trackfit.cli.process import KILLED

# Exit statuses.
NO_RESULT = 1  # no convergence, or a worker failed
BAD_INPUT = 2
_BROKEN_PIPE = KILLED + 13  # the status of any program that SIGPIPE ends


def warn(warnings: Iterable[str]) -> None:
    """Print warnings on standard error."""
    for warning in warnings:
        print(f"Warning: {printable(warning)}", file=sys.stderr)


def command_line() -> str:
    """Return the command that is running, as it would be typed."""
    return shlex.join(["trackfit", *sys.argv[1:]])


class _TolerantFile(io.FileIO):
    """A file that notes its first failure to write, and from then on discards what it is given."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        if self.failure is None:
            try:
                return super().write(data)
            except OSError as error:
                self.failure = error
        return len(data)


@contextmanager
def standard_streams() -> Iterator[None]:
    """Let a command finish even if its streams fail, and then report a failed output.

    After ``| head`` has left, the warnings must still be shown and ``--save`` must still save.
    """
    sys.stdout, file = _tolerant(sys.stdout, 1)
    sys.stderr, _ = _tolerant(sys.stderr, 2)
    try:
        yield
    except SystemExit:  # typer always ends so
        sys.stdout.flush()
        if file is None or file.failure is None:
            raise
        if isinstance(file.failure, BrokenPipeError):
            sys.exit(_BROKEN_PIPE)
        print(
            f"Error: cannot write to standard output: {file.failure.strerror}; "
            "redirect it to a file on a disk with free space",
            file=sys.stderr,
        )
        sys.exit(BAD_INPUT)


def _tolerant(stream: TextIO | None, descriptor: int) -> tuple[TextIO, _TolerantFile | None]:
    """Return what replaces a standard stream, and the file below it if it needs one."""
    if stream is None:  # it was closed, as by >&-
        # Writing to this fails too, but no file that is opened later can take the stream's place.
        os.dup2(os.open(os.devnull, os.O_RDONLY), descriptor)
        os.set_inheritable(descriptor, True)
        stream = open(descriptor, "w", closefd=False)  # noqa: SIM115
    elif stream not in (sys.__stdout__, sys.__stderr__):  # a calling program has put it there
        return stream, None
    assert isinstance(stream, io.TextIOWrapper)
    # A result must not be lost to a terminal that cannot show ±.
    stream.reconfigure(errors="backslashreplace")
    if stream.isatty():
        return stream, None
    file = _TolerantFile(descriptor, "w", closefd=False)
    buffer = io.BufferedWriter(file)
    return io.TextIOWrapper(buffer, stream.encoding, stream.errors, line_buffering=True), file
