"""The result of `compare`: a row for each law, a test for each pair, and a verdict.

`law_status` has the rules by which a law is ruled out, and `verdict` puts the outcome into words.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from trackfit.base import checks
from trackfit.base.display import Card
from trackfit.base.text import counted, plus_minus, rounded_error
from trackfit.base.warnings import Warnings, warnings_from_json, warnings_to_json
from trackfit.inference.fitting import Fit, fit_from_json
from trackfit.inference.likelihood import samples_from_json
from trackfit.results.estimates import in_words
from trackfit.results.gof import (
    IN_DOUBT,
    NOT_TESTED,
    REJECTED,
    is_at_floor,
    pvalue_from_json,
    written_pvalue,
)
from trackfit.results.saving import Saved, inputs_of, outputs_of
from trackfit.results.tables import Tabled

if TYPE_CHECKING:
    import pandas as pd

# The status of a law. It may also be NOT_TESTED.
ACCEPTABLE = "acceptable"
RULED_OUT = "ruled out"
UNDECIDED = "undecided"
FAILED = "failed"

# The kinds of test.
NESTED = "simulated likelihood ratio"
VUONG = "Vuong"

_SMALLEST_VUONG = 1e-6  # shown as a limit: a normal approximation says little so far in its tail
# Odds of 150 to 1. With 100 runs, a true law loses by so much to one that contains it about once in
# 10,000 times, and less often with more.
_DECISIVE_BIC = 10.0

# The three ways to rule out a true law, and the probability of each. Together they stay under 5%.
_GOODNESS_RISK = 0.01
_NESTED_RISK = 0.02
_VUONG_RISK = 0.01

Row = dict[str, Any]  # a law's entries in `Comparison.table`, by column


class PairTest(NamedTuple):
    """A test of two laws. A small p-value speaks against ``law`` and for ``against``."""

    law: str
    against: str
    test: str
    statistic: float
    pvalue: float
    toys: int  # those that did not fail; Vuong's test needs none

    @property
    def is_limit(self) -> bool:
        """Whether no toy lost by as much as the data, so that the p-value is only a limit."""
        return self.test == NESTED and (not self.toys or is_at_floor(self.pvalue, self.toys))

    def is_decided_by_bic(self, fits: Mapping[str, Fit]) -> bool:
        """Tell whether the likelihoods settle what the toys are too few for."""
        return self.is_limit and fits[self.law].bic - fits[self.against].bic > _DECISIVE_BIC


def standing(rows: Mapping[str, Row]) -> list[str]:
    """Return the laws that are acceptable or undecided, lowest BIC first. g rests on these."""
    return [law for law, row in rows.items() if row["status"] in (ACCEPTABLE, UNDECIDED)]


def density_names(fit: Fit) -> list[str]:
    """Return the names of a fit's densities."""
    return fit.problem.layout.names_of("g")


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Tabled, Saved):
    """What `compare` returns.

    Attributes
    ----------
    verdict : str
        The conclusion in words.
    acceptable : list of str
        The laws that have passed their tests, lowest BIC first.
    table, tests : pandas.DataFrame
        A row for each law, and a row for each pair of laws.
    systematic : dict
        How far each g moves with the choice among the acceptable and the undecided laws.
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
        ``pvalue``, each g and its error, and a ``status``: "acceptable", "ruled out" or "failed";
        "undecided", if no toy did as badly but the toys are too few to rule the law out; or
        "not tested", if the data hold too little.

        PSIS-LOO adds ``elpd``, its shortfall from the best law ``elpd_diff``, the standard error
        ``elpd_diff_error`` of that, and the largest ``pareto_k``.
        """
        import pandas as pd

        laws = pd.Index(list(self.rows), name="law")
        return self._noted(pd.DataFrame(list(self.rows.values()), laws))

    @property
    def tests(self) -> "pd.DataFrame":
        """A row for each pair. A small p-value speaks against ``law`` and for ``against``."""
        import pandas as pd

        return self._noted(pd.DataFrame(list(self.pair_tests), columns=list(PairTest._fields)))

    @property
    def acceptable(self) -> list[str]:
        """The laws that have passed their tests, lowest BIC first."""
        return [law for law, row in self.rows.items() if row["status"] == ACCEPTABLE]

    @property
    def systematic(self) -> dict[str, float]:
        """For each g, its largest shift from the best law to another that the data may allow.

        It is empty if no law is acceptable or undecided.
        """
        fits = [self.fits[law] for law in standing(self.rows)]
        if not fits:
            return {}
        best = fits[0]
        return {
            g: max(abs(fit.values[g] - best.values[g]) for fit in fits) for g in density_names(best)
        }

    def summary(self) -> "pd.DataFrame":
        """Return the `table`."""
        return self.table

    @property
    def _lowest_bic(self) -> Fit:
        return next(iter(self.fits.values()))

    @property
    def _has_chi2(self) -> bool:
        return any(fit.gof.ndf for fit in self.fits.values())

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
        if self._has_chi2:
            columns.append("chi2/ndf")
        for g in density_names(self._lowest_bic):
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
            "-" if math.isnan(row["pvalue"]) else f"{row['pvalue']:.3f}",
        ]
        if self._has_chi2:
            cells.append(self.fits[law].gof.chi2_over_ndf or "-")
        for g in density_names(self._lowest_bic):
            estimate = self.fits[law].estimates[g]
            cells.append(in_words(estimate._replace(unit="")))  # the unit is in the header
        if "elpd" in row:
            cells.append(plus_minus(row["elpd_diff"], row["elpd_diff_error"]))
        elif self._has_loo:
            cells.append("-")
        return cells

    def _test_fact(self, test: PairTest) -> tuple[str, str]:
        if test.test == VUONG:
            name = "Vuong's test"
            is_tiny = test.pvalue <= _SMALLEST_VUONG
            evidence = f"p ≤ {_SMALLEST_VUONG:g}" if is_tiny else f"p = {test.pvalue:.2g}"
        else:
            name = "Simulated likelihood ratio"
            evidence = written_pvalue(test.pvalue, test.toys) if test.toys else "every toy failed"
        if test.pvalue <= REJECTED:
            outcome = "fits better"
        elif test.is_decided_by_bic(self.fits):
            outcome = "fits better"
            gain = self.fits[test.law].bic - self.fits[test.against].bic
            evidence = f"BIC lower by {gain:,.0f}; {evidence}"
        elif test.pvalue <= IN_DOUBT or test.is_limit:
            outcome = "may fit better"
        else:
            outcome = "does not fit clearly better"
        return name, f"{test.against} {outcome} than {test.law} ({evidence})"

    def _density_fact(self, g: str, shift: float) -> tuple[str, str]:
        """Quote g under the best law, with the shift to the others as a second error."""
        estimate = self.fits[standing(self.rows)[0]].estimates[g]
        precision = max(shift, estimate.error) if math.isfinite(estimate.error) else shift
        systematic = rounded_error(shift, precision)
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
            rows={law: with_infinities(row) for law, row in record["table"].items()},
            pair_tests=[_test_from_json(entry, record["toys"]) for entry in record["tests"]],
            toys=checks.whole("toys", record["toys"]),
        )


def with_infinities(entry: Mapping[str, Any]) -> dict[str, Any]:
    """Restore what strict JSON writes as null: a missing p-value, or else an infinite number."""
    restored = {key: math.inf if value is None else value for key, value in entry.items()}
    if "pvalue" in entry:
        restored["pvalue"] = pvalue_from_json(entry["pvalue"])
    return restored


def _test_from_json(entry: Mapping[str, Any], toys: int) -> PairTest:
    """Rebuild a test. The first release did not count the toys that failed."""
    entry = {"toys": toys if entry["test"] == NESTED else 0} | with_infinities(entry)
    return PairTest._make(entry[field] for field in PairTest._fields)


# Ruling a law out


def law_status(law: str, fits: Mapping[str, Fit], tests: Sequence[PairTest]) -> str:
    """Rule a law out if it fits poorly, or if it loses to another law.

    A law that does worse than every toy is undecided if the toys are too few to rule it out.
    """
    gof = fits[law].gof
    if gof.pvalue <= _GOODNESS_RISK or winners_over(law, fits, tests):
        return RULED_OUT
    if not gof.tests:
        return NOT_TESTED
    if gof.is_at_floor or any(pair.law == law and pair.is_limit for pair in tests):
        return UNDECIDED
    return ACCEPTABLE


def winners_over(law: str, fits: Mapping[str, Fit], tests: Sequence[PairTest]) -> list[str]:
    """Return the laws to which this one loses. Like tests share their risk equally (Bonferroni)."""
    # Only the smaller law can lose a nested test, whereas either could have lost Vuong's.
    nested = [pair for pair in tests if pair.test == NESTED and pair.law == law]
    vuong = [pair for pair in tests if pair.test == VUONG and law in (pair.law, pair.against)]
    lost = [
        pair
        for pair in nested
        if pair.pvalue <= _NESTED_RISK / len(nested) or pair.is_decided_by_bic(fits)
    ]
    lost += [pair for pair in vuong if pair.law == law and pair.pvalue <= _VUONG_RISK / len(vuong)]
    return [pair.against for pair in lost]


def verdict(rows: Mapping[str, Row], fits: Mapping[str, Fit]) -> str:
    """Say which laws the data allow."""

    def laws_that_are(status: str) -> list[str]:
        return [law for law, row in rows.items() if row["status"] == status]

    ruled_out = laws_that_are(RULED_OUT)
    if len(ruled_out) == len(fits):
        return _none_fits(ruled_out[0], fits[ruled_out[0]].gof.findings)
    toys = counted(next(iter(fits.values())).gof.toys, "toy")
    sentences = []
    if acceptable := laws_that_are(ACCEPTABLE):
        if any(fits[law].gof.is_powerless for law in acceptable):
            sentences.append(f"Not ruled out, but not tested with {toys}: {', '.join(acceptable)}.")
        else:
            sentences.append(_acceptable_in_words(acceptable, fits))
    if undecided := laws_that_are(UNDECIDED):
        sentences.append(
            f"Worse than every toy, but undecided, since {toys} cannot rule a law out: "
            f"{', '.join(undecided)}."
        )
    if untested := laws_that_are(NOT_TESTED):
        cause = "the data hold too little or every toy failed"
        sentences.append(f"Not tested, since {cause}: {', '.join(untested)}.")
    if ruled_out:
        sentences.append(f"Ruled out: {', '.join(ruled_out)}.")
    return " ".join(sentences)


def _none_fits(best: str, findings: Sequence[str]) -> str:
    if not findings:
        return "None of them fits."
    return f"None of them fits. Under the best, {best}: {'; '.join(findings)}."


def _acceptable_in_words(laws: Sequence[str], fits: Mapping[str, Fit]) -> str:
    best, *others = laws
    if not others:
        return f"Of these laws only {best} is acceptable."
    opening = f"Acceptable: {', '.join(laws)}."
    excess = {law: fits[law].bic - fits[best].bic for law in others}
    behind = [f"{law} (BIC +{more:,.0f})" for law, more in excess.items() if more > _DECISIVE_BIC]
    if behind:
        return (
            f"{opening} Of these, {best} has the lowest BIC. "
            f"Disfavoured, though no test excludes it: {', '.join(behind)}."
        )
    return f"{opening} These data cannot tell them apart; {best} has the lowest BIC."
