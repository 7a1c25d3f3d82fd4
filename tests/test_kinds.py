"""Every kind of arrivals and of scanner, through every estimator, command, plot and file.

Each use is right, or is refused with its reason. The kinds of ``own_kinds`` are known to the
package only by their entries in the two catalogues.
"""

import ast
import json
import math
from functools import cache
from io import StringIO
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from typer.testing import CliRunner

import trackfit
from tests.own_kinds import OWN_ARRIVALS, Doubled, Sticky
from trackfit import InputError, laws, plots
from trackfit.cli.app import app
from trackfit.model.arrivals import ARRIVALS
from trackfit.model.arrivals.base import Arrivals, G
from trackfit.model.model import Model
from trackfit.model.parameters import as_rows
from trackfit.model.scanners import SCANNERS
from trackfit.model.sizes import LawSizes

TRUE_G = 0.1
TRACKS = 24
CELLS = 300
SIZES = {"mean": 4.0, "cv": 0.3, "s": 0.2}
ANGLES = np.linspace(0, 65, TRACKS)


@pytest.fixture(autouse=True)
def _own_kinds(monkeypatch, tmp_path):
    for kind in OWN_ARRIVALS:
        monkeypatch.setitem(ARRIVALS, kind.name, kind)
    monkeypatch.setitem(SCANNERS, Sticky.name, Sticky)
    monkeypatch.chdir(tmp_path)


class Case(NamedTuple):
    """A model, and the cause for which each use of it is refused. All other uses must be right."""

    arrivals: str
    scanner: str
    values: dict
    refused: dict
    dip: np.ndarray | None = None

    @property
    def options(self):
        """All but g and the mean size are known, which keeps the fits quick."""
        fixed = {"cv": SIZES["cv"], "s": SIZES["s"], **self.values}
        return {"arrivals": self.arrivals, "scanner": self.scanner, "fixed": fixed}

    @property
    def flags(self):
        fixed = [f"--fix={name}={value}" for name, value in self.options["fixed"].items()]
        return ["--arrivals", self.arrivals, "--scanner", self.scanner, *fixed]


def refused(cause, *uses):
    return dict.fromkeys(uses, cause)


OF_SINGLE_TRACKS = ("ionization", "identify", "regress", "classical", "ionization_command")
OF_FULL_LIKELIHOOD = ("sample", "compare", "measure", "minimizer")
COMMANDS = ("fit_command", "sample_command", "compare_command", "measure_command")
NOT_POISSON = {"nonparametric": "without a size law", "plan": "independent runs"}
NOT_POISSON_TRACKS = NOT_POISSON | refused("cannot be calibrated", "calibrate")
NO_MODEL = refused("TrackModel", "model", "plan")
OWN = NOT_POISSON_TRACKS | NO_MODEL
NO_SINGLE_TRACKS = refused("likelihood of a single track", *OF_SINGLE_TRACKS)
DIPPED = refused("dip", "histograms", "nonparametric", "classical")
CASES = {
    "poisson": Case("poisson", "ideal", {}, {}),
    "blurred": Case("poisson", "blurred", {"resolution": 1.5}, {}),
    "mixed": Case("mixed", "ideal", {"g_cv": 0.2}, NOT_POISSON),
    "clustered": Case("clustered", "ideal", {"extra": 1.0, "spread": 3.0}, NOT_POISSON_TRACKS),
    "sticky": Case("poisson", "sticky", {"loss": 0.8}, NO_MODEL),
    "doubled": Case("doubled", "sticky", {"loss": 0.8}, OWN),
    "pooled": Case("pooled", "ideal", {}, OWN | NO_SINGLE_TRACKS),
    "composite": Case(
        "composite",
        "ideal",
        {},
        OWN | NO_SINGLE_TRACKS | refused("composite", *OF_FULL_LIKELIHOOD, *COMMANDS[1:]),
    ),
    "dipped": Case("poisson", "ideal", {}, DIPPED, ANGLES),
    "dipped mixed": Case(
        "mixed", "blurred", {"g_cv": 0.2, "resolution": 1.5}, DIPPED | NOT_POISSON, ANGLES
    ),
    "dipped clustered": Case(
        "clustered",
        "ideal",
        {"extra": 1.0, "spread": 3.0},
        DIPPED | NOT_POISSON_TRACKS | refused("dip", *OF_SINGLE_TRACKS),
        ANGLES,
    ),
}


@cache
def tracks_of(name, tracks=TRACKS, seed=1):
    case = CASES[name]
    sizes = LawSizes(laws.Gamma(SIZES["mean"], SIZES["cv"]))
    model = Model(sizes, ARRIVALS[case.arrivals](), SCANNERS[case.scanner]())
    rows = as_rows([{"g": TRUE_G, **SIZES, **case.values}] * tracks)
    if case.dip is not None:
        rows = model.projected(rows, 1 / np.cos(np.radians(case.dip)))
    runs = model.simulate(rows, CELLS, np.random.default_rng(seed))
    return trackfit.Tracks(runs, h=1, unit="mm", dip=case.dip)


@cache
def fit_of(name):
    return trackfit.fit(tracks_of(name), **CASES[name].options)


def is_true(g, error):
    """The error must be small enough to tell g from the density of all streamers."""
    return abs(g - TRUE_G) < 3 * error < 0.35 * TRUE_G


def is_true_on_average(densities):
    return is_true(np.mean(densities), np.std(densities) / math.sqrt(len(densities)))


def command(name, *words):
    trackfit.write(tracks_of(name), "tracks.txt")
    result = CliRunner().invoke(app, [words[0], "tracks.txt", *words[1:]], catch_exceptions=False)
    if result.exit_code:
        raise InputError(" ".join(result.stderr.split()))
    return result.stdout


def g_in(record):
    return record["parameters"]["g"]["value"], record["parameters"]["g"]["error"]


class Uses:
    """Each method uses one case in one way, and checks the result."""

    def __init__(self, name):
        self.name = name
        self.case = CASES[name]
        self.options = self.case.options
        self.tracks = tracks_of(name)
        self.fit = fit_of(name)

    def fit_and_test(self):
        assert is_true(self.fit.values["g"], self.fit.errors["g"])
        assert (self.fit.arrivals, self.fit.scanner) == self.case[:2]
        # At the level of 1%, all the cases together fail by chance in under one seed in ten.
        assert trackfit.goodness_of_fit(self.fit, toys=99).pvalue > 0.01

    def histograms(self):
        fit = trackfit.fit(self.tracks.histograms(), **self.options)
        assert is_true(fit.values["g"], fit.errors["g"])

    def minimizer(self):
        likelihood = trackfit.Likelihood(self.tracks, **self.options)
        best = [self.fit.values[name] for name in likelihood.names]
        assert likelihood(*best) == pytest.approx(-self.fit.loglik)

    def model(self):
        assert self.fit.model.loglik(self.tracks) == pytest.approx(self.fit.loglik)

    def plan(self):
        true_cells = round(CELLS * self.tracks.secants.mean())
        planned = trackfit.plan(
            self.fit.model, cells=true_cells, tracks=TRACKS, fixed=self.options["fixed"]
        )
        assert planned.error["g"] == pytest.approx(self.fit.errors["g"], rel=0.1)

    def sample(self):
        posterior = trackfit.sample(self.tracks, ess=100, chains=2, max_steps=4, **self.options)
        assert is_true(posterior.values["g"], self.fit.errors["g"])
        self.shown_and_saved(posterior)
        plots.trace(posterior, axes=Figure())

    def compare(self):
        found = trackfit.compare(self.tracks, ["gamma", "lognormal"], toys=1, **self.options)
        assert all(is_true(fit.values["g"], fit.errors["g"]) for fit in found.fits.values())
        self.shown_and_saved(found)

    def measure(self):
        found = trackfit.measure(self.tracks, ["gamma"], toys=19, close=0, **self.options)
        assert found.acceptable
        assert is_true(found.g, found.statistical)
        assert ARRIVALS[self.case.arrivals].phrase in found.verdict
        assert SCANNERS[self.case.scanner].phrase in found.verdict
        self.shown_and_saved(found)

    def nonparametric(self):
        kinds = {"arrivals": self.case.arrivals, "scanner": self.case.scanner}
        free = trackfit.fit_nonparametric(self.tracks, s=0.2, bootstrap=10, **kinds)
        assert is_true(free.g.value, free.g.error)
        self.shown_and_saved(free)

    def calibrate(self):
        fixed = {name: value for name, value in self.options["fixed"].items() if name != "g_cv"}
        calibration = trackfit.calibrate(self.tracks, **self.options | {"fixed": fixed})
        assert is_true_on_average(trackfit.ionization(self.tracks, calibration).g)

    def ionization(self):
        table = trackfit.ionization(self.tracks, self.fit)
        assert is_true_on_average(table.g)
        assert set(table.status) == {"ok"}
        assert "calibration-rejected" not in table.attrs["warning_codes"]
        trackfit.write_report(table, "tracks.html")

    def identify(self):
        table = trackfit.identify(self.tracks, {"true": TRUE_G, "twice": 2 * TRUE_G}, self.fit)
        assert (table.best == "true").mean() > 0.75

    def regress(self):
        result = trackfit.regress(self.tracks, "1", law=self.fit)
        assert is_true(math.exp(result.params.iloc[0]), TRUE_G * result.bse.iloc[0])

    def classical(self):
        """The textbook rows are right, or say that they are biased."""
        table = trackfit.classical(self.fit)
        assert is_true(*table.loc["likelihood", ["g", "error"]])
        is_plain = self.case[:2] == ("poisson", "ideal")
        assert table.note["mean gap"].startswith("biased") != is_plain

    def report_and_file(self):
        self.shown_and_saved(self.fit)
        trackfit.write_report(self.fit, "fit.html")
        assert ARRIVALS[self.case.arrivals].assumption[:30] in Path("fit.html").read_text("utf-8")
        again = trackfit.load("result.json")
        assert again.data == self.tracks
        assert again.interval("g", 0.9) == pytest.approx(self.fit.interval("g", 0.9), rel=1e-3)
        plots.closing(self.fit, longest=1, toys=0, axes=Figure())

    def shown_and_saved(self, result):
        result.plot("result.svg")
        result.save("result.json")
        assert str(trackfit.load("result.json")) == str(result)

    def fit_command(self):
        printed = command(self.name, "fit", "--json", "--toys=0", *self.case.flags)
        assert is_true(*g_in(json.loads(printed)))

    def sample_command(self):
        words = ["--json", "--toys=0", "--ess=100", "--max-steps=4", *self.case.flags]
        trackfit.write(self.tracks, "tracks.txt")
        result = CliRunner().invoke(app, ["sample", "tracks.txt", *words], catch_exceptions=False)
        if result.exit_code == 2:  # so short a run ends with 1, as it has not converged
            raise InputError(result.stderr)
        g, _ = g_in(json.loads(result.stdout))
        assert is_true(g, self.fit.errors["g"])

    def compare_command(self):
        words = ["--json", "--toys=1", "--laws=gamma", *self.case.flags]
        assert is_true(*g_in(json.loads(command(self.name, "compare", *words))["fits"]["gamma"]))

    def measure_command(self):
        """The command that it prints must repeat its fit."""
        words = ["--json", "--toys=19", "--laws=gamma", "--close=0", *self.case.flags]
        found = json.loads(command(self.name, "measure", *words))
        _, _, _, *flags = found["command"].split()
        again = json.loads(command(self.name, "fit", *flags, "--json", "--toys=0"))
        assert g_in(again)[0] == pytest.approx(found["g"])

    def ionization_command(self):
        self.fit.save("fit.json")
        printed = command(self.name, "ionization", "--calibration", "fit.json")
        assert is_true_on_average(pd.read_csv(StringIO(printed)).g)


USES = [name for name in vars(Uses) if not name.startswith("_") and name != "shown_and_saved"]


def test_every_packaged_kind_has_a_case():
    assert {case.arrivals for case in CASES.values()} == set(ARRIVALS)
    assert {case.scanner for case in CASES.values()} == set(SCANNERS)


SLOW_CASES = ("clustered", "dipped clustered", "dipped mixed")


def _marks(name, use):
    """Of the slow uses, the usual run has those of one new kind."""
    is_slow = use in ("report_and_file", "sample", "sample_command") or name in SLOW_CASES
    return [pytest.mark.slow] if is_slow and name != "doubled" else []


@pytest.mark.parametrize(
    ("name", "use"),
    [pytest.param(name, use, marks=_marks(name, use)) for name in CASES for use in USES],
)
def test_a_use_is_right_or_is_refused_with_its_reason(name, use):
    attempt = getattr(Uses(name), use)
    if cause := CASES[name].refused.get(use):
        with pytest.raises(InputError, match=cause):
            attempt()
    else:
        attempt()


def test_to_take_a_kind_for_poisson_would_be_noticed():
    fit = trackfit.fit(tracks_of("pooled"), fixed={"s": 0.2})
    assert not is_true(fit.values["g"], fit.errors["g"])


def test_measure_tries_a_new_scanner_unasked():
    found = trackfit.measure(
        tracks_of("sticky", tracks=100), ["gamma"], fixed={"s": 0.2}, arrivals="poisson", toys=19
    )
    assert found.best.scanner == "sticky"
    assert "loss = " in found.verdict


def test_a_failed_test_is_explained_in_the_words_of_the_kind():
    lines = [*tracks_of("poisson").lines(), *tracks_of("pooled").lines()]
    fit = trackfit.fit(trackfit.Tracks(lines), fixed={"s": 0.2}, arrivals="doubled")
    assert Doubled.unequal_densities in trackfit.goodness_of_fit(fit, toys=19).findings


# Composite likelihoods


def test_a_composite_likelihood_takes_its_errors_from_the_scatter_between_tracks():
    """Its curvature alone would give errors that are too small by √2."""
    tracks = tracks_of("pooled", tracks=400)
    full, composite = (
        trackfit.fit(tracks, fixed={"s": 0.2}, arrivals=name) for name in ("pooled", "composite")
    )
    assert composite.errors == pytest.approx(full.errors, rel=0.1)
    assert composite.interval("g", 0.95) == pytest.approx(full.interval("g", 0.95), rel=0.004)
    for criterion in ("aic", "bic"):
        with pytest.raises(InputError, match="composite"):
            getattr(composite, criterion)


def test_a_fit_range_does_not_turn_a_composite_likelihood_into_a_full_one():
    with pytest.raises(InputError, match="fit range"):
        trackfit.fit(tracks_of("composite"), arrivals="composite", gap_range=(2, None))


def test_a_composite_likelihood_needs_enough_tracks():
    with pytest.raises(InputError, match="only 19"):
        trackfit.fit(tracks_of("composite")[:19], arrivals="composite")


def test_a_dip_does_not_turn_a_composite_likelihood_into_a_full_one():
    with pytest.raises(InputError, match="dip"):
        trackfit.fit(tracks_of("dipped"), arrivals="composite")


def test_a_file_has_the_oldest_format_that_holds_it():
    for name, version in (("dipped", 3), ("doubled", 2), ("poisson", 1)):
        fit_of(name).save("fit.json")
        assert json.loads(Path("fit.json").read_text("utf-8"))["format"] == version


# The definition of a kind


def test_a_kind_must_have_its_own_wording():
    with pytest.raises(TypeError, match="phrase"):
        type("Bare", (Arrivals,), {"name": "bare", "parameters": (G,)})


def test_a_kind_is_saved_under_its_own_name_whatever_it_resembles(monkeypatch):
    monkeypatch.setattr(Doubled, "is_poisson", True)
    trackfit.fit(tracks_of("pooled"), fixed={"s": 0.2}, arrivals="doubled").save("fit.json")
    assert trackfit.load("fit.json").arrivals == "doubled"


def test_a_kind_cannot_inherit_the_answers_of_another():
    with pytest.raises(TypeError, match="Doubled"):
        type("Tripled", (Doubled,), {"name": "tripled"})


# Where a released keyword or flag is named after a kind's parameter.
RELEASED_KEYWORDS = {"cli/simulate.py", "cli/fitting.py", "inference/nonparametric.py"}
# Pixel hits have a model of their own, whose mixed beam has the same names.
OWNERS = ("model/arrivals/", "model/scanners.py", "gas/")


def test_no_code_outside_a_kind_names_it_or_its_parameters():
    """The default kinds may be named, as the defaults of options."""
    kinds = [*list(ARRIVALS.values())[1:], *list(SCANNERS.values())[1:]]
    kinds = [kind for kind in kinds if kind.__module__.startswith("trackfit.")]
    words = {word for kind in kinds for word in (kind.name, kind.__name__, *kind.own_names())}
    root = Path(trackfit.__file__).parent
    naming = set()
    for path in root.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            is_text = isinstance(node, ast.Constant) and node.value in words
            if is_text or (
                isinstance(node, ast.ImportFrom) and words & {a.name for a in node.names}
            ):
                naming.add(path.relative_to(root).as_posix())
    owners = {name for name in naming if name.startswith(OWNERS)}
    assert naming - owners == RELEASED_KEYWORDS
