"""The rules by which a comparison rules a size law out, and its conclusion in words."""

from collections.abc import Mapping, Sequence

from trackfit.base.text import counted
from trackfit.diagnostics.comparison import (
    ACCEPTABLE,
    DECISIVE_BIC,
    NESTED,
    RULED_OUT,
    UNDECIDED,
    VUONG,
    PairTest,
    Row,
)
from trackfit.inference.fit_result import Fit
from trackfit.results.judgement import NOT_TESTED

# The three ways to rule out a true law, and the chance of each. Together they stay under 5%.
_GOODNESS_RISK = 0.01
_NESTED_RISK = 0.02
_VUONG_RISK = 0.01


def law_status(law: str, fits: Mapping[str, Fit], tests: Sequence[PairTest]) -> str:
    """Rule a law out if it fits poorly, or if it loses to another law.

    A law that does worse than every toy is undecided if the toys are too few to rule it out.
    """
    judgement = fits[law].judgement
    if judgement.pvalue <= _GOODNESS_RISK or winners_over(law, fits, tests):
        return RULED_OUT
    if not judgement.tests:
        return NOT_TESTED
    if judgement.is_at_floor or any(pair.law == law and pair.is_limit for pair in tests):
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
        return _none_fits(ruled_out[0], fits[ruled_out[0]].judgement.findings)
    toys = counted(next(iter(fits.values())).judgement.toys, "toy")
    sentences = []
    if acceptable := laws_that_are(ACCEPTABLE):
        if any(fits[law].judgement.is_powerless for law in acceptable):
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
    behind = [f"{law} (BIC +{more:,.0f})" for law, more in excess.items() if more > DECISIVE_BIC]
    if behind:
        return (
            f"{opening} Of these, {best} has the lowest BIC. "
            f"Disfavoured, though no test excludes it: {', '.join(behind)}."
        )
    return f"{opening} These data cannot tell them apart; {best} has the lowest BIC."
