"""`Posterior`: the draws, what they say of each parameter, and how to export them.

The second half gives the pointwise log-likelihood for leave-one-out cross-validation (PSIS-LOO).
The parts of the data that can be left out are the runs, or whole tracks where runs depend on each
other.
"""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from trackfit.base import checks
from trackfit.base.checks import ONE_SIGMA
from trackfit.base.display import Card
from trackfit.base.errors import InputError
from trackfit.base.files import PathLike, atomic
from trackfit.base.text import printable
from trackfit.base.types import Floats
from trackfit.base.warnings import Warnings, warnings_from_json, warnings_to_json
from trackfit.inference.bayes import arviz_adapter
from trackfit.inference.fitting import Fit, fit_from_json
from trackfit.inference.problem import RATIO, Problem, quantities, ratio_of_samples
from trackfit.inference.surface import LikelihoodSurface
from trackfit.model.terms.dipped import DippedTerm
from trackfit.model.terms.tracks import TrackTerm
from trackfit.results.estimates import (
    ESTIMATE_HEADER,
    FIXED,
    OK,
    UNDETERMINED,
    Estimate,
    estimate_row,
    estimates_to_json,
)
from trackfit.results.gof import UNTESTED, GofResult, gof_from_json
from trackfit.results.saving import Saved, inputs_of, outputs_of
from trackfit.results.tables import Estimated, convergence

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False, eq=False)
class Posterior(Estimated, Saved):
    """What `sample` returns.

    Attributes
    ----------
    values, errors : dict
        The median and the standard deviation of each parameter, the fixed ones too.
    status : dict
        "ok", "fixed", or "undetermined" where a default prior and not the data sets the result.
    derived : dict
        An `Estimate` of each derived quantity in the printed table, such as ``total_g``.
    draws : pandas.DataFrame
        A column for each free parameter.
    ess, rhat : dict
        The effective sample size and R-hat of each free parameter.
    converged : bool
        Whether both met their targets.
    priors : dict
        The prior of each free parameter, in words.
    fit : Fit
        The maximum-likelihood fit that the sampler started from.
    verdict : str
        What `goodness_of_fit` has found of this posterior, or "Not tested."
    warnings : tuple of str
    seed : int
    """

    fit: Fit
    ess: Mapping[str, float]
    rhat: Mapping[str, float]
    converged: bool
    statuses: Mapping[str, str]  # as the sampler judged them; they go into the estimates
    priors: Mapping[str, str]
    warnings: Warnings
    seed: int
    chains: Floats  # (chains, walkers, steps, parameters), in the data's unit
    settings: Mapping[str, int]
    gof: GofResult = UNTESTED  # not public
    _kind = "posterior"

    @property
    def verdict(self) -> str:
        return self.gof.verdict

    @property
    def draws(self) -> "pd.DataFrame":
        """A column for each free parameter. The rows run chain by chain, then walker by walker."""
        import pandas as pd

        names = list(self.fit.likelihood.names)
        return self._noted(pd.DataFrame(self._rows, columns=names, copy=True))

    @property
    def _rows(self) -> Floats:
        return self.chains.reshape(-1, self.chains.shape[-1])

    @cached_property
    def coordinates(self) -> Floats:
        """The draws in the search coordinates of the fit, a row each."""
        pairs = zip(self.fit.problem.layout.free, self._rows.T, strict=True)
        return np.column_stack([parameter.coordinate(draws) for parameter, draws in pairs])

    @cached_property
    def draws_by_name(self) -> dict[str, Floats]:
        """The draws of the free parameters and of the derived quantities."""
        columns = dict(zip(self.fit.likelihood.names, self._rows.T, strict=True))
        for name, quantity in quantities(self.fit.problem).items():
            columns[name] = quantity.at(self.coordinates)
        return columns

    @cached_property
    def estimates(self) -> dict[str, Estimate]:
        """The median, standard deviation and central 68.27% interval of each parameter."""
        return self._from_draws(self.fit.estimates)

    def shown_estimates(self) -> dict[str, Estimate]:
        """Return the same for the parameters, and the derived quantities that add to them."""
        return self._from_draws(self.fit.shown_estimates())

    @property
    def derived(self) -> dict[str, Estimate]:
        """The derived quantities that add something to the parameters."""
        shown = self.shown_estimates()
        return {name: shown[name] for name in shown if name not in self.estimates}

    def _from_draws(self, fitted: Mapping[str, Estimate]) -> dict[str, Estimate]:
        """Replace the fit's estimates by those of the posterior, except the fixed ones."""
        estimates = dict(fitted)
        for name, estimate in fitted.items():
            if estimate.status != FIXED:
                draws, status = self.draws_by_name[name], self.statuses.get(name, OK)
                estimates[name] = _estimate(draws, ONE_SIGMA, status, estimate.unit)
        return estimates

    def interval(self, name: str, level: float = ONE_SIGMA) -> tuple[float, float]:
        """Return the central credible interval of a parameter or a derived quantity.

        Parameters
        ----------
        name
            Such as "g", "effective_size" or "total_g".
        level
            The probability that the interval contains, by default 68.27%.

        Returns
        -------
        lower, upper : float
            The quantiles ``(1 - level) / 2`` and ``(1 + level) / 2`` of the draws.
        """
        checks.sigmas(level)  # refuses a level that is no probability
        if self.statuses.get(name) == FIXED:
            return self.fit.interval(name)
        if name not in self.draws_by_name:
            raise InputError(f"{name!r} is unknown; choose from {', '.join(self.draws_by_name)}")
        return _central_interval(self.draws_by_name[name], level)

    def ratio(self, sample: Hashable, reference: Hashable, level: float = ONE_SIGMA) -> Estimate:
        """Return the density of ``sample`` over that of ``reference``.

        Returns
        -------
        Estimate
            The median and the standard deviation, with the central interval at ``level``.
        """
        checks.sigmas(level)
        fitted = self.fit.ratio(sample, reference)
        if fitted.status == FIXED:
            return fitted
        draws = ratio_of_samples(self.fit.problem, sample, reference).at(self.coordinates)
        status = UNDETERMINED if fitted.status == UNDETERMINED else OK
        return _estimate(draws, level, status, fitted.unit)

    def summary(self) -> "pd.DataFrame":
        """Return a row for each parameter.

        Returns
        -------
        pandas.DataFrame
            The median ``value``, the standard deviation ``error``, the ends ``lower`` and ``upper``
            of the central 68.27% interval, ``status``, ``unit``, ``ess`` and ``rhat``.
        """
        import pandas as pd

        table = self._estimate_table().assign(ess=pd.Series(self.ess), rhat=pd.Series(self.rhat))
        return self._marked(table)

    def to_arviz(self, *, log_likelihood: bool = False) -> Any:
        """Return the draws in arviz's format, with a chain for each independent ensemble.

        They are those of the free parameters, and of each density's ratio to the first.

        Parameters
        ----------
        log_likelihood
            Add the log-probability of each run, for ``arviz.loo`` and ``arviz.compare``. With
            clustered or mixed arrivals it is that of each track, so compare those only with each
            other. The draws are thinned if the table would pass 200 MB.

        Returns
        -------
        arviz.InferenceData or xarray.DataTree
            Whichever the installed arviz uses. A "/" in a name becomes "|", since netCDF would
            read it as a folder. The ``attrs`` of its ``posterior`` contain the ``verdict``, and the
            ``warnings`` and ``warning_codes`` a line each.
        """
        problem = self.fit.problem
        ratios = [name for name, each in quantities(problem).items() if each.kind == RATIO]
        groups = {}
        stride = 1
        if log_likelihood:
            x = self.coordinates.reshape(len(self.chains), -1, self.chains.shape[-1])
            logp, stride = _every_part(problem, x)
            part = "runs" if problem.model.has_independent_runs else "tracks"
            groups["log_likelihood"] = {part: logp}
        variables = {}
        for name in (*self.fit.likelihood.names, *ratios):
            by_chain = self.draws_by_name[name].reshape(len(self.chains), -1)
            variables[name.replace("/", "|")] = by_chain[:, ::stride]
        exported = arviz_adapter.from_groups({"posterior": variables, **groups})
        for key, note in self._notes().items():
            lines = [note] if isinstance(note, str) else note  # netCDF does not keep lists as such
            exported.posterior.attrs[key] = "\n".join(map(printable, lines))
        return exported

    def to_netcdf(self, path: PathLike) -> None:
        """Write the draws to ``path`` as a netCDF file, which ``arviz.from_netcdf`` reads."""
        content = arviz_adapter.netcdf_bytes(self.to_arviz())
        with atomic(path) as scratch:
            scratch.write_bytes(content)

    def _warning_label(self) -> str:
        return super()._warning_label() or self.gof.warning_label

    def _card(self) -> Card:
        rows = [
            (*estimate_row(name, estimate, self._warning_label()), *self._convergence_cells(name))
            for name, estimate in self.shown_estimates().items()
        ]
        sampling = (
            f"{convergence(self.converged)}; {len(self._rows):,} draws "
            f"from {len(self.chains)} independent ensembles, seed {self.seed}"
        )
        facts = [*self.fit.problem.facts(), ("Sampling", sampling)]
        facts += [(f"Prior of {name}", prior) for name, prior in self.priors.items()]
        facts += self.gof.facts()
        header = (*ESTIMATE_HEADER, "ESS", "R-hat")
        return Card(f"Posterior, {self.fit.law} sizes", header, rows, facts, self.warnings)

    def _convergence_cells(self, name: str) -> tuple[str, str]:
        if name not in self.ess:
            return "", ""
        return f"{self.ess[name]:.0f}", f"{self.rhat[name]:.3f}"

    def _format(self) -> int:
        return self.fit.problem.format

    def _json(self) -> dict[str, Any]:
        parameters = estimates_to_json(self.estimates, self._warning_label())
        for name, entry in parameters.items():
            entry.update(ess=self.ess.get(name), rhat=self.rhat.get(name))
        return {
            "law": self.fit.law,
            **self.fit.problem.model_options,
            "converged": self.converged,
            "loglik": self.fit.loglik,
            "parameters": parameters,
            "derived": estimates_to_json(self.derived, self._warning_label()),
            "priors": self.priors,
            "settings": self.settings,
            **warnings_to_json(self.warnings),
            "seed": self.seed,
            "gof": self.gof.record(),
        }

    def _inputs(self) -> dict[str, Any]:
        return {"fit": outputs_of(self.fit) | inputs_of(self.fit), "draws": self.chains}

    @classmethod
    def _from_json(cls, record: dict[str, Any]) -> "Posterior":
        fit = fit_from_json(record["fit"])
        entries = record["parameters"]
        free = fit.likelihood.names
        draws = np.array(record["draws"], float)
        lost = {
            name: UNDETERMINED
            for name, entry in record["derived"].items()
            if entry["status"] == UNDETERMINED
        }
        return cls(
            fit=fit,
            ess={name: float(entries[name]["ess"] or np.nan) for name in free},
            rhat={name: float(entries[name]["rhat"] or np.nan) for name in free},
            converged=bool(record["converged"]),
            statuses={name: str(entries[name]["status"]) for name in fit.status} | lost,
            priors=dict(record["priors"]),
            warnings=warnings_from_json(record),
            seed=checks.whole("seed", record["seed"]),
            chains=draws.reshape(*draws.shape[:3], len(free)),  # refuses any other shape
            settings=dict(record["settings"]),
            gof=gof_from_json(record),
        )


def _estimate(draws: Floats, level: float, status: str, unit: str) -> Estimate:
    lower, upper = _central_interval(draws, level)
    return Estimate(float(np.median(draws)), float(draws.std()), lower, upper, status, unit)


def _central_interval(draws: Floats, level: float) -> tuple[float, float]:
    lower, upper = np.quantile(draws, [0.5 - level / 2, 0.5 + level / 2])
    return float(lower), float(upper)


# The pointwise log-likelihood

# Too few tracks give no standard error. The most take 160 MB for their probabilities under 2,000
# draws, which arviz copies several times.
_TRACKS = (10, 10_000)
_BLOCK = 2_000_000  # probabilities of single runs that are held at a time

# arviz needs a number for each draw and each run. The draws are thinned to keep those to 200 MB,
# but never to so few that the tail of the importance weights cannot be fitted.
_MOST_NUMBERS = 25_000_000
_FEWEST_DRAWS = 500
_ROUNDING = 1e-12  # a log-probability so near to 0 is 0


def check_leave_one_out(problem: Problem, remedy: str) -> None:
    """Refuse data that have no independent parts to leave out."""
    fewest, most = _TRACKS
    if problem.model.has_independent_runs:
        runs = sum(term.run_count for term in problem.surface.terms if isinstance(term, DippedTerm))
        if runs > most:
            raise InputError(
                f"on tracks that dip each run has its own probability, and PSIS-LOO takes up to "
                f"{most:,} of them, but these data have {runs:,}. {remedy}"
            )
        return
    arrivals = problem.model.arrivals.name
    opening = f"under {arrivals} arrivals runs depend on each other, so PSIS-LOO leaves out"
    tracks = 0
    for term in problem.surface.terms:
        if not isinstance(term, TrackTerm):
            raise InputError(
                f"{opening} whole tracks, which histograms and fit ranges do not keep. {remedy}"
            )
        tracks += term.runs.track_count
    if not fewest <= tracks <= most:
        raise InputError(
            f"{opening} whole tracks. It takes {fewest} to {most:,} of them, and these data have "
            f"{tracks:,}. {remedy}"
        )


def independent_parts(surface: LikelihoodSurface, x: Floats) -> tuple[Floats, Floats]:
    """Return the log-probabilities of the distinct parts, for rows of x, and their numbers."""
    if surface.model.has_independent_runs:
        return surface.pointwise(x)
    rows_at_a_time = max(_BLOCK // max(term.run_count for term in surface.terms), 1)
    blocks = []
    for first in range(0, len(x), rows_at_a_time):
        by_sample = []
        for term, values in surface.terms_at(x[first : first + rows_at_a_time]):
            assert isinstance(term, TrackTerm)
            by_sample.append([term.per_track(row) for row in term.pointwise(values)[0]])
        blocks.append(np.hstack(by_sample))
    logp = np.vstack(blocks)
    return logp, np.ones(logp.shape[1])


def _every_part(problem: Problem, x: Floats) -> tuple[Floats, int]:
    """Return the log-probability of every part for every n-th draw, and that n.

    ``x`` has the shape (chains, draws, coordinates), and the result (chains, draws, parts). Equal
    runs each get a column, since arviz takes no weights. A run that is certain, such as a last
    cell that begins one, gets none: it adds nothing, and arviz would take it for an outlier.
    """
    check_leave_one_out(problem, "Leave log_likelihood out")
    chains, draws, coordinates = x.shape
    _, counts = independent_parts(problem.surface, x[0, :1])
    parts = int(counts.sum())
    if parts * _FEWEST_DRAWS > _MOST_NUMBERS:
        raise InputError(
            f"arviz needs a column for each of these {parts:,} runs, and the limit is "
            f"{_MOST_NUMBERS // _FEWEST_DRAWS:,}. Use compare(..., loo=True), which has none"
        )
    stride = math.ceil(chains * draws * parts / _MOST_NUMBERS)
    logp, _ = independent_parts(problem.surface, x[:, ::stride].reshape(-1, coordinates))
    is_uncertain = (logp < -_ROUNDING).any(axis=0)
    logp = logp[:, is_uncertain].repeat(counts[is_uncertain].astype(int), axis=1)
    return logp.reshape(chains, len(logp) // chains, -1), stride
