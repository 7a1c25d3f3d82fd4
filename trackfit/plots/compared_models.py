"""The density g under each law of `compare`, or each model of `measure`, side by side."""

import math
from typing import Any

from matplotlib.axes import Axes

from trackfit.base.checks import ONE_SIGMA
from trackfit.base.errors import InputError
from trackfit.diagnostics.comparison import (
    ACCEPTABLE,
    RULED_OUT,
    UNDECIDED,
    Comparison,
    density_names,
)
from trackfit.diagnostics.measure.measurement import Measurement
from trackfit.diagnostics.measure.systematics import ALLOWED, CHOSEN
from trackfit.gas.results import HitMeasurement
from trackfit.plots import canvas, labels, selection, style
from trackfit.plots.canvas import IntervalRow, draw_rows
from trackfit.results.estimates import UNDETERMINED
from trackfit.results.gof import NOT_TESTED, written_pvalue

# A law that is ruled out is not drawn if its g lies more errors than this from the best law's.
# It would squeeze the other intervals to dots.
_FAR = 10

# The groups in the legend of `models`, beside the chosen one.
_BEST = "best, but not acceptable"
_OTHER = "also allowed"
_OTHER_REFUSED = "other model"


def comparison(result: Comparison, name: str | None = None, *, ax: canvas.Panel = None) -> Axes:
    """Draw g under each law, with the law's excess BIC and the p-value of its fit.

    Parameters
    ----------
    result : Comparison
        What `compare` returned.
    name : str, optional
        One of the densities of a joint fit, such as ``"g[pion]"``. By default the first.
    ax : Axes or Figure, optional
        Where to draw. By default a new pyplot figure.

    Returns
    -------
    Axes
        The axes drawn on.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> import trackfit
    >>> model = trackfit.TrackModel(2.5, trackfit.laws.Exponential(0.4), h=0.1, s=0.2, unit="mm")
    >>> tracks = model.simulate(10, 300, seed=1)
    >>> result = trackfit.compare(tracks, ["exponential"], fixed={"s": 0.2}, toys=100)
    >>> trackfit.plots.comparison(result, ax=Figure()).get_xlabel()
    'g (1/mm)'
    """
    selection.require(result, Comparison, "comparison", "compare")
    best = selection.best_fit(result)
    names = density_names(best)
    if name is None:
        name = names[0]
    if name not in names:
        raise InputError(f"name is {name!r}; choose from {', '.join(names)}")

    laws = list(result.rows)
    ax = canvas.panel(ax, height=0.5 * len(laws) + 1.3)
    centre = best.estimates[name]
    rows = [_row(result, law, name) for law in laws]
    for position, row in enumerate(rows):
        is_far = centre.error > 0 and abs(row.value - centre.value) > _FAR * centre.error
        if row.group == RULED_OUT and is_far:
            _write_off_scale(ax, position, row.value)
            rows[position] = IntervalRow(RULED_OUT)
    draw_rows(ax, rows, good=ACCEPTABLE, bad=RULED_OUT, open_groups=(UNDECIDED, NOT_TESTED))

    canvas.name_rows(ax, [f"{labels.plain(law)}\n{_details(result, law, name)}" for law in laws])
    ax.set_xlabel(labels.axis_label(name, centre.unit))
    canvas.legend(ax, f"{labels.percent(ONE_SIGMA)} intervals")
    return ax


def _row(result: Comparison, law: str, name: str) -> IntervalRow:
    status = result.rows[law]["status"]
    if law not in result.fits:
        return IntervalRow(status)
    estimate = result.fits[law].estimates[name]
    return IntervalRow(status, estimate.value, estimate.lower, estimate.upper)


def _details(result: Comparison, law: str, name: str) -> str:
    """Say how well a law fits, or why it has no fit."""
    row = result.rows[law]
    if law not in result.fits:
        return row["status"]
    lowest_bic = next(iter(result.fits.values())).bic
    pvalue = written_pvalue(row["pvalue"], result.toys - result.fits[law].gof.failed)
    tested = NOT_TESTED if math.isnan(row["pvalue"]) else labels.plain(pvalue)
    details = f"BIC +{row['bic'] - lowest_bic:,.1f}, {tested}"
    if result.fits[law].estimates[name].status == UNDETERMINED:
        details += f"\ng {UNDETERMINED}"
    return details


def _write_off_scale(ax: Axes, position: int, value: float) -> None:
    ax.text(
        0.5,
        position,
        f"{RULED_OUT}; off the scale at {value:.3g}",
        transform=ax.get_yaxis_transform(),
        color=style.RED,
        size="small",
        ha="center",
        va="center",
    )


def _counted(result: Measurement, name: str) -> list[dict[str, Any]]:
    """Return the rows of the models that count towards the error."""
    if isinstance(result, HitMeasurement):  # there every model has an interval
        return [row for row in result.rows if row["status"] in (CHOSEN, ALLOWED)]
    return [row for row in result.rows if f"{name}_lower" in row]


def _model_name(row: dict[str, Any]) -> str:
    if "law" not in row:  # of pixel hits
        gaps = "" if row["runs"] == "all" else f"\ngaps {row['runs']}"
        return f"{row['arrivals']}, {row['scanner']}{gaps}"
    runs = "" if row["runs"] == "all" else f", {row['runs']}"
    return f"{labels.plain(row['law'])}, {row['arrivals']}\n{row['scanner']}{runs}"


def height_of_models(result: Measurement, name: str) -> float:
    """Return the inches that `models` needs."""
    return 0.45 * len(_counted(result, name)) + 1.3


def models(result: Measurement, name: str, *, ax: canvas.Panel = None) -> Axes:
    """Draw one of the densities under each model, in the band of its total error."""
    counted = _counted(result, name)
    chosen, other = (CHOSEN, _OTHER) if result.acceptable else (_BEST, _OTHER_REFUSED)
    rows = [
        IntervalRow(
            chosen if row["status"] == CHOSEN else other,
            row[name],
            row[f"{name}_lower"],
            row[f"{name}_upper"],
        )
        for row in counted
    ]
    ax = canvas.panel(ax, height=height_of_models(result, name))
    density = result.densities[name]
    if result.acceptable and density.total < density.value:
        band = (density.value - density.total, density.value + density.total)
        ax.axvspan(*band, color=style.SKY, alpha=0.25, linewidth=0, label="total error")
    draw_rows(ax, rows, good=CHOSEN, bad=_BEST, open_groups=[other])
    canvas.name_rows(ax, [_model_name(row) for row in counted])
    estimate = result.best.estimates[name]
    ax.set_xlabel(labels.axis_label(name, estimate.unit, estimate.status))
    if any(row.lower > 0 or row.upper < math.inf for row in rows):
        canvas.legend(ax, "68% intervals")
    else:  # there is not even a limit
        ax.set_xticks([])
    return ax
