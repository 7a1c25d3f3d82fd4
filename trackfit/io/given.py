"""The ``data`` argument of the estimators, which may be data or the paths of files.

Every estimator imports this module, so it imports the readers only when it meets a path.
"""

import os
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from trackfit.base.errors import InputError
from trackfit.base.files import PathLike
from trackfit.data import Data
from trackfit.data.hits import Hits

# One sample, several by name, or several files that are named by their stems.
DataOrPaths = Data | PathLike | Mapping[str, Data | PathLike] | Iterable[PathLike]
HitsOrDataOrPaths = DataOrPaths | Hits | Mapping[str, Hits | PathLike]


def _is_path(data: object) -> bool:
    """Tell whether data are given as the name of a file."""
    return isinstance(data, str | os.PathLike)


def paths_in(data: Any) -> list[PathLike]:
    """Return the files of data that are a path or a list of paths, and otherwise none."""
    if _is_path(data):
        return [data]
    if isinstance(data, list | tuple) and all(map(_is_path, data)):
        return list(data)
    return []


def read_if_path(data: Any) -> Any:
    """Read a path, a list of paths, or the paths in a dict. Return anything else as it is."""
    if isinstance(data, Iterator):  # as from a glob
        data = list(data)
    if isinstance(data, Mapping) and any(map(_is_path, data.values())):
        from trackfit.io.reading import refuse_repeats

        refuse_repeats(list(filter(_is_path, data.values())))
        return {name: _one_sample(name, sample) for name, sample in data.items()}
    if paths := paths_in(data):
        from trackfit.io.reading import read_samples

        return read_samples(paths)
    return data


def _one_sample(name: object, sample: Any) -> Any:
    data = read_if_path(sample)
    if _is_path(sample) and isinstance(data, Mapping):
        raise InputError(
            f"{sample} contains {len(data)} samples, but is given as the sample {name!r}; "
            "give the file alone, or pick from what trackfit.read returns"
        )
    return data


def are_hits(data: object) -> bool:
    """Tell whether data that are read already are pixel hits, or samples that include some."""
    samples = data.values() if isinstance(data, Mapping) else [data]
    return any(isinstance(sample, Hits) for sample in samples)


def read_scans(data: Any, what: str) -> Any:
    """Do as `read_if_path`, for something that pixel hits cannot support."""
    data = read_if_path(data)
    if are_hits(data):
        raise InputError(
            f"{what} needs the full likelihood of scans. That of pixel hits is a composite one, "
            "which treats the gaps of a track as independent; for hits use measure, fit, "
            "ionization or identify, whose errors come from the scatter between tracks"
        )
    return data
