"""The density g under each model that counts towards the error of `measure`."""

from matplotlib.axes import Axes

from trackfit.diagnostics.measure.envelope import CHOSEN
from trackfit.diagnostics.measure.measurement import Measurement
from trackfit.plots import canvas, labels, style
from trackfit.plots.intervals import Row, draw_rows

_BEST = "best, but not acceptable"
_OTHER = "also allowed"


def height_of_models(result: Measurement, name: str) -> float:
    """Return the inches that `models` needs."""
    return 0.45 * sum(f"{name}_lower" in row for row in result.rows) + 1.3


def models(result: Measurement, name: str, *, ax: canvas.Panel = None) -> Axes:
    """Draw one of the densities under each model, in the band of its total error."""
    counted = [row for row in result.rows if f"{name}_lower" in row]
    chosen = CHOSEN if result.acceptable else _BEST
    rows = [
        Row(
            chosen if row["status"] == CHOSEN else _OTHER,
            row[name],
            row[f"{name}_lower"],
            row[f"{name}_upper"],
        )
        for row in counted
    ]
    ax = canvas.panel(ax, height=height_of_models(result, name))
    density = result.densities[name]
    if density.total < density.value:
        band = (density.value - density.total, density.value + density.total)
        ax.axvspan(*band, color=style.SKY, alpha=0.25, linewidth=0, label="total error")
    draw_rows(ax, rows, good=CHOSEN, bad=_BEST, open_groups=[_OTHER])
    names = []
    for row in counted:
        runs = "" if row["runs"] == "all" else f", {row['runs']}"
        names.append(f"{labels.plain(row['law'])}, {row['arrivals']}\n{row['scanner']}{runs}")
    canvas.name_rows(ax, names)
    ax.set_xlabel(labels.axis_label(name, result.best.estimates[name].unit))
    canvas.legend(ax, "68% intervals")
    return ax
