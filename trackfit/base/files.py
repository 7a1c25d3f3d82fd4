"""Output files that are written whole or not at all, so that a failure spoils no old file."""

import errno
import os
import secrets
import shutil
import stat
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from trackfit.base.errors import InputError

PathLike = str | os.PathLike[str]

_NO_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)

# The finished scratch file of each output that waits for the end of `all_or_none`.
_WAITING: ContextVar[dict[Path, Path] | None] = ContextVar("waiting", default=None)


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
    scratch = _scratch_beside(target, Path(path).suffix)
    with all_or_none() as waiting, _failure_explained(path):
        try:
            yield scratch
            if target.exists():
                shutil.copymode(target, scratch)
            waiting[scratch] = target
        finally:
            if scratch not in waiting:
                _discard(scratch)


@contextmanager
def all_or_none() -> Iterator[dict[Path, Path]]:
    """Hold back the files that `atomic` writes in a block, until the whole block completes."""
    waiting = _WAITING.get()
    if waiting is not None:  # an outer block has the last word
        yield waiting
        return
    waiting = {}
    token = _WAITING.set(waiting)
    try:
        yield waiting
        _put_in_place(waiting)
    finally:
        _WAITING.reset(token)
        _discard(*waiting)


def _put_in_place(targets: Mapping[Path, Path]) -> None:
    """Rename each scratch file to its target. If one fails, as on a locked file, undo the rest."""
    backups = {target: _scratch_beside(target) for target in targets.values() if target.exists()}
    replaced = []
    try:
        for scratch, target in targets.items():
            with _failure_explained(target):
                if target in backups and len(targets) > 1:
                    _back_up(target, backups[target])
                os.replace(scratch, target)
            replaced.append(target)
    except BaseException:
        for target in replaced:
            if target in backups:
                os.replace(backups.pop(target), target)
            else:
                target.unlink()
        raise
    finally:
        _discard(*backups.values())


def _back_up(target: Path, backup: Path) -> None:
    try:
        os.link(target, backup)
    except OSError:  # not every file system has links
        shutil.copy2(target, backup)


def _scratch_beside(target: Path, suffix: str = "") -> Path:
    return target.with_name(f".{secrets.token_hex(6)}{suffix}")


def _discard(*paths: Path) -> None:
    for path in paths:
        with suppress(OSError):  # it has been renamed, or was never made
            path.unlink()


@contextmanager
def _failure_explained(path: PathLike) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        failure = error if isinstance(error, OSError) else _lack_of_space(error)
        if failure is None:
            raise
        raise InputError(
            f"cannot write {path}: {failure.strerror or failure}; free space or choose another"
        ) from error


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


def signature(file_format: str, maker: str) -> dict[str, Any]:
    """Return the arguments with which matplotlib's ``savefig`` names a figure's maker.

    By that name a command knows its own figure again. The date is left out, so that one result
    always gives the same file.
    """
    by_format: dict[str, dict[str, Any]] = {
        "pdf": {"metadata": {"Creator": maker, "CreationDate": None}},
        "svg": {"metadata": {"Creator": maker, "Date": None}},
        "png": {"metadata": {"Software": maker}},
    }
    return by_format.get(file_format, {"pil_kwargs": {"software": maker, "comment": maker}})
