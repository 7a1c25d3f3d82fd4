"""The plots that go into the report of each kind of result, with their captions."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import partial
from itertools import combinations, islice

from trackfit import plots
from trackfit.data import Data, Tracks
from trackfit.data.runs import DARK
from trackfit.diagnostics.comparison import Comparison, density_names
from trackfit.inference.bayes.posterior import Posterior
from trackfit.inference.fitting import Fit
from trackfit.inference.nonparametric import Nonparametric
from trackfit.inference.search import is_regular
from trackfit.plots.closed_gaps import closes_to_try, obstacle_to_closing
from trackfit.plots.main_figures import MOST_IN_CORNER, MOST_SAMPLES
from trackfit.plots.selection import best_fit, expectation
from trackfit.plots.sizes import differs_by_sample
from trackfit.report.contents import Drawing, Plot, in_one_panel
from trackfit.results.estimates import FIXED, OK

_MOST_PROFILES = 9
_MOST_CONTOURS = 3
# In cells. A likelihood costs the square of its longest blob, and a profile takes hundreds.
_SLOW_BLOB = 2000
_SLOW_WITH_CLUSTERS = 400  # likewise; there the cost is that of a matrix for each length
_STRIP_CELLS = 300  # so that a single cell is still about a point wide
_BAND_LEVEL = 0.95

# The plot against close refits each toy at each k. Within these limits that takes a few seconds.
_CLOSING_TOYS = 50
_MOST_CLOSED = 12  # cells
_QUICK_RUNS = 100_000
_QUICK_BLOB = 400  # cells
_QUICK_PARAMETERS = 4

Samples = Mapping[str | None, Data]


def of_law(result: Fit | Posterior | Comparison) -> Iterator[Plot]:
    """Yield the plots of a result that has a size law."""
    if isinstance(result, Comparison):
        yield from _of_comparison(result)
    elif isinstance(result, Posterior):
        yield from _of_posterior(result)
    else:
        yield from _of_fit(result)
    fit = best_fit(result)
    yield from _strips(fit.problem.samples, fit.close)


def of_nonparametric(result: Nonparametric) -> Iterator[Plot]:
    """Yield the plots of a nonparametric fit."""
    caption = (
        "The distribution F of the sizes of visible streamers. "
        "Neighbouring points are strongly correlated."
    )
    yield Plot(caption, in_one_panel(plots.size_law, result))
    yield from _histograms(result, partial(plots.histograms, result), beside="the fit")
    yield from _strips(result.problem.samples, result.problem.model.close)


def _of_fit(fit: Fit) -> Iterator[Plot]:
    yield from _histograms(fit, partial(plots.histograms, fit), beside="the fit")
    if (fit.close or fit.gof.is_poor) and obstacle_to_closing(fit) is None:
        yield _closing(fit)
    obstacle = _obstacle_to_profiles(fit)
    is_costly = fit.problem.model.arrivals.is_costly
    yield from _size_laws(fit, with_band=obstacle is None and not is_costly)
    if obstacle is not None:
        yield Plot(f"The profiles, the contours and the band of F are left out, as {obstacle}.")
    elif is_costly:
        yield from _profiles(fit, [g for g in density_names(fit) if fit.status[g] != FIXED])
        yield from _contours(fit, most=1)
        yield Plot(
            f"The other profiles and contours, and the band of F, are slow with {fit.arrivals} "
            "arrivals: plots.profile, plots.contour and plots.size_law draw them."
        )
    else:
        yield from _profiles(fit, fit.likelihood.names)
        yield from _contours(fit, most=_MOST_CONTOURS)


def _closing(fit: Fit) -> Plot:
    """Return g against the longest closed gap, with as much as takes only a few seconds.

    The cost is estimated from the data and not timed, so that a result always gives the same page.
    """
    samples = [data for data in fit.problem.samples.values() if isinstance(data, Tracks)]
    last = closes_to_try(fit)[-1]
    closed = [tracks.runs.closed(last) for tracks in samples]
    longest_blob = max(runs.lengths[runs.states == DARK].max(initial=0) for runs in closed)
    is_large = longest_blob > _SLOW_BLOB or len(samples) > MOST_SAMPLES or last > _MOST_CLOSED
    if is_large or fit.problem.model.arrivals.is_costly:
        return Plot("The plot of g against close is left out, as it is slow: use plots.closing.")

    caption = (
        "g when the gaps of up to so many cells are closed. If the scanner spoils only short gaps, "
        "g stops moving once they are closed. The points share their data."
    )
    toys_are_quick = (
        fit.problem.run_count <= _QUICK_RUNS
        and longest_blob <= _QUICK_BLOB
        and len(fit.likelihood.names) <= _QUICK_PARAMETERS
        and fit.problem.model.sizes.is_smooth
        and fit.problem.model.has_independent_runs
    )
    if toys_are_quick:
        caption += f" Each p-value is rough, from {_CLOSING_TOYS} toys."
        return Plot(caption, in_panels(plots.closing, fit, toys=_CLOSING_TOYS))
    caption += " The p-values would be slow: plots.closing draws them."
    return Plot(caption, in_panels(plots.closing, fit, toys=0))


def _obstacle_to_profiles(fit: Fit) -> str | None:
    terms = fit.problem.surface.terms
    if any(term.seen("blob").lengths.max(initial=0) > _SLOW_BLOB for term in terms):
        return f"a blob of over {_SLOW_BLOB:,} cells makes them slow"
    if not fit.converged:
        return "the fit did not converge"
    if fit.problem.model.arrivals.is_costly and not _is_plain(fit):
        return f"they are slow for this fit with {fit.arrivals} arrivals"
    return None


def _is_plain(fit: Fit) -> bool:
    """Tell whether a fit has one sample without long blobs, and one sharp maximum."""
    first, *others = fit.problem.surface.terms
    if others or first.seen("blob").lengths.max(initial=0) > _SLOW_WITH_CLUSTERS:
        return False
    surface = fit.problem.surface
    return set(fit.status.values()) <= {OK, FIXED} and is_regular(surface, surface.point(fit.x))


def _of_posterior(posterior: Posterior) -> Iterator[Plot]:
    predictive = partial(plots.predictive, posterior, seed=posterior.seed)
    yield from _histograms(posterior.fit, predictive, beside="what the posterior predicts")
    yield from _size_laws(posterior, with_band=posterior.converged)
    names = posterior.fit.likelihood.names
    shown = names[:MOST_IN_CORNER]
    caption = "The posterior of each parameter and of each pair."
    yield Plot(caption, in_panels(plots.corner, posterior, shown))
    caption = "The traces. The ensembles should agree, and not drift."
    yield Plot(caption, in_panels(plots.trace, posterior, shown))
    yield from note_if_cut(names, MOST_IN_CORNER, "parameters")


def _of_comparison(result: Comparison) -> Iterator[Plot]:
    fit = best_fit(result)
    for name in density_names(fit)[:MOST_SAMPLES]:
        caption = (
            f"{name} under each law, "
            "with the excess of its BIC over the lowest and the p-value of its fit."
        )
        yield Plot(caption, in_one_panel(plots.comparison, result, name))
    yield from _histograms(fit, partial(plots.histograms, result), beside="each law")
    yield from _size_laws(result, with_band=True)


def _histograms(
    fit: Fit | Nonparametric, plot: Callable[..., object], beside: str
) -> Iterator[Plot]:
    """Yield a ``plot`` for each sample and each kind of run that ``fit`` has."""
    samples = list(fit.problem.samples)
    for sample in samples[:MOST_SAMPLES]:
        fitted = expectation(fit, sample).histograms
        for kind in ("blob", "gap"):
            if kind in fitted:
                caption = (
                    f"{kind.capitalize()} lengths{of_sample(sample)}, beside {beside}. "
                    "If the model is true, 19 pulls in 20 lie in the grey band."
                )
                yield Plot(caption, in_panels(plot, kind, sample=sample))
            else:
                yield Plot(
                    f"No complete {kind}{of_sample(sample)} was fitted, "
                    f"so there is no histogram of {kind}s."
                )
    yield from note_if_cut(samples, MOST_SAMPLES, "samples")


def _size_laws(result: Fit | Posterior | Comparison, *, with_band: bool) -> Iterator[Plot]:
    fit = best_fit(result)
    samples = list(fit.problem.samples) if differs_by_sample(fit) else [None]
    level = _BAND_LEVEL if with_band else None
    for sample in samples[:MOST_SAMPLES]:
        caption = f"The distribution F of streamer sizes{of_sample(sample)}. The law sets its form."
        yield Plot(caption, in_one_panel(plots.size_law, result, level=level, sample=sample))


def _profiles(fit: Fit, names: Sequence[str]) -> Iterator[Plot]:
    for name in names[:_MOST_PROFILES]:
        caption = (
            f"The profile of {name}. "
            "Values are allowed where it lies below a level; a flat one determines nothing."
        )
        yield Plot(caption, in_one_panel(plots.profile, fit, name))
    yield from note_if_cut(names, _MOST_PROFILES, "profiles")


def _contours(fit: Fit, *, most: int) -> Iterator[Plot]:
    """Yield the joint regions of pairs of the first sample's free parameters."""
    members = fit.problem.layout.samples[0].members
    free = {kind: p.name for kind, p in members.items() if p.name in fit.likelihood.names}
    # Clusters, a mixed beam and a scanner that loses gaps each trade against g.
    model = fit.problem.model
    _g, *of_arrivals = (parameter.name for parameter in model.arrivals.parameters)
    effects = [name for name in (*of_arrivals, *model.scanner.own_names()) if name in free]
    pairs = [("g", name) for name in effects if "g" in free]
    # The first size parameter, which follows g, is what g, the width and s each trade against.
    others = [kind for kind in free if kind not in effects]
    pairs += [pair for pair in combinations(others, 2) if others[1] in pair]
    for pair in pairs[:most]:
        first, second = (free[kind] for kind in pair)
        if _has_upper_limit(fit, first) and _has_upper_limit(fit, second):
            caption = f"The joint regions of {first} and {second}."
            yield Plot(caption, in_one_panel(plots.contour, fit, first, second))
        else:
            yield Plot(f"The joint region of {first} and {second} has no bound, and is not drawn.")


def _has_upper_limit(fit: Fit, name: str) -> bool:
    _, upper = fit.interval(name)
    return upper != math.inf


def _strips(samples: Samples, close: int) -> Iterator[Plot]:
    for sample, data in islice(samples.items(), MOST_SAMPLES):
        if isinstance(data, Tracks):
            caption = f"The scans{of_sample(sample)}, as they were read."
            yield Plot(caption, in_one_panel(plots.strip, data, cells=_STRIP_CELLS, close=close))


def in_panels(plot: Callable[..., object], *arguments: object, **options: object) -> Drawing:
    return lambda figure: plot(*arguments, **options, axes=figure)


def of_sample(sample: str | None) -> str:
    return "" if sample is None else f" of sample {sample}"


def note_if_cut(items: Collection[object], most: int, what: str) -> Iterator[Plot]:
    if len(items) > most:
        yield Plot(f"Only the first {most} of {len(items)} {what} are drawn.")
