"""The log-probability of each part of the data that can be left out, for cross-validation.

Those parts are the runs. Where runs depend on each other, they are whole tracks.
"""

import math

import numpy as np

from trackfit.base.errors import InputError
from trackfit.base.types import Floats
from trackfit.inference.problem import Problem
from trackfit.inference.surface import LikelihoodSurface
from trackfit.model.terms.tracks import DependentTerm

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
    """Refuse data that hold no independent parts to leave out."""
    if problem.model.has_independent_runs:
        return
    arrivals = problem.model.arrivals.name
    opening = f"under {arrivals} arrivals runs depend on each other, so PSIS-LOO leaves out"
    tracks = 0
    for term in problem.surface.terms:
        if not isinstance(term, DependentTerm):
            raise InputError(
                f"{opening} whole tracks, which histograms and fit ranges do not keep. {remedy}"
            )
        tracks += term.runs.track_count
    fewest, most = _TRACKS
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
            assert isinstance(term, DependentTerm)
            by_sample.append([term.per_track(row) for row in term.logp(values)])
        blocks.append(np.hstack(by_sample))
    logp = np.vstack(blocks)
    return logp, np.ones(logp.shape[1])


def every_part(problem: Problem, x: Floats) -> tuple[Floats, int]:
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
