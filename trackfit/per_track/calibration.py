"""`calibrate`: the size law and the offset, fitted to a beam whose tracks differ in density.

Use it where no sample of one density is at hand for `fit`. It first fits one density to all the
tracks. That gives the start, and the loads that the population of densities may take. It then
maximizes the likelihood of ``population``, in which the weights of those loads are profiled out.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from trackfit.base import checks
from trackfit.base.checks import ONE_SIGMA
from trackfit.base.display import Card
from trackfit.base.errors import InputError
from trackfit.base.text import counted
from trackfit.base.types import Amount
from trackfit.base.warnings import Code, CodedWarning, Warnings, data_notes, not_converged
from trackfit.data import Tracks
from trackfit.data.evenness import uneven_warnings
from trackfit.data.exclusion import Exclusions, without_tracks
from trackfit.inference.fitting import parameter_interval
from trackfit.inference.likelihood import Likelihood
from trackfit.inference.optimum import Optimum, parameter_estimates
from trackfit.inference.problem import Problem
from trackfit.inference.search import best_first, climb_with_s_last, is_regular, search
from trackfit.laws import Law
from trackfit.laws.catalogue import LawChoice
from trackfit.model.terms.single_tracks import IndependentRuns
from trackfit.per_track.arguments import chosen_close, require_poisson_tracks, whole_tracks
from trackfit.per_track.population import PopulationSurface, candidate_log_loads, grid_at
from trackfit.per_track.subsamples import Beam, even_sample
from trackfit.results.estimates import (
    AT_BOUND,
    ESTIMATE_HEADER,
    UNDETERMINED,
    Estimate,
    estimate_row,
    in_words,
)
from trackfit.results.gof import UNTESTED
from trackfit.results.tables import Estimated, convergence

_ENOUGH_TRACKS = 30  # fewer do not outline a population


@dataclass(frozen=True, repr=False, eq=False)
class Calibration(Estimated):
    """What `calibrate` returns. Give it as the ``law`` of `ionization` or `identify`.

    Attributes
    ----------
    values, errors, status : dict
        By parameter of the size law and of the scanner, as in `Fit`.
    estimates : dict of Estimate
        The same, with the interval and the unit of each.
    size_law : Law
        The fitted size law.
    scanner, close
        The scanner that was fitted, and the length up to which gaps were closed.
    converged : bool
    warnings : tuple of str
        Each has a ``code``.
    """

    converged: bool
    warnings: Warnings
    estimates: Mapping[str, Estimate]
    optimum: Optimum  # not public

    @property
    def size_law(self) -> Law:
        """The fitted size law."""
        return self.problem.model.law.with_parameters(self.values)

    @property
    def scanner(self) -> str:
        """The name of the scanner."""
        return self.problem.model.scanner.name

    @property
    def close(self) -> int:
        """The length up to which gaps were closed."""
        return self.problem.model.close

    @property
    def problem(self) -> Problem:
        """The tracks that were used, with their model. Not public."""
        return self.optimum.problem

    def interval(self, name: str, level: float = ONE_SIGMA) -> tuple[float, float]:
        """Return the profile-likelihood interval of a parameter.

        The population is fitted anew at each point of the profile.

        Parameters
        ----------
        name : str
            A parameter of the size law or of the scanner, such as ``"s"``.
        level : float
            The confidence level, by default that of one standard deviation.

        Returns
        -------
        lower, upper : float
        """
        checks.sigmas(level)
        if name not in self.estimates:
            raise InputError(f"{name!r} is unknown; choose from {', '.join(self.estimates)}")
        return parameter_interval(self, name, level)

    def _card(self) -> Card:
        return Card(
            title=f"Calibration on a mixed beam, {self.problem.model.law.name} sizes",
            header=ESTIMATE_HEADER,
            rows=[estimate_row(*entry, self._warning_label()) for entry in self.estimates.items()],
            facts=[*self.problem.facts(), ("Fit", convergence(self.converged)), *UNTESTED.facts()],
            warnings=self.warnings,
        )


def calibrate(
    tracks: Beam,
    law: LawChoice = "gamma",
    *,
    fixed: Mapping[str, Amount] | None = None,
    constraints: Mapping[str, tuple[Amount, Amount]] | None = None,
    scanner: str = "ideal",
    close: int | None = None,
    arrivals: str = "poisson",
    exclude: Exclusions = None,
) -> Calibration:
    """Fit the size law and the offset s to tracks that each have their own density.

    One density for all tracks, as in `fit`, would bias the sizes of a mixed beam, and so would
    maximizing over the density of each. So the densities are summed over a population of free form,
    whose weights ``w_j`` are fitted along with the law::

        log L(law, s) = max over w of  Σ_tracks log Σ_j w_j P(track | g_j, law, s)

    Parameters
    ----------
    tracks : Tracks or path, or an iterable of those
        The beam, whole or in parts. Of over 100,000 tracks, or 8 million runs, an even sample is
        used.
    law : str or Law
        The family of size laws, as in `fit`.
    fixed : dict, optional
        The known values of parameters of the law, or of s.
    constraints : dict, optional
        Outside measurements of such parameters, each as (value, error).
    scanner : str
        "ideal", or "blurred", which adds the parameter ``resolution``, as in `fit`.
    close : int, optional
        Close the gaps of up to so many cells, as in `fit`. By default it is what the tracks record.
    arrivals : str
        "poisson" or "mixed", which are the same here: each track has its own density. For clusters,
        calibrate with `fit` on one species.
    exclude : list of str, optional
        The names of tracks to leave out, as in `fit`. The beam must then be whole.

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
    require_poisson_tracks(arrivals)
    if exclude is not None:
        tracks = without_tracks(whole_tracks(tracks, "calibrate with exclude"), exclude)
    sample, total = even_sample(tracks)
    pooled = Likelihood(
        sample, law, fixed=fixed, constraints=constraints, scanner=scanner, close=close
    )
    _check_can_calibrate(pooled.problem)

    # The population takes the place of g, which is fixed only to take it out of the search.
    all_fixed = {**pooled.problem.layout.fixed, "g": pooled.start["g"]}
    problem = Problem(sample, pooled.problem.model, fixed=all_fixed, constraints=constraints)
    optimum = _population_optimum(problem, pooled.problem, sample)
    estimates, _ = parameter_estimates(optimum)
    del estimates["g"]
    converged = bool(optimum.best.converged)

    grid = grid_at(optimum.surface, optimum.best.x)
    misfits = int(grid.solve(grid.single_tracks(sample.runs)).misfit.sum())
    _, on_close = chosen_close(sample, close)
    warnings = (
        *_fit_warnings(converged, misfits),
        *uneven_warnings(sample.runs, sample.name_of),
        *_parameter_warnings(estimates),
        *_sample_warnings(len(sample), total),
        *on_close,
        *data_notes(sample.notes),
    )
    return Calibration(converged, warnings, estimates, optimum)


def for_own_tracks(calibration: Calibration) -> Calibration:
    """Drop the warning that the tracks are uneven, since their own table will look for that."""
    kept = [warning for warning in calibration.warnings if warning.code != Code.UNEVEN_TRACKS]
    return replace(calibration, warnings=tuple(kept))


def _check_can_calibrate(pooled: Problem) -> None:
    if "g" in pooled.layout.fixed or "g" in pooled.options["constraints"]:
        raise InputError(
            "g cannot be fixed or constrained, since each track has its own; "
            "name only the law and s"
        )
    if pooled.model.law.depends_on_density:
        raise InputError(
            f"the {pooled.model.law.name} law depends on g, so a mixed beam has no one law; "
            "choose another"
        )
    (term,) = pooled.surface.terms
    if not all(term.seen(kind).counts.size for kind in ("blob", "gap")):
        raise InputError(
            "the tracks hold only blobs or only gaps, so they cannot calibrate; "
            "give a law and s, or a fit"
        )


def _population_optimum(problem: Problem, pooled: Problem, tracks: Tracks) -> Optimum:
    """Search the population's likelihood, from the best fit with one density for all tracks."""
    pooled_maxima, _ = search(pooled.surface)
    pooled_x = pooled_maxima[0].x
    grid = grid_at(pooled.surface, pooled_x)
    curves = grid.single_tracks(tracks.runs)
    assert isinstance(curves, IndependentRuns)  # the streamers are Poisson
    log_loads = candidate_log_loads(grid.solve(curves), grid)
    surface = PopulationSurface(problem.surface, curves, log_loads)

    start = np.delete(pooled_x, pooled.layout.index["g"])
    best, *others = best_first(surface, climb_with_s_last(surface, start))
    population = surface.freeze_start(best.x)
    best = best._replace(converged=best.converged and population.converged)
    return Optimum(problem, surface, [best, *others], is_regular(surface, best))


def _fit_warnings(converged: bool, misfits: int) -> Iterator[CodedWarning]:
    if not converged:
        yield not_converged()
    if misfits:
        yield CodedWarning(
            Code.MISFIT_TRACKS,
            f"In {counted(misfits, 'track')} the gaps contradict the blobs, which may have pulled "
            "the law. Mark any scratches as unreadable and calibrate again, or try another law.",
        )


def _parameter_warnings(estimates: Mapping[str, Estimate]) -> Iterator[CodedWarning]:
    for name, estimate in estimates.items():
        if estimate.status == AT_BOUND:
            yield CodedWarning(
                Code.AT_BOUND,
                f"{name} is at a bound, or within an error of it: {in_words(estimate)} at 68%.",
            )
        elif estimate.status == UNDETERMINED:
            yield CodedWarning(
                Code.UNDETERMINED,
                f"These tracks cannot determine {name}; the other errors allow for that. "
                "If it is known, fix it.",
            )


def _sample_warnings(used: int, total: int) -> Iterator[CodedWarning]:
    if used < total:
        yield CodedWarning(
            Code.THINNED,
            f"An even sample of {used:,} of the {total:,} tracks was used, to bound the memory.",
        )
    if used < _ENOUGH_TRACKS:
        yield CodedWarning(
            Code.FEW_TRACKS,
            f"With only {counted(used, 'track')} the scatter of densities is poorly known, "
            "and the intervals may be too short.",
        )
