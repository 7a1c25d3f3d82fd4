"""The size distribution without a law: `fit_nonparametric`, and its result `Nonparametric`.

The parameters are the rates of the streamers that darken 1, 2, ... cells, in groups that widen with
the size. They are fitted by maximum likelihood, and their errors come from a parametric bootstrap.
Use it to see the shape of the sizes before you choose a law.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from trackfit.base import checks
from trackfit.base.checks import ONE_SIGMA
from trackfit.base.display import Card
from trackfit.base.errors import InputError
from trackfit.base.files import PathLike
from trackfit.base.parallel import Workers
from trackfit.base.text import plus_minus
from trackfit.base.types import Amount, Floats, Ints, Seed, Values
from trackfit.base.warnings import (
    Code,
    CodedWarning,
    Warnings,
    not_converged,
    warnings_from_json,
    warnings_to_json,
)
from trackfit.data import Data, Histograms, Tracks, units
from trackfit.data.exclusion import Exclusions, without_tracks
from trackfit.inference.likelihood import model_options, samples_from_json, samples_to_json
from trackfit.inference.problem import Limits, Problem, chosen_scanner
from trackfit.inference.search import rough_estimate
from trackfit.inference.surface import LikelihoodSurface
from trackfit.inference.toys import Experiment, run_toys
from trackfit.inference.warnings import ENOUGH_BLOBS, data_warnings
from trackfit.io.given import read_scans
from trackfit.model.arrivals import arrivals_named
from trackfit.model.model import Model
from trackfit.model.parameters import as_rows
from trackfit.model.scanners import MIDDLE_OFFSET, Blurred, Ideal
from trackfit.model.sizes import FreeSizes, group_edges
from trackfit.model.terms.histograms import checked_range
from trackfit.model.terms.term import Term
from trackfit.model.terms.tracks import complete_runs
from trackfit.optimize.climb import LOOSE, fisher_scoring
from trackfit.optimize.surface import Point
from trackfit.results.estimates import (
    AT_BOUND,
    OK,
    Estimate,
    estimates_to_json,
    fixed_estimate,
    in_words,
)
from trackfit.results.gof import UNTESTED, GofResult, gof_from_json
from trackfit.results.saving import Saved
from trackfit.results.tables import Tabled, convergence, convergence_label

if TYPE_CHECKING:
    import pandas as pd

FEWEST_BOOTSTRAP = 10  # fewer samples give no usable error
_LONGEST_BLOB = 3000  # the time grows as its square, times the number of groups
_FEWEST_REPEATS = 5
_LEAST_STARTING_FRACTION = 1e-4  # so that every blob is possible at the start

_LAST_SHOWN = 0.9995  # the printed table ends where F has rounded to 1


# The result


@dataclass(frozen=True, repr=False, eq=False)
class Nonparametric(Tabled, Saved):
    """What `fit_nonparametric` returns. It describes the streamers that darken at least one cell.

    Attributes
    ----------
    g, mean : Estimate
        Their density and mean size, with bootstrap errors and 68.27% intervals.
    resolution : Estimate or None
        That of a blurred scanner.
    table : DataFrame
        The distribution of their sizes.
    unseen : float
        The size ``2sh``, below which a streamer may darken no cell, so that F is not measured.
    level : float
        The pointwise confidence level of the band.
    data, s, loglik, converged, warnings, seed
    """

    data: Data
    s: float
    level: float
    loglik: float
    converged: bool
    warnings: Warnings
    seed: int
    options: dict[str, Any]
    _edges: Ints  # group j darkens from _edges[j] to _edges[j + 1] - 1 cells
    _rates: Floats  # streamers a cell, as (1 + bootstrap samples, groups); the estimate is first
    _scanner_values: dict[str, Floats]  # the scanner's free parameters, in rows like those
    gof: GofResult = UNTESTED  # no test exists for it, and the result has to say that
    _kind = "nonparametric"

    @property
    def verdict(self) -> str:
        return self.gof.verdict

    @property
    def unseen(self) -> float:
        return 2 * self.s * self.data.h

    @cached_property
    def _fractions(self) -> Floats:
        return self._rates / self._rates.sum(axis=1, keepdims=True)

    def _size_that_darkens(self, cells: Floats) -> Floats:
        return (cells - 1 + 2 * self.s) * self.data.h

    @property
    def _sizes(self) -> Floats:
        """The size in the middle of each group."""
        return self._size_that_darkens((self._edges[:-1] + self._edges[1:] - 1) / 2)

    @property
    def g(self) -> Estimate:
        return _estimate(self._rates.sum(axis=1) / self.data.h, units.per(self.data.unit))

    @property
    def mean(self) -> Estimate:
        return _estimate(self._fractions @ self._sizes, self.data.unit)

    @property
    def resolution(self) -> Estimate | None:
        return self.scanner_estimates.get("resolution")

    @cached_property
    def problem(self) -> Problem:
        """The data and the model, for the plots and the report. It is not public."""
        return _free_problem(self.data, self._edges, 1.0, self.s, self.options)

    @property
    def scanner_estimates(self) -> dict[str, Estimate]:
        """The scanner's parameters besides s. They are not public."""
        parameters = self.problem.layout.parameters
        estimates = {
            name: fixed_estimate(value, parameters[name].unit)
            for name, value in self.options.get("fixed", {}).items()
        }
        for name, values in self._scanner_values.items():
            estimate = _estimate(values, parameters[name].unit)
            estimates[name] = estimate._replace(status=OK if estimate.lower else AT_BOUND)
        return estimates

    @property
    def table(self) -> "pd.DataFrame":
        """A row for each group of sizes.

        ``share`` is the fraction of streamers near ``size``, in a group that ends at ``edge``.
        ``cdf`` is F at ``edge``, averaged over one cell, and ``lower`` and ``upper`` are its band.
        """
        import pandas as pd

        return self._marked(pd.DataFrame(self._columns()))

    def summary(self) -> "pd.DataFrame":
        """Return the table, by size."""
        return self.table.set_index("size")

    def _columns(self) -> dict[str, Floats]:
        cdf = np.minimum(self._fractions.cumsum(axis=1), 1.0)
        lower, upper = _band(cdf, self.level)
        return {
            "size": self._sizes,
            "share": self._fractions[0],
            "edge": self._size_that_darkens(self._edges[1:] - 0.5),
            "cdf": cdf[0],
            "lower": lower,
            "upper": upper,
        }

    def fitted_term(self) -> tuple[Term, Values]:
        """Return the term of the data and the fitted values, for the plots. It is not public."""
        fitted = [*self._rates[0], *(values[0] for values in self._scanner_values.values())]
        layout = self.problem.layout
        x = layout.coordinates(dict(zip(layout.index, fitted, strict=True)))
        return next(self.problem.surface.terms_at(x[None]))

    def _warning_label(self) -> str:
        return convergence_label(self.converged)

    def _card(self) -> Card:
        rows = []
        for size, fraction, edge, cdf, lower, upper in zip(*self._columns().values(), strict=True):
            band = f"{lower:.3f} to {upper:.3f}"
            rows.append((f"{size:.4g}", f"{fraction:.3f}", f"{edge:.4g}", f"{cdf:.3f}", band))
            if cdf > _LAST_SHOWN:
                break
        unit = f" ({self.data.unit})" if self.data.unit else ""
        header = (f"size{unit}", "share", f"up to{unit}", "F", f"{100 * self.level:g}% band")
        facts = [
            ("Data", self.data.describe()),
            *self._scanner_facts(),
            ("Density of visible streamers", _with_unit(self.g)),
            ("Their mean size", _with_unit(self.mean)),
            ("Fit", f"{convergence(self.converged)}; {len(self._rates) - 1} bootstrap samples"),
            ("Log-likelihood", f"{self.loglik:.3f}"),
            *self.gof.facts(),
        ]
        title = f"Nonparametric size distribution at s = {self.s:g}"
        return Card(title, header, rows, facts, self.warnings)

    def _scanner_facts(self) -> list[tuple[str, str]]:
        scanner = self.problem.model.scanner
        if scanner.is_ideal:
            return []
        values = [f"{name} {in_words(e)}" for name, e in self.scanner_estimates.items()]
        return [("Scanner", ", ".join([scanner.describe(), *values]))]

    def _format(self) -> int:
        return self.problem.format

    def _json(self) -> dict[str, Any]:
        return {
            "law": "free",
            "parameters": estimates_to_json(
                {"g": self.g, "mean": self.mean} | self.scanner_estimates, self._warning_label()
            ),
            **model_options(self.options),
            "table": self._columns(),
            "converged": self.converged,
            "loglik": self.loglik,
            "s": self.s,
            "unseen": self.unseen,
            "level": self.level,
            **warnings_to_json(self.warnings),
            "seed": self.seed,
            "gof": self.gof.record(),
        }

    def _inputs(self) -> dict[str, Any]:
        of_scanner = {"scanner_values": self._scanner_values} if self._scanner_values else {}
        return {
            **of_scanner,
            "edges": self._edges,
            "rates": self._rates,
            "options": self.options,
            "data": samples_to_json({None: self.data}),
        }

    @classmethod
    def _from_json(cls, record: dict[str, Any]) -> "Nonparametric":
        edges = np.array(record["edges"], np.int64)
        return cls(
            data=samples_from_json(record["data"]),
            s=checks.offset(record["s"]),
            level=checks.number("level", record["level"], 0, 1),
            loglik=float(record["loglik"]),
            converged=bool(record["converged"]),
            warnings=warnings_from_json(record),
            seed=checks.whole("seed", record["seed"]),
            options=dict(record["options"]),
            _edges=edges,
            _rates=np.array(record["rates"], float).reshape(-1, len(edges) - 1),
            _scanner_values={
                name: np.array(rows, float)
                for name, rows in record.get("scanner_values", {}).items()
            },
            gof=gof_from_json(record),
        )


def _with_unit(estimate: Estimate) -> str:
    return f"{plus_minus(estimate.value, estimate.error)} {estimate.unit}".rstrip()


def _band(values: Floats, level: float) -> tuple[Any, Any]:
    """Return the percentile band of the bootstrap rows, widened to cover the estimate in row 0."""
    lower, upper = np.quantile(values[1:], [0.5 - level / 2, 0.5 + level / 2], axis=0)
    return np.minimum(lower, values[0]), np.maximum(upper, values[0])


def _estimate(values: Floats, unit: str) -> Estimate:
    lower, upper = _band(values, ONE_SIGMA)
    error = float(values[1:].std(ddof=1))
    return Estimate(float(values[0]), error, float(lower), float(upper), OK, unit)


# The fit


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
    exclude: Exclusions = None,
    seed: Seed = 0,
    workers: Workers = 1,
    progress: bool = False,
) -> Nonparametric:
    """Estimate the size distribution without a law.

    The parameters are the rates of the streamers that darken 1, 2, ... cells. Use it to see the
    shape of the sizes before you choose a law.

    Parameters
    ----------
    data, blob_range, gap_range, scanner, close, exclude
        One sample, its fit ranges, its scanner and the tracks to leave out, as for `fit`.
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
    data = without_tracks(read_scans(data, "fit_nonparametric"), exclude)
    if not isinstance(data, Histograms | Tracks):
        raise InputError("a nonparametric fit takes one sample; fit each on its own")
    require_poisson(arrivals)
    checks.sigmas(level)
    bootstrap = checks.whole("bootstrap", bootstrap, FEWEST_BOOTSTRAP)
    seed = checks.seed_value(seed)
    offset = MIDDLE_OFFSET if s is None else checks.offset(s)
    blobs = checked_range("blob_range", blob_range)
    gaps = checked_range("gap_range", gap_range)
    options: dict[str, Any] = {"bootstrap": bootstrap, "blob_range": blobs, "gap_range": gaps}
    chosen = chosen_scanner(data, scanner, close)
    if chosen != Ideal() or data.close:
        options |= {"scanner": chosen.name, "close": chosen.close}
    if resolution is not None:
        if "resolution" not in chosen.own_names():
            raise InputError(f"{chosen.phrase} has no resolution; add {Blurred.option()}")
        ruler = units.Ruler(data.unit, data.h)
        options["fixed"] = {"resolution": ruler.number("resolution", resolution, units.LENGTH)}

    # The groups follow from the runs, so these are first counted under a model without groups.
    counted = Model(FreeSizes(group_edges(0)), scanner=chosen).term(data, blobs, gaps)
    edges = group_edges(_longest_blob(counted) + 1)
    g, cells_darkened = rough_estimate(counted)
    problem = _free_problem(data, edges, g, offset, options)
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
    if not chosen.is_poisson:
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


def _free_problem(
    data: Data, edges: Ints, g: float, s: float, options: Mapping[str, Any]
) -> Problem:
    """Return the problem whose parameters are the groups' fractions of g, and then the scanner's.

    g is a rough density in cells. ``options`` are those of `fit_nonparametric`.
    """
    scanner = chosen_scanner(data, options.get("scanner", Ideal.name), options.get("close"))
    return Problem(
        data,
        Model(FreeSizes(edges), scanner=scanner),
        fixed={"g": g / data.h, "s": s, **options.get("fixed", {})},
        blob_range=options["blob_range"],
        gap_range=options["gap_range"],
    )


def _start(problem: Problem, edges: Ints, cells_darkened: float, s: float) -> Floats:
    """Return geometric sizes of this mean, with the likeliest of the scanner's own starts."""
    survival = np.exp(-(edges - 1) / max(cells_darkened, 1.0))
    fractions = -np.diff(survival) + _LEAST_STARTING_FRACTION
    names = [parameter.name for parameter in problem.model.sizes.parameters]
    sizes = {"g": 1.0, **dict(zip(names, fractions, strict=True))}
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
        found.append(CodedWarning(Code.INVISIBLE_STREAMERS, text))
    if not is_given:
        text = (
            f"s is not given, so {s} is used. Every size may be off by the same amount, up to half "
            "a cell."
        )
        found.append(CodedWarning(Code.OFFSET_ASSUMED, text))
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
        found.append(CodedWarning(Code.SIZES_UNRESOLVED, text))
    if failed:
        text = f"{failed} of {bootstrap} bootstrap fits failed and are left out of the band."
        found.append(CodedWarning(Code.BOOTSTRAP_FAILED, text))
    if seen.counts.sum() < ENOUGH_BLOBS:
        text = (
            f"With only {seen.counts.sum()} blobs the band is approximate, and too narrow where "
            "the estimate is 0 or 1."
        )
        found.append(CodedWarning(Code.FEW_BLOBS, text))
    return found
