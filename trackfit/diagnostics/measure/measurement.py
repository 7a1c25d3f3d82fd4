"""`measure` and its result, `Measurement`.

`measure` takes the first model from ``selection`` that also passes a full goodness-of-fit test,
gets the systematic error from ``systematics``, and writes a verdict in a few plain sentences.
"""

import math
import re
import shlex
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Unpack

from trackfit.base import checks
from trackfit.base.display import Card
from trackfit.base.parallel import Workers, meter
from trackfit.base.text import counted, rounded
from trackfit.base.types import Seed
from trackfit.base.upwards import for_hits
from trackfit.base.warnings import (
    Code,
    CodedWarning,
    Warnings,
    warnings_from_json,
    warnings_to_json,
)
from trackfit.diagnostics.compare import USUAL_LAWS, by_label
from trackfit.diagnostics.comparison import with_infinities
from trackfit.diagnostics.goodness import GoodnessOfFit, goodness_of_fit
from trackfit.diagnostics.measure import systematics
from trackfit.diagnostics.measure.selection import (
    SCREENING_TOYS,
    Candidate,
    Choices,
    ModelSearch,
    RunCut,
    Trial,
)
from trackfit.diagnostics.measure.systematics import CHOSEN, OTHER_RUNS, MeasuredDensity
from trackfit.diagnostics.mistakes import include_an_exchange
from trackfit.inference.fitting import Fit, FitOptions, fit
from trackfit.inference.layout import SampleName
from trackfit.inference.problem import recorded_close
from trackfit.inference.warnings import omitted_error
from trackfit.io.given import (
    HitsOrDataOrPaths,
    are_hits,
    paths_in,
    read_if_path,
)
from trackfit.laws.catalogue import LawChoice
from trackfit.model.scanners import Ideal
from trackfit.model.terms.histograms import EVERY_LENGTH
from trackfit.results.estimates import FIXED, OK, in_words
from trackfit.results.gof import IN_DOUBT, REJECTED, is_at_floor, pvalue_from_json
from trackfit.results.saving import Saved, inputs_of, outputs_of
from trackfit.results.tables import Tabled

if TYPE_CHECKING:
    import pandas as pd

_Row = dict[str, Any]  # a model's entries in `Measurement.table`, by column

_MODEL_COLUMNS = ("law", "arrivals", "scanner", "runs")

_COUNTED = (systematics.CHOSEN, systematics.ALLOWED, systematics.CROSS_CHECK)
_DIGITS = 3  # of a value that goes into the command


@dataclass(frozen=True, repr=False, eq=False)
class Measurement(Tabled, Saved):
    """What `measure` returns.

    Attributes
    ----------
    g, statistical, systematic, total : float
        The density and its errors. For several samples each is a dict by the sample's name.
    acceptable : bool
        Whether a model fits and determines g. If none does, do not quote g.
    verdict : str
        What was found and chosen, in words.
    best : Fit
        The fit of the chosen model.
    pvalue : float
        Its goodness of fit.
    command : str
        The ``trackfit fit`` command that repeats it.
    table : DataFrame
        A row for each model that was tried.
    warnings : tuple of str
    seed : int
    """

    best: Fit
    acceptable: bool
    verdict: str
    pvalue: float
    warnings: Warnings
    seed: int
    toys: int
    densities: Mapping[str, MeasuredDensity]
    rows: Sequence[_Row]
    source: str = "FILE"  # how the command names the data
    _kind = "measurement"
    _kind_of_fit: ClassVar[type[Fit]] = Fit

    def _density_names(self) -> dict[SampleName, str]:
        """Return the name under which each sample's g stands."""
        problem = self.best.problem
        members = zip(problem.samples, problem.layout.samples, strict=True)
        return {name: sample.members["g"].name for name, sample in members}

    def _by_sample(self, field: str) -> Any:
        found = {
            sample: getattr(self.densities[name], field)
            for sample, name in self._density_names().items()
        }
        return found.get(None, found)

    @property
    def g(self) -> Any:
        return self._by_sample("value")

    @property
    def statistical(self) -> Any:
        return self._by_sample("statistical")

    @property
    def systematic(self) -> Any:
        return self._by_sample("systematic")

    @property
    def total(self) -> Any:
        return self._by_sample("total")

    @property
    def command(self) -> str:
        return f"trackfit fit {self.source} {_fit_flags(self.best)}"

    @property
    def table(self) -> "pd.DataFrame":
        """A row for each model that was tried, the chosen one first.

        The model is given by ``law``, ``arrivals``, ``scanner`` and the ``runs`` that it was fitted
        to. Then come ``loglik``, ``parameters``, ``bic``, the ``pvalue`` if it was tested, each g,
        the ends of g's interval if they count towards the error, and the ``total_g`` of clusters.
        Likelihoods compare only on the same runs. The ``status`` is one of:

        - "chosen";
        - "allowed": it fits about as well or better, and counts towards the error;
        - "cross-check": the chosen model without the short gaps, which counts too;
        - "fits worse", "rejected", "on other runs" or "failed": it does not count.
        """
        import pandas as pd

        table = pd.DataFrame(list(self.rows))
        return self._marked(table[[*table.columns.drop("status"), "status"]])

    def summary(self) -> "pd.DataFrame":
        """Return a row for each density: its value, its three errors and its unit."""
        import pandas as pd

        rows = [
            (*density[:3], density.total, self.best.estimates[name].unit)
            for name, density in self.densities.items()
        ]
        columns = ["value", "statistical", "systematic", "total", "unit"]
        names = pd.Index(list(self.densities), name="parameter")
        return self._marked(pd.DataFrame(rows, names, columns))

    def _warning_label(self) -> str:
        return "" if self.acceptable else "not acceptable"

    def _card(self) -> Card:
        unit = self.best.estimates[next(iter(self.densities))].unit
        of_densities = [f"{name} ({unit})" if unit else name for name in self.densities]
        header = [*_MODEL_COLUMNS, "BIC", "fit p", *of_densities, "status"]
        rows = [self._cells(row) for row in self.rows if row["status"] != OTHER_RUNS]
        facts = [
            *self.best.problem.facts(),
            ("To repeat the chosen fit, and see its sizes", self.command),
        ]
        if hidden := len(self.rows) - len(rows):
            facts.insert(0, ("Not shown", f"{counted(hidden, 'untested model')} on other runs"))
        return Card(self.verdict, header, rows, facts, self.warnings, in_sentences=True)

    def _cells(self, row: _Row) -> list[str]:
        cells = [row[column] for column in _MODEL_COLUMNS]
        cells.append(f"{row['bic']:.1f}" if "bic" in row else "-")
        cells.append(self._pvalue_cell(row))
        for name, density in self.densities.items():
            value, lower, upper = (
                rounded(row.get(column, math.nan), density.statistical)
                for column in (name, f"{name}_lower", f"{name}_upper")
            )
            if f"{name}_lower" in row:
                cells.append(f"{value} ({lower} to {upper})")
            else:
                cells.append(value if name in row else "-")
        if row["status"] == CHOSEN and not self.acceptable:
            return [*cells, f"best, {self._warning_label()}"]
        return [*cells, row["status"]]

    def _pvalue_cell(self, row: _Row) -> str:
        pvalue = row.get("pvalue", math.nan)
        if math.isnan(pvalue):
            return "-"
        toys = self.toys if row["status"] == CHOSEN else SCREENING_TOYS
        return f"{'≤ ' if is_at_floor(pvalue, toys) else ''}{pvalue:.2g}"

    def _format(self) -> int:
        return max(2, self.best.problem.format)

    def _json(self) -> dict[str, Any]:
        return {
            "g": self.g,
            "statistical": self.statistical,
            "systematic": self.systematic,
            "total": self.total,
            "acceptable": self.acceptable,
            "verdict": self.verdict,
            "pvalue": self.pvalue,
            "command": self.command,
            "best": outputs_of(self.best),
            "table": self.rows,
            "toys": self.toys,
            **warnings_to_json(self.warnings),
            "seed": self.seed,
        }

    def _inputs(self) -> dict[str, Any]:
        return {"inputs": inputs_of(self.best), "densities": self.densities, "source": self.source}

    @classmethod
    def _from_json(cls, record: dict[str, Any]) -> "Measurement":
        densities = {
            name: MeasuredDensity._make(map(_restored, fields))
            for name, fields in record["densities"].items()
        }
        return cls(
            best=cls._kind_of_fit._from_json(record["best"] | record["inputs"]),
            acceptable=bool(record["acceptable"]),
            verdict=str(record["verdict"]),
            pvalue=pvalue_from_json(record["pvalue"]),
            warnings=warnings_from_json(record),
            seed=checks.whole("seed", record["seed"]),
            toys=checks.whole("toys", record["toys"]),
            densities=densities,
            rows=[with_infinities(row) for row in record["table"]],
            source=str(record["source"]),
        )


def _restored(value: Any) -> Any:
    """Restore an infinite number, which strict JSON writes as null."""
    return math.inf if value is None else value


def measure(
    data: HitsOrDataOrPaths,
    laws: Sequence[LawChoice] | Mapping[str, LawChoice] = USUAL_LAWS,
    *,
    toys: int = 200,
    seed: Seed = 0,
    workers: Workers = 1,
    progress: bool = False,
    **options: Unpack[FitOptions],
) -> Measurement:
    """Measure g without knowing what is wrong with the scanner or the beam.

    It tries the scanners, arrivals and size laws that the data call for, and quotes g from the
    simplest model that fits. The systematic error covers the other models that the data allow,
    such as clusters too few to be seen.

    Parameters
    ----------
    data
        As for `fit`. For `Hits` it tries a mixed beam and cross-talk, and needs no toys. Of the
        options they take ``fixed``, ``constraints``, ``shared`` and ``separate``.
    laws
        The size laws to try, as for `compare`.
    toys
        For the goodness of fit of the chosen model; at least 19. The others get 19.
    seed, workers, progress
        As for `goodness_of_fit`.
    **options
        As for `fit`. If ``scanner``, ``close`` or ``arrivals`` is given, no other is tried. The
        same applies if one of its parameters is fixed or constrained.

    Returns
    -------
    Measurement
        Quote ``g`` with its ``statistical`` and ``systematic`` errors if it is ``acceptable``.

    Examples
    --------
    >>> from trackfit import TrackModel, laws
    >>> model = TrackModel(0.15, laws.Gamma(6, 0.3), h=1, s=0.5)
    >>> tracks = model.simulate(20, 1000, seed=1, spot=1.0)
    >>> found = measure(tracks, ["gamma"], fixed={"s": 0.5}, arrivals="poisson", toys=19)
    >>> found.acceptable, found.best.scanner, abs(found.g - 0.15) < 2 * found.total
    (True, 'blurred', True)
    """
    samples = read_if_path(data)
    source = shlex.join(map(str, paths_in(data))) or Measurement.source
    if are_hits(samples):
        found = for_hits(measure, samples, laws=laws, seed=seed, workers=workers, **options)
        return replace(found, source=source)
    toys = checks.whole("toys", toys, SCREENING_TOYS)
    seed = checks.seed_value(seed)
    choices = Choices(samples, by_label(laws), options)
    choices.refuse_composite()
    choices.refuse_lone_blob()
    search = ModelSearch(choices, seed, workers)
    chosen, best, goodness = _choose(search, toys, progress)
    with meter("Intervals", None, progress) as search.advance:
        cross_check = search.cross_check(chosen)
        statuses = {t: systematics.status(t, chosen, cross_check) for t in search.allowed_by_user()}
        allowed = [trial for trial, status in statuses.items() if status in _COUNTED]
        densities = {g: systematics.density(g, best, chosen, allowed) for g in chosen.names_of("g")}
    # Those that the goodness of fit has found are in the best fit's own warnings.
    mistakes = () if goodness.mistakes else search.mistakes_behind(chosen)
    is_exchanged = include_an_exchange([*mistakes, *goodness.mistakes])
    reason = _why_not_acceptable(best, densities, goodness, is_exchanged)
    acceptable = reason is None

    def rank(trial: Trial) -> tuple[object, ...]:
        return trial is not chosen, trial not in allowed, trial.candidate.cut, trial.bic

    ranked = sorted(statuses, key=rank)
    rows = [_row(trial, statuses[trial]) for trial in ranked]
    rows[0] |= {g: best.values[g] for g in densities}  # the full fit is the more precise
    rows += [_model_cells(candidate) | {"status": "failed"} for candidate in search.failures]
    return Measurement(
        best=best,
        acceptable=acceptable,
        verdict=_verdict(best, chosen.candidate, choices.given, densities, goodness, reason),
        pvalue=goodness.pvalue,
        warnings=(*_warnings(goodness, acceptable, mistakes, search, chosen), *_still_due(best)),
        seed=seed,
        toys=toys,
        densities=densities,
        rows=rows,
        source=source,
    )


class _Tested(NamedTuple):
    trial: Trial
    fit: Fit
    goodness: GoodnessOfFit


def _choose(search: ModelSearch, toys: int, progress: bool) -> _Tested:
    """Return the first model that passes both the quick test and the full one, or else the best."""
    passing = search.passing()
    rejected = []
    while True:
        with meter("Models", None, progress) as advance:  # closed before the toys show theirs
            search.advance = advance
            trial = next(passing, None)
        if trial is None:
            break
        found = _test_in_full(search, trial, toys, progress)
        if not _is_rejected(found.goodness):
            return found
        rejected.append(found)
    if rejected:
        return rejected[0]
    return _test_in_full(search, search.best_on_all_data(), toys, progress)


def _test_in_full(search: ModelSearch, trial: Trial, toys: int, progress: bool) -> _Tested:
    """Fit a model in full and test it on toys. The trial takes that p-value."""
    best = _full_fit(search.choices, trial, search.seed)
    goodness = goodness_of_fit(best, toys=toys, workers=search.workers, progress=progress)
    trial.pvalue = goodness.pvalue
    return _Tested(trial, best, goodness)


def _full_fit(choices: Choices, chosen: Trial, seed: int) -> Fit:
    """Fit the chosen model with all its intervals.

    Where the data do not settle a correlation length, it is held at the trial's value. The
    trial's own interval then carries that uncertainty into the systematic error.
    """
    options = choices.options_for(chosen.candidate)
    length = chosen.candidate.correlation_length
    if length and chosen.length_positions:
        layout = chosen.likelihood.problem.layout
        rounded = {name: float(f"{chosen.values[name]:.{_DIGITS}g}") for name in layout.index}
        lengths = {
            name: rounded[name] for name in chosen.names_of(length.parameter) if name in rounded
        }
        if chosen.is_regular or length.parameter in choices.named("constraints"):
            options["start"] = {**lengths, **(options.get("start") or {})}
        else:
            options["fixed"] = {**(options.get("fixed") or {}), **lengths}
    return fit(choices.data, choices.laws[chosen.candidate.law], seed=seed, **options)


def _still_due(best: Fit) -> list[CodedWarning]:
    """Return the fit's warnings, less those that the measurement has answered or reworded."""
    problem = best.problem
    all_added = all(
        omitted_error(problem, k, best.estimates) is not None for k in range(len(problem.samples))
    )
    settled = {Code.POOR_FIT, Code.ERROR_OMITS_TRACKS} if all_added else {Code.POOR_FIT}
    return [warning for warning in best.warnings if warning.code not in settled]


def _model_cells(candidate: Candidate) -> _Row:
    cells = (
        candidate.law,
        candidate.arrivals_label,
        candidate.scanner,
        candidate.cut.describe(),
    )
    return dict(zip(_MODEL_COLUMNS, cells, strict=True))


def _row(trial: Trial, status: str) -> _Row:
    row = _model_cells(trial.candidate)
    row |= {"loglik": trial.loglik, "parameters": trial.parameters, "bic": trial.bic}
    if trial.pvalue is not None:
        row["pvalue"] = trial.pvalue
    for g in trial.names_of("g"):
        row[g] = trial.values[g]
        if status in _COUNTED:
            row[f"{g}_lower"], row[f"{g}_upper"] = trial.intervals[g]
    row |= trial.derived_of_arrivals()
    return row | {"status": status}


def _warnings(
    goodness: GoodnessOfFit,
    acceptable: bool,
    mistakes: Sequence[str],
    search: ModelSearch,
    chosen: Trial,
) -> list[CodedWarning]:
    found = []
    if not acceptable:
        text = "No acceptable model was found, so g may be off by more than both its errors."
        found.append(CodedWarning(Code.NO_MODEL_FITS, text))
    elif goodness.pvalue <= IN_DOUBT:
        found.append(CodedWarning(Code.MODEL_IN_DOUBT, f"The chosen model: {goodness.verdict}"))
    found += [CodedWarning(Code.LIKELY_MISTAKE, text) for text in mistakes]
    for candidate, cause in search.failures.items():
        if candidate.cut == chosen.candidate.cut and not candidate.is_poisson:
            text = (
                f"The systematic error leaves out {candidate.describe()}, which could not be "
                f"fitted: {cause}."
            )
            found.append(CodedWarning(Code.MODEL_FAILED, text))
    return found


# The verdict, and the command that repeats the fit


def with_both_errors(density: MeasuredDensity, unit: str) -> str:
    """Write a density with its statistical and systematic errors."""
    value, statistical, systematic = (
        rounded(number, density.statistical) for number in density[:3]
    )
    text = f"{value} ± {statistical} (statistical) ± {systematic} (systematic) {unit}"
    return text.rstrip()


def _is_rejected(goodness: GoodnessOfFit) -> bool:
    """Tell whether a model has failed. A p-value as small as the toys can give counts as that."""
    return goodness.pvalue <= REJECTED or goodness.gof.is_at_floor


def _why_not_acceptable(
    best: Fit, densities: Mapping[str, MeasuredDensity], goodness: GoodnessOfFit, is_exchanged: bool
) -> str | None:
    """Return why the result is not acceptable, or None if it is.

    ``is_exchanged`` says that the data fit a plain model once their blobs and gaps trade places.
    """
    if not goodness.single_pvalues or not best.converged:
        return "No model was tested"
    if _is_rejected(goodness):
        return "No model fits these data"
    if any(best.status[name] not in (OK, FIXED) for name in densities):
        return "No model both fits these data and determines g"
    if is_exchanged:
        return "Blobs and gaps seem to have been exchanged in the data"
    return None


def _verdict(
    best: Fit,
    candidate: Candidate,
    given: RunCut,
    densities: Mapping[str, MeasuredDensity],
    goodness: GoodnessOfFit,
    reason: str | None,
) -> str:
    """Return the conclusion, given the user's own cut and any ``reason`` not to accept it."""
    model = candidate.describe()
    if reason:
        return (
            f"{reason}, so do not quote g. The best model has {model}. "
            f"Its goodness of fit: {goodness.verdict}"
        )
    sentences = [
        f"{name} = {with_both_errors(density, best.estimates[name].unit)}."
        for name, density in densities.items()
    ]
    sentences.append(f"The simplest model that fits ({goodness.gof.figures}) has {model}.")
    sentences += _findings(best, candidate, given)
    largest = max(densities.values(), key=lambda density: density.systematic / density.value)
    if largest.systematic:
        sentences.append(
            f"The systematic error is set by what the data cannot exclude: {largest.cause}."
        )
    return " ".join(sentences)


def _in_words(fit: Fit, kind: str) -> str:
    """Write every estimate of one kind, with its sample if there are several."""
    estimates = {**fit.estimates, **fit.derived}
    return ", ".join(
        f"{name} = {in_words(estimate)}"
        for name, estimate in estimates.items()
        if name.partition("[")[0] == kind
    )


def _filled_in(finding: str, fit: Fit) -> str:
    """Put the estimates in place of the names that stand in braces."""
    return re.sub(r"\{(\w+)\}", lambda name: _in_words(fit, name[1]), finding)


def _findings(best: Fit, candidate: Candidate, given: RunCut) -> Iterator[str]:
    model = best.problem.model
    if model.scanner.finding:
        yield _filled_in(model.scanner.finding, best)
    cut = candidate.cut
    spoiled = cut.longest_gap_cut
    if spoiled > given.longest_gap_cut:
        yield (
            f"No model describes the gaps of up to {counted(spoiled, 'cell')}, which noise, "
            "dropouts, blur or clusters may have changed."
        )
    if cut.shortest_gap > given.shortest_gap:
        yield "Histograms cannot be closed, so the sizes are biased, and g somewhat."
    if cut.shortest_blob > given.shortest_blob:
        yield "No model describes the shortest blobs, which may be noise or dust."
    if model.arrivals.finding:
        yield _filled_in(model.arrivals.finding, best)
    if candidate.loose and candidate.correlation_length:
        yield candidate.correlation_length.loose_finding


def _fit_flags(best: Fit) -> str:
    """Return the flags of ``trackfit fit`` that repeat a fit."""
    problem = best.problem
    words = ["--law", best.law]
    for option, value in problem.model_options.items():
        if value != Ideal.name and (value or recorded_close(problem.data)):
            words += [f"--{option}", str(value)]
    for name, status in best.status.items():
        if status == FIXED:
            words += ["--fix", f"{name}={best.values[name]!r}"]
    for name, value, error in problem.surface.constraints:
        words += ["--constrain", f"{name}={value!r}+-{error!r}"]
    for option in ("shared", "separate"):
        for name in problem.options[option]:
            words += [f"--{option}", name]
    for kind, (first, last) in problem.ranges.items():
        if (first, last) != EVERY_LENGTH:
            words += [f"--{kind}-range", f"{first}:{last or ''}"]
    for name, value in best.start.items():
        words += ["--start", f"{name}={value!r}"]
    return shlex.join(words)
