"""The commands ``simulate`` and ``simulate-hits``, which write data with known parameters."""

import math
import sys
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from trackfit.base.errors import InputError
from trackfit.cli import kinds, options
from trackfit.cli.guard import Writes

if TYPE_CHECKING:
    from trackfit.laws import Law

_Density = Annotated[Any, options.amount_option("The density, as in 2.5 or 25/cm.", "--g")]
_Mean = Annotated[Any, options.amount_option("The mean size, as in 0.4 or 400um.")]
_Cv = Annotated[float | None, Option(help="The standard deviation of the size over its mean.")]
_Others = Annotated[
    list[str] | None, Option("--set", metavar="NAME=VALUE", help="Other parameters of the law.")
]
_Tracks = Annotated[int, Option(help="The number of tracks.")]
_Cells = Annotated[int, Option(help="The length of each.")]
_Seed = Annotated[int | None, Option(help="By default a fresh one, which the output records.")]
_Histograms = Annotated[bool, Option("--histograms", help="Write histograms of the complete runs.")]
_Resolution = Annotated[
    Any, options.amount_option("That of a blurred scanner, which misses gaps of about this length.")
]
_Extra = Annotated[
    float | None, Option(help="Clusters: the mean number of secondaries. g counts the primaries.")
]
_Spread = Annotated[
    Any, options.amount_option("Clusters: the mean distance from one streamer to the next.")
]
_DensityCv = Annotated[
    float | None, Option(help="Mixed beam: the standard deviation of the tracks' densities over g.")
]
_Close = Annotated[int, Option(metavar="K", help="Close the gaps of up to K cells.")]
_Spot = Annotated[
    Any, options.amount_option("Optical scan: the standard deviation of a Gaussian spot.")
]
_Slit = Annotated[Any, options.amount_option("Optical scan: the width of a slit.")]
_Noise = Annotated[float, Option(help="Optical scan: the noise in grey levels from 0 to 1.")]
_Threshold = Annotated[float, Option(help="Optical scan: the grey level that is dark.")]
_Dropouts = Annotated[float, Option(help="Optical scan: the fraction of dark cells read as blank.")]
_Out = Annotated[
    str,
    Option(metavar="FILE", help="The file to write; - is standard output."),
    Writes(kinds.SIMULATED_DATA, or_stdout=True),
]

_PERFECT_OPTICS = {"spot": 0.0, "slit": 0.0, "noise": 0.0, "threshold": 0.5, "dropouts": 0.0}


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
    resolution: _Resolution = None,
    close: _Close = 0,
    spot: _Spot = 0.0,
    slit: _Slit = 0.0,
    noise: _Noise = 0.0,
    threshold: _Threshold = 0.5,
    dropouts: _Dropouts = 0.0,
    extra: _Extra = None,
    spread: _Spread = None,
    g_cv: _DensityCv = None,
    dip: options.Dip = None,
) -> None:
    """Simulate scanned tracks, and write them with their true parameters.

    Lengths and the density are in the unit of h, unless they are given with their own.
    """
    from trackfit.data import units
    from trackfit.io.settings import Settings
    from trackfit.io.writing import write
    from trackfit.laws.catalogue import family
    from trackfit.model.sizes import LawSizes
    from trackfit.model.track_model import TrackModel

    template = family(law)
    values = _law_values(mean, cv, others)
    _check_law_values(template, values)
    step, unit = units.step(*Settings(h).step())
    ruler = units.Ruler(unit, step)
    for parameter in LawSizes(template).parameters:
        name = parameter.name
        values[name] = ruler.number(name, values[name], parameter.dimension)
    sizes = template.with_parameters(values)
    effects: dict[str, Any] = {
        "extra": extra,
        "spread": spread,
        "g_cv": g_cv,
        "resolution": resolution,
    }
    model = TrackModel(g, sizes, step, s, unit=unit, close=close, **effects)
    optics = {
        "spot": ruler.number("spot", spot, units.LENGTH),
        "slit": ruler.number("slit", slit, units.LENGTH),
        "noise": noise,
        "threshold": threshold,
        "dropouts": dropouts,
    }
    simulated = model.simulate(tracks, cells, seed=seed, dip=dip, **optics)

    truth = {"g": model.g, **values, "s": s}
    truth |= {name: getattr(model, name) for name, value in effects.items() if value is not None}
    if close:
        truth["close"] = close
    comments = [f"simulated: {template.name} sizes, {_listed(truth)}"]
    if optics != _PERFECT_OPTICS:
        comments.append(f"simulated optical scanner: {_listed(optics)}")
    if histograms:
        comments.append(f"simulated with seed {simulated.seed}")  # tracks record their own
        write(simulated.histograms(), out, comments=comments)
    else:
        write(simulated, out, comments=comments)
    if seed is None:
        print(f"Seed: {simulated.seed}", file=sys.stderr)


_Pitch = Annotated[str, Option(metavar="P", help="The side of a pixel, such as 0.0055cm.")]
_Pixels = Annotated[int, Option(help="Of the sensor, in pixels.")]
_Diffusion = Annotated[str, Option(help="In pixels; 2:9 draws each track's from that range.")]
_Angle = Annotated[str, Option(help="To the x axis, in degrees; or a range, such as 0:180.")]
_Radius = Annotated[float, Option(help="The tracks' radius of curvature, in pixels.")]
_Efficiency = Annotated[float, Option(help="The probability that an electron is detected.")]
_Chips = Annotated[
    str | None, Option(metavar="LIVE:DEAD", help="The columns of each chip, and those after it.")
]
_PixelNoise = Annotated[float, Option(help="The probability that a pixel fires by itself.")]
_HotPixels = Annotated[int, Option(help="The pixels that fire in half of the events.")]
_Crosstalk = Annotated[float, Option(help="The probability that a hit fires a neighbour.")]
_ClusterSizes = Annotated[
    str | None,
    Option(
        metavar="P1:P2:...", help="The probabilities of 1, 2, ... electrons; by default argon's."
    ),
]


def simulate_hits(
    g: _Density,
    pitch: _Pitch,
    tracks: _Tracks = 100,
    seed: _Seed = None,
    out: _Out = "-",
    width: _Pixels = 256,
    height: _Pixels = 256,
    diffusion: _Diffusion = "4.5",
    angle: _Angle = "0",
    radius: _Radius = math.inf,
    efficiency: _Efficiency = 1.0,
    chips: _Chips = None,
    noise: _PixelNoise = 0.0,
    hot_pixels: _HotPixels = 0,
    crosstalk: _Crosstalk = 0.0,
    g_cv: _DensityCv = None,
    cluster_sizes: _ClusterSizes = None,
) -> None:
    """Simulate the hits of a pixel gas detector, and write them with their true parameters."""
    import trackfit

    detector: dict[str, Any] = {
        "width": width,
        "height": height,
        "diffusion": _numbers("--diffusion", diffusion, counts=(1, 2)),
        "angle": _numbers("--angle", angle, counts=(1, 2)),
        "radius": radius,
        "efficiency": efficiency,
        "chips": _numbers("--chips", chips, counts=(2,)),
        "noise": noise,
        "hot_pixels": hot_pixels,
        "crosstalk": crosstalk,
        "g_cv": g_cv or 0.0,
        "cluster_sizes": _numbers("--cluster-sizes", cluster_sizes),
    }
    hits = trackfit.simulate_hits(g, tracks, pitch=pitch, seed=seed, **detector)
    truth = {"g": g} | {name: value for name, value in detector.items() if value is not None}
    trackfit.write(hits, out, comments=[f"simulated: {_listed(truth)}"])
    if seed is None:
        print(f"Seed: {hits.seed}", file=sys.stderr)


def _numbers(flag: str, text: str | None, counts: Collection[int] = ()) -> Any:
    """Parse numbers between colons. There must be one of these ``counts`` of them, if any."""
    if text is None:
        return None
    try:
        numbers = tuple(int(word) if word.isdecimal() else float(word) for word in text.split(":"))
    except ValueError:
        numbers = ()
    if not numbers or (counts and len(numbers) not in counts):
        how_many = " or ".join(map(str, counts))
        raise InputError(f"{flag} is {text!r}; give {how_many} numbers, with colons between them")
    return numbers[0] if len(numbers) == 1 and counts else numbers


def _listed(values: Mapping[str, object]) -> str:
    return ", ".join(f"{name} {value!r}" for name, value in values.items())


def _law_values(mean: Any, cv: float | None, others: list[str] | None) -> dict[str, Any]:
    values: dict[str, Any] = {}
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
