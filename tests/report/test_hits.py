"""What the reports on pixel hits say."""

import html

import pandas as pd
import pytest
from typer.testing import CliRunner

import trackfit
from tests import hit_results as r
from trackfit import InputError
from trackfit.cli.app import app
from trackfit.report import page
from trackfit.report.views import contents_of


@pytest.fixture
def written(tmp_path, monkeypatch):
    """Write a page without its pictures, which take most of the time."""
    monkeypatch.setattr(page, "_image_source", lambda draw: "")

    def write(result, **options):
        trackfit.write_report(result, tmp_path / "report.html", **options)
        return (tmp_path / "report.html").read_text("utf-8")

    return write


@pytest.mark.parametrize("result", [r.joint, r.measurement, r.table])
def test_the_page_opens_with_what_a_reader_must_know(result, written):
    text = written(result())
    opening, _, _ = text.partition("</section>")
    assert opening.count("g counts the primaries that have a detected electron") == 1
    assert "assume" in opening
    assert "too few hits" in opening.replace("-", " ")
    for pixel in r.measurement().best.found[None]["hot_pixels"]:
        assert f"({pixel['x']}, {pixel['y']})" in opening
    assert "streamer" not in text
    assert r.ODD_NAME not in text


def test_a_joint_fit_leads_with_the_densities_and_their_ratio(written):
    names = [name for name, _ in contents_of(r.joint()).answer.figures]
    first = f"g[{r.ODD_NAME}]"
    assert names == [f"Density {first}", "Density g[slow]", f"Ratio g[slow]/{first}"]
    assert html.escape(first) in written(r.joint())


@pytest.mark.parametrize(
    ("result", "grade", "heading"),
    [
        (r.measurement, "good", "A model describes these data"),
        (lambda: r.measurement().best, "good", "The model describes these data"),
        (lambda: r.rejected().best, "bad", "The model does not describe these data"),
        (lambda: r.undetermined().best, "care", "These data cannot determine g"),
    ],
)
def test_the_verdict(result, grade, heading):
    answer = contents_of(result()).answer
    assert (answer.grade, answer.heading) == (grade, heading)


@pytest.mark.parametrize("result", [r.rejected, r.undetermined])
def test_a_bad_measurement_quotes_nothing_and_allows_no_model(result, written):
    answer = contents_of(result()).answer
    assert answer[:3] == ([("Density g", "not measured")], "bad", "Not acceptable: do not quote g")
    assert "allow" not in written(result())


@pytest.mark.parametrize("result", [r.joint, r.measurement, r.undetermined])
def test_a_loaded_result_has_the_same_page_and_takes_its_test(result, written, tmp_path):
    result().save(tmp_path / "saved.json")
    loaded = trackfit.load(tmp_path / "saved.json")
    goodness = trackfit.goodness_of_fit(getattr(result(), "best", result()))
    assert written(loaded, goodness=goodness) == written(result())
    with pytest.raises(InputError, match="not the test of this result"):
        written(loaded, goodness=trackfit.goodness_of_fit(r.rejected().best))


def test_a_loaded_result_is_drawn(tmp_path):
    r.undetermined().save(tmp_path / "saved.json")
    figure = trackfit.load(tmp_path / "saved.json").plot(tmp_path / "plot.svg")
    assert figure.subfigs[0].get_suptitle() == "Not acceptable: do not quote g"


@pytest.mark.parametrize(("command", "images"), [("measure", 4), ("ionization", 1)])
def test_the_commands_write_a_plot_and_a_page(command, images, tmp_path):
    data, plot, report = (tmp_path / name for name in ("hits.csv", "plot.svg", "page.html"))
    pd.DataFrame(r.hits().columns()).to_csv(data, index=False)
    words = [command, data, "--pitch", r.PITCH, "--plot", plot, "--report", report]
    assert CliRunner().invoke(app, list(map(str, words))).exit_code == 0
    assert "g (1/cm)" in plot.read_text("utf-8")
    assert report.read_text("utf-8").count("<img ") == images
