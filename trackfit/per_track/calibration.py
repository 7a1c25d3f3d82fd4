"""The size law and the offset, measured on a beam whose tracks differ in density."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from trackfit.base import checks
from trackfit.base.checks import ONE_SIGMA
from trackfit.base.display import Card
from trackfit.base.errors import InputError
from trackfit.base.text import counted
from trackfit.data import Tracks
from trackfit.inference.estimates import Optimum
from trackfit.inference.fit_result import describe_data
from trackfit.inference.likelihood import Likelihood
from trackfit.inference.optimize import maximize
from trackfit.inference.search import is_plain, search, settle
from trackfit.laws import Law
from trackfit.per_track.grid import DensityGrid
from trackfit.per_track.population import PopulationSurface, candidate_log_loads
from trackfit.per_track.tally import Tally
from trackfit.per_track.thinning import even_sample
from trackfit.results.estimates import (
    AT_BOUND,
    ESTIMATE_HEADER,
    FIXED,
    UNDETERMINED,
    Estimate,
    estimate_row,
    in_words,
)
from trackfit.results.tables import Estimated, convergence
from trackfit.results.warnings import CodedWarning, Warnings, data_notes, not_converged

# The codes of the warnings. That about a parameter has its status for a code.
MISFIT_TRACKS = "misfit-tracks"
THINNED = "thinned"
FEW_TRACKS = "few-tracks"

_ENOUGH_TRACKS = 30  # fewer do not outline a population


@dataclass(frozen=True, repr=False, eq=False)
class Calibration(Estimated):
    """What `calibrate` returns. Give it as the ``law`` of `ionization` or `identify`.

    Attributes
    ----------
    values, errors, status : dict
        By parameter of the size law, and ``s``, as in `Fit`.
    estimates : dict of Estimate
        The same, with the interval and the unit of each.
    size_law : Law
        The fitted size law.
    converged : bool
    warnings : tuple of str
        Each has a ``code``.
    """

    converged: bool
    warnings: Warnings
    estimates: Mapping[str, Estimate] = field()
    _optimum: Optimum = field()

    @property
    def size_law(self) -> Law:
        """The fitted size law."""
        law = self._optimum.surface.law
        return law._with([self.values[name] for name in law._shapes])

    def interval(self, name: str, level: float = ONE_SIGMA) -> tuple[float, float]:
        """Return the profile-likelihood interval of a parameter.

        The population is fitted anew at each point of the profile.

        Parameters
        ----------
        name : str
            A parameter of the size law, or ``"s"``.
        level : float
            The confidence level, by default that of one standard deviation.

        Returns
        -------
        lower, upper : float
        """
        z = checks.sigmas(level)
        if name not in self.estimates:
            raise InputError(f"{name!r} is unknown; choose from {', '.join(self.estimates)}")
        estimate = self.estimates[name]
        if level == ONE_SIGMA or estimate.status == FIXED:
            return estimate.lower, estimate.upper
        i = self._optimum.layout.index[name]
        return self._optimum.limits(i, self._optimum.ends(i, z))

    def _card(self) -> Card:
        likelihood = self._optimum.likelihood
        return Card(
            title=f"Calibration on a mixed beam, {likelihood._law.name} sizes",
            header=ESTIMATE_HEADER,
            rows=[estimate_row(name, estimate) for name, estimate in self.estimates.items()],
            facts=[*describe_data(likelihood), ("Fit", convergence(self.converged))],
            warnings=self.warnings,
        )


def calibrate(
    tracks: Tracks | Iterable[Tracks],
    law: str | Law = "gamma",
    *,
    fixed: Mapping[str, float] | None = None,
    constraints: Mapping[str, tuple[float, float]] | None = None,
) -> Calibration:
    """Fit the size law and the offset s to tracks that each have their own density.

    One density for all tracks, as in `fit`, would bias the sizes of a mixed beam, and so would
    maximizing over the density of each. So the densities are summed over a population of free form,
    whose weights ``w_j`` are fitted along with the law::

        log L(law, s) = max over w of  Σ_tracks log Σ_j w_j P(track | g_j, law, s)

    Parameters
    ----------
    tracks : Tracks, or an iterable of Tracks
        The beam, whole or in parts. Of over 100,000 tracks, or 8 million runs, an even sample is
        used.
    law : str or Law
        The family of size laws, as in `fit`.
    fixed : dict, optional
        The known values of parameters of the law, or of s.
    constraints : dict, optional
        Outside measurements of such parameters, each as (value, error).

    Returns
    -------
    Calibration

    See Also
    --------
    ionization : The density of each track, given a calibration.

    Examples
    --------
    >>> from trackfit import TrackModel, laws
    >>> species = [TrackModel(g, laws.Gamma(4, 0.4), h=1, s=0.2) for g in (0.1, 0.3)]
    >>> beam = [model.simulate(300, 100, seed=1) for model in species]
    >>> result = calibrate(beam, "gamma", fixed={"s": 0.2})
    >>> abs(result.values["mean"] - 4) < 3 * result.errors["mean"]
    True
    """
    sample, total = even_sample(tracks)
    pooled = Likelihood(sample, law, fixed=fixed, constraints=constraints)
    _check_can_calibrate(pooled)

    # The population takes the place of g, which is fixed only to take it out of the search.
    held = {**pooled._options["fixed"], "g": pooled.start["g"]}
    without_g = Likelihood(sample, law, fixed=held, constraints=constraints)
    tally = Tally.of(sample.runs)
    optimum = _PopulationOptimum(without_g, pooled, tally)
    estimates = {name: estimate for name, estimate in optimum.estimates()[0].items() if name != "g"}
    converged = bool(optimum.best.converged)

    grid = DensityGrid(pooled._law, optimum.surface.thetas(optimum.best.x[None])[0][0])
    misfits = int(grid.solve(tally).misfit.sum())
    warnings = (
        *_fit_warnings(converged, misfits),
        *_parameter_warnings(estimates),
        *_sample_warnings(len(sample), total),
        *data_notes(sample.notes),
    )
    return Calibration(converged, warnings, estimates, optimum)


class _PopulationOptimum(Optimum):
    """The maximum over the size law and offset, searched from that of one density for all."""

    def __init__(self, likelihood: Likelihood, pooled: Likelihood, tally: Tally) -> None:
        super().__init__(likelihood, [], False)
        anchors = search(pooled._surface)[0]
        grid = DensityGrid(pooled._law, pooled._surface.thetas(anchors[0].x[None])[0][0])
        log_loads = candidate_log_loads(grid.solve(tally), grid)
        self.surface = surface = PopulationSurface(self.surface, tally, log_loads)
        offsets = np.array([p.role == "s" for p in self.layout.free], bool)
        found = [maximize(self.surface, anchors[0].x[1:], ~offsets)]
        if offsets.any():
            found.append(maximize(self.surface, found[0].x))
        self.anchors = settle(self.surface, found)
        population = surface.freeze_start(self.best.x)
        self.anchors[0] = self.best._replace(converged=population.converged and self.best.converged)
        self.plain = is_plain(self.surface, self.best)


def _check_can_calibrate(pooled: Likelihood) -> None:
    if "g" not in pooled.names or "g" in pooled._options["constraints"]:
        raise InputError(
            "g cannot be fixed or constrained, since each track has its own; "
            "name only the law and s"
        )
    if pooled._law._at_density(1.0) is not pooled._law:
        raise InputError(
            f"the {pooled._law.name} law depends on g, so a mixed beam has no one law; "
            "choose another"
        )
    if not all(pooled._surface.terms[0].seen(kind)[1].size for kind in ("blob", "gap")):
        raise InputError(
            "the tracks hold only blobs or only gaps, so they cannot calibrate; "
            "give a law and s, or a fit"
        )


def _fit_warnings(converged: bool, misfits: int) -> Iterator[CodedWarning]:
    if not converged:
        yield not_converged()
    if misfits:
        yield CodedWarning(
            MISFIT_TRACKS,
            f"In {counted(misfits, 'track')} the gaps contradict the blobs, which may have pulled "
            "the law. Mark any scratches as unreadable and calibrate again, or try another law.",
        )


def _parameter_warnings(estimates: Mapping[str, Estimate]) -> Iterator[CodedWarning]:
    for name, estimate in estimates.items():
        if estimate.status == AT_BOUND:
            yield CodedWarning(
                AT_BOUND,
                f"{name} is at a bound, or within an error of it: {in_words(estimate)} at 68%.",
            )
        elif estimate.status == UNDETERMINED:
            yield CodedWarning(
                UNDETERMINED,
                f"These tracks cannot determine {name}; the other errors allow for that. "
                "If it is known, fix it.",
            )


def _sample_warnings(used: int, total: int) -> Iterator[CodedWarning]:
    if used < total:
        yield CodedWarning(
            THINNED,
            f"An even sample of {used:,} of the {total:,} tracks was used, to bound the memory.",
        )
    if used < _ENOUGH_TRACKS:
        yield CodedWarning(
            FEW_TRACKS,
            f"With only {counted(used, 'track')} the population is ill defined, "
            "and the intervals may be too short.",
        )
