"""What happens to the phase within one cell.

``M_k[i, j]`` is the chance that the phase goes from i to j over a cell, and that no streamer which
begins there darkens more than k cells. With the share ``b_k`` of streamers that would,

    M_k = exp(D0 + (1 - b_k) D1).

``b_k`` depends on where in the cell a streamer begins, and in a tight cluster so do the arrivals.
So ``M_k`` is the product of such a matrix for each quarter of the cell.
"""

import math
from typing import NamedTuple

import numpy as np

from trackfit.base.jit import compiled
from trackfit.base.types import Floats, Values
from trackfit.data.units import LENGTH
from trackfit.model.sizes import LawSizes

_PARTS = 4
# The tables go on past the longest blob until fewer streamers than this are longer still, or up to
# _FARTHEST cells. The rest are too rare for their clustering to matter.
_RARE = 1e-5
_FARTHEST = 1024
_NEGLIGIBLE = 1e-20  # a share of streamers that is taken as 0, which bounds the work
_CONVERGED = 1e-16


class PhaseProcess(NamedTuple):
    """Arrivals whose phase changes only with a streamer, and then by at most one.

    The first three are the rates, in each phase, of the streamers that take it down, leave it as it
    is, and take it up: the three diagonals of D1.
    """

    down: Floats
    stay: Floats
    up: Floats
    stationary: Floats


class QuarterShares(NamedTuple):
    """`CellShares` for the streamers that begin in each quarter of a cell, the earliest first.

    ``more_than[..., k, part]`` is b_k, ``exactly`` is ``b_{k-1} - b_k`` with ``b_{-1} = 1``, and
    ``beyond`` is the sum of all later b_k.
    """

    more_than: Floats
    exactly: Floats
    beyond: Floats

    def row(self, row: int) -> "QuarterShares":
        return QuarterShares(self.more_than[row], self.exactly[row], self.beyond[row])


def quarter_shares(sizes: LawSizes, values: Values, longest: int) -> QuarterShares:
    """Return the shares for k = 0 to at least ``longest + 1``, from four times finer cells."""
    finer = {"s": _PARTS * values["s"] - (_PARTS - 1) / 2}  # keeps the lattice where it was
    for parameter in sizes.parameters:
        finer[parameter.name] = values[parameter.name] * (
            _PARTS if parameter.dimension == LENGTH else 1
        )
    count = longest + 2
    while True:
        more_than, exactly = sizes.cell_shares(finer, _PARTS * count - 1)
        if more_than[:, -2].max() < _RARE or count >= _FARTHEST:
            break
        count *= 2
    exactly[:, 0] = np.maximum(1 - more_than[:, 0], 0.0)
    over_a_cell = exactly.copy()
    for shift in range(1, _PARTS):
        over_a_cell[:, shift:] += exactly[:, :-shift]

    def by_part(fine: Floats) -> Floats:
        # A streamer that begins early has farther to go.
        return np.ascontiguousarray(fine[:, :-1].reshape(len(fine), count, _PARTS)[:, :, ::-1])

    return QuarterShares(by_part(more_than), by_part(over_a_cell), more_than[:, -1] / _PARTS)


@compiled
def _add_step(out: Floats, term: Floats, bands: Floats, factor: float) -> None:
    """Add ``factor · term @ B`` to ``out``, for a tridiagonal B.

    The matrices are flat, column by column, with an empty column at each end. ``bands`` holds the
    three diagonals of B, each entry repeated for a column.
    """
    size = bands.shape[1]
    phases = (len(term) - size) // 2
    target = out[phases:]
    same = term[phases:]
    above = term[2 * phases :]
    from_above = bands[0]
    from_same = bands[1]
    from_below = bands[2]
    for i in range(size):
        total = above[i] * from_above[i] + same[i] * from_same[i] + term[i] * from_below[i]
        target[i] += factor * total


@compiled
def _rise(streamers: Floats, idle: Floats, rate: float, before: Floats, added: Floats) -> Floats:
    """Return M for a share ``before`` of allowed streamers, and what a further share adds to it.

    Both come from the series of the exponential, shifted by ``rate`` so that no term is negative.
    ``streamers`` and ``idle`` are D1 and ``D0 + rate`` in a quarter, as `_add_step` takes them.
    """
    size = streamers.shape[1]
    phases = round(math.sqrt(size))
    sums = np.zeros((2, size + 2 * phases))
    for i in range(phases):
        sums[0, phases + i * (phases + 1)] = 1.0
    following = np.empty_like(sums)
    for part in range(_PARTS):
        old = idle + before[part] * streamers
        new = old + added[part] * streamers
        sums *= math.exp(-rate)
        terms = sums.copy()
        weight = math.exp(-rate)
        order = 0
        while order < rate or weight > _CONVERGED:
            order += 1
            weight *= rate / order
            following[:] = 0.0
            _add_step(following[0], terms[0], old, 1 / order)
            _add_step(following[1], terms[1], new, 1 / order)
            _add_step(following[1], terms[0], streamers, added[part] / order)
            terms, following = following, terms
            sums += terms
    out = np.empty((2, phases, phases))
    for i in range(phases):
        for j in range(phases):
            out[0, i, j] = sums[0, phases + j * phases + i]
            out[1, i, j] = sums[1, phases + j * phases + i]
    return out


@compiled
def _set_sum(target: Floats, first: Floats, second: Floats) -> None:
    """Set a matrix to a sum. Assigning to a slice would take numba seconds more to compile."""
    for i in range(len(target)):
        for j in range(len(target)):
            target[i, j] = first[i, j] + second[i, j]


@compiled
def cell_matrices(
    down: Floats, stay: Floats, up: Floats, more_than: Floats, exactly: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return ``M_k``, its rises ``M_k - M_{k-1}``, and its shortfalls from the limit at large k.

    Each difference is computed on its own, so that it keeps its digits. The arrays end where the
    streamers have become negligible; from there on ``M_k`` is constant.
    """
    phases = len(stay)
    leaving = (down + stay + up) / _PARTS
    rate = leaving.max()
    streamers = np.zeros((3, phases * phases))
    idle = np.zeros((3, phases * phases))
    for j in range(phases):
        for i in range(j * phases, (j + 1) * phases):
            streamers[0, i] = down[j + 1] / _PARTS if j + 1 < phases else 0.0
            streamers[1, i] = stay[j] / _PARTS
            streamers[2, i] = up[j - 1] / _PARTS if j > 0 else 0.0
            idle[1, i] = rate - leaving[j]

    count = 1
    while count < len(more_than) and more_than[count - 1].max() > _NEGLIGIBLE:
        count += 1
    matrices = np.empty((count, phases, phases))
    rises = np.empty((count, phases, phases))
    allowed = np.zeros(_PARTS)
    nothing = np.zeros((phases, phases))
    for k in range(count):
        pair = _rise(streamers, idle, rate, allowed, exactly[k])
        _set_sum(rises[k], pair[1], nothing)
        _set_sum(matrices[k], pair[0], pair[1])
        allowed = 1 - np.minimum(more_than[k], 1.0)
    shortfalls = np.empty((count, phases, phases))
    last = _rise(streamers, idle, rate, allowed, more_than[count - 1])[1]
    _set_sum(shortfalls[-1], last, nothing)
    for k in range(count - 2, -1, -1):
        _set_sum(shortfalls[k], shortfalls[k + 1], rises[k + 1])
    return matrices, rises, shortfalls
