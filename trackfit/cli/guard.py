"""The guard of the user's files, which every command passes before it does any work.

An option that names a file says so in its annotation, with `Reads` or `Writes`::

    Annotated[str | None, Option("--report"), Writes(kinds.REPORT)]

`guarded` finds these marks, checks the files, and gives the command its ``--force``. The command
then writes all its files, or none.
"""

import functools
import inspect
import os
import stat
import sys
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Annotated, Any, TypeVar

from typer import Exit, Option

from trackfit.base.errors import InputError
from trackfit.base.files import all_or_none, check_writable, identity
from trackfit.cli.kinds import Kind
from trackfit.cli.streams import warn

_STANDARD_STREAM = "-"
_ANYONE_WRITES = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH

# Endings that promise a format. Others, such as .txt, .dat and .out, promise none.
_FORMAT_SUFFIXES = {
    *(".pdf", ".ps", ".eps", ".svg", ".png", ".jpg", ".jpeg", ".tif", ".tiff", ".gif", ".webp"),
    *(".html", ".htm", ".md", ".rst", ".tex", ".rtf", ".doc", ".docx", ".odt", ".pptx", ".ipynb"),
    *(".csv", ".tsv", ".xls", ".xlsx", ".ods", ".json", ".yaml", ".yml", ".xml", ".bed", ".py"),
    *(".root", ".parquet", ".nc", ".h5", ".hdf5", ".npy", ".npz", ".pkl", ".pickle", ".mat"),
    *(".gz", ".bz2", ".xz", ".zip", ".tar"),
}

_Force = Annotated[
    bool, Option("--force", help="Let an output replace a file of another kind, but no input.")
]


@dataclass(frozen=True)
class Reads:
    """Marks an option or an argument whose files are read."""


@dataclass(frozen=True)
class Writes:
    """Marks an option whose file is written.

    Attributes
    ----------
    kind
        What is written. A file of this kind may be replaced without ``--force``.
    or_stdout
        Whether ``-`` stands for standard output.
    strict_suffix
        Whether a name that promises another format is refused. Otherwise it draws a warning.
    """

    kind: Kind
    or_stdout: bool = False
    strict_suffix: bool = False


_Mark = TypeVar("_Mark", Reads, Writes)


def marks(command: Callable[..., None], role: type[_Mark]) -> dict[str, _Mark]:
    """Return a command's marks of one role, by the names of their parameters."""
    found = {}
    for name, parameter in inspect.signature(command).parameters.items():
        for mark in getattr(parameter.annotation, "__metadata__", ()):
            if isinstance(mark, role):
                found[name] = mark
    return found


def guarded(command: Callable[..., None]) -> Callable[..., None]:
    """Return the command with ``--force``, and with its files checked before it starts."""

    @functools.wraps(command)
    def run(force: bool = False, **arguments: Any) -> None:
        _check_files(command, arguments, force)
        ending = None
        with all_or_none():
            try:
                command(**arguments)
            except Exit as status:  # a fit that has not converged is written too
                ending = status
        if ending is not None:
            raise ending

    # typer reads the options from the signature.
    force = inspect.Parameter(
        "force", inspect.Parameter.KEYWORD_ONLY, default=False, annotation=_Force
    )
    parameters = [*inspect.signature(command).parameters.values(), force]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    vars(run)["__signature__"] = inspect.Signature(parameters)
    return run


def _check_files(command: Callable[..., None], arguments: Mapping[str, Any], force: bool) -> None:
    uses: dict[object, str] = {}  # what each file is used as, by its identity
    for parameter in marks(command, Reads):
        for name in _names(arguments[parameter]):
            if not name:  # as from a shell variable that is not set
                raise InputError(f"{parameter}: the name is empty; give the name of a file")
            uses.update(_input_uses(name))

    printed_to = _file_behind(sys.stdout)
    if printed_to in uses:
        raise InputError(
            f"standard output goes to a file that the command already uses as {uses[printed_to]}; "
            "redirect it to another"
        )

    for parameter, mark in marks(command, Writes).items():
        flag = "--" + parameter.replace("_", "-")
        for name in _names(arguments[parameter]):
            if not name:
                warn([f"{flag} is empty, so no file is written"])
                continue
            if name == _STANDARD_STREAM and mark.or_stdout:
                continue
            _refuse_dash(flag, name)
            target = check_writable(name)
            file = identity(target)
            if file == printed_to and not mark.or_stdout:
                uses[file] = "standard output"
            if file in uses:
                raise InputError(
                    f"{flag} {name}: the command already uses that file as {uses[file]}; "
                    "choose another name"
                )
            uses[file] = f"the output of {flag}"
            _check_content(flag, name, mark, force)


def _names(value: Any) -> list[str]:
    """Return the file names in an option's value, which may be one, several or none."""
    values = value if isinstance(value, list | tuple) else [value]
    return [os.fspath(each) for each in values if each is not None]


def _input_uses(name: str) -> Iterator[tuple[object, str]]:
    """Yield the identity of each file that an input's name may stand for, and what to call it."""
    if name == _STANDARD_STREAM:
        if file := _file_behind(sys.stdin):
            yield file, "standard input"
        return
    spellings = [name]
    if not os.path.exists(name):  # it may name a part of a file, as in data.root:blobs
        spellings += [name[:place] for place, sign in enumerate(name) if sign == ":"]
    for spelling in spellings:
        for path in (spelling, os.path.expanduser(spelling)):
            yield identity(path), f"the input {name}"


def _file_behind(stream: IO[str]) -> object | None:
    """Return the identity of the file that a stream is redirected to, if it is."""
    try:
        status = os.fstat(stream.fileno())
    except (AttributeError, OSError, ValueError):  # it is closed, or held in memory
        return None
    return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else None


def _refuse_dash(flag: str, name: str) -> None:
    if name == _STANDARD_STREAM:
        raise InputError(
            f"{flag}: the result goes to standard output; give a file name in place of '-'"
        )
    if name.startswith("--") or name == "-h":
        raise InputError(f"{flag} takes a file name, and {name} is a flag; write {flag} FILE")


def _check_content(flag: str, name: str, mark: Writes, force: bool) -> None:
    """Refuse to replace what the same flag would not have written, and check a new name."""
    path = Path(name)
    has_content = path.exists() and path.stat().st_size > 0
    is_rerun = has_content and mark.kind.includes(path)
    if has_content and not force:
        if not is_rerun:
            raise InputError(
                f"{flag} would replace {name}, which is not {mark.kind.name} from trackfit. "
                f"{flag} takes the name of the file to write: give another, or add --force"
            )
        if not path.stat().st_mode & _ANYONE_WRITES:
            raise InputError(
                f"{flag} would replace {name}, which is write-protected; "
                "give another name, or add --force"
            )
    if mark.kind.suffixes and not is_rerun:
        _check_suffix(flag, name, mark)


def _check_suffix(flag: str, name: str, mark: Writes) -> None:
    suffix = Path(name).suffix.lower()
    if suffix in mark.kind.suffixes or suffix not in _FORMAT_SUFFIXES:
        return
    message = (
        f"{flag} {name}: {mark.kind.name} is not written in the format {suffix}; "
        f"end the name in {mark.kind.suffixes[0]}"
    )
    if mark.strict_suffix:
        raise InputError(message)
    warn([message])
