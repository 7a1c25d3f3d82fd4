"""Choosing the simplest model that fits, and trying only the others that the data call for.

The data are first taken as they are. If no model fits them, ever more of the short runs are given
up, since those are what a scanner spoils. Under each such treatment the likelihoods rank the
models, and the goodness of fit decides whether the best will do.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from trackfit.base.errors import InputError
from trackfit.base.parallel import Workers
from trackfit.diagnostics.goodness import against_toys
from trackfit.diagnostics.measure.candidates import Candidate, Choices, Treatment
from trackfit.diagnostics.measure.trials import Trial, try_candidate
from trackfit.diagnostics.mistakes import likely_mistakes
from trackfit.results.judgement import IN_DOUBT

SCREENING_TOYS = 19  # the fewest that can reach a p-value of 0.05


@dataclass
class Survey:
    """The trials so far. ``advance`` is told of each, for the progress bar."""

    choices: Choices
    seed: int
    workers: Workers
    advance: Callable[[int], None] = field(default=lambda steps: None)
    trials: dict[Candidate, Trial] = field(default_factory=dict)
    failures: dict[Candidate, str] = field(default_factory=dict)

    def passing(self) -> Iterator[Trial]:
        """Yield the trials that pass a quick test, the simplest first. The rest wait their turn."""
        for treatment in self.choices.treatments():
            ranked = self._explore(treatment)
            if not ranked:
                continue
            simplest = min(ranked, key=lambda trial: trial.bic)
            closest = min(ranked, key=lambda trial: trial.aic)
            for trial in dict.fromkeys([simplest, closest]):
                if self.passes(trial):
                    yield trial

    def best_on_all_data(self) -> Trial:
        """Return the trial to show if none fits."""
        tested = [trial for trial in self.trials.values() if trial.pvalue is not None]
        if not tested:
            causes = "; ".join(dict.fromkeys(self.failures.values()))
            raise InputError(f"no model could be fitted: {causes}")
        return tested[0]

    def cross_check(self, chosen: Trial) -> Trial | None:
        """Refit with as many short gaps given up as can be, to see whether g depends on them."""
        own = chosen.candidate.treatment
        treatment = self.choices.for_cross_check._replace(shortest_blob=own.shortest_blob)
        if treatment.longest_gap_given_up <= own.longest_gap_given_up:
            return None
        candidate = chosen.candidate._replace(treatment=treatment)
        if candidate.treatment.close and "ideal" in self.choices.scanners:
            candidate = candidate._replace(scanner="ideal")  # its lost gaps are among those closed
        return self._try(candidate, chosen)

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
        return trial.candidate.scanner != "ideal" or trial.candidate.treatment != self.choices.given

    def passes(self, trial: Trial) -> bool:
        goodness = against_toys(
            trial.as_fit(), toys=SCREENING_TOYS, seed=self.seed, workers=self.workers
        )
        trial.pvalue = goodness.pvalue
        self.advance(1)
        return goodness.pvalue > IN_DOUBT

    def _explore(self, treatment: Treatment) -> list[Trial]:
        """Try every law and scanner with Poisson streamers, and other arrivals from the best."""
        poisson = [
            trial
            for law in self.choices.laws
            for scanner in self.choices.scanners
            if (trial := self._try(Candidate(treatment, law, scanner, "poisson")))
        ]
        if not poisson:
            return []
        # Kinks make the other arrivals slow, and a smooth law holds a fixed size as its limit.
        smooth = [trial for trial in poisson if trial.likelihood.problem.surface.is_smooth]
        bases = sorted(smooth or poisson, key=lambda trial: trial.aic)
        for arrivals in self.choices.arrivals:
            if arrivals != "poisson":
                self._explore_arrivals(arrivals, bases)
        return [trial for trial in self.allowed_by_user() if trial.candidate.treatment == treatment]

    def _explore_arrivals(self, arrivals: str, bases: list[Trial]) -> None:
        """If these arrivals improve on Poisson ones, the best scanner and law may change too."""
        best = self._try(bases[0].candidate._replace(arrivals=arrivals), bases[0])
        if best is None or best.aic >= bases[0].aic:
            return
        for scanner in self.choices.scanners:
            best = self._better(best, best.candidate._replace(scanner=scanner))
        for law in list(dict.fromkeys(base.candidate.law for base in bases))[:2]:
            best = self._better(best, best.candidate._replace(law=law))
        if best.wants_looser_clusters:
            self._try(best.candidate._replace(loose=True), best)

    def _better(self, best: Trial, candidate: Candidate) -> Trial:
        trial = self._try(candidate, best)
        return trial if trial is not None and trial.aic < best.aic else best

    def _try(self, candidate: Candidate, earlier: Trial | None = None) -> Trial | None:
        if candidate not in self.trials and candidate not in self.failures:
            try:
                trial = try_candidate(self.choices, candidate, earlier)
            except (ValueError, ArithmeticError) as error:
                self.failures[candidate] = str(error)
            else:
                if trial.maxima[0].converged:
                    self.trials[candidate] = trial
                else:
                    self.failures[candidate] = "its fit did not converge"
            self.advance(1)
        return self.trials.get(candidate)

    def allowed_by_user(self) -> list[Trial]:
        """Return the trials, without the Poisson ones that served only as starts for others."""
        arrivals = self.choices.arrivals
        return [trial for trial in self.trials.values() if trial.candidate.arrivals in arrivals]
