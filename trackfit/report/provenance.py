"""What is needed to repeat a result: its options, checksums, seed and versions."""

import hashlib
import json
import os
import platform
from collections.abc import Iterable, Mapping
from importlib import metadata
from typing import Any

import numpy as np

from trackfit.base.files import PathLike
from trackfit.base.version import __version__
from trackfit.data import Data, Tracks
from trackfit.model.terms import EVERY

Facts = list[tuple[str, str]]

_LIBRARIES = ("numpy", "scipy", "numba", "pandas", "statsmodels", "emcee", "arviz", "matplotlib")


class Checksum:
    """A SHA-256 of the runs, h and the unit of a sample. It ignores names, the file's format and any cut into parts."""

    def __init__(self) -> None:
        self._streams = [hashlib.sha256() for _ in range(3)]
        self._step = ""

    def add(self, data: Data) -> Any:
        """Take in the data, or the next tracks, and pass them on."""
        self._step = f"{data.h:.12g} {data.unit}"
        if isinstance(data, Tracks):
            states, lengths, offsets = data.runs
            arrays = states, lengths.astype("<i4", copy=False), np.diff(offsets).astype("<i8")
            for stream, array in zip(self._streams, arrays, strict=True):
                stream.update(np.ascontiguousarray(array).data)
        else:
            self._streams[0].update(
                json.dumps([data.blobs.to_dict(), data.gaps.to_dict(), data.track_cells]).encode()
            )
        return data

    def __str__(self) -> str:
        return hashlib.sha256(
            json.dumps([self._step, *(s.hexdigest() for s in self._streams)]).encode()
        ).hexdigest()


def data_facts(samples: Mapping[Any, Data]) -> Facts:
    """Return the checksum of each sample, and the seed of any that was simulated here."""
    facts = []
    for name, data in samples.items():
        checksum, what = Checksum(), "the data" if name is None else f"sample {name}"
        checksum.add(data)
        facts.append((f"SHA-256 of {what} as read", str(checksum)))
        if isinstance(data, Tracks) and data.seed is not None:
            facts.append((f"Seed that simulated {what}", str(data.seed)))
    return facts


def file_facts(files: Iterable[PathLike]) -> Facts:
    """Return the checksum of each input file, as ``sha256sum`` gives it."""
    facts = []
    for name in (os.fspath(file) for file in files):
        # A name may pick a part of a file, as in data.root:blobs. A pipe is not a file, and cannot be read again.
        path = next(
            (p for p in (name, name.rpartition(":")[0]) if name != "-" and os.path.isfile(p)), ""
        )
        try:
            with open(path, "rb") as file:
                facts.append(
                    (f"SHA-256 of the file {path}", hashlib.file_digest(file, "sha256").hexdigest())
                )
        except OSError:
            facts.append(
                (
                    "Standard input" if name == "-" else f"Input {name}",
                    "cannot be read again for a checksum",
                )
            )
    return list(dict.fromkeys(facts))


def option_facts(options: Mapping[str, Any]) -> Facts:
    """Return the options that are set, as they are written in Python."""
    given = {
        name: tuple(value) if name.endswith("_range") else value for name, value in options.items()
    }
    text = ", ".join(
        f"{name}={value!r}" for name, value in given.items() if value and value != EVERY
    )
    return [("Options", text)] * bool(text)


def version_facts(result: Any) -> Facts:
    """Return the versions that wrote the report, and the one that made a saved result if it differs."""
    versions = [f"trackfit {__version__}", f"Python {platform.python_version()}"]
    versions += [f"{name} {metadata.version(name)}" for name in _LIBRARIES]
    made = vars(result).get("_version", __version__)
    return [
        ("Versions", ", ".join(versions)),
        *[("Result made by", f"trackfit {made}")] * (made != __version__),
    ]
