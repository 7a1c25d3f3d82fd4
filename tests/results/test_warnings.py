"""Every kind of result pickles, and takes its warnings and its verdict wherever it goes.

The kinds are found by introspection, so a new one fails here until it has a line in ``MAKERS``.
"""

import csv
import html
import inspect
import io
import json
import pickle
import pkgutil
from functools import cache
from importlib import import_module

import numpy as np
import pandas as pd
import pytest

import trackfit
from tests import example_results as r
from tests.photo.pictures import photograph
from trackfit.gas.results import HitFit
from trackfit.inference.bayes.arviz_adapter import import_arviz
from trackfit.report import page
from trackfit.results.saving import Saved, record_of
from trackfit.results.tables import Tabled

REFUSED_FOR_HITS = {
    *("aic", "bic", "model", "likelihood", "optimum", "problem", "values_by_sample", "x")
}
WRONG = {"law": "exponential", "fixed": r.S}


@cache
def tracks():
    """Return tracks of nearly equal sizes, with a note that every result has to repeat."""
    cells = r.model(law=trackfit.laws.Gamma(0.4, 0.2)).simulate(12, 300, seed=1).cells
    return trackfit.Tracks(cells, 0.1, unit="mm", notes=["The film is fogged & torn."])


def judged(result):
    trackfit.goodness_of_fit(result, toys=19)
    assert result.gof.is_poor
    return result


@cache
def poor_fit():
    return judged(trackfit.fit(tracks(), **WRONG))


@cache
def hits():
    """Return hits with a dead strip, which no fit passes."""
    table = pd.DataFrame(trackfit.simulate_hits(30, 100, pitch="0.0055cm", seed=1).columns())
    table = table[~table.x.between(100, 105)]
    return trackfit.Hits(table, "0.0055cm", notes=["The grid sparked & tripped."])


def scanned():
    pixels, paths = photograph(0.1, length=300, size=3.0)  # too small to be resolved
    return trackfit.scan(pixels, paths)


PLAIN_MODEL = {"fixed": r.S, "scanner": "ideal", "close": 0, "arrivals": "poisson"}

# For each public function that gives a result, a call whose result is in doubt.
MAKERS = {
    "fit": poor_fit,
    "sample": lambda: judged(trackfit.sample(tracks(), **WRONG, ess=100, chains=2)),
    "fit_nonparametric": lambda: trackfit.fit_nonparametric(tracks(), s=0.2, bootstrap=10),
    "goodness_of_fit": lambda: trackfit.goodness_of_fit(poor_fit(), toys=19),
    "compare": lambda: trackfit.compare(tracks(), ["exponential"], fixed=r.S, toys=19),
    "measure": lambda: trackfit.measure(tracks(), ["exponential"], toys=19, **PLAIN_MODEL),
    "calibrate": lambda: trackfit.calibrate(tracks(), **WRONG),
    "scan": scanned,
    "ionization": lambda: trackfit.ionization(tracks(), poor_fit()),
    "identify": lambda: trackfit.identify(tracks(), {"a": 2.0, "b": 4.0}, poor_fit()),
    "classical": lambda: trackfit.classical(tracks(), poor_fit()),
    "plan": lambda: trackfit.plan(poor_fit().model, cells=300, fixed=["s"]),
    "regress": lambda: trackfit.regress(tracks(), "x", {"x": np.arange(12.0)}, law=poor_fit()),
    "fit of hits": lambda: trackfit.fit(hits()),
    "goodness_of_fit of hits": lambda: trackfit.goodness_of_fit(made("fit of hits")),
    "measure of hits": lambda: trackfit.measure(hits()),
    "ionization of hits": lambda: trackfit.ionization(hits()),
}
FROM_THE_POOR_FIT = ("ionization", "identify", "classical", "plan", "regress")
HAVE_NO_REPORT = {"goodness_of_fit", "calibrate", "identify", "classical", "plan", "regress"}
GIVE_NO_NEW_RESULT = {
    *("read", "write", "scan_intervals", "simulate_hits", "load", "overlay", "write_report")
}


@cache
def made(function):
    return MAKERS[function]()


def warnings_of(result):
    """Return the words and the codes of the warnings."""
    if isinstance(result, pd.DataFrame):
        return list(result.attrs["warnings"]), list(result.attrs["warning_codes"])
    return list(result.warnings), [warning.code for warning in result.warnings]


def sentences_of(result):
    """Return the sentences that must go along: the warnings, and the verdict if there is one."""
    words, _ = warnings_of(result)
    return [*words, result.verdict] if hasattr(result, "verdict") else words


def assert_says(text, sentences):
    flowing = " ".join(text.split())
    assert not [sentence for sentence in sentences if sentence not in flowing]


def assert_holds(record, result):
    assert (list(record["warnings"]), list(record["warning_codes"])) == warnings_of(result)


def descendants(kind):
    return {heir for child in kind.__subclasses__() for heir in {child} | descendants(child)}


def test_every_kind_of_result_is_listed():
    functions = {name for name in trackfit.__all__ if inspect.isfunction(getattr(trackfit, name))}
    assert functions - GIVE_NO_NEW_RESULT == {name.split()[0] for name in MAKERS}

    for module in pkgutil.walk_packages(trackfit.__path__, "trackfit."):
        if module.name != "trackfit.__main__":
            import_module(module.name)
    classes = {kind for kind in descendants(Tabled) | descendants(Saved) if not descendants(kind)}
    assert classes <= {type(made(function)) for function in MAKERS}


@pytest.fixture(params=MAKERS)
def result(request):
    return made(request.param)


@pytest.mark.parametrize("function", FROM_THE_POOR_FIT)
def test_a_poor_fit_is_named_by_all_that_is_made_from_it(function):
    assert "poor-fit" in warnings_of(made(function))[1]


def test_it_has_coded_warnings_and_pickles(result):
    words, codes = warnings_of(result)
    assert len(words) == len(codes) > 0
    restored = pickle.loads(pickle.dumps(result))
    assert (sentences_of(restored), warnings_of(restored)) == (sentences_of(result), (words, codes))


def tables_of(result):
    """Return the summary, and every data frame among the attributes."""
    names = [name for name in dir(result) if not name.startswith("_")]
    refused = REFUSED_FOR_HITS if isinstance(result, HitFit) else ()
    attributes = [getattr(result, name) for name in names if name not in refused]
    return [result.summary(), *(table for table in attributes if isinstance(table, pd.DataFrame))]


def test_its_warnings_are_shown_and_exported(result):
    words, codes = warnings_of(result)
    if isinstance(result, pd.DataFrame):
        # The reader's notes are no warning about a row, and stay in the attrs.
        assert set(codes) - {"data-note"} == set(" ".join(result["warning_codes"]).split())
        return
    if not isinstance(result, Tabled):  # a result of statsmodels
        assert_says(str(result.summary()), words)
        return

    assert_says(str(result), sentences_of(result))
    assert_says(html.unescape(result._repr_html_()), sentences_of(result))
    assert_says(result.to_latex(), sentences_of(result))
    for row in csv.DictReader(io.StringIO(result.to_csv())):
        assert set(row["warning_codes"].split()) == set(codes)
    for table in tables_of(result):
        assert_holds(table.attrs, result)
        assert table.attrs.get("verdict") == getattr(result, "verdict", None)
    if hasattr(result, "to_dict"):
        assert_holds(result.to_dict(), result)


def functions_of(is_wanted):
    """Return the functions whose annotation names a class that is wanted."""
    functions = {name: getattr(trackfit, name.split()[0]) for name in MAKERS}
    names = {name: inspect.signature(each).return_annotation for name, each in functions.items()}
    return [name for name, kind in names.items() if inspect.isclass(kind) and is_wanted(kind)]


@pytest.mark.parametrize("function", functions_of(lambda kind: issubclass(kind, Saved)))
def test_its_warnings_are_in_its_json_and_its_saved_file(function, tmp_path):
    result = made(function)
    result.save(tmp_path / "saved.json")
    for record in (record_of(result), json.loads((tmp_path / "saved.json").read_text())):
        assert_holds(record, result)
    loaded = trackfit.load(tmp_path / "saved.json")
    assert (sentences_of(loaded), warnings_of(loaded)) == (
        sentences_of(result),
        warnings_of(result),
    )


@pytest.mark.parametrize("function", functions_of(lambda kind: hasattr(kind, "to_arviz")))
def test_its_warnings_reach_arviz(function, tmp_path):
    result = made(function)
    result.to_netcdf(tmp_path / "draws.nc")
    for exported in (result.to_arviz(), import_arviz().from_netcdf(tmp_path / "draws.nc")):
        attrs = exported.posterior.attrs
        assert_holds(
            {key: attrs[key].splitlines() for key in ("warnings", "warning_codes")}, result
        )
        assert attrs["verdict"] == result.verdict


@pytest.mark.parametrize(
    "function", [name for name in MAKERS if name.split()[0] not in HAVE_NO_REPORT]
)
def test_its_warnings_reach_its_report(function, tmp_path, monkeypatch):
    monkeypatch.setattr(page, "_figures", lambda plots: "")  # they are slow, and tested elsewhere
    result = made(function)
    trackfit.write_report(result, tmp_path / "report.html")
    text = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert_says(html.unescape(text), sentences_of(result))
    assert 'class="trust good"' not in text
