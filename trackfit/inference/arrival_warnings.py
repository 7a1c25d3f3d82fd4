"""What a result must say of clustered arrivals and of a mixed beam."""

import math
from collections.abc import Mapping

from trackfit.base.text import counted
from trackfit.data import Data, Tracks
from trackfit.inference.problem import Problem
from trackfit.model.terms.histograms import HistogramTerm
from trackfit.results.estimates import FIXED, Estimate
from trackfit.results.warnings import CodedWarning

CLUSTERS_TOO_LOOSE = "clusters-too-loose"
ERROR_OMITS_TRACKS = "error-omits-tracks"
FEW_TRACKS = "few-tracks"

_NOTICEABLE = 1.1  # an error that is short by less than this factor is not mentioned
# A mean of n values whose scatter is fitted has an error that is short by about 1/n of itself.
_ENOUGH_TRACKS = 10


def beyond_reach(problem: Problem, values: Mapping[str, float], h: float) -> list[CodedWarning]:
    """Warn if the run laws use a smaller spread than that of these values, which are in cells."""
    used = problem.model.arrivals.within_limits(values)
    if used == values:
        return []
    limit = f"{used['spread'] * h:.3g} {problem.unit}".rstrip()
    text = (
        f"At this g and extra, clusters can be computed up to a spread of {limit}, and a larger "
        "one is taken as that. So g, which rests on the spread, may be lower than it seems. If "
        'the density differs from track to track, try arrivals="mixed" (--arrivals mixed).'
    )
    return [CodedWarning(CLUSTERS_TOO_LOOSE, text)]


def _scatter_of_densities(problem: Problem, k: int, estimates: Mapping[str, Estimate]) -> float:
    """Return ``g · g_cv`` if sample k is a histogram of a mixed beam and g is fitted, or else 0."""
    members = problem.layout.samples[k].members
    if "g_cv" not in members or not isinstance(problem.surface.terms[k], HistogramTerm):
        return 0.0
    g = estimates[members["g"].name]
    return 0.0 if g.status == FIXED else g.value * estimates[members["g_cv"].name].value


def omitted_error(problem: Problem, k: int, estimates: Mapping[str, Estimate]) -> float | None:
    """Return what the error of sample k's g lacks, or None if the number of tracks is unknown.

    Histograms of a mixed beam count every run as a new draw from the beam. But the beam was drawn
    from only once for each of n tracks, and the mean of those densities scatters by
    ``g · g_cv / √n``.
    """
    scatter = _scatter_of_densities(problem, k, estimates)
    if scatter == 0:
        return 0.0
    tracks = _track_count(list(problem.samples.values())[k])
    return None if tracks is None else scatter / math.sqrt(tracks)


def omitted_scatter(
    problem: Problem, k: int, estimates: Mapping[str, Estimate]
) -> list[CodedWarning]:
    """Warn that histograms of a mixed beam give too small an error of g, and say by how much."""
    omitted = omitted_error(problem, k, estimates)
    if omitted == 0:
        return []
    g = estimates[problem.layout.samples[k].members["g"].name]
    if omitted is None:
        scatter = _scatter_of_densities(problem, k, estimates)
        size = f"For n tracks, add {_in_unit(scatter, g)} / √n to it in quadrature."
    else:
        whole = math.hypot(g.error, omitted)
        if not whole > _NOTICEABLE * g.error:
            return []
        tracks = _track_count(list(problem.samples.values())[k]) or 1
        size = (
            f"For about {counted(tracks, 'track')} it should be {_in_unit(whole, g)}, "
            f"which is {whole / g.error:.1f} times as large."
        )
    text = (
        "Histograms do not tell which runs share a track, so the error of g leaves out the chance "
        f"in which tracks were drawn from the beam. {size} Whole tracks without a fit range "
        "allow for this."
    )
    return [CodedWarning(ERROR_OMITS_TRACKS, text)]


def few_tracks(problem: Problem) -> list[CodedWarning]:
    """Warn if g_cv is fitted to so few tracks that it, and with it the error of g, is too small."""
    if not any(parameter.kind.name == "g_cv" for parameter in problem.layout.free):
        return []
    counts = [_track_count(data) for data in problem.samples.values()]
    tracks = sum(math.inf if count is None else count for count in counts)
    if tracks >= _ENOUGH_TRACKS:
        return []
    text = (
        f"With only {counted(int(tracks), 'track')}, g_cv tends to come out low, and so does the "
        "error of g as the mean of the beam. Scan more tracks, or fix g_cv if it is known."
    )
    return [CodedWarning(FEW_TRACKS, text)]


def _in_unit(value: float, estimate: Estimate) -> str:
    return f"{value:.2g} {estimate.unit}".rstrip()


def _track_count(data: Data) -> int | None:
    """Return the number of tracks, which histograms give roughly if they have ``track_cells``."""
    if isinstance(data, Tracks):
        return len(data)
    if data.track_cells is None:
        return None
    cells = sum(float(bins.lower @ bins.counts) for bins in (data.blobs, data.gaps))
    return max(round(cells / data.track_cells), 1)
