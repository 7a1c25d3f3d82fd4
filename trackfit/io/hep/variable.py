"""A dependent variable of a HEPData table, whichever form the file has."""

from typing import NamedTuple

from trackfit.base.errors import InputError


class Error(NamedTuple):
    """An error's label, and its size or the sizes of its two sides. A size may end in %."""

    label: str
    sizes: list[str]


class Point(NamedTuple):
    """A bin's length or its edges, its count, and the errors of that. Any may be empty."""

    length: str
    low: str
    high: str
    content: str
    errors: list[Error]


class Variable(NamedTuple):
    """A dependent variable, with the name of the independent one as its ``axis``."""

    axis: str
    name: str
    qualifiers: dict[str, str]
    points: list[Point]


def check_one_axis(axes: int, name: str) -> None:
    """Refuse a table that has more independent variables than the run length, or none."""
    if axes != 1:
        raise InputError(
            f"{name} has {axes} independent variables; "
            "give a table whose only one is the run length"
        )
