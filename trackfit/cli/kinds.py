"""The kinds of file that the commands write, and how each is recognized by its content.

``guard`` lets a command replace a file only if it is of the kind that the command writes. A name
proves nothing: measured scans and simulated ones are both called scans.txt. So each kind is
recognized by words that trackfit writes into it, and never by its size or its shape.
"""

import gzip
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

_HEAD_BYTES = 4096  # every mark that is looked for comes well within these
_GZIP = b"\x1f\x8b"

_TRACK_COLUMNS = ["track", "cells", "g", "error", "lower", "upper", "calibration_error", "status"]


@dataclass(frozen=True)
class Kind:
    """A kind of output.

    Attributes
    ----------
    name
        What messages call it, as in "it is not a report".
    suffixes
        The endings that suit it, the usual one first. There are none if the ending chooses the
        format: the command then refuses an unknown one itself.
    test
        Tells whether an existing file is of this kind. It may raise on one that is not.
    """

    name: str
    suffixes: tuple[str, ...]
    test: Callable[[Path], bool]

    def includes(self, path: Path) -> bool:
        """Tell whether a file is of this kind. One that is damaged or unreadable is not."""
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # about a file that is only being looked at
                return self.test(path)
        except Exception:  # a library may fail on a foreign file in any way
            return False


def _head(path: Path) -> bytes:
    """Return the beginning of a file, decompressed if necessary."""
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if not head.startswith(_GZIP):
        return head
    with gzip.open(path) as unpacked:
        return unpacked.read(_HEAD_BYTES)


def _is_report(path: Path) -> bool:
    head = _head(path)
    return head.startswith(b"<!DOCTYPE html>") and b"<title>trackfit: " in head


def _is_saved_result(path: Path) -> bool:
    opening = rb'\{\s*"format": \d+,\s*"kind": "[^"]+",\s*"version": '
    return bool(re.match(opening, _head(path)))


def _is_draws(path: Path) -> bool:
    import h5py

    # Given an open file, h5py minds no lock, such as that of a notebook which has the draws open.
    with path.open("rb") as file, h5py.File(file, "r") as groups:
        return {"verdict", "warning_codes"} <= set(groups["posterior"].attrs)


def _is_track_table(path: Path) -> bool:
    head = _head(path)
    if head.startswith(b"PAR1"):
        from pyarrow.parquet import read_schema

        with path.open("rb") as file:  # pyarrow itself opens only names in UTF-8
            columns = read_schema(file).names
    elif head.startswith(b'{"tracks": ['):
        first_track = head.splitlines()[1].decode(errors="replace")
        columns = re.findall(r'[{ ]"(\w+)": ', first_track)
    else:
        columns = head.splitlines()[0].decode().split(",")
    return set(_TRACK_COLUMNS) <= set(columns)


def _made_by(maker: str) -> Callable[[Path], bool]:
    """Return the test for a figure that names this maker, as `files.signature` has it do."""

    def test(path: Path) -> bool:
        head = _head(path)
        if head.startswith(b"%PDF"):
            return f"/Creator ({maker})".encode() in _pdf_information(path)
        if head.startswith(b"<?xml"):
            return f"<dc:title>{maker}</dc:title>".encode() in head

        from PIL import ExifTags, Image

        with Image.open(path, formats=("PNG", "JPEG", "TIFF")) as picture:
            if picture.format == "TIFF":
                return picture.getexif().get(ExifTags.Base.Software) == maker
            return maker in (
                picture.info.get("Software"),
                picture.info.get("comment", b"").decode(),
            )

    return test


def _pdf_information(path: Path) -> bytes:
    """Return what a PDF file says of itself. A thesis also contains what its figures say."""
    content = path.read_bytes()
    number = re.findall(rb"/Info (\d+) 0 R", content)[-1]
    return content.rpartition(b"\n%s 0 obj" % number)[2].partition(b"endobj")[0]


def _scans_noted(note: bytes) -> Callable[[Path], bool]:
    """Return the test for scans or histograms that have a note which begins with this pattern."""
    # A note begins a line, or follows the header of a .npy file.
    pattern = re.compile(rb"(?:^|\} )# note: " + note, re.MULTILINE)
    return lambda path: bool(pattern.search(_head(path)))


_SCAN_SUFFIXES = (".txt", ".csv", ".gz", ".npy")
_SIMULATED = rb"simulated(: (.+ sizes, )?g | with seed \d)"

REPORT = Kind("an HTML report", (".html", ".htm"), _is_report)
SAVED_RESULT = Kind("a result saved as JSON", (".json",), _is_saved_result)
DRAWS = Kind("a netCDF file of draws", (".nc", ".h5", ".hdf5"), _is_draws)
TRACK_TABLE = Kind("a table of densities", (), _is_track_table)
FIGURE = Kind("a figure", (), _made_by("trackfit plot"))
OVERLAY = Kind("an overlay", (), _made_by("trackfit overlay"))
SIMULATED_DATA = Kind("a file of simulated data", _SCAN_SUFFIXES, _scans_noted(_SIMULATED))
INTERVAL_SCANS = Kind(
    "a scan of intervals", _SCAN_SUFFIXES, _scans_noted(rb"scanned from measured intervals")
)
PHOTOGRAPH_SCANS = Kind(
    "a scan of a photograph", _SCAN_SUFFIXES, _scans_noted(rb".*tracks, thresholded at")
)
