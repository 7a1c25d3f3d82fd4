"""The maximum and the interval of each track's curve, from its values at the nodes of a grid.

Between two nodes a curve is taken as the polynomial through the eight nearest. Positions are
measured in nodes.
"""

import math

import numpy as np

from trackfit.base.jit import compiled, inlined
from trackfit.base.types import Floats

MARGIN = 4  # the nodes on each side of an interval that its polynomial goes through

# Row i holds what the value at node i adds to each coefficient of the polynomial.
_NODES_OF_POLYNOMIAL = np.arange(2 * MARGIN) - MARGIN + 0.5
_BASIS = np.linalg.inv(np.vander(_NODES_OF_POLYNOMIAL, increasing=True)).T.copy()

_LAST_STEP = 3e-4  # a Newton step this small, in nodes, leaves an error of about its square
_MOST_PEAK_STEPS = 20  # only a guard: Newton's method starts from a parabola's top
_MOST_CROSSING_STEPS = 60  # enough even if every step is a bisection
_TINY = 1e-300  # keeps a divisor from 0

_Coefficients = tuple[float, float, float, float, float, float, float, float]


@compiled
def solve_curves(
    curves: Floats, sides: Floats, drop: float
) -> tuple[Floats, Floats, Floats, Floats]:
    """Return each track's best position, the two ends of its interval, and its log-likelihood.

    ``curves`` has a row for each track, and a column for each node. See `_solve_track`.
    """
    size = len(curves)
    best = np.empty(size)
    lower = np.empty(size)
    upper = np.empty(size)
    loglik = np.empty(size)
    for track in range(size):
        solution = _solve_track(curves[track], drop, sides[track])
        best[track], lower[track], upper[track], loglik[track] = solution
    return best, lower, upper, loglik


@compiled
def evaluate_curves(curves: Floats, positions: Floats) -> tuple[Floats, Floats, Floats]:
    """Return each track's log-likelihood and its first two derivatives, at its own position."""
    size, node_count = curves.shape
    loglik = np.empty(size)
    slope = np.empty(size)
    curvature = np.empty(size)
    for track in range(size):
        values = curves[track]
        node = min(max(int(positions[track]), MARGIN - 1), node_count - MARGIN - 1)
        polynomial = _polynomial(values, node, values[node])
        from_middle = positions[track] - node - 0.5
        rise, slope[track], curvature[track] = _derivatives(polynomial, from_middle)
        loglik[track] = values[node] + rise
    return loglik, slope, curvature


@inlined
def _solve_track(values: Floats, drop: float, side: float) -> tuple[float, float, float, float]:
    """Return the best position, the ends of the interval and the maximum, from values at nodes.

    The interval ends where the log-likelihood has fallen by ``drop``. It spans every node above
    that, so it covers a second maximum if there is one. A position that is not well inside the
    nodes is returned as infinite. ``side`` is -1 for a track that is all blank and 1 for one that
    is all dark: their likelihood tends to 1 at that end. For any other track it is 0.
    """
    size = len(values)
    top = values[0]
    for j in range(size):
        top = values[j] if values[j] > top else top
    highest_node, _ = _nodes_reaching(values, top)
    if side:
        best = side * np.inf
        top = 0.0
    elif highest_node < MARGIN:
        best = -np.inf
    elif highest_node >= size - MARGIN:
        best = np.inf
    else:
        best, top = _peak(values, highest_node)

    # A narrow interval may contain no node. Then its ends are looked for from the maximum itself.
    low_node, high_node = _nodes_reaching(values, top - drop)
    lower = -np.inf
    inner = min(float(low_node), best)
    if side >= 0 and MARGIN <= inner <= size - MARGIN:
        fall = top - values[low_node] if low_node < best else 0.0
        lower = _crossing(values, inner, fall, -1.0, top, drop)
    upper = np.inf
    inner = max(float(high_node), best)
    if side <= 0 and MARGIN - 1 <= inner < size - MARGIN:
        fall = top - values[high_node] if high_node > best else 0.0
        upper = _crossing(values, inner, fall, 1.0, top, drop)
    return best, lower, upper, top


@compiled
def _nodes_reaching(values: Floats, level: float) -> tuple[int, int]:
    """Return the first and the last node that reach ``level``, by a loop with no branch."""
    first = len(values)
    last = -1
    for j in range(len(values)):
        reaches = values[j] >= level
        first = min(first, j if reaches else len(values))
        last = max(last, j if reaches else -1)
    return first, last


@inlined
def _peak(values: Floats, highest: int) -> tuple[float, float]:
    """Return the position and the height of the maximum beside the highest node."""
    left = values[highest - 1] - values[highest]
    right = values[highest + 1] - values[highest]
    node = highest if right > left else highest - 1
    polynomial = _polynomial(values, node, values[highest])
    top_of_parabola = (left - right) / (2 * min(left + right, -_TINY))
    t = highest - node - 0.5 + top_of_parabola
    for _ in range(_MOST_PEAK_STEPS):
        value, slope, curvature = _derivatives(polynomial, t)
        target = t - slope / min(curvature, -_TINY)
        step = min(max(target, -1.0), 1.0) - t
        t += step
        if abs(step) < _LAST_STEP:
            break
    return node + 0.5 + t, values[highest] + max(value + slope * step / 2, 0.0)


@compiled
def _crossing(
    values: Floats, inner: float, fall: float, direction: float, top: float, drop: float
) -> float:
    """Return the position at which the log-likelihood is ``drop`` below ``top``.

    It lies between ``inner``, which is ``fall`` below the top, and the next node in ``direction``.
    The square root of the fall is nearly a straight line, so Newton's method is applied to that.
    A step that would leave the bracket gives way to a bisection.
    """
    if direction > 0:
        outer = math.floor(inner) + 1
        node = outer - 1
    else:
        outer = math.ceil(inner) - 1
        node = outer
    polynomial = _polynomial(values, node, top)
    inside = inner - node - 0.5
    outside = outer - node - 0.5
    goal = math.sqrt(drop)
    root_inside = math.sqrt(max(fall, 0.0))
    root_outside = math.sqrt(top - values[outer])
    t = inside + (outside - inside) * (goal - root_inside) / (root_outside - root_inside)
    for _ in range(_MOST_CROSSING_STEPS):
        value, slope, _ = _derivatives(polynomial, t)
        if value > -drop:
            inside = t
        else:
            outside = t
        root = math.sqrt(max(-value, _TINY))
        step = 2 * root * (root - goal) / slope
        if abs(step) < _LAST_STEP:
            return node + 0.5 + t + step
        in_bracket = (t + step - inside) * (t + step - outside) < 0
        t = t + step if in_bracket else (inside + outside) / 2
    return node + 0.5 + t


@compiled
def _polynomial(values: Floats, node: int, zero: float) -> _Coefficients:
    """Return the polynomial through ``values - zero``, in the distance from ``node + 1/2``.

    The coefficients are separate numbers, since an array would be allocated at every call.
    """
    c0 = c1 = c2 = c3 = c4 = c5 = c6 = c7 = 0.0
    for i in range(2 * MARGIN):
        value = values[np.uint64(node + 1 - MARGIN + i)] - zero
        c0 += value * _BASIS[i, 0]
        c1 += value * _BASIS[i, 1]
        c2 += value * _BASIS[i, 2]
        c3 += value * _BASIS[i, 3]
        c4 += value * _BASIS[i, 4]
        c5 += value * _BASIS[i, 5]
        c6 += value * _BASIS[i, 6]
        c7 += value * _BASIS[i, 7]
    return c0, c1, c2, c3, c4, c5, c6, c7


@compiled
def _derivatives(polynomial: _Coefficients, t: float) -> tuple[float, float, float]:
    """Return a polynomial's value, slope and curvature at t.

    The terms are taken in pairs (Estrin's scheme), so that few products wait for another.
    """
    c0, c1, c2, c3, c4, c5, c6, c7 = polynomial
    t2 = t * t
    t4 = t2**2
    value = c0 + c1 * t + (c2 + c3 * t) * t2 + (c4 + c5 * t + (c6 + c7 * t) * t2) * t4
    slope = c1 + 2 * c2 * t + (3 * c3 + 4 * c4 * t) * t2 + (5 * c5 + 6 * c6 * t + 7 * c7 * t2) * t4
    curvature = 2 * c2 + 6 * c3 * t + (12 * c4 + 20 * c5 * t) * t2 + (30 * c6 + 42 * c7 * t) * t4
    return value, slope, curvature
