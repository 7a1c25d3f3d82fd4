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
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from trackfit.base.errors import InputError
from trackfit.base.text import printable
from trackfit.io import limits

_PACKED: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"BZh[1-9]1AY&SY": bz2.open,
    b"\xfd7zXZ\x00": lzma.open,
}
_HEAD_BYTES = 512


class Source:
    """A byte stream whose beginning can be looked at before it is read.

    Attributes
    ----------
    name, part
        What messages call it, and what followed the colon in ``file.root:part``.
    size
        The number of bytes of a plain file, in which one may also seek; otherwise None.
    decoded
        Whether the stream gave text, which then comes out as UTF-8.
    """

    def __init__(
        self, file: Any, name: str, part: str | None = None, size: int | None = None
    ) -> None:
        self.file, self.name, self.part, self.size = file, name, part, size
        self.decoded = False
        self._ahead = b""
        self.position = 0
        self.head = self.read(_HEAD_BYTES)
        self._ahead, self.position = self.head + self._ahead, 0

    def read(self, size: int) -> bytes:
        """Return ``size`` bytes, or fewer only at the end, so that pipes and files are cut into the same blocks."""
        parts, missing = [self._ahead], size - len(self._ahead)
        try:
            while missing > 0 and (part := self.file.read(min(missing, limits.BLOCK_BYTES))):
                if isinstance(part, str):
                    self.decoded, part = True, part.encode(errors="backslashreplace")
                parts.append(part)
                missing -= len(part)
        except UnicodeError:
            raise InputError(
                f"cannot decode {self.name}; give its path, or open it in binary mode"
            ) from None
        except (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError) as error:
            raise InputError(
                f"cannot read {self.name}: {error}. If it is damaged or cut short, copy it again"
            ) from None
        data = b"".join(parts)
        self._ahead = data[size:]
        self.position += min(size, len(data))
        return data[:size]

    def seekable(self, limit: int) -> Any:
        """Return the source as a file to seek in. A pipe or a packed file is copied, up to ``limit`` bytes."""
        if self.size is not None:
            self.file.seek(0)
            return self.file
        data = self.read(limit + 1)
        limits.check(
            self.name, len(data), limit, "bytes", "unpack it into a file and give that file's name"
        )
        return io.BytesIO(data)


def is_file(source: Any) -> bool:
    """Tell a path or a file object from data in memory, which may have a ``read`` of its own, as uproot's has."""
    return isinstance(source, str | os.PathLike) or (
        hasattr(source, "read") and not hasattr(source, "axes")
    )


def split_part(path: Any) -> tuple[str, str | None]:
    """Split ``file.root:histogram`` or ``file.xlsx:sheet``, unless a file has that very name."""
    name = os.fsdecode(path)
    match = re.fullmatch(r"(.+?\.(?:root|xlsx|xlsm)):(.+)", name, re.IGNORECASE)
    return (match[1], match[2]) if match and not os.path.exists(name) else (name, None)


@contextmanager
def opened(source: Any) -> Iterator[Source]:
    """Open a path, ``"-"`` or a file object. Only what is opened here is closed."""
    with ExitStack() as stack:
        if hasattr(source, "read"):
            name = getattr(source, "name", None)
            found = Source(source, printable(name) if isinstance(name, str) else "the input")
        elif source == "-":
            if sys.stdin is None:
                raise InputError("standard input is closed; give the name of a file")
            found = Source(getattr(sys.stdin, "buffer", sys.stdin), "standard input")
        else:
            path, part = split_part(source)
            try:
                file = stack.enter_context(open(os.path.expanduser(path), "rb"))
            except (OSError, ValueError) as error:
                cause = getattr(error, "strerror", error)
                raise InputError(
                    f"cannot read {printable(path[:300])}: {cause}; give the name of a data file"
                ) from None
            status = os.fstat(file.fileno())
            found = Source(
                file,
                printable(path),
                part,
                status.st_size if stat.S_ISREG(status.st_mode) else None,
            )
        for magic, unpack in _PACKED.items():
            if re.match(magic, found.head):
                found = Source(stack.enter_context(unpack(found)), found.name, found.part)
                break
        yield found


@contextmanager
def library_errors(name: str, form: str) -> Iterator[None]:
    """Report a library's failure on a damaged file as bad input. Such failures come as any kind of exception."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        cause = printable(" ".join(str(error).split())[:200]) or type(error).__name__
        raise InputError(
            f"{name} is not a readable {form} ({cause}); save or copy it again"
        ) from error
