"""What the report of `measure` has of its own: its answer, and g under each model."""

from collections.abc import Iterator
from functools import partial

from matplotlib.figure import Figure

from trackfit.base.text import rounded
from trackfit.diagnostics.measure.envelope import CHOSEN
from trackfit.diagnostics.measure.measurement import Measurement
from trackfit.plots import canvas, labels, style
from trackfit.plots.intervals import Row, draw_rows
from trackfit.report.answers import BAD, GOOD, Answer, heeding
from trackfit.report.gallery import Plot


def answer(result: Measurement) -> Answer:
    """Return each density with its errors, unless no model fits."""
    if not result.acceptable:
        figures = [("Density g", "not measured")]
        return Answer(figures, BAD, "No model describes these data", [result.verdict])
    figures = []
    for name, density in result.densities.items():
        unit = result.best.estimates[name].unit.replace("1/", "per ", 1)
        value, statistical, systematic, total = (
            rounded(number, density.statistical)
            for number in (density.value, density.statistical, density.systematic, density.total)
        )
        figures += [
            (f"Density {name}", f"{value} ± {total} {unit}".rstrip()),
            ("Statistical error", statistical),
            ("Systematic error", systematic),
        ]
    found = Answer(figures, GOOD, "A model describes these data", [result.verdict])
    return heeding(found, result.warnings)


def plots(result: Measurement) -> Iterator[Plot]:
    """Yield a plot of each density under the models that count towards its error."""
    for name in result.densities:
        caption = f"{name} under each model that the data allow. The band is the total error."
        yield Plot(caption, partial(_draw_models, result, name))


def _draw_models(result: Measurement, name: str, figure: Figure) -> None:
    counted = [row for row in result.rows if f"{name}_lower" in row]
    rows = [
        Row(
            CHOSEN if row["status"] == CHOSEN else "other",
            row[name],
            row[f"{name}_lower"],
            row[f"{name}_upper"],
        )
        for row in counted
    ]
    ax = canvas.panel(figure, height=0.45 * len(rows) + 1.3)
    density = result.densities[name]
    if density.total < density.value:
        band = (density.value - density.total, density.value + density.total)
        ax.axvspan(*band, color=style.SKY, alpha=0.25, linewidth=0)
    draw_rows(ax, rows, good=CHOSEN, bad="other")
    names = []
    for row in counted:
        runs = "" if row["runs"] == "all" else f", {row['runs']}"
        names.append(f"{labels.plain(row['law'])}, {row['arrivals']}\n{row['scanner']}{runs}")
    canvas.name_rows(ax, names)
    ax.set_xlabel(labels.axis_label(name, result.best.estimates[name].unit))
    canvas.legend(ax, "68% intervals")
