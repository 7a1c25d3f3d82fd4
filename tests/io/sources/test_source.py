"""Paths, standard input and file objects."""

import io
import sys

import pytest

import trackfit
from tests.io.samples import COUNTS, TABLE, as_file
from trackfit import InputError


def test_standard_input_and_text_files(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(as_file(TABLE.encode("utf-16"))))
    assert trackfit.read("-", "0.1mm") == COUNTS
    file = io.StringIO(TABLE)
    assert trackfit.read(file, "0.1mm") == COUNTS
    assert not file.closed


def test_what_is_not_a_data_file(tmp_path):
    for source in (tmp_path, tmp_path / "absent.csv", "a\0b", TABLE, 3, [1, 2]):
        with pytest.raises(InputError, match="cannot read"):
            trackfit.read(source)
