"""Histogram objects as tables.

hist, boost-histogram and uproot share one interface, the Unified Histogram Interface (UHI).
"""

from typing import Any, NamedTuple, Protocol, TypeGuard

import numpy as np

from trackfit.base.errors import InputError
from trackfit.base.types import Floats
from trackfit.io import limits, numbers
from trackfit.io.settings import Settings
from trackfit.io.tables.columns import Column, kind_in, unit_in
from trackfit.io.tables.naming import Naming
from trackfit.io.tables.table import Table

# The content at which each of ROOT's narrow types stops counting.
_SATURATION = {"TH1C": 127, "TH1S": 32767, "TH1I": 2**31 - 1, "TH1F": 2**24}
_VARIANCE_ROUNDING = 1e-6  # relative; above the rounding of single precision


class Histogram(Protocol):
    """The part of UHI that is read."""

    @property
    def axes(self) -> Any:
        """The axes, each a sequence of bins with ``traits``."""

    @property
    def kind(self) -> Any:
        """Whether the bins hold a "COUNT" or a "MEAN"."""

    def values(self, *args: Any, **options: Any) -> Any:
        """Return the contents of the bins."""

    def variances(self, *args: Any, **options: Any) -> Any:
        """Return the variances of the contents, or None if they are not known."""


class _Contents(NamedTuple):
    """The counts of a histogram. A flow bin that it does not have is None."""

    underflow: float | None
    counts: list[float]
    overflow: float | None


def is_histogram(source: object) -> TypeGuard[Histogram]:
    """Tell whether an object follows UHI."""
    return all(
        hasattr(type(source), name) or hasattr(source, name)
        for name in ("variances", "values", "axes")
    )


def histogram_table(histogram: Histogram, name: str, settings: Settings) -> Table:
    """Return a one-dimensional histogram as a table of its bins, the flow bins included."""
    contents = _contents(histogram, name)
    axis = histogram.axes[0]
    label = _labels(axis, "fTitle", "label") or _labels(axis, "name")
    unit = Naming(settings.columns).unit or unit_in(label)
    title = _labels(histogram, "fTitle", "label")
    kind = kind_in(_labels(histogram, "fName", "name")) or kind_in(f"{title} {label}")

    table = Table(name, [], settings, row_word="bin", kind=kind, half_open=True)
    if _has_edges(axis):
        _fill_with_edges(table, axis, contents, unit)
    else:
        _fill_with_categories(table, axis, contents, unit)
    if not table.rows:
        raise InputError(f"{name} has no bins; fill it first")
    return table


def _labels(owner: object, *attributes: str) -> str:
    """Return the labels that an object has under any of these attributes or ROOT members."""
    members = getattr(owner, "all_members", {})
    values = [members.get(name) or getattr(owner, name, None) for name in attributes]
    texts = [value for value in values if isinstance(value, str)]
    return " ".join(dict.fromkeys(texts))


def _contents(histogram: Histogram, name: str) -> _Contents:
    if len(histogram.axes) != 1:
        raise InputError(
            f"{name} has {len(histogram.axes)} axes; slice or project it onto the run length"
        )
    if getattr(histogram.kind, "value", histogram.kind) != "COUNT":
        raise InputError(f"{name} is a profile, which holds means; give a histogram of counts")
    axis = histogram.axes[0]
    limits.check(name, len(axis), limits.TABLE_LINES, "bins", "merge bins")

    counts = _raw_counts(histogram, name).tolist()
    flow_bins = len(counts) - len(axis)
    underflow = None
    overflow = None
    if flow_bins == 2 or (flow_bins == 1 and getattr(axis.traits, "underflow", False)):
        underflow = counts.pop(0)
    if len(counts) > len(axis):
        overflow = counts.pop()
    return _Contents(underflow, counts, overflow)


def _raw_counts(histogram: Histogram, name: str) -> Floats:
    """Return the contents with the flow bins that there are, if they are numbers of runs."""
    try:
        values = histogram.values(flow=True)
        variances = histogram.variances(flow=True)
    except TypeError:  # the interface itself knows no flow bins
        values = histogram.values()
        variances = histogram.variances()
    values = np.asarray(values, float)
    if not _are_counts(values, variances):
        raise InputError(
            f"{name} is weighted, scaled or normalized: its contents are not whole counts with "
            "variances equal to them. The likelihood, and so every error, rests on how many runs "
            "were seen. Fill it without weights"
        )
    if values.max(initial=0) == _SATURATION.get(getattr(histogram, "classname", "")):
        raise InputError(
            f"{name} has a bin at {values.max():.0f}, where its type stops counting; fill a TH1D"
        )
    return values


def _are_counts(values: Floats, variances: Floats | None) -> bool:
    if variances is None or not np.array_equal(values, np.floor(values)):
        return False
    return np.allclose(variances, values, rtol=_VARIANCE_ROUNDING, atol=0)


def _has_edges(axis: Any) -> bool:
    """Tell an axis of ranges, or of consecutive integers, from one of categories."""
    if len(axis) == 0:
        return False
    if isinstance(axis[0], tuple):
        return True
    return getattr(axis.traits, "ordered", False) and axis.traits.discrete


def _edges(one_bin: tuple[float, float] | int) -> tuple[float, float]:
    if isinstance(one_bin, tuple):
        low, high = one_bin
        return float(low), float(high)
    return float(one_bin), one_bin + 1.0


def _fill_with_edges(table: Table, axis: Any, contents: _Contents, unit: str) -> None:
    table.columns = [
        Column("low", "low", unit=unit),
        Column("high", "high", unit=unit),
        Column("count", "count"),
    ]
    edges = [_edges(axis[index]) for index in range(len(axis))]
    lowest, _ = edges[0]
    _, highest = edges[-1]
    # The bins are numbered as in ROOT: from 1, with the underflow as bin 0.
    if contents.underflow is not None:
        _add_bin(table, 0, -np.inf, lowest, contents.underflow)
    for number, ((low, high), count) in enumerate(zip(edges, contents.counts, strict=True), 1):
        _add_bin(table, number, low, high, count)
    if contents.overflow is not None:
        _add_bin(table, len(edges) + 1, highest, np.inf, contents.overflow)
    elif not getattr(axis.traits, "growth", False):
        table.settings.note(
            f"{table.name} has no overflow bin. "
            "Any run beyond its last bin was lost, which biases the fit."
        )


def _fill_with_categories(table: Table, axis: Any, contents: _Contents, unit: str) -> None:
    if contents.underflow or contents.overflow:
        raise InputError(
            f"{table.name} has entries outside its categories, whose lengths are not known; "
            "use a numeric axis"
        )
    table.columns = [Column("length", "length", unit=unit), Column("count", "count")]
    for index, count in enumerate(contents.counts):
        _add_bin(table, index + 1, axis[index], count)


def _add_bin(table: Table, number: int, *values: object) -> None:
    table.rows.append([numbers.as_text(value) for value in values])
    table.lines.append(number)
