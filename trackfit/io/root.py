"""The histograms of blobs and gaps in a ROOT file, as tables; and the branches of a tree."""

from collections import defaultdict
from typing import Any

import numpy as np

from trackfit.base.errors import InputError, optional
from trackfit.base.text import printable
from trackfit.io import limits, notation
from trackfit.io.settings import Settings, option
from trackfit.io.sources import Source, library_errors
from trackfit.io.tables import counts
from trackfit.io.tables.columns import Column, kind_in, without_kind
from trackfit.io.tables.table import Table
from trackfit.io.uhi import histogram_table, quantity_of

MAGIC = b"root\0"

_TREES = ("TTree", "TNtuple*", "*RNTuple")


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
        if not names or source.part in folder.keys(cycle=False, filter_classname=_TREES):
            raise _no_histograms(folder, source.name)
        limits.check(source.name, len(names), limits.SAMPLES, "histograms")
        for name, sample in _samples_by_histogram(names, source, paired).items():
            place = f"{source.name}:{printable(name)}"
            table = histogram_table(_histogram(folder, name, place), place, settings)
            for errors in {f"{name}_e1", f"{name}_e1plus"} & set(names):
                _add_errors(table, _histogram(folder, errors, place))
            _, _, own_name = name.rpartition("/")
            table.kind = kind_in(own_name) or kind_in(name) or table.kind
            table.sample = sample
            found.append(table)
            bins += len(table.rows)
            limits.check(source.name, bins, limits.TABLE_LINES, "bins")
    return found


def tree(source: Source) -> tuple[str, Any]:
    """Return the name and the tree that was asked for, or else those of the file's only tree."""
    uproot = optional("uproot", "hep", "Reading a ROOT file")
    folder = uproot.open(source.seekable(limits.SCAN_BYTES), use_threads=False, array_cache=None)
    names = folder.keys(cycle=False, filter_classname=_TREES)
    if not names:
        raise InputError(
            f"{source.name} has no TTree or RNTuple, but a pitch says that it holds pixel hits. "
            "For histograms, give h (--h) in place of the pitch"
        )
    name = source.part or names[0]
    if name.partition(";")[0].lstrip("/") in names and (source.part or len(names) == 1):
        return name, folder[name]
    cause = f"no tree named {notation.shown(name)}" if source.part else "several trees"
    raise InputError(
        f"{source.name} has {cause}; choose from {notation.listed(names)}, as in file.root:name"
    )


def branch(tree: Any, key: str, start: int, stop: int, name: str) -> np.ndarray:
    """Return some entries of a branch: a number for each, or an array for each."""
    import awkward  # which uproot needs too

    values = tree[key].array(entry_start=start, entry_stop=stop)
    if values.ndim == 1:
        return awkward.to_numpy(values, allow_missing=False)
    if values.ndim > 2 or isinstance(values.type.content, awkward.types.RegularType):
        raise InputError(
            f"{name}: the branch {notation.shown(key)} has lists within lists, or arrays of fixed "
            "size, which may be padded; write an entry for each track, with only its hits"
        )
    flat = awkward.to_numpy(awkward.flatten(values), allow_missing=False)
    lists = np.split(flat, np.cumsum(awkward.to_numpy(awkward.num(values)))[:-1])
    return np.fromiter(lists, object, len(lists))


def _histogram(folder: Any, name: str, place: str) -> Any:
    unpacked_size = folder.key(name).fObjlen
    limits.check(place, unpacked_size, limits.TABLE_BYTES, "bytes", "merge bins")
    return folder[name]


def _add_errors(table: Table, errors: Any) -> None:
    """Add the errors that HEPData exports as a histogram of their own, to check the counts by."""
    kind = counts.error_kind(quantity_of(errors))
    values = errors.values(flow=True).tolist()
    if not kind or len(values) <= max(table.lines):
        return
    table.columns.append(Column("stat" if kind == "stat" else "error", "stat"))
    for row, number in zip(table.rows, table.lines, strict=True):
        row.append(notation.as_text(values[number]))


def _no_histograms(folder: Any, name: str) -> InputError:
    if trees := folder.keys(cycle=False, filter_classname=_TREES):
        return InputError(
            f"{name} contains the TTree or RNTuple {notation.shown(trees[0])}, not a TH1. Fill "
            "histograms of the blob and gap lengths; or, in Python, give its branches to "
            'trackfit.read as a frame: uproot.open(path)[tree].arrays(library="pd"). '
            f"If it holds pixel hits, give their pitch, as in {option('pitch', '0.0055cm')}"
        )
    classes = sorted(set(folder.classnames().values()) - {"TDirectory"})
    listed = ", ".join(map(notation.shortened, classes[: limits.NAMES_LISTED])) or "nothing"
    return InputError(
        f"{name} contains {listed}, and no TH1; give one-dimensional histograms of counts"
    )


def _samples_by_histogram(names: list[str], source: Source, paired: bool) -> dict[str, str]:
    """Choose the histograms to read, and return the sample of each."""
    if source.part is not None:
        name, _, _cycle = source.part.partition(";")
        if name.lstrip("/") in names:
            return {source.part: ""}
        cause = f"has no TH1 named {notation.shown(source.part)}"
    elif len(names) == 1 and (paired or kind_in(names[0])):
        return {names[0]: ""}
    elif pairs := _pairs(names):
        return pairs
    else:
        cause = "does not show which histograms to fit"
    raise InputError(
        f"{source.name} {cause}; its one-dimensional histograms are: {notation.listed(names)}. "
        'Choose with blobs="file.root:name" (--blobs file.root:name), and likewise the gaps'
    )


def _pairs(names: list[str]) -> dict[str, str]:
    """Return the histograms of blobs and gaps with their samples, or nothing unless they pair up.

    The sample is the rest of the name, as "pion" is of ``pion/blobs``. A lone pair needs none.
    """
    samples = {name: without_kind(name) for name in names if kind_in(name)}
    kinds_by_sample = defaultdict(list)
    for name, sample in samples.items():
        kinds_by_sample[sample].append(kind_in(name))
    if any(sorted(kinds) != ["blob", "gap"] for kinds in kinds_by_sample.values()):
        return {}
    return samples if len(kinds_by_sample) > 1 else dict.fromkeys(samples, "")
