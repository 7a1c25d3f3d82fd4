"""Files as streams of bytes, and as blocks of text.

`opened` turns a path, standard input or a file object into a `Source`, and decompresses gzip, bzip2
and xz on the way. `blocks` decodes a source from any usual encoding, and yields whole lines in
UTF-8, a few megabytes at a time.
"""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import stat
import sys
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, BinaryIO, NamedTuple, Protocol, TypeGuard, cast

import numpy as np

from trackfit.base.errors import InputError
from trackfit.base.files import PathLike
from trackfit.base.text import printable
from trackfit.io import limits
from trackfit.io.settings import Settings, option

# Streams of bytes

# How each kind of compressed file begins, and what opens it.
_DECOMPRESSORS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh[1-9]1AY&SY": bz2.open,
    b"\xfd7zXZ\x00": lzma.open,
}
_FILE_AND_PART = re.compile(r"(?P<path>.+?\.(?:root|xlsx|xlsm)):(?P<part>.+)", re.IGNORECASE)
_HEAD_BYTES = 512  # covers every format's signature, and enough text to show UTF-16 or UTF-32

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
        """Return a file to seek in. Any but a plain file is copied, up to ``limit`` bytes."""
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
        yield _decompressed(stream, stack)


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


def _decompressed(stream: Source, stack: ExitStack) -> Source:
    for signature, decompress in _DECOMPRESSORS.items():
        if re.match(signature, stream.head):
            return Source(stack.enter_context(decompress(stream)), stream.name, stream.part)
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


# Blocks of text

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark begins alike
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Where Windows-1252 differs from Latin-1. The five bytes that it leaves out keep their numbers, so
# that different names stay different.
_WINDOWS_1252 = {
    byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(0x80, 0xA0)
}
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060]")
_DOS_END_OF_FILE = b"\x1a"

# In wide text, ASCII has a zero high byte and a nonzero low byte. These fractions of zeros leave
# room for names in other alphabets.
_LEAST_HIGH_ZEROS = 0.7
_MOST_LOW_ZEROS = 0.1


class _WideEncoding(NamedTuple):
    """The bytes of a character, and which of them is its lowest and which a high one."""

    name: str
    width: int
    low_byte: int
    high_byte: int


_WIDE_ENCODINGS = (
    _WideEncoding("utf-32-le", width=4, low_byte=0, high_byte=2),
    _WideEncoding("utf-32-be", width=4, low_byte=3, high_byte=1),
    _WideEncoding("utf-16-le", width=2, low_byte=0, high_byte=1),
    _WideEncoding("utf-16-be", width=2, low_byte=1, high_byte=0),
)


class Block(NamedTuple):
    """Whole lines in UTF-8, each ended by a line feed: the first one's number, and how many."""

    first_line: int
    lines: int
    data: bytes

    @classmethod
    def of(cls, lines: list[str]) -> "Block":
        """Return all the lines of a source as one block."""
        return cls(1, len(lines), "\n".join([*lines, ""]).encode())

    def text_lines(self) -> list[str]:
        """Return the lines as text, without their ends."""
        lines = self.data.decode().split("\n")
        lines.pop()  # the nothing after the last line feed
        return lines


def blocks(source: Source, settings: Settings) -> Iterator[Block]:
    """Yield the text of a source in blocks of a few megabytes."""
    line = 1
    unfinished = b""
    for piece in _as_utf8(source, settings.encoding):
        data = unfinished + piece
        end = _end_of_whole_lines(data)
        limits.check(
            f"{source.name}, line {line}",
            _first_line_length(data, end),
            limits.LINE_BYTES,
            "bytes",
            "cut the track into pieces",
        )
        unfinished = data[end:]
        if end:
            block = _block(data[:end], line, source.name, settings)
            line += block.lines
            yield block
    if last_line := unfinished.rstrip(_DOS_END_OF_FILE):
        yield _block(last_line + b"\n", line, source.name, settings)


def gathered(
    found: Iterable[Block], source: Source, size: int, lines: int, remedy: str
) -> list[Block]:
    """Collect blocks, refusing more than ``size`` bytes or ``lines`` lines before any is parsed."""
    limits.check(source.name, source.size or 0, size, "bytes", remedy)
    kept = []
    total = 0
    for block in found:
        total += len(block.data)
        limits.check(source.name, total, size, "bytes", remedy)
        limits.check(source.name, block.first_line + block.lines - 1, lines, "lines", remedy)
        kept.append(block)
    return kept


def _encoding(source: Source, asked: str | None) -> str | None:
    """Return the encoding that is marked, asked for or shown by zero bytes, or None for UTF-8."""
    if source.decoded or source.head.startswith(codecs.BOM_UTF8):
        return None
    for mark, name in _BYTE_ORDER_MARKS.items():
        if source.head.startswith(mark):
            return name
    return asked or _wide_encoding(source.head)


def _wide_encoding(head: bytes) -> str | None:
    """Recognize UTF-16 or UTF-32 that has no byte-order mark."""
    for encoding in _WIDE_ENCODINGS:
        high = head[encoding.high_byte :: encoding.width]
        low = head[encoding.low_byte :: encoding.width]
        size = len(high)
        if high.count(0) > _LEAST_HIGH_ZEROS * size and low.count(0) < _MOST_LOW_ZEROS * size:
            return encoding.name
    return None


def _as_utf8(source: Source, asked: str | None) -> Iterator[bytes]:
    """Yield the source in pieces, converted from its encoding if it has one."""
    encoding = _encoding(source, asked)
    decoder = codecs.getincrementaldecoder(encoding)() if encoding else None
    at_end = False
    while not at_end:
        data = source.read(limits.BLOCK_BYTES)
        at_end = not data
        if decoder:
            try:
                data = decoder.decode(data, at_end).encode()
            except UnicodeError:
                remedy = "save it as UTF-8"
                if encoding == asked:
                    remedy = f"name its encoding, as in {option('encoding', 'cp1252')}"
                raise InputError(
                    f"{source.name} is not valid {encoding} text. If it is whole, {remedy}"
                ) from None
        yield data


def _end_of_whole_lines(data: bytes) -> int:
    """Return the index after the last line end, or 0 if there is none."""
    # A carriage return at the very end may be the first half of a Windows line end.
    last_return = data.rfind(b"\r", 0, len(data) - 1)
    return max(data.rfind(b"\n"), last_return) + 1


def _first_line_length(data: bytes, end: int) -> int:
    """Measure the one line that can be longer than a block: the first, which began earlier."""
    if b"\n" in data:
        return data.find(b"\n")
    if end:  # the lines end in carriage returns
        return end - 1
    return len(data)


def _block(data: bytes, first_line: int, name: str, settings: Settings) -> Block:
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if (zero := data.find(b"\0")) >= 0:
        line = first_line + data.count(b"\n", 0, zero)
        raise InputError(
            f"{name}, line {line}: a zero byte, so this is damaged text or a binary format that "
            "trackfit does not read. Save it as CSV, in UTF-8"
        )
    if not data.isascii():
        data = _valid_utf8(data, settings)
    lines = np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n"))  # faster than bytes.count
    return Block(first_line, int(lines), data)


def _valid_utf8(data: bytes, settings: Settings) -> bytes:
    """Read the lines that are not UTF-8 as Windows-1252, and drop invisible characters.

    Digits and separators are the same in all code pages, so a wrong guess harms only names.
    """
    lines = []
    for line in data.split(b"\n"):
        try:
            lines.append(line.decode())
        except UnicodeDecodeError:
            lines.append(line.decode("latin-1").translate(_WINDOWS_1252))
            settings.guessed_encoding = True
    return _INVISIBLE.sub("", "\n".join(lines)).encode()
