"""The geometric simulator. It places real streamers and uses none of the model's formulas, so it can check them."""

import numpy as np

from trackfit.base.types import Floats
from trackfit.data.runs import Runs, join
from trackfit.laws import Law
from trackfit.model.scanner import scan

_BLOCK = 2_000_000  # cells and streamers handled at a time
_LAYERS = 2.0 ** -np.arange(1001.0)


def simulate_runs(
    law: Law, g: Floats, h: float, s: float, cells: int, rng: np.random.Generator
) -> Runs:
    """Simulate a track for each density in ``g``.

    Streamers that start before a track may reach into it. They are drawn in layers by size: the sizes exceeded with a
    probability between 2**-k and 2**-(k+1) need only start within the largest of them. So no margin cuts a heavy tail.
    """
    for layers in (
        45,
        100,
        300,
        1000,
    ):  # as few as will do: scipy's quantiles can fail far into a light tail
        with np.errstate(all="ignore"):
            reach = np.nan_to_num(law.isf(_LAYERS[1 : layers + 1]), posinf=0.0) / h
        share = reach * _LAYERS[1 : layers + 1]
        if share[-1] < 1e-9 * share.sum():
            break
    parts = []
    size = max(1, int(_BLOCK / (cells + g.max() * h * (cells + share.sum()))))
    for first in range(0, len(g), size):
        density = g[first : first + size] * h
        tracks = np.arange(len(density))
        inside = np.repeat(tracks, rng.poisson(density * (cells + 1)))
        before = np.repeat(tracks, rng.poisson(density * share.sum()))
        layer = rng.choice(len(share), before.size, p=share / share.sum())
        start = np.append(
            rng.uniform(0, cells + 1, inside.size), -rng.random(before.size) * reach[layer]
        )
        early = law.isf(_LAYERS[layer] * rng.uniform(0.5, 1, before.size))
        sizes = np.append(law.rvs(inside.size, seed=rng), early) / h
        parts.append(
            scan(np.append(inside, before), start, start + sizes, np.full(len(tracks), cells), s)
        )
    return join(parts)
