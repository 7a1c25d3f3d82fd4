"""The size law and offset, measured on a beam whose tracks differ in density."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from trackfit.base import checks
from trackfit.base.checks import ONE_SIGMA
from trackfit.base.display import Card
from trackfit.base.errors import InputError
from trackfit.base.text import counted
from trackfit.data import Tracks
from trackfit.data.runs import Runs, join
from trackfit.inference.estimates import Optimum
from trackfit.inference.fit_result import describe_data
from trackfit.inference.likelihood import Likelihood
from trackfit.inference.optimize import maximize
from trackfit.inference.search import is_plain, search, settle
from trackfit.per_track.grid import Grid
from trackfit.per_track.population import Population, support
from trackfit.per_track.tally import Tally, whole_tracks
from trackfit.results.estimates import (
    AT_BOUND,
    ESTIMATE_HEADER,
    FIXED,
    OK,
    Estimate,
    estimate_row,
    in_words,
)
from trackfit.results.tables import Tabled

if TYPE_CHECKING:
    import pandas as pd

    from trackfit.laws import Law

MOST_TRACKS, MOST_RUNS = 100_000, 8_000_000

_GOLDEN = (5**0.5 - 1) / 2
_FEW_TRACKS = 30


@dataclass(frozen=True, repr=False, eq=False)
class Calibration(Tabled):
    """What `calibrate` returns. Give it as the ``law`` of `ionization` or `identify`.

    Attributes
    ----------
    values, errors, status : dict
        By parameter of the size law, and ``s``, as in `Fit`.
    converged : bool
    warnings : tuple of str
    """

    converged: bool
    warnings: tuple[str, ...]
    _estimates: Mapping[str, Estimate]
    _optimum: Optimum

    values = property(
        lambda self: {name: estimate.value for name, estimate in self._estimates.items()}
    )
    errors = property(
        lambda self: {name: estimate.error for name, estimate in self._estimates.items()}
    )
    status = property(
        lambda self: {name: estimate.status for name, estimate in self._estimates.items()}
    )

    @property
    def size_law(self) -> "Law":
        """The fitted size law."""
        law = self._optimum.surface.law
        return law._with([self.values[name] for name in law._shapes])

    def interval(self, name: str, level: float = ONE_SIGMA) -> tuple[float, float]:
        """Return the profile-likelihood interval of a parameter, with the population fitted anew along it."""
        z = checks.sigmas(level)
        if name not in self._estimates:
            raise InputError(f"{name!r} is unknown; choose from {', '.join(self._estimates)}")
        estimate = self._estimates[name]
        if level == ONE_SIGMA or estimate.status == FIXED:
            return estimate.lower, estimate.upper
        i = self._optimum.layout.index[name]
        return self._optimum.limits(i, self._optimum.ends(i, z))

    def summary(self) -> "pd.DataFrame":
        """Return a row for each parameter: value, error, lower, upper, status and unit."""
        import pandas as pd

        return pd.DataFrame(
            list(self._estimates.values()), pd.Index(list(self._estimates), name="parameter")
        )

    def _card(self) -> Card:
        likelihood = self._optimum.likelihood
        facts = [
            *describe_data(likelihood),
            ("Fit", "converged" if self.converged else "NOT converged"),
        ]
        rows = [estimate_row(name, estimate) for name, estimate in self._estimates.items()]
        return Card(
            f"Calibration on a mixed beam, {likelihood._law.name} sizes",
            ESTIMATE_HEADER,
            rows,
            facts,
            self.warnings,
        )


class _PopulationOptimum(Optimum):
    """The maximum over the size law and offset, climbed to from that of one density for all tracks."""

    def __init__(self, likelihood: Likelihood, pooled: Likelihood, tally: Tally) -> None:
        super().__init__(likelihood, [], False)
        anchors = search(pooled._surface)[0]
        grid = Grid(pooled._law, pooled._surface.thetas(anchors[0].x[None])[0][0])
        self.surface = population = Population(
            self.surface, tally, support(grid.solve(tally, 0.5), grid)
        )
        offsets = np.array([p.role == "s" for p in self.layout.free], bool)
        found = [maximize(self.surface, anchors[0].x[1:], ~offsets)]
        if offsets.any():
            found.append(maximize(self.surface, found[0].x))
        self.anchors = settle(self.surface, found)
        self.anchors[0] = self.best._replace(
            converged=population.rest(self.best.x) and self.best.converged
        )
        self.plain = is_plain(self.surface, self.best)


def calibrate(
    tracks: Tracks | Iterable[Tracks],
    law: Any = "gamma",
    *,
    fixed: Mapping[str, float] | None = None,
    constraints: Mapping[str, tuple[float, float]] | None = None,
) -> Calibration:
    """Fit the size law and the offset s to tracks that each have their own density.

    The densities are integrated over a population of free form, fitted along with the law. One density for all tracks,
    as in `fit`, would bias the sizes, and so would maximizing over the density of each.

    Parameters
    ----------
    tracks
        `Tracks`, or an iterable of them in parts. Of over 100,000 tracks, or 8 million runs, an even sample is used.
    law, fixed, constraints
        As in `fit`.

    Examples
    --------
    >>> from trackfit import TrackModel, laws
    >>> beam = [TrackModel(g, laws.Gamma(4, 0.4), h=1, s=0.2).simulate(300, 100, seed=1) for g in (0.1, 0.3)]
    >>> result = calibrate(beam, "gamma", fixed={"s": 0.2})
    >>> abs(result.values["mean"] - 4) < 3 * result.errors["mean"]
    True
    """
    sample, total = _thinned(tracks)
    pooled = Likelihood(sample, law, fixed=fixed, constraints=constraints)
    if "g" not in pooled.names or "g" in pooled._options["constraints"]:
        raise InputError(
            "g cannot be fixed or constrained, since each track has its own; name only the law and s"
        )
    if pooled._law._at_density(1.0) is not pooled._law:
        raise InputError(
            f"the {pooled._law.name} law depends on g, so a mixed beam has no one law; choose another"
        )
    if not all(pooled._surface.terms[0].seen(kind)[1].size for kind in ("blob", "gap")):
        raise InputError(
            "the tracks hold only blobs or only gaps, so they cannot calibrate; give a law and s, or a fit"
        )
    held = {**pooled._options["fixed"], "g": pooled.start["g"]}
    tally = Tally.of(sample.runs)
    optimum = _PopulationOptimum(
        Likelihood(sample, law, fixed=held, constraints=constraints), pooled, tally
    )
    estimates = {name: estimate for name, estimate in optimum.estimates()[0].items() if name != "g"}
    converged = bool(optimum.best.converged)
    grid = Grid(pooled._law, optimum.surface.thetas(optimum.best.x[None])[0][0])
    misfits = int(grid.solve(tally, 0.5).misfit.sum())
    warnings = (*_warnings(estimates, converged, misfits, len(sample), total), *sample.notes)
    return Calibration(converged, warnings, estimates, optimum)


def _warnings(
    estimates: Mapping[str, Estimate], converged: bool, misfits: int, used: int, total: int
) -> Iterable[str]:
    if not converged:
        yield "The fit did not converge, so do not use its numbers. Fix a parameter or try a simpler law."
    if misfits:
        yield (
            f"In {counted(misfits, 'track')} the gaps contradict the blobs, which may have pulled the law. "
            "Mark any scratches as unreadable and calibrate again, or try another law."
        )
    for name, estimate in estimates.items():
        if estimate.status == AT_BOUND:
            yield f"{name} is at a bound, or within an error of it: {in_words(estimate)} at 68%."
        elif estimate.status not in (OK, FIXED):
            yield f"These tracks cannot determine {name}; the other errors allow for that. If it is known, fix it."
    if used < total:
        yield f"An even sample of {used:,} of the {total:,} tracks was used, to bound the memory."
    if used < _FEW_TRACKS:
        yield f"With only {counted(used, 'track')} the population is ill defined, and the intervals may be too short."


def _thinned(tracks: Any) -> tuple[Tracks, int]:
    """Return a sample within the limits, and the number of all tracks. How they are cut into parts does not matter."""
    parts = (
        tracks
        if isinstance(tracks, Iterable) and not isinstance(tracks, Tracks | Mapping)
        else [tracks]
    )
    kept: list[Runs] = []
    tickets, total, share, first, notes = np.empty(0), 0, 1.0, None, {}
    for part in map(whole_tracks, parts):
        first = part if first is None else first
        if (part.h, part.unit) != (first.h, first.unit):
            raise InputError(
                "the parts of the beam differ in h or its unit; calibrate on scans with one step"
            )
        notes.update(dict.fromkeys(part.notes))
        # Multiples of the golden ratio fall evenly, and in step with no period of the file.
        drawn = np.arange(total, total + len(part)) * _GOLDEN % 1
        total += len(part)
        kept.append(part.runs if share == 1 else part.runs.take(np.flatnonzero(drawn < share)))
        tickets = np.append(tickets, drawn[drawn < share])
        while len(tickets) > 1 and (
            len(tickets) > MOST_TRACKS or sum(len(runs.states) for runs in kept) > MOST_RUNS
        ):
            share *= 0.8
            kept, tickets = (
                [join(kept).take(np.flatnonzero(tickets < share))],
                tickets[tickets < share],
            )
    if first is None:
        raise InputError("there are no tracks to calibrate on; give at least one")
    return Tracks(join(kept), first.h, unit=first.unit, notes=list(notes)), total
