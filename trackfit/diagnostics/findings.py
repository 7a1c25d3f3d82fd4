"""What a failed test means, in words."""

import numpy as np

from trackfit.diagnostics.statistics import Histogram, autocorrelations
from trackfit.model.outcomes import OPEN
from trackfit.model.terms import Term, TrackTerm


def _runs(kind: str, first: int, past: int) -> str:
    if past == OPEN:
        return f"{kind}s of {first} or more cells"
    if past > first + 1:
        return f"{kind}s of {first} to {past - 1} cells"
    return f"one-cell {kind}s" if first == 1 else f"{kind}s of {first} cells"


def _miss(kind: str, histogram: Histogram, i: int) -> str:
    seen, expected = histogram.observed[i], histogram.expected[i]
    runs = _runs(kind, histogram.edges[i], histogram.edges[i + 1])
    return f"too {'many' if seen > expected else 'few'} {runs} ({seen:.0f} seen, {expected:.1f} expected)"


def _worst_stretch(kind: str, histogram: Histogram) -> str:
    """Describe the stretch of neighbouring bins that is furthest off."""
    edges, observed, expected = histogram.merged()
    seen, due = (np.append(0, v.cumsum()) for v in (observed, expected))
    cuts = np.unique(np.geomspace(1, len(seen), 200).round().astype(int)) - 1
    first, past = (cuts[v] for v in np.triu_indices(len(cuts), 1))
    seen, due = seen[past] - seen[first], due[past] - due[first]
    # Of a stretch and its complement, which are equally far off, this picks the one with fewer runs.
    k = int(np.argmax(np.abs(Histogram(edges, seen, due).pulls())))
    return _miss(kind, Histogram(edges[[first[k], past[k]]], seen[k:], due[k:]), 0)


def finding(test: str, term: Term, histograms: dict[str, Histogram]) -> str:
    """Say what is off in a sample that failed ``test``."""
    if test == "equal density":
        return "tracks differ in density (measure each with ionization, or split the sample)"
    if test == "independence":
        assert isinstance(term, TrackTerm)
        correlations = autocorrelations(term)[0]
        lag = int(np.argmax(np.abs(correlations)))
        return (
            f"successive runs are not independent (correlation {correlations[lag]:+.2f} at lag {lag + 1}): "
            "streamers may cluster, or the density may vary"
        )
    if test == "extreme run":
        _, kind, end = min(
            (rarity, kind, end)
            for kind, h in histograms.items()
            for end, rarity in enumerate(h.extremes())
        )
        edges, observed, _ = histograms[kind]
        length = edges[observed.nonzero()[0][-end]]
        return f"the {kind} of length {length} is too {('short', 'long')[end]} for the model"
    kind = test.split()[0]
    return _worst_stretch(kind, histograms[kind])
