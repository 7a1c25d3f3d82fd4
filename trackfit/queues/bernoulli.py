"""The law of a sum of independent Bernoulli variables whose chances differ."""

from typing import NamedTuple

import numpy as np

from trackfit.base.jit import compiled
from trackfit.base.types import Floats

_NEGLIGIBLE = 1e-290  # a smaller probability is dropped before it turns denormal and slow
_MOST_ONE_BY_ONE = 256  # a longer sum is halved, so that both tails can be dropped on the way


class SumLaw(NamedTuple):
    """The probabilities of a sum, from ``first``, its least value that is not negligible."""

    first: int
    pmf: Floats


def bernoulli_sum(chances: Floats) -> SumLaw:
    """Return the law of the number of independent events that happen, given their chances."""
    if chances.size <= _MOST_ONE_BY_ONE:
        first = 0
        pmf = _add_one_by_one(chances)
    else:
        left, right = (bernoulli_sum(half) for half in np.array_split(chances, 2))
        first = left.first + right.first
        pmf = np.convolve(left.pmf, right.pmf)
    kept = np.flatnonzero(pmf > _NEGLIGIBLE)
    return SumLaw(first + int(kept[0]), pmf[kept[0] : kept[-1] + 1])


@compiled
def _add_one_by_one(chances: Floats) -> Floats:
    """Return the probabilities of the sums from 0."""
    pmf = np.zeros(len(chances) + 1)
    pmf[0] = 1.0
    largest = 0
    for chance in chances:
        if pmf[largest] > _NEGLIGIBLE:
            largest += 1
        for n in range(largest, 0, -1):
            pmf[n] = pmf[n] * (1 - chance) + pmf[n - 1] * chance
        pmf[0] *= 1 - chance
    return pmf
