"""The rules by which a comparison rules a size law out, and its conclusion in words."""

from collections.abc import Mapping, Sequence

from trackfit.diagnostics.comparison import ACCEPTABLE, NESTED, RULED_OUT, VUONG, PairTest, Row

# The three ways to rule out a true law, and the chance of each. Together they stay under 5%.
_GOODNESS_RISK = 0.01
_NESTED_RISK = 0.02
_VUONG_RISK = 0.01


def law_status(law: str, goodness_pvalue: float, tests: Sequence[PairTest]) -> str:
    """Rule a law out if it fits poorly, or if it loses to another law."""
    # Only the smaller law can lose a nested test, whereas either could have lost Vuong's.
    nested = [pair for pair in tests if pair.test == NESTED and pair.law == law]
    vuong = [pair for pair in tests if pair.test == VUONG and law in (pair.law, pair.against)]
    if goodness_pvalue <= _GOODNESS_RISK:
        return RULED_OUT
    if _loses_one(law, nested, _NESTED_RISK) or _loses_one(law, vuong, _VUONG_RISK):
        return RULED_OUT
    return ACCEPTABLE


def _loses_one(law: str, tests: Sequence[PairTest], risk: float) -> bool:
    """Tell whether a law loses any of these tests, which share the risk equally (Bonferroni)."""
    return any(pair.law == law and pair.pvalue <= risk / len(tests) for pair in tests)


def verdict(rows: Mapping[str, Row], findings: Sequence[str]) -> str:
    """Say which laws the data allow. ``findings`` are what is off under the law of lowest BIC."""
    acceptable = [law for law, row in rows.items() if row["status"] == ACCEPTABLE]
    ruled_out = [law for law, row in rows.items() if row["status"] == RULED_OUT]
    if not acceptable:
        if not findings:
            return "None of them fits."
        return f"None of them fits. Under the best, {ruled_out[0]}: {'; '.join(findings)}."
    best = acceptable[0]
    if len(acceptable) == 1:
        text = f"Of these laws only {best} is acceptable."
    else:
        text = (
            f"Acceptable: {', '.join(acceptable)}. "
            f"These data cannot tell them apart; {best} has the lowest BIC."
        )
    if ruled_out:
        text += f" Ruled out: {', '.join(ruled_out)}."
    return text
