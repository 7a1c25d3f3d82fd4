"""The kinds of arrivals, which say where streamers begin.

``base`` is what a kind defines. Each kind has a module, and is listed by name in `ARRIVALS`.
``phases`` gives the run laws of any Markovian arrival process.
"""

from typing import Any

from trackfit.base.errors import InputError
from trackfit.model.arrivals.base import Arrivals
from trackfit.model.arrivals.clustered import Clustered
from trackfit.model.arrivals.mixed import Mixed
from trackfit.model.arrivals.poisson import Poisson

ARRIVALS: dict[str, type[Arrivals]] = {kind.name: kind for kind in (Poisson, Clustered, Mixed)}


def arrivals_named(name: Any) -> Arrivals:
    """Return the kind that a user's ``arrivals`` asks for."""
    kind = ARRIVALS.get(name.strip().lower()) if isinstance(name, str) else None
    if kind is None:
        raise InputError(f"the arrivals {name!r} are unknown; choose one of {', '.join(ARRIVALS)}")
    return kind()
