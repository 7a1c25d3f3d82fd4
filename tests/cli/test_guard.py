"""No command loses a file. The flags are found by introspection, so a new one is tested too."""

import inspect
import os
import shutil
import sys
import typing
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import typer
from matplotlib.figure import Figure
from PIL import Image
from typer.testing import CliRunner

import trackfit
from trackfit.base.errors import InputError
from trackfit.base.files import check_writable, write_text
from trackfit.cli import kinds
from trackfit.cli.app import app
from trackfit.cli.guard import Reads, Writes, guarded, marks

COMMANDS = {
    entry.callback.__name__.replace("_", "-"): entry.callback for entry in app.registered_commands
}
OUTPUTS = [(name, flag) for name in COMMANDS for flag in marks(COMMANDS[name], Writes)]
RELEASED = Path(__file__).parent.parent / "released" / "outputs"

# The options that take text which is no file name. Any other must be marked Reads or Writes.
NOT_FILES = {
    *("h", "columns", "encoding", "decimal", "window", "scheduler", "reference", "exclude"),
    *("law", "laws", "scanner", "arrivals", "fix", "constrain", "start", "prior", "others"),
    *("shared", "separate", "blob_range", "gap_range", "exclude"),
    *("pitch", "angle", "chips", "cluster_sizes", "diffusion"),
}

# What a command needs besides its files.
SETTINGS = {
    "intervals": "--h 0.1 --s 0.5 --window 0:1",
    "simulate": "--g 2.5 --mean 0.4 --cv 0.4 --s 0.2 --h 0.1 --tracks 3 --cells 60",
    "simulate-hits": "--g 30 --pitch 0.0055cm --tracks 3",
    "scan": "--paths paths.csv",
}
SCANS = "# h = 0.1 mm\n0011100110\n0110001110\n"


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.txt").write_text(SCANS)


PROGRAM = typer.main.get_command(app)


def run(line):
    return CliRunner().invoke(app, line.split(), catch_exceptions=False)


def flag_of(parameter):
    return "--" + parameter.replace("_", "-")


def refusal(command, line, source="absent.txt"):
    """Return the error of a command. Had it started work, it would have missed its input."""
    source = "" if command.startswith("simulate") else source
    before = {path: path.read_bytes() for path in Path().iterdir() if path.is_file()}
    words = f"{source} {SETTINGS.get(command, '')} {line}".split()
    direct = PROGRAM.commands[command]  # a runner would build all the commands anew for each call
    with direct.make_context(command, words) as context, pytest.raises(InputError) as error:
        COMMANDS[command].__wrapped__(**context.params)
    assert {path: path.read_bytes() for path in Path().iterdir() if path.is_file()} == before
    return str(error.value)


def passes(mark, name, force=False):
    """Tell whether the guard lets an output of this kind go to a file."""

    def command(out: typing.Annotated[str, mark]):
        pass

    try:
        guarded(command)(out=str(name), force=force)
    except InputError:
        return False
    return True


def takes_text(annotation):
    return annotation in (str, Path) or any(map(takes_text, typing.get_args(annotation)))


def unmarked(command):
    marked = {*marks(command, Reads), *marks(command, Writes)}
    parameters = inspect.signature(command).parameters
    texts = {name for name in parameters if takes_text(parameters[name].annotation)}
    return texts - marked - NOT_FILES


@pytest.mark.parametrize("command", COMMANDS)
def test_every_path_is_declared_an_input_or_an_output(command):
    assert not unmarked(COMMANDS[command]), "mark it with Reads() or Writes(kind)"
    assert "--force" in run(f"{command} -h").stdout


def test_an_undeclared_path_is_noticed():
    def command(plot: typing.Annotated[str | None, typer.Option()], more: list[Path], n: int):
        pass

    assert unmarked(command) == {"plot", "more"}


@pytest.mark.parametrize(("command", "output"), OUTPUTS)
def test_no_output_replaces_an_input_even_by_force(command, output):
    os.symlink("mine.txt", "soft")
    os.link("mine.txt", "hard")
    os.symlink(".", "here")
    options = {each.name: each for each in PROGRAM.commands[command].params}
    for parameter in marks(COMMANDS[command], Reads):
        for name in ("mine.txt", os.path.abspath("mine.txt"), "soft", "hard", "here/./mine.txt"):
            line = f"{flag_of(output)} {name} --force"
            if options[parameter].param_type_name == "argument":
                message = refusal(command, line, source="mine.txt")
            else:
                message = refusal(command, f"{line} {flag_of(parameter)} mine.txt")
            assert "as the input mine.txt" in message


@pytest.mark.parametrize(("command", "output"), OUTPUTS)
def test_a_bad_output_is_refused_before_any_work(command, output):
    os.symlink("circle", "circle")
    causes = {
        "mine.txt": "would replace mine.txt",
        "nowhere/out": "folder does not exist",
        "mine.txt/out": "folder does not exist",
        ".": "is a folder",
        "circle": "cannot write circle",
        "x" * 300: "cannot write",
        "--json": "is a flag",
    }
    for name, cause in causes.items():
        assert cause in refusal(command, f"{flag_of(output)} {name}")
    for other in marks(COMMANDS[command], Writes).keys() - {output}:
        line = f"{flag_of(output)} new {flag_of(other)} ./new --force"
        assert "as the output of" in refusal(command, line)


def test_a_folder_that_takes_no_file_is_found_before_any_work(monkeypatch):
    def read_only(**_):
        raise OSError(30, "Read-only file system")

    assert "is a folder" in refusal("fit", "--save results/")
    monkeypatch.setattr("tempfile.TemporaryFile", read_only)
    assert "Read-only file system" in refusal("fit", "--save fit.json")


def test_a_current_folder_that_was_removed(tmp_path):
    os.mkdir("gone")
    os.chdir("gone")
    os.rmdir(tmp_path / "gone")
    with pytest.raises(InputError, match="folder does not exist"):
        check_writable("fit.json")


def test_an_input_is_known_by_a_part_by_the_home_folder_and_as_a_stream(monkeypatch):
    monkeypatch.setenv("HOME", os.getcwd())
    shutil.copy("mine.txt", "a.root")
    assert "already uses" in refusal("fit", "--save a.root --force", "a.root:dir:blobs")
    assert "already uses" in refusal("fit", "--save mine.txt --force", "~/mine.txt")
    with open("mine.txt", "r+") as file, monkeypatch.context() as patch:
        patch.setattr(sys, "stdin", file)
        assert "as standard input" in refusal("fit", "--save mine.txt --force", "-")
        patch.setattr(sys, "stdout", file)
        assert "standard output goes to" in refusal("fit", "", "mine.txt")
        assert "as standard output" in refusal("fit", "--save mine.txt --force")


@pytest.mark.parametrize("flag", ["--report", "--save"])
def test_a_flag_taken_for_a_switch_spares_the_scan_unless_forced(flag):
    shutil.copy("mine.txt", "pion.txt")
    done = run(f"fit {flag} pion.txt mine.txt")
    assert (done.exit_code, done.stdout) == (2, "")
    assert "file to write" in done.stderr
    assert Path("pion.txt").read_text() == SCANS


def test_force_replaces_another_kind_and_then_the_command_can_run_again():
    simulate = f"simulate {SETTINGS['simulate']} --out mine.txt"
    assert run(simulate).exit_code == 2
    assert run(f"{simulate} --force").exit_code == 0
    assert run(simulate).exit_code == 0
    os.chmod("mine.txt", 0o444)
    assert "write-protected" in run(simulate).stderr


def test_an_empty_name_as_from_an_unset_variable_is_not_passed_over():
    assert "calibration: the name is empty" in refusal("ionization", "--calibration=")
    assert "--save is empty" in run("fit absent.txt --save=").stderr


def test_a_name_that_promises_another_format():
    for name in ("fit.pdf", "fit.PNG", "fit.json", "fit.html.gz"):
        assert "end the name in .html" in refusal("fit", f"--report {name} --force")
    done = run(f"simulate {SETTINGS['simulate']} --out scans.xlsx")
    assert done.exit_code == 0
    assert "format .xlsx" in done.stderr


MARKS = {mark.kind: mark for name in COMMANDS for mark in marks(COMMANDS[name], Writes).values()}


@pytest.mark.parametrize("path", sorted(RELEASED.iterdir()), ids=lambda path: path.name)
def test_an_output_of_the_release_is_replaced_by_its_own_kind_only(path):
    own_kind = getattr(kinds, path.name.partition(".")[0].upper())
    shutil.copyfile(path, path.name)
    assert [kind for kind, mark in MARKS.items() if passes(mark, path.name)] == [own_kind]


def test_draws_that_are_open_elsewhere_are_known():
    shutil.copyfile(RELEASED / "draws.nc", "draws.nc")
    with h5py.File("draws.nc", "r"):
        assert passes(MARKS[kinds.DRAWS], "draws.nc")


def test_files_that_only_resemble_outputs_are_kept():
    Path("page.html").write_text("<!DOCTYPE html><title>Logbook</title>")
    Path("settings.json").write_text('{"format": 1, "kind": "run"}')
    Path("tracks.json").write_text('{"tracks": [\n{"track": 1, "x": 2}]}')
    Path("runs.csv").write_text("track,cells,g\n1,400,2.5\n")
    Path("cut.gz").write_bytes(b"\x1f\x8b\x08")
    pd.DataFrame({"track": [1]}).to_parquet("runs.parquet")
    h5py.File("data.h5", "w").close()
    with h5py.File("trace.nc", "w") as file:  # as from any sampler
        file.create_group("posterior").update(chain=[0], draw=[0], g=[[2.5]])
    Path("results.csv").write_text("track,cells,g,error,lower,upper\n1,400,2.5,0.1,2.4,2.6\n")
    Path("geant.txt").write_text(f"# note: simulated with Geant4\n{SCANS}")
    np.save("cells.npy", np.eye(4, dtype=bool))
    Image.new("L", (1650, 20)).save("film.tif", dpi=(300, 300))
    wide = Figure(figsize=(15, 1), dpi=110)  # as an overlay is
    for suffix in ("png", "pdf", "svg"):
        wide.savefig(f"figure.{suffix}", metadata={"Title": "My own trackfit plot of pions"})
    wide.savefig("figure.jpg")
    wide.savefig("figure.tif")
    # pdflatex copies into a document what its figures say of themselves.
    Path("thesis.pdf").write_text(
        "%PDF-1.4\n7 0 obj\n<< /Creator (trackfit plot) >>\nendobj\n"
        "17 0 obj\n<< /Creator (TeX) >>\nendobj\ntrailer\n<< /Info 17 0 R >>"
    )
    for path in Path().iterdir():
        assert not [mark for mark in MARKS.values() if passes(mark, path)], path
    Path("empty").touch()  # as mktemp leaves it
    assert all(passes(mark, "empty") for mark in MARKS.values())


KNOWN = "--fix s=0.2 --fix mean=0.4 --fix cv=0.4"
FIRST_RUNS = [
    f"simulate {SETTINGS['simulate']} --out a.npy",
    f"intervals ends.csv {SETTINGS['intervals']} --out a.txt.gz",
    f"sample mine.txt {KNOWN} --toys 0 --ess 100 --max-steps 4 --netcdf a.nc --save a.json",
    f"ionization mine.txt {KNOWN} --out a.csv --report a.html",
    f"ionization mine.txt {KNOWN} --out a.json",
    f"ionization mine.txt {KNOWN} --out a\udcff.parquet",  # a name that is not UTF-8
    "scan film.png --paths paths.csv --out a.txt --overlay a.png",
]


@pytest.mark.parametrize("line", FIRST_RUNS)
def test_what_a_command_writes_today_it_may_replace(line):
    Path("ends.csv").write_text("track,start,end\nA,0.1,0.3\n")
    Path("paths.csv").write_text("x0,y0,x1,y1\n10,30,290,30\n")
    Image.fromarray(solid_track()).save("film.png")
    run(line)
    command, *words = line.split()
    for parameter, mark in marks(COMMANDS[command], Writes).items():
        if flag_of(parameter) in words:
            written = Path(words[words.index(flag_of(parameter)) + 1])
            assert written.stat().st_size
            assert passes(mark, written)


def solid_track():
    picture = np.full((60, 300), 200, np.uint8)
    picture[27:34] = 50
    return picture


def test_an_overlay_is_known_in_every_format(monkeypatch):
    path = pd.DataFrame([{"x0": 10, "y0": 30, "x1": 290, "y1": 30}])
    result = trackfit.scan(solid_track(), path)
    # What is drawn on the page takes time, and does not matter.
    monkeypatch.setattr("trackfit.photo.overlay._draw_page", lambda *arguments: None)
    for name in ("a.png", "a.pdf", "a.svg", "a.jpg", "a.tif"):
        trackfit.overlay(result, name)
        assert [kind for kind, mark in MARKS.items() if passes(mark, name)] == [kinds.OVERLAY]


def test_simulated_cells_are_known_and_stay_a_numpy_file():
    simulate = f"simulate {SETTINGS['simulate']} --seed 1 --out"
    assert [run(f"{simulate} {name}").exit_code for name in ("a.npy", "a.npy", "a.txt")] == [0] * 3
    cells = trackfit.read("a.txt").cells
    assert np.array_equal(np.load("a.npy", mmap_mode="r"), cells)
    assert np.array_equal(trackfit.read("a.npy").cells, cells)
    assert not passes(MARKS[kinds.INTERVAL_SCANS], "a.npy")


@pytest.mark.parametrize(
    "line",
    [
        f"fit mine.txt {KNOWN} --toys 0 --save a.json --plot b.png",
        f"ionization mine.txt {KNOWN} --out a.csv --plot b.png",
        "scan film.png --paths paths.csv --out a.txt --overlay b.png",
    ],
)
def test_a_command_writes_all_its_files_or_none(line, monkeypatch):
    def full_disk(*arguments, **options):
        raise OSError(28, "No space left on device")

    Path("paths.csv").write_text("x0,y0,x1,y1\n10,30,290,30\n")
    Image.fromarray(solid_track()).save("film.png")
    Path(line.split()[-3]).write_text("old")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    monkeypatch.setattr(Figure, "savefig", full_disk)
    assert "cannot write b.png" in run(f"{line} --force").stderr
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_a_result_that_has_not_converged_is_written():
    def command():
        write_text("fit.json", "result")
        raise typer.Exit(1)

    with pytest.raises(typer.Exit):
        guarded(command)()
    assert Path("fit.json").read_text() == "result"
