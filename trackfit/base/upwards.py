"""The few calls from one part of the package to a later one.

Each imports its target only when it is made:

- `load` finds the class of a saved result;
- a result's ``plot`` finds its figure;
- ``TrackModel.loglik`` finds the reader of a path;
- a verb hands pixel hits to the part ``gas``, through `for_hits`.
"""

import inspect
from collections.abc import Callable, Sized
from importlib import import_module
from typing import Any

from trackfit.base.errors import InputError


def looked_up(module: str, name: str) -> Any:
    """Return a function or a class of a later part, which is imported only now."""
    return getattr(import_module(f"trackfit.{module}"), name)


def for_hits(verb: Callable[..., Any], data: object, **arguments: Any) -> Any:
    """Call a verb's counterpart for pixel hits, with the arguments that the user has set.

    An argument that the counterpart lacks is refused, unless it is empty or at its default.
    """
    counterpart = looked_up("gas.verbs", verb.__name__)
    parameters = inspect.signature(verb).parameters.values()
    defaults = {p.name: p.default for p in parameters if p.default is not p.empty}
    _, *known = inspect.signature(counterpart).parameters
    given = {}
    for name, value in arguments.items():
        default = defaults.get(name)
        is_empty = value is None or (isinstance(value, Sized) and not len(value) and not default)
        if is_empty or (type(value) is type(default) and value == default):
            continue
        if name not in known:
            raise InputError(f"{name} is for scans, and means nothing for pixel hits; leave it out")
        given[name] = value
    return counterpart(data, **given)
