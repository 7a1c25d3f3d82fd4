"""Where a fit's intervals are known to come out too short, or an outside measurement is at odds."""

import math

from trackfit.base.text import counted, plus_minus
from trackfit.base.types import Values
from trackfit.inference.optimum import Optimum
from trackfit.inference.problem import Problem
from trackfit.laws.mixture import Mixture
from trackfit.model.parameters import one_row
from trackfit.optimize.climb import LOOSE, maximize
from trackfit.results.warnings import CodedWarning

CONSTRAINT_PULLED = "constraint-pulled"
FEW_BLOBS = "few-blobs"
MIXTURE_RIDGES = "mixture-ridges"
SIZES_UNDER_A_CELL = "sizes-under-a-cell"

ENOUGH_BLOBS = 500  # the calibration study holds the intervals to their level from here up
_FEWEST_STUDIED = 50  # with so many it finds them a little short, and fewer are worse

LARGE_PULL = 3.0  # standard deviations, which chance passes 3 times in 1,000
# A measurement that is much sharper than the data hardly moves, however far off they are. So from
# this pull on they are also fitted without it.
_WORTH_A_REFIT = 0.5


def few_blobs(problem: Problem) -> list[CodedWarning]:
    """Warn if the blobs are too few for the intervals to hold their level."""
    blobs = sum(int(term.seen("blob").counts.sum()) for term in problem.surface.terms)
    if not 0 < blobs < ENOUGH_BLOBS or not problem.layout.free:
        return []
    extent = "much" if blobs < _FEWEST_STUDIED else "a little"
    text = (
        f"With only {counted(blobs, 'blob')} to fit, the intervals are approximate, and may be "
        f"{extent} too short."
    )
    return [CodedWarning(FEW_BLOBS, text)]


def mixture_ridges(problem: Problem) -> list[CodedWarning]:
    """Warn if the sizes are a mixture that is fitted."""
    if not isinstance(problem.model.law, Mixture) or not _fits_sizes(problem):
        return []
    text = (
        "The likelihood of a mixture has long ridges and several maxima. The search can miss one, "
        "so the intervals of g and the sizes may be too short. visible_g is safer to quote."
    )
    return [CodedWarning(MIXTURE_RIDGES, text)]


def sizes_under_a_cell(optimum: Optimum, values: Values) -> list[CodedWarning]:
    """Warn if most of the fitted sizes of a sample are under a cell. Its values are in cells."""
    problem = optimum.problem
    # A streamer that darkens three cells is larger than one. That settles the usual case, without
    # the law's distribution, which takes longer to make than a whole fit.
    darkens_three = problem.model.sizes.cell_shares(values, 2).more_than[0, 2]
    if darkens_three >= 0.5 or not _fits_sizes(problem):
        return []
    share = float(problem.model.law_sizes.law_at(one_row(values)).cdf(1.0))
    if share <= 0.5:
        return []
    text = (
        f"Under this law {share:.0%} of the streamers are smaller than a cell. The search can then "
        "miss other values that fit as well, so the intervals of g and the sizes may be too short. "
        "Quote visible_g, or scan at a finer step."
    )
    return [CodedWarning(SIZES_UNDER_A_CELL, text)]


def _fits_sizes(problem: Problem) -> bool:
    of_sizes = {parameter.name for parameter in problem.model.sizes.parameters}
    return any(parameter.kind.name in of_sizes for parameter in problem.layout.free)


def pulled_constraints(optimum: Optimum) -> list[CodedWarning]:
    """Warn of each outside measurement that the data contradict."""
    surface = optimum.surface
    found = []
    for k, pull in enumerate(surface.pulls(optimum.best.x)):
        name, value, error = surface.constraints[k]
        size = abs(pull.size)
        if size > LARGE_PULL:
            opening = f"The data pull {name} {size:.1f} errors from its measurement"
        elif size > _WORTH_A_REFIT and (distance := _distance(optimum, k)) > LARGE_PULL:
            opening = f"The data lie {distance:.1f} errors from the measurement of {name}"
        else:
            continue
        text = f"{opening}, {plus_minus(value, error)}. Check that measurement and the size law."
        found.append(CodedWarning(CONSTRAINT_PULLED, text))
    return found


def _distance(optimum: Optimum, k: int) -> float:
    """Return how far constraint k is from the rest, by what the likelihood gains without it."""
    surface = optimum.problem.surface
    others = [measured for i, measured in enumerate(surface.constraints) if i != k]
    released = maximize(surface.with_data(surface.terms, others), optimum.best.x, tolerance=LOOSE)
    return math.sqrt(2 * max(released.loglik - optimum.best.loglik, 0.0))
