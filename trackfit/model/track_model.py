"""`TrackModel`: the model at given values, in the user's unit of length."""

import math
import os
import secrets
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.files import PathLike
from trackfit.base.types import Amount, Floats, Ints, Seed, Values
from trackfit.base.upwards import looked_up
from trackfit.data import Data, Tracks, units
from trackfit.data.bins import MAX_RUN, too_long
from trackfit.data.dips import Dips, checked_dip, secants_of
from trackfit.data.runs import checked_close
from trackfit.laws import Law
from trackfit.laws.catalogue import Distribution, as_law
from trackfit.model.arrivals import ARRIVALS
from trackfit.model.model import Model
from trackfit.model.parameters import Parameter, as_rows, take_rows
from trackfit.model.run_laws import RunLaw, RunLaws
from trackfit.model.scanners import SCANNERS, SpotScanner
from trackfit.model.sizes import LawSizes

# The most cells, or streamers, of one simulation, and of one track in it. More would fill the
# memory, and usually means that g and h are in different units.
_MOST_IN_ALL = 2e9
_MOST_IN_A_TRACK = 2e7


@dataclass(frozen=True)
class TrackModel:
    """Scanned tracks with known parameters: their probabilities, and their simulation.

    Run lengths ``n`` are in cells, as an int or an array. The formulas are in the manual's page on
    the model. A length or a density may be given with a unit, as in ``h="0.1mm"`` and
    ``g="25/cm"``. The law has no unit: its sizes are in that of h.

    Parameters
    ----------
    g
        The density of streamers, per unit of h.
    law
        The law of their sizes, in the unit of h: one of `trackfit.laws`, or a frozen scipy.stats
        distribution.
    h
        The length of a cell.
    s
        The scanner offset: how far into a cell a streamer must reach to darken it, from 0 (any
        touch) to 1/2 (it covers the centre).
    unit
        The name of the unit of h.
    resolution
        For a blurred scanner, which sees a gap of length x with the chance
        ``1 - exp(-(x / resolution)²)``. Without it the scanner is ideal.
    close
        The gaps of up to so many cells inside a track are closed.
    extra, spread
        For clustered streamers: the mean number of secondaries that follow a primary, and the mean
        distance from each streamer of a cluster to the next. g is then the density of primaries.
    g_cv
        For a mixed beam: the standard deviation of the tracks' densities over their mean g.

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
    resolution: float | None = field(default=None, repr=False)
    close: int = field(default=0, repr=False)
    extra: float | None = field(default=None, repr=False)
    spread: float | None = field(default=None, repr=False)
    g_cv: float | None = field(default=None, repr=False)
    # The warnings of the fit that these values come from. They are not public.
    _fit_warnings: tuple[str, ...] = field(default=(), repr=False, compare=False)

    if TYPE_CHECKING:  # the fields hold numbers, but may be given with a unit

        def __init__(
            self,
            g: Amount,
            law: Law | Distribution,
            h: Amount,
            s: float,
            *,
            unit: str = "",
            resolution: Amount | None = None,
            close: int = 0,
            extra: float | None = None,
            spread: Amount | None = None,
            g_cv: float | None = None,
        ) -> None: ...

    def __post_init__(self) -> None:
        h, unit = units.step(self.h, self.unit)
        g = units.Ruler(unit, h).number("the density g", self.g, units.DENSITY)
        g = checks.positive("the density g", g)
        law = as_law(self.law).at_density(g)
        vars(self).update(g=g, law=law, h=h, s=checks.offset(self.s), unit=unit)
        vars(self)["close"] = checked_close(self.close)
        for parameter in (*self.parts.arrivals.parameters, *self.parts.scanner.parameters):
            vars(self)[parameter.name] = self._checked(parameter)

    def _number(self, name: str, value: Any, dimension: int) -> Any:
        return units.Ruler(self.unit, self.h).number(name, value, dimension)

    def _checked(self, parameter: Parameter) -> float:
        value = self._number(parameter.name, getattr(self, parameter.name), parameter.dimension)
        if not parameter.may_be_zero:
            return checks.positive(parameter.name, value)
        return checks.number(parameter.name, value, 0, parameter.high * self.h**parameter.dimension)

    def __repr__(self) -> str:
        """Show the effects of the scanner and of the arrivals only where they are used."""
        public = [f for f in fields(self) if f.compare]
        shown = [f for f in public if f.repr or getattr(self, f.name) != f.default]
        arguments = ", ".join(f"{f.name}={getattr(self, f.name)!r}" for f in shown)
        return f"{type(self).__qualname__}({arguments})"

    # The model and its values, as the rest of the package takes them. These are not public.

    @cached_property
    def parts(self) -> Model:
        arrivals = self._part("arrivals", ARRIVALS)().without_limits()
        return Model(LawSizes(self.law), arrivals, self._part("scanners", SCANNERS)(self.close))

    def _part(self, what: str, catalogue: Mapping[str, Any]) -> Any:
        """Return the class of the scanner or the arrivals whose own parameters are given."""
        given = {
            kind: [name for name in kind.own_names() if getattr(self, name, None) is not None]
            for kind in catalogue.values()
        }
        named = [kind for kind, names in given.items() if names]
        if not named:
            return next(iter(catalogue.values()))
        if len(named) > 1:
            kinds = " and ".join(kind.name for kind in named)
            choices = ", or ".join(" and ".join(kind.own_names()) for kind in named)
            raise InputError(f"{kinds} {what} together are not supported; give either {choices}")
        needed = named[0].own_names()
        if given[named[0]] != needed:
            raise InputError(f"{named[0].name} {what} need both {' and '.join(needed)}; give them")
        return named[0]

    @property
    def named_values(self) -> dict[str, float]:
        of_law = self.law.parameters
        return {
            name: of_law[name] if name in of_law else getattr(self, name)
            for name in self.parts.parameters
        }

    @property
    def cell_values(self) -> Values:
        return as_rows([self.parts.in_cells(self.named_values, self.h)])

    def _run_laws(self, longest_blob: int = 1, longest_gap: int = 1) -> RunLaws:
        if longest_blob > MAX_RUN:
            raise too_long("n", longest_blob)
        if longest_gap > MAX_RUN and not self.parts.has_independent_runs:
            raise too_long("n", longest_gap)
        return self.parts.run_laws(
            self.cell_values, longest_blob, longest_gap=longest_gap, ends=False
        )

    @property
    def lacunarity(self) -> float:
        """The probability that a cell is blank: ideally ``exp(-g (mean + (1 - 2s) h))``."""
        return math.exp(self._run_laws().log_blank[0])

    @property
    def blob_mean(self) -> float:
        """The mean blob length in cells."""
        return float(self._run_laws().blob_mean()[0])

    @property
    def gap_mean(self) -> float:
        """The mean gap length in cells."""
        return float(self._run_laws().gap_mean()[0])

    def blob_logpmf(self, n: Any) -> Any:
        """Return log P(blob = n), which stays finite where the probability underflows."""
        n = _lengths(n)
        return _log_pmf(self._run_laws(int(n.max(initial=1))).blob, n)

    def blob_pmf(self, n: Any) -> Any:
        """Return P(blob = n)."""
        return np.exp(self.blob_logpmf(n))

    def blob_sf(self, n: Any) -> Any:
        """Return P(blob > n)."""
        n = _lengths(n)
        return _sf(self._run_laws(int(n.max(initial=1))).blob, n)

    def gap_logpmf(self, n: Any) -> Any:
        """Return log P(gap = n)."""
        n = _lengths(n)
        return _log_pmf(self._run_laws(longest_gap=int(n.max(initial=1))).gap, n)

    def gap_pmf(self, n: Any) -> Any:
        """Return P(gap = n)."""
        return np.exp(self.gap_logpmf(n))

    def gap_sf(self, n: Any) -> Any:
        """Return P(gap > n)."""
        n = _lengths(n)
        return _sf(self._run_laws(longest_gap=int(n.max(initial=1))).gap, n)

    def loglik(self, data: Data | PathLike) -> float:
        """Return the log-probability of histograms or tracks, without a multinomial constant."""
        if isinstance(data, str | os.PathLike):
            return self.loglik(looked_up("io.reading", "read")(data))
        term = self.parts.term(data)
        h = data.h
        if self.unit and data.unit:
            h *= units.factor(data.unit, self.unit)
        if not math.isclose(h, self.h, rel_tol=1e-9):
            raise InputError(
                f"the data have h = {h:g} and the model h = {self.h:g}; "
                "give both the same cell length"
            )
        return float(term.loglik(self.cell_values)[0])

    def simulate(
        self,
        tracks: int,
        cells: int,
        *,
        seed: Seed | None = None,
        dip: Dips | None = None,
        spot: Amount = 0.0,
        slit: Amount = 0.0,
        noise: float = 0.0,
        threshold: float = 0.5,
        dropouts: float = 0.0,
    ) -> Tracks:
        """Place streamers at random and scan them.

        The options after ``dip`` describe an optical scanner, which reads a grey level at the
        centre of each cell: 0 on clear film, and 1 deep inside a blob. No fit has this model. Use
        it to see how well a fit copes with a scanner like yours.

        Parameters
        ----------
        tracks, cells
            The number of tracks, and the length of each.
        seed
            Without one, a fresh seed is drawn.
        dip
            The angle to the film in degrees: one, or one a track. g is then per true length.
        spot, slit
            The standard deviation of a Gaussian spot, or the width of a slit, in the unit of h.
        noise
            The standard deviation of the noise in each grey level.
        threshold
            The grey level above which a cell is dark.
        dropouts
            The fraction of the dark cells that read blank all the same.

        Returns
        -------
        Tracks
            Their ``seed`` repeats the simulation.

        Examples
        --------
        >>> from trackfit import laws
        >>> model = TrackModel(g=2.5, law=laws.Fixed(0.4), h=0.1, s=0.2)
        >>> model.simulate(tracks=20, cells=300, seed=1).cells.shape
        (20, 300)
        """
        tracks = checks.whole("tracks", tracks, 1)
        cells = checks.whole("cells", cells, 1)
        dip = checked_dip(dip, tracks, lambda track: str(track + 1))
        secants: Floats | float = 1.0
        if dip is not None and dip.any():
            self.parts.check_dip()
            secants = secants_of(dip)
        density = self.g * np.max(secants)
        density *= self.parts.arrivals.streamers_per_primary(self.named_values)
        work = max(cells, density * (cells * self.h + self.law.mean))
        if work > _MOST_IN_A_TRACK or work * tracks > _MOST_IN_ALL:
            raise InputError(
                f"{tracks:,} tracks of {work:.3g} cells or streamers are over the limit of "
                f"{_MOST_IN_ALL:.0e} in all and {_MOST_IN_A_TRACK:.0e} a track; "
                "check the units of g and h, or simulate in parts"
            )
        seed = secrets.randbits(32) if seed is None else checks.seed_value(seed)
        values = self.parts.projected(take_rows(self.cell_values, np.zeros(tracks, int)), secants)
        optics = SpotScanner(
            self.close,
            spot=checks.number("spot", self._number("spot", spot, units.LENGTH), 0) / self.h,
            slit=checks.number("slit", self._number("slit", slit, units.LENGTH), 0) / self.h,
            noise=noise,
            threshold=threshold,
            dropouts=dropouts,
        )
        runs = self._scanned_by(optics).simulate(values, cells, np.random.default_rng(seed))
        return Tracks(runs, self.h, unit=self.unit, seed=seed, close=self.close, dip=dip)

    def _scanned_by(self, optics: SpotScanner) -> Model:
        """Return the model with this optical scanner, unless it was left at its defaults."""
        if optics == SpotScanner(self.close):
            return self.parts
        if any(getattr(self, name) for name in self.parts.scanner.own_names()):
            raise InputError(
                "the model's own scanner loses gaps already, as a spot or a slit would; "
                "simulate with that or with the optical scanner's options, not both"
            )
        return replace(self.parts, scanner=optics)


def track_model(model: Model, values: Mapping[str, float], h: float, unit: str) -> TrackModel:
    """Return a model at these values, which are in the unit of h, as users see it.

    A `TrackModel` tells its arrivals and its scanner by which of its keywords are given. So a kind
    without keywords there is refused, or it would turn into another.
    """
    keywords = {field.name for field in fields(TrackModel)}
    for part, catalogue in ((model.arrivals, ARRIVALS), (model.scanner, SCANNERS)):
        is_default = part.name == next(iter(catalogue))
        if not (is_default or (part.own_names() and keywords.issuperset(part.own_names()))):
            part.refuse("a TrackModel", "use the fit itself")
    law = model.law.with_parameters(values)
    others: dict[str, Any] = {name: values[name] for name in values if name not in law.parameters}
    return TrackModel(law=law, h=h, unit=unit, close=model.close, **others)


def _lengths(n: Any) -> Ints:
    values = np.asarray(checks.unitless("the run length", n))
    is_numeric = values.dtype.kind in "iuf"
    if not is_numeric or not (np.isfinite(values) & (values == np.floor(values))).all():
        raise InputError(f"the run length {n!r} is not a whole number; give lengths in cells")
    return np.clip(values.astype(float), -1, 2.0**62).astype(np.int64)


def _log_pmf(law: RunLaw, n: Ints) -> Any:
    logs = law.read(law.exactly, np.maximum(n, 1).ravel()).reshape(n.shape)
    return np.where(n > 0, logs, -np.inf)[()]


def _sf(law: RunLaw, n: Ints) -> Any:
    return np.exp(law.read(law.at_least, np.maximum(n, 0).ravel() + 1).reshape(n.shape))
