"""The errors that trackfit raises, and the import of optional dependencies."""

from importlib import import_module
from types import ModuleType


class InputError(ValueError):
    """Bad input. The message names the place, the cause and the remedy.

    Examples
    --------
    >>> import trackfit
    >>> try:
    ...     trackfit.Tracks(["0110", ""])
    ... except trackfit.InputError as error:
    ...     print(error)
    track 2 has no cells; remove it
    """


class TaskError(RuntimeError):
    """A task given to a worker failed. The message names the task, and the cause is chained."""


def optional(module: str, extra: str, purpose: str) -> ModuleType:
    """Import a module that comes with an extra, or say how to install it for this ``purpose``."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs {module}, which is not installed. "
            f'In the trackfit folder run: pip install ".[{extra}]"'
        ) from error
