"""The histograms of blobs and gaps in a ROOT file, as tables."""

import re
from collections import defaultdict

from trackfit.base.errors import InputError, optional
from trackfit.base.text import printable
from trackfit.io import limits, numbers
from trackfit.io.hep.uhi import histogram_table
from trackfit.io.settings import Settings
from trackfit.io.sources.source import Source, library_errors
from trackfit.io.tables.columns import kind_in
from trackfit.io.tables.table import Table

MAGIC = b"root\0"

_KIND_WORDS = re.compile("blobs?|gaps?|busy|idle", re.IGNORECASE)


def tables(source: Source, settings: Settings, paired: bool) -> list[Table]:
    """Return the histogram that was asked for, or else those that are named as blobs and gaps.

    A ``paired`` file was given as the blobs or as the gaps, so its only histogram needs no name.
    """
    uproot = optional("uproot", "hep", "Reading a ROOT file")
    file = source.seekable(limits.TABLE_BYTES)
    found = []
    bins = 0
    # Given an open file and not a name, uproot cannot take the name for a URL.
    with library_errors(source.name, "ROOT file"), uproot.open(file, use_threads=False) as folder:
        names = folder.keys(cycle=False, filter_classname="TH1?")
        limits.check(source.name, len(names), limits.SAMPLES, "histograms")
        for name, sample in _samples_by_histogram(names, source, paired).items():
            place = f"{source.name}:{printable(name)}"
            unpacked_size = folder.key(name).fObjlen
            limits.check(place, unpacked_size, limits.TABLE_BYTES, "bytes", "merge bins")
            table = histogram_table(folder[name], place, settings)
            _, _, own_name = name.rpartition("/")
            table.kind = kind_in(own_name) or kind_in(name) or table.kind
            table.sample = sample
            found.append(table)
            bins += len(table.rows)
            limits.check(source.name, bins, limits.TABLE_LINES, "bins")
    return found


def _samples_by_histogram(names: list[str], source: Source, paired: bool) -> dict[str, str]:
    """Choose the histograms to read, and return the sample of each."""
    if source.part is not None:
        name, _, _cycle = source.part.partition(";")
        if name.lstrip("/") in names:
            return {source.part: ""}
        cause = f"has no TH1 named {numbers.shown(source.part)}"
    elif len(names) == 1 and (paired or kind_in(names[0])):
        return {names[0]: ""}
    elif pairs := _pairs(names):
        return pairs
    else:
        cause = "does not show which histograms to fit"
    known = ", ".join(map(numbers.shown, names[: limits.NAMES_LISTED])) or "none"
    raise InputError(
        f"{source.name} {cause}; its one-dimensional histograms are: {known}. "
        'Choose with blobs="file.root:name" (--blobs file.root:name), and likewise the gaps'
    )


def _pairs(names: list[str]) -> dict[str, str]:
    """Return the histograms of blobs and gaps with their samples, or nothing unless they pair up.

    The sample is the rest of the name, as "pion" is of ``pion/blobs``. A lone pair needs none.
    """
    samples = {name: _KIND_WORDS.sub("", name).strip("/_- ") for name in names if kind_in(name)}
    kinds_by_sample = defaultdict(list)
    for name, sample in samples.items():
        kinds_by_sample[sample].append(kind_in(name))
    if any(sorted(kinds) != ["blob", "gap"] for kinds in kinds_by_sample.values()):
        return {}
    return samples if len(kinds_by_sample) > 1 else dict.fromkeys(samples, "")
