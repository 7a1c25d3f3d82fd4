"""The options that commands share, and their parsers."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any

from typer import Argument, Option

from trackfit.base.errors import InputError, optional

Files = Annotated[
    list[str] | None,
    Argument(metavar="FILE...", help="A file for each sample; - is standard input."),
]
Blobs = Annotated[
    str | None,
    Option("--blobs", metavar="FILE", help="The blobs, if they are in a file of their own."),
]
Gaps = Annotated[
    str | None,
    Option("--gaps", metavar="FILE", help="The gaps, if they are in a file of their own."),
]
Step = Annotated[
    str | None, Option("--h", metavar="H", help="The cell length, such as 0.1 or 0.1mm.")
]
TrackCells = Annotated[
    int | None, Option("--track-cells", help="The length of the tracks behind histograms.")
]
Columns = Annotated[
    str | None, Option("--columns", help="The columns' names, such as length,blobs,gaps.")
]
Encoding = Annotated[
    str | None, Option("--encoding", help="The code page of a file that is not Unicode.")
]
Decimal = Annotated[
    str | None, Option("--decimal", help="The decimal mark, if the file leaves it in doubt.")
]

_LAWS = "fixed, exponential, gamma, lognormal, weibull, uniform, chord, pareto, ferreira, mixture, or a pair as fixed+gamma"
LawName = Annotated[str, Option("--law", help=f"The size law: {_LAWS}.")]
Fix = Annotated[
    list[str] | None, Option("--fix", metavar="NAME=VALUE", help="Hold a parameter, as in s=0.2.")
]
Constrain = Annotated[
    list[str] | None,
    Option(
        "--constrain", metavar="NAME=VALUE+-ERROR", help="Add a measurement, as in s=0.2+-0.03."
    ),
]
Start = Annotated[
    list[str] | None,
    Option("--start", metavar="NAME=VALUE", help="Try this start too; none is needed."),
]
Shared = Annotated[
    list[str] | None, Option("--shared", metavar="NAME", help="Give all samples one value of this.")
]
Separate = Annotated[
    list[str] | None, Option("--separate", metavar="NAME", help="Give each sample its own value.")
]
BlobRange = Annotated[
    str | None, Option("--blob-range", metavar="FIRST:LAST", help="Blobs to fit, as in 2:60.")
]
GapRange = Annotated[
    str | None, Option("--gap-range", metavar="FIRST:LAST", help="Gaps to fit, as in 3: (cells).")
]

SeedOption = Annotated[int, Option("--seed", help="The seed of the random numbers.")]
Toys = Annotated[int, Option("--toys", min=0, help="Simulated experiments behind each p-value.")]
WorkerCount = Annotated[
    int, Option("--workers", min=1, help="The number of processes. Results do not depend on it.")
]
Scheduler = Annotated[
    str | None, Option("--scheduler", metavar="ADDRESS", help="Work on this Dask cluster.")
]
AsJson = Annotated[bool, Option("--json", help="Print one JSON object.")]
Save = Annotated[
    str | None, Option("--save", metavar="FILE", help="Save the result with its data, as JSON.")
]
Report = Annotated[
    str | None, Option("--report", metavar="FILE", help="Write a self-contained HTML report.")
]


def _named(
    flag: str, entries: list[str] | None, form: str
) -> Iterator[tuple[str, str, InputError]]:
    seen = set()
    for entry in entries or ():
        name, _, value = (part.strip() for part in entry.rpartition("="))
        error = InputError(
            f"{flag} is {entry!r}; write {form}, with a decimal point and no unit, once a parameter"
        )
        if not name or name in seen:
            raise error
        seen.add(name)
        yield name, value, error


def assignments(flag: str, entries: list[str] | None) -> dict[str, float]:
    """Parse entries such as ``s=0.2``."""
    found = {}
    for name, value, error in _named(flag, entries, "NAME=VALUE, as in s=0.2"):
        try:
            found[name] = float(value)
        except ValueError:
            raise error from None
    return found


def measurements(entries: list[str] | None) -> dict[str, tuple[float, float]]:
    """Parse entries such as ``s=0.2+-0.03``."""
    found = {}
    for name, text, error in _named("--constrain", entries, "NAME=VALUE+-ERROR, as in s=0.2+-0.03"):
        try:
            value, spread = map(float, re.split(r"\+/?-|±", text))
        except ValueError:
            raise error from None
        found[name] = (value, spread)
    return found


def length_range(flag: str, text: str | None) -> tuple[int | None, int | None] | None:
    """Parse ``2:60``, ``3:`` or ``:60``."""
    if text is None:
        return None
    match = re.fullmatch(r"\s*([0-9]{0,9})\s*(?:[:,-]|\.\.)\s*([0-9]{0,9})\s*", text)
    if not match:
        raise InputError(
            f"{flag} is {text!r}; write the first and last length in cells, as in 2:60, 3: or :60"
        )
    return (int(match[1]) if match[1] else None), (int(match[2]) if match[2] else None)


def names(entries: list[str] | None) -> list[str]:
    """Parse a repeated option whose entries may also be lists with commas."""
    return [name.strip() for entry in entries or () for name in entry.split(",") if name.strip()]


@contextmanager
def working(workers: int, scheduler: str | None) -> Iterator[Any]:
    """Yield the ``workers`` argument of the library: a number, or a client of a Dask cluster."""
    if scheduler is None:
        yield workers
        return
    if workers != 1:
        raise InputError("--workers and --scheduler are both given; keep one")
    try:
        client = optional("distributed", "dask", "--scheduler").Client(
            scheduler, timeout=10, set_as_default=False
        )
    except (OSError, ValueError, TypeError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(
            f"--scheduler: cannot reach {scheduler} ({error}); check that it runs at that address"
        ) from error
    with client:
        yield client
