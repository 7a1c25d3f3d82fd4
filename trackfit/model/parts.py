"""What the arrivals and the scanners have in common: they are the interchangeable parts of a model.

A *kind* of arrivals or of scanner is one class, which owns all that is particular to it: its
parameters, their starts and limits, its probabilities, its simulation and its wording. Other
code asks for these, and names only the two default kinds. Whatever a kind does not supply is
refused with the reason, and is never taken from another kind.
"""

from typing import Any, ClassVar

from trackfit.base.errors import InputError
from trackfit.model.parameters import Parameter

_IN_EVERY_MODEL = ("g", "s")


class Part:
    """A kind of arrivals or of scanner.

    Attributes
    ----------
    role
        "arrivals" or "scanner", which is also the option that chooses it.
    name
        The value of that option.
    parameters
    phrase
        Its name in a sentence, such as "a blurred scanner".
    finding
        What `measure` says when the data need it, or "". A parameter or a derived quantity in
        braces, such as ``{resolution}``, stands for its estimate.
    """

    role: ClassVar[str]
    name: ClassVar[str]
    parameters: ClassVar[tuple[Parameter, ...]]
    phrase: ClassVar[str]
    finding: ClassVar[str]

    _required: ClassVar[tuple[str, ...]] = ("parameters", "phrase", "finding")

    def __init_subclass__(cls) -> None:
        """Refuse a kind that lacks an attribute, or that would inherit another kind's answers."""
        for base in cls.__mro__[1:]:
            if "name" in vars(base):
                raise TypeError(
                    f"{cls.__name__} derives from {base.__name__}, and would be taken for it; "
                    "derive it from Arrivals or Scanner"
                )
        if "name" in vars(cls) and (missing := [a for a in cls._required if not hasattr(cls, a)]):
            raise TypeError(f"{cls.__name__} lacks {', '.join(missing)}; define each in the class")

    @classmethod
    def own_names(cls) -> list[str]:
        """Return the names of its parameters besides g and s, which every model has."""
        return [p.name for p in cls.parameters if p.name not in _IN_EVERY_MODEL]

    @classmethod
    def option(cls) -> str:
        """Return the option that chooses it, as it is written in Python and in a command."""
        return f'{cls.role}="{cls.name}" (--{cls.role} {cls.name})'

    def refuse(self, what: str, remedy: str) -> Any:
        """Raise the error for something that this kind does not supply."""
        raise InputError(f"{what} is not available for {self.option()}; {remedy}")
