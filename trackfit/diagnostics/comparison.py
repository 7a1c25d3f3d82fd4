"""The result of comparing size laws."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from trackfit.base import checks
from trackfit.base.display import Card
from trackfit.base.text import plus_minus, rounded
from trackfit.inference.fit_result import Fit, describe_data
from trackfit.inference.records import likelihood_from_json, samples_from_json
from trackfit.results.estimates import in_words
from trackfit.results.records import Saved
from trackfit.results.tables import Tabled

if TYPE_CHECKING:
    import pandas as pd

ACCEPTABLE, RULED_OUT, FAILED = "acceptable", "ruled out", "failed"
NESTED, VUONG = "simulated likelihood ratio", "Vuong"
TEST_COLUMNS = ("law", "against", "test", "statistic", "pvalue")


def densities(fit: Fit) -> list[str]:
    """Return the names of a fit's densities."""
    return [name for name, p in fit.likelihood._layout.parameters.items() if p.role == "g"]


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Tabled, Saved):
    """What `compare` returns.

    Attributes
    ----------
    fits : dict
        The `Fit` of each law that did not fail, lowest BIC first.
    verdict : str
        The conclusion in words.
    warnings : tuple of str
    seed : int
    """

    fits: Mapping[str, Fit]
    verdict: str
    warnings: tuple[str, ...]
    seed: int
    _rows: Mapping[str, Mapping[str, Any]]
    _tests: list[dict[str, Any]]
    _toys: int
    _kind = "comparison"

    @property
    def table(self) -> "pd.DataFrame":
        """A row for each law, lowest BIC first and failed laws last.

        The columns are ``loglik``, ``parameters``, ``aic``, ``bic``, their weights, the fit's ``pvalue``, each
        g and its error, and a ``status``: "acceptable", "ruled out" or "failed". PSIS-LOO adds ``elpd``, its shortfall
        from the best law ``elpd_diff``, the standard error ``elpd_diff_error`` of that, and the largest ``pareto_k``.
        """
        import pandas as pd

        return pd.DataFrame(list(self._rows.values()), pd.Index(list(self._rows), name="law"))

    @property
    def tests(self) -> "pd.DataFrame":
        """A row for each pair of laws. A small p-value speaks against ``law`` and for ``against``."""
        import pandas as pd

        return pd.DataFrame(self._tests, columns=list(TEST_COLUMNS))

    @property
    def acceptable(self) -> list[str]:
        """The laws that are not ruled out, lowest BIC first."""
        return [name for name, row in self._rows.items() if row["status"] == ACCEPTABLE]

    @property
    def systematic(self) -> dict[str, float]:
        """For each g, its largest shift from the best acceptable law to another. Empty if no law is acceptable."""
        fits = [self.fits[name] for name in self.acceptable]
        return (
            {
                g: max(abs(fit.values[g] - fits[0].values[g]) for fit in fits)
                for g in densities(fits[0])
            }
            if fits
            else {}
        )

    def summary(self) -> "pd.DataFrame":
        """Return the table."""
        return self.table

    def _card(self) -> Card:
        best = next(iter(self.fits.values()))
        names, with_loo = densities(best), any("elpd" in row for row in self._rows.values())
        unit = best._estimates[names[0]].unit
        header = [
            "law",
            "log-likelihood",
            "AIC",
            "BIC",
            "BIC weight",
            "fit p",
            *(f"{g} ({unit})" if unit else g for g in names),
        ]
        header += ["LOO shortfall"] * with_loo
        rows = []
        for law, row in self._rows.items():
            cells = ["-"] * (len(header) - 1)
            if law in self.fits:
                cells = [
                    f"{row['loglik']:.2f}",
                    f"{row['aic']:.1f}",
                    f"{row['bic']:.1f}",
                    f"{row['bic_weight']:.3f}",
                ]
                cells += [
                    f"{row['pvalue']:.3f}",
                    *(in_words(self.fits[law]._estimates[g]._replace(unit="")) for g in names),
                ]
                if with_loo:
                    cells.append(
                        plus_minus(row["elpd_diff"], row["elpd_diff_error"])
                        if "elpd" in row
                        else "-"
                    )
            rows.append([law, *cells, row["status"]])
        facts = [*describe_data(best.likelihood)]
        for test in self._tests:
            floor = 1e-6 if test["test"] == VUONG else 1 / (self._toys + 1)
            shown = f"≤ {floor:.2g}" if test["pvalue"] <= floor else f"= {test['pvalue']:.2g}"
            facts.append(
                (
                    f"That {test['law']} is as good as {test['against']}",
                    f"p {shown} ({test['test']})",
                )
            )
        facts.append(("Verdict", self.verdict))
        for g, shift in self.systematic.items():
            estimate = self.fits[self.acceptable[0]]._estimates[g]
            spread = rounded(
                shift, max(shift, estimate.error) if math.isfinite(estimate.error) else shift
            )
            facts.append((g, f"{in_words(estimate)} (statistical), ± {spread} (choice of law)"))
        return Card("Comparison of size laws", [*header, "status"], rows, facts, self.warnings)

    def _json(self) -> dict[str, Any]:
        return {
            "verdict": self.verdict,
            "acceptable": self.acceptable,
            "systematic": self.systematic,
            "table": self._rows,
            "tests": self._tests,
            "fits": {name: fit._json() for name, fit in self.fits.items()},
            "toys": self._toys,
            "warnings": self.warnings,
            "seed": self.seed,
        }

    def _inputs(self) -> dict[str, Any]:
        inputs = {name: fit._inputs() for name, fit in self.fits.items()}
        data = [entry.pop("data") for entry in inputs.values()]
        return {"inputs": inputs, "data": data[0]}

    @classmethod
    def _from_json(cls, record: dict[str, Any]) -> "Comparison":
        def numbers(row: Mapping[str, Any], missing: float) -> dict[str, Any]:
            return {key: missing if value is None else value for key, value in row.items()}

        data, fits = samples_from_json(record["data"]), {}
        for name, entry in record["fits"].items():
            entry = entry | record["inputs"][name]
            fits[name] = Fit._from_json(entry, likelihood_from_json(entry, data))
        return cls(
            fits,
            str(record["verdict"]),
            tuple(map(str, record["warnings"])),
            checks.whole("seed", record["seed"]),
            {name: numbers(row, math.inf) for name, row in record["table"].items()},
            [numbers(test, math.inf) for test in record["tests"]],
            checks.whole("toys", record["toys"]),
        )
