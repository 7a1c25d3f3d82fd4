"""`fit_nonparametric`: the size distribution without a law, by maximum likelihood."""

from functools import partial
from typing import Any

import numpy as np

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.files import PathLike
from trackfit.base.parallel import Workers
from trackfit.base.types import Amount, Floats, Ints, Seed
from trackfit.data import Data, Histograms, Tracks, units
from trackfit.inference.interval_warnings import ENOUGH_BLOBS, FEW_BLOBS
from trackfit.inference.nonparametric_result import Nonparametric, free_problem
from trackfit.inference.problem import Limits, Problem, chosen_scanner
from trackfit.inference.starts import rough_estimate
from trackfit.inference.surface import LikelihoodSurface
from trackfit.inference.toys import Experiment, run_toys
from trackfit.inference.warnings import INVISIBLE_STREAMERS, data_warnings
from trackfit.io.given import read_if_path
from trackfit.model.arrivals.catalogue import arrivals_named
from trackfit.model.free_sizes import FreeSizes, group_edges
from trackfit.model.model import Model
from trackfit.model.parameters import as_rows
from trackfit.model.scanners.scanner import MIDDLE_OFFSET
from trackfit.model.terms.histograms import checked_range
from trackfit.model.terms.term import Term
from trackfit.model.terms.tracks import complete_runs
from trackfit.optimize.climb import LOOSE, fisher_scoring
from trackfit.optimize.surface import Point
from trackfit.results.warnings import CodedWarning, not_converged

BOOTSTRAP_FAILED = "bootstrap-failed"
OFFSET_ASSUMED = "offset-assumed"
SIZES_UNRESOLVED = "sizes-unresolved"

FEWEST_BOOTSTRAP = 10  # fewer samples give no usable error
_LONGEST_BLOB = 3000  # the time grows as its square, times the number of groups
_FEWEST_REPEATS = 5
_LEAST_STARTING_SHARE = 1e-4  # so that every blob is possible at the start


def fit_nonparametric(
    data: Data | PathLike,
    *,
    s: float | None = None,
    bootstrap: int = 200,
    level: float = 0.95,
    blob_range: Limits = None,
    gap_range: Limits = None,
    scanner: str = "ideal",
    close: int | None = None,
    resolution: Amount | None = None,
    arrivals: str = "poisson",
    seed: Seed = 0,
    workers: Workers = 1,
    progress: bool = False,
) -> Nonparametric:
    """Estimate the size distribution without a law.

    The parameters are the rates of the streamers that darken 1, 2, ... cells. Use it to see the
    shape of the sizes before you choose a law.

    Parameters
    ----------
    data, blob_range, gap_range, scanner, close
        One sample, its fit ranges and its scanner, as for `fit`.
    resolution
        That of a blurred scanner, if it is known. Otherwise it is fitted too.
    arrivals
        Only "poisson". Without a law, a tight cluster cannot be told from one large streamer.
    s
        The scanner offset, which only shifts the sizes. If it is not given, 0.25 is used and the
        result says so.
    bootstrap, level
        The number of samples that are simulated from the estimate and refitted, and the level of
        the band that they give.
    seed, workers, progress
        As for `goodness_of_fit`.

    Returns
    -------
    Nonparametric

    Examples
    --------
    >>> from trackfit import TrackModel, laws
    >>> tracks = TrackModel(0.25, laws.Gamma(4, 0.3), h=1, s=0.2).simulate(40, 400, seed=1)
    >>> result = fit_nonparametric(tracks, s=0.2, bootstrap=10)
    >>> abs(result.mean.value - 4) < 0.3
    True
    """
    data = read_if_path(data)
    if not isinstance(data, Histograms | Tracks):
        raise InputError("a nonparametric fit takes one sample; give Histograms or Tracks")
    require_poisson(arrivals)
    checks.sigmas(level)
    bootstrap = checks.whole("bootstrap", bootstrap, FEWEST_BOOTSTRAP)
    seed = checks.seed_value(seed)
    offset = MIDDLE_OFFSET if s is None else checks.offset(s)
    blobs = checked_range("blob_range", blob_range)
    gaps = checked_range("gap_range", gap_range)
    options: dict[str, Any] = {"bootstrap": bootstrap, "blob_range": blobs, "gap_range": gaps}
    chosen = chosen_scanner(data, scanner, close)
    if not chosen.is_ideal or data.close:
        options |= {"scanner": chosen.name, "close": chosen.close}
    if resolution is not None:
        if chosen.name != "blurred":
            raise InputError("only a blurred scanner has a resolution; add scanner='blurred'")
        ruler = units.Ruler(data.unit, data.h)
        options["fixed"] = {"resolution": ruler.number("resolution", resolution, units.LENGTH)}

    # The groups follow from the runs, so these are first counted under a model without groups.
    counted = Model(FreeSizes(group_edges(0)), scanner=chosen).term(data, blobs, gaps)
    edges = group_edges(_longest_blob(counted) + 1)
    g, cells_darkened = rough_estimate(counted)
    problem = free_problem(data, edges, g, offset, options)
    best = _climb(problem.surface, _start(problem, edges, cells_darkened, offset))

    toy = partial(_refit, Experiment(problem.surface, best.x))
    outcomes = run_toys(toy, bootstrap, seed, workers, "Bootstrap", progress)
    repeats = [x for x in outcomes if x is not None]
    if len(repeats) < _FEWEST_REPEATS:
        raise InputError(
            "these data are too few for a nonparametric fit: nearly every bootstrap sample failed. "
            "Fit a law"
        )
    warnings = [] if best.converged else [not_converged("Fit a law instead.")]
    warnings += _offset_warnings(data, offset, is_given=s is not None)
    warnings += _band_warnings(problem, bootstrap, failed=bootstrap - len(repeats))
    fitted = problem.layout.free_values(np.array([best.x, *repeats]))
    groups = len(edges) - 1
    scanner_names = list(problem.layout.index)[groups:]
    return Nonparametric(
        data=data,
        s=offset,
        level=level,
        loglik=float(best.loglik),
        converged=bool(best.converged),
        warnings=(*warnings, *data_warnings(problem)),
        seed=seed,
        options=options,
        _edges=edges,
        _rates=g * fitted[:, :groups],
        _scanner_values=dict(zip(scanner_names, fitted[:, groups:].T, strict=True)),
    )


def require_poisson(arrivals: str) -> None:
    """Refuse the arrivals that a fit without a law cannot have."""
    chosen = arrivals_named(arrivals)
    if not chosen.is_memoryless:
        raise InputError(
            f"a fit without a size law cannot have {chosen.name} arrivals: it measures the rates "
            "of Poisson streamers of one density, and free sizes would imitate the long blobs of "
            "clusters or of dense tracks. Fit a law, or leave arrivals (--arrivals) out"
        )


def _longest_blob(term: Term) -> int:
    """Return the longest blob, refusing runs that cannot give the sizes."""
    if set(complete_runs(term).bins) != {"blob", "gap"}:
        raise InputError(
            "a nonparametric fit needs both complete blobs and complete gaps; "
            "give both, or fit a law"
        )
    if term.shortest_fitted("blob") > 1:
        raise InputError(
            "a nonparametric fit needs the shortest blobs; start blob_range at 1, or fit a law if "
            "they were not recorded"
        )
    longest = int(term.seen("blob").lengths[-1])
    if longest > _LONGEST_BLOB:
        raise InputError(
            f"the blob of {longest:,} cells is above the limit of {_LONGEST_BLOB:,} for a "
            "nonparametric fit. Leave it out with blob_range (--blob-range), or scan with a larger "
            "step"
        )
    return longest


def _start(problem: Problem, edges: Ints, cells_darkened: float, s: float) -> Floats:
    """Return geometric sizes of this mean, with the likeliest of the scanner's own starts."""
    survival = np.exp(-(edges - 1) / max(cells_darkened, 1.0))
    shares = -np.diff(survival) + _LEAST_STARTING_SHARE
    names = [parameter.name for parameter in problem.model.sizes.parameters]
    sizes = {"g": 1.0, **dict(zip(names, shares, strict=True))}
    starts = as_rows([sizes | scanner for scanner in problem.model.scanner.starting_values(s)])
    rows = problem.layout.from_samples([starts])
    return rows[problem.surface.loglik(rows).argmax()]


def _climb(surface: LikelihoodSurface, x: Floats) -> Point:
    """Maximize by scoring alone. With so many parameters a Hessian costs more than it saves."""
    every = np.ones(len(x), bool)
    return fisher_scoring(surface, surface.point(x), every, LOOSE / 10, newton=False)


def _refit(experiment: Experiment, rng: np.random.Generator) -> Floats | None:
    point = _climb(experiment.repeat(rng), experiment.x)
    return point.x if point.converged else None


def _offset_warnings(data: Data, s: float, is_given: bool) -> list[CodedWarning]:
    found = []
    if s > 0:
        unseen = f"{2 * s * data.h:.4g} {data.unit}".rstrip()
        text = (
            f"The scanner cannot see all streamers under 2sh = {unseen}, so F is not measured "
            "there. F and the mean describe visible streamers, and g is a lower limit."
        )
        found.append(CodedWarning(INVISIBLE_STREAMERS, text))
    if not is_given:
        text = (
            f"s is not given, so {s} is used. Every size may be off by the same amount, up to half "
            "a cell."
        )
        found.append(CodedWarning(OFFSET_ASSUMED, text))
    return found


def _band_warnings(problem: Problem, bootstrap: int, failed: int) -> list[CodedWarning]:
    (term,) = problem.surface.terms
    seen = term.seen("blob")
    bins = complete_runs(term).bins["blob"]
    found = []
    if bins.counts[-1] or not bins.is_open:
        text = (
            f"Blobs are not resolved beyond {seen.lengths[-1]} cells, so neither are sizes, and "
            "the mean may be too low."
        )
        found.append(CodedWarning(SIZES_UNRESOLVED, text))
    if failed:
        text = f"{failed} of {bootstrap} bootstrap fits failed and are left out of the band."
        found.append(CodedWarning(BOOTSTRAP_FAILED, text))
    if seen.counts.sum() < ENOUGH_BLOBS:
        text = (
            f"With only {seen.counts.sum()} blobs the band is approximate, and too narrow where "
            "the estimate is 0 or 1."
        )
        found.append(CodedWarning(FEW_BLOBS, text))
    return found
