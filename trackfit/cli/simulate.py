"""The command ``trackfit simulate``."""

import sys
from typing import Annotated

from typer import Option

from trackfit.base.errors import InputError
from trackfit.base.files import check_writable
from trackfit.cli import options as o


def simulate(
    g: Annotated[float, Option("--g", help="The density, per unit of h.")],
    s: Annotated[
        float,
        Option("--s", help="The scanner offset, from 0 (any touch) to 0.5 (covers the centre)."),
    ],
    law: o.LawName = "gamma",
    mean: Annotated[float | None, Option(help="The mean size, in the unit of h.")] = None,
    cv: Annotated[
        float | None, Option(help="The standard deviation of the size over its mean.")
    ] = None,
    others: Annotated[
        list[str] | None, Option("--set", metavar="NAME=VALUE", help="Other parameters of the law.")
    ] = None,
    h: o.Step = None,
    tracks: Annotated[int, Option(help="The number of tracks.")] = 100,
    cells: Annotated[int, Option(help="The length of each.")] = 500,
    seed: Annotated[
        int | None, Option(help="By default a fresh one, which the output records.")
    ] = None,
    histograms: Annotated[
        bool, Option("--histograms", help="Write histograms of the complete runs.")
    ] = False,
    out: Annotated[
        str, Option(metavar="FILE", help="The file to write; - is standard output.")
    ] = "-",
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
    values = {
        name: value for name, value in (("mean", mean), ("cv", cv)) if value is not None
    } | o.assignments("--set", others)
    if values.keys() != template.parameters.keys():
        flags = [
            f"--{name}" if name in ("mean", "cv") else f"--set {name}=VALUE"
            for name in template.parameters
        ]
        raise InputError(
            f"the {template.name} law has other parameters than those given; give exactly {', '.join(flags)}"
        )
    step, unit = units.step(*Settings(h).step())
    model = TrackModel(
        g, template._with([values[name] for name in template.parameters]), step, s, unit=unit
    )
    simulated = model.simulate(tracks, cells, seed=seed)
    truth = ", ".join(f"{name} {value!r}" for name, value in {"g": g, **values, "s": s}.items())
    comments = [
        f"simulated: {template.name} sizes, {truth}",
        *[f"simulated with seed {simulated.seed}"] * histograms,
    ]
    write(simulated.histograms() if histograms else simulated, out, comments=comments)
    if seed is None:
        print(f"Seed: {simulated.seed}", file=sys.stderr)
