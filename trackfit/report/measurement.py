"""What the report of `measure` has of its own: its answer, and g under each model."""

from collections.abc import Iterator

from trackfit.base.text import rounded
from trackfit.diagnostics.measure.measurement import Measurement
from trackfit.plots.compared_models import models
from trackfit.report.answers import BAD, GOOD, Answer, heeding
from trackfit.report.gallery import Plot, in_one_panel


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
        yield Plot(caption, in_one_panel(models, result, name))
