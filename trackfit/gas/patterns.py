"""The composite likelihood of pixel hits: each cell of columns, given the cells before it.

A cell is dark if any of its columns has a hit. The probability of a pattern of dark and blank cells
follows from the void probabilities of their subsets, by inclusion and exclusion. A cluster reaches
only a few σ, so the last few cells say nearly all that the earlier ones could (Vecchia, J. R. Stat.
Soc. B 50 (1988) 297). Unlike the gaps alone, patterns tell a gap beside a crowd of hits from one
beside a lone hit, and so they fix the larger clusters too.
"""

from collections.abc import Sequence
from functools import lru_cache, reduce

import numpy as np

from trackfit.base.errors import InputError
from trackfit.base.jit import compiled
from trackfit.base.types import Bools, Floats, Ints, Values
from trackfit.gas.gaps import Gaps
from trackfit.gas.reconstruction import Reconstruction
from trackfit.gas.voids import GapModel, Voids, darkening_lengths
from trackfit.inference.surface import SurfaceOfTerms
from trackfit.model.terms.term import Term
from trackfit.optimize.climb import best_step

CELLS = 8  # in a pattern, which is a number with a bit for each: 1 if blank, and the last is lowest
# Narrower cells see more of the large clusters, and g would depend on the sizes within a group.
_CELL_WIDTH = 1 / 3  # in σ
_PATTERNS = 2**CELLS
_LONGEST_STEP = 10.0  # of a coordinate in a linearized fit
_FLOOR = 1e-8  # is added to the probabilities, since the rarest are lost in rounding

_IS_BLANK = (np.arange(_PATTERNS)[:, None] >> np.arange(CELLS) & 1).astype(bool)
# Inclusion and exclusion for one cell: P(dark) = 1 - V, and P(blank) = V. Then for all the cells.
_FROM_VOIDS = reduce(np.kron, [np.array([[1.0, 0.0], [-1.0, 1.0]])] * CELLS)


@lru_cache(maxsize=256)
def _pattern_lengths(width: int, sigma: float) -> Floats:
    return darkening_lengths(_IS_BLANK.repeat(width, axis=1), sigma)


class PatternTerm(Term):
    """The patterns of one sample, from every column on. Values are in pixels.

    The patterns of a track are not independent, so this is a composite likelihood. Its errors come
    from `track_scores`. An outcome is a pattern in a class of pieces. Cells of w columns are laid
    in w ways, so each pattern counts 1/w.

    Attributes
    ----------
    gaps
        The sample's gaps, which test the fit.
    """

    is_composite = True

    def __init__(self, sample: Reconstruction, model: GapModel) -> None:
        def width(sigma: float) -> int:
            return max(round(_CELL_WIDTH * sigma), model.shortest_gap)

        self.gaps = Gaps(sample, model.shortest_gap)
        self._classes = classes = self.gaps.classes
        self.run_count = int(self.gaps.counts.sum())
        self.track_count = classes.track_count
        self._widths = np.array([width(sigma) for sigma in classes.sigma.tolist()])
        pieces = sample.pieces
        self._by_piece = _count_patterns(
            sample.line, pieces.begin, pieces.columns, self._widths[classes.of_piece]
        )
        if not self._by_piece.any():
            raise InputError(
                f"no window of a track has room for {CELLS} cells of {self._widths.min()} columns; "
                "give longer tracks, or begin gap_range (--gap-range) lower"
            )
        self._voids = Voids(classes, lambda sigma: _pattern_lengths(width(sigma), sigma))
        self._members = [np.flatnonzero(classes.of_piece == k) for k in range(len(self._widths))]
        counts = np.array([self._by_piece[members].sum(axis=0) for members in self._members])
        self.counts = (counts / self._widths[:, None]).ravel()
        self.totals = self.counts.reshape(-1, 2).sum(axis=1).repeat(2)

    def probabilities(self, values: Values) -> Floats:
        """Return the probability of each pattern, as (rows, classes, patterns)."""
        return self._voids(values) @ _FROM_VOIDS

    def logp(self, values: Values) -> Floats:
        joint = np.maximum(self.probabilities(values), 0) + _FLOOR
        pairs = joint.reshape(len(joint), -1, 2)  # the two differ in their last cell
        return np.log(pairs / (pairs[..., :1] + pairs[..., 1:])).reshape(len(joint), -1)

    def track_scores(self, probes: Values, steps: Floats) -> Floats:
        logp = self.logp(probes).reshape(len(probes["g"]), len(self._widths), -1, 2)
        changes = logp[1:] - logp[0]
        changes -= (changes * np.exp(logp[0])).sum(axis=3, keepdims=True)  # 0 but for the steps
        slopes = changes.reshape(-1, len(self._widths), _PATTERNS) / self._widths[:, None]
        scores = np.zeros((self.track_count, len(slopes)))
        for k, members in enumerate(self._members):
            np.add.at(
                scores, self._classes.track[members], self._by_piece[members] @ slopes[:, k].T
            )
        return scores / steps


class GapSurface(SurfaceOfTerms[GapModel]):
    """The composite likelihood of all the samples."""

    terms: Sequence[PatternTerm]

    def top(self, x: Floats, score: Floats, information: Floats, free: Bools) -> Floats:
        """Return the highest place of a quadratic model within the bounds."""
        box = (self.low, self.high, self.flat_at_zero, free)
        return best_step(x, score, information, *box, _LONGEST_STEP)[0]


@compiled
def _count_patterns(line: Ints, begin: Ints, columns: Ints, widths: Ints) -> Ints:
    """Count the patterns that lie within each window of the line, as (windows, patterns)."""
    counts = np.zeros((len(begin), _PATTERNS), np.int32)
    i, last_hit = 0, 0
    for piece, width in enumerate(widths):
        patterns = np.zeros(width, np.int64)  # one for each way to lay the cells
        for column in range(columns[piece]):
            here = begin[piece] + column
            while i < len(line) and line[i] <= here:
                last_hit = line[i]
                i += 1
            way = column % width
            patterns[way] = (2 * patterns[way] + (here - last_hit >= width)) % _PATTERNS
            if column >= CELLS * width - 1:
                counts[piece, patterns[way]] += 1
    return counts
