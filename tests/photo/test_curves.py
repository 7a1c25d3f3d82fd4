import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from trackfit.photo import ridge


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    st.floats(50, 2000),
    st.floats(0, 6),
    st.floats(0.1, 3),
    st.floats(0.1, 3),
    st.sampled_from([-1, 1]),
)
def test_an_arc_lies_on_its_circle(radius, start, first, second, sense):
    points = 7 - 3j + radius * np.exp(1j * (start + sense * np.array([0, first, first + second])))
    arc = ridge.through(list(points))
    assert ridge.length(list(points)) == pytest.approx(radius * (first + second))
    assert arc == pytest.approx(
        7 - 3j + radius * np.exp(1j * (start + sense * np.arange(arc.size) / radius))
    )


@pytest.mark.parametrize("middle", [50, 50 + 1e-9j, 50 + 20j])
def test_the_middle_point_may_come_last(middle):
    assert ridge.through([0, 100, middle]) == pytest.approx(ridge.through([0, middle, 100]))


def test_a_shifted_arc_is_measured_along_itself():
    arc = ridge.through([100, 100j, -100])
    inner = ridge.shifted(arc, np.full(arc.size, 10.0))
    assert abs(inner) == pytest.approx(90, abs=0.01)
    assert inner.size - 1 == pytest.approx(90 * np.pi, abs=1)


def test_x_is_the_column_and_y_the_row_from_the_centre_of_a_pixel():
    pixels = np.add.outer(100.0 * np.arange(20), np.arange(30))
    strip = ridge.straighten(pixels, ridge.through([2 + 5j, 14 + 5j]), np.array([0, 1.5]))
    assert strip == pytest.approx(np.add.outer([500, 650], np.arange(2, 15)))
    assert ridge.inside(np.array([-0.4, -0.6, 29.4 + 19.4j, 19.6j]), (20, 30)).tolist() == [
        True,
        False,
        True,
        False,
    ]
