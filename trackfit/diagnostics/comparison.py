"""The result of comparing size laws: a row for each law, a test for each pair, and a verdict."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from trackfit.base import checks
from trackfit.base.display import Card
from trackfit.base.text import plus_minus, rounded
from trackfit.inference.fit_result import Fit, fit_from_json
from trackfit.inference.records import samples_from_json
from trackfit.results.estimates import in_words
from trackfit.results.records import Saved, inputs_of, outputs_of
from trackfit.results.tables import Tabled
from trackfit.results.warnings import Warnings, warnings_from_json, warnings_to_json

if TYPE_CHECKING:
    import pandas as pd

# The status of a law.
ACCEPTABLE = "acceptable"
RULED_OUT = "ruled out"
FAILED = "failed"

# The kinds of test.
NESTED = "simulated likelihood ratio"
VUONG = "Vuong"

_SMALLEST_VUONG = 1e-6  # shown as a limit: a normal approximation says little so far in its tail

Row = dict[str, Any]  # a law's entries in `Comparison.table`, by column


class PairTest(NamedTuple):
    """A test of two laws. A small p-value speaks against ``law`` and for ``against``."""

    law: str
    against: str
    test: str
    statistic: float
    pvalue: float


def densities(fit: Fit) -> list[str]:
    """Return the names of a fit's densities."""
    parameters = fit.problem.layout.parameters.values()
    return [parameter.name for parameter in parameters if parameter.kind.name == "g"]


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Tabled, Saved):
    """What `compare` returns.

    Attributes
    ----------
    verdict : str
        The conclusion in words.
    acceptable : list of str
        The laws that are not ruled out, lowest BIC first.
    table, tests : pandas.DataFrame
        A row for each law, and a row for each pair of laws.
    systematic : dict
        How far each g moves with the choice among the acceptable laws.
    fits : dict
        The `Fit` of each law that did not fail, lowest BIC first.
    warnings : tuple of str
    seed : int
    """

    fits: Mapping[str, Fit]
    verdict: str
    warnings: Warnings
    seed: int
    rows: Mapping[str, Row]
    pair_tests: Sequence[PairTest]
    toys: int
    _kind = "comparison"

    @property
    def table(self) -> "pd.DataFrame":
        """A row for each law, lowest BIC first and failed laws last.

        The columns are ``loglik``, ``parameters``, ``aic``, ``bic``, their weights, the fit's
        ``pvalue``, each g and its error, and a ``status``: "acceptable", "ruled out" or "failed".

        PSIS-LOO adds ``elpd``, its shortfall from the best law ``elpd_diff``, the standard error
        ``elpd_diff_error`` of that, and the largest ``pareto_k``.
        """
        import pandas as pd

        laws = pd.Index(list(self.rows), name="law")
        return pd.DataFrame(list(self.rows.values()), laws)

    @property
    def tests(self) -> "pd.DataFrame":
        """A row for each pair. A small p-value speaks against ``law`` and for ``against``."""
        import pandas as pd

        return pd.DataFrame(list(self.pair_tests), columns=list(PairTest._fields))

    @property
    def acceptable(self) -> list[str]:
        """The laws that are not ruled out, lowest BIC first."""
        return [law for law, row in self.rows.items() if row["status"] == ACCEPTABLE]

    @property
    def systematic(self) -> dict[str, float]:
        """For each g, its largest shift from the best acceptable law to another.

        It is empty if no law is acceptable.
        """
        fits = [self.fits[law] for law in self.acceptable]
        if not fits:
            return {}
        best = fits[0]
        return {
            g: max(abs(fit.values[g] - best.values[g]) for fit in fits) for g in densities(best)
        }

    def summary(self) -> "pd.DataFrame":
        """Return the `table`."""
        return self.table

    @property
    def _lowest_bic(self) -> Fit:
        return next(iter(self.fits.values()))

    @property
    def _has_loo(self) -> bool:
        return any("elpd" in row for row in self.rows.values())

    def _card(self) -> Card:
        columns = self._number_columns()
        rows = []
        for law, row in self.rows.items():
            numbers = self._number_cells(law) if law in self.fits else ["-"] * len(columns)
            rows.append([law, *numbers, row["status"]])
        facts = [
            *self._lowest_bic.problem.facts(),
            *(self._test_fact(test) for test in self.pair_tests),
            ("Verdict", self.verdict),
            *(self._density_fact(g, shift) for g, shift in self.systematic.items()),
        ]
        header = ["law", *columns, "status"]
        return Card("Comparison of size laws", header, rows, facts, self.warnings)

    def _number_columns(self) -> list[str]:
        columns = ["log-likelihood", "AIC", "BIC", "BIC weight", "fit p"]
        for g in densities(self._lowest_bic):
            unit = self._lowest_bic.estimates[g].unit
            columns.append(f"{g} ({unit})" if unit else g)
        if self._has_loo:
            columns.append("LOO shortfall")
        return columns

    def _number_cells(self, law: str) -> list[str]:
        row = self.rows[law]
        cells = [
            f"{row['loglik']:.2f}",
            f"{row['aic']:.1f}",
            f"{row['bic']:.1f}",
            f"{row['bic_weight']:.3f}",
            f"{row['pvalue']:.3f}",
        ]
        for g in densities(self._lowest_bic):
            estimate = self.fits[law].estimates[g]
            cells.append(in_words(estimate._replace(unit="")))  # the unit is in the header
        if "elpd" in row:
            cells.append(plus_minus(row["elpd_diff"], row["elpd_diff_error"]))
        elif self._has_loo:
            cells.append("-")
        return cells

    def _test_fact(self, test: PairTest) -> tuple[str, str]:
        floor = _SMALLEST_VUONG if test.test == VUONG else 1 / (self.toys + 1)
        pvalue = f"≤ {floor:.2g}" if test.pvalue <= floor else f"= {test.pvalue:.2g}"
        return f"That {test.law} is as good as {test.against}", f"p {pvalue} ({test.test})"

    def _density_fact(self, g: str, shift: float) -> tuple[str, str]:
        """Quote g under the best acceptable law, with the shift to the others as a second error."""
        estimate = self.fits[self.acceptable[0]].estimates[g]
        precision = max(shift, estimate.error) if math.isfinite(estimate.error) else shift
        systematic = rounded(shift, precision)
        return g, f"{in_words(estimate)} (statistical), ± {systematic} (choice of law)"

    def _format(self) -> int:
        return self._lowest_bic.problem.format

    def _json(self) -> dict[str, Any]:
        return {
            **self._lowest_bic.problem.model_options,
            "verdict": self.verdict,
            "acceptable": self.acceptable,
            "systematic": self.systematic,
            "table": self.rows,
            "tests": [test._asdict() for test in self.pair_tests],
            "fits": {law: outputs_of(fit) for law, fit in self.fits.items()},
            "toys": self.toys,
            **warnings_to_json(self.warnings),
            "seed": self.seed,
        }

    def _inputs(self) -> dict[str, Any]:
        inputs = {law: inputs_of(fit) for law, fit in self.fits.items()}
        for entry in inputs.values():
            data = entry.pop("data")  # all laws have the same data, so they are saved once
        return {"inputs": inputs, "data": data}

    @classmethod
    def _from_json(cls, record: dict[str, Any]) -> "Comparison":
        data = samples_from_json(record["data"])
        fits = {}
        for law, found in record["fits"].items():
            entry = found | record["inputs"][law]
            fits[law] = fit_from_json(entry, data)
        return cls(
            fits=fits,
            verdict=str(record["verdict"]),
            warnings=warnings_from_json(record),
            seed=checks.whole("seed", record["seed"]),
            rows={law: _with_infinities(row) for law, row in record["table"].items()},
            pair_tests=[_test_from_json(entry) for entry in record["tests"]],
            toys=checks.whole("toys", record["toys"]),
        )


def _with_infinities(entry: Mapping[str, Any]) -> dict[str, Any]:
    """Restore the infinite numbers, which strict JSON writes as null."""
    return {key: math.inf if value is None else value for key, value in entry.items()}


def _test_from_json(entry: Mapping[str, Any]) -> PairTest:
    entry = _with_infinities(entry)
    return PairTest._make(entry[field] for field in PairTest._fields)
