"""The few arviz calls that trackfit makes, alike under arviz 0.23 and 1.x."""

import os
import tempfile
import warnings
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np

from trackfit.base.types import Floats


@cache
def _arviz() -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # 0.23 announces its successor once a day
        try:
            return import_module("arviz")
        except OSError:  # and fails if it cannot note the day in the user's cache folder
            before = os.environ.get("XDG_CACHE_HOME")
            with tempfile.TemporaryDirectory() as folder:
                os.environ["XDG_CACHE_HOME"] = folder
                try:
                    return import_module("arviz")
                finally:
                    del os.environ["XDG_CACHE_HOME"]
                    os.environ.update({} if before is None else {"XDG_CACHE_HOME": before})


def rhat(draws: Floats) -> float:
    """Return the rank-normalized split R-hat of (chains, draws)."""
    return float(_arviz().rhat(draws))


def ess(draws: Floats) -> float:
    """Return the bulk effective sample size of (chains, draws)."""
    return float(_arviz().ess(draws))


def from_groups(groups: dict[str, dict[str, Floats]]) -> Any:
    """Return an InferenceData (0.23) or a DataTree (1.x) of arrays shaped (chains, draws, ...)."""
    arviz = _arviz()
    return (
        arviz.from_dict(**groups) if arviz.__version__.startswith("0.") else arviz.from_dict(groups)
    )


def leave_one_out(logp: Floats) -> tuple[Floats, Floats]:
    """Return the PSIS-LOO log-probability and the Pareto k of each column of (chains, draws, observations)."""
    elpd, shape = logp[0, 0].copy(), np.zeros(logp.shape[-1])
    top = np.sort(logp.reshape(-1, len(elpd)), axis=0)
    varies = top[len(top) // 50] - top[0] > 1e-12  # the smoothing has no tail to fit in a constant
    if varies.any():
        groups = {
            "posterior": {"logp": logp[..., 0]},
            "log_likelihood": {"runs": logp[..., varies]},
        }
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # large k are reported by the caller
            result = _arviz().loo(from_groups(groups), pointwise=True, reff=1.0)
        elpd[varies] = np.asarray(result.elpd_i if hasattr(result, "elpd_i") else result.loo_i)
        shape[varies] = np.asarray(result.pareto_k)
    return elpd, shape
