"""Quantiles of a period whose probabilities come from inverting its transform.

Each octave of time costs new values of the transform, so the search starts near the answer.
"""

import math
import warnings
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from trackfit.base.errors import InputError
from trackfit.base.types import Bools, Floats
from trackfit.laws.bisection import least_where
from trackfit.queues.kinds import Continuous

# An inversion needs the transform at large multiples of 1 / t, which must stay within the floats.
SHORTEST = 1e-200
LONGEST = 1e200

_LEAST_SHARE = 1e-7  # ten times the error that an inversion may have
_TOLERANCE = 1e-11
_ON_ATOM = 1e-9  # a quantile this near an atom is that atom
_OFF_KINKS = 1 + 1 / math.e  # no round multiple of a size, where an inversion would be slow

_SPENT = 1e-10  # a tail is followed to here, which the usual error of 1e-12 still allows
_TAIL_STEP = 1.5
_MOST_TAIL_STEPS = 60


def inverted_quantiles(
    period: Continuous,
    q: Floats,
    upper: bool,
    typical: float,
    atom_times: Callable[[float], Floats],
) -> Floats:
    """Return the quantiles of the lower or the upper tail, for a vector of q up to 1/2."""
    least, most = period.support()
    values = np.full(q.shape, np.nan)

    def has_reached(t: Floats | float, shares: Floats) -> Bools:
        return period.sf(t) <= shares if upper else period.cdf(t) >= shares

    if most == math.inf:
        values[~has_reached(math.inf, q)] = math.inf  # the period may never end
    if least in atom_times(least):
        with suppress(InputError):  # atoms that share no step cannot be inverted on the spot
            values[has_reached(least, q)] = least
    sought = q[np.isnan(values)]
    if not sought.size:
        return values
    if sought.min() < _LEAST_SHARE * (1 - _ON_ATOM):
        raise InputError(
            f"a tail of {sought.min():.3g} is too far out for {period!r}, whose probabilities are "
            f"known to about 1e-8; give one of at least {_LEAST_SHARE:g}"
        )

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # only the last step has to be accurate
        low, high = _bracket(lambda t: has_reached(t, sought), typical * _OFF_KINKS, sought.size)
        found = least_where(lambda t: has_reached(t, sought), low, high, _TOLERANCE)
    for atom in _nearest(atom_times(found.max() * (1 + _ON_ATOM)), found):
        found[np.isclose(found, atom, rtol=_ON_ATOM, atol=0)] = atom
    period.sf(found)  # it warns if it is doubtful there
    values[np.isnan(values)] = found
    return values


def _bracket(has_reached: Callable[[float], Bools], start: float, count: int) -> list[Floats]:
    """Return a time before each quantile and one after it. The steps grow as the search goes on."""
    low = np.zeros(count)
    high = np.full(count, np.inf)
    for direction in (1, -1):
        t = start
        step = 2.0
        while True:
            reached = has_reached(t)
            high[reached] = np.minimum(high[reached], t)
            low[~reached] = np.maximum(low[~reached], t)
            if np.all(reached) if direction > 0 else not np.any(reached):
                break
            if t in (SHORTEST, LONGEST):
                raise InputError(
                    f"a quantile lies beyond {t:g}, where it cannot be computed; "
                    "ask for one nearer the median, or change the load"
                )
            t = min(max(t * step**direction, SHORTEST), LONGEST)
            step *= step**0.5
    return [np.minimum(low, high), high]


def _nearest(atoms: Floats, times: Floats) -> Floats:
    """Return the atoms on either side of the times."""
    atoms = np.sort(atoms)
    after = np.searchsorted(atoms, times)
    places = np.union1d(after - 1, after)
    return atoms[places[(places >= 0) & (places < atoms.size)]]


def end_of_tail(period: Continuous, start: float) -> float:
    """Return a time from ``start`` on, past which the probabilities are lost in their error."""
    never = period.sf(math.inf)
    end = start
    for _ in range(_MOST_TAIL_STEPS):
        if period.sf(end) - never < _SPENT:
            break
        end *= _TAIL_STEP
    return min(end, period.support()[1])
