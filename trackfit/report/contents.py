"""What a report contains, before any of it is written as HTML."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from matplotlib.figure import Figure

from trackfit.base.display import Card
from trackfit.model.scanners import Scanner
from trackfit.report.provenance import Facts

# The grades, which are also the classes that colour the verdict in page.css.
GOOD = "good"
CARE = "care"
BAD = "bad"


Drawing = Callable[[Figure], object]


class Answer(NamedTuple):
    """The headline figures by name, a grade with its heading, and the reasons for it."""

    figures: Facts
    grade: str
    heading: str
    reasons: list[str]


class Plot(NamedTuple):
    """A caption, and a function that draws on a figure; or only a note on what is left out."""

    caption: str
    draw: Drawing | None = None
    is_wide: bool = False  # whether it needs the whole width of the page


class Contents(NamedTuple):
    """The parts of a report, in the order of the page."""

    title: str
    answer: Answer
    warnings: list[str]
    table: Card
    plots: Iterable[Plot]
    diagnostics: list[Card]
    inputs: Facts  # the data, options and seeds
    plots_first: bool = False  # before the table, if that is long


def unconverged(figures: Facts, what: str) -> Answer:
    return Answer(figures, BAD, "Do not use these numbers", [f"{what} did not converge."])


def downgraded_by_warnings(answer: Answer, warnings: Sequence[str]) -> Answer:
    """Keep a result with warnings from being shown as clean."""
    if answer.grade != GOOD or not warnings:
        return answer
    noun = "warnings" if len(warnings) > 1 else "warning"
    return answer._replace(grade=CARE, heading=f"{answer.heading}, but read the {noun}")


def scanner_note(scanner: Scanner) -> list[str]:
    """Return what a reader must know of a scanner that is not ideal, or nothing."""
    if scanner.is_ideal:
        return []
    return [
        f"The scanner is taken as {scanner.describe()}. "
        "Sizes are those of the streamers, without the gaps that the blobs hide."
    ]


def in_one_panel(plot: Callable[..., object], *arguments: object, **options: object) -> Drawing:
    """Return the drawing of a plot that takes ``ax``."""
    return lambda figure: plot(*arguments, **options, ax=figure)
