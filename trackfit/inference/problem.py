"""A user's data and options, checked and joined into the `Problem` that every estimator works on.

`quantities` gives the derived quantities of a problem, such as the effective size or a ratio of
densities, as functions of the coordinates. So they can be profiled and sampled like parameters.
"""

from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.text import plus_minus
from trackfit.base.types import Amount, Floats
from trackfit.data import Data, Histograms, units
from trackfit.data.units import DENSITY
from trackfit.inference.layout import Layout, SampleLayout, SampleName, kind_of, unit_of
from trackfit.inference.surface import Constraint, LikelihoodSurface
from trackfit.model.arrivals.poisson import Poisson
from trackfit.model.model import Model
from trackfit.model.parameters import Derived
from trackfit.model.scanners import Ideal, Scanner, scanner_named
from trackfit.model.terms.histograms import EVERY_LENGTH, checked_range
from trackfit.model.terms.term import Term
from trackfit.optimize.surface import Function

Samples = Data | Mapping[str, Data]
Limits = tuple[int | None, int | None] | None  # a fit range as the user gives it

_Entry = TypeVar("_Entry")

_SCATTER_PAST_A_BOUND = 3  # errors by which a measurement may lie outside its parameter's range


class Problem:
    """A model and the samples that it is fitted to. The options are those of `fit`.

    Attributes
    ----------
    data
        As they were given.
    samples
        The same by name.
    unit, steps
        The unit of length, which is the first sample's, and each sample's cell length in it.
    ranges
        The fit ranges of "blob" and "gap".
    model, layout, surface
    """

    def __init__(
        self,
        data: Samples,
        model: Model,
        *,
        fixed: Mapping[str, Amount] | None = None,
        constraints: Mapping[str, tuple[Amount, Amount]] | None = None,
        shared: Sequence[str] = (),
        separate: Sequence[str] = (),
        blob_range: Limits = None,
        gap_range: Limits = None,
    ) -> None:
        self.data = data
        self.model = model
        self.samples = named_samples(data)
        self.ranges = {
            "blob": checked_range("blob_range", blob_range),
            "gap": checked_range("gap_range", gap_range),
        }
        terms = [self._term(name) for name in self.samples]
        self.unit = next(iter(self.samples.values())).unit
        self.steps = {
            name: sample.h * units.factor(sample.unit, self.unit)
            for name, sample in self.samples.items()
        }
        self.layout = Layout(
            model,
            self.steps,
            self.unit,
            shared=shared,
            separate=separate,
            fixed=fixed,
            constrained=_kinds_named_in(constraints),
        )
        measured = checked_constraints(self.layout, constraints)
        self.surface = LikelihoodSurface(model, self.layout, terms, measured)

    def _term(self, name: SampleName) -> Term:
        term = self.model.term(self.samples[name], self.ranges["blob"], self.ranges["gap"])
        if not term.run_count:
            subject = "the data have" if name is None else f"the sample {name!r} has"
            raise InputError(
                f"{subject} no readable runs within the fit ranges; widen them, or check the scan"
            )
        return term

    @property
    def options(self) -> dict[str, Any]:
        """The checked options, as the keywords of `Likelihood`."""
        return {
            "fixed": self.layout.fixed,
            "constraints": {c.name: (c.value, c.error) for c in self.surface.constraints},
            "shared": self.layout.shared,
            "separate": self.layout.separate,
            "blob_range": self.ranges["blob"],
            "gap_range": self.ranges["gap"],
            **self.model_options,
        }

    @property
    def model_options(self) -> dict[str, Any]:
        """The options that choose the parts of the model, unless all are at their defaults."""
        scanner = self.model.scanner
        options: dict[str, Any] = {}
        if scanner != Ideal() or recorded_close(self.data):
            options |= {"scanner": scanner.name, "close": scanner.close}
        if self.model.arrivals.name != Poisson.name:
            options["arrivals"] = self.model.arrivals.name
        return options

    @property
    def format(self) -> int:
        """The oldest format of saved files that can represent this problem."""
        if any(getattr(data, "dip", None) is not None for data in self.samples.values()):
            return 3
        histograms = [data for data in self.samples.values() if isinstance(data, Histograms)]
        all_recorded = all(data.blobs.is_complete and data.gaps.is_complete for data in histograms)
        return 1 if all_recorded and not self.model_options else 2

    @property
    def run_count(self) -> int:
        """The number of blobs and gaps that are fitted."""
        return sum(term.run_count for term in self.surface.terms)

    @property
    def is_composite(self) -> bool:
        """Whether this is a composite likelihood. See `Term`."""
        return any(term.is_composite for term in self.surface.terms)

    def refuse_composite(self, what: str) -> None:
        """Refuse something that needs the full likelihood, if this is a composite one."""
        if self.is_composite:
            raise InputError(
                f"{what} needs the full likelihood, but that of these data is a composite one, "
                "which treats dependent outcomes as independent; use fit, whose errors come from "
                "the scatter between tracks"
            )

    def values_by_sample(self, values: Mapping[str, float]) -> list[dict[str, float]]:
        """Return the values that each sample's model uses, given those of the fit's parameters."""
        by_sample = []
        for sample in self.layout.samples:
            own = {kind: values[member.name] for kind, member in sample.members.items()}
            in_cells = self.model.in_cells(own, sample.h)
            for name, used in self.model.arrivals.within_limits(in_cells).items():
                if used != in_cells[name]:
                    own[name] = used * sample.h ** self.model.parameters[name].dimension
            by_sample.append(own)
        return by_sample

    def facts(self) -> list[tuple[str, str]]:
        """Return a labelled line on each sample, the scanner, and each range and constraint."""
        facts = []
        for name, sample in self.samples.items():
            facts.append(("Data" if name is None else f"Sample {name}", sample.describe()))
        if self.model.scanner != Ideal():
            facts.append(("Scanner", self.model.scanner.describe()))
        if self.model.arrivals.name != Poisson.name:
            facts.append(("Arrivals", self.model.arrivals.name))
        for kind, (first, last) in self.ranges.items():
            if (first, last) != EVERY_LENGTH:
                lengths = f"{first} to {last} cells" if last else f"{first} cells and longer"
                facts.append((f"Fitted {kind}s", lengths))
        for name, value, error in self.surface.constraints:
            facts.append((f"Constraint on {name}", plus_minus(value, error)))
        return facts


def named_samples(data: Samples) -> dict[SampleName, Data]:
    """Return the samples by name. That of a lone one is None."""
    if not isinstance(data, Mapping):
        return {None: data}
    if not data:
        raise InputError("the dict of samples is empty; give at least one")
    return {str(name): sample for name, sample in data.items()}


def of_sample(by_name: Mapping[SampleName, _Entry], key: Hashable) -> _Entry:
    """Return the entry of the sample that had this key in the user's dict."""
    if str(key) not in by_name:
        raise InputError(
            f"there is no sample {str(key)!r}; give the data as a dict of samples, and choose "
            "from its keys"
        )
    return by_name[str(key)]


def chosen_scanner(data: Samples, scanner: str, close: int | None) -> Scanner:
    """Return the scanner that a user asks for. By default it closes what any sample records."""
    return scanner_named(scanner, recorded_close(data) if close is None else close)


def recorded_close(data: Samples) -> int:
    """Return the largest ``close`` that a sample records."""
    return max(getattr(sample, "close", 0) for sample in named_samples(data).values())


def _kinds_named_in(option: Any) -> set[str]:
    """Return the parameters that an option names, without their samples."""
    names = option.keys() if hasattr(option, "keys") else ()
    return set(map(kind_of, names))


def checked_constraints(layout: Layout, given: Any) -> list[Constraint]:
    constraints = []
    for p, pair in layout.resolve("constraints", given):
        subject = f"the constraint on {p.name}"
        if p.name in layout.fixed:
            raise InputError(f"{p.name} is both fixed and constrained; keep one")
        if isinstance(pair, str) or np.shape(pair) != (2,):
            raise InputError(
                f"{subject} is {pair!r}; give a value and its error, such as (0.2, 0.03)"
            )
        value, error = p.ruler.numbers(subject, pair, p.kind.dimension)
        error = checks.positive(f"the error of {subject}", error)
        low, high = p.limits
        margin = _SCATTER_PAST_A_BOUND * error
        value = checks.number(subject, value, low - margin, high + margin)
        constraints.append(Constraint(p.name, value, error))
    return constraints


# Derived quantities

RATIO = "ratio"  # the kind of a ratio of two densities


class Quantity(NamedTuple):
    """The quantity ``factor * (exp(y) - shift)``, where ``y = function(x)`` for rows of x.

    ``label`` is its name, ``kind`` that name without a sample, and ``floor`` its least value.
    """

    label: str
    kind: str
    function: Function
    factor: float
    unit: str
    shift: float = 0.0
    floor: float = 0.0

    def value(self, y: Any) -> Any:
        return self.factor * (np.exp(y) - self.shift)

    def at(self, x: Floats) -> Floats:
        """Return the quantity for rows of coordinates."""
        return self.value(self.function(x))


def quantities(problem: Problem) -> dict[str, Quantity]:
    """Return the derived quantities of each sample, and the densities relative to the first."""
    found = {}
    for sample in problem.layout.samples:
        for kind, derived in problem.model.derived().items():
            is_common = sample.name is None or _is_common(derived, problem)
            label = kind if is_common else f"{kind}[{sample.name}]"
            factor = sample.h**derived.dimension
            found[label] = Quantity(
                label,
                kind,
                partial(_log_of, derived, sample),
                factor,
                unit_of(derived.dimension, problem.unit),
                derived.shift,
                derived.floor * factor,
            )
    reference, *others = problem.layout.samples
    for sample in others:
        if sample.density_name != reference.density_name:
            relative = ratio(sample, reference)
            found[relative.label] = relative
    return found


def _is_common(derived: Derived, problem: Problem) -> bool:
    """Tell whether all samples have one value of a quantity. Densities are always kept apart."""
    versions = {
        (sample.h, *(sample.members[name].name for name in derived.names))
        for sample in problem.layout.samples
    }
    return len(versions) == 1 and derived.dimension != DENSITY


def _log_of(derived: Derived, sample: SampleLayout, x: Floats) -> Floats:
    return np.log(derived.function(sample.values(x)) + derived.shift)


def ratio_of_samples(problem: Problem, sample: Hashable, reference: Hashable) -> Quantity:
    """Return the ratio of the densities of the samples with these keys."""
    samples = {each.name: each for each in problem.layout.samples}
    return ratio(of_sample(samples, sample), of_sample(samples, reference))


def ratio(top: SampleLayout, bottom: SampleLayout) -> Quantity:
    """Return the ratio of the densities of two samples."""

    def log_ratio(x: Floats) -> Floats:
        return np.log(top.values(x)["g"] / bottom.values(x)["g"])

    label = f"{top.density_name}/{bottom.density_name}"
    return Quantity(label, RATIO, log_ratio, bottom.h / top.h, "")
