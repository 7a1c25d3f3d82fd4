"""Every refusal that names a flag is provoked, and its advice is followed where it was given.

A row begins with a few words of the refusal. The last test finds the refusals that lack a row.
"""

import ast
import contextlib
import io
import json
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import uproot
from PIL import Image
from typer.testing import CliRunner

import trackfit
from tests.photo.pictures import photograph
from trackfit import InputError
from trackfit.cli.app import app
from trackfit.model.arrivals.base import Arrivals
from trackfit.model.arrivals.clustered import Clustered

COUNTS = "1,20,30\n2,15,9\n3,7,4\n"
HITS = "0,3,5\n0,12,6\n1,4,80\n"
INTERVALS = "1,2\n4,6\n8,9\n"
SIMULATE = "simulate --g 0.25 --mean 4 --cv 0.4 --s 0.2 --tracks 8 --cells 200 --seed 1"


def hepdata(name):
    return json.dumps(
        {
            "independent_variables": [{"header": {"name": "length"}, "values": [{"value": 1}]}],
            "dependent_variables": [{"header": {"name": name}, "values": [{"value": 7}]}],
        }
    )


def run(words, status=0):
    words = shlex.split(words) if isinstance(words, str) else words
    result = CliRunner().invoke(app, words, catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    with contextlib.chdir(tmp_path_factory.mktemp("advice")):
        run(f"{SIMULATE} --out a.txt")
        run(f"{SIMULATE} --histograms --out counts.csv")
        run("simulate-hits --g 25/cm --pitch 55um --tracks 120 --seed 1 --out hits.csv")
        run("simulate-hits --g 10/cm --pitch 55um --tracks 120 --seed 1 --out sparse.csv")
        run("fit a.txt --fix s=0.2 --fix cv=0.4 --toys 0 --save fit.json")
        run(f"{FIT} {CLUSTERED} --save clustered.json")
        Path("printed.json").write_text(run("fit a.txt --fix s=0.2 --toys 0 --json").stdout)
        Path("protected.txt").write_text(Path("a.txt").read_text())
        Path("protected.txt").chmod(0o444)
        scans = Path("a.txt").read_text()
        Path("scratch.txt").write_text(f"{scans}0110{'1' * 3001}0110\n")
        Path("spans.csv").write_text("start,end\n" + INTERVALS)
        Path("gaps.csv").write_text("length,gaps\n1,9\n2,4\n")
        Path("unnamed.csv").write_text("length,count\n1,9\n2,4\n")
        frame = pd.DataFrame({"track": [0, 0, 1], "x": [3, 12, 4], "y": [5, 6, 80]})
        frame.to_parquet("hits.parquet")
        pd.DataFrame({"track": [4, 4], "x": [[3], [4]], "y": [[5], [6]]}).to_parquet(
            "lists.parquet"
        )
        np.save("cells.npy", [[0, 1, 1, 0]])
        with uproot.recreate("tree.root") as file:
            file["hits"] = frame
        with uproot.recreate("runs.root") as file:
            file["blobs"] = file["gaps"] = (np.array([9.0, 4.0]), np.array([0.5, 1.5, 2.5]))
        with uproot.recreate("unnamed.root") as file:
            file["one"] = file["two"] = (np.array([9.0, 4.0]), np.array([0.5, 1.5, 2.5]))
        pixels, paths = photograph(0.1, 2.0)
        Image.fromarray(pixels).save("film.png")
        paths.to_csv("paths.csv", index=False)
        paths[:1].assign(y0=paths.y0[0] + 12, y1=paths.y1[0] + 12).to_csv("off.csv", index=False)
        return Path.cwd()


@pytest.fixture(autouse=True)
def _in_a_copy(files, tmp_path, monkeypatch):
    shutil.copytree(files, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


# Reading, in Python and on the command line. A row has the words of the refusal, the source or its
# content, the options that are refused, and the advice: None leaves an option out.

PRINTED = object()  # the value that the message gives
PITCH = {"pitch": "55um"}
SCANNED = {"h": "1", "s": 0.5, "window": "span"}  # the options of scan_intervals

READING = [
    # Text and numbers
    ("is not valid", "length,gaps\n1,9\n# é".encode("cp1252"), {"encoding": "utf-8"}, "encoding"),
    ("give a name such as", "gaps.csv", {"encoding": "german"}, {"encoding": "cp1252"}),
    ("give '.' or ','", "gaps.csv", {"decimal": "point"}, {"decimal": "."}),
    ("or group thousands", "start;end\n1.500;2.500\n", SCANNED, "decimal"),
    ("with or without a unit", "gaps.csv", {"h": "fine"}, {"h": "0.1mm"}),
    # Tables of runs
    ("the lines are not scans", COUNTS, {}, "columns"),
    ("no row of numbers has", COUNTS, {"columns": "length,gaps"}, {"columns": "length,_,gaps"}),
    ("is not a known name", COUNTS, {"columns": "length,a,gaps"}, {"columns": "length,_,gaps"}),
    ("mixes plain names", "gaps.csv", {"columns": "length,blobs=gaps"}, {"columns": "blobs=gaps"}),
    ("Write 0 for no runs", "length,blobs,gaps\na,1,20,30\nb,2,15,9\n", {}, "columns"),
    ("both look like", "length,blobs,blobs,gaps\n1,20,2,30\n2,15,1,9\n", {}, "columns"),
    ("no column named length", "cm,blobs,gaps\n" + COUNTS, {}, "columns"),
    ("no column named length", "blobs,gaps\n20,30\n15,9\n", {}, {"columns": "blobs,gaps"}),
    ("but so has another", "length,blobs [cells],gaps [cells]\n" + COUNTS, {}, "columns"),
    ("no length repeats", "kind,length,seen\ngap,1,30\ngap,2,9\ngap,3,4\n", {}, "columns"),
    ("is not a kind of run", "track,kind,length\n1,1,4\n1,0,3\n1,1,5\n", {}, "columns"),
    ("follow each other", "track,kind,length\n1,gap,4\n1,gap,3\n1,blob,5\n", {}, "columns"),
    ("follow each other", "Track ID,kind,length\n1,gap,4\n1,gap,3\n1,blob,5\n", {}, "columns"),
    ("not a whole number of cells", "length,gaps\n0.1,9\n0.2,4\n", {"h": "0.1mm"}, "columns"),
    ("covers no length", "low,high,gaps\n0.05,0.15,9\n0.15,0.25,4\n", {"h": "0.1mm"}, "columns"),
    ("go in steps of", "length,gaps\n25,9\n50,4\n75,2\n", {"h": "25um"}, "columns"),
    ("no cell length is given", "length [mm],gaps\n0.1,9\n0.2,4\n", {}, "h"),
    ("which runs are blobs", "length,count,n2\n" + COUNTS, {}, "columns"),
    ("which runs are blobs", "length,count\n1,9\n2,4\n", {}, {"source": None, "gaps": "input"}),
    ("which runs are blobs", hepdata("Seen"), {}, "columns"),
    ("which runs are blobs", hepdata(r"$N_\mathrm{seen}$"), {}, "columns"),
    # Blobs and gaps in sources of their own
    ("and not both", "gaps.csv", {"gaps": "gaps.csv"}, {"gaps": None}),
    ("contains whole tracks", None, {"gaps": "a.txt"}, {"gaps": None, "source": "a.txt"}),
    ("contains whole tracks", "1\n1\n10\n", {"source": None, "gaps": "input"}, "columns"),
    ("are the two swapped", None, {"blobs": "gaps.csv"}, {"blobs": "counts.csv"}),
    ("histograms are", "unnamed.root", {}, {"source": None, "blobs": "unnamed.root:one"}),
    # Hits, and a pitch for other data
    ("their pitch is not known", "track,x,y\n" + HITS, {}, "pitch"),
    ("means nothing", "track,x,y\n" + HITS, {"h": "1"}, {"h": None, "pitch": PRINTED}),
    ("is Parquet", "hits.parquet", {}, "pitch"),
    ("not a TH1", "tree.root", {}, "pitch"),
    ("has no TTree", "runs.root", PITCH, {"pitch": None, "h": "55um"}),
    ("is read as", "cells.npy", PITCH, {"pitch": None, "h": "55um"}),
    ("do not come as blobs=", None, PITCH | {"gaps": "gaps.csv"}, {"pitch": None, "h": "55um"}),
    ("If it does, add the header", "a.txt", PITCH, {"pitch": None, "h": "55um"}),
    ("If it does, add the header", HITS, PITCH, "columns"),
    ("Complete the row", "track,x,y\n1,0,3,5\n2,0,12,6\n", PITCH, "columns"),
    ("Hits need track, x and y", "NAME,x,y\n" + HITS, PITCH, "columns"),
    ("two pairs", "track,x,y,col,row\n1,2,3,4,5\n", PITCH, {"columns": "x=col,y=row"}),
    ("or remove the other", "track,trk,x,y\n1,2,3,4\n", PITCH, {"columns": "track=trk"}),
    ("does not suit hits", "hits.parquet", PITCH | {"columns": "gaps=y"}, {"columns": "x=x,y=y"}),
    ("name each, with _", "hits.parquet", PITCH | {"columns": "x,y"}, {"columns": "track,x,y"}),
    ("choose from", "hits.parquet", PITCH | {"columns": "x=u"}, {"columns": "x=x"}),
    ("several lists", "lists.parquet", PITCH, "columns"),
    # Intervals
    ("or track,start,end", INTERVALS, SCANNED, "columns"),
    ("needs a column start", "track,start,finish\na,1,2\n", SCANNED, "columns"),
    ("Write 0 for no runs", "start,end\na,1,2\nb,4,6\n", SCANNED, "columns"),
    ("more than one", "sample,start,end\na,1,2\nb,4,6\n", SCANNED, "columns"),
    ("are scanned as dark", "kind,start,end\ngap,1,2\ngap,4,6\n", SCANNED, "columns"),
    ("which stretch was observed", "spans.csv", SCANNED | {"window": None}, "window"),
]


def in_python(options):
    if "s" in options:
        return trackfit.scan_intervals(**options)
    return trackfit.read(**options)


def as_command(options):
    words = ["intervals" if "s" in options else "fit"]
    for name, value in options.items():
        if value is not None:
            words += [value] if name == "source" else [f"--{name}", str(value)]
    return words


def printed_value(keyword, message):
    """Return the value that a message gives to an option, in Python and to a shell alike."""
    found = re.search(rf'\b{keyword}=(".*?") \(--{keyword} (.*?)\)(?:\W|$)', message)
    value = ast.literal_eval(found[1])
    assert found[2] == shlex.quote(value)
    return value


class DataReadError(Exception):
    """Ends a command as soon as it has its data."""


@pytest.mark.parametrize(
    ("cause", "source", "given", "advice"), READING, ids=[r[0] for r in READING]
)
def test_the_advice_of_a_reader_works(cause, source, given, advice, monkeypatch):
    if isinstance(source, bytes) or not re.fullmatch(r"\w+\.\w+", source or "no.file"):
        Path("input").write_bytes(source if isinstance(source, bytes) else source.encode())
        source = "input"
    options = {"source": source} | given
    with pytest.raises(InputError, match=re.escape(cause)) as refusal:
        in_python(options)
    message = str(refusal.value)
    assert run(as_command(options), status=2).stderr == f"Error: {message}\n"

    for keyword, value in ({advice: PRINTED} if isinstance(advice, str) else advice).items():
        assert value is None or keyword == "source" or f"--{keyword}" in message
        options[keyword] = printed_value(keyword, message) if value is PRINTED else value
    data = in_python(options)

    def stop(found, *arguments, **others):
        assert found == data
        raise DataReadError

    monkeypatch.setattr(trackfit, "fit", stop)
    with contextlib.suppress(DataReadError):
        assert trackfit.read(io.StringIO(run(as_command(options)).stdout)) == data


# Commands. A row has the words of the refusal, a command, what is refused at its end, and what the
# advice puts in its place.

KNOWN = "--fix s=0.2 --fix cv=0.4"
FIT = f"fit a.txt {KNOWN} --toys 0"
FREE = "fit --law free --fix s=0.2 --toys 10"
MEASURE = f"measure --laws gamma {KNOWN} --scanner ideal --toys 19"
COMPARE = f"compare --laws gamma {KNOWN} --toys 1"
SAMPLE = f"sample counts.csv {KNOWN} --toys 0 --ess 100"
CLUSTERED = "--arrivals clustered --fix extra=0.1 --fix spread=2 --fix mean=4"
CALIBRATED = "ionization a.txt --calibration fit.json"
INTERVALS_OF = "intervals spans.csv --h 1 --s 0.5"

COMMANDS = [
    # Files
    ("which is not", SIMULATE, "--out gaps.csv", "--out gaps.csv --force"),
    ("write-protected", SIMULATE, "--out protected.txt", "--out protected.txt --force"),
    (
        "as the output of --json",
        "ionization a.txt",
        "--calibration printed.json",
        "--calibration fit.json",
    ),
    (
        "contains measured intervals",
        "",
        "fit spans.csv",
        f"{INTERVALS_OF} --window 0:9 --out s.txt",
    ),
    # The flags themselves
    ("once a parameter", FIT, "--fix mean:4", "--fix mean=4"),
    ("the first and last length", FIT, "--blob-range 5", "--blob-range 2:60"),
    ("are both given; keep one", FIT, "--workers 2 --scheduler none", ""),
    ("no unit to convert it to", FIT, "--fix mean=400um", "--fix mean=400um --h 0.1mm"),
    ("name a scipy.stats", SAMPLE, "--prior mean=4", "--prior mean=norm(4,0.3)"),
    ("give a unit only to loc", SAMPLE, "--prior mean=gamma(4cells)", "--prior mean=gamma(4)"),
    ("for each", INTERVALS_OF, "--window 0:9 --window 0:8", "--window 0:9"),
    ("write START:END", INTERVALS_OF, "--window 9", "--window 0:9"),
    ("other parameters", "simulate --g 1 --s 0.2 --mean 3", "", "--cv 0.4"),
    ("other parameters", "simulate --g 1 --s 0.2 --mean 3 --law pareto", "", "--set tail=0.3"),
    # Fits
    ("needs whole tracks", f"fit {KNOWN} --toys 0 --exclude 1", "counts.csv", "a.txt"),
    ("is not one track", FIT, "--exclude T1", "--exclude 1"),
    ("without a track", FIT, "--exclude 1,2,3,4,5,6,7,8", "--exclude 1,2,3,4,5,6,7"),
    ("that it would close", f"fit counts.csv {KNOWN} --toys 0", "--close 1", "--scanner blurred"),
    ("has room for", "fit sparse.csv --toys 0", "--gap-range 35:", "--gap-range 3:"),
    ("leave its end open", "fit hits.csv --toys 0", "--gap-range 12:40", "--gap-range 12:"),
    (
        "does not describe pixel hits",
        "fit hits.csv --toys 0",
        "--scanner blurred",
        "--scanner ideal",
    ),
    (
        "cannot occur under",
        "fit a.txt --law fixed --fix s=0.2 --fix mean=4 --toys 0",
        "",
        "--blob-range 4:",
    ),
    (
        "for clustered arrivals",
        f"fit scratch.txt {KNOWN} {CLUSTERED} --toys 0",
        "",
        "--blob-range :60",
    ),
    ("far longer than all others", f"{MEASURE} scratch.txt --exclude ''", "", "--blob-range :400"),
    ("PSIS-LOO", f"{COMPARE} counts.csv {CLUSTERED}", "--loo", ""),
    # Fits without a law
    ("takes its errors from the toys", f"{FREE} a.txt", "--toys 0", "--toys 10"),
    ("no parameter but s", f"{FREE} a.txt", "--fix g=1", ""),
    ("has no resolution", f"{FREE} a.txt --fix resolution=0.5", "", "--scanner blurred"),
    ("without a size law cannot have", f"{FREE} a.txt", "--arrivals mixed", ""),
    ("for a nonparametric fit", f"{FREE} scratch.txt", "", "--blob-range :60"),
    ("start blob_range at 1", f"{FREE} a.txt", "--blob-range 2:", "--blob-range 1:"),
    ("fit each on its own", FREE, "a.txt counts.csv", "a.txt"),
    # Single tracks and photographs
    ("has the law and s already", CALIBRATED, "--fix s=0.2", ""),
    (
        "cannot be calibrated here",
        "ionization a.txt --arrivals clustered",
        "",
        "--calibration clustered.json",
    ),
    ("leave scanner out", CALIBRATED, "--scanner blurred", ""),
    ("leave arrivals out", CALIBRATED, "--arrivals clustered", ""),
    ("do not tell tracks apart", "ionization --fix s=0.2", "unnamed.csv", "a.txt"),
    ("no readable track", "scan film.png --paths off.csv", "", "--search 15"),
]


@pytest.mark.parametrize(
    ("cause", "command", "refused", "advised"), COMMANDS, ids=[r[0] for r in COMMANDS]
)
def test_the_advice_of_a_command_works(cause, command, refused, advised):
    message = run(f"{command} {refused}", status=2).stderr
    assert cause in message
    for flag in set(re.findall(r"--[a-z-]+", advised)) - set(refused.split()):
        assert flag in message
    run(f"{command} {advised}")


@pytest.mark.parametrize(("name", "command"), [("compare", COMPARE), ("measure", MEASURE)])
def test_the_fewest_toys_are_those_that_the_help_and_the_manual_give(name, command):
    manual = (Path(__file__).parents[2] / "docs/api.md").read_text().replace("`", "")
    texts = [" ".join(text.split()) for text in (run(f"{name} --help").stdout, manual)]
    (fewest,) = {
        re.search(rf"With (--toys )?0,.*?{name} (needs )?(\d+)", text)[3] for text in texts
    }
    for toys in (0, int(fewest) - 1):
        assert f"at least {fewest}\n" in run(f"{command} a.txt --toys {toys}", status=2).stderr
    run(f"{command} a.txt --arrivals poisson --toys {fewest}")


def test_ionization_of_a_solid_track_does_not_advise_ionization():
    """The scans of a photograph carry its warnings, and every later command repeats them."""
    assert "hardly any gaps" in run("scan film.png --paths paths.csv --out film.txt").stderr
    said = run("ionization film.txt --fix s=0.5").stderr
    assert "hardly any gaps" in said
    assert not re.search(r"\bionization", said)


def test_arrivals_that_cannot_be_simulated_are_fitted_without_toys(monkeypatch):
    monkeypatch.setattr(Clustered, "streamers", Arrivals.streamers)
    assert "(--toys 0)" in run(f"{FIT} {CLUSTERED} --toys 5", status=2).stderr
    run(f"{FIT} {CLUSTERED} --toys 0")


@pytest.mark.parametrize(("keyword", "wrong"), [("h", None), ("columns", 3)])
def test_the_advice_on_an_argument_that_only_python_can_give_works(keyword, wrong):
    source = {"h": SCANNED | {"source": "spans.csv"}, "columns": {"source": "counts.csv"}}[keyword]
    with pytest.raises(InputError) as refusal:
        in_python(source | {keyword: wrong})
    in_python(source | {keyword: printed_value(keyword, str(refusal.value))})


def test_the_advice_of_the_classes_of_data_works():
    columns = {"track": [0], "x": [3], "y": [5]}
    with pytest.raises(InputError, match=r"pitch='0\.0055cm'"):
        trackfit.Hits(columns)
    assert trackfit.Hits(columns, pitch="0.0055cm").h == 0.0055
    cells = {"T1": "0110"}
    with pytest.raises(
        InputError, match=r"Tracks\(list\(cells.values\(\)\), names=list\(cells\)\)"
    ):
        trackfit.Tracks(cells)
    assert trackfit.Tracks(list(cells.values()), names=list(cells)).names == ("T1",)


TESTED_ABOVE = ["is not available for", "fit without toys", "length to scan with", "give names, as"]
NO_OPTION_MENDS = ["cannot reach"]


def refusals_that_name_a_flag():
    """Yield the place and the words of each error that is made with a flag in its message."""
    package = Path(trackfit.__file__).parent
    for path in package.rglob("*.py"):
        for call in ast.walk(ast.parse(path.read_text())):
            if not isinstance(call, ast.Call):
                continue
            is_refusal = ast.unparse(call.func).endswith(("InputError", "CellError", ".refuse"))
            if is_refusal and re.search(r"--[a-z{]|\boption\(", words := ast.unparse(call)):
                yield f"{path.relative_to(package)}:{call.lineno}", words


def test_every_refusal_that_names_a_flag_has_a_row():
    causes = [row[0] for row in READING + COMMANDS] + TESTED_ABOVE + NO_OPTION_MENDS
    found = refusals_that_name_a_flag()
    assert [place for place, words in found if not any(cause in words for cause in causes)] == []
