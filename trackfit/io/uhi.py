"""Histograms that follow the Unified Histogram Interface (UHI), as tables.

hist, boost-histogram and uproot share this interface. `histogram_table` reads one of their objects,
and `tables` reads the JSON form in which the first two save it. Either way the contents must be raw
counts, which the variances confirm if the histogram keeps them.
"""

import json
import re
from itertools import pairwise
from typing import Any, NamedTuple, Protocol, TypeGuard

import numpy as np

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.types import Floats
from trackfit.io import limits, notation
from trackfit.io.settings import Settings
from trackfit.io.sources import library_errors
from trackfit.io.tables.columns import Column, Naming, kind_in, recognize, unit_in, without_kind
from trackfit.io.tables.counts import common_factor, not_counts
from trackfit.io.tables.table import Table

# The content at which each of ROOT's narrow types stops counting.
_SATURATION = {"TH1C": 127, "TH1S": 32767, "TH1I": 2**31 - 1, "TH1F": 2**24}
_VARIANCE_ROUNDING = 1e-6  # relative; above the rounding of single precision
# Where variances cannot confirm the counts, a common factor that is less likely than this is
# taken for a weight. Real counts reach down to 1 in their tail, and so have none.
_FACTOR_BY_CHANCE = 0.05


class UhiHistogram(Protocol):
    """The part of UHI that is read."""

    @property
    def axes(self) -> Any:
        """The axes, each a sequence of bins with ``traits``."""

    @property
    def kind(self) -> Any:
        """Whether the bins contain a "COUNT" or a "MEAN"."""

    def values(self, *args: Any, **options: Any) -> Any:
        """Return the contents of the bins."""

    def variances(self, *args: Any, **options: Any) -> Any:
        """Return the variances of the contents, or None if they are not known."""


class _Axis(NamedTuple):
    """The bins, as pairs of edges or as categories, and which flow bins go with them."""

    bins: list[Any]
    label: str
    has_underflow: bool
    has_overflow: bool
    grows: bool = False


class _BinContents(NamedTuple):
    """A histogram's values, the flow bins included. ``quantity`` is the title of their axis."""

    axis: _Axis
    values: Floats
    variances: Floats | None
    title: str
    quantity: str = ""


# Histogram objects


def is_histogram(source: object) -> TypeGuard[UhiHistogram]:
    """Tell whether an object follows UHI."""
    return all(
        hasattr(type(source), name) or hasattr(source, name)
        for name in ("variances", "values", "axes")
    )


def histogram_table(histogram: UhiHistogram, name: str, settings: Settings) -> Table:
    """Return a one-dimensional histogram as a table of its bins, the flow bins included."""
    has_counts = getattr(histogram.kind, "value", histogram.kind) == "COUNT"
    _check_shape(len(histogram.axes), has_counts, name)
    limits.check(name, len(histogram.axes[0]), limits.TABLE_LINES, "bins", "merge bins")
    try:
        values = histogram.values(flow=True)
        variances = histogram.variances(flow=True)
    except TypeError:  # the interface itself knows no flow bins
        values = histogram.values()
        variances = histogram.variances()
    values = np.asarray(values, float)
    if values.max(initial=0) == _SATURATION.get(getattr(histogram, "classname", "")):
        raise InputError(
            f"{name} has a bin at {values.max():.0f}, where its type stops counting; fill a TH1D"
        )
    axis = _axis(histogram.axes[0], len(values), name)
    title = _labels(histogram, "fTitle", "label")
    contents = _BinContents(axis, values, variances, title, quantity_of(histogram))
    table = _contents_table(contents, name, settings)
    table.kind = kind_in(_labels(histogram, "fName", "name")) or table.kind
    return table


def quantity_of(histogram: UhiHistogram) -> str:
    """Return the title of a ROOT histogram's vertical axis."""
    return _labels(getattr(histogram, "all_members", {}).get("fYaxis"), "fTitle")


def _labels(owner: object, *attributes: str) -> str:
    """Return the labels that an object has under any of these attributes or ROOT members."""
    members = getattr(owner, "all_members", {})
    values = [members.get(name) or getattr(owner, name, None) for name in attributes]
    texts = [value for value in values if isinstance(value, str)]
    return " ".join(dict.fromkeys(texts))


def _axis(axis: Any, value_count: int, name: str) -> _Axis:
    traits = axis.traits
    if getattr(traits, "circular", False):
        raise _circular_axis(name)
    bins = [axis[index] for index in range(len(axis))]
    is_integer_axis = getattr(traits, "ordered", False) and traits.discrete
    if is_integer_axis:
        bins = [(length, length + 1) for length in bins]
    flow_bins = value_count - len(bins)
    has_underflow = flow_bins == 2 or (flow_bins == 1 and getattr(traits, "underflow", False))
    return _Axis(
        bins,
        label=_labels(axis, "fTitle", "label") or _labels(axis, "name"),
        has_underflow=has_underflow,
        has_overflow=flow_bins > has_underflow,
        grows=getattr(traits, "growth", False),
    )


# The JSON form

_SIGNATURE = re.compile(r'\s*\{.*"uhi_schema"\s*:', re.DOTALL)
_COUNTING_STORAGES = ("int", "double", "weighted")


def is_uhi(head: str) -> bool:
    """Tell from its beginning whether text is such a file."""
    return bool(_SIGNATURE.match(head))


def tables(text: str, name: str, settings: Settings) -> list[Table]:
    """Return the table of one histogram, or those of a mapping from names to histograms."""
    with library_errors(name, "UHI histogram"):
        document = json.loads(text)
        if "uhi_schema" in document:
            return [_table(document, name, settings)]
        found = []
        is_one_sample = _is_one_pair(list(document))
        for key, entry in document.items():
            table = _table(entry, f"{name}, histogram {notation.shown(key)}", settings)
            table.kind = kind_in(key) or table.kind
            table.sample = "" if is_one_sample else without_kind(key)
            found.append(table)
        return found


def _is_one_pair(keys: list[str]) -> bool:
    """Tell the halves of one sample from such as ``pion_blobs`` and ``proton_gaps``."""
    samples = {without_kind(key) for key in keys if kind_in(key) and not recognize(key).role}
    return len(keys) <= 2 and len(samples) < 2


def _table(entry: dict[str, Any], name: str, settings: Settings) -> Table:
    if entry["uhi_schema"] != 1:
        raise InputError(f"{name}: only UHI schema 1 is read; load it with hist, and pass that")
    storage = entry["storage"]
    _check_shape(len(entry["axes"]), storage["type"] in _COUNTING_STORAGES, name)
    axis = _axis_of_entry(entry["axes"][0], name)
    size = len(axis.bins) + axis.has_underflow + axis.has_overflow
    values = _dense(storage, "values", size)
    if storage["type"] == "weighted":
        variances = _dense(storage, "variances", size)
    else:  # saving has lost whether it was filled with weights, so it is checked like a table
        variances = values
        _note_unconfirmed(name, "keeps no variances", settings)
    histogram = _BinContents(axis, values, variances, title=_label(entry))
    return _contents_table(histogram, name, settings)


def _label(entry: dict[str, Any]) -> str:
    metadata = entry.get("metadata") or {}
    return str(metadata.get("label") or metadata.get("name") or "")


def _axis_of_entry(entry: dict[str, Any], name: str) -> _Axis:
    if "categories" in entry:
        return _Axis(entry["categories"], _label(entry), False, bool(entry["flow"]))
    if "edges" in entry:
        edges = [float(edge) for edge in entry["edges"]]
    else:
        size = checks.whole(f"{name}: the number of bins", entry["bins"], 1, limits.TABLE_LINES)
        lower = checks.number(f"{name}: the lower edge", entry["lower"])
        upper = checks.number(f"{name}: the upper edge", entry["upper"])
        edges = np.linspace(lower, upper, size + 1).tolist()
    if entry["circular"]:
        raise _circular_axis(name)
    bins = list(pairwise(edges))
    return _Axis(bins, _label(entry), bool(entry["underflow"]), bool(entry["overflow"]))


def _dense(storage: dict[str, Any], key: str, size: int) -> Floats:
    """Return a value for every bin, from a storage that may be sparse or empty."""
    values = np.zeros(size)
    if "index" in storage:
        (filled,) = storage["index"]
        values[filled] = storage[key]
    elif key in storage:
        values = np.array(storage[key], float).reshape(size)
    return values


# The contents of either as a table


def _check_shape(axes: int, has_counts: bool, name: str) -> None:
    """Refuse a histogram of several dimensions, or of means."""
    if axes != 1:
        raise InputError(f"{name} has {axes} axes; slice or project it onto the run length")
    if not has_counts:
        raise InputError(f"{name} is a profile, which contains means; give a histogram of counts")


def _circular_axis(name: str) -> InputError:
    """Return the error for a circular axis."""
    return InputError(
        f"{name} has a circular axis, which counts long runs as short ones; use an ordinary axis"
    )


def _contents_table(contents: _BinContents, name: str, settings: Settings) -> Table:
    """Return the table of a histogram's contents, if they are numbers of runs."""
    axis = contents.axis
    if not axis.bins:
        raise InputError(f"{name} has no bins; fill it first")
    was_copied = _was_filled_with_counts(contents)
    _check_counts(contents, was_copied, name, settings)

    counts = contents.values.tolist()
    underflow = counts.pop(0) if axis.has_underflow else None
    overflow = counts.pop() if axis.has_overflow else None
    if was_copied:  # from a table, which left the flow bins empty whatever lay beyond it
        underflow = underflow or None
        overflow = overflow or None

    kind = kind_in(contents.quantity) or kind_in(f"{contents.title} {axis.label}")
    table = Table(name, [], settings, row_word="bin", kind=kind, half_open=True)
    unit = Naming(settings.columns).unit or unit_in(axis.label)
    if isinstance(axis.bins[0], tuple):
        table.columns = [Column(axis.label, role, unit=unit) for role in ("low", "high")]
        _fill_with_edges(table, axis, underflow, counts, overflow)
    elif underflow or overflow:
        raise InputError(
            f"{name} has entries outside its categories, whose lengths are not known; "
            "use a numeric axis"
        )
    else:
        table.columns = [Column(axis.label, "length", unit=unit)]
        for number, (category, count) in enumerate(zip(axis.bins, counts, strict=True), 1):
            _add_bin(table, number, category, count)
    table.columns.append(Column(contents.quantity, "count"))
    return table


def _has_variances(contents: _BinContents, expected: Floats) -> bool:
    if contents.variances is None:
        return False
    return np.allclose(contents.variances, expected, rtol=_VARIANCE_ROUNDING, atol=0)


def _was_filled_with_counts(contents: _BinContents) -> bool:
    """Tell whether each bin was filled once, with its count as the weight."""
    values = contents.values
    return _has_variances(contents, values**2) and not _has_variances(contents, values)


def _check_counts(contents: _BinContents, was_copied: bool, name: str, settings: Settings) -> None:
    """Refuse contents that are not numbers of runs, and note those that cannot be confirmed."""
    values = contents.values
    if not np.isfinite(values).all() or not np.array_equal(values, np.floor(values)):
        raise not_counts(name, "its contents are not whole numbers")
    if _has_variances(contents, values):
        return
    if contents.variances is not None and not was_copied:
        raise not_counts(name, "its variances differ from its contents")
    factor = common_factor([int(value) for value in values], _FACTOR_BY_CHANCE)
    if factor > 1:
        raise not_counts(name, f"every content is a multiple of {factor}")
    cause = "was filled with its contents as weights" if was_copied else "keeps no variances"
    _note_unconfirmed(name, cause, settings)


def _note_unconfirmed(name: str, cause: str, settings: Settings) -> None:
    settings.note(
        f"{name} {cause}, so nothing confirms that they are plain counts. They are taken as such; "
        "if they were weighted or scaled, the errors of the fit are wrong."
    )


def _fill_with_edges(
    table: Table, axis: _Axis, underflow: float | None, counts: list[float], overflow: float | None
) -> None:
    # A growing axis has taken in every run. Another has lost those beyond an end without flow bin.
    table.is_axis = not axis.grows
    lowest, _ = axis.bins[0]
    _, highest = axis.bins[-1]
    # The bins are numbered as in ROOT: from 1, with the underflow as bin 0.
    if underflow is not None:
        _add_bin(table, 0, -np.inf, float(lowest), underflow)
    for number, ((low, high), count) in enumerate(zip(axis.bins, counts, strict=True), 1):
        _add_bin(table, number, float(low), float(high), count)
    if overflow is not None:
        _add_bin(table, len(counts) + 1, float(highest), np.inf, overflow)
    elif not axis.has_overflow and not axis.grows:
        table.settings.note(f"{table.name} has no overflow bin, so any longer run was lost.")


def _add_bin(table: Table, number: int, *values: object) -> None:
    table.rows.append([notation.as_text(value) for value in values])
    table.lines.append(number)
