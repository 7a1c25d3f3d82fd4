"""Laws by name, and as JSON. Any subclass of `Law` with a name is found here, a user's too."""

import math
from dataclasses import MISSING, fields, is_dataclass
from functools import lru_cache
from typing import Any, Protocol

from trackfit.base.errors import InputError
from trackfit.laws import Law, Mixture, Scipy
from trackfit.laws.law import DEFINED, checked

_DUST_AND_STREAMERS = "exponential+gamma"  # what the name "mixture" stands for


class Distribution(Protocol):
    """A continuous distribution of scipy.stats, as a type checker sees it."""

    def support(self) -> Any: ...


LawChoice = str | Law | type[Law] | Distribution  # whatever names a family of laws to fit


def _classes() -> dict[str, Any]:
    """Return the laws by name, in lower case. Of two with one name, the later is meant."""
    usable: list[Any] = [law for law in DEFINED if is_dataclass(law)]
    return {str(law.name).lower(): law for law in usable}


def _needs_only_fitted_parameters(law: Any) -> bool:
    required = {
        field.name
        for field in fields(law)
        if field.default is MISSING and field.default_factory is MISSING
    }
    if law.shape_parameter:
        required.discard(law.shape_parameter.name)
    return required <= {"mean"}


@lru_cache(maxsize=1)
def _classes_known_by_name(defined: int) -> dict[str, Any]:
    """Return the laws for which a name is enough. A change in ``defined`` renews the cache."""
    return {name: law for name, law in _classes().items() if _needs_only_fitted_parameters(law)}


def _any_member(law: Any) -> Law:
    shape = law.shape_parameter
    if shape:
        return checked(law(mean=1.0, **{shape.name: shape.starts[0]}))
    return checked(law(mean=1.0))


def _member_of_class(law: Any) -> Law:
    name = law.__name__
    if not is_dataclass(law):
        raise InputError(
            f"the law {name} is not a dataclass; put @dataclass(frozen=True) before it"
        )
    if not _needs_only_fitted_parameters(law):
        raise InputError(
            f"the class {name} needs more than a fit can find; give a law, {name}(...)"
        )
    return _any_member(law)


def as_law(law: Any) -> Law:
    """Return a law as it is, and wrap a scipy.stats distribution."""
    if isinstance(law, Law) and law.mean < math.inf:
        return checked(law)
    # Only a queue's law can have an infinite mean, and `Scipy` says why no track's can.
    return Scipy(getattr(law, "distribution", law))


def family(law: Any) -> Law:
    """Return a member of the family to fit, given its name, its class, a law or a distribution."""
    if isinstance(law, type) and issubclass(law, Law):
        return _member_of_class(law)
    if not isinstance(law, str):
        return as_law(law)
    name = law.strip().lower()
    known = _classes_known_by_name(len(DEFINED))
    if name in known:
        return _any_member(known[name])
    if name == "free":
        raise InputError("'free' is no law; to fit without one, call trackfit.fit_nonparametric")
    parts = (_DUST_AND_STREAMERS if name == "mixture" else name).split("+")
    if len(parts) != 2 or not all(part in known for part in parts):
        raise InputError(
            f"the law {law!r} is unknown. Choose one of {', '.join(known)}, mixture, "
            "or two joined as in 'fixed+gamma'"
        )
    first, second = (_any_member(known[part]) for part in parts)
    return Mixture(first, second, 0.5)


def to_json(law: Law) -> dict[str, Any]:
    """Describe a law by its name and arguments."""
    record: dict[str, Any] = {"name": type(law).name if isinstance(law, Mixture) else law.name}
    for key, value in law.saved_arguments().items():
        record[key] = to_json(value) if isinstance(value, Law) else value
    return record


def from_json(record: dict[str, Any]) -> Law:
    """Rebuild a law from ``to_json``."""
    arguments = dict(record)
    name = arguments.pop("name")
    law = _classes().get(str(name).lower())
    if law is None:
        raise InputError(f"the law {name!r} is unknown; import the module that defines it first")
    if issubclass(law, Mixture):
        return law(from_json(record["first"]), from_json(record["second"]), record["weight"])
    if issubclass(law, Scipy):
        import scipy.stats

        distribution = getattr(scipy.stats, record["family"], None)
        if not isinstance(distribution, scipy.stats.rv_continuous):
            raise InputError(f"scipy.stats has no distribution {record['family']!r}; upgrade scipy")
        return law(distribution(*record["arguments"]), record["mean"])
    return law(**arguments)
