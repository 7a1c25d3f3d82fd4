"""The options that several commands share, and the parsers of their text."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

from typer import Argument, BadParameter, Option

from trackfit.base.errors import InputError, optional
from trackfit.cli import kinds
from trackfit.cli.guard import Reads, Writes

if TYPE_CHECKING:
    from trackfit.base.parallel import Workers

# The data.
Files = Annotated[
    list[str] | None,
    Argument(metavar="FILE...", help="A file for each sample; - is standard input."),
    Reads(),
]
Blobs = Annotated[
    str | None,
    Option("--blobs", metavar="FILE", help="The blobs, if they are in a file of their own."),
    Reads(),
]
Gaps = Annotated[
    str | None,
    Option("--gaps", metavar="FILE", help="The gaps, if they are in a file of their own."),
    Reads(),
]
Step = Annotated[
    str | None, Option("--h", metavar="H", help="The cell length, such as 0.1 or 0.1mm.")
]
Pitch = Annotated[
    str | None,
    Option("--pitch", metavar="P", help="For pixel hits: the side of a pixel, such as 0.0055cm."),
]


def _degrees(text: str) -> float:
    from trackfit.data.dips import degrees_in

    if "," in text or (angle := degrees_in(text)) is None:  # 20,45 may be meant as two
        raise BadParameter(f"{text!r} is not one angle in degrees, such as 22.5 or 45deg")
    return angle


Dip = Annotated[
    float | None,
    Option(
        "--dip",
        parser=_degrees,
        metavar="DEGREES",
        help="The dip of all tracks. g is then per true length.",
    ),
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
    str | None, Option("--decimal", help="The decimal mark, if the file leaves it ambiguous.")
]

# The model.
Offset = Annotated[
    float, Option("--s", help="The scanner offset, from 0 (any touch) to 0.5 (covers the centre).")
]
_LAWS = (
    "fixed, exponential, gamma, lognormal, weibull, uniform, chord, pareto, ferreira, mixture, "
    "or a pair as fixed+gamma"
)
LawName = Annotated[str, Option("--law", help=f"The size law: {_LAWS}.")]
Fix = Annotated[
    list[str] | None,
    Option("--fix", metavar="NAME=VALUE", help="Fix a parameter, as in s=0.2 or mean=400um."),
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
Laws = Annotated[
    list[str] | None,
    Option("--laws", "--law", help="The laws; by default fixed,exponential,gamma,lognormal."),
]
ScannerName = Annotated[
    str,
    Option(
        "--scanner", help="ideal; blurred, if its spot hides short gaps; or for hits, crosstalk."
    ),
]
ArrivalsName = Annotated[
    str,
    Option(
        "--arrivals",
        help="poisson; clustered, where g counts the primaries; or mixed, if the tracks differ.",
    ),
]
Close = Annotated[
    int | None,
    Option(
        "--close",
        metavar="K",
        help="Close the gaps of up to K cells, and allow for that. By default as the file records.",
    ),
]

# How the work is run.
SeedOption = Annotated[int, Option("--seed", help="The seed of the random numbers.")]
Toys = Annotated[
    int,
    Option(
        "--toys",
        min=0,
        help="Simulated experiments behind each p-value. With 0, fit and sample skip their test; "
        "compare needs 1, and measure 19.",
    ),
]
WorkerCount = Annotated[
    int, Option("--workers", min=1, help="The number of processes. Results do not depend on it.")
]
Scheduler = Annotated[
    str | None, Option("--scheduler", metavar="ADDRESS", help="Work on this Dask cluster.")
]

# The output.
AsJson = Annotated[bool, Option("--json", help="Print one JSON object.")]
Save = Annotated[
    str | None,
    Option("--save", metavar="FILE", help="Save the result with its data, as JSON."),
    Writes(kinds.SAVED_RESULT),
]
Report = Annotated[
    str | None,
    Option("--report", metavar="FILE", help="Write a self-contained HTML report."),
    Writes(kinds.REPORT, strict_suffix=True),
]

Plot = Annotated[
    str | None,
    Option("--plot", metavar="FILE", help="Draw the main figure, as .pdf, .svg or .png."),
    Writes(kinds.FIGURE),
]

_PLUS_MINUS = re.compile(r"\+/?-|±")
_LENGTH_RANGE = re.compile(
    r"""
    \s* (?P<first> [0-9]{0,9} )
    \s* (?: [:,-] | \.\. )
    \s* (?P<last> [0-9]{0,9} ) \s*
    """,
    re.VERBOSE,
)

_CONNECTION_SECONDS = 10  # a mistyped address should fail while the user still waits

_Value = TypeVar("_Value")


def amount(text: str) -> float | str:
    """Return a number, or the text of one with a unit, which the library converts."""
    from trackfit.data.units import with_decimal_point, with_unit

    return text.strip() if with_unit(text) else float(with_decimal_point(text))


def number_or_text(text: str) -> float | str:
    """Return a plain number, and leave any other text to the library."""
    try:
        return float(text)
    except ValueError:
        return text


def amount_option(help: str, *flags: str) -> Any:
    """Declare an option that takes a number, with or without a unit."""
    return Option(*flags, parser=_amount_or_default, metavar="NUMBER", help=help)


def _amount_or_default(value: str | float) -> float | str:
    try:
        return amount(value) if isinstance(value, str) else value
    except ValueError:
        raise BadParameter(f"{value!r} is not a number such as 0.4, 400um or 2.5/mm") from None


def amount_pair(first: str, second: str) -> tuple[float | str, float | str]:
    """Parse a value and its error, or two ends. A unit at the end serves both: ``400+-20um``."""
    from trackfit.data.units import with_unit

    last = with_unit(second)
    if with_unit(first):
        if not last:
            raise ValueError("the second number lacks its unit")
    elif last:
        first = last._replace(number=float(amount(first))).text()
    return amount(first), amount(second)


def assignments(flag: str, entries: list[str] | None) -> dict[str, float | str]:
    """Parse entries such as ``s=0.2``."""
    return _by_name(flag, entries, amount, "NAME=VALUE, as in s=0.2 or mean=400um")


def measurements(entries: list[str] | None) -> dict[str, tuple[float | str, float | str]]:
    """Parse entries such as ``s=0.2+-0.03``."""
    return _by_name(
        "--constrain",
        entries,
        _value_and_error,
        "NAME=VALUE+-ERROR, as in s=0.2+-0.03 or mean=400+-20um",
    )


def _value_and_error(text: str) -> tuple[float | str, float | str]:
    value, error = _PLUS_MINUS.split(text)
    return amount_pair(value, error)


def _by_name(
    flag: str, entries: list[str] | None, parse: Callable[[str], _Value], form: str
) -> dict[str, _Value]:
    """Parse entries ``NAME=TEXT``. ``parse`` raises a ValueError on text of another ``form``."""
    values: dict[str, _Value] = {}
    for entry in entries or ():
        refusal = InputError(
            f"{flag} is {entry!r}; write {form}, with a decimal point, and repeat {flag} "
            "once a parameter"
        )
        name, _, text = entry.rpartition("=")
        name = name.strip()
        if not name or name in values or re.search(r"=.*,", name):
            raise refusal
        try:
            values[name] = parse(text)
        except ValueError:
            raise refusal from None
    return values


def length_range(flag: str, text: str | None) -> tuple[int | None, int | None] | None:
    """Parse ``2:60``, ``3:`` or ``:60``. None stands for an open end."""
    if text is None:
        return None
    match = _LENGTH_RANGE.fullmatch(text)
    if not match:
        raise InputError(
            f"{flag} is {text!r}; write the first and last length in cells, as in 2:60, 3: or :60"
        )
    first = int(match["first"]) if match["first"] else None
    last = int(match["last"]) if match["last"] else None
    return first, last


def names(entries: list[str] | None) -> list[str]:
    """Parse a repeated option whose entries may also be lists with commas."""
    parts = ",".join(entries or ()).split(",")
    return [part.strip() for part in parts if part.strip()]


@contextmanager
def working(workers: int, scheduler: str | None) -> Iterator["Workers"]:
    """Yield the ``workers`` argument of the library: 1, processes, or a Dask client."""
    if scheduler is None and workers == 1:
        yield workers
        return
    if scheduler is None:
        from trackfit.cli.workers import processes

        with processes(workers) as pool:
            yield pool
        return
    if workers != 1:
        raise InputError("--workers and --scheduler are both given; keep one")
    distributed = optional("distributed", "dask", "--scheduler")
    try:
        client = distributed.Client(scheduler, timeout=_CONNECTION_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"--scheduler: cannot reach {scheduler} ({error}); check that it runs at that address"
        ) from error
    with client:
        yield client
