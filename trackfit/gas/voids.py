"""The probability that a set of pixel columns is blank, from which all laws of the hits follow.

Primaries are a Poisson process of density g. A fraction p_n of them has n detected electrons, each
displaced by a Gaussian of width σ. With lengths in columns, each with ``path`` of track::

    P(A, u)                                 an electron from u darkens a column of the set A
    Λ_n(A)  = ∫ [1 - (1 - P(A, u))^n] du    the length from which a cluster does so
    L(A)    = g path Σ p_n Λ_n(A)           the mean number of primaries that do so
    V(A)    = exp(-L(A))                    the void probability: all of A is blank

For a stretch of x columns every Λ_n tends to x plus a constant, so long blank stretches give g
whatever the cluster sizes are. Two electrons in one pixel do not matter.

If the tracks' densities follow a gamma law, ``V = (1 + g_cv² L)^(-1/g_cv²)``. Cross-talk lets an
electron darken the column beside its own. Noise of b hits a column within the road multiplies V by
``exp(-b |A|)``.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import ndtr

from trackfit.base import checks
from trackfit.base.jit import compiled
from trackfit.base.types import Bools, Floats, Ints, Values
from trackfit.data.units import DENSITY, NUMBER
from trackfit.gas.reconstruction import LEAST_SIGMA, PIXEL_VARIANCE, Pieces, Reconstruction
from trackfit.model.parameters import DENSITY_RANGE, LOG1P, Parameter, Scale

# The groups of cluster sizes, by their first and last. Within a group, p_n falls as 1/n².
SIZE_GROUPS = ((1, 1), (2, 3), (4, 8), (9, 24), (25, 200))
# The fraction of each later group among the clusters that are no larger. Such stick-breaking
# fractions lie in a box, and all keep their meaning when one is 0.
FRACTIONS = tuple(f"f_{first}_{last}" for first, last in SIZE_GROUPS[1:])

# The likelihood has no slope in g_cv at 0, but it has one in the square.
_SQUARE = Scale(np.square, np.sqrt, lambda square: 0.5 / np.sqrt(np.maximum(square, 1e-12)))

# Pieces whose log σ and log path agree to within these steps share one law.
_SIGMA_STEP = 0.15
_PATH_STEP = 0.05
REACH = 6.5  # in σ; no electron goes further
_INTEGRATION_STEP = 0.25  # in σ; the trapezoidal rule converges exponentially for such integrands
_CROSSTALKS = (0.0, 0.5, 1.0)  # between them, Λ is taken as a parabola
TINY = 1e-100  # stands for a probability that was lost in rounding


@dataclass(frozen=True)
class GapModel:
    """A family of laws of the dark and blank columns.

    Attributes
    ----------
    mixed
        Whether the tracks differ in density, by "g_cv".
    crosstalk
        Whether a hit may darken the next column too, with the probability "crosstalk".
    shortest_gap
        Shorter gaps are not tested, and no cell of the fit is shorter.
    """

    mixed: bool = False
    crosstalk: bool = False
    shortest_gap: int = 1

    is_smooth = True
    is_costly = False

    def __post_init__(self) -> None:
        checks.whole("the shortest gap", self.shortest_gap, 1)

    @property
    def parameters(self) -> dict[str, Parameter]:
        probabilities = [*FRACTIONS, *["crosstalk"] * self.crosstalk]
        kinds = [Parameter("g", DENSITY, *DENSITY_RANGE)]
        kinds += [Parameter(name, NUMBER, 0.0, 1.0, LOG1P, True) for name in probabilities]
        kinds += [Parameter("g_cv", NUMBER, 0.0, 2.0, _SQUARE)] * self.mixed
        return {kind.name: kind for kind in kinds}

    def describe(self) -> str:
        """Return the model in a few words."""
        words = ["a mixed beam" if self.mixed else "one density", *["cross-talk"] * self.crosstalk]
        if self.shortest_gap > 1:
            words.append(f"gaps from {self.shortest_gap} columns")
        return ", ".join(words)


def group_probabilities(values: Values) -> Floats:
    """Return the probability of each group of cluster sizes, as (rows, groups)."""
    left = np.ones(len(values["g"]))
    probabilities = []
    for name in reversed(FRACTIONS):
        probabilities.append(left * values[name])
        left = left - probabilities[-1]
    return np.column_stack([left, *reversed(probabilities)])


@cache
def sizes_in_groups() -> Floats:
    """Return the probability of 1, 2, ... electrons within each group, as (groups, sizes)."""
    n = np.arange(1, SIZE_GROUPS[-1][1] + 1)
    weights = np.array([((first <= n) & (n <= last)) / n**2 for first, last in SIZE_GROUPS])
    return weights / weights.sum(axis=1, keepdims=True)


def darkening_lengths(sets: Bools, sigma: float) -> Floats:
    """Return Λ for sets of columns, a row each, as (cross-talks, groups of sizes, sets)."""
    # The chance that an electron darkens a set: 1 inside it, and by cross-talk from beside it.
    inside = np.pad(sets * 1.0, ((0, 0), (1, 1)))
    beside = (1 - inside) * (np.roll(inside, 1, axis=1) + np.roll(inside, -1, axis=1)) / 2
    edges = np.arange(inside.shape[1] + 1)
    step = _INTEGRATION_STEP * sigma
    u = np.arange(-REACH * sigma, edges[-1] + REACH * sigma, step)
    landing = np.diff(ndtr((edges[:, None] - u) / sigma), axis=0)  # in each column, from each u
    missed = 1 - np.array([inside + crosstalk * beside for crosstalk in _CROSSTALKS]) @ landing
    groups = [np.trim_zeros(sizes, "b") for sizes in sizes_in_groups()]
    return step * np.stack([_sum_of_chances(missed, sizes) for sizes in groups], axis=1)


@compiled
def _sum_of_chances(missed: Floats, sizes: Floats) -> Floats:
    """Sum ``1 - Σ p_n missed^n`` over the last of three axes, by Horner's rule."""
    sums = np.zeros(missed.shape[:2])
    for i, j in np.ndindex(sums.shape):
        own = missed[i, j]
        all_miss = np.zeros(len(own))
        for probability in sizes[::-1]:
            for u in range(len(own)):
                all_miss[u] = (all_miss[u] + probability) * own[u]
        for each in all_miss:
            sums[i, j] += 1 - each
    return sums


def beam_variance(values: Values) -> float:
    """Return the square of g_cv in the first row of values, which is 0 for one density."""
    return float(values["g_cv"][0]) ** 2 if "g_cv" in values else 0.0


def void_probability(mean: Floats, variance: Floats | float) -> Floats:
    """Return V for a mean number L of primaries, given the square of g_cv."""
    variance = np.maximum(variance, TINY)
    return np.exp(-np.log1p(variance * mean) / variance)


def shrunk_diffusions(pieces: Pieces) -> Floats:
    """Return each piece's diffusion, drawn towards the sample's mean by empirical Bayes.

    The pieces' own estimates scatter by chance, and a fit would take that for real differences. The
    logarithm of a variance from n values is low by 1/n, and has the variance 2/n.
    """
    n = pieces.dark
    own = np.log(pieces.sigma**2 + PIXEL_VARIANCE) + 1 / n
    mean = np.average(own, weights=n)
    between = max(np.average((own - mean) ** 2 - 2 / n, weights=n), 0.0)
    variance = np.exp(mean + (own - mean) * between / (between + 2 / n))
    return np.sqrt(np.maximum(variance - PIXEL_VARIANCE, LEAST_SIGMA**2))


class PieceClasses:
    """The pieces of a sample, in classes of like diffusion and path that share one law.

    Attributes
    ----------
    of_piece
        The class of each piece.
    sigma, path, noise
        The means of each class. ``noise`` is in hits a column.
    track, track_count
        The position of each piece's track among those that have pieces, and their number. Sums by
        track have a row for each of those.
    """

    def __init__(self, sample: Reconstruction) -> None:
        pieces = sample.pieces
        tracks, self.track = np.unique(pieces.track, return_inverse=True)
        self.track_count = len(tracks)
        sigma = shrunk_diffusions(pieces)
        sigma_step = np.rint(np.log(sigma) / _SIGMA_STEP)
        path_step = np.rint(np.log(pieces.path) / _PATH_STEP)
        _, first, self.of_piece = np.unique(
            sigma_step + 1j * path_step, return_index=True, return_inverse=True
        )
        _, like_sigma = np.unique(sigma_step, return_inverse=True)

        def means(kind: Ints, values: Floats) -> Floats:
            sums = np.bincount(kind, pieces.columns * values) / np.bincount(kind, pieces.columns)
            return sums[kind[first]]

        self.sigma = means(like_sigma, sigma)  # so that classes share their tables of Λ
        self.path = means(self.of_piece, pieces.path)
        self.noise = sample.noise * 2 * means(self.of_piece, pieces.road)


class Voids:
    """The void probabilities of some sets of columns, in each class of pieces.

    ``darkening`` returns the `darkening_lengths` of the sets at a diffusion.
    """

    def __init__(self, classes: PieceClasses, darkening: Callable[[float], Floats]) -> None:
        lengths = np.stack([darkening(sigma) for sigma in classes.sigma.tolist()], axis=2)
        columns = lengths[0, 0]  # a lone electron darkens a set from just its length
        self._darkening = lengths * classes.path[:, None]
        self.free_of_noise = np.exp(-classes.noise[:, None] * columns)

    def of_primaries(self, values: Values) -> Floats:
        """Return V without the noise, as (rows, classes, sets)."""
        densities = values["g"][:, None] * group_probabilities(values)
        if "crosstalk" in values:
            c = values["crosstalk"]
            parabola = np.column_stack([(1 - c) * (1 - 2 * c), 4 * c * (1 - c), c * (2 * c - 1)])
            mean = np.tensordot(parabola[:, :, None] * densities[:, None], self._darkening, 2)
        else:
            mean = np.tensordot(densities, self._darkening[0], 1)
        if "g_cv" in values:
            return void_probability(mean, values["g_cv"][:, None, None] ** 2)
        return np.exp(-mean)

    def __call__(self, values: Values) -> Floats:
        """Return V, as (rows, classes, sets)."""
        return self.of_primaries(values) * self.free_of_noise
