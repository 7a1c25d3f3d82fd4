"""Describe the public interface of the trackfit that is imported, as lines of text.

``names.txt``, ``flags.txt`` and ``keys.txt`` were written by running this module on release 1.0.0.
The ends of the first two hold what 1.1.0 and 1.2.0 added.
To hold a later release too, run it there and add the new lines:

    python -m tests.released.interface FOLDER
"""

import inspect
import json
import shlex
import sys
import tempfile
from collections import Counter
from functools import cache, cached_property
from pathlib import Path

import numpy as np
import typer.main
from scipy import stats
from typer.testing import CliRunner

import trackfit
from trackfit import laws, plots, queues
from trackfit.cli.app import app

DATA = Path(__file__).parents[2] / "data"

# Underscored, but called for the user by Python, Jupyter or iminuit.
PROTOCOLS = ("__call__", "__getitem__", "__len__", "_parameters", "_repr_html_")

# These only keep names.txt short: owners share a section if they have several members in common,
# or if many of them have one.
FEWEST_SHARED = 3
MANY_OWNERS = 8

JSON_COMMANDS = {
    "fit": "fit tracks.txt --fix s=0.2 --toys 2",
    "fit of two files": "fit tracks.txt dense.txt --fix s=0.2 --toys 2",
    "fit --law free": "fit tracks.txt --law free --fix s=0.2 --toys 10",
    "sample": "sample tracks.txt --law exponential --fix s=0.2 --ess 100 --toys 2",
    "compare": "compare tracks.txt --laws exponential,gamma --fix s=0.2 --toys 2",
    "ionization": "ionization tracks.txt --fix s=0.2 --reference 2.5",
    "scan": "scan simulated_photograph.png --paths simulated_photograph_paths.csv",
}


def example_results():
    """Return data, a model and a result of each class."""
    tracks = trackfit.read(DATA / "tracks.txt")
    known = {"s": 0.2}
    fit = trackfit.fit(tracks, fixed=known)
    return {
        "Tracks": tracks,
        "Histograms": tracks.histograms(),
        "Histograms.blobs": tracks.histograms().blobs,
        "TrackModel": fit.model,
        "Likelihood": fit.likelihood,
        "Fit": fit,
        "Estimate": fit.derived["effective_size"],
        "Posterior": trackfit.sample(tracks, "exponential", fixed=known, ess=100),
        "Nonparametric": trackfit.fit_nonparametric(tracks, s=0.2, bootstrap=10),
        "Comparison": trackfit.compare(tracks, ["exponential", "gamma"], fixed=known, toys=2),
        "GoodnessOfFit": trackfit.goodness_of_fit(fit, toys=2),
        "Calibration": trackfit.calibrate(tracks, fixed=known),
        "Hits": trackfit.simulate_hits(30, 2, pitch="0.0055cm", seed=1),
        "Measurement": trackfit.load(DATA.parent / "tests/results/format-2/measurement.json"),
        "PhotoScan": trackfit.scan(
            DATA / "simulated_photograph.png", DATA / "simulated_photograph_paths.csv"
        ),
    }


def example_laws():
    """Return a member of each family."""
    members = [
        laws.Fixed(1.0),
        laws.Exponential(1.0),
        laws.Chord(1.0),
        laws.Gamma(1.0, 0.4),
        laws.LogNormal(1.0, 0.4),
        laws.Weibull(1.0, 0.4),
        laws.Uniform(1.0, 0.4),
        laws.Pareto(1.0, 0.2),
        laws.Ferreira(1.0, rate=1.0),
        laws.Mixture(laws.Fixed(1.0), laws.Exponential(1.0), 0.5),
        laws.Scipy(stats.maxwell()),
        laws.Tabulated([1, 2], [1, 1]),
    ]
    return {type(law).__name__: law for law in members}


def example_queues():
    """Return each queueing system, and the distributions that it hands out."""
    law = laws.Exponential(0.5)
    systems = [
        queues.MGInf(1.0, law),
        queues.FerreiraInf(1.0, 1.0),
        queues.Discretized(1.0, law, 0.1, 0.2),
        queues.ErlangLoss(1.0, law, 3),
        queues.GeoGInf(0.4, law),
        queues.GeoGeoInf(0.4, 0.3),
        queues.GeoDInf(0.4, 3),
        queues.DGeoInf(0.3),
        queues.MG1(0.5, law),
        queues.SwitchoverPriority([0.3, 0.2], [law, law], [None, law]),
    ]
    found = {type(system).__name__: system for system in systems}
    for name in ("MGInf", "FerreiraInf", "GeoGInf", "MG1", "SwitchoverPriority"):
        found[f"{name}.busy"] = found[name].busy
    for name in ("MGInf", "FerreiraInf"):
        found[f"{name}.cycle"] = found[name].cycle
    found["SwitchoverPriority.service_cycle"] = found["SwitchoverPriority"].service_cycle(2)
    found["SwitchoverPriority.orientation_cycle"] = found["SwitchoverPriority"].orientation_cycle(2)
    found["estimate_lst"] = queues.estimate_lst(np.ones(10), 1.0)
    return found


@cache
def owners():
    """Return the public modules and an object of each public class, by name."""
    modules = {"trackfit": trackfit, "laws": laws, "plots": plots, "queues": queues}
    return modules | example_results() | example_laws() | example_queues()


def bare_signature(function):
    """Return the arguments without their annotations, and without any ``**options``."""
    arguments = [
        argument.replace(annotation=argument.empty)
        for argument in inspect.signature(function).parameters.values()
        if argument.kind is not argument.VAR_KEYWORD
    ]
    return inspect.Signature(arguments)


def is_called(member):
    """Tell whether a member is a function, a method or a class with arguments of its own."""
    if inspect.isclass(member):
        return not issubclass(member, Exception)
    return inspect.isroutine(member)


def public_names(owner):
    """Return what a module exports, or the attributes of an object that have no underscore."""
    if inspect.ismodule(owner):
        return sorted(owner.__all__)
    inherited = dir(tuple) if isinstance(owner, tuple) else []
    names = [name for name in dir(owner) if not name.startswith("_") or name in PROTOCOLS]
    return [name for name in names if name not in inherited]


def _sections():
    """Return the members under the names of their owners. Relatives share a section."""
    holders = {}
    for label, owner in owners().items():
        for name in public_names(owner):
            is_property = isinstance(getattr(type(owner), name, None), property | cached_property)
            member = None if is_property else getattr(owner, name)
            entry = f"{name}{bare_signature(member)}" if is_called(member) else name
            holders.setdefault(entry, []).append(label)
    shared = Counter(" ".join(labels) for labels in holders.values())
    sections = {label: [] for label in owners()}
    for entry, labels in holders.items():
        heading = " ".join(labels)
        are_relatives = shared[heading] >= FEWEST_SHARED or len(labels) >= MANY_OWNERS
        for section in [heading] if are_relatives else labels:
            sections.setdefault(section, []).append(entry)
    return {heading: entries for heading, entries in sections.items() if entries}


def name_lines():
    """Yield ``[owners]``, a line of their attributes, and a line for each thing that is called."""
    for heading, entries in _sections().items():
        yield f"[{heading}]"
        if attributes := [entry for entry in entries if "(" not in entry]:
            yield " ".join(attributes)
        yield from (entry for entry in entries if "(" in entry)
        yield ""


def flag_lines():
    """Yield a line for each spelling of each flag and argument: what it takes, and its default."""
    top = typer.main.get_command(app)
    for command_name, command in {"trackfit": top, **top.commands}.items():
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        for parameter in command.params:
            spellings = parameter.opts
            if parameter in arguments:
                spellings = [f"argument {arguments.index(parameter) + 1}"]
            for spelling in spellings:
                yield f"{command_name} {spelling}: {_usage(parameter)}"


def _usage(parameter):
    if getattr(parameter, "is_flag", False):
        takes = "switch"
    elif parameter.multiple or parameter.nargs == -1:
        takes = "values"
    else:
        takes = "value"
    if parameter.required:
        return f"{takes}, required"
    return f"{takes}, default {getattr(parameter.default, 'value', parameter.default)!r}"


def _keys_within(value, place, found):
    """Collect the keys of every JSON object by its place. The items of a list share one place."""
    if isinstance(value, dict):
        found.setdefault(place, {}).update(dict.fromkeys(value))
        for key, item in value.items():
            _keys_within(item, f"{place} > {key}", found)
    elif isinstance(value, list):
        for item in value:
            _keys_within(item, place, found)


def _printed_json(command, *more):
    words = [str(DATA / word) if (DATA / word).is_file() else word for word in shlex.split(command)]
    result = CliRunner().invoke(app, [*words, "--json", *more], catch_exceptions=False)
    return json.loads(result.stdout)


def _tables():
    """Return each data frame that a function returns or a result holds."""
    found = owners()
    tracks = found["Tracks"]
    fit = found["Fit"]
    tables = {
        "ionization()": trackfit.ionization(tracks, fit, reference="g"),
        "identify()": trackfit.identify(tracks, {"a": 2.0, "b": 3.0}, fit),
        "classical()": trackfit.classical(fit),
        "plan()": trackfit.plan(fit.model, cells=400),
        "Fit.profile()": fit.profile("g", [2.5]),
    }
    for label, owner in found.items():
        if hasattr(owner, "summary"):
            tables[f"{label}.summary()"] = owner.summary()
        for name in ("table", "tests", "bins", "variations", "draws"):
            if hasattr(getattr(owner, name, None), "columns"):
                tables[f"{label}.{name}"] = getattr(owner, name)
    return tables


def keys():
    """Return the keys of each ``--json`` by their place in it, and the columns of each table."""
    found = {}
    for label, command in JSON_COMMANDS.items():
        _keys_within(_printed_json(command), f"{label} --json", found)
    with tempfile.TemporaryDirectory() as folder:
        summary = _printed_json(JSON_COMMANDS["ionization"], "--out", f"{folder}/table.csv")
    _keys_within(summary, "ionization --out --json", found)
    for label, table in _tables().items():
        found[f"{label} columns"] = list(table.columns)
        _keys_within(table.attrs, f"{label} attrs", found)
    return {place: list(names) for place, names in found.items() if names}


def key_lines():
    """Yield ``place: keys``. Of the entries of one object that have the same keys, only one."""
    seen = set()
    for place, names in keys().items():
        parent = place.rpartition(" > ")[0] or place
        if (parent, *names) not in seen:
            seen.add((parent, *names))
            yield f"{place}: {', '.join(names)}"


if __name__ == "__main__":
    snapshots = {"names.txt": name_lines(), "flags.txt": flag_lines(), "keys.txt": key_lines()}
    for file_name, content in snapshots.items():
        Path(sys.argv[1], file_name).write_text("\n".join(content).rstrip() + "\n")
