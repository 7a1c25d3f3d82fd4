"""Laws by name, and as JSON."""

from dataclasses import MISSING, fields, is_dataclass
from functools import lru_cache
from typing import Any

from trackfit.base.errors import InputError
from trackfit.laws import Law, Mixture, Scipy

_DUST_AND_STREAMERS = "exponential+gamma"


def _classes() -> dict[str, Any]:
    return {
        law.name: law for law in Law.__subclasses__() if is_dataclass(law) and hasattr(law, "name")
    }


def _named() -> dict[str, Any]:
    return _simple(tuple(map(id, Law.__subclasses__())))


@lru_cache(maxsize=1)
def _simple(defined: tuple[int, ...]) -> dict[str, Any]:
    """Return the laws that need nothing but their fitted parameters. A change in ``defined`` renews the cache."""
    return {
        name: law
        for name, law in _classes().items()
        if {f.name for f in fields(law) if f.default is MISSING}
        <= {"mean", law._shape and law._shape.name}
    }


def as_law(law: Any) -> Law:
    """Return a law as it is, and wrap a scipy.stats distribution."""
    return law if isinstance(law, Law) else Scipy(law)


def family(law: Any) -> Law:
    """Return a member of the family to fit, given its name or class, a law or a scipy.stats distribution."""
    if isinstance(law, type) and hasattr(law, "name"):
        law = law.name
    if not isinstance(law, str):
        return as_law(law)
    name = law.strip().lower()
    parts = (_DUST_AND_STREAMERS if name == "mixture" else name).split("+")
    known = _named()
    if len(parts) > 2 or not all(part in known for part in parts):
        raise InputError(
            f"the law {law!r} is unknown. Choose one of {', '.join(known)}, mixture, or two joined as in 'fixed+gamma'"
        )
    classes = [known[part] for part in parts]
    members = [cls(1.0, *cls._shape.starts[:1]) if cls._shape else cls(1.0) for cls in classes]
    return Mixture(members[0], members[1], 0.5) if len(members) == 2 else members[0]


def to_json(law: Law) -> dict[str, Any]:
    """Describe a law by its name and arguments."""
    arguments = {
        key: to_json(value) if isinstance(value, Law) else value
        for key, value in law._fields().items()
    }
    return {"name": "mixture" if isinstance(law, Mixture) else law.name, **arguments}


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
