"""The tracks that lie far outside the scatter of the others, found before any model is fitted.

A track's blank fraction is ``exp(-load)``, and its load is proportional to its density whatever
the size law. So `odd_tracks` needs no fit. It is a forward search (Hadi, 1992): the more typical
half of the tracks describe a `_Beam`, which takes in tracks that it can explain, and is then
described anew. Those that are never taken in are odd. A track is explained unless

- its load is too far from the beam's, given both its own error and the scatter between tracks; or
- it has a gap that is too long, as where a part of it was lost.

The scatter is taken as lognormal upwards and as gamma downwards. Each has the longer tail on that
side, so the tails of a mixed beam are kept. A solid track, which may have any density above a
limit, must be explained by the gamma law.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from trackfit.base.text import counted, listed
from trackfit.base.types import Bools, Floats, Ints
from trackfit.base.warnings import Code, CodedWarning
from trackfit.data import Tracks
from trackfit.data.exclusion import excluded_tracks, labels
from trackfit.data.runs import BLANK, DARK, Runs
from trackfit.inference.layout import SampleName
from trackfit.inference.problem import named_samples
from trackfit.results.estimates import excess_variance

_FALSE_ALARMS = 0.002  # the probability that one of the two tests takes a track from a sound sample
_FEW = 0.1  # a larger fraction of odd tracks is a second kind of track
_FEWEST_TRACKS = 6  # that describe a beam
_FEWEST_BLOBS = 3  # in a typical track; shorter ones are often blank or solid by chance
_LONG_GAPS = 0.2  # the fraction of the gaps from which their tail is extrapolated
_LOG_LOADS = np.linspace(-12, 4, 1601)  # relative to the beam's


# The tracks that `measure` sets aside


class Screening(NamedTuple):
    """The names of the tracks to exclude, and the warnings about odd ones."""

    exclusions: dict[SampleName, list[str]]
    warnings: list[CodedWarning]

    def by_sample(self) -> Any:
        """Return the exclusions as the option ``exclude`` takes them."""
        return self.exclusions.get(None, self.exclusions)

    @property
    def finds_two_kinds(self) -> bool:
        return any(warning.code == Code.TWO_KINDS for warning in self.warnings)


def screened(data: Any, exclude: Any) -> Screening:
    """Look for odd tracks in each sample of scans, unless the user has said which to exclude."""
    found = Screening({}, [])
    given = excluded_tracks(data, exclude)
    samples: dict[SampleName, Any] = named_samples(data)
    for sample, tracks in samples.items():
        indices = given[sample]
        odd = odd_tracks(tracks) if exclude is None and isinstance(tracks, Tracks) else None
        if odd and odd.reasons:
            found.warnings.append(_about_odd_tracks(odd, tracks, sample))
            indices = list(odd.reasons) if odd.are_few else []
        if indices:
            names = labels(tracks)
            found.exclusions[sample] = [names[track] for track in indices]
    return found


def _about_odd_tracks(odd: "OddTracks", tracks: Tracks, sample: SampleName) -> CodedWarning:
    names = labels(tracks)
    each = listed([f"{names[track]} ({reason})" for track, reason in odd.reasons.items()])
    place = "" if sample is None else f" in {sample}"
    found = (
        f"Far outside the scatter of the others{place}: {len(odd.reasons):,} of "
        f"{counted(odd.total, 'track')}, {each}."
    )
    if odd.are_few:
        remedy = "These are set aside. To keep all tracks, give exclude=[] (--exclude '')."
        return CodedWarning(Code.ODD_TRACKS, f"{found} {remedy}")
    remedy = (
        "So many are a second kind of track. Measure each track with ionization, or choose one "
        "kind with exclude (--exclude)."
    )
    return CodedWarning(Code.TWO_KINDS, f"{found} {remedy}")


# The forward search


class OddTracks(NamedTuple):
    """What is odd about each such track, by its index, and the number of all tracks."""

    reasons: dict[int, str]
    total: int

    @property
    def are_few(self) -> bool:
        return len(self.reasons) <= math.ceil(_FEW * self.total)


class _Counts(NamedTuple):
    """Each track's blank and dark cells, its longest gap, and the secant of its dip."""

    blank: Floats
    dark: Floats
    longest_gap: Floats
    secant: Floats

    @property
    def cells(self) -> Floats:
        return self.blank + self.dark


def _load(blank: float, dark: float) -> float:
    """Return the load at which so many cells are blank and dark."""
    return math.log1p(dark / blank)


def odd_tracks(tracks: Tracks) -> OddTracks:
    """Find the tracks that do not belong to the beam. Too few or too short tracks show none."""
    runs = tracks.runs
    gaps = np.where(runs.states == BLANK, runs.lengths, 0)
    counts = _Counts(
        blank=runs.per_track(gaps).astype(float),
        dark=runs.per_track(np.where(runs.states == DARK, runs.lengths, 0)).astype(float),
        longest_gap=np.maximum.reduceat(gaps, runs.offsets[:-1]),
        secant=tracks.secants,
    )
    is_kept = _typical_half(counts)
    blobs = runs.per_track(runs.states == DARK)[is_kept]
    if not blobs.size or np.median(blobs) < _FEWEST_BLOBS:
        return OddTracks({}, len(tracks))
    while True:
        beam = _Beam(counts, runs, is_kept)
        explained = np.flatnonzero(~(is_kept | beam.has_odd_load() | beam.has_long_gap()))
        if not explained.size:
            break
        # Only the nearer half, so that the farthest are judged by the most tracks.
        nearest_first = explained[np.argsort(beam.deviances[explained])]
        is_kept[nearest_first[: (len(explained) + 1) // 2]] = True
    reasons = {track: beam.reason(track) for track in np.flatnonzero(~is_kept).tolist()}
    return OddTracks(reasons, len(tracks))


def _typical_half(counts: _Counts) -> Bools:
    """Mark the half of the tracks whose loads lie closest together. None is blank or solid."""
    usable = np.flatnonzero((counts.blank > 0) & (counts.dark > 0))
    log_loads = np.log(np.log1p(counts.dark[usable] / counts.blank[usable]) / counts.secant[usable])
    order = np.argsort(log_loads)
    half = max(len(usable) // 2 + 1, _FEWEST_TRACKS)
    is_typical = np.zeros(len(counts.blank), bool)
    if len(usable) >= half:
        widths = log_loads[order[half - 1 :]] - log_loads[order[: 1 - half]]
        first = int(widths.argmin())
        is_typical[usable[order[first : first + half]]] = True
    return is_typical


def _dependent_cells(gaps: Ints, blobs: Ints) -> float:
    """Return the number of cells that count as one independent cell, by renewal theory.

    A track's blank fraction scatters like that of a binomial sample with so many times fewer cells.
    """
    gap, blob = gaps.mean(), blobs.mean()
    scatter = blob**2 * gaps.var() + gap**2 * blobs.var()
    return max(float(scatter / (gap * blob * (gap + blob))), 1.0)


class _Beam:
    """What some of the tracks, its ``members``, say of all: their load, its scatter and their gaps.

    ``deviances`` tell how far each track lies from the load that it should have at its dip.
    """

    def __init__(self, counts: _Counts, runs: Runs, members: Bools) -> None:
        self._counts = counts
        self._members = members

        of_members = members.repeat(np.diff(runs.offsets))
        self._gaps = runs.lengths[of_members & (runs.states == BLANK)]
        blobs = runs.lengths[of_members & (runs.states == DARK)]
        self._dependent_cells = _dependent_cells(self._gaps, blobs)

        self._mean_secant = np.average(counts.secant[members], weights=counts.cells[members])
        mean_load = _load(counts.blank[members].sum(), counts.dark[members].sum())
        self._loads = mean_load * counts.secant / self._mean_secant

        self.deviances = self._deviance(slice(None), self._loads[:, None])[:, 0]
        self._variance = self._variance_of_log_load()

    def _variance_of_log_load(self) -> float:
        """Return the variance between the members, from the excess of their deviances."""
        binomial_information = self._counts.cells * self._loads**2 / np.expm1(self._loads)
        weights = binomial_information[self._members] / self._dependent_cells
        return excess_variance(self.deviances[self._members].sum(), weights)

    def _deviance(self, tracks: list[int] | slice, loads: Floats) -> Floats:
        """Return the binomial deviance of these tracks (rows) at each of their loads (columns)."""
        from scipy.special import xlogy

        blank, dark = self._counts.blank[tracks, None], self._counts.dark[tracks, None]
        best = xlogy(blank, blank) + xlogy(dark, dark) - xlogy(blank + dark, blank + dark)
        loglik = dark * np.log(-np.expm1(-loads)) - blank * loads
        return 2 * (best - loglik) / self._dependent_cells

    def has_odd_load(self) -> Bools:
        """Mark the tracks whose deviance passes Student's limit, wherever they lie in the beam."""
        from scipy.special import stdtrit

        members = self._members.sum()
        chance = _FALSE_ALARMS / (2 * len(self._members))
        limit = stdtrit(members - 1, chance) ** 2 * (1 + 1 / members)
        is_odd = self.deviances > limit
        if self._variance:
            u = _LOG_LOADS
            gamma = 2 * (np.expm1(u) - u) / self._variance
            either = np.minimum(gamma, u**2 / self._variance)
            for track in np.flatnonzero(is_odd & ~self._members).tolist():
                own = self._deviance([track], self._loads[track] * np.exp(u))
                of_beam = either if self._counts.blank[track] else gamma
                is_odd[track] = (own + of_beam).min() > limit
        return is_odd

    def has_long_gap(self) -> Bools:
        """Mark the tracks with a gap far beyond the tail of the beam's gaps.

        That tail is exponential in each track. Its rate scatters between tracks, and is known only
        from so many gaps, which makes it a Lomax law.
        """
        start = np.quantile(self._gaps, 1 - _LONG_GAPS, method="lower")
        beyond = self._gaps[self._gaps >= start] - start + 1
        variance = self._variance + 1 / len(beyond)
        of_all_tracks = len(beyond) / self._members.mean()
        in_means = math.expm1(min(variance * math.log(of_all_tracks / _FALSE_ALARMS), 700))
        longest = start + beyond.mean() * in_means / variance
        return self._counts.longest_gap * self._counts.secant > longest * self._mean_secant

    def reason(self, track: int) -> str:
        """Say in a few words what is odd about a track."""
        blank, dark, longest_gap, _ = (column[track] for column in self._counts)
        if not blank or not dark:
            return "solid" if dark else "blank"
        if self.has_long_gap()[track]:
            return f"a gap of {longest_gap:,} cells"
        return "dense" if _load(blank, dark) > self._loads[track] else "sparse"
