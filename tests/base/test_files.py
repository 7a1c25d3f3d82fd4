import errno

import pytest

from trackfit.base.errors import InputError
from trackfit.base.files import atomic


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
