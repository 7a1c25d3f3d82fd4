"""Whole numbers that are not counts of runs, as their name, their errors or a common factor show.

The likelihood takes its errors from the counts, so values scaled by 100 would give errors ten times
too small.
"""

import math
import re
from collections.abc import Sequence

from trackfit.base.errors import InputError
from trackfit.io import numbers
from trackfit.io.latex import without_latex
from trackfit.io.tables.columns import kind_in, words
from trackfit.io.tables.table import Table, bare

_SCALED_NAME = re.compile(
    r"""
    % | ‰ | \b (?: percent | per[ ]?mille | ppm | thousands | millions ) \b
    | \b (?: arb | arbitrary | a\.[ ]?u | fraction | probability | relative ) \b
    | \b (?: normali[sz]ed | scaled | weighted ) \b
    | (?: × | \bx | \bper ) [ ]* 10 (?: 0+ | \^ ) | 10\^ | \b1e[0-9]
    | (?: / | \bper[ ] ) [ ]* (?: [nuµμmc]?m | track ) \b | m\^-1 | m⁻¹
    | \b d[ ]?N [ ]*/ | \b1 [ ]*/[ ]* N
    """,
    re.IGNORECASE | re.VERBOSE,
)
_STATISTICAL_WORDS = {"stat", "stats", "statistical", "statistics", "poisson"}
_SYSTEMATIC_WORDS = {"sys", "syst", "systematic", "systematics"}
_ERROR_WORDS = {"error", "errors", "err", "unc", "uncertainty", "sigma", "total", "tot"}

# The error of a plain count is its square root, within these factors. Those of small counts are
# often Poisson intervals, or rounded to one digit, and get more room.
_ERROR_RATIOS = (0.75, 1.33)
_ERROR_RATIOS_IF_SMALL = (0.4, 2.5)
_SMALL_COUNT = 25
# Scaling multiplies every error by one factor, to within this. A systematic part does not.
_SAME_RATIO = 1.1
_FEWEST_RATIOS = 3

_FACTOR_BY_CHANCE = 1e-6  # a common factor of the counts is noted if it is less likely than this


def error_kind(label: str) -> str:
    """Return "stat" for a statistical error, "total" for one that may hold more, or else "".

    Examples
    --------
    >>> error_kind("Stat. unc."), error_kind("error"), error_kind("sys,lumi")
    ('stat', 'total', '')
    """
    found = set(words(label))
    if found & _STATISTICAL_WORDS:
        return "total" if found & _SYSTEMATIC_WORDS else "stat"
    if found & _ERROR_WORDS and not found & _SYSTEMATIC_WORDS:
        return "total"
    return ""


def not_counts(place: str, sign: str) -> InputError:
    """Return the refusal of values that some ``sign`` shows to be scaled."""
    return InputError(
        f"{place}: {sign}, so the histogram is weighted or scaled. The likelihood, and so every "
        "error, rests on how many runs were seen: give the raw counts"
    )


def check_name(table: Table, column: int) -> None:
    """Refuse counts whose name or unit says that they are something else."""
    name = table.columns[column].name
    if _SCALED_NAME.search(without_latex(name).replace("_", " ")):
        raise not_counts(table.name, f"{numbers.shown(name)} is not a number of runs")


def common_factor(counts: Sequence[int | None], chance: float) -> int:
    """Return the factor that all counts share, if that is less likely than ``chance``, or 1."""
    occupied = [count for count in counts if count]
    factor = math.gcd(*occupied)
    if factor > 1 and len(occupied) * math.log(factor) > -math.log(chance):
        return factor
    return 1


def check_counts(table: Table, column: int, rows: list[int], counts: Sequence[int | None]) -> None:
    """Refuse counts that their stated errors contradict, and note a common factor."""
    if (error_column := _error_column(table, column)) is not None:
        _check_errors(table, error_column, rows, counts)
    factor = common_factor(list(set(counts)), _FACTOR_BY_CHANCE)
    if factor > 1:
        table.settings.note(
            f"{table.name}: every count is a multiple of {factor}. If they were scaled, the errors "
            "of the fit are wrong; give the raw counts."
        )


def _error_column(table: Table, counts: int) -> int | None:
    """Return the column of errors that names the same kind of run, or else follows the counts."""
    kind = table.columns[counts].kind
    next_counts = min((i for i in table.with_role("count") if i > counts), default=math.inf)
    candidates: dict[str, int] = {}
    for index in table.with_role("stat", ""):
        name = table.columns[index].name
        follows = counts < index < next_counts
        belongs = kind_in(name) == kind if kind_in(name) else follows
        # A column named "total" is a sum, and "length error" is not of the counts.
        if belongs and not {"total", "tot", "length"} & set(words(name)):
            candidates.setdefault(error_kind(name), index)
    return candidates.get("stat", candidates.get("total"))


def _check_errors(table: Table, column: int, rows: list[int], counts: Sequence[int | None]) -> None:
    is_statistical = error_kind(table.columns[column].name) == "stat"
    marks = numbers.decimal_marks(table.rows[row][column] for row in rows)
    decimal = table.settings.decimal or (marks.pop() if marks else None)
    ratios = []
    doubtful = []
    for row, count in zip(rows, counts, strict=True):
        error = error_size(table.rows[row][column], count or 0, decimal)
        if not error or not count:
            continue
        least, most = _ERROR_RATIOS_IF_SMALL if count < _SMALL_COUNT else _ERROR_RATIOS
        ratio = error / math.sqrt(count)
        sign = ""
        if not least < ratio < most:
            sign = f"the error {error:g} is not the square root of {count}"
        # Only a histogram's error is surely that of its counts, and so at least the statistical.
        if sign and (is_statistical or (ratio <= least and table.row_word == "bin")):
            raise not_counts(table.place(row), sign)
        if count >= _SMALL_COUNT:
            ratios.append(ratio)
            if sign:
                doubtful.append((row, sign))
    if not doubtful:
        return
    row, sign = doubtful[0]
    if len(ratios) >= _FEWEST_RATIOS and max(ratios) < _SAME_RATIO * min(ratios):
        raise not_counts(table.place(row), sign)
    table.settings.note(
        f"{table.place(row)}: {sign}. It is taken to be systematic, and is not used. If the "
        "values were scaled, the errors of the fit are wrong.",
        f"errors of {table.name}",
    )


def error_size(text: str, count: float, decimal: str | None) -> float | None:
    """Return the size of a count's error, which may be a percentage, or None if it is unclear."""
    text = bare(text).lstrip("±")
    try:
        size = numbers.parse(text.removesuffix("%").strip(), decimal)
    except numbers.AmbiguousError:
        return None
    if size and text.endswith("%"):
        size *= count / 100
    return size and abs(size)
