import errno
import os

import pytest

from trackfit.base.errors import InputError
from trackfit.base.files import all_or_none, atomic, write_text


@pytest.mark.parametrize(
    ("number", "expected", "message"),
    [(errno.ENOSPC, InputError, "cannot write .*free space"), (errno.ENOENT, KeyError, "tidying")],
)
def test_a_full_disk_is_named_though_the_writer_fails_again(number, expected, message, tmp_path):
    def write():
        with atomic(tmp_path / "figure.pdf") as scratch:
            try:
                scratch.write_text("half")
                raise OSError(number, "the cause")
            finally:
                raise KeyError("tidying")

    (tmp_path / "figure.pdf").write_text("old")
    with pytest.raises(expected, match=message):
        write()
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("has_links", [True, False])
def test_a_locked_file_takes_the_other_outputs_back(has_links, tmp_path, monkeypatch):
    def refuse(*paths):
        raise PermissionError(errno.EACCES, "it is in use")

    def replace(source, target):
        (refuse if target.name == "locked" else os.rename)(source, target)

    def write():
        with all_or_none():
            for name in ("first", "absent", "locked"):
                write_text(tmp_path / name, "new")

    old = {"first": "old", "locked": "old too"}
    for name, text in old.items():
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(os, "replace", replace)
    if not has_links:
        monkeypatch.setattr(os, "link", refuse)
    with pytest.raises(InputError, match="locked: it is in use"):
        write()
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == old
