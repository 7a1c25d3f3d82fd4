"""What the goodness of fit has found, kept with the result that was tested.

A result is tested after it is made. The outcome then has to go wherever the result goes: into its
displays, its saved file, and whatever is calibrated with it.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

from trackfit.base.display import Card
from trackfit.base.warnings import Code, CodedWarning, Warnings

# The states of a model.
PASSED = "passed"
DOUBTED = "in doubt"
FAILED = "rejected"
NOT_TESTED = "not tested"


# The conventional levels: up to the first p-value a model is in doubt, up to the second rejected.
IN_DOUBT = 0.05
REJECTED = 0.01

# Failed toys can move a p-value by their fraction, so above this they could decide the verdict.
_MOST_FAILED = IN_DOUBT

_SMALLEST = 1e-6  # an asymptotic law says little so far in its tail
_MOST_INFLATION = 2.0


def is_at_floor(pvalue: float, toys: int) -> bool:
    """Tell whether no toy was as bad as the data, so that the p-value is only an upper limit.

    ``toys`` counts those that did not fail. The p-value is then 1, and not 2 or more, over
    ``toys + 1``.
    """
    return pvalue * (toys + 1) < 1.5


def is_overwhelming(chi2: float, ndf: int) -> bool:
    """Tell whether a χ² rejects a model without any toy, even if dependent runs have doubled it.

    >>> is_overwhelming(490, 65), is_overwhelming(130, 65)
    (True, False)
    """
    if not chi2 > _MOST_INFLATION * ndf:
        return False
    from scipy.special import chdtrc

    return bool(chdtrc(ndf, chi2 / _MOST_INFLATION) < _SMALLEST)


def are_too_few(toys: int) -> bool:
    """Tell whether so many toys cannot give a p-value that puts a model in doubt."""
    return (toys + 1) * IN_DOUBT < 1


def written_pvalue(pvalue: float, toys: int) -> str:
    """Write a p-value from so many toys, as a limit if it is one.

    >>> written_pvalue(0.01, 99), written_pvalue(0.01, 199)
    ('p ≤ 0.01', 'p = 0.01')
    """
    relation = "≤" if is_at_floor(pvalue, toys) else "="
    return f"p {relation} {pvalue:.2g}"


@dataclass(frozen=True)
class GofResult:
    """The outcome of a goodness of fit. Without arguments it says that none was made."""

    pvalue: float = math.nan
    toys: int = 0
    failed: int = 0
    seed: int = 0
    findings: tuple[str, ...] = ()
    mistakes: tuple[str, ...] = ()  # in how the data were written down or read
    tests: Mapping[str, float] = field(default_factory=dict)  # the single p-values
    is_predictive: bool = False  # a check of a posterior
    chi2: float = math.nan
    ndf: int = 0  # 0 if there is no χ²
    is_recorded: bool = True  # false for a file that does not say whether there was a test

    @property
    def usable_toys(self) -> int:
        return self.toys - self.failed

    @property
    def is_asymptotic(self) -> bool:
        """Whether the p-value is from a known law of the statistic, and not from toys."""
        return bool(self.tests) and not self.toys

    @property
    def written_pvalue(self) -> str:
        if not self.is_asymptotic:
            return written_pvalue(self.pvalue, self.usable_toys)
        return f"p = {self.pvalue:.2g}" if self.pvalue > _SMALLEST else f"p ≤ {_SMALLEST:g}"

    @property
    def is_at_floor(self) -> bool:
        return not self.is_asymptotic and is_at_floor(self.pvalue, self.usable_toys)

    @property
    def is_overwhelming(self) -> bool:
        """Whether no toy is as bad as the data, and the χ² shows that more toys would not be."""
        return self.is_at_floor and is_overwhelming(self.chi2, self.ndf)

    @property
    def is_powerless(self) -> bool:
        return not (self.is_asymptotic or self.is_overwhelming) and are_too_few(self.usable_toys)

    @property
    def state(self) -> str:
        """One of "passed", "in doubt", "rejected" and "not tested"."""
        if not self.tests or self.is_powerless:
            return NOT_TESTED
        if self.pvalue <= REJECTED or self.is_overwhelming:
            return FAILED
        return PASSED if self.pvalue > IN_DOUBT else DOUBTED

    @property
    def is_poor(self) -> bool:
        return self.state in (DOUBTED, FAILED)

    @property
    def warning_label(self) -> str:
        """The words that mark each estimate of a poor fit, or "" for any other."""
        return f"model {self.state}" if self.is_poor else ""

    @property
    def title(self) -> str:
        return "Posterior predictive check" if self.is_predictive else "Goodness of fit"

    @property
    def chi2_over_ndf(self) -> str:
        """The χ² and its degrees of freedom as a fraction, or "" if there is none."""
        return f"{self.chi2:.1f}/{self.ndf}" if self.ndf else ""

    @property
    def figures(self) -> str:
        """The p-value, with χ²/ndf beside it. The χ is spelled out, as some terminals lack it."""
        pvalue = self.written_pvalue
        return f"{pvalue}, chi2/ndf = {self.chi2_over_ndf}" if self.ndf else pvalue

    @property
    def verdict(self) -> str:
        """The p-value and its meaning, in a sentence."""
        if not self.is_recorded:
            return "Not tested, or saved without its test."
        if not (self.toys or self.tests):
            return "Not tested."
        if not self.tests:
            return "Not tested: the data hold too little, or every toy failed."
        source = "posterior draws" if self.is_predictive else "toys"
        opening = self.written_pvalue
        if self.toys:
            opening += f" ({self.toys} {source}, {self.failed} failed)"
        if self.ndf:
            opening += f", chi2/ndf = {self.chi2_over_ndf}"
        if self.is_powerless:
            return f"{opening}. That is too few toys to reject any model."
        if self.state == PASSED:
            return f"{opening}. No departure from the model is seen."
        return f"{opening}. The model is {self.state}: {'; '.join(self.findings)}."

    @property
    def warnings(self) -> Warnings:
        """What to know before quoting the result that was tested."""
        warnings = []
        if self.is_poor:
            text = (
                f"The model fits poorly ({self.written_pvalue}) and is "
                f"{self.state}. The errors assume it, so the values may be off by more. "
                "trackfit measure looks for a model that fits, and adds a systematic error."
            )
            warnings.append(CodedWarning(Code.POOR_FIT, text))
        warnings += [CodedWarning(Code.LIKELY_MISTAKE, mistake) for mistake in self.mistakes]
        if self.toys and not self.tests:
            text = "The model could not be tested, so nothing shows that it describes these data."
            warnings.append(CodedWarning(Code.UNTESTABLE, text))
        elif self.failed > _MOST_FAILED * self.toys:
            text = f"{self.failed} of {self.toys} toys failed, so the p-value is rough."
            warnings.append(CodedWarning(Code.FAILED_TOYS, text))
        return tuple(warnings)

    def facts(self) -> list[tuple[str, str]]:
        """Return the line that a result shows under its table."""
        return [(self.title, self.verdict)] if self.is_recorded else []

    def card(self) -> Card:
        """Describe the test itself, with its single p-values."""
        rows = [(label, f"{pvalue:.3f}") for label, pvalue in self.tests.items()]
        overall = [("Overall", self.verdict)]
        return Card(self.title, ("test", "p-value"), rows, overall, self.warnings)

    def outranks(self, other: "GofResult") -> bool:
        """Tell whether this is the better test of the two.

        A test with refitted toys is sharper than a predictive check, and one with more toys than
        one with fewer. In a tie the lower p-value counts, so that another seed cannot remove a
        warning.
        """
        return self._rank() > other._rank()

    def _rank(self) -> tuple[float, ...]:
        has_power = self.state != NOT_TESTED
        return has_power, has_power and not self.is_predictive, self.toys, -self.pvalue

    def record(self) -> dict[str, Any] | None:
        """Return the entry ``gof`` of a JSON record, which is null without a test."""
        if not (self.toys or self.tests):
            return None
        return {
            "state": self.state,
            "verdict": self.verdict,
            "pvalue": self.pvalue,
            "chi2": self.chi2,
            "ndf": self.ndf,
            "toys": self.toys,
            "failed": self.failed,
            "seed": self.seed,
            "findings": self.findings,
            "mistakes": self.mistakes,
            "tests": self.tests,
            "predictive": self.is_predictive,
        }


UNTESTED = GofResult()


def gof_from_json(record: Mapping[str, Any]) -> GofResult:
    """Rebuild the goodness of fit of a saved result, whose entry ``gof`` is optional."""
    if "gof" not in record:
        return GofResult(is_recorded=False)
    entry = record["gof"]
    if entry is None:
        return UNTESTED
    return GofResult(
        pvalue=pvalue_from_json(entry["pvalue"]),
        toys=int(entry["toys"]),
        failed=int(entry["failed"]),
        seed=int(entry["seed"]),
        findings=tuple(map(str, entry["findings"])),
        mistakes=tuple(map(str, entry["mistakes"])),
        tests={str(label): float(pvalue) for label, pvalue in entry["tests"].items()},
        is_predictive=bool(entry["predictive"]),
        chi2=math.nan if entry.get("chi2") is None else float(entry["chi2"]),
        ndf=int(entry.get("ndf", 0)),
    )


def pvalue_from_json(value: float | None) -> float:
    """Restore a p-value. That of a test which could not be made is written as null."""
    return math.nan if value is None else float(value)


class Tested(Protocol):
    """A result that can be tested."""

    @property
    def gof(self) -> GofResult: ...

    @property
    def warnings(self) -> Warnings: ...


def keep(result: Tested, gof: GofResult) -> None:
    """Attach a goodness of fit and its warnings to a result, unless that has a better test."""
    if not result.gof.outranks(gof):
        overrule(result, gof)


def overrule(result: Tested, gof: GofResult) -> None:
    """Attach a goodness of fit and its warnings to a result, replacing any that it has.

    This is the only way in which a result changes once it is made. Its numbers never do.
    """
    outdated = result.gof.warnings
    others = [warning for warning in result.warnings if warning not in outdated]
    vars(result).update(gof=gof, warnings=(*gof.warnings, *others))
