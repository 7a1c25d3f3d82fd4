"""The few calls that trackfit makes to arviz, alike under its versions 0.23 and 1.x."""

import io
import os
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np

from trackfit.base.types import Bools, Floats

_CACHE_VARIABLE = "XDG_CACHE_HOME"
_TAIL_PARTS = 50  # the lowest 1/50 of the draws must vary, or the smoothing has no tail to fit
_ROUNDING = 1e-12  # log-probabilities that differ by less are equal


@cache
def import_arviz() -> ModuleType:
    """Import arviz quietly, even where the user's cache folder cannot be written."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # 0.23 announces its successor once a day
        try:
            return import_module("arviz")
        except OSError:  # and fails if it cannot note the day in the cache folder
            with _temporary_cache_folder():
                return import_module("arviz")


@contextmanager
def _temporary_cache_folder() -> Iterator[None]:
    before = os.environ.get(_CACHE_VARIABLE)
    with tempfile.TemporaryDirectory() as folder:
        os.environ[_CACHE_VARIABLE] = folder
        try:
            yield
        finally:
            if before is None:
                del os.environ[_CACHE_VARIABLE]
            else:
                os.environ[_CACHE_VARIABLE] = before


def from_groups(groups: dict[str, dict[str, Floats]]) -> Any:
    """Return an InferenceData (0.23) or a DataTree (1.x) of arrays (chains, draws, ...)."""
    arviz = import_arviz()
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(**groups)
    return arviz.from_dict(groups)


def netcdf_bytes(data: Any) -> bytes:
    """Return the posterior as a netCDF file, made in memory since HDF5 crashes on a full disk."""
    variables = data["posterior"]
    if hasattr(variables, "to_dataset"):  # the node of a DataTree
        variables = variables.to_dataset()
    compressed = {name: {"zlib": True} for name in variables.data_vars}
    buffer = io.BytesIO()
    variables.to_netcdf(buffer, group="posterior", engine="h5netcdf", encoding=compressed)
    return buffer.getvalue()


def leave_one_out(logp: Floats) -> tuple[Floats, Floats]:
    """Return the PSIS-LOO log-probability and the Pareto k of each observation.

    ``logp`` is an array (chains, draws, observations).
    """
    # An observation whose probability does not vary keeps it, with k = 0.
    left_out = logp[0, 0].copy()
    pareto_k = np.zeros(len(left_out))
    varies = _has_tail(logp)
    if varies.any():
        groups = {
            "posterior": {"logp": logp[..., 0]},  # arviz wants this group; its values do not matter
            "log_likelihood": {"runs": logp[..., varies]},
        }
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the caller reports a large k
            result = import_arviz().loo(from_groups(groups), pointwise=True, reff=1.0)
        pointwise = result.elpd_i if hasattr(result, "elpd_i") else result.loo_i
        left_out[varies] = np.asarray(pointwise)
        pareto_k[varies] = np.asarray(result.pareto_k)
    return left_out, pareto_k


def _has_tail(logp: Floats) -> Bools:
    """Tell for each observation whether its lowest log-probabilities differ from draw to draw."""
    ascending = np.sort(logp.reshape(-1, logp.shape[-1]), axis=0)
    tail_end = len(ascending) // _TAIL_PARTS
    return ascending[tail_end] - ascending[0] > _ROUNDING
