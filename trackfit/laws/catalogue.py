"""Laws by name, and as JSON. Any subclass of `Law` with a name is found here, a user's too."""

from dataclasses import MISSING, fields, is_dataclass
from functools import lru_cache
from typing import Any, Protocol

from trackfit.base.errors import InputError
from trackfit.laws import Law, Mixture, Scipy

_DUST_AND_STREAMERS = "exponential+gamma"  # what the name "mixture" stands for


class Distribution(Protocol):
    """A continuous distribution of scipy.stats, as a type checker sees it."""

    def support(self) -> Any: ...


LawChoice = str | Law | type[Law] | Distribution  # whatever names a family of laws to fit


def _classes() -> dict[str, Any]:
    return {
        law.name: law for law in Law.__subclasses__() if is_dataclass(law) and hasattr(law, "name")
    }


def _needs_only_fitted_parameters(law: Any) -> bool:
    required = {field.name for field in fields(law) if field.default is MISSING}
    if law.shape_parameter:
        required.discard(law.shape_parameter.name)
    return required <= {"mean"}


@lru_cache(maxsize=1)
def _classes_known_by_name(defined: tuple[int, ...]) -> dict[str, Any]:
    """Return the laws for which a name is enough. A change in ``defined`` renews the cache."""
    return {name: law for name, law in _classes().items() if _needs_only_fitted_parameters(law)}


def _any_member(law: Any) -> Law:
    if law.shape_parameter:
        return law(1.0, law.shape_parameter.starts[0])
    return law(1.0)


def as_law(law: Any) -> Law:
    """Return a law as it is, and wrap a scipy.stats distribution."""
    return law if isinstance(law, Law) else Scipy(law)


def family(law: Any) -> Law:
    """Return a member of the family to fit, given its name, its class, a law or a distribution."""
    if isinstance(law, type) and hasattr(law, "name"):
        law = law.name
    if not isinstance(law, str):
        return as_law(law)
    name = law.strip().lower()
    parts = (_DUST_AND_STREAMERS if name == "mixture" else name).split("+")
    known = _classes_known_by_name(tuple(map(id, Law.__subclasses__())))
    if len(parts) > 2 or not all(part in known for part in parts):
        raise InputError(
            f"the law {law!r} is unknown. Choose one of {', '.join(known)}, mixture, "
            "or two joined as in 'fixed+gamma'"
        )
    members = [_any_member(known[part]) for part in parts]
    return Mixture(members[0], members[1], 0.5) if len(members) == 2 else members[0]


def to_json(law: Law) -> dict[str, Any]:
    """Describe a law by its name and arguments."""
    record: dict[str, Any] = {"name": "mixture" if isinstance(law, Mixture) else law.name}
    for key, value in law.saved_arguments().items():
        record[key] = to_json(value) if isinstance(value, Law) else value
    return record


def from_json(record: dict[str, Any]) -> Law:
    """Rebuild a law from ``to_json``."""
    arguments = dict(record)
    name = arguments.pop("name")
    if name == "mixture":
        return Mixture(from_json(record["first"]), from_json(record["second"]), record["weight"])
    if name == "scipy":
        import scipy.stats

        distribution = getattr(scipy.stats, record["family"], None)
        if not isinstance(distribution, scipy.stats.rv_continuous):
            raise InputError(f"scipy.stats has no distribution {record['family']!r}; upgrade scipy")
        return Scipy(distribution(*record["arguments"]), record["mean"])
    if name not in _classes():
        raise InputError(f"the law {name!r} is unknown; import the module that defines it first")
    return _classes()[name](**arguments)
