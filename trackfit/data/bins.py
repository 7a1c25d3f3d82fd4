"""Counts of runs by length, in bins that may be wide or open, and the labels of such bins."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.types import Ints

MAX_RUN = 100_000  # the recursion is quadratic in the longest run
MAX_COUNT = 10**15  # counts stay exact as floats
_MAX_TOTAL = 10**18  # their sum fits in an int64

_COUNT_FIRST = "To count the lengths of single runs, give collections.Counter(lengths), in cells"

_LABEL = re.compile(
    r"""
    (?P<sign> >= | ≥ | > )? \s*
    (?P<first> [0-9]{1,18} ) \s*
    (?: (?P<plus> \+ ) | (?: - | – | \.\. ) \s* (?P<last> [0-9]{1,18} ) )?
    """,
    re.VERBOSE,
)


class Span(NamedTuple):
    """The first and last run length of a bin, in cells. An open bin has no last."""

    first: int
    last: int | None


ALL_LENGTHS = Span(1, None)


def span_label(first: int, last: int | None) -> str:
    """Return the label of a bin, in the form that `Histograms` takes."""
    if last is None:
        return f"{first}+"
    return str(first) if first == last else f"{first}-{last}"


def is_series(given: object) -> bool:
    """Tell a pandas Series, without importing pandas."""
    return hasattr(given, "index") and hasattr(given, "to_dict") and getattr(given, "ndim", 1) == 1


def too_long(place: str, length: int) -> InputError:
    """Return the error for a run above the limit."""
    return InputError(
        f"{place}: a run of {length:,} cells is above the limit of {MAX_RUN:,}. "
        "If it is a scratch, remove it or mark it unreadable; otherwise count it in an open "
        "last bin such as '1000+', or scan with a larger step"
    )


def span(label: object, place: str) -> Span:
    """Return the lengths that a bin's label stands for. ``place`` begins any message.

    >>> span("3-5", "gaps"), span(">=6", "gaps")
    (Span(first=3, last=5), Span(first=6, last=None))
    """
    if isinstance(label, float | np.floating) and float(label).is_integer():
        label = int(label)
    match = _LABEL.fullmatch(str(label).strip())
    if not match or (match["sign"] and (match["plus"] or match["last"])):
        raise InputError(
            f"{place}: {label!r} is not a run length; write whole cells, such as 7, '3-5' or '6+'"
        )
    first = int(match["first"])
    if match["sign"] == ">":
        first += 1
    if first < 1:
        raise InputError(
            f"{place}: length {label!r} starts below 1; run lengths are in cells, from 1. "
            + _COUNT_FIRST
        )
    if match["sign"] or match["plus"]:
        return Span(first, None)
    last = int(match["last"] or first)
    if last < first:
        raise InputError(
            f"{place}: the bin {label!r} runs backwards; write the shorter length first"
        )
    return Span(first, last)


def _checked_counts(values: ArrayLike, kind: str, labels: list[Any] | None = None) -> Ints:
    """Return whole counts. Without ``labels``, a message takes them to start at length 1."""
    if np.ma.is_masked(values):
        raise InputError(
            f"{kind}: some counts are masked; fill them in, or leave lengths out with a fit range"
        )
    values = checks.unitless(f"the list of {kind}", values)
    try:
        counts = np.asarray(values, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"{kind}: the counts are not all numbers; give a list or a dict of whole counts"
        ) from None
    if counts.ndim != 1:
        raise InputError(
            f"{kind}: the counts have {counts.ndim} dimensions; give one list, starting at length 1"
        )
    valid = (counts >= 0) & (counts <= MAX_COUNT) & (counts == np.floor(counts))
    if not valid.all():
        first_bad = np.flatnonzero(~valid)[0]
        length = labels[first_bad] if labels else first_bad + 1
        raise InputError(
            f"{kind}, length {length}: the count is {counts[first_bad]:g}. "
            f"Give whole numbers of runs from 0 to {MAX_COUNT:.0e}, not frequencies or weights. "
            + _COUNT_FIRST
        )
    if counts.sum() > _MAX_TOTAL:
        raise InputError(
            f"{kind}: the counts add up to over {_MAX_TOTAL:.0e}; give numbers of runs"
        )
    return counts.astype(np.int64)


@dataclass(frozen=True, eq=False)
class Bins:
    """Adjoining bins of run lengths, of which the last is open.

    Where the data have no open bin, the last is empty and starts just above the longest run.

    Attributes
    ----------
    lower : array of int
        Bin i covers the lengths from ``lower[i]`` to ``lower[i + 1] - 1``, in cells.
    counts : array of int
        The number of runs in each bin.
    recorded : Span
        The lengths that were counted. The bins outside them are empty, and are never fitted.

    Examples
    --------
    >>> bins = Bins.parse({1: 30, "3-5": 15}, "gaps")
    >>> bins.lower.tolist(), bins.counts.tolist()
    ([1, 2, 3, 6], [30, 0, 15, 0])
    """

    lower: Ints
    counts: Ints
    recorded: Span = ALL_LENGTHS

    def __post_init__(self) -> None:
        self.lower.flags.writeable = False
        self.counts.flags.writeable = False

    @classmethod
    def trimmed(cls, lower: Ints, counts: Ints, recorded: Span = ALL_LENGTHS) -> "Bins":
        """Join the empty bins at the end into the open one."""
        occupied = np.flatnonzero(counts)
        open_bin = occupied[-1] + 1 if occupied.size else 0
        return cls(lower[: open_bin + 1], counts[: open_bin + 1], recorded)

    @classmethod
    def parse(cls, given: Any, kind: str) -> "Bins":
        """Make bins from None, from counts that start at length 1, or from counts by label.

        ``kind``, which is "blobs" or "gaps", begins any message.
        """
        if isinstance(given, Bins):
            return given
        if is_series(given):
            return cls._from_labels(list(given.index), list(given), kind)
        if isinstance(given, Mapping):
            return cls._from_labels(list(given), list(given.values()), kind)
        return cls._from_length_one(() if given is None else given, kind)

    @classmethod
    def _from_length_one(cls, values: ArrayLike, kind: str) -> "Bins":
        counts = np.append(_checked_counts(values, kind), 0)  # the open bin is empty
        bins = cls.trimmed(np.arange(1, counts.size + 1), counts)
        longest = int(bins.lower[-1]) - 1
        if longest > MAX_RUN:
            raise too_long(kind, longest)
        return bins

    @classmethod
    def _from_labels(cls, labels: list[Any], values: list[Any], kind: str) -> "Bins":
        """Put labelled bins in order, with an empty bin for each length that they skip."""
        counts = _checked_counts([0 if value is None else value for value in values], kind, labels)
        spans = [span(label, kind) for label in labels]
        count_from: dict[int, int] = {}  # by the bin's lower edge
        next_length: int | None = 1  # None once an open bin has taken all the rest
        for i in sorted(range(len(spans)), key=lambda i: spans[i].first):
            first, last = spans[i]
            if next_length is None or first < next_length:
                raise InputError(
                    f"{kind}: the bin {labels[i]!r} overlaps another; give each length one bin"
                )
            longest = last or first
            if longest > MAX_RUN:
                if counts[i]:
                    raise too_long(kind, longest)
                continue
            for skipped in range(next_length, first):
                count_from[skipped] = 0
            count_from[first] = counts[i]
            if values[i] is None:  # however such lengths are grouped, the bins are the same
                count_from.update(dict.fromkeys(range(first, longest + 1), 0))
            next_length = None if last is None else last + 1
        if next_length is not None:
            count_from[next_length] = 0
        lower = np.array(list(count_from), np.int64)
        counts = np.array(list(count_from.values()), np.int64)
        return cls.trimmed(lower, counts, _recorded(spans, values, kind))

    @property
    def total(self) -> int:
        """The number of runs."""
        return int(self.counts.sum())

    def label(self, i: int) -> str:
        """Return the label of bin i, in the form that `Histograms` takes."""
        is_open = i in (self.lower.size - 1, -1)
        return span_label(self.lower[i], None if is_open else self.lower[i + 1] - 1)

    def to_dict(self) -> dict[str, int]:
        """Return the counts by label, without the empty one-cell bins."""
        is_wide = np.diff(self.lower, append=0) > 1
        shown = np.flatnonzero((self.counts > 0) | is_wide)
        return {self.label(i): int(self.counts[i]) for i in shown.tolist()}

    @property
    def is_complete(self) -> bool:
        """Whether runs of every length were recorded."""
        return self.recorded == ALL_LENGTHS

    def recorded_within(self, first: int, last: int | None) -> Span:
        """Return the lengths of a range that were recorded. If none was, last is below first."""
        ends = [end for end in (last, self.recorded.last) if end is not None]
        return Span(max(first, self.recorded.first), min(ends, default=None))

    def with_unrecorded(self) -> dict[str, int | None]:
        """Return `to_dict`, with None for the lengths that were not recorded.

        >>> Bins.parse({"1-2": None, 3: 15, "4+": None}, "gaps").with_unrecorded()
        {'1-2': None, '3': 15, '4+': None}
        """
        first, last = self.recorded
        counts: dict[str, int | None] = {}
        if first > 1:
            counts[span_label(1, first - 1)] = None
        counts.update(self.to_dict())
        if last is not None:
            counts[span_label(last + 1, None)] = None
        return counts

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Bins)
            and np.array_equal(self.lower, other.lower)
            and np.array_equal(self.counts, other.counts)
            and self.recorded == other.recorded
        )


def _recorded(spans: list[Span], values: list[Any], kind: str) -> Span:
    """Return the lengths between the bins whose count is None. Those must lie at the ends."""
    unknown = [one for one, value in zip(spans, values, strict=True) if value is None]
    known = [one.first for one, value in zip(spans, values, strict=True) if value is not None]
    if not unknown or not known:
        return ALL_LENGTHS
    shortest = min(known)
    longest = max(known)
    first = 1
    last = None
    for one in sorted(unknown, key=lambda one: one.first):
        if one.last is not None and one.last < shortest:
            first = one.last + 1
        elif one.first > longest:
            last = min(one.first - 1, last or MAX_RUN)
        else:
            raise InputError(
                f"{kind}: length {span_label(*one)} has no count, but lengths on both sides have. "
                "Only the shortest and the longest runs can be left unrecorded; give its count"
            )
    return Span(first, last)
