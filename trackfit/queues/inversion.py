"""From Laplace transforms back to functions of time, with the error under watch.

The Bromwich integral is summed as a Fourier series under a smooth filter. That converges fast wherever the function is
smooth near t, whatever it does elsewhere, and all the times of an octave share the transform's values.
"""

import math
import warnings
from collections.abc import Callable
from fractions import Fraction

import numpy as np

from trackfit.base.errors import InputError
from trackfit.base.types import Bools, Complexes, Floats

Function = Callable[[Complexes], Complexes]

_DAMPING = 27.0  # over a period, which is four times the octave's end: aliasing is e**-27, and rounding grows by e**6.75
_FEWEST, _MOST = 256, 2**16  # terms
_AIM, _WARN, _REFUSE = 1e-8, 1e-6, 1e-3
LATTICE_REACH = 2**15  # steps


def octaves(t: Floats) -> list[tuple[float, Bools]]:
    """Group positive times by the next power of 2. Return each power with the mask of its times."""
    ends = 2.0 ** np.ceil(np.log2(t))
    return [(float(end), ends == end) for end in np.unique(ends)]


def _sums(terms: Complexes, phases: Floats) -> Complexes:
    """Return the series at these fractions of its period, filtered to a quarter, a half and all of its terms."""
    k = np.arange(len(terms))
    filtered = terms[:, None] * np.exp(-36 * (k[:, None] / (len(terms) / np.array([4, 2, 1]))) ** 8)
    filtered[0] /= 2
    blocks = np.array_split(phases, 1 + phases.size * k.size // 2**20)
    sums = np.concatenate([np.exp(2j * np.pi * np.outer(block, k)) @ filtered for block in blocks])
    return 2 * np.exp(_DAMPING * phases) * sums.T


def invert_octave(transform: Function, t: Floats, end: float, ripple: float) -> Floats:
    """Return a function of order 1 at times from ``end / 2`` to ``end``, given ``s`` times its Laplace transform.

    ``ripple`` is a frequency that the series must reach before its convergence is believed.
    """
    period = 4 * end
    needed = 4 * ripple * period / (2 * math.pi)
    values, errors, waiting = np.empty(t.size), np.empty(t.size), np.arange(t.size)
    terms, unseen = np.empty(0, complex), 0.0
    while waiting.size and len(terms) < _MOST:
        exponents = _DAMPING + 2j * np.pi * np.arange(
            len(terms), max(2 * len(terms), _FEWEST), dtype=complex
        )
        terms = np.append(terms, transform(exponents / period) / exponents)
        if (
            len(terms) == _FEWEST
        ):  # a function that hardly moves over the octave has no ripple either
            unseen = float(np.ptp(_sums(terms, np.linspace(0.1, 0.25, 7))[2].real))
        if len(terms) < min(needed, _MOST) and unseen > _AIM:
            continue
        quarter, half, whole = _sums(terms, t[waiting] / period)
        # The imaginary part betrays a jump at t, where the real part would settle quietly on the midpoint.
        # At a kink the error falls as 1 / terms, and is extrapolated away; just beside one, more is left than shows.
        plain, kinked = np.abs(whole - half), 5 * np.abs(2 * whole - 3 * half + quarter)
        values[waiting] = np.where(kinked < plain, 2 * whole - half, whole).real
        errors[waiting] = np.minimum(plain, kinked)
        waiting = waiting[~(errors[waiting] < _AIM)]
    _judge(errors + (4 * unseen / _MOST if needed > _MOST else 0.0), t)
    return values


def _judge(errors: Floats, t: Floats) -> None:
    worst = int(np.argmax(errors))
    message = (
        f"at t = {t[worst]:.12g} the result may be off by {errors[worst]:.0e}, because a jump or a sharp kink lies "
        "very near. Move t a little, or round the fixed sizes to a common step"
    )
    if not errors[worst] < _REFUSE:
        raise InputError(message)
    if errors[worst] > _WARN:
        warnings.warn(message, RuntimeWarning, stacklevel=2)


def invert(
    transform: Function, t: Floats, ripple: Callable[[float], float], *, density: bool = False
) -> Floats:
    """Return the function with this Laplace transform at positive times. A density is judged against 1 / t."""
    out = np.empty(t.shape)
    for end, here in octaves(t):
        unit = end if density else 1.0
        out[here] = (
            invert_octave(lambda s: unit * s * transform(s), t[here], end, ripple(end)) / unit
        )  # noqa: B023
    return out


def common_step(sizes: Floats) -> float:
    """Return the largest step of which all the sizes are multiples, to rounding; 0 if it is uselessly fine."""
    sizes = np.unique(sizes[sizes > 0])
    parts = 1
    for ratio in (sizes / sizes[0]).tolist():
        fraction = Fraction(ratio).limit_denominator(LATTICE_REACH)
        parts = math.lcm(parts, fraction.denominator)
        if abs(fraction - ratio) > 1e-13 * ratio or parts > LATTICE_REACH:
            return 0.0
    return float(sizes[0]) / parts


def lattice_cdf(lst: Function, t: Floats, end: float, step: float) -> Floats:
    """Return the cdf up to ``end`` of a measure on the multiples of ``step``, from its Laplace-Stieltjes transform."""
    reach = int(end / step) + 2
    size = 4 * reach
    masses = np.fft.irfft(
        lst((_DAMPING + 2j * np.pi * np.arange(size // 2 + 1, dtype=complex)) / (size * step))
    )[:reach]
    cdf = np.cumsum(masses * np.exp(_DAMPING * np.arange(reach) / size))
    return cdf[np.floor(t / step * (1 + 1e-12)).astype(int)]
