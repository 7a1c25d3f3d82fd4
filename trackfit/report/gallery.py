"""The plots that go into the report of each kind of result, with their captions."""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import combinations
from typing import Any, NamedTuple

from trackfit.data import Data, Tracks
from trackfit.diagnostics.comparison import Comparison
from trackfit.diagnostics.comparison import densities as density_names
from trackfit.inference.bayes.posterior import Posterior
from trackfit.inference.fit_result import Fit
from trackfit.inference.nonparametric import Nonparametric
from trackfit.plots import chains, profiles, runs, side_by_side, sizes, strips

_MOST_SAMPLES, _MOST_PARAMETERS, _MOST_IN_CORNER = 6, 9, 5
_SLOW_BLOB = 2000  # cells; a likelihood costs the square of its longest blob, and a profile takes hundreds of them
_PULLS = "If the model holds, 19 pulls in 20 lie in the grey band."


class Plot(NamedTuple):
    """A caption, and a function that draws on a figure. Without a function it is a note on what is left out."""

    caption: str
    draw: Callable[[Any], Any] | None = None


def _on(
    keyword: str, function: Callable[..., Any], *arguments: Any, **options: Any
) -> Callable[[Any], Any]:
    return lambda figure: function(*arguments, **options, **{keyword: figure})


_single, _grid = partial(_on, "ax"), partial(_on, "axes")


def _of(sample: Any) -> str:
    return "" if sample is None else f" of sample {sample}"


def _first(items: Any, most: int, what: str) -> tuple[list[Any], list[Plot]]:
    """Return the items that are drawn, and a note if they are not all."""
    items = list(items)
    return items[:most], [Plot(f"Only the first {most} of {len(items)} {what} are drawn.")] * (
        len(items) > most
    )


def _histograms(
    result: Any, fit: Fit | Nonparametric, samples: Mapping[Any, Data]
) -> Iterator[Plot]:
    draw, beside = runs.histograms, "each law" if isinstance(result, Comparison) else "the fit"
    if isinstance(result, Posterior):
        draw, beside = partial(runs.predictive, seed=result.seed), "what the posterior predicts"
    shown, note = _first(samples, _MOST_SAMPLES, "samples")
    for sample in shown:
        kinds = runs.expected(fit, sample).kinds
        for kind in ("blob", "gap"):
            if kind in kinds:
                caption = f"{kind.capitalize()} lengths{_of(sample)}, beside {beside}. {_PULLS}"
                yield Plot(caption, _grid(draw, result, kind, sample=sample))
            else:
                yield Plot(
                    f"No complete {kind}{_of(sample)} was fitted, so there is no histogram of {kind}s."
                )
    yield from note


def _strips(samples: Mapping[Any, Data]) -> Iterator[Plot]:
    for sample, data in list(samples.items())[:_MOST_SAMPLES]:
        if isinstance(data, Tracks):
            yield Plot(
                f"The scans{_of(sample)}, as they were read.",
                _single(strips.strip, data, cells=300),
            )


def _surfaces(fit: Fit) -> Iterator[Plot]:
    shown, note = _first(fit.likelihood.names, _MOST_PARAMETERS, "profiles")
    for name in shown:
        caption = f"The profile of {name}. Values are allowed where it lies below a level; a flat one determines nothing."
        yield Plot(caption, _single(profiles.profile, fit, name))
    yield from note
    own = [p.name for p in fit.likelihood._layout.members[0] if p.name in fit.likelihood.names]
    # The first size parameter is what g, the width and s each trade against.
    for first, second in [pair for pair in combinations(own, 2) if own[1] in pair][:3]:
        if max(fit.interval(first)[1], fit.interval(second)[1]) == math.inf:
            yield Plot(f"The joint region of {first} and {second} has no bound, and is not drawn.")
        else:
            yield Plot(
                f"The joint regions of {first} and {second}.",
                _single(profiles.contour, fit, first, second),
            )


def of_law(result: Fit | Posterior | Comparison) -> Iterator[Plot]:
    """Yield the plots of a result that has a size law."""
    fit = runs.best_fit(result)
    samples = fit.likelihood._samples
    slow = result is fit and any(
        t.seen("blob")[0].max(initial=0) > _SLOW_BLOB for t in fit.likelihood._surface.terms
    )
    if isinstance(result, Comparison):
        for name in density_names(fit)[:_MOST_SAMPLES]:
            caption = f"{name} under each law, with the excess of its BIC over the lowest and the p-value of its fit."
            yield Plot(caption, _single(side_by_side.comparison, result, name))
    yield from _histograms(result, fit, samples)
    quick = slow or not getattr(result, "converged", True)
    for sample in list(samples)[:_MOST_SAMPLES] if sizes.differs_by_sample(fit) else [None]:
        caption = f"The distribution F of streamer sizes{_of(sample)}. The law sets its form."
        yield Plot(
            caption, _single(sizes.size_law, result, level=None if quick else 0.95, sample=sample)
        )
    if isinstance(result, Posterior):
        shown, note = _first(fit.likelihood.names, _MOST_IN_CORNER, "parameters")
        yield Plot(
            "The posterior of each parameter and of each pair.", _grid(chains.corner, result, shown)
        )
        yield Plot(
            "The traces. The ensembles should agree, and not drift.",
            _grid(chains.trace, result, shown),
        )
        yield from note
    elif result is fit and quick:
        cause = (
            f"a blob of over {_SLOW_BLOB:,} cells makes them slow"
            if slow
            else "the fit did not converge"
        )
        yield Plot(f"The profiles, the contours and the band of F are left out, as {cause}.")
    elif result is fit:
        yield from _surfaces(fit)
    yield from _strips(samples)


def of_nonparametric(result: Nonparametric) -> Iterator[Plot]:
    """Yield the plots of a nonparametric fit."""
    caption = "The distribution F of the sizes of visible streamers. Neighbouring points are strongly correlated."
    yield Plot(caption, _single(sizes.size_law, result))
    yield from _histograms(result, result, {None: result.data})
    yield from _strips({None: result.data})


def of_tracks(table: Any) -> Iterator[Plot]:
    """Yield the plot of the densities of single tracks."""
    caption = "The density of each track." + " The spread includes their errors." * (
        len(table) > side_by_side.MOST_ROWS
    )
    yield Plot(caption, _single(side_by_side.densities, table))
