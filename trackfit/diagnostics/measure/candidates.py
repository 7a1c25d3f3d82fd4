"""The models that `measure` can try, and the options of `fit` that give each."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from trackfit.base.errors import InputError
from trackfit.base.text import counted
from trackfit.data import Data, Histograms, Tracks
from trackfit.inference.fitting import FitOptions, without_parameters
from trackfit.inference.problem import Samples, chosen_scanner, named_samples
from trackfit.laws.catalogue import LawChoice, family
from trackfit.model.arrivals.catalogue import ARRIVALS, arrivals_named
from trackfit.model.scanners.catalogue import SCANNERS, scanner_named
from trackfit.model.terms.histograms import checked_range

# Short gaps are given up only while this share of all gaps is left to measure g with.
_GAPS_LEFT = 0.45
_LONGEST_GIVEN_UP = 64  # cells
_RUNGS = 3  # each gives up twice as much as the last
_SHORTEST_BLOB = 3  # cells; noise makes blobs of one cell, and seldom of two


class Treatment(NamedTuple):
    """Which short runs are not trusted. Likelihoods compare only under the same treatment.

    Whole tracks have their short gaps closed. Histograms can only leave them out of the fit range.
    """

    close: int
    shortest_gap: int
    shortest_blob: int

    def describe(self) -> str:
        parts = []
        if self.close:
            parts.append(f"close={self.close}")
        if self.shortest_gap > 1:
            parts.append(f"gaps from {self.shortest_gap}")
        if self.shortest_blob > 1:
            parts.append(f"blobs from {self.shortest_blob}")
        return ", ".join(parts) or "all"


class Candidate(NamedTuple):
    """A model. Its clusters may be ``loose``, with no limit on their spread."""

    treatment: Treatment
    law: str
    scanner: str
    arrivals: str
    loose: bool = False

    @property
    def arrivals_label(self) -> str:
        return "loosely clustered" if self.loose else self.arrivals

    def describe(self) -> str:
        """Name the model in words."""
        streamers = "Poisson" if self.arrivals == "poisson" else self.arrivals_label
        beam = "a mixed beam" if self.arrivals == "mixed" else f"{streamers} streamers"
        scanner = "an ideal" if self.scanner == "ideal" else f"a {self.scanner}"
        text = f"{self.law} sizes, {beam} and {scanner} scanner"
        if self.treatment.close:
            text += f", with gaps of up to {counted(self.treatment.close, 'cell')} closed"
        if self.treatment.shortest_gap > 1:
            text += f", for gaps from {self.treatment.shortest_gap} cells"
        if self.treatment.shortest_blob > 1:
            text += f", for blobs from {self.treatment.shortest_blob} cells"
        return text


@dataclass(frozen=True)
class Choices:
    """What is left to choose, given the data and the user's options.

    A part that the user names, or one of whose parameters they name, is the only one tried.
    """

    data: Samples
    laws: Mapping[str, LawChoice]
    options: FitOptions

    def __post_init__(self) -> None:
        if self.options.get("rescans"):
            raise InputError(
                "measure cannot allow for rescans of the same tracks; measure one scan, "
                "and then fit them all with rescans"
            )

    @property
    def scanners(self) -> list[str]:
        given = self.options.get("scanner")
        return self._tried(SCANNERS) if given is None else [scanner_named(given, 0).name]

    @property
    def arrivals(self) -> list[str]:
        given = self.options.get("arrivals")
        return self._tried(ARRIVALS) if given is None else [arrivals_named(given).name]

    def _tried(self, catalogue: Mapping[str, Any]) -> list[str]:
        named = self.named("fixed") | self.named("constraints")
        implied = [name for name, kind in catalogue.items() if named & _own_names(kind)]
        return implied or list(catalogue)

    def named(self, option: str) -> set[str]:
        """Return the parameters that an option names, without their samples."""
        entries: Any = self.options.get(option)
        return {str(name).partition("[")[0] for name in entries or ()}

    def treatments(self) -> list[Treatment]:
        """Return the treatments to try, beginning with the data as they were given."""
        close = chosen_scanner(self.data, "ideal", self.options.get("close")).close
        first_gap, _ = checked_range("gap_range", self.options.get("gap_range"))
        first_blob, _ = checked_range("blob_range", self.options.get("blob_range"))
        given = Treatment(close, first_gap, first_blob)
        samples = named_samples(self.data).values()
        treatments = [given]
        if self.options.get("close") is None:
            for length in _lengths_to_give_up(samples, max(close, first_gap - 1)):
                if all(isinstance(sample, Tracks) for sample in samples):
                    treatments.append(given._replace(close=length))
                else:
                    treatments.append(given._replace(shortest_gap=length + 1))
        if first_blob < _SHORTEST_BLOB:
            treatments += [t._replace(shortest_blob=_SHORTEST_BLOB) for t in treatments[-2:]]
        return treatments

    def options_for(self, candidate: Candidate) -> FitOptions:
        """Return the options of `fit`, without the parameters that only other models have."""
        of_laws = {label: set(family(law).parameter_shapes) for label, law in self.laws.items()}
        of_parts = [_own_names(kind) for kind in (*SCANNERS.values(), *ARRIVALS.values())]
        own = (
            of_laws[candidate.law]
            | _own_names(SCANNERS[candidate.scanner])
            | _own_names(ARRIVALS[candidate.arrivals])
        )
        options = without_parameters(set().union(*of_laws.values(), *of_parts) - own, self.options)
        _, last_gap = checked_range("gap_range", options.get("gap_range"))
        _, last_blob = checked_range("blob_range", options.get("blob_range"))
        options["scanner"] = candidate.scanner
        options["arrivals"] = candidate.arrivals
        options["close"] = candidate.treatment.close
        options["gap_range"] = (candidate.treatment.shortest_gap, last_gap)
        options["blob_range"] = (candidate.treatment.shortest_blob, last_blob)
        return options


def _own_names(part: Any) -> set[str]:
    """Return the parameters of a scanner or of arrivals that not every model has."""
    return {parameter.name for parameter in part.parameters} - {"g", "s"}


def _lengths_to_give_up(samples: Any, already: int) -> list[int]:
    """Return up to which lengths the gaps may be given up: 1, 2, 4, ... cells, the last few."""
    lengths = []
    length = 1
    while length <= _LONGEST_GIVEN_UP:
        is_affordable = all(_share_longer(data, length, already) >= _GAPS_LEFT for data in samples)
        if length > already and (is_affordable or length == 1):
            lengths.append(length)
        length *= 2
    return lengths[-_RUNGS:]


def _share_longer(data: Data, length: int, already: int) -> float:
    """Return the share of the gaps above ``already`` cells that are above ``length`` too."""
    try:
        gaps = data.gaps if isinstance(data, Histograms) else data.histograms().gaps
    except InputError:  # the tracks hold no complete run
        return 0.0
    trusted = gaps.counts[gaps.lower > already].sum()
    return float(gaps.counts[gaps.lower > length].sum() / np.maximum(trusted, 1))
