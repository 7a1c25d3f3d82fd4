"""`Law`: what every size law provides, and the hooks by which a user adds one.

A subclass is checked when it is defined: its name must be free, and its shape parameter usable.
It is then listed in `DEFINED`, so that every estimator and saved file knows it by name.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import asdict, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.types import Floats, Seed, Values
from trackfit.laws import stop_loss, tails
from trackfit.laws.tails import mean_of, with_accurate_tail
from trackfit.laws.transforms import on_half_plane, transform_of

# A stop-loss transform below this is about to underflow, so its logarithm comes from the density
# instead.
_UNDERFLOW = 1e-280

_HIGHEST_MOMENT = 100_000  # the work grows with the order

# Beyond these the formulas of the laws overflow. Under the first a size is fixed, to every digit.
_LEAST_CV = 1e-100
_LARGEST_SHAPE = 1e30


class Shape(NamedTuple):
    """A parameter of a size law that has no unit, such as the cv.

    Attributes
    ----------
    name : str
        The name of the law's field for it.
    high : float
        Its range is from 0 to this.
    starts : tuple of float
        The values that a fit tries first.
    open : bool
        Whether the law goes on past ``high``, which then only ends the search.
    """

    name: str
    high: float
    starts: tuple[float, ...]
    open: bool = False


class Law:
    """A law of the streamer size D: a scale family in ``mean``, with at most one shape parameter.

    To add a law, write a frozen dataclass whose fields are its parameters, give it a ``name``, and
    define `standard_member`. It then works by that name in every estimator, in saved files and in
    the queues. It may be a subclass of another law.

    Attributes
    ----------
    name : str
        Not one that trackfit has. The default is the name of the class, in lower case.
    mean : float
    shape_parameter : Shape or None
        Set it in a law that has a parameter besides the mean.
    is_smooth : bool
        Set it to False if the density has jumps or atoms. They put kinks in the likelihood, and the
        fit then searches more carefully.

    Examples
    --------
    >>> from trackfit import laws
    >>> law = laws.Gamma(mean=2.0, cv=0.5)
    >>> law.parameters, round(law.std, 6), round(float(law.sf(2.0)), 4)
    ({'mean': 2.0, 'cv': 0.5}, 1.0, 0.4335)
    """

    name: ClassVar[str]
    shape_parameter: ClassVar[Shape | None] = None
    is_smooth: ClassVar[bool] = True
    mean: float

    # ``E D**k / E D**(k - 1)`` at the mean 1, in a law whose moments have a closed form.
    _moment_ratio: ClassVar[Callable[..., float] | None] = None

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        _define(cls)

    def __post_init__(self) -> None:
        place = f"the mean of the {self.name} law"
        if isinstance(self.mean, str):
            raise InputError(
                f"{place} is {self.mean!r}, but a law has no unit; give a number in the unit of h"
            )
        vars(self)["mean"] = checks.positive(place, self.mean)
        shape = self.shape_parameter
        if shape:
            high = math.inf if shape.open else shape.high
            place = f"{shape.name} of the {self.name} law"
            vars(self)[shape.name] = checks.number(place, getattr(self, shape.name), 0, high)
            checks.number(place, getattr(self, shape.name), 0, _LARGEST_SHAPE)

    # The hooks of a subclass

    def standard_member(self, *shape: float) -> Any:
        """Return the member of the family that has the mean 1. Every law defines this.

        Parameters
        ----------
        *shape
            The value of the shape parameter, if the law has one.

        Returns
        -------
        A frozen scipy.stats distribution, or an object with the same methods.
        """
        raise NotImplementedError

    def overhang(self, y: Floats, *shape: Floats) -> Floats:
        """Return ``E max(D - y, 0)`` where y >= 1, and ``E max(y - D, 0)`` below, at the mean 1.

        This is the reduced stop-loss transform: the stop-loss transform ``E max(D - y, 0)``, less
        ``max(1 - y, 0)``. It is small on both sides of the mean, and so keeps its digits. A fit
        needs nothing else of a law. By default it comes from quadrature; a closed form is far
        faster.

        Parameters
        ----------
        y : shape (rows, points)
            Sizes over the mean. The result is not used where y <= 0, or where cv = 0.
        *shape : shape (rows, 1)
            The shape parameter of each row, if the law has one.

        Returns
        -------
        ndarray of the shape of y
        """
        if shape:
            members = [self.standard_member(value) for value in shape[0][:, 0]]
        else:
            members = [self.standardized] * len(y)
        rows = [
            stop_loss.reduced_stop_loss(member, row) for member, row in zip(members, y, strict=True)
        ]
        return np.reshape(rows, y.shape)

    # The distribution

    @property
    def parameters(self) -> dict[str, float]:
        """The parameters that a fit determines, by name."""
        return {name: getattr(self, name) for name in self.parameter_shapes}

    @property
    def std(self) -> float:
        """The standard deviation, which may be infinite."""
        if self._moment_ratio is not None and "cv" in self.parameters:
            return self.mean * self.parameters["cv"]
        if isinstance(self.standardized, stop_loss.Piecewise):
            return self.mean * self.standardized.std()
        return math.sqrt(max(self.moment(2) - self.mean**2, 0.0))

    def _in_typical_sizes(self, x: Any) -> Any:
        return np.divide(checks.unitless("the size", x), self.typical_size)

    def cdf(self, x: Any) -> Any:
        """Return P(D <= x)."""
        return self.standardized.cdf(self._in_typical_sizes(x))

    def sf(self, x: Any) -> Any:
        """Return P(D > x)."""
        return self.standardized.sf(self._in_typical_sizes(x))

    def pdf(self, x: Any) -> Any:
        """Return the density, without any atoms."""
        return self.standardized.pdf(self._in_typical_sizes(x)) / self.typical_size

    def isf(self, q: Any) -> Any:
        """Return the size that is exceeded with probability ``q``."""
        return self.typical_size * self.standardized.isf(q)

    def rvs(self, size: Any, *, seed: Seed = 0) -> Floats:
        """Draw an array of sizes, of the shape ``size``."""
        if isinstance(seed, np.random.Generator):
            return self._draw(size, seed)
        return self._draw(size, np.random.default_rng(checks.seed_value(seed)))

    def moment(self, order: int) -> float:
        """Return ``E D**order``, which may be infinite."""
        order = checks.whole("order", order, 0, _HIGHEST_MOMENT)
        if order <= 1:
            return self.mean**order
        ratio = self._moment_ratio
        if ratio is not None:
            with np.errstate(over="ignore"):
                return tails.product(self.mean * ratio(k) for k in range(1, order + 1))
        if isinstance(self.standardized, stop_loss.Piecewise):
            return self.standardized.moment(order, unit=self.mean)
        if not hasattr(self.standardized, "dist"):  # it is not of scipy.stats, and knows best
            return tails.product([float(self.standardized.moment(order)), *[self.mean] * order])
        log_standard = tails.log_moment(self.standardized, order)
        with np.errstate(over="ignore"):
            return float(np.exp(order * math.log(self.mean) + log_standard))

    def excess(self, x: Any) -> Any:
        """Return the stop-loss transform, ``L(x) = E max(D - x, 0)``."""
        x = np.asarray(checks.unitless("the size", x), dtype=float)
        one_row = {name: np.array([value]) for name, value in self.parameters.items()}
        reduced = self.stop_loss_rows(x.reshape(1, -1) / self.mean, one_row).reshape(x.shape)
        reduced = np.where((x > 0) & (x < np.inf), reduced, 0)
        return (self.mean * reduced + np.maximum(self.mean - x, 0))[()]

    def lst(self, s: Any) -> Any:
        """Return the Laplace-Stieltjes transform ``E exp(-s D)``, where s has a real part >= 0."""
        return on_half_plane(lambda points: transform_of(self)(points)[0], s)

    def _draw(self, size: Any, rng: np.random.Generator) -> Floats:
        return self.typical_size * self.standardized.rvs(size=size, random_state=rng)

    # What the model, the queues and the saved files ask of a law. These are not public.

    @cached_property
    def parameter_shapes(self) -> dict[str, Shape | None]:
        """The parameters in order, each with its `Shape`, or with None if it is a size."""
        shapes: dict[str, Shape | None] = {"mean": None}
        if self.shape_parameter:
            shapes[self.shape_parameter.name] = self.shape_parameter
        return shapes

    @cached_property
    def standardized(self) -> Any:
        """The distribution of ``D / mean``."""
        if self.parameters.get("cv", 1.0) < _LEAST_CV:
            return stop_loss.Piecewise.atoms([1.0], [1.0])
        shape = [getattr(self, self.shape_parameter.name)] if self.shape_parameter else []
        member = self.standard_member(*shape)
        return member if _is_packaged(type(self)) else with_accurate_tail(member)

    @property
    def typical_size(self) -> float:
        """The unit of `standardized`. It is the mean, in every law that has one."""
        return self.mean

    @property
    def depends_on_density(self) -> bool:
        """Whether the law changes with the density g of the streamers."""
        return False

    def at_density(self, g: float) -> "Law":
        """Return the law that holds at the density g."""
        return self

    def with_parameters(self, values: Mapping[str, float]) -> "Law":
        """Return the member of the family with these values. Other names are ignored."""
        own = {name: float(values[name]) for name in self.parameter_shapes}
        return replace(self, **own)  # type: ignore[type-var]

    def rescaled(self, factor: float) -> "Law":
        """Return the law of ``factor * D``."""
        values = self.parameters
        for name, shape in self.parameter_shapes.items():
            if shape is None:
                values[name] *= factor
        return self.with_parameters(values)

    def stop_loss_rows(self, y: Floats, values: Values) -> Floats:
        """Return the reduced stop-loss transform for rows of parameters. It is 0 at cv = 0."""
        with np.errstate(all="ignore"):
            if self.shape_parameter is None:
                return self.overhang(y)
            shape = values[self.shape_parameter.name][:, None]
            reduced = self.overhang(y, shape)
        if self.shape_parameter.name == "cv" and not shape.all():
            return np.where(shape > 0, reduced, 0.0)
        return reduced

    def mean_rows(self, values: Values) -> Floats:
        """Return the mean size for rows of parameters."""
        return values["mean"]

    def log_excess(self, x: Floats) -> Floats:
        """Return ``log L(x)``, also where L underflows."""
        excess = self.excess(x)
        with np.errstate(divide="ignore"):
            logs = np.log(excess)
        far = excess < _UNDERFLOW
        if far.any():
            logs[far] = math.log(self.mean) + self._far_log_stop_loss(x[far] / self.mean)
        return logs

    def _far_log_stop_loss(self, y: Floats) -> Floats:
        """Return the log of the stop-loss transform, so far above the mean that it underflows."""
        return stop_loss.far_log_integral(self.standardized, y, 1)

    def starting_values(self, mean: float) -> list[dict[str, float]]:
        """Return the parameters that a fit tries first, given a rough mean."""
        shape = self.shape_parameter
        if shape is None:
            return [{"mean": mean}]
        return [{"mean": mean, shape.name: value} for value in shape.starts]

    def saved_arguments(self) -> dict[str, Any]:
        """Return the arguments that rebuild the law, as JSON values."""
        return asdict(self)  # type: ignore[call-overload]

    def __getstate__(self) -> dict[str, Any]:
        # The cached distribution is large, and is made again when it is needed.
        return {key: value for key, value in vars(self).items() if key != "standardized"}


# Checking and registering a subclass

_LawClass = Any  # a subclass of `Law`, whose hooks are read and set by name

# `catalogue` finds laws here. They are in order, so that one defined again replaces the old one.
DEFINED: list[_LawClass] = []
_CHECKED: set[_LawClass] = set()

_MEAN_TOLERANCE = 0.01  # it lets pass a scale that was typed with three digits

# Each hook of a law has a second, underscored spelling. A subclass may define either.
_HOOK_SPELLINGS = (
    ("_shape", "shape_parameter"),
    ("_standard", "standard_member"),
    ("_overhang", "overhang"),
    ("_smooth", "is_smooth"),
)

# A closed form holds only for the hooks that it was written with.
_CLOSED_FORM_OF = {
    "overhang": ("standard_member",),
    "stop_loss_rows": ("standard_member", "overhang"),
    "_far_log_stop_loss": ("standard_member", "overhang"),
    "_moment_ratio": ("standard_member",),
}

_NO_LAW = "free"  # the name of the fit without a law

# These stand beside the shape in every fit. A parameter of an optional effect, such as "spread", is
# in the way only of a model with that effect, which says so itself.
_FITTED_QUANTITIES = ("g", "mean", "s", "effective_size", "visible_g", "total_g")


def _define(law: _LawClass) -> None:
    """Check and complete a new subclass of `Law`, and make it known by name."""
    _define_both_spellings(law)
    if not _is_packaged(law):
        _settle_name(law)
        _check_shape(law)
        _drop_stale_closed_forms(law)
    DEFINED.append(law)


def checked(law: Any) -> Any:
    """Return a law, if its standard member has the mean 1. A class is checked at its first use."""
    family = type(law)
    if family in _CHECKED:
        return law
    is_own = not _is_packaged(family.standard_member)
    if is_own and not law.depends_on_density and hasattr(law.standardized, "dist"):
        mean = mean_of(law.standardized)
        if not abs(mean - 1) < _MEAN_TOLERANCE:
            raise InputError(
                f"standard_member of the class {family.__name__} returns a distribution with the "
                f"mean {mean:g}; scale it to the mean 1"
            )
    _CHECKED.add(family)
    return law


def _is_packaged(definition: Any) -> bool:
    """Tell whether a class or a method is trackfit's own."""
    return str(getattr(definition, "__module__", "")).startswith("trackfit.")


def _define_both_spellings(law: _LawClass) -> None:
    """Give both spellings of each hook the definition that is nearest in the class's ancestry."""
    for spellings in _HOOK_SPELLINGS:
        definitions = (
            vars(base)[name] for base in law.__mro__ for name in spellings if name in vars(base)
        )
        nearest = next(definitions)
        for name in spellings:
            setattr(law, name, nearest)


def _is_taken(name: str) -> bool:
    """Tell whether a name means one of trackfit's laws, or two of them joined."""
    taken = {_NO_LAW} | {law.name for law in DEFINED if _is_packaged(law)}
    return all(part in taken for part in name.strip().lower().split("+"))


def _settle_name(law: _LawClass) -> None:
    """Refuse a name that is taken. A law with none of its own is named after its class."""
    giver = next((base for base in law.__mro__ if "name" in vars(base)), None)
    if giver is None or giver in DEFINED:  # it must not pass for its parent
        name = law.__name__.lower()
        law.name = f"own_{name}" if _is_taken(name) else name
    elif isinstance(law.name, str) and _is_taken(law.name):
        raise InputError(
            f"the class {law.__name__} names its law {law.name!r}, which trackfit has already; "
            f"give it another name, such as 'own_{law.name.replace('+', '_')}'"
        )


def _check_shape(law: _LawClass) -> None:
    shape = law.shape_parameter
    if shape is None:
        return
    place = f"the shape parameter of the class {law.__name__}"
    if not all(hasattr(shape, field) for field in ("name", "high", "starts")):
        raise InputError(f"{place} is {shape!r}; give one such as laws.Shape('k', 10.0, (1.0,))")
    if shape.name in _FITTED_QUANTITIES:
        raise InputError(
            f"{place} is named {shape.name!r}, like another quantity of a fit; rename it"
        )
    if shape.name == "name" or hasattr(Law, shape.name):
        raise InputError(f"{place} is named {shape.name!r}, which every law has already; rename it")
    if not len(shape.starts):
        raise InputError(f"{place} has no starts; give at least one value for a fit to try first")


def _drop_stale_closed_forms(law: _LawClass) -> None:
    """Go back to quadrature where a subclass changes the distribution and inherits a formula."""
    parent = next(base for base in law.__mro__[1:] if issubclass(base, Law))
    if parent.standard_member is Law.standard_member:  # the parent is a mere base for laws
        return

    def is_inherited(hook: str) -> bool:
        return getattr(law, hook) is getattr(parent, hook)

    for closed_form, hooks in _CLOSED_FORM_OF.items():
        if is_inherited(closed_form) and not all(map(is_inherited, hooks)):
            setattr(law, closed_form, getattr(Law, closed_form))
    law._overhang = law.overhang


_define_both_spellings(Law)
