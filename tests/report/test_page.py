"""The report says the right thing, repeats, and holds together in a browser."""

import copy
import hashlib
import html
import json
import os
import re
import shutil
import subprocess
import sys
from dataclasses import replace
from functools import cache

import matplotlib
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

import trackfit
from tests import example_results as r
from trackfit import InputError
from trackfit.cli.app import app
from trackfit.per_track import subsamples
from trackfit.report import fits, gallery, provenance
from trackfit.results.gof import keep


@cache
def goodness(result, toys=100):
    """Test a copy, since a result keeps its verdict and the examples are shared."""
    return trackfit.goodness_of_fit(copy.copy(result), toys=toys)


def written(result, folder, **options):
    trackfit.write_report(result, folder / "report.html", **options)
    return (folder / "report.html").read_text(encoding="utf-8")


def checksum(*parts):
    found = provenance.Checksum()
    for part in parts:
        found.add(part)
    return str(found)


@cache
def poor():
    """A wrong law on so few blobs that only the toys can reject it."""
    return trackfit.fit(r.tracks()[:5], "exponential", fixed=r.S)


@pytest.mark.parametrize(
    ("result", "toys", "grade", "heading"),
    [
        (r.good, 100, "good", "The model describes these data"),
        (r.rejected, 100, "bad", "The model does not describe these data"),
        (r.rejected, 10, "bad", "The model does not describe these data"),  # by its χ²
        (poor, 30, "care", "The model is in doubt"),
        (poor, 10, "care", "The model was not tested"),
        (r.good, 0, "care", "The model was not tested"),
        (r.undetermined, 30, "care", "These data cannot determine mean, s"),
        (r.eight_blobs, 30, "care", "Few data: take the numbers as rough"),
        (lambda: replace(r.good(), converged=False), 0, "bad", "Do not use these numbers"),
        (lambda: replace(r.posterior(), converged=False), 0, "bad", "Do not use these numbers"),
        (
            lambda: replace(r.good(), warnings=("Dust.",)),
            30,
            "care",
            "The model describes these data, but read the warning",
        ),
    ],
)
def test_the_gravest_fault_sets_the_verdict(result, toys, grade, heading):
    example = result()
    result = copy.copy(example)
    if toys:
        keep(result, goodness(example, toys).gof)
    answer = fits.fit_answer(result)
    assert (answer.grade, answer.heading) == (grade, heading)


def test_an_undetermined_value_is_not_quoted():
    figures = dict(fits.fit_answer(r.undetermined()).figures)
    assert re.fullmatch(r"not determined \(0\.3\d+ to 0\.4\d+ mm\)", figures["Mean size"])
    assert re.fullmatch(r"2\.\d+ ± 0\.0\d+ per mm", figures["Density g"])


def test_no_density_is_quoted_when_every_law_is_ruled_out():
    answer = fits.comparison_answer(
        trackfit.compare(r.tracks(), ["exponential"], fixed=r.S, toys=100)
    )
    assert (answer.grade, answer.figures) == ("bad", [("Acceptable laws", "none")])


@pytest.mark.parametrize(
    ("result", "words", "images"),
    [
        (r.posterior, "R-hat", 6),
        (r.compared, "1 of 2 laws can describe these data", 5),
        (r.free, "Density of visible streamers", 4),
        (r.eight_blobs, "With only 8 blobs", 7),
    ],
)
def test_a_loaded_result_is_reported(result, words, images, tmp_path):
    result().save(tmp_path / "saved.json")
    page = written(trackfit.load(tmp_path / "saved.json"), tmp_path)
    assert re.findall(r'<section id="(\w+)"', page) == [
        "answer",
        "table",
        "plots",
        "diagnostics",
        "repeat",
    ]
    assert words in page
    assert page.count("<img ") == images
    assert checksum(getattr(result(), "data", r.tracks())) in page


def test_the_page_says_which_plots_are_left_out():
    def notes(fit):
        return " ".join(plot.caption for plot in gallery.of_law(fit) if plot.draw is None)

    gaps = notes(trackfit.fit(trackfit.Histograms(gaps=[30, 20, 15, 9]), "exponential", fixed=r.S))
    assert "no histogram of blobs" in gaps
    assert "g and mean has no bound" in gaps
    scratch = trackfit.Histograms({4: 30, 2001: 1}, [9, 5])
    assert "makes them slow" in notes(trackfit.fit(scratch, "exponential", fixed=r.S | {"mean": 4}))
    assert not notes(r.good())


def test_the_page_depends_on_the_result_alone(tmp_path, monkeypatch):
    monkeypatch.delattr(matplotlib, "pyplot", raising=False)
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)  # any use of pyplot now fails
    table = r.odd_tracks()[1]
    first = written(table, tmp_path)
    with matplotlib.rc_context({"font.size": 30, "text.color": "white"}):
        assert written(table, tmp_path) == first
        assert matplotlib.rcParams["font.size"] == 30


def test_the_test_of_another_fit_and_other_things_are_refused(tmp_path):
    with pytest.raises(InputError, match="not the test of this result"):
        written(r.rejected(), tmp_path, goodness=goodness(r.good()))
    with pytest.raises(InputError, match="cannot report a Tracks"):
        written(r.tracks(), tmp_path)
    with pytest.raises(InputError, match="folder does not exist"):
        written(r.good(), tmp_path / "absent")
    assert not list(tmp_path.iterdir())


def test_files_and_parts_of_files_have_checksums_and_pipes_do_not(tmp_path):
    (file := tmp_path / "data.root").write_bytes(b"abc")
    facts = provenance.file_facts([f"{file}:blobs", file, "-", tmp_path / "gone"])
    assert facts[0] == (f"SHA-256 of the file {file}", hashlib.sha256(b"abc").hexdigest())
    assert [value for _, value in facts[1:]] == ["cannot be read again for a checksum"] * 2


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.lists(st.text("01?", min_size=1, max_size=12), min_size=2, max_size=5))
def test_the_checksum_of_data_sees_every_cell_but_not_names_or_parts(scans):
    whole = checksum(trackfit.Tracks(scans, 1))
    assert (
        checksum(trackfit.Tracks(scans[:1], 1, names=["a"]), trackfit.Tracks(scans[1:], 1)) == whole
    )
    others = [[*scans[:-1], scans[-1][:-1] + "01"[scans[-1][-1] == "0"]], ["".join(scans)]]
    assert whole not in [
        checksum(trackfit.Tracks(scans, 2)),
        *(checksum(trackfit.Tracks(o, 1)) for o in others),
    ]


def test_the_command_reports_a_stream_from_a_sample(tmp_path, monkeypatch):
    monkeypatch.setattr(subsamples, "SAMPLED_TRACKS", 42)
    trackfit.write(r.tracks(), scan := tmp_path / "scan.txt")
    command = ["ionization", str(scan), "--fix", "s=0.2", "--fix", "mean=0.4", "--fix", "cv=0.4"]
    plain, reported = (
        CliRunner().invoke(app, command + more) for more in ([], ["--report", f"{tmp_path}/r.html"])
    )
    assert (reported.exit_code, reported.stdout) == (0, plain.stdout)
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    for words in ("45 of 45", "a sample of 42 of the 45 tracks", checksum(r.tracks())):
        assert words in page
    assert CliRunner().invoke(app, [*command, "--report", str(scan)]).exit_code == 2


def test_the_sample_is_even_and_does_not_depend_on_the_parts(monkeypatch):
    import pandas as pd

    monkeypatch.setattr(subsamples, "SAMPLED_TRACKS", 1000)
    table = pd.DataFrame({"track": np.arange(10_000)})
    kept = []
    for size in (700, 10_000):
        sample = subsamples.RowSample()
        for first in range(0, len(table), size):
            sample.add(table[first : first + size])
        kept.append(sample.table["track"].tolist())
    assert kept[0] == kept[1] == sorted(set(kept[0]))
    assert np.histogram(kept[0], 4)[0] == pytest.approx([250] * 4, abs=45)


_LOOK = """<script>onload = () => {
  const frames = [...document.querySelectorAll("iframe")];
  const seen = frames.map(({contentDocument: page, contentWindow: view}) => {
    const all = selector => [...page.querySelectorAll(selector)];
    return {
      cut: all("body *").filter(e => e.getBoundingClientRect().right > view.innerWidth + 1).length,
      images: all("img").map(image => image.naturalWidth > 0 && image.alt.length > 0),
      foreign: all("b, script, link, [href], [src]:not([src^='data:'])").length,
      text: page.body.innerText,
    };
  });
  document.body.textContent = JSON.stringify(seen);
}</script>"""


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium on PATH")
@pytest.mark.slow
def test_a_browser_shows_the_whole_page_at_desktop_and_phone_widths(tmp_path):
    command = f"trackfit fit {r.NAMES[0]} {'x' * 200}"
    page = written(
        r.joint(), tmp_path, goodness=goodness(r.joint(), 30), command=command, files=[r.NAMES[0]]
    )
    frames = "".join(
        f'<iframe width="{width}" srcdoc="{html.escape(page)}"></iframe>' for width in (1200, 360)
    )
    (tmp_path / "look.html").write_text(
        f'<meta charset="utf-8">{_LOOK}<body>{frames}', encoding="utf-8"
    )
    browser = [
        "chromium",
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--dump-dom",
        f"--user-data-dir={tmp_path / 'profile'}",
    ]
    if hasattr(os, "geteuid") and os.geteuid() == 0:  # as root, chromium starts in no other way
        browser.append("--no-sandbox")
    run = subprocess.run(
        [*browser, (tmp_path / "look.html").as_uri()], capture_output=True, timeout=120, check=True
    )
    desktop, phone = json.loads(
        html.unescape(re.search("<body>(.*)</body>", run.stdout.decode(), re.S)[1])
    )
    for seen in (desktop, phone):
        assert (seen["cut"], seen["foreign"], seen["images"]) == (0, 0, [True] * 9)
        for words in (
            *(f"g[{name}]" for name in r.NAMES),
            command,
            "The model describes these data",
            "numpy",
        ):
            assert words in seen["text"]


def test_a_fit_without_a_law_has_one_error_of_g():
    rates = r.free()._rates.copy()
    rates[1:] *= 1.04  # a biased bootstrap, whose interval is lopsided
    lopsided = replace(r.free(), _rates=rates)
    for name, figure in fits.nonparametric_answer(lopsided).figures:
        assert f"{name}: {figure.replace('per ', '1/')}" in str(lopsided)


def test_a_report_does_not_replace_its_input(tmp_path):
    (tmp_path / "report.html").write_text("0110")
    with pytest.raises(InputError, match="one of the input files"):
        written(r.good(), tmp_path, files=[tmp_path / "report.html"])
    assert (tmp_path / "report.html").read_text() == "0110"


def test_a_weaker_test_does_not_hide_a_rejection(tmp_path, monkeypatch):
    monkeypatch.setattr(gallery, "of_law", lambda result: [])
    fit = copy.copy(r.rejected())
    keep(fit, goodness(r.rejected()).gof)
    for options in ({}, {"goodness": goodness(r.rejected(), 10)}):
        assert "The model does not describe these data" in written(fit, tmp_path, **options)
