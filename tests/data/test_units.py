"""Units of the cell length."""

import pytest

from trackfit import InputError
from trackfit.data import units


def test_conversion():
    assert [
        units.factor(*pair) for pair in [("mm", "µm"), ("min", "s"), ("bp", "kb"), ("px", "px")]
    ] == pytest.approx([1000, 60, 0.001, 1])
    assert not units.convertible("px", "mm")
    with pytest.raises(InputError, match="'mm' to 's'"):
        units.factor("mm", "s")


def test_spellings():
    assert list(map(units.canonical, ["MM", "Microns", "mb", "Cells", "AU"])) == [
        "mm",
        "um",
        "Mb",
        "cell",
        "AU",
    ]
    assert (units.is_known("Pixels"), units.is_known("blobs")) == (True, False)
