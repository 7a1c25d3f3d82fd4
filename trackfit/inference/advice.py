"""What a fit says in words about how far it can be trusted."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from trackfit.base.text import counted, plus_minus
from trackfit.base.types import Floats
from trackfit.data import Histograms, Tracks
from trackfit.inference.derived import quantities
from trackfit.inference.estimates import Z95, Optimum
from trackfit.inference.likelihood import Likelihood
from trackfit.inference.optimize import LOOSE, maximize
from trackfit.inference.sandwich import repeated_names
from trackfit.inference.starts import best_starts
from trackfit.inference.surface import Surface
from trackfit.model.recursion import NEXT, TAIL
from trackfit.model.tables import log_tables
from trackfit.model.terms import EVERY, HistogramTerm, Side, Term
from trackfit.results.estimates import AT_BOUND, FIXED, OK, UNDETERMINED, Estimate, in_words

_FEW_BLOBS = 500  # the calibration study holds the intervals to their level from here up
_RARE = 1e-3  # the expected number of runs at least as long, below which one is named
_INFLUENTIAL = 6.0  # the log-likelihood that the other runs would gain without the shortest blobs


def _place(sample: Any) -> str:
    return "" if sample is None else f"Sample {sample}: "


def data_warnings(likelihood: Likelihood, rescans: bool = False) -> list[str]:
    """Return what every estimator should say about its data and assumptions."""
    found = []
    for (name, data), term in zip(
        likelihood._samples.items(), likelihood._surface.terms, strict=True
    ):
        found += [_place(name) + note for note in data.notes]
        if isinstance(data, Histograms) and data.track_cells is None:
            found.append(
                "The fit assumes long tracks, as track_cells is not given. If runs cut by the ends of short tracks "
                "were dropped, give track_cells (--track-cells), or g comes out high and the size low."
            )
        if isinstance(data, Tracks) and isinstance(term, HistogramTerm):
            found.append(
                "With a fit range only complete runs are used, each weighted by its room in the tracks."
            )
        for kind, other in (("blob", "gap"), ("gap", "blob")):
            ranged = (
                isinstance(term, HistogramTerm) and likelihood._options[f"{kind}_range"] != EVERY
            )
            if ranged and kind not in term.complete().sides:
                found.append(
                    f"{_place(name)}No {kind} lies within {kind}_range, so only {other}s are fitted."
                )
    if not rescans and (names := repeated_names(likelihood)):
        found.append(
            f"Track names repeat across samples ({counted(len(names), 'name')}, such as {names[0]}). Rescans of the "
            "same tracks are not independent, and these errors are then too small: fit with rescans=True (--rescans)."
        )
    return list(dict.fromkeys(found))


def fit_warnings(optimum: Optimum, estimates: Mapping[str, Estimate]) -> list[str]:
    """Return the warnings of a maximum-likelihood fit, the gravest first."""
    likelihood, surface, found = optimum.likelihood, optimum.surface, []
    if not optimum.best.converged:
        found.append(
            "The fit did not converge, so do not use its numbers. Fix a parameter or try a simpler law."
        )
    if not optimum.plain:
        found += _undetermined(optimum, estimates)
    for name, estimate in estimates.items():
        if estimate.status == AT_BOUND:
            i = optimum.layout.index[name]
            lower, upper = optimum.limits(i, optimum.ends(i, Z95))
            found.append(
                f"{name} is at a bound, or within an error of it. Quote its interval: {in_words(estimate)} at 68%, "
                f"{in_words(estimate._replace(lower=lower, upper=upper))} at 95%."
            )
    blobs, thetas = 0, surface.thetas(optimum.best.x[None])
    for k, (sample, term) in enumerate(zip(likelihood._samples, surface.terms, strict=True)):
        seen = {kind: term.seen(kind) for kind in ("blob", "gap")}
        blobs += int(seen["blob"][1].sum())
        outliers = list(_longest(surface, term, thetas[k], seen)) or _shortest(
            optimum, k, *seen["blob"]
        )
        found += [_place(sample) + text for text in outliers]
        unseen = 1 - surface.law._rates(thetas[k], 1)[0, 0, 0] / thetas[k][0, 0]
        g = estimates[optimum.layout.members[k][0].name]
        if g.status == OK and unseen > max(0.02, g.error / g.value):
            found.append(
                f"{_place(sample)}Under this law {unseen:.0%} of the streamers are too small to darken a cell. g "
                "counts them, so it rests on the law's shape at sizes that the scanner cannot see; visible_g does not."
            )
    for (name, (value, error)), (_, pull, _) in zip(
        likelihood._options["constraints"].items(), surface._pulls(optimum.best.x), strict=True
    ):
        if abs(pull) > 3:
            found.append(
                f"The data pull {name} {abs(pull):.1f} errors from its measurement, {plus_minus(value, error)}. "
                "Check that measurement and the size law."
            )
    if 0 < blobs < _FEW_BLOBS and likelihood.names:
        found.append(
            f"With only {counted(blobs, 'blob')} the intervals are approximate, and may be a little too short."
        )
    return found + data_warnings(likelihood, optimum.rescans)


def _undetermined(optimum: Optimum, estimates: Mapping[str, Estimate]) -> Iterator[str]:
    lost = [name for name, estimate in estimates.items() if estimate.status == UNDETERMINED]
    if not lost:
        return
    parameters = optimum.layout.parameters
    roles = {parameters[name].role for name in lost}
    known = {
        name: e for name, e in estimates.items() if parameters[name].role == "g" and e.status == OK
    }
    wanted = ("effective_size", "visible_g") if "g" in roles else ("effective_size",)
    for name, quantity in quantities(optimum.likelihood).items():
        if (
            name.startswith(wanted)
            and (estimate := optimum.quantity_estimate(quantity)).status != FIXED
        ):
            known[name] = estimate
    meanings = {
        "effective_size": "the effective size (mean - 2sh)",
        "visible_g": "the density of visible streamers",
    }
    instead = []
    for name, estimate in known.items():
        role, bracket, sample = name.partition("[")
        if in_words(estimate) != "any value" and (estimate.status == OK or role == "visible_g"):
            instead.append(f"{meanings.get(role, role)}{bracket}{sample} is {in_words(estimate)}")
    terms = optimum.surface.terms
    if not all(any(term.seen(kind)[1].size for term in terms) for kind in ("blob", "gap")):
        remedy = "Give both blobs and gaps, or fix what is known from elsewhere."
    elif "s" in roles:
        remedy = "To determine s, calibrate it and fix or constrain it, or scan at a second step h and fit both scans."
    else:
        remedy = "Scan more track or at a finer step, fix what is known from elsewhere, or choose a simpler law."
    yield (
        f"These data cannot determine {', '.join(lost)}; the other intervals are widened to allow for that. "
        + (f"What they do determine: {'; '.join(instead)}. " if instead else "")
        + remedy
    )


def _longest(surface: Surface, term: Term, theta: Floats, seen: Mapping[str, Any]) -> Iterator[str]:
    """Name a run that the model cannot explain, or that stands so far out that the fit may have bent to it."""
    table = log_tables(surface.law, theta, int(seen["blob"][0].max(initial=1)), with_dark=False)[0]
    for kind, (lengths, counts) in seen.items():
        if len(lengths) < 2:
            continue
        longest, total = int(lengths[-1]), int(counts.sum())
        first = int(term.sides[kind].edges[0]) if isinstance(term, HistogramTerm) else 1
        log_tail = (
            table[TAIL, longest] - table[TAIL, first]
            if kind == "blob"
            else (longest - first) * table[NEXT, 1]
        )
        apart = total >= 10 and counts[-1] <= 3 and longest > 5 * lengths[-2] + 20
        if apart or total * math.exp(log_tail) < _RARE:
            yield (
                f"Outlier: the {kind} of {longest} cells is far longer than expected (the next is {lengths[-2]}) and "
                f"may drive the fit. If it is a flaw of the film, leave it out with {kind}_range (--{kind}-range)."
            )


def _shortest(optimum: Optimum, k: int, lengths: np.ndarray, counts: np.ndarray) -> Iterator[str]:
    """Name a few short blobs without which the other runs would be fitted quite differently."""
    surface, x = optimum.surface, optimum.best.x
    if len(lengths) < 2 or not len(x) or (surface.smooth and lengths[1] == lengths[0] + 1):
        return
    term = surface.terms[k].complete()
    lengths, counts = term.seen("blob")
    if len(lengths) < 2 or counts[0] > max(3, 0.02 * counts.sum()) or counts[1:].sum() < 10:
        return
    edges, tally = term.sides["blob"]
    first = int(np.searchsorted(edges[:-1], lengths[0])) + 1
    terms = [*surface.terms]
    terms[k] = HistogramTerm({**term.sides, "blob": Side(edges[first:], tally[first:])}, term.spans)
    rest = Surface(surface.law, surface.layout, terms, surface.constraints)
    freed = max(
        maximize(rest, start, tolerance=LOOSE).loglik for start in (x, best_starts(rest)[0])
    )
    if freed > rest.values(x[None])[0] + _INFLUENTIAL:
        yield (
            f"Outlier: the bin of blob length {lengths[0]} ({counted(counts[0], 'blob')}) drives the fit, since the "
            "law must allow streamers that short. If it is dust, leave it out with blob_range (--blob-range) or fit a "
            "mixture."
        )
