"""Counts of runs by length."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from trackfit.base.errors import InputError
from trackfit.base.types import Ints

MAX_RUN = 100_000  # the recursion is quadratic in the longest run
MAX_COUNT = 10**15  # counts stay exact as floats

_LABEL = re.compile(r"(>=|≥|>)?\s*([0-9]{1,18})\s*(?:(\+)|(?:-|–|\.\.)\s*([0-9]{1,18}))?")


def too_long(place: str, length: int) -> InputError:
    """Return the refusal of a run above the limit."""
    return InputError(
        f"{place}: a run of {length:,} cells is above the limit of {MAX_RUN:,}. If it is a scratch, remove it or "
        f"mark it unreadable; otherwise count it in an open last bin such as '1000+', or scan with a larger step"
    )


def span(label: Any, place: str) -> tuple[int, int | None]:
    """Return the first and last length of a bin labelled like ``7``, ``"3-5"``, ``"6+"`` or ``">=6"``; None is open."""
    if isinstance(label, float | np.floating) and float(label).is_integer():
        label = int(label)
    match = _LABEL.fullmatch(str(label).strip())
    if not match or (match[1] and (match[3] or match[4])):
        raise InputError(
            f"{place}: {label!r} is not a run length; write whole cells, such as 7, '3-5' or '6+'"
        )
    first = int(match[2]) + (match[1] == ">")
    last = None if match[1] or match[3] else int(match[4] or first)
    if first < 1:
        raise InputError(
            f"{place}: length {label!r} starts below 1; run lengths are in cells, from 1"
        )
    if last is not None and last < first:
        raise InputError(
            f"{place}: the bin {label!r} runs backwards; write the shorter length first"
        )
    return first, last


def _checked_counts(values: Any, kind: str, labels: list[Any] | None = None) -> Ints:
    if np.ma.is_masked(values):
        raise InputError(
            f"{kind}: some counts are masked; fill them in, or leave lengths out with a fit range"
        )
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
    bad = np.flatnonzero(~((counts >= 0) & (counts <= MAX_COUNT) & (counts == np.floor(counts))))
    if bad.size:
        raise InputError(
            f"{kind}, length {labels[bad[0]] if labels else bad[0] + 1}: the count is {counts[bad[0]]:g}. "
            f"Give whole numbers of runs from 0 to {MAX_COUNT:.0e}, not frequencies or weights"
        )
    if counts.sum() > 1000 * MAX_COUNT:
        raise InputError(
            f"{kind}: the counts add up to over {1000 * MAX_COUNT:.0e}; give numbers of runs"
        )
    return counts.astype(np.int64)


@dataclass(frozen=True, eq=False)
class Bins:
    """Adjoining bins: bin i holds the lengths from ``lower[i]`` to ``lower[i + 1] - 1``, and the last one is open.

    Where the data have no open bin, the last is empty and starts just above the longest run.
    """

    lower: Ints
    counts: Ints

    def __post_init__(self) -> None:
        self.lower.flags.writeable = self.counts.flags.writeable = False

    @classmethod
    def trimmed(cls, lower: Ints, counts: Ints) -> "Bins":
        """Join the empty bins at the end into the open one."""
        occupied = np.flatnonzero(counts)
        end = occupied[-1] + 2 if occupied.size else 1
        return cls(lower[:end], counts[:end])

    @classmethod
    def parse(cls, given: Any, kind: str) -> "Bins":
        """Make bins from None, a sequence of counts from length 1, or a mapping from labels to counts."""
        if isinstance(given, Bins):
            return given
        if hasattr(given, "index") and hasattr(
            given, "to_dict"
        ):  # a pandas Series is labelled by its index
            return cls._labelled(list(given.index), list(given), kind)
        if isinstance(given, Mapping):
            return cls._labelled(list(given), list(given.values()), kind)
        counts = np.append(_checked_counts(() if given is None else given, kind), 0)
        bins = cls.trimmed(np.arange(1, counts.size + 1), counts)
        if bins.lower[-1] > MAX_RUN + 1:
            raise too_long(kind, int(bins.lower[-1]) - 1)
        return bins

    @classmethod
    def _labelled(cls, labels: list[Any], values: list[Any], kind: str) -> "Bins":
        counts = _checked_counts(values, kind, labels)
        spans = [span(label, kind) for label in labels]
        lower: list[int] = []
        filled: list[int] = []
        reached: int | None = 1
        for i in sorted(range(len(spans)), key=lambda i: spans[i][0]):
            first, last = spans[i]
            if reached is None or first < reached:
                raise InputError(
                    f"{kind}: the bin {labels[i]!r} overlaps another; give each length one bin"
                )
            if (last or first) > MAX_RUN:
                if counts[i]:
                    raise too_long(kind, last or first)
                continue
            lower += range(reached, first + 1)
            filled += [0] * (first - reached) + [counts[i]]
            reached = None if last is None else last + 1
        if reached is not None:
            lower.append(reached)
            filled.append(0)
        return cls.trimmed(np.array(lower, np.int64), np.array(filled, np.int64))

    @property
    def total(self) -> int:
        """The number of runs."""
        return int(self.counts.sum())

    def label(self, i: int) -> str:
        """Return the label of bin i, in the form that ``Histograms`` takes."""
        if i in (self.lower.size - 1, -1):
            return f"{self.lower[i]}+"
        first, last = self.lower[i], self.lower[i + 1] - 1
        return str(first) if first == last else f"{first}-{last}"

    def to_dict(self) -> dict[str, int]:
        """Return the counts by label, without the empty one-cell bins."""
        shown = (self.counts > 0) | (np.diff(self.lower, append=0) > 1)
        return {self.label(i): int(self.counts[i]) for i in np.flatnonzero(shown).tolist()}

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Bins)
            and np.array_equal(self.lower, other.lower)
            and np.array_equal(self.counts, other.counts)
        )
