"""The result of posterior sampling."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from trackfit.base import checks
from trackfit.base.checks import ONE_SIGMA
from trackfit.base.display import Card
from trackfit.base.errors import InputError
from trackfit.base.files import PathLike, atomic
from trackfit.base.types import Floats
from trackfit.inference.bayes import arviz_adapter
from trackfit.inference.derived import quantities
from trackfit.inference.fit_result import Fit, describe_data
from trackfit.results.estimates import ESTIMATE_HEADER, FIXED, OK, Estimate, estimate_row
from trackfit.results.records import Saved
from trackfit.results.tables import Tabled

if TYPE_CHECKING:
    import pandas as pd


def _central(draws: Floats, level: float) -> tuple[float, float]:
    lower, upper = np.quantile(draws, [0.5 - level / 2, 0.5 + level / 2])
    return float(lower), float(upper)


@dataclass(frozen=True, repr=False, eq=False)
class Posterior(Tabled, Saved):
    """What `sample` returns.

    Attributes
    ----------
    ess, rhat : dict
        The effective sample size and R-hat of each free parameter.
    converged : bool
        Whether both met their targets.
    status : dict
        "ok", "fixed", or "undetermined" where a default prior and not the data sets the result.
    priors : dict
        The prior of each free parameter, in words.
    fit : Fit
        The maximum-likelihood fit that the sampler started from.
    warnings : tuple of str
    seed : int
    """

    fit: Fit
    ess: Mapping[str, float]
    rhat: Mapping[str, float]
    converged: bool
    status: Mapping[str, str]
    priors: Mapping[str, str]
    warnings: tuple[str, ...]
    seed: int
    _chains: Floats  # (chains, walkers, steps, parameters), in the data's unit
    _settings: Mapping[str, int]
    _kind = "posterior"

    @property
    def draws(self) -> "pd.DataFrame":
        """A column for each free parameter. The rows run chain by chain, and within a chain walker by walker."""
        import pandas as pd

        return pd.DataFrame(self._flat, columns=list(self.fit.likelihood.names), copy=True)

    @property
    def values(self) -> dict[str, float]:
        """The median of each parameter."""
        return {name: self._estimates[name].value for name in self.status}

    @property
    def errors(self) -> dict[str, float]:
        """The standard deviation of each parameter."""
        return {name: self._estimates[name].error for name in self.status}

    @property
    def _flat(self) -> Floats:
        return self._chains.reshape(-1, self._chains.shape[-1])

    @cached_property
    def _x(self) -> Floats:
        pairs = zip(self.fit.likelihood._layout.free, self._flat.T, strict=True)
        return np.column_stack([np.log1p(v) if p.shape else np.log(v / p.scale) for p, v in pairs])

    @cached_property
    def _columns(self) -> dict[str, Floats]:
        """The draws of the free parameters and of the derived quantities."""
        columns = dict(zip(self.fit.likelihood.names, self._flat.T, strict=True))
        for name, quantity in quantities(self.fit.likelihood).items():
            columns[name] = quantity.scale * (np.exp(quantity.function(self._x)) - quantity.shift)
        return columns

    @cached_property
    def _estimates(self) -> dict[str, Estimate]:
        found = self.fit._shown()
        for name, estimate in found.items():
            if estimate.status != FIXED:
                draws = self._columns[name]
                numbers = float(np.median(draws)), float(draws.std()), *_central(draws, ONE_SIGMA)
                found[name] = Estimate(*numbers, self.status.get(name, OK), estimate.unit)
        return found

    def interval(self, name: str, level: float = ONE_SIGMA) -> tuple[float, float]:
        """Return the central credible interval of a parameter or a derived quantity."""
        checks.sigmas(level)
        if self.status.get(name) == FIXED:
            return self.fit.interval(name)
        if name not in self._columns:
            raise InputError(f"{name!r} is unknown; choose from {', '.join(self._columns)}")
        return _central(self._columns[name], level)

    def summary(self) -> "pd.DataFrame":
        """Return a row for each parameter: median, standard deviation, central 68.27% interval, ESS and R-hat."""
        import pandas as pd

        table = pd.DataFrame(
            [self._estimates[name] for name in self.status], pd.Index(self.status, name="parameter")
        )
        return table.assign(ess=pd.Series(self.ess), rhat=pd.Series(self.rhat))

    def to_arviz(self) -> Any:
        """Return the draws as arviz holds them, a chain for each independent ensemble. A "/" in a name becomes "|"."""
        chains = self._chains.reshape(len(self._chains), -1, self._chains.shape[-1])
        names = [
            name.replace("/", "|") for name in self.fit.likelihood.names
        ]  # netCDF reads "/" as a folder
        return arviz_adapter.from_groups(
            {"posterior": dict(zip(names, np.moveaxis(chains, -1, 0), strict=True))}
        )

    def to_netcdf(self, path: PathLike) -> None:
        """Write the draws as a netCDF file that ``arviz.from_netcdf`` reads."""
        with atomic(path) as scratch:
            self.to_arviz().to_netcdf(str(scratch), engine="h5netcdf")

    def _card(self) -> Card:
        rows = []
        for name, estimate in self._estimates.items():
            health = (
                (f"{self.ess[name]:.0f}", f"{self.rhat[name]:.3f}")
                if name in self.ess
                else ("", "")
            )
            rows.append((*estimate_row(name, estimate), *health))
        state = f"{'converged' if self.converged else 'NOT converged'}; {len(self._flat):,} draws"
        facts = [
            *describe_data(self.fit.likelihood),
            (
                "Sampling",
                f"{state} from {len(self._chains)} independent ensembles, seed {self.seed}",
            ),
            *((f"Prior of {name}", prior) for name, prior in self.priors.items()),
        ]
        return Card(
            f"Posterior, {self.fit.law} sizes",
            (*ESTIMATE_HEADER, "ESS", "R-hat"),
            rows,
            facts,
            self.warnings,
        )

    def _json(self) -> dict[str, Any]:
        entries = {name: estimate._asdict() for name, estimate in self._estimates.items()}
        return {
            "law": self.fit.law,
            "converged": self.converged,
            "loglik": self.fit.loglik,
            "parameters": {
                k: entries.pop(k) | {"ess": self.ess.get(k), "rhat": self.rhat.get(k)}
                for k in self.status
            },
            "derived": entries,
            "priors": self.priors,
            "settings": self._settings,
            "warnings": self.warnings,
            "seed": self.seed,
        }

    def _inputs(self) -> dict[str, Any]:
        return {"fit": self.fit._json() | self.fit._inputs(), "draws": self._chains}

    @classmethod
    def _from_json(cls, record: dict[str, Any]) -> "Posterior":
        fit, entries = Fit._from_json(record["fit"]), record["parameters"]
        ess, rhat = (
            {name: float(entries[name][key] or np.nan) for name in fit.likelihood.names}
            for key in ("ess", "rhat")
        )
        chains = np.array(record["draws"], float)
        return cls(
            fit,
            ess,
            rhat,
            bool(record["converged"]),
            {name: str(entries[name]["status"]) for name in fit.status},
            dict(record["priors"]),
            tuple(map(str, record["warnings"])),
            checks.whole("seed", record["seed"]),
            chains.reshape(*chains.shape[:3], len(ess)),
            dict(record["settings"]),
        )
