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
from trackfit.laws.panels import Panels, gauss_rule
from trackfit.laws.quadrature import Piecewise, far_log_integral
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

_DECAY_EDGES = np.arange(0, 40, 0.5)  # over the slow rate; past them its decay is under rounding

_POLE_ROUNDING = 1e-15  # a rate this near the gamma law's pole is on it
_JUST_BEFORE = 1 - 1e-9  # the survival function may drop to 0 at an edge


def growth(transform: Transform, rate: float) -> float:
    """Return ``(E exp(rate D) - 1) / rate``, which is ``∫ exp(rate x) P(D > x) dx``."""
    if transform.parts:
        return sum(weight * growth(part, rate) for weight, part in transform.parts)
    if transform.law.mean == math.inf:
        return math.inf
    with np.errstate(all="ignore"):
        if transform.gamma_shape is not None:
            return _gamma_growth(transform.gamma_shape, transform.law.mean, rate)
        integrand = _integrand(transform, rate)
        if integrand is None:
            return math.inf
        return transform.law.mean * float(integrand.integral(math.inf))


def growth_rule(transform: Transform, rate: float, slow_rate: float) -> tuple[Floats, Floats]:
    """Return nodes, and logarithms of weights that hold ``P(D > x)``, if `growth` is finite.

    They integrate a function that grows no faster than ``exp(rate x)``, and is a smooth one of
    ``exp(-slow_rate x)``.
    """
    if transform.parts:
        nodes = []
        log_weights = []
        for weight, part in transform.parts:
            part_nodes, part_logs = growth_rule(part, rate, slow_rate)
            nodes.append(part_nodes)
            log_weights.append(math.log(weight) + part_logs)
        return np.concatenate(nodes), np.concatenate(log_weights)
    mean = transform.law.mean
    with np.errstate(all="ignore"):
        integrand = _integrand(transform, rate)
        if integrand is None:  # it overflows
            return np.array([mean]), np.array([math.inf])
        edges = np.union1d(integrand.edges, transform.survival_panels.edges / mean)
        edges = np.union1d(edges, np.minimum(_DECAY_EDGES / (slow_rate * mean), edges[-1]))
        y, weights = (part.ravel() for part in gauss_rule(edges[:-1], edges[1:]))
        logs = np.log(mean * weights) + _log_survival(transform.standard, y)
    return mean * y[logs > -np.inf], logs[logs > -np.inf]


def _gamma_growth(shape: float, mean: float, rate: float) -> float:
    """Use ``E exp(rate D) = (1 - rate mean / shape) ** -shape``."""
    c = rate * mean
    if not c < shape * (1 - _POLE_ROUNDING):
        return math.inf
    return float(np.expm1(-shape * math.log1p(-c / shape))) / rate


def _integrand(transform: Transform, rate: float) -> Panels | None:
    """Return ``exp(c y) P(D > y)`` as polynomial pieces, or None if its integral is infinite."""
    law = transform.law
    standard = transform.standard
    c = rate * law.mean
    edges = transform.edges / law.mean

    if not isinstance(standard, Piecewise) and standard.support()[1] == math.inf:
        if _diverges(standard, c):
            return None
        tail_edges = _edges_until_spent(standard, c)
        if tail_edges is None:
            raise InputError(
                f"the tail of {law!r} underflows before E exp({rate:g} D) is settled; "
                "give the law as laws.Gamma, laws.Weibull or laws.Tabulated"
            )
        edges = np.union1d(edges[edges < tail_edges[-1]], tail_edges)

    if np.nanmax(c * edges + _log_survival(standard, edges * _JUST_BEFORE)) > _LOG_OVERFLOW:
        return None
    return Panels(lambda y: np.exp(c * y + _log_survival(standard, y)), edges, 1.0)


def _log_survival(standard: "rv_frozen | Piecewise", y: Floats) -> Floats:
    if isinstance(standard, Piecewise) or not hasattr(standard, "logsf"):
        return np.log(standard.sf(y))
    logs = np.array(standard.logsf(y))
    is_lost = ~(logs > -_LOG_HIDDEN)  # scipy's logsf is often the log of an sf that underflows
    if is_lost.any() and standard.support()[1] == math.inf:
        logs[is_lost] = far_log_integral(standard, y[is_lost], power=0)
    return logs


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
