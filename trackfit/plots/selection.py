"""Which part of a result a plot draws: the kind of result, the sample and the fit."""

from collections.abc import Collection
from types import UnionType

from trackfit.base.errors import InputError
from trackfit.diagnostics.comparison import ACCEPTABLE, Comparison, standing
from trackfit.inference.bayes.posterior import Posterior
from trackfit.inference.fit_result import Fit
from trackfit.plots import labels


def require(result: object, kinds: type | UnionType, plot: str, sources: str) -> None:
    """Refuse a result that a plot cannot draw, and name the functions whose results it can."""
    if not isinstance(result, kinds):
        raise InputError(f"{plot} got a {type(result).__name__}; give it the result of {sources}")


def sample_index(sample: str | None, samples: Collection[str | None]) -> int:
    """Return the place of a sample among those of a fit. The only one need not be named."""
    names = list(samples)
    if sample is None and len(names) == 1:
        return 0
    if sample is not None and str(sample) in names:
        return names.index(str(sample))
    if names == [None]:
        raise InputError(f"sample is {sample!r}; leave it out, as there is one sample")
    raise InputError(f"sample is {sample!r}; choose from {', '.join(map(str, names))}")


def fits_by_label(comparison: Comparison) -> dict[str, Fit]:
    """Return the fits of a comparison by their labels in a legend, those that stand first."""
    by_label = {}
    for law in dict.fromkeys([*standing(comparison.rows), *comparison.fits]):
        status = comparison.rows[law]["status"]
        note = "" if status == ACCEPTABLE else f" ({status})"
        by_label[labels.plain(law) + note] = comparison.fits[law]
    return by_label


def best_fit(result: Fit | Posterior | Comparison) -> Fit:
    """Return the fit that stands for a result."""
    if isinstance(result, Comparison):
        return next(iter(fits_by_label(result).values()))
    if isinstance(result, Posterior):
        return result.fit
    return result
