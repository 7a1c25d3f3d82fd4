"""The scanners that can be fitted, by name."""

from typing import Any

from trackfit.base.errors import InputError
from trackfit.data.runs import checked_close
from trackfit.model.scanners.blurred import Blurred
from trackfit.model.scanners.scanner import Scanner

SCANNERS: dict[str, type[Scanner]] = {kind.name: kind for kind in (Scanner, Blurred)}


def scanner_named(name: Any, close: Any) -> Scanner:
    """Return the scanner that a user's ``scanner`` and ``close`` ask for."""
    kind = SCANNERS.get(name.strip().lower()) if isinstance(name, str) else None
    if kind is None:
        raise InputError(f"the scanner {name!r} is unknown; choose {' or '.join(SCANNERS)}")
    return kind(checked_close(close))
