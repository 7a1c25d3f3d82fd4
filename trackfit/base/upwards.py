"""The few calls that go against the order of the parts. The import contract names each."""

from importlib import import_module
from typing import Any


def looked_up(module: str, name: str) -> Any:
    """Return a function or a class of a later part, which is imported only now."""
    return getattr(import_module(f"trackfit.{module}"), name)
