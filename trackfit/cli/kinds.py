"""The kinds of file that the commands write, and how each is recognized by its content.

``guard`` lets a command replace a file only if it is of the kind that the command writes. A name
proves nothing: measured scans and simulated ones are both called scans.txt. So each kind is
recognized by something that every version of trackfit has written into it.
"""

import gzip
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

_HEAD_BYTES = 4096  # every mark that is looked for comes well within these
_GZIP = b"\x1f\x8b"

# An overlay has no words of its own, but its page has a size that no photograph is likely to have.
_OVERLAY_INCHES = 15
_OVERLAY_DOTS_PER_INCH = 110
_POINTS_PER_INCH = 72

_TRACK_COLUMNS = ["track", "cells", "g", "error", "lower", "upper"]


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
        return {"chain", "draw"} <= set(groups["posterior"])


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


def _is_overlay(path: Path) -> bool:
    head = _head(path)
    points = _OVERLAY_INCHES * _POINTS_PER_INCH
    if head.startswith(b"%PDF"):
        content = path.read_bytes()
        return b"Matplotlib" in content and b"/MediaBox [ 0 0 %d " % points in content
    if head.startswith(b"<?xml"):
        return b"Matplotlib" in head and b'width="%dpt"' % points in head

    from PIL import Image

    with Image.open(path, formats=("PNG", "JPEG", "TIFF")) as picture:
        dots_per_inch = round(float(picture.info["dpi"][0]))
        has_width = picture.width == _OVERLAY_INCHES * dots_per_inch
    return has_width and dots_per_inch == _OVERLAY_DOTS_PER_INCH


def _is_figure(path: Path) -> bool:
    head = _head(path)
    if head.startswith(b"%PDF"):  # which names its maker at the end
        return b"/Creator (trackfit plot)" in path.read_bytes()
    return head.startswith((b"\x89PNG", b"<?xml")) and b"trackfit plot" in head


def _scans_noted(note: bytes) -> Callable[[Path], bool]:
    """Return the test for scans or histograms that have a note which begins with this pattern."""

    def test(path: Path) -> bool:
        head = _head(path)
        if head.startswith(b"\x93NUMPY"):  # it has no notes
            return bool(re.search(rb"'\|b1', 'fortran_order': False, 'shape': \(\d+, \d+\)", head))
        return bool(re.search(rb"^# note: " + note, head, re.MULTILINE))

    return test


_SCAN_SUFFIXES = (".txt", ".csv", ".gz", ".npy")

REPORT = Kind("an HTML report", (".html", ".htm"), _is_report)
SAVED_RESULT = Kind("a result saved as JSON", (".json",), _is_saved_result)
DRAWS = Kind("a netCDF file of draws", (".nc", ".h5", ".hdf5"), _is_draws)
TRACK_TABLE = Kind("a table of densities", (), _is_track_table)
FIGURE = Kind("a figure", (), _is_figure)
OVERLAY = Kind("an overlay", (), _is_overlay)
SIMULATED_DATA = Kind("a file of simulated data", _SCAN_SUFFIXES, _scans_noted(rb"simulated[: ]"))
INTERVAL_SCANS = Kind(
    "a scan of intervals", _SCAN_SUFFIXES, _scans_noted(rb"scanned from measured intervals")
)
PHOTOGRAPH_SCANS = Kind(
    "a scan of a photograph", _SCAN_SUFFIXES, _scans_noted(rb".*tracks, thresholded at")
)
