"""The track model at given parameters."""

import math
import secrets
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.types import Floats, Ints, Seed
from trackfit.data import Data, Tracks, units
from trackfit.data.bins import MAX_RUN, too_long
from trackfit.laws import Law
from trackfit.laws.catalogue import as_law
from trackfit.model.recursion import NEXT, TAIL
from trackfit.model.simulate import simulate_runs
from trackfit.model.tables import in_cells, log_tables

_MAX_SIMULATED = 2e9  # cells or streamers in all; a hundredth of that in one track


def _lengths(n: Any) -> Ints:
    values = np.asarray(n)
    if (
        values.dtype.kind not in "iuf"
        or not (np.isfinite(values) & (values == np.floor(values))).all()
    ):
        raise InputError(f"the run length {n!r} is not a whole number; give lengths in cells")
    return np.clip(values.astype(float), -1, 2.0**62).astype(np.int64)


@dataclass(frozen=True)
class TrackModel:
    """Streamers of density ``g`` and size law ``law``, scanned in cells of length ``h`` with the offset ``s``.

    Run lengths ``n`` are in cells, as an int or an array. ``law`` may also be a frozen scipy.stats distribution.

    Examples
    --------
    >>> from trackfit import laws
    >>> model = TrackModel(g=2.5, law=laws.Gamma(mean=0.4, cv=0.4), h=0.1, s=0.2)
    >>> model.blob_pmf([1, 4]).round(5).tolist()
    [0.00306, 0.1068]
    """

    g: float
    law: Law
    h: float
    s: float
    _: KW_ONLY
    unit: str = ""

    def __post_init__(self) -> None:
        g = checks.positive("the density g", self.g)
        h, unit = units.step(self.h, self.unit)
        vars(self).update(
            g=g, law=as_law(self.law)._at_density(g), h=h, s=checks.offset(self.s), unit=unit
        )

    @property
    def _theta(self) -> Floats:
        return in_cells(self.law, self.g, self.h, self.s)

    def _table(self, n: Ints) -> Floats:
        longest = int(n.max(initial=1))
        if longest > MAX_RUN:
            raise too_long("n", longest)
        return log_tables(self.law, self._theta[None], longest, with_dark=False)[0]

    @property
    def _visible(self) -> float:
        """a_0, the mean number of streamers a cell that darken any cell."""
        return float(self.law._rates(self._theta[None], 1)[0, 0, 0])

    @property
    def lacunarity(self) -> float:
        """The probability that a cell is blank."""
        return math.exp(-self.g * (self.law.mean + (1 - 2 * self.s) * self.h))

    @property
    def blob_mean(self) -> float:
        """The mean blob length in cells."""
        with np.errstate(over="ignore"):
            return (
                float(np.expm1(self.g * (self.law.mean + (1 - 2 * self.s) * self.h)))
                * self.gap_mean
            )

    @property
    def gap_mean(self) -> float:
        """The mean gap length in cells."""
        return -1 / math.expm1(-self._visible)

    def blob_logpmf(self, n: Any) -> Any:
        """Return log P(blob = n), which stays finite for blobs so long that the probability underflows."""
        n = _lengths(n)
        table = self._table(n)
        return np.where(n > 0, table[NEXT, np.maximum(n, 0) + 1] - table[TAIL, 1], -np.inf)[()]

    def blob_pmf(self, n: Any) -> Any:
        """Return P(blob = n)."""
        return np.exp(self.blob_logpmf(n))

    def blob_sf(self, n: Any) -> Any:
        """Return P(blob > n)."""
        n = _lengths(n)
        table = self._table(n)
        return np.exp(table[TAIL, np.maximum(n, 0) + 1] - table[TAIL, 1])

    def gap_logpmf(self, n: Any) -> Any:
        """Return log P(gap = n)."""
        n = _lengths(n)
        return np.where(n > 0, -math.log(self.gap_mean) - (n - 1) * self._visible, -np.inf)[()]

    def gap_pmf(self, n: Any) -> Any:
        """Return P(gap = n)."""
        return np.exp(self.gap_logpmf(n))

    def gap_sf(self, n: Any) -> Any:
        """Return P(gap > n)."""
        return np.exp(-np.maximum(_lengths(n), 0) * self._visible)

    def loglik(self, data: Data) -> float:
        """Return the log-probability of histograms or tracks, without a multinomial constant."""
        from trackfit.model.terms import make_term

        term = make_term(data)
        h = data.h * (units.factor(data.unit, self.unit) if self.unit and data.unit else 1.0)
        if not math.isclose(h, self.h, rel_tol=1e-9):
            raise InputError(
                f"the data have h = {h:g} and the model h = {self.h:g}; give both the same cell length"
            )
        return float(term.loglik(self.law, self._theta[None])[0])

    def simulate(self, tracks: int, cells: int, *, seed: Seed | None = None) -> Tracks:
        """Place streamers at random and scan them. Without a seed a fresh one is drawn; it is kept in ``.seed``."""
        tracks, cells = checks.whole("tracks", tracks, 1), checks.whole("cells", cells, 1)
        work = max(cells, self.g * (cells * self.h + self.law.mean))
        if work * max(tracks, 100) > _MAX_SIMULATED:
            raise InputError(
                f"{tracks:,} tracks of {work:.3g} cells or streamers are over the limit of {_MAX_SIMULATED:.0e} in all "
                f"and {_MAX_SIMULATED / 100:.0e} a track; check the units of g and h, or simulate in parts"
            )
        seed = secrets.randbits(32) if seed is None else checks.seed_value(seed)
        runs = simulate_runs(
            self.law, np.full(tracks, self.g), self.h, self.s, cells, np.random.default_rng(seed)
        )
        return Tracks(runs, self.h, unit=self.unit, seed=seed)
