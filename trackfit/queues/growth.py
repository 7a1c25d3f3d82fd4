"""The transform of a size law at a negative argument, where it may be infinite.

A task of size D that starts over at each event of a Poisson stream of rate σ is worked on for the
mean time ``(exp(σ D) - 1) / σ``. Its average over D is finite only under a light tail.

Inside this module sizes are in means: ``y = D / mean`` and ``c = σ mean``.
"""

import math
from typing import TYPE_CHECKING

import numpy as np

from trackfit.base.errors import InputError
from trackfit.base.types import Floats
from trackfit.laws.panels import Panels
from trackfit.laws.quadrature import Piecewise
from trackfit.laws.transform import Transform

if TYPE_CHECKING:
    from scipy.stats.distributions import rv_frozen

# An endless tail is probed at four sizes to a doubling, and its decay compared at two of the last.
_FAR_SIZES = 2.0 ** np.arange(0, 300, 0.25)
_FIFTY_DOUBLINGS_BACK = -200
_DECAY_ROUNDING = 1e-9  # a decay rate that falls by less than this share is constant

# Logarithms of the integrand, exp(c y) P(D > y).
_LOG_NEGLIGIBLE = -50  # 2e-22, where the integrand starts from 1
_LOG_OVERFLOW = 690  # floats end at exp(709)
_LOG_HIDDEN = 650  # past this c y, a survival function that has underflowed may still count

_POLE_ROUNDING = 1e-15  # a rate this near the gamma law's pole is on it
_JUST_BEFORE = 1 - 1e-9  # the survival function may drop to 0 at an edge


def growth(transform: Transform, rate: float) -> float:
    """Return ``(E exp(rate D) - 1) / rate``, which is ``∫ exp(rate x) P(D > x) dx``."""
    if transform.parts:
        return sum(weight * growth(part, rate) for weight, part in transform.parts)
    with np.errstate(all="ignore"):
        if transform.gamma_shape is not None:
            return _gamma_growth(transform.gamma_shape, transform.law.mean, rate)
        return _integrated_growth(transform, rate)


def _gamma_growth(shape: float, mean: float, rate: float) -> float:
    """Use ``E exp(rate D) = (1 - rate mean / shape) ** -shape``."""
    c = rate * mean
    if not c < shape * (1 - _POLE_ROUNDING):
        return math.inf
    return float(np.expm1(-shape * math.log1p(-c / shape))) / rate


def _integrated_growth(transform: Transform, rate: float) -> float:
    law = transform.law
    standard = transform.standard
    c = rate * law.mean
    edges = transform.edges / law.mean

    if not isinstance(standard, Piecewise) and standard.support()[1] == math.inf:
        if _diverges(standard, c):
            return math.inf
        tail_edges = _edges_until_spent(standard, c)
        if tail_edges is None:
            raise InputError(
                f"the tail of {law!r} underflows before E exp({rate:g} D) is settled; "
                "give the law as laws.Gamma, laws.Weibull or laws.Tabulated"
            )
        edges = np.union1d(edges[edges < tail_edges[-1]], tail_edges)

    if np.nanmax(c * edges + _log_survival(standard, edges * _JUST_BEFORE)) > _LOG_OVERFLOW:
        return math.inf
    integrand = Panels(lambda y: np.exp(c * y + _log_survival(standard, y)), edges, 1.0)
    return law.mean * float(integrand.integral(math.inf))


def _log_survival(standard: "rv_frozen | Piecewise", y: Floats) -> Floats:
    if hasattr(standard, "logsf"):
        return standard.logsf(y)
    return np.log(standard.sf(y))


def _diverges(standard: "rv_frozen", c: float) -> bool:
    """Tell whether ``exp(c y)`` outgrows the density's tail."""
    log_density = standard.logpdf(_FAR_SIZES)
    log_per_doubling = (c * _FAR_SIZES + log_density + np.log(_FAR_SIZES))[np.isfinite(log_density)]
    if log_per_doubling.size > 1 and log_per_doubling[-1] >= log_per_doubling[-2]:
        return True
    # A tail heavier than any exponential may lose only farther out. Its decay rate keeps falling.
    decay = -log_density / _FAR_SIZES
    return decay[-1] < decay[_FIFTY_DOUBLINGS_BACK] * (1 - _DECAY_ROUNDING)


def _edges_until_spent(standard: "rv_frozen", c: float) -> Floats | None:
    """Return sizes out to where the integrand is negligible, or None if that cannot be told."""
    log_integrand = c * _FAR_SIZES + _log_survival(standard, _FAR_SIZES)
    end = np.flatnonzero(log_integrand > _LOG_NEGLIGIBLE).max(initial=0) + 1
    if end == _FAR_SIZES.size:
        return None
    if log_integrand[end] == -math.inf and c * _FAR_SIZES[end] > _LOG_HIDDEN:
        return None
    return _FAR_SIZES[: end + 1]
