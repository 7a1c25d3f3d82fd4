"""The command ``simulate``, which writes scans whose true parameters are known."""

import sys
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated

from typer import Option

from trackfit.base.errors import InputError
from trackfit.base.files import check_writable
from trackfit.cli import options

if TYPE_CHECKING:
    from trackfit.laws import Law

_Density = Annotated[float, Option("--g", help="The density, per unit of h.")]
_Mean = Annotated[float | None, Option(help="The mean size, in the unit of h.")]
_Cv = Annotated[float | None, Option(help="The standard deviation of the size over its mean.")]
_Others = Annotated[
    list[str] | None, Option("--set", metavar="NAME=VALUE", help="Other parameters of the law.")
]
_Tracks = Annotated[int, Option(help="The number of tracks.")]
_Cells = Annotated[int, Option(help="The length of each.")]
_Seed = Annotated[int | None, Option(help="By default a fresh one, which the output records.")]
_Histograms = Annotated[bool, Option("--histograms", help="Write histograms of the complete runs.")]
_Out = Annotated[str, Option(metavar="FILE", help="The file to write; - is standard output.")]


def simulate(
    g: _Density,
    s: options.Offset,
    law: options.LawName = "gamma",
    mean: _Mean = None,
    cv: _Cv = None,
    others: _Others = None,
    h: options.Step = None,
    tracks: _Tracks = 100,
    cells: _Cells = 500,
    seed: _Seed = None,
    histograms: _Histograms = False,
    out: _Out = "-",
) -> None:
    """Simulate scanned tracks, and write them with their true parameters."""
    from trackfit.data import units
    from trackfit.io.settings import Settings
    from trackfit.io.writing import write
    from trackfit.laws.catalogue import family
    from trackfit.model.track_model import TrackModel

    if out != "-":
        check_writable(out)
    template = family(law)
    values = _law_values(mean, cv, others)
    _check_law_values(template, values)
    step, unit = units.step(*Settings(h).step())
    sizes = template.with_parameters(values)
    simulated = TrackModel(g, sizes, step, s, unit=unit).simulate(tracks, cells, seed=seed)

    truth = ", ".join(f"{name} {value!r}" for name, value in {"g": g, **values, "s": s}.items())
    comments = [f"simulated: {template.name} sizes, {truth}"]
    if histograms:
        comments.append(f"simulated with seed {simulated.seed}")  # tracks record their own
        write(simulated.histograms(), out, comments=comments)
    else:
        write(simulated, out, comments=comments)
    if seed is None:
        print(f"Seed: {simulated.seed}", file=sys.stderr)


def _law_values(mean: float | None, cv: float | None, others: list[str] | None) -> dict[str, float]:
    values = {}
    if mean is not None:
        values["mean"] = mean
    if cv is not None:
        values["cv"] = cv
    return values | options.assignments("--set", others)


def _check_law_values(law: "Law", values: Mapping[str, float]) -> None:
    if values.keys() == law.parameters.keys():
        return
    flags = [
        f"--{name}" if name in ("mean", "cv") else f"--set {name}=VALUE" for name in law.parameters
    ]
    raise InputError(
        f"the {law.name} law has other parameters than those given; give exactly {', '.join(flags)}"
    )
