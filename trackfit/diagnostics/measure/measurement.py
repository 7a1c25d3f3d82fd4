"""`Measurement`, the result of `measure`: what to publish, and the search that stands behind it."""

import math
import shlex
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

from trackfit.base import checks
from trackfit.base.display import Card
from trackfit.base.errors import InputError
from trackfit.base.files import PathLike
from trackfit.base.text import counted, rounded, rounded_error
from trackfit.base.warnings import Warnings, warnings_from_json, warnings_to_json
from trackfit.data.exclusion import as_flags
from trackfit.diagnostics.comparison import with_infinities
from trackfit.diagnostics.measure.selection import SCREENING_TOYS
from trackfit.diagnostics.measure.systematics import (
    ALLOWED_FALL,
    CHOSEN,
    COUNTED,
    OTHER_RUNS,
    Measured,
)
from trackfit.inference.fitting import Fit
from trackfit.inference.layout import SampleName
from trackfit.inference.problem import of_sample, recorded_close
from trackfit.model.scanners import Ideal
from trackfit.model.terms.histograms import EVERY_LENGTH
from trackfit.results.estimates import AT_BOUND, FIXED, OK, UNDETERMINED, Estimate
from trackfit.results.gof import is_at_floor, pvalue_from_json
from trackfit.results.saving import Saved, inputs_of, outputs_of
from trackfit.results.tables import Tabled, exported

if TYPE_CHECKING:
    import pandas as pd

Row = dict[str, Any]  # a model's entries in `Measurement.table`, by column

MODEL_COLUMNS = ("law", "arrivals", "scanner", "runs")
_RESULT_COLUMNS = ("value", "statistical", "systematic", "total", "unit")

_WHY_ALLOWED = (
    f"each model whose log L is at most {ALLOWED_FALL:g} below the chosen one's. BIC also charges "
    "for parameters, so an allowed model can have a higher BIC than one that fits worse."
)


class Ratio(NamedTuple):
    """What `Measurement.ratio` returns.

    Attributes
    ----------
    value, statistical, systematic, total : float
    """

    value: float
    statistical: float
    systematic: float
    total: float

    def __str__(self) -> str:
        return with_both_errors(self, "")


@dataclass(frozen=True, repr=False, eq=False)
class Measurement(Tabled, Saved):
    """What `measure` returns.

    Attributes
    ----------
    g, statistical, systematic, total : float
        The density and its errors. For several samples each is a dict by the sample's name.
    quantities : DataFrame
        Every result with its errors: the densities, their ratios, the size law's parameters and s.
    excluded : list of str
        The tracks that were set aside. For several samples it is a dict by the sample's name.
    acceptable : bool
        Whether a model fits and determines g. If none does, do not quote g.
    verdict : str
        What was found and chosen, in words.
    best : Fit
        The fit of the chosen model.
    pvalue : float
        Its goodness of fit.
    command : str
        The ``trackfit fit`` command that repeats it. For data that were given in memory it has
        ``FILE``, or ``NAME.EXT`` for each sample, since the command names samples by their files.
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
    densities: Mapping[str, Measured]
    rows: Sequence[Row]
    source: str = "FILE"  # how the command names the data
    others: Mapping[str, Measured] = field(default_factory=dict)  # the ratios, the sizes and s
    # The relative systematic error of each ratio, by the names of its two densities.
    ratio_errors: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    exclusions: Mapping[SampleName, Sequence[str]] = field(default_factory=dict)
    _kind = "measurement"
    _kind_of_fit: ClassVar[type[Fit]] = Fit

    def _density_names(self) -> dict[SampleName, str]:
        """Return the name under which each sample's g stands."""
        return {sample.name: sample.density_name for sample in self.best.problem.layout.samples}

    def _by_sample(self, attribute: str) -> Any:
        found = {
            sample: getattr(self.densities[name], attribute)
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
    def excluded(self) -> Any:
        found = {sample: self._set_aside(sample) for sample in self._density_names()}
        return found.get(None, found)

    def _set_aside(self, sample: SampleName) -> list[str]:
        return list(self.exclusions.get(sample, ()))

    def ratio(self, sample: Hashable, reference: Hashable) -> Ratio:
        """Return the density of ``sample`` over that of ``reference``, with both its errors.

        Each model moves both densities together, so most of their systematic errors cancel. That
        assumes one scanner and one kind of clusters for both, unless they were made ``separate``.
        """
        if not self.acceptable:
            raise InputError("the measurement is not acceptable, so it has no ratio; see .verdict")
        top, bottom = (of_sample(self._density_names(), key) for key in (sample, reference))
        if top == bottom:
            return Ratio(1.0, 0.0, 0.0, 0.0)
        if top not in self.ratio_errors:
            raise InputError("this measurement was saved without its ratios; measure again")
        found = self.others.get(f"{top}/{bottom}") or self._measured_ratio(sample, reference)
        return Ratio(*found[:3], found.total)

    def _measured_ratio(self, sample: Hashable, reference: Hashable) -> Measured:
        estimate = self.best.ratio(sample, reference)
        top, bottom = (of_sample(self._density_names(), key) for key in (sample, reference))
        # A density's statistical error may have a part that its fit lacks: see `omitted_error`.
        omitted = sum(
            (self.densities[g].statistical ** 2 - self.best.errors[g] ** 2)
            * (estimate.value / self.best.values[g]) ** 2
            for g in (top, bottom)
        )
        statistical = math.sqrt(estimate.error**2 + omitted)
        systematic = estimate.value * self.ratio_errors[top][bottom]
        return Measured(estimate.value, statistical, systematic, "")

    def with_ratios(self) -> Self:
        """Return it with each density's ratio to the first among its results. It is not public."""
        (first, bottom), *samples = self._density_names().items()
        ratios = {
            f"{top}/{bottom}": self._measured_ratio(sample, first)
            for sample, top in samples
            if top != bottom and self.acceptable
        }
        return replace(self, others={**ratios, **self.others})

    @property
    def results(self) -> dict[str, Measured]:
        """Every measured quantity by name. It is not public."""
        return {**self.densities, **self.others}

    def estimate_of(self, name: str) -> Estimate:
        """Return the chosen fit's own estimate of one of the `results`. It is not public."""
        return self.best.estimates.get(name) or self.best.derived[name]

    def in_words(self) -> dict[str, str]:
        """Write each result that is neither fixed nor undetermined. It is not public."""
        texts = {}
        for name, measured in self.results.items():
            status, unit = self.estimate_of(name)[-2:]
            if name in self.densities or (status == OK and measured.total < math.inf):
                texts[name] = with_both_errors(measured, unit)
            elif status == AT_BOUND and measured.total < math.inf:
                free = self.best.problem.layout.parameters.get(name)
                lowest, highest = free.limits if free else (0.0, math.inf)
                ends = (measured.value - measured.total, measured.value + measured.total)
                lower, upper = (rounded(min(max(x, lowest), highest), measured.total) for x in ends)
                texts[name] = f"{lower} to {upper} (with both errors) {unit}".rstrip()
        return texts

    @property
    def command(self) -> str:
        exclude = shlex.join(as_flags(self.exclusions))
        return " ".join(filter(None, ["trackfit fit", self.source, self._fit_flags(), exclude]))

    def _fit_flags(self) -> str:
        return _flags_to_repeat(self.best)

    @property
    def table(self) -> "pd.DataFrame":
        """A row for each model that was tried, the chosen one first.

        The model is given by ``law``, ``arrivals``, ``scanner`` and the ``runs`` that it was fitted
        to. Then come ``loglik``, ``parameters``, ``bic``, the ``pvalue`` if it was tested, each g,
        the ends of g's interval if they count towards the error, and the ``total_g`` of clusters.
        Likelihoods compare only on the same runs. The ``status`` is one of:

        - "chosen";
        - "allowed": its log-likelihood is at most 2 below the chosen one's, whatever its BIC, and
          it counts towards the errors;
        - "cross-check": the chosen model without the short gaps or blobs, which counts too;
        - "fits worse", "rejected", "on other runs" or "failed": it does not count;
        - "not acceptable", in place of "allowed" or "cross-check" if the result is not.
        """
        import pandas as pd

        table = pd.DataFrame([row | {"status": self._status(row)} for row in self.rows])
        return self._marked(table[[*table.columns.drop("status"), "status"]])

    def _status(self, row: Row) -> str:
        is_refused = not self.acceptable and row["status"] in COUNTED and row["status"] != CHOSEN
        return self._warning_label() if is_refused else row["status"]

    def summary(self) -> "pd.DataFrame":
        """Return a row for each density: its value, its three errors and its unit."""
        return self._result_table(self.densities)

    @property
    def quantities(self) -> "pd.DataFrame":
        return self._result_table(self.results)

    def _result_rows(self, results: Mapping[str, Measured]) -> dict[str, tuple[Any, ...]]:
        return {
            name: (*each[:3], each.total, self.estimate_of(name).unit)
            for name, each in results.items()
        }

    def _result_table(self, results: Mapping[str, Measured]) -> "pd.DataFrame":
        import pandas as pd

        rows = list(self._result_rows(results).values())
        names = pd.Index(list(results), name="parameter")
        return self._marked(pd.DataFrame(rows, names, list(_RESULT_COLUMNS)))

    def to_latex(self, path: PathLike | None = None) -> str:
        """Return two LaTeX tables, of the results and then of the models that were tried.

        They are written to ``path`` if one is given.
        """
        return exported(f"{self.results_card().latex()}\n{self.models_card().latex()}", path)

    def results_card(self) -> Card:
        """Describe the results as a table. It is not public."""
        rows = []
        quoted = self.in_words()
        for name, measured in self.results.items():
            status, unit = self.estimate_of(name)[-2:]
            if not self.acceptable or (name not in quoted and status != FIXED):
                cells = ["-", "", "", self._warning_label() or UNDETERMINED]
            elif status == FIXED:
                cells = [f"{measured.value:.6g}", "", "", FIXED]
            else:
                cells = written(measured)
            rows.append([name, *cells, unit])
        return Card(self.verdict, ("quantity", *_RESULT_COLUMNS), rows, warnings=self.warnings)

    def models_card(self) -> Card:
        """Describe the search alone. It is not public."""
        return replace(self._card(), title="The models that were tried", warnings=())

    def _warning_label(self) -> str:
        return "" if self.acceptable else "not acceptable"

    def _card(self) -> Card:
        unit = self.best.estimates[next(iter(self.densities))].unit
        of_densities = [f"{name} ({unit})" if unit else name for name in self.densities]
        header = [*MODEL_COLUMNS, "log L", "BIC", "fit p", *of_densities, "status"]
        rows = [self._cells(row) for row in self.rows if row["status"] != OTHER_RUNS]
        facts = [*self.best.problem.facts(), ("To repeat the chosen fit", self.command)]
        if self.acceptable:
            facts.insert(0, ("Allowed", _WHY_ALLOWED))
        if hidden := len(self.rows) - len(rows):
            facts.insert(0, ("Not shown", f"{counted(hidden, 'untested model')} on other runs"))
        return Card(self.verdict, header, rows, facts, self.warnings, in_sentences=True)

    def _cells(self, row: Row) -> list[str]:
        cells = [row[column] for column in MODEL_COLUMNS]
        cells += [f"{row[column]:.1f}" if column in row else "-" for column in ("loglik", "bic")]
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
        return [*cells, self._status_cell(row)]

    def _status_cell(self, row: Row) -> str:
        is_refused = row["status"] == CHOSEN and not self.acceptable
        return f"best, {self._warning_label()}" if is_refused else self._status(row)

    def _pvalue_cell(self, row: Row) -> str:
        pvalue = row.get("pvalue", math.nan)
        if math.isnan(pvalue):
            return "-"
        toys = self.best.gof.usable_toys if row["status"] == CHOSEN else SCREENING_TOYS
        return f"{'≤ ' if is_at_floor(pvalue, toys) else ''}{pvalue:.2g}"

    def _format(self) -> int:
        return max(2, self.best.problem.format)

    def _json(self) -> dict[str, Any]:
        return {
            "g": self.g,
            "statistical": self.statistical,
            "systematic": self.systematic,
            "total": self.total,
            "quantities": {
                name: dict(zip(_RESULT_COLUMNS, row, strict=True))
                for name, row in self._result_rows(self.results).items()
            },
            "excluded": self.excluded,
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
        return {
            "inputs": inputs_of(self.best),
            "densities": self.densities,
            "source": self.source,
            "others": self.others,
            "ratio_errors": self.ratio_errors,
            "exclusions": list(self.exclusions.items()),
        }

    @classmethod
    def _from_json(cls, record: dict[str, Any]) -> "Measurement":
        """The entries from ``others`` on are optional."""

        def measured(entries: Mapping[str, Any]) -> dict[str, Measured]:
            return {name: Measured._make(map(_restored, each)) for name, each in entries.items()}

        return cls(
            best=cls._kind_of_fit._from_json(record["best"] | record["inputs"]),
            acceptable=bool(record["acceptable"]),
            verdict=str(record["verdict"]),
            pvalue=pvalue_from_json(record["pvalue"]),
            warnings=warnings_from_json(record),
            seed=checks.whole("seed", record["seed"]),
            toys=checks.whole("toys", record["toys"]),
            densities=measured(record["densities"]),
            rows=[with_infinities(row) for row in record["table"]],
            source=str(record["source"]),
            others=measured(record.get("others", {})),
            ratio_errors={
                top: {bottom: float(_restored(error)) for bottom, error in errors.items()}
                for top, errors in record.get("ratio_errors", {}).items()
            },
            exclusions={
                sample: list(map(str, names)) for sample, names in record.get("exclusions", ())
            },
        )


def _restored(value: Any) -> Any:
    """Restore an infinite number, which strict JSON writes as null."""
    return math.inf if value is None else value


def written(measured: Measured | Ratio) -> list[str]:
    """Write a value and its statistical, systematic and total errors, rounded by the first."""
    errors = (measured.statistical, measured.systematic, measured.total)
    value = rounded(measured.value, measured.statistical)
    return [value, *(rounded_error(error, measured.statistical) for error in errors)]


def with_both_errors(measured: Measured | Ratio, unit: str) -> str:
    """Write a value with its statistical and systematic errors."""
    value, statistical, systematic, _ = written(measured)
    text = f"{value} ± {statistical} (statistical) ± {systematic} (systematic) {unit}"
    return text.rstrip()


def _flags_to_repeat(best: Fit) -> str:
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
