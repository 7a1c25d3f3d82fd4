"""What happens when a law is defined: its names are checked, and its hooks are put in order.

The list of the laws that have been defined is kept here too, for `trackfit.laws.catalogue`.
"""

from typing import Any

from trackfit.base.errors import InputError
from trackfit.laws.moments import mean_of

LawClass = Any  # a subclass of laws.Law, whose module imports this one

DEFINED: list[LawClass] = []  # in order, so that a law that is defined again replaces the old one
_CHECKED: set[LawClass] = set()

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
    "overhang_rows": ("standard_member", "overhang"),
    "_far_log_overhang": ("standard_member", "overhang"),
    "_moment_ratio": ("standard_member",),
}

_NO_LAW = "free"  # the name of the fit without a law

# These stand beside the shape in every fit. A parameter of an optional effect, such as "spread", is
# in the way only of a model with that effect, which says so itself.
_FITTED_QUANTITIES = ("g", "mean", "s", "effective_size", "visible_g", "total_g")


def define(law: LawClass, root: LawClass) -> None:
    """Check and complete a new subclass of ``root``, which is `Law`, and make it known by name."""
    define_both_spellings(law)
    if not is_packaged(law):
        _settle_name(law)
        _check_shape(law, root)
        _drop_stale_closed_forms(law, root)
    DEFINED.append(law)


def checked(law: Any) -> Any:
    """Return a law, if its standard member has the mean 1. A class is checked at its first use."""
    family = type(law)
    if family in _CHECKED:
        return law
    is_own = not is_packaged(family.standard_member)
    if is_own and not law.depends_on_density and hasattr(law.standardized, "dist"):
        mean = mean_of(law.standardized)
        if not abs(mean - 1) < _MEAN_TOLERANCE:
            raise InputError(
                f"standard_member of the class {family.__name__} returns a distribution with the "
                f"mean {mean:g}; scale it to the mean 1"
            )
    _CHECKED.add(family)
    return law


def is_packaged(definition: Any) -> bool:
    """Tell whether a class or a method is trackfit's own."""
    return str(getattr(definition, "__module__", "")).startswith("trackfit.")


def define_both_spellings(law: LawClass) -> None:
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
    taken = {_NO_LAW} | {law.name for law in DEFINED if is_packaged(law)}
    return all(part in taken for part in name.strip().lower().split("+"))


def _settle_name(law: LawClass) -> None:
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


def _check_shape(law: LawClass, root: LawClass) -> None:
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
    if shape.name == "name" or hasattr(root, shape.name):
        raise InputError(f"{place} is named {shape.name!r}, which every law has already; rename it")
    if not len(shape.starts):
        raise InputError(f"{place} has no starts; give at least one value for a fit to try first")


def _drop_stale_closed_forms(law: LawClass, root: LawClass) -> None:
    """Go back to quadrature where a subclass changes the distribution and inherits a formula."""
    parent = next(base for base in law.__mro__[1:] if issubclass(base, root))
    if parent.standard_member is root.standard_member:  # the parent is a mere base for laws
        return

    def is_inherited(hook: str) -> bool:
        return getattr(law, hook) is getattr(parent, hook)

    for closed_form, hooks in _CLOSED_FORM_OF.items():
        if is_inherited(closed_form) and not all(map(is_inherited, hooks)):
            setattr(law, closed_form, getattr(root, closed_form))
    law._overhang = law.overhang
