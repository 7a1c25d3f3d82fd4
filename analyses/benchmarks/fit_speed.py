"""Fits and sampling, timed beside what a capable user would write with NumPy, iminuit and emcee.

    python analyses/benchmarks/fit_speed.py [--quick]

The work: gamma sizes of mean 4 cells and cv 0.4, gh = 0.25, s = 0.2 fixed, 10,000 simulated blobs,
warm. Times are processor time, the best of several repeats that take turns.
"""

import argparse
import math
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import arviz
import emcee
import numpy as np
from iminuit import Minuit
from scipy.special import gammaincc

import trackfit

S = 0.2
MODEL = trackfit.TrackModel(0.25, trackfit.laws.Gamma(4.0, 0.4), h=1.0, s=S)
CELLS = round(10_000 * (MODEL.blob_mean + MODEL.gap_mean))
COUNTED = MODEL.simulate(tracks=1, cells=CELLS, seed=1).histograms()
BLOBS = COUNTED.blobs.counts[:-1]  # the last bin is the open one, and is empty
GAPS = COUNTED.gaps.counts[:-1]
START = {"g": 0.3, "mean": 3.5, "cv": 0.5}


def textbook_cost(g, mean, cv):
    """Return minus the log-likelihood, by the renewal inversion f_n = u_n - Σ f_j u_{n-j}.

    u_n is the chance of a blank cell n cells after a blank one, and f_n that it is the first.
    """
    longest = len(BLOBS)
    shape = cv**-2
    x = np.arange(longest + 2) - 1 + 2 * S
    z = np.maximum(x, 0) * shape / mean
    excess = mean * gammaincc(shape + 1, z) - x * gammaincc(shape, z)  # E max(D - x, 0)
    rates = -g * np.diff(excess)
    u = np.concatenate([[1.0], np.exp(-np.cumsum(rates))])
    f = np.zeros(longest + 2)
    for n in range(1, longest + 2):
        f[n] = u[n] - f[1:n] @ u[n - 1 : 0 : -1]
    blob_starts = -np.expm1(-rates[0])
    log_blob_pmf = np.log(np.maximum(f[2:], 1e-300) / blob_starts)
    log_gap_pmf = np.log(blob_starts) - rates[0] * np.arange(len(GAPS))
    return -(BLOBS @ log_blob_pmf + GAPS @ log_gap_pmf)


textbook_cost.errordef = Minuit.LIKELIHOOD  # as a trackfit.Likelihood has it


def minos_intervals(cost):
    minuit = Minuit(cost, **START)
    minuit.limits = (1e-3, None)
    minuit.migrad().hesse().minos()
    return [
        (minuit.values[name] + error.lower, minuit.values[name] + error.upper)
        for name, error in minuit.merrors.items()
    ]


def fresh_data():
    """Build the data anew, so that no repeat profits from what an earlier one computed."""
    return trackfit.Histograms(BLOBS, GAPS, h=1.0)


def our_intervals():
    fit = trackfit.fit(fresh_data(), "gamma", fixed={"s": S})
    return [fit.interval(name) for name in START]


def our_likelihood_under_minuit():
    return minos_intervals(trackfit.Likelihood(fresh_data(), "gamma", fixed={"s": S}))


def our_effective_samples():
    return min(trackfit.sample(fresh_data(), "gamma", fixed={"s": S}).ess.values())


def textbook_log_posterior(parameters):
    return -textbook_cost(*parameters) if (parameters > 0).all() else -np.inf


def emcee_effective_samples(steps, walkers=32, burn_in=200):
    truth = np.array([0.25, 4.0, 0.4])  # starting here spares it the search for the maximum
    random = np.random.RandomState(1)
    starts = truth * random.normal(1, 0.01, (walkers, len(truth)))
    sampler = emcee.EnsembleSampler(walkers, len(truth), textbook_log_posterior)
    sampler.run_mcmc(emcee.State(starts, random_state=random.get_state()), steps)
    by_parameter = sampler.get_chain(discard=burn_in).T
    return min(float(arviz.ess(draws.reshape(4, -1))) for draws in by_parameter)


@dataclass
class Contestant:
    """A job, with its least processor time so far and its last result."""

    job: Callable[[], Any]
    runs_a_round: int
    seconds: float = math.inf
    result: Any = None

    def take_turn(self):
        for _ in range(self.runs_a_round):
            begun = time.process_time()
            self.result = self.job()
            self.seconds = min(self.seconds, time.process_time() - begun)


def race(contestants, rounds):
    """Let the jobs take turns, so that a change in the machine's load meets them all."""
    for _ in range(rounds):
        for contestant in contestants:
            contestant.take_turn()


def time_fits(rounds):
    ours = Contestant(our_intervals, runs_a_round=10)
    textbook = Contestant(lambda: minos_intervals(textbook_cost), runs_a_round=1)
    driven = Contestant(our_likelihood_under_minuit, runs_a_round=2)
    race([ours, textbook, driven], rounds)
    miss = np.max(np.abs(np.subtract(ours.result, textbook.result)) / np.diff(textbook.result))
    print(
        f"{BLOBS.sum()} blobs; the intervals differ from MINOS by at most {miss:.1e} of their width"
    )
    print(f"fit and three intervals: {ours.seconds * 1e3:.2f} ms")
    print(
        f"  NumPy under iminuit: {textbook.seconds * 1e3:.1f} ms, "
        f"{textbook.seconds / ours.seconds:.0f} times as long"
    )
    print(
        f"  trackfit.Likelihood under iminuit: {driven.seconds * 1e3:.1f} ms, "
        f"{driven.seconds / ours.seconds:.1f} times as long"
    )


def time_scanners(rounds):
    """Time the blurred fit beside the ideal one, on data with and without blur."""
    for spot in (0.0, 0.7, 1.5):
        counted = MODEL.simulate(tracks=1, cells=CELLS, seed=1, spot=spot).histograms()
        data = trackfit.Histograms(counted.blobs, counted.gaps, h=1.0)
        ideal, blurred = (
            Contestant(partial(trackfit.fit, data, fixed={"s": S}, scanner=name), runs_a_round=4)
            for name in ("ideal", "blurred")
        )
        race([ideal, blurred], rounds)
        print(
            f"blurred fit, spot of {spot:g} cells: {blurred.seconds * 1e3:.1f} ms, "
            f"{blurred.seconds / ideal.seconds:.1f} times the ideal fit"
        )


def time_sampling(rounds, emcee_steps):
    ours = Contestant(our_effective_samples, runs_a_round=4)
    textbook = Contestant(lambda: emcee_effective_samples(emcee_steps), runs_a_round=1)
    race([ours, textbook], rounds)
    our_rate = ours.result / ours.seconds
    textbook_rate = textbook.result / textbook.seconds
    print(
        f"effective samples a second: {our_rate:.0f}; NumPy under emcee: {textbook_rate:.0f}; "
        f"{our_rate / textbook_rate:.0f} times as many"
    )


def least_wall_time(python_arguments, runs):
    times = []
    for _ in range(runs):
        begun = time.perf_counter()
        subprocess.run([sys.executable, *python_arguments], check=True, capture_output=True)
        times.append(time.perf_counter() - begun)
    return min(times)


def time_start_up(runs):
    ours = least_wall_time(["-m", "trackfit", "--help"], runs)
    typer_alone = least_wall_time(["-c", "import typer"], runs)
    print(
        f"trackfit --help: {ours * 1e3:.0f} ms; import typer: {typer_alone * 1e3:.0f} ms; "
        f"{ours / typer_alone:.1f} times as long"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="one short round, for rough figures")
    if parser.parse_args().quick:
        time_fits(rounds=1)
        time_scanners(rounds=1)
        time_sampling(rounds=1, emcee_steps=300)
        time_start_up(runs=1)
    else:
        time_fits(rounds=15)
        time_scanners(rounds=15)
        time_sampling(rounds=2, emcee_steps=1500)
        time_start_up(runs=9)


if __name__ == "__main__":
    main()
