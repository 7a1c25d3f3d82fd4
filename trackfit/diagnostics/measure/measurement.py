"""`Measurement`: the result of `measure`."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from trackfit.base import checks
from trackfit.base.display import Card
from trackfit.base.text import counted, rounded
from trackfit.diagnostics.comparison import with_infinities
from trackfit.diagnostics.measure.envelope import CHOSEN, OTHER_RUNS, Density
from trackfit.diagnostics.measure.survey import SCREENING_TOYS
from trackfit.diagnostics.measure.verdict import fit_flags
from trackfit.inference.fit_result import Fit, fit_from_json
from trackfit.results.judgement import is_at_floor, pvalue_from_json
from trackfit.results.records import Saved, inputs_of, outputs_of
from trackfit.results.tables import Tabled
from trackfit.results.warnings import Warnings, warnings_from_json, warnings_to_json

if TYPE_CHECKING:
    import pandas as pd

Row = dict[str, Any]  # a model's entries in `Measurement.table`, by column

MODEL_COLUMNS = ("law", "arrivals", "scanner", "runs")


@dataclass(frozen=True, repr=False, eq=False)
class Measurement(Tabled, Saved):
    """What `measure` returns.

    Attributes
    ----------
    g, statistical, systematic, total : float
        The density and its errors. For several samples each is a dict by the sample's name.
    acceptable : bool
        Whether a model fits and determines g. If none does, do not quote g.
    verdict : str
        What was found and chosen, in words.
    best : Fit
        The fit of the chosen model.
    pvalue : float
        Its goodness of fit.
    command : str
        The ``trackfit fit`` command that repeats it.
    table : DataFrame
        A row for each model that was tried.
    warnings : tuple of str
    seed : int
    """

    best: Fit
    acceptable: bool
    verdict: str
    pvalue: float
    warnings: Warnings
    seed: int
    toys: int
    densities: Mapping[str, Density]
    rows: Sequence[Row]
    source: str = "FILE"  # how the command names the data
    _kind = "measurement"

    def _by_sample(self, field: str) -> Any:
        problem = self.best.problem
        found = {
            name: getattr(self.densities[sample.members["g"].name], field)
            for name, sample in zip(problem.samples, problem.layout.samples, strict=True)
        }
        return found.get(None, found)

    @property
    def g(self) -> Any:
        return self._by_sample("value")

    @property
    def statistical(self) -> Any:
        return self._by_sample("statistical")

    @property
    def systematic(self) -> Any:
        return self._by_sample("systematic")

    @property
    def total(self) -> Any:
        return self._by_sample("total")

    @property
    def command(self) -> str:
        return f"trackfit fit {self.source} {fit_flags(self.best)}"

    @property
    def table(self) -> "pd.DataFrame":
        """A row for each model that was tried, the chosen one first.

        The model is given by ``law``, ``arrivals``, ``scanner`` and the ``runs`` that it was fitted
        to. Then come ``loglik``, ``parameters``, ``bic``, the ``pvalue`` if it was tested, each g,
        the ends of g's interval if they count towards the error, and the ``total_g`` of clusters.
        Likelihoods compare only on the same runs. The ``status`` is one of:

        - "chosen";
        - "allowed": it fits about as well or better, and counts towards the error;
        - "cross-check": the chosen model without the short gaps, which counts too;
        - "fits worse", "rejected", "on other runs" or "failed": it does not count.
        """
        import pandas as pd

        table = pd.DataFrame(list(self.rows))
        return self._marked(table[[*table.columns.drop("status"), "status"]])

    def summary(self) -> "pd.DataFrame":
        """Return a row for each density: its value, its three errors and its unit."""
        import pandas as pd

        rows = [
            (*density[:3], density.total, self.best.estimates[name].unit)
            for name, density in self.densities.items()
        ]
        columns = ["value", "statistical", "systematic", "total", "unit"]
        names = pd.Index(list(self.densities), name="parameter")
        return self._marked(pd.DataFrame(rows, names, columns))

    def _doubt(self) -> str:
        return "" if self.acceptable else "not acceptable"

    def _card(self) -> Card:
        unit = self.best.estimates[next(iter(self.densities))].unit
        of_densities = [f"{name} ({unit})" if unit else name for name in self.densities]
        header = [*MODEL_COLUMNS, "BIC", "fit p", *of_densities, "status"]
        rows = [self._cells(row) for row in self.rows if row["status"] != OTHER_RUNS]
        facts = [
            *self.best.problem.facts(),
            ("To repeat the chosen fit, and see its sizes", self.command),
        ]
        if hidden := len(self.rows) - len(rows):
            facts.insert(0, ("Not shown", f"{counted(hidden, 'untested model')} on other runs"))
        return Card(self.verdict, header, rows, facts, self.warnings, in_sentences=True)

    def _cells(self, row: Row) -> list[str]:
        cells = [row[column] for column in MODEL_COLUMNS]
        cells.append(f"{row['bic']:.1f}" if "bic" in row else "-")
        cells.append(self._pvalue_cell(row))
        for name, density in self.densities.items():
            value, lower, upper = (
                rounded(row.get(column, math.nan), density.statistical)
                for column in (name, f"{name}_lower", f"{name}_upper")
            )
            if f"{name}_lower" in row:
                cells.append(f"{value} ({lower} to {upper})")
            else:
                cells.append(value if name in row else "-")
        if row["status"] == CHOSEN and not self.acceptable:
            return [*cells, f"best, {self._doubt()}"]
        return [*cells, row["status"]]

    def _pvalue_cell(self, row: Row) -> str:
        pvalue = row.get("pvalue", math.nan)
        if math.isnan(pvalue):
            return "-"
        toys = self.toys if row["status"] == CHOSEN else SCREENING_TOYS
        return f"{'≤ ' if is_at_floor(pvalue, toys) else ''}{pvalue:.2g}"

    def _format(self) -> int:
        return 2

    def _json(self) -> dict[str, Any]:
        return {
            "g": self.g,
            "statistical": self.statistical,
            "systematic": self.systematic,
            "total": self.total,
            "acceptable": self.acceptable,
            "verdict": self.verdict,
            "pvalue": self.pvalue,
            "command": self.command,
            "best": outputs_of(self.best),
            "table": self.rows,
            "toys": self.toys,
            **warnings_to_json(self.warnings),
            "seed": self.seed,
        }

    def _inputs(self) -> dict[str, Any]:
        return {"inputs": inputs_of(self.best), "densities": self.densities, "source": self.source}

    @classmethod
    def _from_json(cls, record: dict[str, Any]) -> "Measurement":
        densities = {
            name: Density._make(map(_restored, fields))
            for name, fields in record["densities"].items()
        }
        return cls(
            best=fit_from_json(record["best"] | record["inputs"]),
            acceptable=bool(record["acceptable"]),
            verdict=str(record["verdict"]),
            pvalue=pvalue_from_json(record["pvalue"]),
            warnings=warnings_from_json(record),
            seed=checks.whole("seed", record["seed"]),
            toys=checks.whole("toys", record["toys"]),
            densities=densities,
            rows=[with_infinities(row) for row in record["table"]],
            source=str(record["source"]),
        )


def _restored(value: Any) -> Any:
    """Restore an infinite number, which strict JSON writes as null."""
    return math.inf if value is None else value
