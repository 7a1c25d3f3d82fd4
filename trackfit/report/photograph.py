"""The answer and the plot in the report on the scan of a photograph."""

import math
from functools import partial

from trackfit.base.text import rounded
from trackfit.data import units
from trackfit.photo.overlay import draw_overlay
from trackfit.photo.result import PhotoScan
from trackfit.report.answers import BAD, GOOD, Answer, heeding
from trackfit.report.gallery import Plot
from trackfit.results.warnings import Code

_LOOK = "Check on the overlay that each path is on its track, and that the blobs are its bubbles."


def answer(result: PhotoScan) -> Answer:
    """Return the pooled density with its errors, graded by the plateau and the warnings."""
    if not math.isfinite(result.g):
        return Answer([("Density g", "not measured")], BAD, "No track has a long gap", [_LOOK])
    g, statistical, systematic, total = (
        rounded(number, result.statistical)
        for number in (result.g, result.statistical, result.systematic, result.total)
    )
    figures = [
        ("Density g", f"{g} ± {total} {units.per(result.tracks.unit)}"),
        ("Statistical error", statistical),
        ("Systematic error", systematic),
    ]
    if any(warning.code == Code.NO_PLATEAU for warning in result.warnings):
        return Answer(figures, BAD, "g depends on the threshold", [_LOOK])
    return heeding(Answer(figures, GOOD, "g is on a plateau", [_LOOK]), result.warnings)


def plots(result: PhotoScan) -> list[Plot]:
    """Return the overlay."""
    caption = (
        "The paths on the photograph; g against the threshold, which should be flat around the "
        "scan; and each track straightened, with its blobs, its grey profile and its threshold."
    )
    return [Plot(caption, partial(draw_overlay, result), is_wide=True)]
