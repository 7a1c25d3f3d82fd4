"""The one table that says which figure and which page stand for each kind of result."""

import os
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

from matplotlib.figure import Figure

from trackfit.base.errors import InputError
from trackfit.base.files import PathLike
from trackfit.diagnostics.comparison import Comparison
from trackfit.diagnostics.goodness import GoodnessOfFit
from trackfit.diagnostics.measure.measurement import Measurement
from trackfit.gas.results import HitFit, HitMeasurement
from trackfit.inference.bayes.posterior import Posterior
from trackfit.inference.fitting import Fit
from trackfit.inference.nonparametric import Nonparametric
from trackfit.per_track.calibration import Calibration
from trackfit.photo.overlay import draw_overlay, overlay
from trackfit.photo.result import PhotoScan
from trackfit.plots.main_figures import draw_corner, draw_gaps, draw_measurement, draw_runs, render
from trackfit.plots.sizes import calibrated_law, size_law
from trackfit.plots.tracks import densities, is_track_table
from trackfit.report import fits, hits, photograph, track_table
from trackfit.report.contents import Contents

if TYPE_CHECKING:
    import pandas as pd

Reportable: TypeAlias = (
    "Fit | Posterior | Comparison | Measurement | Nonparametric | PhotoScan | pd.DataFrame"
)


class _View(NamedTuple):
    """How a kind of result draws itself on a figure, and gathers its report if it has one.

    ``write`` puts the figure into a file, where the result has its own way to do that.
    """

    draw: Callable[[Any, Figure], object]
    page: Callable[[Any], Contents] | None = None
    write: Callable[[Any, PathLike], Figure] | None = None


def _drawn_by(plot: Callable[..., object]) -> Callable[[Any, Figure], object]:
    return lambda result, figure: plot(result, ax=figure)


def _draw_tested(goodness: GoodnessOfFit, figure: Figure) -> None:
    """Draw the runs of the result that was tested."""
    if isinstance(goodness.tested, HitFit):
        draw_gaps(goodness.tested, figure)
    else:
        draw_runs(goodness.tested, figure)


_VIEWS: dict[type, _View] = {
    Fit: _View(draw_runs, fits.fit_page),
    Posterior: _View(draw_corner, fits.fit_page),
    Comparison: _View(draw_runs, fits.comparison_page),
    Measurement: _View(draw_measurement, fits.measurement_page),
    HitFit: _View(draw_gaps, hits.fit_page),
    HitMeasurement: _View(draw_measurement, hits.measurement_page),
    Nonparametric: _View(_drawn_by(size_law), fits.nonparametric_page),
    GoodnessOfFit: _View(_draw_tested),
    Calibration: _View(_drawn_by(calibrated_law)),
    PhotoScan: _View(draw_overlay, photograph.scan_page, write=overlay),
}
_OF_A_TRACK_TABLE = _View(_drawn_by(densities), track_table.table_page)
_OF_A_TABLE_OF_HITS = _View(_drawn_by(densities), hits.table_page)


def _view_of(result: object) -> _View | None:
    if is_track_table(result):  # it is a plain DataFrame
        return _OF_A_TABLE_OF_HITS if hits.is_table_of_hits(result) else _OF_A_TRACK_TABLE
    return next((_VIEWS[kind] for kind in type(result).__mro__ if kind in _VIEWS), None)


def main_figure(result: object, path: PathLike | None = None) -> Figure:
    """Draw a result, or the table of `ionization`, into a file or else on a pyplot figure."""
    if path is not None and not isinstance(path, str | os.PathLike):
        raise InputError(
            f"plot got a {type(path).__name__}; give the name of a file, or nothing. "
            "To draw on your own axes, use the functions of trackfit.plots"
        )
    view = _view_of(result)
    assert view is not None, "every result with a plot method has a view"
    if path is not None and view.write is not None:
        return view.write(result, path)
    return render(partial(view.draw, result), path)


def contents_of(result: Reportable) -> Contents:
    """Gather the report of a result."""
    view = _view_of(result)
    if view is None or view.page is None:
        raise InputError(
            f"cannot report a {type(result).__name__}; give the result of measure, fit, sample, "
            "compare, fit_nonparametric, scan or ionization"
        )
    return view.page(result)
