"""Model selection for `measure`: the simplest model that fits, and the others worth trying.

A `Candidate` is a size law, a scanner, arrivals and a `RunCut`, the cut on short runs. `Choices`
lists those that the user's options leave open. `ModelSearch` first takes the data as they are. If
no model fits them, it cuts ever more of the short runs, since those are what a scanner spoils.
Under each cut BIC and AIC rank the models, and the goodness of fit decides if the best will do.

A `Trial` is a quick fit of one candidate: its maximum, and an interval only when it is asked for.
It starts from the most similar earlier trial.
"""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple, NoReturn, cast

import numpy as np

from trackfit.base.errors import InputError
from trackfit.base.parallel import Workers
from trackfit.base.progress import meter
from trackfit.base.text import counted
from trackfit.base.types import Floats
from trackfit.data import Data, Histograms, Tracks
from trackfit.data.runs import BLOB
from trackfit.diagnostics.goodness import GoodnessOfFit, against_toys
from trackfit.diagnostics.mistakes import likely_mistakes
from trackfit.inference.fitting import Fit, FitOptions, without_parameters
from trackfit.inference.layout import kind_of
from trackfit.inference.likelihood import Likelihood
from trackfit.inference.optimum import Optimum
from trackfit.inference.problem import Problem, Samples, chosen_scanner, named_samples, quantities
from trackfit.inference.search import is_regular, likeliest_with, rough_estimate
from trackfit.inference.warnings import stands_apart
from trackfit.laws import Fixed
from trackfit.laws.catalogue import LawChoice, family
from trackfit.model.arrivals import ARRIVALS, arrivals_named
from trackfit.model.arrivals.base import CorrelationLength
from trackfit.model.arrivals.poisson import Poisson
from trackfit.model.model import Model
from trackfit.model.scanners import SCANNERS, Ideal, scanner_named
from trackfit.model.sizes import LawSizes
from trackfit.model.terms.histograms import checked_range
from trackfit.optimize.climb import LOOSE, maximize
from trackfit.optimize.profile import End, interval_end
from trackfit.optimize.surface import Point, clipped, rough_covariance
from trackfit.results.estimates import fixed_estimate
from trackfit.results.gof import IN_DOUBT

SCREENING_TOYS = 19  # the fewest that can reach a p-value of 0.05
_ONE_SIGMA_DROP = 0.5
_CLEARLY_SPREAD = 5.0  # a cv of so many errors excludes a fixed size

# The fraction of all gaps that is left when short ones are cut: in a cross-check, where it
# enlarges the error of g by up to a half, and at the least, where it doubles it.
_GAPS_LEFT_IN_A_CHECK = 0.45
_FEWEST_GAPS_LEFT = 0.2
# In mean sizes. A scanner that spoiled longer gaps would not show the streamers either, and almost
# any model fits what is left without them.
_LONGEST_CUT = 2.0
_MOST_NOISE = 0.9  # of g, which a cut may turn into possible noise
_SLOW_BLOB = 400  # cells; for clusters and mixed beams the time grows as its square
_MOST_GAP_CUTS = 4  # each cuts twice the length of the last
_SHORTEST_BLOB = 3  # cells; noise makes blobs of one cell, and seldom of two


# The candidates


class RunCut(NamedTuple):
    """A cut on the short runs, which are not trusted. Likelihoods compare only under one cut.

    Whole tracks have their short gaps closed. Histograms can only leave them out of the fit range.
    """

    close: int
    shortest_gap: int
    shortest_blob: int

    @property
    def longest_gap_cut(self) -> int:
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


ALL_RUNS = RunCut(close=0, shortest_gap=1, shortest_blob=1)


class Candidate(NamedTuple):
    """A model. It is ``loose`` if the `CorrelationLength` of its arrivals has no limit."""

    cut: RunCut
    law: str
    scanner: str
    arrivals: str
    loose: bool = False

    @property
    def correlation_length(self) -> CorrelationLength | None:
        return ARRIVALS[self.arrivals].correlation_length

    @property
    def is_poisson(self) -> bool:
        return ARRIVALS[self.arrivals].is_poisson

    @property
    def arrivals_label(self) -> str:
        length = self.correlation_length
        return length.loose_name if length and self.loose else self.arrivals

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
        length = self.correlation_length
        beam = length.loose_phrase if length and self.loose else ARRIVALS[self.arrivals].phrase
        return f"{self.law} sizes", beam, SCANNERS[self.scanner].phrase

    def _runs(self) -> list[str]:
        close, shortest_gap, shortest_blob = self.cut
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
        implied = [name for name, kind in catalogue.items() if named & set(kind.own_names())]
        return implied or list(catalogue)

    def named(self, option: str) -> set[str]:
        """Return the parameters that an option names, without their samples."""
        entries: Any = self.options.get(option)
        return set(map(kind_of, entries or ()))

    @cached_property
    def given(self) -> RunCut:
        """The cut that the user asked for, or that the data record."""
        close = chosen_scanner(self.data, Ideal.name, self.options.get("close")).close
        first_gap, _ = checked_range("gap_range", self.options.get("gap_range"))
        first_blob, _ = checked_range("blob_range", self.options.get("blob_range"))
        samples = named_samples(self.data).values()
        histograms = [sample for sample in samples if isinstance(sample, Histograms)]
        if len(histograms) == len(samples):
            first_gap = max(first_gap, min(sample.gaps.recorded.first for sample in histograms))
            first_blob = max(first_blob, min(sample.blobs.recorded.first for sample in histograms))
        return RunCut(close, first_gap, first_blob)

    def refuse_composite(self) -> None:
        """Refuse arrivals that the user has named, if their likelihood cannot rank the models."""
        if len(self.arrivals) == 1:
            model = Model(LawSizes(family("gamma")), arrivals_named(self.arrivals[0]))
            Problem(self.data, model).refuse_composite("the choice of a model")

    def refuse_lone_blob(self) -> None:
        """Refuse a blob that no model will fit, and on which the slow ones would spend minutes.

        A user who names the arrivals has chosen what to wait for.
        """
        if len(self.arrivals) == 1:
            return
        scanner = scanner_named(Ideal.name, self.given.close)
        model = Model(LawSizes(family("gamma")), scanner=scanner)
        blob_range = checked_range("blob_range", self.options.get("blob_range"))
        for name, sample in named_samples(self.data).items():
            blobs = model.term(sample, blob_range).seen("blob")
            if blobs.longest > _SLOW_BLOB and len(blobs.lengths) > 1 and stands_apart(blobs):
                place = "" if name is None else f" in the sample {name!r}"
                raise InputError(
                    f"a blob of {blobs.longest:,} cells{place} is far longer than all others (the "
                    f"next has {blobs.lengths[-2]:,}). If it is a solid track or a scratch, leave "
                    f"it out with exclude (--exclude) or blob_range (--blob-range :{_SLOW_BLOB}). "
                    "To keep it, name the arrivals, as in --arrivals poisson"
                )

    def cuts(self) -> list[RunCut]:
        """Return the cuts to try in turn: ever fewer gaps, and then fewer blobs too."""
        cuts = [self.given, *self._without_short_gaps(_FEWEST_GAPS_LEFT)[-_MOST_GAP_CUTS:]]
        if self.given.shortest_blob < _SHORTEST_BLOB:
            for cut in dict.fromkeys([self.given, self.for_cross_check]):
                cuts.append(cut._replace(shortest_blob=_SHORTEST_BLOB))
        return cuts

    @cached_property
    def for_cross_check(self) -> RunCut:
        """The cut that removes as many short gaps as can be spared."""
        return [self.given, *self._without_short_gaps(_GAPS_LEFT_IN_A_CHECK)][-1]

    def _without_short_gaps(self, fraction_left: float) -> list[RunCut]:
        """Cut the gaps of up to 1, 2, 4, ... cells, while this fraction of them is left."""
        if self.options.get("close") is not None:
            return []
        samples = named_samples(self.data).values()
        can_close = all(isinstance(sample, Tracks) for sample in samples)
        already = self.given.longest_gap_cut
        size = min(_rough_size(sample) for sample in samples)
        cuts = []
        length = 1
        while length <= max(_LONGEST_CUT * size, 1):
            left = min(_fraction_longer(sample, length, already) for sample in samples)
            if length > already and (left >= fraction_left or length == 1):
                change = {"close": length} if can_close else {"shortest_gap": length + 1}
                cuts.append(self.given._replace(**change))
            length *= 2
        return cuts

    def options_for(self, candidate: Candidate) -> FitOptions:
        """Return the options of `fit`, without the parameters that only other models have."""
        of_laws = {label: set(family(law).parameter_shapes) for label, law in self.laws.items()}
        of_parts = [kind.own_names() for kind in (*SCANNERS.values(), *ARRIVALS.values())]
        own = {
            *of_laws[candidate.law],
            *SCANNERS[candidate.scanner].own_names(),
            *ARRIVALS[candidate.arrivals].own_names(),
        }
        options = without_parameters(set().union(*of_laws.values(), *of_parts) - own, self.options)
        _, last_gap = checked_range("gap_range", options.get("gap_range"))
        _, last_blob = checked_range("blob_range", options.get("blob_range"))
        options["scanner"] = candidate.scanner
        options["arrivals"] = candidate.arrivals
        options["close"] = candidate.cut.close
        options["gap_range"] = (candidate.cut.shortest_gap, last_gap)
        options["blob_range"] = (candidate.cut.shortest_blob, last_blob)
        return options


def _rough_size(data: Data) -> float:
    """Return about how many cells a streamer darkens."""
    term = Model(LawSizes(family("gamma"))).term(data)
    return rough_estimate(term).cells_darkened if term.run_count else 0.0


def _fraction_longer(data: Data, length: int, already: int) -> float:
    """Return the fraction of the gaps above ``already`` cells that are above ``length`` too."""
    try:
        gaps = data.gaps if isinstance(data, Histograms) else data.as_flat().histograms().gaps
    except InputError:  # the tracks contain no complete run
        return 0.0
    trusted = gaps.counts[gaps.lower > already].sum()
    return float(gaps.counts[gaps.lower > length].sum() / np.maximum(trusted, 1))


def possible_noise(fit: Fit, name: str, cut: RunCut) -> float:
    """Return the part of a density that may be noise, if any short runs are not trusted."""
    if cut == ALL_RUNS:
        return 0.0
    g = fit.values[name]
    samples = zip(fit.problem.samples.values(), fit.problem.layout.samples, strict=True)
    return g * max(
        one_cell_fraction(data, cut.close, g * sample.h)
        for data, sample in samples
        if sample.density_name == name
    )


def one_cell_fraction(data: Data, close: int, g_per_cell: float) -> float:
    """Return the fraction of the streamers that darken only one cell.

    Such a streamer makes a blob of one cell if no other begins in the next ``close + 1`` cells.
    So the fraction is ``(one-cell blobs / all blobs) / exp(-g (close + 1))``, and at most 1.
    """
    if isinstance(data, Histograms):
        single = data.blobs.counts[data.blobs.lower == 1].sum()
        blobs = data.blobs.total
    else:
        runs = data.runs.closed(close)
        lengths = runs.lengths[runs.kinds() == BLOB]
        single = (lengths == 1).sum()
        blobs = lengths.size
    if not single:
        return 0.0
    stays_alone = math.exp(-g_per_cell * (close + 1))
    return float(single / max(blobs * stays_alone, single))


# The quick fit of one candidate


@dataclass(eq=False)
class Trial:
    """A fitted candidate.

    Attributes
    ----------
    maxima
        The best first. For clusters the others have their spread held, the loosest first.
    held
        The parameters that were held at an earlier trial's values, and still count as fitted.
    pvalue
        That of its goodness of fit, once it is tested.
    hopeless
        The test that has rejected it even against toys that were not refitted, if any.
    """

    candidate: Candidate
    likelihood: Likelihood
    maxima: list[Point]
    optimum: Optimum | None = None
    held: Collection[str] = ()
    pvalue: float | None = None
    hopeless: GoodnessOfFit | None = None
    _ends: dict[tuple[int, int], End] = field(default_factory=dict)  # by coordinate and direction

    @property
    def loglik(self) -> float:
        return self.maxima[0].loglik

    @property
    def parameters(self) -> int:
        return len(self.likelihood.names) + len(self.held)

    @property
    def aic(self) -> float:
        return 2 * self.parameters - 2 * self.loglik

    @property
    def bic(self) -> float:
        return self.parameters * math.log(self.likelihood.problem.run_count) - 2 * self.loglik

    @cached_property
    def values(self) -> dict[str, float]:
        return self.likelihood.problem.layout.values(self.maxima[0].x)

    def names_of(self, kind: str) -> list[str]:
        """Return the names that a parameter of the model has in the samples."""
        return self.likelihood.problem.layout.names_of(kind)

    def free_positions(self, kind: str) -> list[int]:
        index = self.likelihood.problem.layout.index
        return [index[name] for name in self.names_of(kind) if name in index]

    @property
    def is_regular(self) -> bool:
        return is_regular(self.likelihood.problem.surface, self.maxima[0])

    @property
    def length_positions(self) -> list[int]:
        """The indices in x of the arrivals' correlation length, if they have a free one."""
        length = self.candidate.correlation_length
        return self.free_positions(length.parameter) if length else []

    @property
    def wants_to_be_loose(self) -> bool:
        is_at_limit = self.maxima[0].x == self.likelihood.problem.surface.high
        return bool(is_at_limit[self.length_positions].any())

    def derived_of_arrivals(self) -> dict[str, float]:
        """Return the values of the quantities that the arrivals derive, for each sample."""
        problem = self.likelihood.problem
        return {
            name: float(quantity.at(self.maxima[0].x[None])[0])
            for name, quantity in quantities(problem).items()
            if quantity.kind in problem.model.arrivals.derived()
        }

    @property
    def excludes_a_fixed_size(self) -> bool:
        """Whether its law has a fixed size as its limit at cv = 0, and the data are far from it."""
        best = self.maxima[0]
        errors = np.sqrt(rough_covariance(best.information).diagonal())
        positions = self.free_positions("cv")
        return bool((best.x[positions] > _CLEARLY_SPREAD * errors[positions]).any())

    def interval(self, name: str, above: float | None = None) -> tuple[float, float] | None:
        """Return the 68% interval of a parameter or a derived quantity, if this trial gives one.

        Where profiles are costly, the error ``above`` stands in for the upper arm.
        """
        problem = self.likelihood.problem
        if name in self.held:
            return None
        if name in problem.layout.fixed:
            return self.values[name], self.values[name]
        if name not in problem.layout.index:
            derived = quantities(problem).get(name)
            if derived is None or self.optimum is None:
                return None
            return self.optimum.derived(derived)[2:4]
        if self.optimum is not None:
            return self.optimum.interval(name, 1.0)
        i = problem.layout.index[name]
        p = problem.layout.free[i]
        lowest, highest = p.limits
        end = self._end(i, -1)
        lower = lowest if end.open else p.value(end.x[i])
        if above is not None and problem.model.is_costly:
            return lower, min(self.values[name] + above, highest)
        end = self._end(i, 1)
        return lower, highest if end.open else p.value(end.x[i])

    def _end(self, i: int, sign: int) -> End:
        """Follow a profile from the best maximum, and downwards from one more.

        Unseen clusters raise g most if they are loose, and the sizes if they are tight.
        """
        if (i, sign) not in self._ends:
            surface = self.likelihood.problem.surface
            best, *held = self.maxima
            others = held[:1] if i in self.free_positions("g") else held[-1:]
            target = self.loglik - _ONE_SIGMA_DROP
            ends = [
                interval_end(surface, [start], i, sign, start.loglik - target, None)
                for start in ([best, *others] if sign < 0 else [best])
                if start.loglik > target + LOOSE
            ]
            self._ends[i, sign] = max(ends, key=lambda end: sign * end.x[i])
        return self._ends[i, sign]

    def values_at_limits(self) -> Iterator[dict[str, float]]:
        """Yield the fits in which the arrivals are held as at the lower end of each density."""
        surface = self.likelihood.problem.surface
        is_free = np.ones(len(surface.low), bool)
        for kind in surface.model.arrivals.own_names():
            is_free[self.free_positions(kind)] = False
        for i in self.free_positions("g"):
            yield surface.layout.values(maximize(surface, self._end(i, -1).x, is_free, LOOSE).x)

    def as_fit(self) -> Fit:
        """Return a fit without errors, which is all that a goodness of fit needs."""
        estimates = {name: fixed_estimate(value, "") for name, value in self.values.items()}
        return Fit(self.likelihood, True, self.loglik, (), 0, estimates, False, {}, None)


def _fit_candidate(choices: Choices, candidate: Candidate, earlier: Trial | None) -> Trial:
    """Fit a candidate. One that is not Poisson starts from an ``earlier`` trial, at its s."""
    options = cast(dict[str, Any], choices.options_for(candidate))
    options.pop("rescans", None)
    start = options.pop("start", None)
    law = choices.laws[candidate.law]
    if candidate.is_poisson:
        likelihood = Likelihood(choices.data, law, **options)
        given = likelihood.problem.layout.resolve("start", start)
        values = {p.name: p.checked(value, "start") for p, value in given}
        starts = [likeliest_with(likelihood.problem.surface, values)] if values else []
        optimum = Optimum.find(likelihood.problem, starts, rescans=False)
        return Trial(candidate, likelihood, optimum.maxima, optimum)

    assert earlier is not None
    held = {}
    if "s" not in choices.named("fixed") | choices.named("constraints"):
        held = {name: earlier.values[name] for name in earlier.names_of("s")}
    options["fixed"] = {**(options.get("fixed") or {}), **held}
    likelihood = Likelihood(choices.data, law, **options)
    trial = Trial(candidate, likelihood, [], held=held)
    x = likeliest_with(likelihood.problem.surface, earlier.values)
    length = candidate.correlation_length
    is_limited = trial.length_positions and not candidate.loose
    if length and is_limited and length.parameter not in choices.named("constraints"):
        trial.maxima = _scan_length(trial, length, x, earlier)
    else:
        trial.maxima = [maximize(likelihood.problem.surface, x, tolerance=LOOSE)]
    return trial


def _scan_length(trial: Trial, length: CorrelationLength, x: Floats, earlier: Trial) -> list[Point]:
    """Limit a correlation length, and climb with it held at several values, and then free."""
    surface = trial.likelihood.problem.surface
    free = surface.layout.free
    lengths = trial.length_positions
    problem = earlier.likelihood.problem
    by_sample = zip(problem.values_by_sample(earlier.values), problem.steps.values(), strict=True)
    size = max(max(problem.model.law_sizes.law_at(values).mean, h) for values, h in by_sample)

    def length_of(sizes: float) -> Floats:
        return np.array([free[i].coordinate(sizes * size) for i in lengths])

    shortest, longest = length.range
    surface.high[lengths] = np.minimum(length_of(longest), surface.high[lengths])
    surface.low[lengths] = np.minimum(length_of(shortest), surface.high[lengths])
    if earlier.candidate.arrivals == trial.candidate.arrivals:
        return [maximize(surface, clipped(surface, x), tolerance=LOOSE)]

    for name, value in length.other_starts.items():
        for i in trial.free_positions(name):
            x[i] = free[i].coordinate(value)
    others = np.ones(len(x), bool)
    others[lengths] = False
    held = []
    for sizes in length.starts:
        x[lengths] = length_of(sizes)
        held.append(maximize(surface, clipped(surface, x), others, LOOSE))
        x = held[-1].x.copy()
    highest = max(held, key=lambda point: point.loglik)
    return [maximize(surface, highest.x, tolerance=LOOSE), *held]


# The search among the candidates


@dataclass
class ModelSearch:
    """The trials so far."""

    choices: Choices
    seed: int
    workers: Workers
    trials: dict[Candidate, Trial] = field(default_factory=dict)
    failures: dict[Candidate, str] = field(default_factory=dict)
    # For other arrivals than Poisson's, their best trial under the latest cut, if it beat those.
    _leaders: dict[str, Trial] = field(default_factory=dict)

    def passing(self) -> Iterator[Trial]:
        """Yield the trials that pass a quick test, the simplest first. The rest wait their turn."""
        cuts = self.choices.cuts()
        for done, cut in enumerate(cuts):
            with meter("Cuts on the short runs", len(cuts)) as advance:
                advance(done)
                ranked = self._explore(cut)
            if not ranked:
                continue
            simplest = min(ranked, key=lambda trial: trial.bic)
            closest = min(ranked, key=lambda trial: trial.aic)
            for trial in dict.fromkeys([simplest, closest]):
                if not self._leaves_only_noise(trial) and self.passes(trial):
                    yield trial

    def plainest(self) -> Trial:
        """Try only Poisson streamers on the data as they are, and return the best trial."""
        return min(self._explore_poisson(self.choices.given) or self._fail(), key=lambda t: t.bic)

    def best_on_all_data(self) -> Trial:
        """Return the trial to show if none fits."""
        tested = [trial for trial in self.trials.values() if trial.pvalue is not None]
        return tested[0] if tested else self._fail()

    def _fail(self) -> NoReturn:
        causes = "; ".join(dict.fromkeys(self.failures.values()))
        raise InputError(f"no model could be fitted: {causes}")

    def cross_check(self, chosen: Trial) -> Trial | None:
        """Refit with as many short gaps cut as can be spared, to see whether g depends on them."""
        own = chosen.candidate.cut
        cut = self.choices.for_cross_check._replace(shortest_blob=own.shortest_blob)
        if cut.longest_gap_cut <= own.longest_gap_cut:
            return None
        candidate = chosen.candidate._replace(cut=cut)
        if candidate.cut.close and Ideal.name in self.choices.scanners:
            # The gaps that another scanner loses are among those closed.
            candidate = candidate._replace(scanner=Ideal.name)
        return self._try(candidate, chosen)

    def size_check(self, chosen: Trial) -> Trial | None:
        """Refit without the shortest blobs if there may be noise, which makes the sizes vary."""
        own = chosen.candidate.cut
        if own == ALL_RUNS or own.shortest_blob >= _SHORTEST_BLOB:
            return None
        cut = own._replace(shortest_blob=_SHORTEST_BLOB)
        return self._try(chosen.candidate._replace(cut=cut), chosen)

    def mistakes_behind(self, chosen: Trial) -> tuple[str, ...]:
        """Name the mistakes in the data that a model which blames the scanner may have hidden.

        Blobs are seldom short. So if they are taken for gaps, a blurred scanner fits them well.
        """
        plain = [trial for trial in self.trials.values() if not self._blames_scanner(trial)]
        if not plain or not self._blames_scanner(chosen):
            return ()
        best = min(plain, key=lambda trial: trial.bic)
        return likely_mistakes(best.likelihood.problem, best.maxima[0].x)

    def _blames_scanner(self, trial: Trial) -> bool:
        return trial.candidate.scanner != Ideal.name or trial.candidate.cut != self.choices.given

    def _leaves_only_noise(self, trial: Trial) -> bool:
        """Tell whether a cut of the search's own makes nearly all of a g possible noise."""
        fit, cut = trial.as_fit(), trial.candidate.cut
        return cut != self.choices.given and any(
            possible_noise(fit, g, cut) > _MOST_NOISE * fit.values[g] for g in trial.names_of("g")
        )

    def passes(self, trial: Trial) -> bool:
        """Test a trial quickly. Where toys are slow, those that are not refitted come first.

        For a costly model they are all, since the first toys of its full test do the rest.
        """
        running: dict[str, Any] = {"seed": self.seed, "workers": self.workers}
        test = partial(against_toys, trial.as_fit(), toys=SCREENING_TOYS, **running)
        with meter(f"Testing {trial.candidate.describe()}"):
            if not trial.candidate.is_poisson and (rough := test(refit=False)).pvalue <= IN_DOUBT:
                trial.hopeless = rough
            elif trial.likelihood.problem.model.is_costly:
                return True
            trial.pvalue = (trial.hopeless or test()).pvalue
        return trial.pvalue > IN_DOUBT

    def _explore(self, cut: RunCut) -> list[Trial]:
        """Try every law and scanner with Poisson streamers, and other arrivals from the best."""
        poisson = self._explore_poisson(cut)
        if not poisson:
            return []
        # Kinks make the other arrivals slow, and a smooth law has a fixed size as its limit.
        smooth = [trial for trial in poisson if trial.likelihood.problem.surface.is_smooth]
        bases = sorted(smooth or poisson, key=lambda trial: trial.aic)
        for arrivals in self.choices.arrivals:
            if arrivals != Poisson.name:
                self._explore_arrivals(arrivals, bases)
        return [trial for trial in self.allowed_by_user() if trial.candidate.cut == cut]

    def _explore_poisson(self, cut: RunCut) -> list[Trial]:
        """A fixed size is slow to fit, so it comes last, and only if no other law excludes it."""
        laws = self.choices.laws
        fixed = [label for label, law in laws.items() if isinstance(family(law), Fixed)]
        found = []
        for scanner in self.choices.scanners:
            own: list[Trial] = []
            for law in sorted(laws, key=fixed.__contains__):
                if law in fixed and any(trial.excludes_a_fixed_size for trial in own):
                    continue
                if trial := self._try(Candidate(cut, law, scanner, Poisson.name)):
                    own.append(trial)
            found += own
        return found

    def _explore_arrivals(self, arrivals: str, bases: list[Trial]) -> None:
        """If these arrivals improve on Poisson ones, the best scanner and law may change too."""
        best = self._from_earlier_cut(arrivals, bases[0])
        best = best or self._try(bases[0].candidate._replace(arrivals=arrivals), bases[0])
        if best is None or best.aic >= bases[0].aic:
            return
        for scanner in self.choices.scanners:
            best = self._better(best, best.candidate._replace(scanner=scanner))
        for law in list(dict.fromkeys(base.candidate.law for base in bases))[:2]:
            best = self._better(best, best.candidate._replace(law=law))
        self._leaders[arrivals] = best
        if best.wants_to_be_loose:
            self._try(best.candidate._replace(loose=True), best)

    def _from_earlier_cut(self, arrivals: str, base: Trial) -> Trial | None:
        """Refit these arrivals' best trial under the cut of ``base``, if the data still show them.

        Arrivals that are not seen need the whole search, since they set the systematic error.
        """
        leader = self._leaders.pop(arrivals, None)
        if leader is None:
            return None
        candidate = leader.candidate._replace(cut=base.candidate.cut)
        trial = self._try(candidate, leader)
        if trial is not None and trial.bic < base.bic:
            return trial
        self.trials.pop(candidate, None)
        self.failures.pop(candidate, None)
        return None

    def _better(self, best: Trial, candidate: Candidate) -> Trial:
        trial = self._try(candidate, best)
        return trial if trial is not None and trial.aic < best.aic else best

    def _try(self, candidate: Candidate, earlier: Trial | None = None) -> Trial | None:
        if candidate not in self.trials and candidate not in self.failures:
            try:
                number = len(self.trials) + len(self.failures) + 1
                with meter(f"Model {number}, {candidate.describe()}"):
                    trial = _fit_candidate(self.choices, candidate, earlier)
            except (ValueError, ArithmeticError) as error:
                self.failures[candidate] = str(error)
            else:
                if trial.maxima[0].converged:
                    self.trials[candidate] = trial
                else:
                    self.failures[candidate] = "its fit did not converge"
        return self.trials.get(candidate)

    def allowed_by_user(self) -> list[Trial]:
        """Return the trials, without the Poisson ones that served only as starts for others."""
        arrivals = self.choices.arrivals
        return [trial for trial in self.trials.values() if trial.candidate.arrivals in arrivals]
