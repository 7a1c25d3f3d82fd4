"""What the releases offered still works: their names, flags, keys, saved files and hooks for laws.

The files in ``released/`` and ``results/format-*/`` were written by a release. Add to them, but
never remake them. Additions to the interface pass; a removal or a change fails.
"""

import csv
import inspect
import json
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import special, stats

import trackfit
from tests.released import interface
from tests.released.snapshots import released_lines, released_members
from trackfit import laws, queues

SAVED_FILES = sorted((Path(__file__).parent / "results" / "format-1").glob("*.json"))
LATER_FILES = sorted((Path(__file__).parent / "results").glob("format-[2-9]/*.json"))


# Names and arguments


def takes_the_same_calls(released, current):
    """Tell whether two signatures differ only by optional arguments that displace none."""
    old = list(released.parameters.values())
    required = {argument.name for argument in old if argument.default is argument.empty}
    new = [  # every old call gives a required argument, so a default for it changes none
        argument.replace(default=argument.empty) if argument.name in required else argument
        for argument in current.parameters.values()
    ]
    kept = [argument for argument in new if argument.name in released.parameters]
    added = [argument for argument in new if argument.name not in released.parameters]
    positional = [argument for argument in old if argument.kind is not argument.KEYWORD_ONLY]
    return (
        kept == old
        and new[: len(positional)] == positional
        and all(argument.default is not argument.empty for argument in added)
    )


def breach(owner, entry):
    """Say how a released member has changed, or return None if it has not."""
    name, is_called, arguments = entry.removesuffix(")").partition("(")
    if not hasattr(owner, name) or (inspect.ismodule(owner) and name not in owner.__all__):
        return f"{entry} is gone"
    member = getattr(owner, name)
    if not is_called:
        return f"{entry} has become a method" if inspect.isroutine(member) else None
    if not callable(member):
        return f"{entry} can no longer be called"
    released = inspect.signature(eval(f"lambda {arguments}: None", {"inf": np.inf}))
    current = interface.bare_signature(member)
    return None if takes_the_same_calls(released, current) else f"{entry} is now {name}{current}"


def test_names_and_arguments_are_kept():
    owners = interface.owners()
    breaches = [
        f"{label}: {found}"
        for label, entries in released_members().items()
        for entry in entries
        if (found := breach(owners[label], entry))
    ]
    assert not breaches, "\n".join(breaches)


@pytest.mark.parametrize(
    ("function", "passes"),
    [
        (lambda data, law="gamma", *, seed=0: None, True),
        (lambda data, law="gamma", more=1, *, extra=2, seed=0: None, True),
        (lambda data=None, law="gamma", *, seed=0: None, True),  # no longer required
        (lambda data, law, *, seed=0: None, False),  # no longer optional
        (lambda data, law="gamma": None, False),  # removed
        (lambda scans, law="gamma", *, seed=0: None, False),  # renamed
        (lambda data, law="fixed", *, seed=0: None, False),  # another default
        (lambda data, *, law="gamma", seed=0: None, False),  # no longer positional
        (lambda data, more=1, law="gamma", *, seed=0: None, False),  # displaced
        (lambda data, law="gamma", *, seed=0, extra: None, False),  # newly required
        (3.0, False),
    ],
)
def test_a_changed_signature_is_noticed(function, passes):
    found = breach(SimpleNamespace(fit=function), "fit(data, law='gamma', *, seed=0)")
    assert (found is None) == passes


def test_a_changed_attribute_is_noticed():
    assert breach(SimpleNamespace(aic=1.0), "aic") is None
    assert breach(SimpleNamespace(), "aic") == "aic is gone"
    assert breach(SimpleNamespace(aic=lambda: 1.0), "aic") == "aic has become a method"


def test_sample_and_compare_take_the_options_of_fit():
    """The release took them as ``**options``, so names.txt does not show them."""
    tracks = interface.owners()["Tracks"]
    samples = {"a": tracks[:10], "b": tracks[10:20]}
    options = {
        "fixed": {"s": 0.2},
        "constraints": {"g": (2.5, 1.0)},
        "start": {"g": 2.0},
        "shared": ["g"],
        "separate": ["mean"],
        "blob_range": (2, 60),
        "gap_range": (2, None),
    }
    fit = trackfit.fit(samples, "exponential", **options)
    posterior = trackfit.sample(samples, "exponential", ess=100, max_steps=4, **options)
    comparison = trackfit.compare(samples, ["exponential", "gamma"], toys=1, **options)
    assert posterior.fit.values == pytest.approx(fit.values, rel=1e-3)
    assert comparison.fits["exponential"].values == pytest.approx(fit.values, rel=1e-3)


# Commands, and the keys of their output


def test_commands_flags_and_defaults_are_kept():
    released = set(released_lines("flags.txt"))
    current = set(interface.flag_lines())
    assert not released - current
    commands = {line.split()[0] for line in released}
    added = [line for line in current - released if line.split()[0] in commands]
    assert not [line for line in added if line.endswith("required")]


def test_json_keys_and_table_columns_are_kept():
    current = interface.keys()
    lost = []
    for line in released_lines("keys.txt"):
        place, _, names = line.partition(": ")
        kept = current.get(place, [])
        lost += [f"{place}: {name}" for name in names.split(", ") if name not in kept]
    assert not lost, "\n".join(lost)


# Saved files


def assert_holds(current, released, place="the file"):
    """Check that a JSON value has all that a released one has. An object may have gained keys."""
    if isinstance(released, dict):
        for key, item in released.items():
            assert key in current, f"{place} has lost {key}"
            assert_holds(current[key], item, f"{place} > {key}")
    elif isinstance(released, list):
        assert len(current) == len(released), place
        for now, then in zip(current, released, strict=True):
            assert_holds(now, then, place)
    elif isinstance(released, float):
        assert current == pytest.approx(released, rel=1e-6), place
    else:
        assert current == released, place


def data_in_file(record):
    """Build the data from a saved record by hand: one sample, or a dict of them."""
    samples = {}
    for entry in record.get("fit", record)["data"]:
        fields = {key: value for key, value in entry.items() if key != "sample"}
        kind = trackfit.Tracks if "cells" in fields else trackfit.Histograms
        samples[entry["sample"]] = kind(**fields)
    return samples.get(None, samples)


def data_in_result(result):
    if hasattr(result, "fits"):
        return next(iter(result.fits.values())).data
    return getattr(result, "fit", result).data


@pytest.mark.parametrize("path", SAVED_FILES, ids=lambda path: path.stem)
def test_a_saved_file_opens_whole(path, tmp_path):
    record = json.loads(path.read_text(encoding="utf-8"))
    result = trackfit.load(path)
    assert str(result).splitlines() == released_lines(f"printed/{path.stem}.txt")
    assert list(result.warnings) == record["warnings"]
    assert data_in_result(result) == data_in_file(record)
    result.save(tmp_path / "again.json")
    assert_holds(json.loads((tmp_path / "again.json").read_text(encoding="utf-8")), record)


@pytest.mark.parametrize("path", LATER_FILES, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_file_of_a_later_format_opens_whole(path, tmp_path):
    record = json.loads(path.read_text(encoding="utf-8"))
    assert path.parent.name == f"format-{record['format']}"
    trackfit.load(path).save(tmp_path / "again.json")
    assert_holds(json.loads((tmp_path / "again.json").read_text(encoding="utf-8")), record)


@pytest.mark.parametrize(
    "path",
    [path for path in SAVED_FILES if path.stem.startswith(("fit", "posterior"))],
    ids=lambda path: path.stem,
)
def test_a_saved_file_gives_the_released_intervals(path):
    """No file holds a 95% interval, so these need its data, law and options to be rebuilt."""
    result = trackfit.load(path)
    rows = csv.DictReader(released_lines("intervals.csv"))
    intervals = [row for row in rows if row["file"] == path.stem]
    assert intervals
    for row in intervals:
        ends = float(row["lower"]), float(row["upper"])
        error = (ends[1] - ends[0]) / 4  # a 95% interval is about four errors wide
        assert result.interval(row["name"], 0.95) == pytest.approx(ends, abs=0.01 * error), row


def test_a_saved_fit_of_hits_is_found_again():
    """Its file has no replicas, so its other intervals and its calibration come from a new fit."""
    fit = trackfit.load(Path(__file__).parent / "results" / "format-3" / "fit-hits.json")
    saved, again = fit.estimates["g"], fit.core.estimates["g"]
    assert again[:4] == pytest.approx(saved[:4], abs=0.1 * saved.error)


# A user's own law, written with the hooks of the release. Each is defined inside its test, because
# defining a law adds its name to those that trackfit knows.


def assert_fits_like(name, packaged, tmp_path):
    """Fit a law by its name, and check that it agrees with the packaged law of the same sizes."""
    tracks = trackfit.read(interface.DATA / "tracks.txt")[:10]
    fit = trackfit.fit(tracks, name, fixed={"s": 0.2})
    expected = trackfit.fit(tracks, packaged, fixed={"s": 0.2})
    assert fit.converged
    assert fit.loglik == pytest.approx(expected.loglik, abs=1e-3)
    for parameter in ("g", "mean"):
        tolerance = 0.01 * expected.errors[parameter]
        assert fit.interval(parameter) == pytest.approx(expected.interval(parameter), abs=tolerance)
    fit.save(tmp_path / "own.json")
    assert trackfit.load(tmp_path / "own.json").model.law == fit.model.law
    return fit


def test_an_own_law_with_standard_alone(tmp_path):
    @dataclass(frozen=True)
    class Memoryless(laws.Law):
        mean: float
        name = "memoryless"

        def _standard(self):
            return stats.expon()

    assert_fits_like("memoryless", "exponential", tmp_path)
    assert Memoryless(2.0).cdf(1.0) == pytest.approx(laws.Exponential(2.0).cdf(1.0))
    assert queues.MGInf(1.0, Memoryless(1.0)).busy.mean() == pytest.approx(np.e - 1)


def test_an_own_law_with_a_shape(tmp_path):
    from trackfit.laws.law import Shape

    @dataclass(frozen=True)
    class Stages(laws.Law):
        mean: float
        spread: float
        name = "stages"
        _shape = Shape("spread", 2.0, (0.5,), open=True)

        def _standard(self, *shape):
            return stats.gamma(shape[0] ** -2, scale=shape[0] ** 2)

    fit = assert_fits_like("stages", "gamma", tmp_path)
    assert list(fit.values) == ["g", "mean", "spread", "s"]
    assert Stages(2.0, 0.5).std == pytest.approx(1.0)


def test_an_own_law_with_a_closed_form(tmp_path):
    from trackfit.laws.law import Shape

    calls = []

    @dataclass(frozen=True)
    class ClosedForm(laws.Law):
        mean: float
        cv: float
        name = "closed-form"
        _shape = Shape("cv", 2.0, (0.5,))

        def _standard(self, cv):
            return stats.gamma(cv**-2, scale=cv**2)

        def _overhang(self, y, cv):
            calls.append((y.shape, cv.shape))
            k = cv**-2
            above = special.gammaincc(k + 1, k * y) - y * special.gammaincc(k, k * y)
            below = y * special.gammainc(k, k * y) - special.gammainc(k + 1, k * y)
            return np.where(y >= 1, above, below)

    assert_fits_like(ClosedForm.name, "gamma", tmp_path)
    assert calls
    assert all(cv_shape == (rows, 1) for (rows, _), cv_shape in calls)
