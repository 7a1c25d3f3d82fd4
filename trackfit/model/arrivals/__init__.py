"""Where streamers begin. A new model goes beside ``poisson``, and into ``catalogue``."""

from typing import Any

from trackfit.base.errors import InputError
from trackfit.model.arrivals.base import Arrivals
from trackfit.model.arrivals.clustered import Clustered
from trackfit.model.arrivals.mixed import Mixed
from trackfit.model.arrivals.poisson import Poisson

# The models of the arrivals, by name

ARRIVALS: dict[str, type[Arrivals]] = {kind.name: kind for kind in (Poisson, Clustered, Mixed)}


def arrivals_named(name: Any) -> Arrivals:
    """Return the model that a user's ``arrivals`` asks for."""
    kind = ARRIVALS.get(name.strip().lower()) if isinstance(name, str) else None
    if kind is None:
        raise InputError(f"the arrivals {name!r} are unknown; choose one of {', '.join(ARRIVALS)}")
    return kind()
