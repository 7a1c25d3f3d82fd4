"""Bytes in any usual encoding to blocks of whole lines in UTF-8."""

import codecs
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from trackfit.base.errors import InputError
from trackfit.io import limits
from trackfit.io.settings import Settings, option
from trackfit.io.sources.source import Source

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark begins alike
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# The five bytes that Windows-1252 leaves out keep their numbers, so that different names stay different.
_WESTERN = {
    byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(0x80, 0xA0)
}
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060]")


class Block(NamedTuple):
    """Whole lines, each ended by a line feed."""

    first_line: int
    lines: int
    data: bytes


def _encoding(source: Source, asked: str | None) -> str | None:
    """Return the encoding that is marked, asked for, or shown by the zero bytes of wide text."""
    if source.decoded:
        return None
    marked = next((name for mark, name in _MARKS.items() if source.head.startswith(mark)), None)
    if marked or asked:
        return None if marked == "utf-8" else marked or asked
    for width in (4, 2):
        for order, low in (("le", 0), ("be", width - 1)):
            high = source.head[(low + width // 2) % width :: width]
            if high.count(0) > 0.7 * len(high) and source.head[low::width].count(0) < 0.1 * len(
                high
            ):
                return f"utf-{8 * width}-{order}"
    return None


def _utf8(source: Source, encoding: str | None) -> Iterator[bytes]:
    decoder = codecs.getincrementaldecoder(encoding)() if encoding else None
    while True:
        data = source.read(limits.BLOCK_BYTES)
        try:
            yield decoder.decode(data, not data).encode() if decoder else data
        except UnicodeError:
            raise InputError(
                f"{source.name} is not valid {encoding} text. If it is whole, name its encoding with "
                + option("encoding", "cp1252")
            ) from None
        if not data:
            return


def _mended(data: bytes, settings: Settings) -> bytes:
    """Return valid UTF-8. Digits and separators are the same in all code pages, so a wrong guess harms only names."""
    lines = []
    for line in data.split(b"\n"):
        try:
            lines.append(line.decode())
        except UnicodeDecodeError:
            lines.append(line.decode("latin-1").translate(_WESTERN))
            settings.guessed_encoding = True
    return _INVISIBLE.sub("", "\n".join(lines)).encode()


def blocks(source: Source, settings: Settings) -> Iterator[Block]:
    """Yield the text of a source in blocks of a few megabytes."""
    line, rest = 1, b""

    def block(data: bytes) -> Block:
        if b"\r" in data:
            data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if (zero := data.find(b"\0")) >= 0:
            number = line + data.count(b"\n", 0, zero)
            raise InputError(
                f"{source.name}, line {number}: a zero byte, so this is damaged text or a binary format that trackfit "
                f"does not read. Save it as CSV, or name its encoding with {option('encoding', 'utf-16-le')}"
            )
        return Block(line, data.count(b"\n"), data if data.isascii() else _mended(data, settings))

    for piece in _utf8(source, _encoding(source, settings.encoding)):
        data = rest + piece
        # A carriage return at the very end may be the first half of a Windows line end.
        end = max(data.rfind(b"\n"), data.rfind(b"\r", 0, -1)) + 1
        longest = data.find(b"\n") if b"\n" in data else end - 1 if end else len(data)
        limits.check(
            f"{source.name}, line {line}",
            longest,
            limits.LINE_BYTES,
            "bytes",
            "cut the track into pieces",
        )
        rest = data[end:]
        if end:
            whole = block(data[:end])
            line += whole.lines
            yield whole
    if last := rest.rstrip(b"\x1a"):  # DOS marks the end of a file
        yield block(last + b"\n")


def gathered(
    found: Iterable[Block], source: Source, size: int, lines: int, remedy: str
) -> list[Block]:
    """Collect blocks, so that a file above the limits is refused before any time goes into parsing it."""
    limits.check(source.name, source.size or 0, size, "bytes", remedy)
    kept, total = [], 0
    for block in found:
        total += len(block.data)
        limits.check(source.name, total, size, "bytes", remedy)
        limits.check(source.name, block.first_line + block.lines - 1, lines, "lines", remedy)
        kept.append(block)
    return kept
