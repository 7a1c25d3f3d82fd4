"""The report on the scan of a photograph."""

import math
from functools import partial
from typing import Any

from trackfit.base.display import Card, card_of
from trackfit.base.text import counted, rounded, rounded_error
from trackfit.base.warnings import Code
from trackfit.data import units
from trackfit.photo.overlay import draw_overlay
from trackfit.photo.ratios import Ratios
from trackfit.photo.result import PhotoScan, ratio_in_words
from trackfit.report import provenance
from trackfit.report.contents import BAD, GOOD, Answer, Contents, Plot, downgraded_by_warnings

_LOOK = "Check on the overlay that each path is on its track, and that the blobs are its bubbles."
_MAX_HEADLINES = 6  # ratios; the table has them all


def _ratio_answer(result: PhotoScan, ratios: Ratios) -> Answer:
    """Return the ratios of the tracks that are not in the reference. They need no plateau."""
    others = result.table.drop(ratios.reference).head(_MAX_HEADLINES)
    figures = [(f"Ratio of {track.Index}", _ratio_figure(track)) for track in others.itertuples()]
    heading = f"Ratios to {counted(len(ratios.reference), 'reference track')}"
    return downgraded_by_warnings(Answer(figures, GOOD, heading, [_LOOK]), result.warnings)


def _ratio_figure(track: Any) -> str:
    if math.isnan(track.ratio):
        return ratio_in_words(track)
    return f"{rounded(track.ratio, track.ratio_statistical)} ({ratio_in_words(track)})"


def _answer(result: PhotoScan) -> Answer:
    """Return the pooled density with its errors, graded by the plateau and the warnings."""
    if not math.isfinite(result.g):
        return Answer([("Density g", "not measured")], BAD, "No track has a long gap", [_LOOK])
    g, statistical, systematic, _, lower, upper, *_ = (
        rounded_error(number, result.statistical) for number in result.pooled
    )
    figures = [
        ("Density g", f"{g} ({lower} to {upper}) {units.per(result.tracks.unit)}"),
        ("Statistical error", statistical),
        ("Systematic error", systematic),
    ]
    if any(warning.code == Code.NO_PLATEAU for warning in result.warnings):
        return Answer(figures, BAD, "g depends on the threshold", [_LOOK])
    answer = Answer(figures, GOOD, "g is on a plateau", [_LOOK])
    return downgraded_by_warnings(answer, result.warnings)


def _plots(result: PhotoScan) -> list[Plot]:
    """Return the overlay."""
    caption = (
        "The paths on the photograph; g against the threshold, which should be flat around the "
        "scan, and beside it any ratios; and each track straightened, with its blobs, its grey "
        "profile and its threshold."
    )
    return [Plot(caption, partial(draw_overlay, result), is_wide=True)]


def scan_page(result: PhotoScan) -> Contents:
    options = {"polarity": result.polarity, "threshold": (result.ratios or result).threshold}
    return Contents(
        title="Scan of a photograph",
        answer=_ratio_answer(result, result.ratios) if result.ratios else _answer(result),
        warnings=list(result.warnings),
        table=card_of(result),
        plots=_plots(result),
        diagnostics=[Card("For a later fit", warnings=result.tracks.notes)],
        inputs=provenance.option_facts(options),
    )
