"""The size distribution without a law: the constrained maximum-likelihood estimate on the cell lattice."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from trackfit.base import checks
from trackfit.base.checks import ONE_SIGMA
from trackfit.base.display import Card
from trackfit.base.errors import InputError
from trackfit.base.parallel import Workers
from trackfit.base.text import plus_minus
from trackfit.base.types import Floats, Ints, Seed
from trackfit.data import Data, Histograms, Tracks, units
from trackfit.inference.advice import data_warnings
from trackfit.inference.lattice_law import LatticeLaw, climb, groups_up_to
from trackfit.inference.likelihood import Likelihood, Limits
from trackfit.inference.records import samples_from_json, samples_to_json
from trackfit.inference.toys import Experiment, run_toys
from trackfit.model.terms import checked_range, make_term
from trackfit.results.estimates import OK, Estimate
from trackfit.results.records import Saved
from trackfit.results.tables import Tabled

if TYPE_CHECKING:
    import pandas as pd

_LONGEST = 3000


@dataclass(frozen=True, repr=False, eq=False)
class Nonparametric(Tabled, Saved):
    """What `fit_nonparametric` returns. It describes the visible streamers, those that darken at least one cell.

    Attributes
    ----------
    g, mean : Estimate
        Their density and mean size, with bootstrap errors and 68.27% intervals.
    unseen : float
        The size ``2sh``, below which a streamer may darken no cell, so that F is not measured.
    level : float
        The pointwise confidence level of the band.
    """

    data: Data
    s: float
    level: float
    loglik: float
    converged: bool
    warnings: tuple[str, ...]
    seed: int
    _edges: Ints  # group j darkens from _edges[j] to _edges[j + 1] - 1 cells
    _rates: Floats  # (1 + bootstrap samples, groups), streamers a cell; the estimate is first
    _options: dict[str, Any]
    _kind = "nonparametric"

    @property
    def unseen(self) -> float:
        return 2 * self.s * self.data.h

    @cached_property
    def _shares(self) -> Floats:
        return self._rates / self._rates.sum(axis=1, keepdims=True)

    @property
    def _sizes(self) -> Floats:
        return ((self._edges[:-1] + self._edges[1:] - 3) / 2 + 2 * self.s) * self.data.h

    @property
    def g(self) -> Estimate:
        return _estimate(self._rates.sum(axis=1) / self.data.h, units.per(self.data.unit))

    @property
    def mean(self) -> Estimate:
        return _estimate(self._shares @ self._sizes, self.data.unit)

    @property
    def table(self) -> "pd.DataFrame":
        """A row for each group of sizes.

        ``share`` is the share of streamers near ``size``, in a group that ends at ``edge``. ``cdf`` is F at ``edge``,
        averaged over one cell, and ``lower`` and ``upper`` are its band.
        """
        import pandas as pd

        return pd.DataFrame(self._table())

    def _table(self) -> dict[str, Floats]:
        cdf = np.minimum(self._shares.cumsum(axis=1), 1.0)
        lower, upper = _band(cdf, self.level)
        edge = (self._edges[1:] - 1.5 + 2 * self.s) * self.data.h
        return {
            "size": self._sizes,
            "share": self._shares[0],
            "edge": edge,
            "cdf": cdf[0],
            "lower": lower,
            "upper": upper,
        }

    def summary(self) -> "pd.DataFrame":
        """Return the table, by size."""
        return self.table.set_index("size")

    def _card(self) -> Card:
        table, unit = self._table(), self.data.unit
        shown = int(np.argmax(np.append(table["cdf"], 1) > 0.9995)) + 1
        rows = [
            (
                f"{size:.4g}",
                f"{share:.3f}",
                f"{edge:.4g}",
                f"{cdf:.3f}",
                f"{lower:.3f} to {upper:.3f}",
            )
            for size, share, edge, cdf, lower, upper in list(zip(*table.values(), strict=True))[
                :shown
            ]
        ]
        label = f" ({unit})" if unit else ""
        header = (f"size{label}", "share", f"up to{label}", "F", f"{100 * self.level:g}% band")
        facts = [
            ("Data", self.data.describe()),
            ("Density of visible streamers", f"{plus_minus(*self.g[:2])} {self.g.unit}".rstrip()),
            ("Their mean size", f"{plus_minus(*self.mean[:2])} {unit}".rstrip()),
            (
                "Fit",
                f"{'converged' if self.converged else 'NOT converged'}; {len(self._rates) - 1} bootstrap samples",
            ),
            ("Log-likelihood", f"{self.loglik:.3f}"),
        ]
        return Card(
            f"Nonparametric size distribution at s = {self.s:g}", header, rows, facts, self.warnings
        )

    def _json(self) -> dict[str, Any]:
        parameters = {"g": self.g._asdict(), "mean": self.mean._asdict()}
        fields = {
            name: getattr(self, name)
            for name in ("converged", "loglik", "s", "unseen", "level", "warnings", "seed")
        }
        return {"law": "free", "parameters": parameters, "table": self._table(), **fields}

    def _inputs(self) -> dict[str, Any]:
        data = samples_to_json({None: self.data})
        return {"edges": self._edges, "rates": self._rates, "options": self._options, "data": data}

    @classmethod
    def _from_json(cls, record: dict[str, Any]) -> "Nonparametric":
        edges = np.array(record["edges"], np.int64)
        return cls(
            samples_from_json(record["data"]),
            checks.offset(record["s"]),
            checks.number("level", record["level"], 0, 1),
            float(record["loglik"]),
            bool(record["converged"]),
            tuple(map(str, record["warnings"])),
            checks.whole("seed", record["seed"]),
            edges,
            np.array(record["rates"], float).reshape(-1, len(edges) - 1),
            dict(record["options"]),
        )


def _band(values: Floats, level: float) -> tuple[Any, Any]:
    """Return the percentile band of the bootstrap rows, stretched to hold the estimate in row 0."""
    lower, upper = np.quantile(values[1:], [0.5 - level / 2, 0.5 + level / 2], axis=0)
    return np.minimum(lower, values[0]), np.maximum(upper, values[0])


def _estimate(values: Floats, unit: str) -> Estimate:
    lower, upper = _band(values, ONE_SIGMA)
    return Estimate(
        float(values[0]), float(values[1:].std(ddof=1)), float(lower), float(upper), OK, unit
    )


def _bootstrap(experiment: Experiment, rng: np.random.Generator) -> Floats | None:
    point = climb(experiment.repeat(rng), experiment.x)
    return point.x if point.converged else None


def fit_nonparametric(
    data: Data,
    *,
    s: float | None = None,
    bootstrap: int = 200,
    level: float = 0.95,
    blob_range: Limits = None,
    gap_range: Limits = None,
    seed: Seed = 0,
    workers: Workers = 1,
    progress: bool = False,
) -> Nonparametric:
    """Estimate the size distribution without a law, from the rates of streamers that darken 1, 2, ... cells.

    Parameters
    ----------
    data, blob_range, gap_range
        One sample and its fit ranges, as for `fit`.
    s
        The scanner offset, which only shifts the sizes. If it is not given, 0.25 is used and the result says so.
    bootstrap, level
        The number of samples simulated from the estimate and refitted, and the level of the band that they give.
    seed, workers, progress
        As for `goodness_of_fit`.
    """
    if not isinstance(data, Histograms | Tracks):
        raise InputError("a nonparametric fit takes one sample; give Histograms or Tracks")
    checks.sigmas(level)
    bootstrap, seed = checks.whole("bootstrap", bootstrap, 10), checks.seed_value(seed)
    offset = 0.25 if s is None else checks.offset(s)
    ranges = {
        "blob_range": checked_range("blob_range", blob_range),
        "gap_range": checked_range("gap_range", gap_range),
    }
    term = make_term(data, *ranges.values())
    sides = term.complete().sides
    if set(sides) != {"blob", "gap"}:
        raise InputError(
            "a nonparametric fit needs both complete blobs and complete gaps; give both, or fit a law"
        )
    if ranges["blob_range"][0] > 1:
        raise InputError("a nonparametric fit needs the shortest blobs; start blob_range at 1")
    longest = int(term.seen("blob")[0][-1])
    if longest > _LONGEST:
        raise InputError(
            f"the blob of {longest:,} cells is above the limit of {_LONGEST:,} for a nonparametric fit. "
            "Leave it out with blob_range (--blob-range), or scan with a larger step"
        )
    law = LatticeLaw.suiting(term, groups_up_to(longest + 1))
    likelihood = Likelihood(
        data, law, fixed={"g": 1 / data.h, "s": offset}, blob_range=blob_range, gap_range=gap_range
    )
    best = climb(likelihood._surface, law.start)
    toy = partial(_bootstrap, Experiment(likelihood._surface, best.x))
    repeats = [
        x for x in run_toys(toy, bootstrap, seed, workers, "Bootstrap", progress) if x is not None
    ]
    if len(repeats) < 5:
        raise InputError(
            "these data are too few for a nonparametric fit: nearly every bootstrap sample failed. Fit a law"
        )
    warnings = (
        []
        if best.converged
        else ["The fit did not converge, so do not use its numbers. Fit a law instead."]
    )
    if offset > 0:
        warnings.append(
            f"The scanner cannot see all streamers under 2sh = {2 * offset * data.h:.4g} {data.unit}".rstrip()
            + ", so F is not measured there. F and the mean describe visible streamers, and g is a lower limit."
        )
    if s is None:
        warnings.append(
            "s is not given, so 0.25 is used. Every size may be off by the same amount, up to half a cell."
        )
    if sides["blob"].counts[-1] or ranges["blob_range"][1]:
        warnings.append(
            f"Blobs are not resolved beyond {longest} cells, so neither are sizes, and the mean may be too low."
        )
    if len(repeats) < bootstrap:
        warnings.append(
            f"{bootstrap - len(repeats)} of {bootstrap} bootstrap fits failed and are left out of the band."
        )
    if (blobs := int(term.seen("blob")[1].sum())) < 500:
        warnings.append(
            f"With only {blobs} blobs the band is approximate, and too narrow where the estimate is 0 or 1."
        )
    rates = law.scale * np.expm1([best.x, *repeats])
    return Nonparametric(
        data, offset, level, float(best.loglik), bool(best.converged), (*warnings, *data_warnings(likelihood)), seed,
        law.edges, rates, {"bootstrap": bootstrap, **ranges},
    )  # fmt: skip
