"""The few calls from a lower layer of the package to a higher one.

Such a call imports its target only when it is made. The import contract in ``pyproject.toml`` lists
them all.
"""

from importlib import import_module
from typing import Any


def looked_up(module: str, name: str) -> Any:
    """Return a function or a class of a later part, which is imported only now."""
    return getattr(import_module(f"trackfit.{module}"), name)
