"""A histogram in the JSON form of UHI, as hist and boost-histogram save it."""

import json
import re
from itertools import pairwise
from typing import Any

import numpy as np

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.types import Floats
from trackfit.io import limits, numbers
from trackfit.io.hep import uhi
from trackfit.io.settings import Settings
from trackfit.io.sources.source import library_errors
from trackfit.io.tables.columns import kind_in, without_kind
from trackfit.io.tables.table import Table

_SIGNATURE = re.compile(r'\s*\{.*"uhi_schema"\s*:', re.DOTALL)
_COUNTING_STORAGES = ("int", "double", "weighted")


def is_uhi(head: str) -> bool:
    """Tell from its beginning whether text is such a file."""
    return bool(_SIGNATURE.match(head))


def tables(text: str, name: str, settings: Settings) -> list[Table]:
    """Return the table of one histogram, or those of a mapping from names to histograms."""
    with library_errors(name, "UHI histogram"):
        document = json.loads(text)
        if "uhi_schema" in document:
            return [_table(document, name, settings)]
        found = []
        for key, entry in document.items():
            table = _table(entry, f"{name}, histogram {numbers.shown(key)}", settings)
            table.kind = kind_in(key) or table.kind
            table.sample = without_kind(key) if len(document) > 2 else ""
            found.append(table)
        return found


def _table(entry: dict[str, Any], name: str, settings: Settings) -> Table:
    if entry["uhi_schema"] != 1:
        raise InputError(f"{name}: only UHI schema 1 is read; load it with hist, and pass that")
    storage = entry["storage"]
    uhi.check_shape(len(entry["axes"]), storage["type"] in _COUNTING_STORAGES, name)
    axis = _axis(entry["axes"][0], name)
    size = len(axis.bins) + axis.has_underflow + axis.has_overflow
    values = _dense(storage, "values", size)
    # The other storages keep no variances, so their values are taken like those of a table.
    variances = _dense(storage, "variances", size) if storage["type"] == "weighted" else values
    histogram = uhi.Contents(axis, values, variances, title=_label(entry))
    return uhi.contents_table(histogram, name, settings)


def _label(entry: dict[str, Any]) -> str:
    metadata = entry.get("metadata") or {}
    return str(metadata.get("label") or metadata.get("name") or "")


def _axis(entry: dict[str, Any], name: str) -> uhi.Axis:
    if "categories" in entry:
        return uhi.Axis(entry["categories"], _label(entry), False, bool(entry["flow"]))
    if "edges" in entry:
        edges = [float(edge) for edge in entry["edges"]]
    else:
        size = checks.whole(f"{name}: the number of bins", entry["bins"], 1, limits.TABLE_LINES)
        lower = checks.number(f"{name}: the lower edge", entry["lower"])
        upper = checks.number(f"{name}: the upper edge", entry["upper"])
        edges = np.linspace(lower, upper, size + 1).tolist()
    if entry["circular"]:
        raise uhi.wraps_around(name)
    bins = list(pairwise(edges))
    return uhi.Axis(bins, _label(entry), bool(entry["underflow"]), bool(entry["overflow"]))


def _dense(storage: dict[str, Any], key: str, size: int) -> Floats:
    """Return a value for every bin, from a storage that may be sparse or empty."""
    values = np.zeros(size)
    if "index" in storage:
        (filled,) = storage["index"]
        values[filled] = storage[key]
    elif key in storage:
        values = np.array(storage[key], float).reshape(size)
    return values
