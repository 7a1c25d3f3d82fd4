"""The option ``exclude`` of the estimators: tracks that are left out by name.

An unnamed track goes by its number, counted from 1. Any track can be given as "#7", which tells
apart those that share a name. With several samples, "T7[pion]" is a track of one sample, and "T7"
is that of every sample which has one. An entry that is no name may be a list with commas.
"""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from trackfit.base.errors import InputError
from trackfit.base.text import counted, listed
from trackfit.data.hits import Hits
from trackfit.data.tracks import Tracks

# Names, or the names for each sample.
Exclusions = str | Iterable[str] | Mapping[str, Iterable[str]] | None


def labels(tracks: Tracks | Hits) -> list[str]:
    """Return for each track a name by which it alone can be excluded."""
    names = [tracks.name_of(track) for track in range(len(tracks))]
    uses = Counter(names)
    return [name if uses[name] == 1 else f"#{k}" for k, name in enumerate(names, 1)]


def exclusion_note(names: Sequence[str]) -> str:
    """Return the note that the other tracks get, which every result repeats."""
    return f"{counted(len(names), 'track')} excluded: {listed(names)}."


def as_flags(exclusions: Mapping[str | None, Sequence[str]]) -> list[str]:
    """Return the words of a command that excludes these tracks of each sample."""
    names = [
        name if sample is None else f"{name}[{sample}]"
        for sample, own in exclusions.items()
        for name in own
    ]
    if names and not any("," in name or name != name.strip() for name in names):
        names = [",".join(names)]
    return [word for name in names for word in ("--exclude", name)]


def without_tracks(data: Any, exclude: Exclusions, keep_numbers: bool = False) -> Any:
    """Return a sample, or a dict of them, without these tracks and with a note that names them.

    With ``keep_numbers``, unnamed tracks are named by their numbers, so that rescans stay paired.
    """
    found = excluded_tracks(data, exclude)
    if not any(found.values()):
        return data
    if isinstance(data, Mapping):
        return {name: _without(each, found[str(name)], keep_numbers) for name, each in data.items()}
    return _without(data, found[None], keep_numbers)


def excluded_tracks(data: Any, exclude: Exclusions) -> dict[str | None, list[int]]:
    """Return the indices of the excluded tracks of each sample. A lone sample has no name."""
    samples: dict[str | None, Any] = {None: data}
    if isinstance(data, Mapping):
        samples = {str(name): sample for name, sample in data.items()}
    found: dict[str | None, set[int]] = {name: set() for name in samples}
    entries = _entries(exclude)
    indices = {name: _indices(sample) for name, sample in samples.items() if entries}

    def places(entry: str) -> list[tuple[str | None, int]]:
        return [
            (sample, known[name])
            for sample, known in indices.items()
            for name in (entry, entry.removesuffix(f"[{sample}]"))
            if name in known
        ]

    for entry in entries:
        for name in [entry] if places(entry) else filter(None, map(str.strip, entry.split(","))):
            if not places(name):
                raise _unknown(name, samples)
            for sample, track in places(name):
                found[sample].add(track)
    return {name: sorted(tracks) for name, tracks in found.items()}


def _entries(exclude: Exclusions) -> list[str]:
    if exclude is None:
        return []
    if isinstance(exclude, Mapping):
        return [f"{name}[{sample}]" for sample, own in exclude.items() for name in _entries(own)]
    entries = list(exclude) if np.iterable(exclude) and not isinstance(exclude, str) else [exclude]
    for entry in entries:
        if not isinstance(entry, str):  # a number might count from 0 or from 1
            raise InputError(
                f"exclude has {entry!r}; give the names of tracks as text. Unnamed tracks are "
                'numbered from "1"'
            )
    return list(map(str, entries))


def _indices(sample: Any) -> dict[str, int]:
    if not isinstance(sample, Tracks | Hits):
        return {}
    by_number = {f"#{track + 1}": track for track in range(len(sample))}
    return by_number | {label: track for track, label in enumerate(labels(sample))}


def _unknown(entry: str, samples: Mapping[str | None, Any]) -> InputError:
    whole = [sample for sample in samples.values() if isinstance(sample, Tracks | Hits)]
    if not whole:
        return InputError("exclude (--exclude) needs whole tracks; give the raw scans")
    known = dict.fromkeys(label for sample in whole for label in labels(sample))
    message = f"exclude (--exclude) names {entry!r}, which is not one track; choose from "
    message += listed(list(known))
    if None not in samples:
        message += f", and add [sample] for one of {listed(list(map(str, samples)))}"
    return InputError(message)


def _without(sample: Any, tracks: list[int], keep_numbers: bool) -> Any:
    if not isinstance(sample, Tracks | Hits) or not (tracks or keep_numbers):
        return sample
    if len(tracks) == len(sample):
        raise InputError("exclude (--exclude) leaves a sample without a track; keep at least one")
    rest = np.delete(np.arange(len(sample)), np.array(tracks, int))
    kept = sample[rest]
    if keep_numbers:
        vars(kept)["names"] = tuple(map(sample.name_of, rest.tolist()))
    if tracks:
        names = labels(sample)
        vars(kept)["notes"] = (*kept.notes, exclusion_note([names[track] for track in tracks]))
    return kept
