"""Several files at once: the names of their samples, and the mistakes in pairing them."""

import os
import re
from collections import Counter
from collections.abc import Container, Sequence
from pathlib import Path

from trackfit.data import Data, Histograms
from trackfit.io import numbers
from trackfit.io.settings import Settings
from trackfit.io.sources.source import Location
from trackfit.io.tables.columns import kind_in
from trackfit.io.tables.counts import Selection, with_note

_PACKED_SUFFIX = re.compile(r"\.(gz|bz2|xz)$", re.IGNORECASE)


def file_names(locations: list[Location]) -> list[str]:
    """Name each file by its stem, and by its folder too where several have one stem."""
    stems = [part or Path(_PACKED_SUFFIX.sub("", path)).stem for path, part in locations]
    uses = Counter(stems)
    names = []
    for location, stem in zip(locations, stems, strict=True):
        if location.path == "-":
            names.append("stdin")
        elif uses[stem] > 1:
            folder = Path(location.path).parent.name
            names.append(f"{folder}/{stem}".lstrip("/"))
        else:
            names.append(stem)
    return names


def unused(name: str, taken: Container[str]) -> str:
    """Return the first of name, name-2, name-3 and so on that is not taken."""
    candidate = name
    number = 1
    while candidate in taken:
        number += 1
        candidate = f"{name}-{number}"
    return candidate


def with_note_on_halves(samples: dict[str, Data]) -> dict[str, Data]:
    """Note a sample of only blobs beside one of only gaps, which are likely one sample's halves."""
    histograms = {name: data for name, data in samples.items() if isinstance(data, Histograms)}
    only_blobs = [name for name, data in histograms.items() if not data.gaps.total]
    only_gaps = [name for name, data in histograms.items() if not data.blobs.total]
    if not only_blobs or not only_gaps:
        return samples
    note = (
        f"{numbers.shown(only_blobs[0])} holds only blobs and {numbers.shown(only_gaps[0])} only "
        "gaps, and they are fitted as different samples. If they are of the same tracks, this fit "
        "is not what you want: give them as --blobs FILE --gaps FILE."
    )
    return samples | {only_blobs[0]: with_note(histograms[only_blobs[0]], note)}


def note_pair(
    blobs: object, gaps: object, selections: Sequence[Selection], settings: Settings
) -> None:
    """Note files that do not say what they hold, if their names suggest a slip."""
    unlabelled = set()
    for table, kind in selections:
        names_kinds = "kind" in table.roles() or any(column.kind for column in table.columns)
        if not table.kind and not names_kinds:
            unlabelled.add(kind)
    for kind, source in (("blob", blobs), ("gap", gaps)):
        if kind not in unlabelled or not isinstance(source, str | os.PathLike):
            continue
        name = Path(source).name
        if kind_in(name) not in ("", kind):
            settings.note(
                f"{numbers.shown(name)} is read as the {kind}s, as asked; are the two swapped?"
            )
        elif kind == "gap" and isinstance(blobs, str | os.PathLike) and Path(blobs) == Path(source):
            settings.note(f"{numbers.shown(name)} is read both as the blobs and as the gaps.")
