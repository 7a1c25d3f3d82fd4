"""Laws of the streamer size, which the queueing papers call service laws.

Sizes are in the unit of the cell length ``h``. ``cv`` is the standard deviation over the mean.

`law` defines the base class, and `families`, `given` and `mixture` the laws. `catalogue` finds them
by name. The numerical methods are in `stop_loss`, `transforms`, `tails` and `quadrature`.

>>> from trackfit import laws
>>> float(laws.Exponential(mean=2.0).excess(0.0))
2.0
"""

from trackfit.laws.families import (
    Chord,
    Exponential,
    Ferreira,
    Fixed,
    Gamma,
    LogNormal,
    Pareto,
    Uniform,
    Weibull,
)
from trackfit.laws.given import Scipy, Tabulated
from trackfit.laws.law import Law, Shape
from trackfit.laws.mixture import Mixture

__all__ = [
    "Chord",
    "Exponential",
    "Ferreira",
    "Fixed",
    "Gamma",
    "Law",
    "LogNormal",
    "Mixture",
    "Pareto",
    "Scipy",
    "Shape",
    "Tabulated",
    "Uniform",
    "Weibull",
]
