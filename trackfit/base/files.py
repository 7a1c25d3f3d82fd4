"""Output files that are written whole or not at all, so that a failure spoils no old file."""

import errno
import os
import secrets
import shutil
import stat
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from trackfit.base.errors import InputError

PathLike = str | os.PathLike[str]

_NO_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def check_writable(path: PathLike) -> Path:
    """Return the real path of an output file, or refuse one that cannot be written.

    Call it before long work, so that the work is not lost at its end.
    """
    try:
        is_file = stat.S_ISREG(os.stat(path).st_mode)
    except (FileNotFoundError, NotADirectoryError):
        is_file = os.path.basename(path) not in ("", ".", "..")  # as in results/
    except (OSError, ValueError) as error:  # such as too long a name, or links in a circle
        cause = getattr(error, "strerror", error)
        raise InputError(f"cannot write {path}: {cause}; choose another name") from None
    if not is_file:
        raise InputError(
            f"cannot write {path}: it is a folder or a device; give the name of a file"
        )
    try:
        target = Path(os.path.realpath(path))
    except FileNotFoundError:  # the current folder has been removed
        target = None
    if target is None or not target.parent.is_dir():
        raise InputError(
            f"cannot write {path}: its folder does not exist; create it or choose another"
        )
    try:
        tempfile.TemporaryFile(dir=target.parent).close()  # permissions alone do not tell
    except OSError as error:
        raise InputError(
            f"cannot write {path}: its folder is read-only or full ({error.strerror}); "
            "choose another"
        ) from None
    return target


def identity(path: PathLike) -> object:
    """Return what is equal for all the names of one file, and for its links of either sort."""
    try:
        status = os.stat(path)
    except OSError:  # it does not exist yet
        return os.path.normcase(os.path.realpath(path))
    return status.st_dev, status.st_ino


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path, whose file replaces ``path`` only if the block completes.

    It has the same suffix, from which some writers take the format.
    """
    target = check_writable(path)
    scratch = target.with_name(f".{secrets.token_hex(6)}{Path(path).suffix}")
    try:
        yield scratch
        if target.exists():
            shutil.copymode(target, scratch)
        os.replace(scratch, target)
    except Exception as error:
        failure = error if isinstance(error, OSError) else _lack_of_space(error)
        if failure is None:
            raise
        raise InputError(
            f"cannot write {path}: {failure.strerror or failure}; free space or choose another"
        ) from error
    finally:
        with suppress(OSError):  # it has been renamed, or was never made
            scratch.unlink()


def _lack_of_space(error: BaseException | None) -> OSError | None:
    """Return the full disk behind an error, if any. matplotlib fails again as it tidies up."""
    while error is not None:
        if isinstance(error, OSError) and error.errno in _NO_SPACE:
            return error
        error = error.__context__
    return None


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="backslashreplace", newline="\n")


def figure_format(path: PathLike) -> str:
    """Return the format that the name of a figure asks for, or refuse the name."""
    file_format = Path(path).suffix.lower().lstrip(".")
    if file_format not in ("pdf", "svg", "png"):
        raise InputError(f"cannot write {path}: end its name in .pdf, .svg or .png")
    return file_format
