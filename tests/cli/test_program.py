"""How the program ends when a stream fails or it is stopped. Each test needs a real process."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from typer.testing import CliRunner

from trackfit.cli.app import app

ROOT = Path(__file__).parent.parent.parent

# The real program with one more command, which is spared the second that the numerics take to load.
PROGRAM = """
import os, signal, sys, time
from trackfit.base.files import atomic, write_text
from trackfit.cli import main, options, streams
from trackfit.cli.app import app
signal.signal(signal.SIGINT, signal.default_int_handler)  # a test runner may have it ignored

@app.command()
def work():
{body}

sys.argv = ["trackfit", "work"]
main()
"""
PRINT_AND_SAVE = """
    print("g = 2.5 ± 0.1")
    streams.warn(["a doubt"])
    write_text("saved", "result")
"""


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(ROOT))


def run(script, redirection="", stdout=subprocess.PIPE):
    """Return the status and the two streams. The process leads a group of its own."""
    Path("program.py").write_text(script, encoding="utf-8")
    command = ["sh", "-c", f'exec "$0" program.py {redirection}', sys.executable]
    done = subprocess.run(
        command, stdout=stdout, stderr=subprocess.PIPE, start_new_session=True, timeout=60
    )
    return done.returncode, done.stdout, done.stderr


def test_a_reader_that_leaves_costs_neither_the_files_nor_the_warnings():
    reading, writing = os.pipe()
    os.close(reading)
    status, _, errors = run(PROGRAM.format(body=PRINT_AND_SAVE), stdout=writing)
    os.close(writing)
    assert (status, errors) == (128 + signal.SIGPIPE, b"Warning: a doubt\n")
    assert Path("saved").read_text() == "result"


def test_a_result_that_cannot_be_printed_is_an_error():
    status, _, errors = run(PROGRAM.format(body=PRINT_AND_SAVE), ">&-")
    assert status == 2
    assert errors.splitlines()[1].startswith(b"Error: cannot write to standard output")
    assert Path("saved").read_text() == "result"


def test_warnings_stay_out_of_the_result_if_standard_error_is_closed(monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    assert run(PROGRAM.format(body=PRINT_AND_SAVE), "2>&-") == (0, b"g = 2.5 \\xb1 0.1\n", b"")


def test_ctrl_c_is_quiet_during_an_import_that_turns_it_into_another_error():
    script = """
import signal, sys
from trackfit.cli import main
signal.signal(signal.SIGINT, signal.default_int_handler)

class Interrupted:
    def find_spec(name, *_):
        try:
            if name == "typer":
                signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:
            raise ImportError("as NumPy does")

sys.meta_path.insert(0, Interrupted)
main()
"""
    assert run(script) == (130, b"", b"")


def test_a_kill_that_a_library_swallows_still_ends_the_program_and_leaves_no_file():
    body = """
    class Callback:
        def __del__(self):
            signal.raise_signal(signal.SIGTERM)

    sys.modules["trackfit.cli.process"]._PATIENCE_SECONDS = 0.2
    with atomic("saved") as scratch:
        scratch.write_text("half")
        Callback()
        time.sleep(100)
"""
    assert run(PROGRAM.format(body=body)) == (143, b"", b"")
    assert os.listdir() == ["program.py"]


def test_ctrl_c_is_quiet_while_workers_start_and_does_not_wait_for_their_tasks():
    body = """
    with options.working(2, None) as pool:
        futures = [pool.submit(time.sleep, 100) for _ in range(20)]
        assert futures[-1].cancel()
        time.sleep(0.1)
        os.killpg(0, signal.SIGINT)  # as a terminal does
        time.sleep(100)
"""
    assert run(PROGRAM.format(body=body)) == (130, b"", b"")


@pytest.mark.parametrize(
    ("error", "message"),
    [
        (EOFError("Ran out of input"), "EOFError: Ran out of input"),
        (OSError(28, "No space left on device"), "No space left on device"),
        (MemoryError(), "out of memory"),
    ],
)
def test_a_failure_of_the_machine_is_named(error, message, monkeypatch):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr("trackfit.io.reading.read_samples", fail)
    done = CliRunner().invoke(app, ["fit", "a.txt"], catch_exceptions=False)
    assert done.exit_code == 1
    assert message in done.stderr
