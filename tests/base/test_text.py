import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import trackfit
from tests.examples import MODEL, S, long_histograms
from trackfit.base.files import atomic
from trackfit.base.text import rounded


@settings(derandomize=True, deadline=None)
@given(value=st.floats(-1e3, 1e3), error=st.floats(1e-6, 1e3), power=st.integers(-12, 12))
def test_rounding_loses_under_a_twentieth_of_the_error(value, error, power):
    value, error = value * 10.0**power, error * 10.0**power
    assert abs(float(rounded(value, error)) - value) <= 0.0505 * error


def test_names_stay_text():
    counts = long_histograms(MODEL, 100, 1)
    fit = trackfit.fit({"<b>\x1b[31m$_%": counts, "b": counts}, fixed=S)
    assert "\x1b" not in str(fit)
    assert "<b>" not in fit._repr_html_()
    assert r"\$\_\%" in fit.to_latex()
    assert "\n'=1+1," in trackfit.compare(counts, {"=1+1": "gamma"}, fixed=S, toys=1).to_csv()


def test_an_interrupted_write_keeps_the_old_file(tmp_path):
    def interrupted():
        with atomic(tmp_path / "result") as scratch:
            scratch.write_text("half")
            raise KeyboardInterrupt

    (tmp_path / "result").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
