"""`Nonparametric`: the size distribution as estimated without a law."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from trackfit.base import checks
from trackfit.base.checks import ONE_SIGMA
from trackfit.base.display import Card
from trackfit.base.text import plus_minus
from trackfit.base.types import Floats, Ints, Values
from trackfit.data import Data, units
from trackfit.inference.problem import Problem, chosen_scanner
from trackfit.inference.records import model_options, samples_from_json, samples_to_json
from trackfit.model.free_sizes import FreeSizes
from trackfit.model.model import Model
from trackfit.model.terms.term import Term
from trackfit.results.estimates import (
    AT_BOUND,
    OK,
    Estimate,
    estimates_to_json,
    fixed_estimate,
    in_words,
)
from trackfit.results.judgement import UNTESTED, Judgement, judgement_from_json
from trackfit.results.records import Saved
from trackfit.results.tables import Tabled, convergence, convergence_doubt
from trackfit.results.warnings import Warnings, warnings_from_json, warnings_to_json

if TYPE_CHECKING:
    import pandas as pd

_LAST_SHOWN = 0.9995  # the printed table ends where F has rounded to 1


def free_problem(
    data: Data, edges: Ints, g: float, s: float, options: Mapping[str, Any]
) -> Problem:
    """Return the problem whose parameters are the groups' shares of g, and then the scanner's.

    g is a rough density in cells. ``options`` are those of `fit_nonparametric`.
    """
    scanner = chosen_scanner(data, options.get("scanner", "ideal"), options.get("close"))
    return Problem(
        data,
        Model(FreeSizes(edges), scanner=scanner),
        fixed={"g": g / data.h, "s": s, **options.get("fixed", {})},
        blob_range=options["blob_range"],
        gap_range=options["gap_range"],
    )


@dataclass(frozen=True, repr=False, eq=False)
class Nonparametric(Tabled, Saved):
    """What `fit_nonparametric` returns. It describes the streamers that darken at least one cell.

    Attributes
    ----------
    g, mean : Estimate
        Their density and mean size, with bootstrap errors and 68.27% intervals.
    resolution : Estimate or None
        That of a blurred scanner.
    table : DataFrame
        The distribution of their sizes.
    unseen : float
        The size ``2sh``, below which a streamer may darken no cell, so that F is not measured.
    level : float
        The pointwise confidence level of the band.
    data, s, loglik, converged, warnings, seed
    """

    data: Data
    s: float
    level: float
    loglik: float
    converged: bool
    warnings: Warnings
    seed: int
    options: dict[str, Any]
    _edges: Ints  # group j darkens from _edges[j] to _edges[j + 1] - 1 cells
    _rates: Floats  # streamers a cell, as (1 + bootstrap samples, groups); the estimate is first
    _scanner_values: dict[str, Floats]  # the scanner's free parameters, in rows like those
    judgement: Judgement = UNTESTED  # no test exists for it, and the result has to say that
    _kind = "nonparametric"

    @property
    def verdict(self) -> str:
        return self.judgement.verdict

    @property
    def unseen(self) -> float:
        return 2 * self.s * self.data.h

    @cached_property
    def _shares(self) -> Floats:
        return self._rates / self._rates.sum(axis=1, keepdims=True)

    def _size_that_darkens(self, cells: Floats) -> Floats:
        return (cells - 1 + 2 * self.s) * self.data.h

    @property
    def _sizes(self) -> Floats:
        """The size in the middle of each group."""
        return self._size_that_darkens((self._edges[:-1] + self._edges[1:] - 1) / 2)

    @property
    def g(self) -> Estimate:
        return _estimate(self._rates.sum(axis=1) / self.data.h, units.per(self.data.unit))

    @property
    def mean(self) -> Estimate:
        return _estimate(self._shares @ self._sizes, self.data.unit)

    @property
    def resolution(self) -> Estimate | None:
        return self._scanner_estimates.get("resolution")

    @cached_property
    def problem(self) -> Problem:
        """The data and the model, for the plots and the report. It is not public."""
        return free_problem(self.data, self._edges, 1.0, self.s, self.options)

    @property
    def _scanner_estimates(self) -> dict[str, Estimate]:
        """The scanner's parameters besides s."""
        parameters = self.problem.layout.parameters
        estimates = {
            name: fixed_estimate(value, parameters[name].unit)
            for name, value in self.options.get("fixed", {}).items()
        }
        for name, values in self._scanner_values.items():
            estimate = _estimate(values, parameters[name].unit)
            estimates[name] = estimate._replace(status=OK if estimate.lower else AT_BOUND)
        return estimates

    @property
    def table(self) -> "pd.DataFrame":
        """A row for each group of sizes.

        ``share`` is the share of streamers near ``size``, in a group that ends at ``edge``. ``cdf``
        is F at ``edge``, averaged over one cell, and ``lower`` and ``upper`` are its band.
        """
        import pandas as pd

        return self._marked(pd.DataFrame(self._columns()))

    def summary(self) -> "pd.DataFrame":
        """Return the table, by size."""
        return self.table.set_index("size")

    def _columns(self) -> dict[str, Floats]:
        cdf = np.minimum(self._shares.cumsum(axis=1), 1.0)
        lower, upper = _band(cdf, self.level)
        return {
            "size": self._sizes,
            "share": self._shares[0],
            "edge": self._size_that_darkens(self._edges[1:] - 0.5),
            "cdf": cdf[0],
            "lower": lower,
            "upper": upper,
        }

    def fitted_term(self) -> tuple[Term, Values]:
        """Return the term of the data and the fitted values, for the plots. It is not public."""
        fitted = [*self._rates[0], *(values[0] for values in self._scanner_values.values())]
        layout = self.problem.layout
        x = layout.coordinates(dict(zip(layout.index, fitted, strict=True)))
        return next(self.problem.surface.terms_at(x[None]))

    def _doubt(self) -> str:
        return convergence_doubt(self.converged)

    def _card(self) -> Card:
        rows = []
        for size, share, edge, cdf, lower, upper in zip(*self._columns().values(), strict=True):
            band = f"{lower:.3f} to {upper:.3f}"
            rows.append((f"{size:.4g}", f"{share:.3f}", f"{edge:.4g}", f"{cdf:.3f}", band))
            if cdf > _LAST_SHOWN:
                break
        unit = f" ({self.data.unit})" if self.data.unit else ""
        header = (f"size{unit}", "share", f"up to{unit}", "F", f"{100 * self.level:g}% band")
        facts = [
            ("Data", self.data.describe()),
            *self._scanner_facts(),
            ("Density of visible streamers", _with_unit(self.g)),
            ("Their mean size", _with_unit(self.mean)),
            ("Fit", f"{convergence(self.converged)}; {len(self._rates) - 1} bootstrap samples"),
            ("Log-likelihood", f"{self.loglik:.3f}"),
            *self.judgement.facts(),
        ]
        title = f"Nonparametric size distribution at s = {self.s:g}"
        return Card(title, header, rows, facts, self.warnings)

    def _scanner_facts(self) -> list[tuple[str, str]]:
        scanner = self.problem.model.scanner
        if scanner.is_ideal:
            return []
        values = [f"{name} {in_words(e)}" for name, e in self._scanner_estimates.items()]
        return [("Scanner", ", ".join([scanner.describe(), *values]))]

    def _format(self) -> int:
        return self.problem.format

    def _json(self) -> dict[str, Any]:
        return {
            "law": "free",
            "parameters": estimates_to_json(
                {"g": self.g, "mean": self.mean} | self._scanner_estimates, self._doubt()
            ),
            **model_options(self.options),
            "table": self._columns(),
            "converged": self.converged,
            "loglik": self.loglik,
            "s": self.s,
            "unseen": self.unseen,
            "level": self.level,
            **warnings_to_json(self.warnings),
            "seed": self.seed,
            "gof": self.judgement.record(),
        }

    def _inputs(self) -> dict[str, Any]:
        of_scanner = {"scanner_values": self._scanner_values} if self._scanner_values else {}
        return {
            **of_scanner,
            "edges": self._edges,
            "rates": self._rates,
            "options": self.options,
            "data": samples_to_json({None: self.data}),
        }

    @classmethod
    def _from_json(cls, record: dict[str, Any]) -> "Nonparametric":
        edges = np.array(record["edges"], np.int64)
        return cls(
            data=samples_from_json(record["data"]),
            s=checks.offset(record["s"]),
            level=checks.number("level", record["level"], 0, 1),
            loglik=float(record["loglik"]),
            converged=bool(record["converged"]),
            warnings=warnings_from_json(record),
            seed=checks.whole("seed", record["seed"]),
            options=dict(record["options"]),
            _edges=edges,
            _rates=np.array(record["rates"], float).reshape(-1, len(edges) - 1),
            _scanner_values={
                name: np.array(rows, float)
                for name, rows in record.get("scanner_values", {}).items()
            },
            judgement=judgement_from_json(record),
        )


def _with_unit(estimate: Estimate) -> str:
    return f"{plus_minus(estimate.value, estimate.error)} {estimate.unit}".rstrip()


def _band(values: Floats, level: float) -> tuple[Any, Any]:
    """Return the percentile band of the bootstrap rows, stretched to hold the estimate in row 0."""
    lower, upper = np.quantile(values[1:], [0.5 - level / 2, 0.5 + level / 2], axis=0)
    return np.minimum(lower, values[0]), np.maximum(upper, values[0])


def _estimate(values: Floats, unit: str) -> Estimate:
    lower, upper = _band(values, ONE_SIGMA)
    error = float(values[1:].std(ddof=1))
    return Estimate(float(values[0]), error, float(lower), float(upper), OK, unit)
