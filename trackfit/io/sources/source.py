"""Paths, standard input and file objects as one kind of byte stream, unpacked if need be."""

import bz2
import gzip
import io
import lzma
import os
import re
import stat
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, BinaryIO, NamedTuple, Protocol, TypeGuard, cast

from trackfit.base.errors import InputError
from trackfit.base.files import PathLike
from trackfit.base.text import printable
from trackfit.io import limits

# How each kind of packed file begins, and what unpacks it.
_UNPACKERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh[1-9]1AY&SY": bz2.open,
    b"\xfd7zXZ\x00": lzma.open,
}
_FILE_AND_PART = re.compile(r"(?P<path>.+?\.(?:root|xlsx|xlsm)):(?P<part>.+)", re.IGNORECASE)
_HEAD_BYTES = 512  # holds every format's signature, and enough text to show UTF-16 or UTF-32

# Messages quote only so many characters: a "path" may be a file's whole content, given by mistake.
_LONGEST_PATH = 300
_LONGEST_CAUSE = 200


class Readable(Protocol):
    """A file object, in text or binary mode."""

    def read(self, size: int, /) -> bytes | str:
        """Return at most ``size`` bytes or characters."""


FileSource = PathLike | Readable


class Location(NamedTuple):
    """A file, and the histogram or the sheet in it that was asked for."""

    path: str
    part: str | None


class Source:
    """A byte stream whose beginning can be looked at before it is read.

    Attributes
    ----------
    name, part
        What messages call it, and what followed the colon in ``file.root:part``.
    size
        The number of bytes of a plain file, in which one may also seek; otherwise None.
    head
        The first bytes. ``read`` still returns them.
    position
        The number of bytes that ``read`` has returned.
    decoded
        Whether the stream gave text, which then comes out as UTF-8.
    """

    def __init__(
        self, file: Readable, name: str, part: str | None = None, size: int | None = None
    ) -> None:
        self.name = name
        self.part = part
        self.size = size
        self.position = 0
        self.decoded = False
        self._file = file
        self._ahead = b""  # taken from the file, and not yet returned
        self._fill(_HEAD_BYTES)
        self.head = self._ahead[:_HEAD_BYTES]

    def read(self, size: int) -> bytes:
        """Return ``size`` bytes, or fewer only at the end.

        A pipe and a file with the same content are thus cut into the same blocks.
        """
        self._fill(size)
        data = self._ahead[:size]
        self._ahead = self._ahead[size:]
        self.position += len(data)
        return data

    def _fill(self, size: int) -> None:
        """Read ahead until ``size`` bytes are waiting, or the file ends."""
        pieces = [self._ahead]
        missing = size - len(self._ahead)
        while missing > 0 and (piece := self._next_piece(min(missing, limits.BLOCK_BYTES))):
            pieces.append(piece)
            missing -= len(piece)
        self._ahead = b"".join(pieces)

    def _next_piece(self, size: int) -> bytes:
        try:
            piece = self._file.read(size)
        except UnicodeError:
            raise InputError(
                f"cannot decode {self.name}; give its path, or open it in binary mode"
            ) from None
        except (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError) as error:
            raise InputError(
                f"cannot read {self.name}: {error}. If it is damaged or cut short, copy it again"
            ) from None
        if not isinstance(piece, str):
            return piece
        if piece:
            self.decoded = True
        return piece.encode(errors="backslashreplace")

    def seekable(self, limit: int) -> BinaryIO:
        """Return a file to seek in. A pipe or a packed file is copied, up to ``limit`` bytes."""
        if self.size is not None:
            file = cast(BinaryIO, self._file)
            file.seek(0)
            return file
        data = self.read(limit + 1)
        remedy = "unpack it into a file and give that file's name"
        limits.check(self.name, len(data), limit, "bytes", remedy)
        return io.BytesIO(data)


def is_file(source: object) -> TypeGuard[FileSource]:
    """Tell a path or a file object from data in memory."""
    if isinstance(source, str | os.PathLike):
        return True
    return hasattr(source, "read") and not hasattr(source, "axes")  # uproot's histograms have both


def split_part(path: PathLike) -> Location:
    """Split ``file.root:histogram`` or ``file.xlsx:sheet``, unless a file has that very name."""
    name = os.fsdecode(path)
    match = _FILE_AND_PART.fullmatch(name)
    if match and not os.path.exists(name):
        return Location(match["path"], match["part"])
    return Location(name, None)


@contextmanager
def opened(source: FileSource) -> Iterator[Source]:
    """Open a path, ``"-"`` or a file object. Only what is opened here is closed."""
    with ExitStack() as stack:
        if hasattr(source, "read"):
            stream = _file_object(cast(Readable, source))
        elif source == "-":
            stream = _standard_input()
        else:
            stream = _named_file(split_part(source), stack)
        yield _unpacked(stream, stack)


def _file_object(file: Readable) -> Source:
    name = getattr(file, "name", None)
    return Source(file, printable(name) if isinstance(name, str) else "the input")


def _standard_input() -> Source:
    if sys.stdin is None:
        raise InputError("standard input is closed; give the name of a file")
    return Source(getattr(sys.stdin, "buffer", sys.stdin), "standard input")


def _named_file(location: Location, stack: ExitStack) -> Source:
    try:
        file = stack.enter_context(open(os.path.expanduser(location.path), "rb"))  # noqa: SIM115
    except (OSError, ValueError) as error:
        path = printable(location.path[:_LONGEST_PATH])
        cause = getattr(error, "strerror", error)
        raise InputError(f"cannot read {path}: {cause}; give the name of a data file") from None
    status = os.fstat(file.fileno())
    size = status.st_size if stat.S_ISREG(status.st_mode) else None
    return Source(file, printable(location.path), location.part, size)


def _unpacked(stream: Source, stack: ExitStack) -> Source:
    for signature, unpack in _UNPACKERS.items():
        if re.match(signature, stream.head):
            return Source(stack.enter_context(unpack(stream)), stream.name, stream.part)
    return stream


@contextmanager
def library_errors(name: str, form: str) -> Iterator[None]:
    """Report a library's failure on a damaged file, which may be any exception, as bad input."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        one_line = " ".join(str(error).split())
        cause = printable(one_line[:_LONGEST_CAUSE]) or type(error).__name__
        raise InputError(
            f"{name} is not a readable {form} ({cause}); save or copy it again"
        ) from error
