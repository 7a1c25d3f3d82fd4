"""Where to move a calibration, to see how far its uncertainty can move a track's density."""

import numpy as np

from trackfit.base.types import Floats
from trackfit.inference.optimum import Optimum
from trackfit.optimize.constrained import value_and_gradient


def one_sigma_points(optimum: Optimum, finer: float, reference: int | None) -> list[Floats] | None:
    """Return points on the edge of the one-sigma region, or None if it has no largest size.

    A track measures its load. So its g depends above all on a streamer's footprint in its cells,
    which are ``finer`` than the first sample's by this factor, and its ratio depends on the load of
    the ``reference`` sample. The extremes of each lie very near the ends of the profile intervals
    of those two, and the parameters' own ends catch the rest. This needs no covariance, so it holds
    along the ridge of an undetermined s, and at a bound too.
    """
    model = optimum.surface.model
    samples = optimum.layout.samples

    def log_footprint(x: Floats) -> Floats:
        values = samples[0].values(x)
        in_tracks_cells = {
            name: values[name] * finer**parameter.dimension
            for name, parameter in model.parameters.items()
        }
        return np.log(model.cells_darkened(in_tracks_cells))

    def log_load(x: Floats) -> Floats:
        return np.log(samples[reference or 0].values(x)["g"]) + log_footprint(x)

    points = [end.x for pair in optimum.one_sigma for end in pair]
    if not points:
        return []
    for function in [log_footprint] if reference is None else [log_footprint, log_load]:
        _, gradient = value_and_gradient(function, optimum.best.x)
        if gradient.any():
            lower, upper = optimum.function_ends(function, z=1.0)
            if upper.open:
                return None
            points += [lower.x[:-1], upper.x[:-1]]  # the last coordinate is the function's value
    return points
