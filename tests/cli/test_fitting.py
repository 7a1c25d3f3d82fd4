import contextlib
import io
import json
import re
import shutil
import subprocess
import sys

import pytest
from typer.testing import CliRunner

import trackfit
from trackfit.cli.app import app

SIMULATE = "simulate --g 2.5 --mean 0.4 --cv 0.4 --s 0.2 --h 0.1mm --tracks 20 --cells 300"


def run(command, status=0, **options):
    result = CliRunner().invoke(app, command.split(), catch_exceptions=False, **options)
    assert result.exit_code == status, result.output
    return result


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    folder = tmp_path_factory.mktemp("simulated")
    with contextlib.chdir(folder):
        run(f"{SIMULATE} --seed 1 --out a.txt")
        run(f"{SIMULATE} --seed 2 --out b.csv --histograms")
    return folder


@pytest.fixture(autouse=True)
def _scans(simulated, tmp_path, monkeypatch):
    shutil.copytree(simulated, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def warning_of(fit, code):
    (warning,) = (warning for warning in fit.warnings if warning.code == code)
    return warning


def test_a_fit_prints_rounded_values_with_units_and_repeats():
    result = run("fit a.txt --toys 20")
    fit = trackfit.fit(trackfit.read("a.txt"))
    assert f"{fit.values['g']:.2f} ± {fit.errors['g']:.2f}" in result.stdout
    assert all(text in result.stdout for text in ("1/mm", "Fit: converged", "Goodness of fit: p"))
    assert "Warning" not in result.stdout
    undetermined = warning_of(fit, "undetermined")
    assert "s" in re.findall(r"\w+", undetermined)
    assert undetermined in result.stderr
    assert run("fit a.txt --toys 20").stdout == result.stdout


def test_json_is_strict_and_the_saved_fit_repeats_it():
    output = run(
        "fit a.txt b.csv --fix s=0.2 --gap-range 2: --toys 20 --seed 7 --json --save fit.json"
    ).stdout
    record = json.loads(output, parse_constant=pytest.fail)
    fit = trackfit.load("fit.json")
    assert record["format"] == 1
    assert record["law"] == "gamma"
    assert record["converged"] is True
    assert record["loglik"] == fit.loglik
    assert record["parameters"]["g[b]"] == fit.summary().loc["g[b]"].to_dict()
    assert record["gof"]["pvalue"] == trackfit.goodness_of_fit(fit, toys=20).pvalue


def test_json_gives_each_warning_its_code():
    record = json.loads(run("fit a.txt --law exponential --toys 20 --json").stdout)
    by_code = dict(zip(record["warning_codes"], record["warnings"], strict=True))
    fit = trackfit.fit(trackfit.read("a.txt"), "exponential")
    trackfit.goodness_of_fit(fit, toys=20)
    assert by_code["poor-fit"] == warning_of(fit, "poor-fit")


def test_standard_input_and_a_constraint():
    scans = run(f"{SIMULATE} --seed 1").stdout
    output = run("fit - --constrain s=0.2+-0.03 --toys 0 --json", input=scans).stdout
    assert json.loads(output)["parameters"]["s"]["error"] == pytest.approx(0.03, rel=0.05)


def test_the_other_estimators():
    sampled = json.loads(
        run("sample b.csv --prior s=norm(0.2,0.01) --ess 200 --toys 10 --json --netcdf d.nc").stdout
    )
    assert sampled["parameters"]["s"]["value"] == pytest.approx(0.2, abs=0.003)
    compared = json.loads(
        run("compare b.csv --laws gamma,exponential --fix s=0.2 --toys 10 --json").stdout
    )
    assert list(compared["table"]) == ["gamma", "exponential"]
    assert "Nonparametric" in run("fit b.csv --law free --fix s=0.2 --toys 10").stdout


@pytest.mark.parametrize(
    "command", ["fit", "fit --law free", "sample --ess 100", "compare --laws gamma,lognormal"]
)
def test_every_estimator_takes_a_scanner(command):
    flags = "--scanner blurred --close 1 --fix s=0.2 --fix resolution=0.05 --toys 10 --json"
    record = json.loads(run(f"{command} a.txt {flags}").stdout)
    assert (record["format"], record["scanner"], record["close"]) == (2, "blurred", 1)
    estimates = record["fits"]["gamma"] if "fits" in record else record
    assert estimates["parameters"]["resolution"]["value"] == 0.05


@pytest.mark.parametrize(
    ("of_model", "of_optics"),
    [
        ({"resolution": 0.15}, {}),
        ({"close": 2}, {"spot": 0.07, "noise": 0.1, "threshold": 0.4}),
        ({}, {"slit": 0.2, "dropouts": 0.03}),
    ],
)
def test_simulate_imitates_a_scanner_and_records_it(of_model, of_optics):
    effects = of_model | of_optics
    flags = " ".join(f"--{name} {value}" for name, value in effects.items())
    output = run(f"{SIMULATE} --seed 1 {flags}").stdout
    assert all(f"{name} {value}" in output for name, value in effects.items())
    sizes = trackfit.laws.Gamma(0.4, 0.4)
    model = trackfit.TrackModel(2.5, sizes, 0.1, 0.2, unit="mm", **of_model)
    assert trackfit.read(io.StringIO(output)) == model.simulate(20, 300, seed=1, **of_optics)


def test_close_is_by_default_that_of_the_file():
    run(f"{SIMULATE} --seed 1 --close 2 --histograms --out closed.csv")
    assert json.loads(run("fit closed.csv --fix s=0.2 --toys 0 --json").stdout)["close"] == 2


def test_no_convergence_ends_with_status_1():
    assert "NOT converged" in run("sample b.csv --max-steps 4", status=1).stdout


def test_a_fresh_seed_is_recorded():
    first = run(SIMULATE)
    assert run(f"{SIMULATE} --seed {first.stderr.split()[-1]}").stdout == first.stdout


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("fit missing.txt", "missing.txt"),
        ("fit a.txt --fix mean=1,500", "decimal point"),
        ("fit a.txt --fix s=0.2 --fix s=0.3", "once a parameter"),
        ("fit a.txt --constrain s=0.2", "VALUE+-ERROR"),
        ("fit a.txt --blob-range 5", "2:60"),
        ("fit a.txt --dip 1rad", "45deg"),
        ("fit a.txt --dip 20,45", "not one angle"),
        ("fit a.txt --dip 20 --dip 45", "given 2 times"),
        ("fit a.txt --pitch 55um --pitch=50um", "given 2 times"),
        ("fit a.txt --law gama", "gamma"),
        ("fit a.txt --save a.txt", "already uses"),
        ("fit a.txt --save nowhere/fit.json", "folder does not exist"),
        ("fit a.txt --law free --fix g=1", "no parameter but s"),
        ("fit a.txt --law free --fix resolution=0.1", "--scanner blurred"),
        ("fit a.txt --scanner blured", "ideal or blurred"),
        ("fit b.csv --close 1", "whole tracks"),
        ("compare b.csv --close 1", "whole tracks"),
        (f"{SIMULATE} --resolution 0.1 --spot 0.1", "not both"),
        ("sample a.txt --prior s=exit(1)", "scipy.stats"),
        ("simulate --g 1 --s 0.2 --mean 3", "--cv"),
    ],
)
def test_bad_input_ends_with_status_2_and_a_remedy(command, message):
    result = run(command, status=2)
    assert result.stdout == ""
    assert message in result.stderr


def test_help_loads_no_numerical_library():
    loaded = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "trackfit", "fit", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    modules = {line.rpartition("|")[2].strip() for line in loaded.stderr.splitlines()}
    assert "typer" in modules
    assert not modules & {"numpy", "scipy", "pandas", "numba", "rich", "matplotlib"}


@pytest.mark.parametrize(
    ("arrivals", "flags", "recorded", "fixed"),
    [
        (
            "clustered",
            "--extra 1 --spread 0.4",
            "extra 1.0, spread 0.4",
            "extra=1 --fix spread=0.4",
        ),
        ("mixed", "--g-cv 0.5", "g_cv 0.5", "g_cv=0.5"),
    ],
)
def test_arrivals_are_simulated_recorded_and_fitted(arrivals, flags, recorded, fixed):
    run(f"{SIMULATE} {flags} --seed 3 --out c.txt")
    with open("c.txt") as file:
        assert recorded in file.read()
    command = "fit c.txt --fix s=0.2 --fix cv=0.4 --toys 0 --json"
    record = json.loads(run(f"{command} --arrivals {arrivals} --fix {fixed}").stdout)
    g = record["parameters"]["g"]
    assert (record["format"], record["arrivals"]) == (2, arrivals)
    assert abs(g["value"] - 2.5) < 3 * g["error"]
    assert record["loglik"] > json.loads(run(command).stdout)["loglik"] + 2


def test_a_fit_without_a_law_refuses_other_arrivals():
    with pytest.raises(trackfit.InputError, match=r"mixed arrivals.*Fit a law"):
        trackfit.fit_nonparametric(trackfit.read("a.txt"), arrivals="mixed")
    refusal = run("fit a.txt --law free --arrivals clustered --fix extra=1", status=2)
    assert "clustered arrivals" in refusal.stderr


def test_a_fit_without_a_law_names_the_flag_that_gives_its_errors():
    message = run("fit a.txt --law free --toys 0", status=2).stderr
    assert "--toys is 0" in message
    assert "bootstrap" not in message


def test_a_rejection_is_printed_once_and_saved():
    result = run("fit a.txt --law exponential --fix s=0.2 --toys 99 --save fit.json")
    poor_fit = warning_of(trackfit.load("fit.json"), "poor-fit")
    assert result.stdout.count("The model is rejected") == result.stderr.count(poor_fit) == 1
    assert result.stdout.count("model rejected") >= 2
    assert "The model is rejected" in trackfit.load("fit.json").verdict
    assert "Goodness of fit: Not tested." in run("fit a.txt --fix s=0.2 --toys 0").stdout


@pytest.mark.parametrize("typed", ["45deg", "45°", "45.0"])
def test_a_dip_may_have_its_unit(typed):
    assert run(f"{SIMULATE} --seed 1 --dip {typed}").stdout.count(" dip=45\n") == 20
    assert set(trackfit.read("a.txt", dip=typed).dip) == {45}


def test_a_decimal_comma_is_read_as_a_point():
    command = "fit a.txt --toys 0 --fix s=0{0}2 --constrain mean=0{0}4+-0{0}01mm"
    assert run(command.format(",")).output == run(command.format(".")).output


def test_a_repeated_flag_of_one_value_is_warned_of():
    assert "--seed is given 2 times" in run(f"{SIMULATE} --seed 1 --seed 2").stderr
    assert "times" not in run(f"{SIMULATE} --seed 1 --force --force").stderr
