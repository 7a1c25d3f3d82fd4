"""UHI histograms (hist, boost-histogram, uproot) and ROOT files to tables."""

import re
from typing import Any

import numpy as np

from trackfit.base.errors import InputError, optional
from trackfit.base.text import printable
from trackfit.io import limits
from trackfit.io.settings import Settings
from trackfit.io.sources import numbers
from trackfit.io.sources.source import Source, library_errors
from trackfit.io.tables.columns import Column, Naming, kind_in, unit_in
from trackfit.io.tables.table import Table

MAGIC = b"root\0"

_FULL = {"TH1C": 127, "TH1S": 32767, "TH1I": 2**31 - 1, "TH1F": 2**24}  # where ROOT stops counting


def is_histogram(source: Any) -> bool:
    """Tell whether an object follows the UHI protocol."""
    return all(
        hasattr(type(source), name) or hasattr(source, name)
        for name in ("variances", "values", "axes")
    )


def _text(owner: Any, *names: str) -> str:
    """Return the labels that an object has under any of these attributes or ROOT members."""
    members = getattr(owner, "all_members", {})
    return " ".join(
        dict.fromkeys(
            v
            for name in names
            if isinstance(v := members.get(name) or getattr(owner, name, 0), str)
        )
    )


def _counts(histogram: Any, name: str) -> np.ndarray:
    """Return the counts, with those of the flow bins that there are."""
    if len(histogram.axes) != 1:
        raise InputError(
            f"{name} has {len(histogram.axes)} axes; slice or project it onto the run length"
        )
    if getattr(histogram.kind, "value", histogram.kind) != "COUNT":
        raise InputError(f"{name} is a profile, which holds means; give a histogram of counts")
    limits.check(name, len(histogram.axes[0]), limits.TABLE_LINES, "bins", "merge bins")
    try:
        values, variances = histogram.values(flow=True), histogram.variances(flow=True)
    except TypeError:  # the protocol itself knows no flow bins
        values, variances = histogram.values(), histogram.variances()
    values = np.asarray(values, float)
    if (
        variances is None
        or not np.array_equal(values, np.floor(values))
        or not np.allclose(variances, values, 1e-6, 0)
    ):
        raise InputError(
            f"{name} is weighted, scaled or normalized: its contents are not whole counts with variances equal to "
            "them. The likelihood, and so every error, rests on how many runs were seen. Fill it without weights"
        )
    if values.max(initial=0) == _FULL.get(getattr(histogram, "classname", "")):
        raise InputError(
            f"{name} has a bin at {values.max():.0f}, where its type stops counting; fill a TH1D"
        )
    return values


def histogram_table(histogram: Any, name: str, settings: Settings) -> Table:
    """Return a one-dimensional histogram as a table of its bins, overflow and underflow included."""
    counts, axis = _counts(histogram, name), histogram.axes[0]
    extra = counts.size - len(axis)
    under = extra == 2 or (extra == 1 and bool(getattr(axis.traits, "underflow", False)))
    over = extra - under == 1
    label = _text(axis, "fTitle", "label") or _text(axis, "name")
    unit = Naming(settings.columns).unit or unit_in(label)
    bins = [axis[i] for i in range(len(axis))]
    if bins and (
        isinstance(bins[0], tuple)
        or (getattr(axis.traits, "ordered", False) and axis.traits.discrete)
    ):
        edges = [
            (float(b[0]), float(b[1])) if isinstance(b, tuple) else (float(b), b + 1.0)
            for b in bins
        ]
        edges = [(-np.inf, edges[0][0])] * under + edges + [(edges[-1][1], np.inf)] * over
        columns = [Column("low", "low", unit=unit), Column("high", "high", unit=unit)]
        rows = [list(map(numbers.as_text, pair)) for pair in edges]
        if not over and not getattr(axis.traits, "growth", False):
            settings.note(
                f"{name} has no overflow bin. Any run beyond its last bin was lost, which biases the fit."
            )
    else:
        if counts[:under].any() or counts[under + len(bins) :].any():
            raise InputError(
                f"{name} has entries outside its categories, whose lengths are not known; use a numeric axis"
            )
        counts, under = counts[under : under + len(bins)], False
        columns, rows = (
            [Column("length", "length", unit=unit)],
            [[numbers.as_text(b)] for b in bins],
        )
    if not rows:
        raise InputError(f"{name} has no bins; fill it first")
    for row, count in zip(rows, counts.tolist(), strict=True):
        row.append(numbers.as_text(count))
    lines = list(range(1 - under, len(rows) + 1 - under))  # as ROOT numbers them
    kind = kind_in(_text(histogram, "fName", "name")) or kind_in(
        f"{_text(histogram, 'fTitle', 'label')} {label}"
    )
    return Table(
        name,
        [*columns, Column("count", "count")],
        settings,
        rows,
        lines,
        "bin",
        kind=kind,
        half_open=True,
    )


def _chosen(names: list[str], source: Source, paired: bool) -> dict[str, str]:
    """Return the histograms to read, each with its sample: the rest of its name, which blobs and gaps must share."""
    if source.part is not None:
        if source.part.partition(";")[0].lstrip("/") in names:
            return {source.part: ""}
    elif len(names) == 1 and (paired or kind_in(names[0])):
        return {names[0]: ""}
    else:
        rest = {
            name: re.sub("(?i)blobs?|gaps?|busy|idle", "", name).strip("/_- ")
            for name in names
            if kind_in(name)
        }
        groups = [
            sorted(kind_in(name) for name in rest if rest[name] == sample)
            for sample in set(rest.values())
        ]
        if groups and all(group == ["blob", "gap"] for group in groups):
            return rest if len(groups) > 1 else dict.fromkeys(rest, "")
    known = ", ".join(map(numbers.shown, names[:20])) or "none"
    cause = (
        f"has no TH1 named {numbers.shown(source.part)}"
        if source.part
        else "does not show which histograms to fit"
    )
    raise InputError(
        f"{source.name} {cause}; its one-dimensional histograms are: {known}. "
        'Choose with blobs="file.root:name" (--blobs file.root:name), and likewise the gaps'
    )


def root_tables(source: Source, settings: Settings, paired: bool) -> list[Table]:
    """Return the histograms of blobs and gaps in a ROOT file."""
    uproot = optional("uproot", "hep", "Reading a ROOT file")
    file = source.seekable(limits.TABLE_BYTES)
    found = []
    # Given an open file and not a name, uproot cannot take the name for a URL.
    with library_errors(source.name, "ROOT file"), uproot.open(file, use_threads=False) as folder:
        names = folder.keys(cycle=False, filter_classname="TH1?")
        limits.check(source.name, len(names), limits.SAMPLES, "histograms")
        for name, sample in _chosen(names, source, paired).items():
            place = f"{source.name}:{printable(name)}"
            limits.check(place, folder.key(name).fObjlen, limits.TABLE_BYTES, "bytes", "merge bins")
            table = histogram_table(folder[name], place, settings)
            table.kind, table.sample = (
                kind_in(name.rpartition("/")[2]) or kind_in(name) or table.kind,
                sample,
            )
            found.append(table)
            limits.check(
                source.name, sum(len(table.rows) for table in found), limits.TABLE_LINES, "bins"
            )
    return found
