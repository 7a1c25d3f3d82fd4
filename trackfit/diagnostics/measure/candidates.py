"""The models that `measure` can try, and the options of `fit` that give each."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from trackfit.base.errors import InputError
from trackfit.base.text import counted
from trackfit.data import Data, Histograms, Tracks
from trackfit.inference.fitting import FitOptions, without_parameters
from trackfit.inference.outliers import stands_apart
from trackfit.inference.problem import Samples, chosen_scanner, named_samples
from trackfit.inference.starts import rough_estimate
from trackfit.laws.catalogue import LawChoice, family
from trackfit.model.arrivals.catalogue import ARRIVALS, arrivals_named
from trackfit.model.model import Model
from trackfit.model.parameters import own_names
from trackfit.model.scanners.catalogue import SCANNERS, scanner_named
from trackfit.model.sizes import LawSizes
from trackfit.model.terms.histograms import checked_range

# The share of all gaps that is left when short ones are given up: in a cross-check, where it
# enlarges the error of g by up to a half, and at the least, where it doubles it.
_GAPS_LEFT_IN_A_CHECK = 0.45
_FEWEST_GAPS_LEFT = 0.2
# In mean sizes. A scanner that spoiled longer gaps would not show the streamers either, and almost
# any model fits what is left without them.
_LONGEST_GIVEN_UP = 2.0
_SLOW_BLOB = 400  # cells; for clusters and mixed beams the time grows as its square
_RUNGS = 4  # each gives up twice the length of the last
_SHORTEST_BLOB = 3  # cells; noise makes blobs of one cell, and seldom of two


class Treatment(NamedTuple):
    """Which short runs are not trusted. Likelihoods compare only under the same treatment.

    Whole tracks have their short gaps closed. Histograms can only leave them out of the fit range.
    """

    close: int
    shortest_gap: int
    shortest_blob: int

    @property
    def longest_gap_given_up(self) -> int:
        return max(self.close, self.shortest_gap - 1)

    def describe(self) -> str:
        parts = []
        if self.close:
            parts.append(f"close={self.close}")
        if self.shortest_gap > 1:
            parts.append(f"gaps from {self.shortest_gap}")
        if self.shortest_blob > 1:
            parts.append(f"blobs from {self.shortest_blob}")
        return ", ".join(parts) or "all"


ALL_RUNS = Treatment(close=0, shortest_gap=1, shortest_blob=1)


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
        sizes, beam, scanner = self._parts()
        return ", ".join([f"{sizes}, {beam} and {scanner}", *self._runs()])

    def describe_against(self, other: "Candidate") -> str:
        """Name what this model has and ``other`` has not."""
        parts = [part for part in self._parts() if part not in other._parts()]
        model = " and ".join(parts) or "the same model"
        return ", ".join([model, *(runs for runs in self._runs() if runs not in other._runs())])

    def _parts(self) -> tuple[str, str, str]:
        streamers = "Poisson" if self.arrivals == "poisson" else self.arrivals_label
        beam = "a mixed beam" if self.arrivals == "mixed" else f"{streamers} streamers"
        scanner = "an ideal" if self.scanner == "ideal" else f"a {self.scanner}"
        return f"{self.law} sizes", beam, f"{scanner} scanner"

    def _runs(self) -> list[str]:
        close, shortest_gap, shortest_blob = self.treatment
        phrases = []
        if close:
            phrases.append(f"once gaps of up to {counted(close, 'cell')} are closed")
        if shortest_gap > 1:
            phrases.append(f"for gaps from {shortest_gap} cells")
        if shortest_blob > 1:
            phrases.append(f"for blobs from {shortest_blob} cells")
        return phrases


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

    @cached_property
    def given(self) -> Treatment:
        """The treatment that the user asked for, or that the data record."""
        close = chosen_scanner(self.data, "ideal", self.options.get("close")).close
        first_gap, _ = checked_range("gap_range", self.options.get("gap_range"))
        first_blob, _ = checked_range("blob_range", self.options.get("blob_range"))
        samples = named_samples(self.data).values()
        histograms = [sample for sample in samples if isinstance(sample, Histograms)]
        if len(histograms) == len(samples):
            first_gap = max(first_gap, min(sample.gaps.recorded.first for sample in histograms))
            first_blob = max(first_blob, min(sample.blobs.recorded.first for sample in histograms))
        return Treatment(close, first_gap, first_blob)

    def refuse_lone_blob(self) -> None:
        """Refuse a blob that no model will fit, and on which the slow ones would spend minutes.

        A user who names the arrivals has chosen what to wait for.
        """
        if len(self.arrivals) == 1:
            return
        scanner = scanner_named("ideal", self.given.close)
        model = Model(LawSizes(family("gamma")), scanner=scanner)
        blob_range = checked_range("blob_range", self.options.get("blob_range"))
        for name, sample in named_samples(self.data).items():
            blobs = model.term(sample, blob_range).seen("blob")
            if blobs.longest > _SLOW_BLOB and len(blobs.lengths) > 1 and stands_apart(blobs):
                place = "" if name is None else f" in the sample {name!r}"
                raise InputError(
                    f"a blob of {blobs.longest:,} cells{place} is far longer than all others (the "
                    f"next has {blobs.lengths[-2]:,}). If it is a solid track or a scratch, delete "
                    f"its line or leave it out with blob_range (--blob-range :{_SLOW_BLOB}). "
                    "To keep it, name the arrivals, as in --arrivals poisson"
                )

    def treatments(self) -> list[Treatment]:
        """Return the treatments to try in turn: ever fewer gaps, and then fewer blobs too."""
        treatments = [self.given, *self._without_short_gaps(_FEWEST_GAPS_LEFT)[-_RUNGS:]]
        if self.given.shortest_blob < _SHORTEST_BLOB:
            for treatment in dict.fromkeys([self.given, self.for_cross_check]):
                treatments.append(treatment._replace(shortest_blob=_SHORTEST_BLOB))
        return treatments

    @cached_property
    def for_cross_check(self) -> Treatment:
        """The treatment that gives up as many short gaps as can be spared."""
        return [self.given, *self._without_short_gaps(_GAPS_LEFT_IN_A_CHECK)][-1]

    def _without_short_gaps(self, share_left: float) -> list[Treatment]:
        """Give up the gaps of up to 1, 2, 4, ... cells, while this share of them is left."""
        if self.options.get("close") is not None:
            return []
        samples = named_samples(self.data).values()
        can_close = all(isinstance(sample, Tracks) for sample in samples)
        already = self.given.longest_gap_given_up
        size = min(_rough_size(sample) for sample in samples)
        treatments = []
        length = 1
        while length <= max(_LONGEST_GIVEN_UP * size, 1):
            left = min(_share_longer(sample, length, already) for sample in samples)
            if length > already and (left >= share_left or length == 1):
                change = {"close": length} if can_close else {"shortest_gap": length + 1}
                treatments.append(self.given._replace(**change))
            length *= 2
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
    return set(own_names(part.parameters))


def _rough_size(data: Data) -> float:
    """Return about how many cells a streamer darkens."""
    term = Model(LawSizes(family("gamma"))).term(data)
    return rough_estimate(term).cells_darkened if term.run_count else 0.0


def _share_longer(data: Data, length: int, already: int) -> float:
    """Return the share of the gaps above ``already`` cells that are above ``length`` too."""
    try:
        gaps = data.gaps if isinstance(data, Histograms) else data.histograms().gaps
    except InputError:  # the tracks hold no complete run
        return 0.0
    trusted = gaps.counts[gaps.lower > already].sum()
    return float(gaps.counts[gaps.lower > length].sum() / np.maximum(trusted, 1))
