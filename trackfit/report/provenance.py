"""What is needed to repeat a result: its options, checksums, seed and versions."""

import hashlib
import json
import os
import platform
import zlib
from collections.abc import Iterable, Mapping
from importlib import metadata
from typing import Any, TypeVar

import numpy as np

from trackfit.base.files import PathLike
from trackfit.base.version import __version__
from trackfit.data import Data, Tracks
from trackfit.data.hits import Hits
from trackfit.model.terms.histograms import EVERY_LENGTH

Facts = list[tuple[str, str]]  # a name and a text each

_SomeData = TypeVar("_SomeData", bound=Data | Hits)
_LIBRARIES = ("numpy", "scipy", "numba", "pandas", "statsmodels", "emcee", "arviz", "matplotlib")
_UNREADABLE = "cannot be read again for a checksum"


class Checksum:
    """A SHA-256 of a sample's runs or hits, h, unit, ``close`` and dips, which ``str`` gives.

    It does not depend on the names of tracks, on the file's format, or on a cut into parts.
    """

    def __init__(self) -> None:
        # Each array has its own hash, so that it does not matter where one part ends.
        self._states = hashlib.sha256()
        self._lengths = hashlib.sha256()
        self._runs_per_track = hashlib.sha256()
        self._dips = hashlib.sha256()
        self._step = ""

    def add(self, data: _SomeData) -> _SomeData:
        """Take in the data, or the next tracks, and pass them on."""
        self._step = f"{data.h:.12g} {data.unit}"
        if isinstance(data, Hits):
            chips = np.array([zlib.crc32(chip.encode()) for chip in data.chips])[data.chip]
            self._states.update(np.column_stack([data.x, data.y, chips]).astype("<i8").data)
            self._lengths.update(b"" if data.dip is None else data.dip.astype("<f8").data)
            self._runs_per_track.update(np.diff(data.offsets).astype("<i8").data)
            return data
        if data.close:
            self._step += f" close={data.close}"
        if isinstance(data, Tracks):
            states, lengths, offsets = data.runs
            self._states.update(np.ascontiguousarray(states).data)
            self._lengths.update(np.ascontiguousarray(lengths, "<i4").data)
            self._runs_per_track.update(np.ascontiguousarray(np.diff(offsets), "<i8").data)
            self._dips.update(b"" if data.dip is None else data.dip.astype("<f8").data)
        else:  # histograms come in one part, and need only one of the hashes
            counts = [data.blobs.with_unrecorded(), data.gaps.with_unrecorded(), data.track_cells]
            self._states.update(json.dumps(counts).encode())
        return data

    def __str__(self) -> str:
        digests = [part.hexdigest() for part in (self._states, self._lengths, self._runs_per_track)]
        if self._dips.digest() != hashlib.sha256().digest():  # flat scans keep their checksum
            digests.append(self._dips.hexdigest())
        return hashlib.sha256(json.dumps([self._step, *digests]).encode()).hexdigest()


def data_facts(samples: Mapping[str | None, Data | Hits]) -> Facts:
    """Return the checksum of each sample, and the seed of any that was simulated here."""
    facts = []
    for name, data in samples.items():
        what = "the data" if name is None else f"sample {name}"
        checksum = Checksum()
        checksum.add(data)
        facts.append((f"SHA-256 of {what} as read", str(checksum)))
        if isinstance(data, Tracks | Hits) and data.seed is not None:
            facts.append((f"Seed that simulated {what}", str(data.seed)))
    return facts


def file_facts(files: Iterable[PathLike]) -> Facts:
    """Return the checksum of each input file, once, as ``sha256sum`` gives it."""
    facts = [_file_fact(os.fspath(file)) for file in files]
    return list(dict.fromkeys(facts))


def _file_fact(name: str) -> tuple[str, str]:
    if name == "-":
        return "Standard input", _UNREADABLE
    # A name may pick a part of a file, as in data.root:blobs.
    path = name if os.path.isfile(name) else name.rpartition(":")[0]
    if not os.path.isfile(path):  # a pipe, say
        return f"Input {name}", _UNREADABLE
    try:
        with open(path, "rb") as file:
            return f"SHA-256 of the file {path}", hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return f"Input {name}", _UNREADABLE


def option_facts(options: Mapping[str, Any]) -> Facts:
    """Return the options that are set, as they are written in Python."""
    written = []
    for name, value in options.items():
        if name.endswith("_range"):  # a saved file has it as a list
            value = tuple(value)
        # A close of 0 is listed, as it may overrule the one that the data record.
        if name == "close" or (value and value != EVERY_LENGTH):
            written.append(f"{name}={value!r}")
    return [("Options", ", ".join(written))] if written else []


def version_facts(result: object) -> Facts:
    """Return the versions that wrote the report, and that of a saved result if it differs."""
    versions = [f"trackfit {__version__}", f"Python {platform.python_version()}"]
    versions += [f"{name} {metadata.version(name)}" for name in _LIBRARIES]
    facts = [("Versions", ", ".join(versions))]
    made_by = vars(result).get("_version", __version__)
    if made_by != __version__:
        facts.append(("Result made by", f"trackfit {made_by}"))
    return facts
