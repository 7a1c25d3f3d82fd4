"""The terminal, the notebook and the exports show the same fields."""

import csv
import html
import io
import re

import pytest

from tests import example_results as r


@pytest.mark.parametrize(
    "result", [r.tracks, r.joint, r.undetermined, r.posterior, r.free, r.compared]
)
def test_a_notebook_shows_what_a_terminal_does(result):
    page = result()._repr_html_()
    text = repr(result())
    shown = [html.unescape(cell) for cell in re.findall(r">([^<>]+)</", page)]
    assert " ".join(shown).split() == [
        word for word in text.split() if not re.fullmatch("--+", word)
    ]
    assert "<b>" not in page
    assert "mathjax_ignore" in page


def test_csv_keeps_every_digit():
    rows = csv.DictReader(io.StringIO(r.joint().to_csv()))
    assert {row["parameter"]: float(row["value"]) for row in rows} == r.joint().values


def test_latex_escapes_names_and_carries_the_warnings():
    assert r"\_π \$x\$ \textless{}b\textgreater{}" in r.joint().to_latex()
    assert "\n% Warning: These data cannot determine mean, s" in r.undetermined().to_latex()
