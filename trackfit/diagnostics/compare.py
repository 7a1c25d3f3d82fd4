"""Comparing size laws on the same data."""

import math
from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.parallel import Workers
from trackfit.base.types import Seed
from trackfit.diagnostics import law_tests
from trackfit.diagnostics.comparison import (
    ACCEPTABLE,
    FAILED,
    NESTED,
    RULED_OUT,
    TEST_COLUMNS,
    VUONG,
    Comparison,
    densities,
)
from trackfit.diagnostics.goodness import goodness_of_fit
from trackfit.inference import fitting
from trackfit.inference.bayes.sampling import sample
from trackfit.inference.fit_result import Fit
from trackfit.inference.likelihood import Samples
from trackfit.laws.catalogue import family

USUAL_LAWS = ("fixed", "exponential", "gamma", "lognormal")

# The chances of ruling out a true law, under 5% in all: by its goodness of fit, and by all its tests of each kind.
_POOR_FIT, _RISKS = 0.01, {NESTED: 0.02, VUONG: 0.01}
_NAMING = ("fixed", "constraints", "start", "shared", "separate")


def compare(
    data: Samples,
    laws: Sequence[Any] | Mapping[str, Any] = USUAL_LAWS,
    *,
    toys: int = 200,
    loo: bool = False,
    seed: Seed = 0,
    workers: Workers = 1,
    progress: bool = False,
    **options: Any,
) -> Comparison:
    """Fit several size laws, test each and each pair, and say which the data allow.

    Parameters
    ----------
    data, **options
        As for `fit`. An option on a parameter applies to the laws that have it.
    laws
        Laws as `fit` takes them, or a dict of them by label.
    toys
        For each goodness of fit and each test of nested laws. Under 200, those tests may be unable to rule a law out.
    loo
        Sample each posterior too, and add PSIS-LOO to the table.
    seed, workers, progress
        As for `goodness_of_fit`.
    """
    toys, seed = checks.whole("toys", toys, 1), checks.seed_value(seed)
    labelled = _labelled(laws)
    own = _own_options(labelled, options)
    fits, failures = _fit_all(data, labelled, own, seed)
    running: dict[str, Any] = {"seed": seed, "workers": workers, "progress": progress}
    goodness = {name: goodness_of_fit(fit, toys=toys, **running) for name, fit in fits.items()}
    tests = [_test(fits, *pair, toys, running) for pair in combinations(fits, 2)]
    best = next(iter(fits.values()))
    rows: dict[str, dict[str, Any]] = {}
    for name, fit in fits.items():
        row: dict[str, Any] = {
            "loglik": fit.loglik,
            "parameters": len(fit.likelihood.names),
            "aic": fit.aic,
            "bic": fit.bic,
        }
        for criterion in ("aic", "bic"):
            gaps = [
                min(row[criterion] - getattr(other, criterion), 1400) for other in fits.values()
            ]
            row[f"{criterion}_weight"] = 1 / sum(math.exp(gap / 2) for gap in gaps)
        row["pvalue"] = goodness[name].pvalue
        for g in densities(fit):
            row |= {g: fit.values[g], f"{g}_error": fit.errors[g]}
        rows[name] = row | {
            "status": RULED_OUT
            if row["pvalue"] <= _POOR_FIT or _beaten(name, tests)
            else ACCEPTABLE
        }
    warnings = [f"The {name} law failed: {cause}." for name, cause in failures.items()]
    if toys < 200:
        warnings.append(
            f"With only {toys} toys, the simulated tests may be unable to rule out a wrong law."
        )
    if options.get("rescans"):
        warnings.append(
            "The criteria and tests count rescans as independent, so they overstate the differences."
        )
    if loo:
        warnings += _add_loo(
            rows, {name: sample(data, labelled[name], **own[name], **running) for name in fits}
        )
    rows |= {name: {"status": FAILED} for name in failures}
    verdict = _verdict(rows, goodness[next(iter(fits))].findings)
    warnings += [f"Under the {next(iter(fits))} law: {text}" for text in best.warnings]
    return Comparison(fits, verdict, tuple(warnings), seed, rows, tests, toys)


def _labelled(laws: Any) -> dict[str, Any]:
    if isinstance(laws, Mapping):
        labelled = {str(label): law for label, law in laws.items()}
    else:
        laws = [laws] if isinstance(laws, str) else list(laws)
        labelled = {
            law.strip().lower() if isinstance(law, str) else family(law).name: law for law in laws
        }
        if len(labelled) < len(laws):
            raise InputError(
                "two of the laws have the same name; drop one, or give a dict of laws by label"
            )
    if not labelled:
        raise InputError("laws is empty; name the laws to compare")
    return labelled


def _own_options(
    labelled: Mapping[str, Any], options: Mapping[str, Any]
) -> dict[str, dict[str, Any]]:
    """Leave out of each law's options the parameters that only other laws have."""
    roles = {label: set(family(law)._shapes) for label, law in labelled.items()}
    own = {}
    for label in labelled:
        foreign = set().union(*roles.values()) - roles[label]
        own[label] = dict(options)
        for option in _NAMING:
            given = options.get(option)
            if isinstance(given, Mapping):
                own[label][option] = {
                    k: v for k, v in given.items() if str(k).partition("[")[0] not in foreign
                }
            elif isinstance(given, list | tuple):
                own[label][option] = [name for name in given if name not in foreign]
    return own


def _fit_all(
    data: Samples, laws: Mapping[str, Any], own: Mapping[str, Any], seed: int
) -> tuple[dict[str, Fit], dict[str, str]]:
    fits, failures = {}, {}
    for label, law in laws.items():
        try:
            fit = fitting.fit(data, law, seed=seed, **own[label])
        except (ValueError, ArithmeticError) as error:
            failures[label] = str(error)
            continue
        if fit.converged:
            fits[label] = fit
        else:
            failures[label] = "its fit did not converge"
    if not fits:
        raise InputError("no law could be fitted: " + "; ".join(dict.fromkeys(failures.values())))
    return dict(sorted(fits.items(), key=lambda item: item[1].bic)), failures


def _test(
    fits: Mapping[str, Fit], first: str, second: str, toys: int, running: Mapping[str, Any]
) -> dict[str, Any]:
    for small, large in ((first, second), (second, first)):
        if law_tests.is_nested(fits[small], fits[large]):
            result = law_tests.likelihood_ratio(fits[small], fits[large], toys, **running)
            return dict(zip(TEST_COLUMNS, (small, large, NESTED, *result), strict=True))
    better, worse = sorted((first, second), key=lambda name: fits[name].aic)
    return dict(
        zip(
            TEST_COLUMNS,
            (worse, better, VUONG, *law_tests.vuong(fits[worse], fits[better])),
            strict=True,
        )
    )


def _beaten(law: str, tests: Sequence[Mapping[str, Any]]) -> bool:
    """Tell whether a law loses a test, after Bonferroni's correction for the tests that it could have lost."""
    for kind, risk in _RISKS.items():
        own = [
            t
            for t in tests
            if t["test"] == kind and (t["law"] == law or (kind == VUONG and t["against"] == law))
        ]
        if any(t["law"] == law and t["pvalue"] <= risk / len(own) for t in own):
            return True
    return False


def _add_loo(rows: dict[str, dict[str, Any]], posteriors: Mapping[str, Any]) -> list[str]:
    results = {name: law_tests.leave_one_out(posterior) for name, posterior in posteriors.items()}
    best = max(results.values(), key=lambda result: result["counts"] @ result["elpd"])
    warnings = []
    for name, result in results.items():
        shortfall, error = law_tests.difference(best["elpd"], result["elpd"], result["counts"])
        elpd = float(result["counts"] @ result["elpd"])
        rows[name] |= {
            "elpd": elpd,
            "elpd_diff": shortfall,
            "elpd_diff_error": error,
            "pareto_k": result["k"],
        }
        if result["k"] > 0.7 or not posteriors[name].converged:
            cause = (
                f"a Pareto k is {result['k']:.2f}"
                if result["k"] > 0.7
                else "sampling did not converge"
            )
            warnings.append(f"PSIS-LOO is unreliable for the {name} law: {cause}.")
    return warnings


def _verdict(rows: Mapping[str, Mapping[str, Any]], findings: Sequence[str]) -> str:
    kept, dropped = (
        [name for name, row in rows.items() if row["status"] == status]
        for status in (ACCEPTABLE, RULED_OUT)
    )
    if not kept:
        detail = f" Under the best, {dropped[0]}: {'; '.join(findings)}." if findings else ""
        return f"None of them fits.{detail}"
    ruled_out = f" Ruled out: {', '.join(dropped)}." if dropped else ""
    if len(kept) == 1:
        return f"Of these laws only {kept[0]} is acceptable.{ruled_out}"
    return f"Acceptable: {', '.join(kept)}. These data cannot tell them apart; {kept[0]} has the lowest BIC.{ruled_out}"
