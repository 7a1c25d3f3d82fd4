"""Fits and sampling, timed beside what a capable user would write with NumPy, iminuit and emcee.

    python analyses/benchmarks/fit_speed.py

The work: gamma sizes of mean 4 cells and cv 0.4, gh = 0.25, s = 0.2 fixed, 10,000 simulated blobs, warm. Times are
processor time, the best of several runs that take turns.
"""

import subprocess
import sys
import time

import arviz
import emcee
import numpy as np
from iminuit import Minuit
from scipy.special import gammaincc

import trackfit

S = 0.2
MODEL = trackfit.TrackModel(0.25, trackfit.laws.Gamma(4.0, 0.4), 1.0, S)
COUNTED = MODEL.simulate(1, round(10_000 * (MODEL.blob_mean + MODEL.gap_mean)), seed=1).histograms()
BLOBS, GAPS = COUNTED.blobs.counts[:-1], COUNTED.gaps.counts[:-1]
START = {"g": 0.3, "mean": 3.5, "cv": 0.5}


def textbook(g, mean, cv):
    """Minus the log-likelihood by the renewal inversion f_n = u_n - Σ f_j u_{n-j}."""
    n, shape = len(BLOBS), cv**-2
    x = np.arange(n + 2) - 1 + 2 * S
    z = np.maximum(x, 0) * shape / mean
    a = -g * np.diff(mean * gammaincc(shape + 1, z) - x * gammaincc(shape, z))
    u = np.concatenate([[1.0], np.exp(-np.cumsum(a))])
    f = np.zeros(n + 2)
    for k in range(1, n + 2):
        f[k] = u[k] - f[1:k] @ u[k - 1 : 0 : -1]
    start = -np.expm1(-a[0])
    return -(
        BLOBS @ np.log(np.maximum(f[2:], 1e-300) / start)
        + GAPS @ (np.log(start) - a[0] * np.arange(len(GAPS)))
    )


def minos(cost, start):
    minuit = Minuit(cost, **start)
    minuit.errordef, minuit.limits = 0.5, (1e-3, None)
    minuit.migrad().hesse().minos()
    return [
        (minuit.values[name] + error.lower, minuit.values[name] + error.upper)
        for name, error in minuit.merrors.items()
    ]


def data():
    return trackfit.Histograms(BLOBS, GAPS, h=1.0)


def our_fit():
    fit = trackfit.fit(data(), "gamma", fixed={"s": S})
    return [fit.interval(name) for name in START]


def our_likelihood_under_minuit():
    return minos(trackfit.Likelihood(data(), "gamma", fixed={"s": S}), START)


def plain_emcee(walkers=32, steps=1500, burn_in=200):
    centre = np.array([0.25, 4.0, 0.4])  # it is spared the search for the maximum
    random = np.random.RandomState(1)
    sampler = emcee.EnsembleSampler(
        walkers, 3, lambda p: -textbook(*p) if (p > 0).all() else -np.inf
    )
    sampler.run_mcmc(
        emcee.State(centre * random.normal(1, 0.01, (walkers, 3)), random_state=random.get_state()),
        steps,
    )
    chain = sampler.get_chain(discard=burn_in)
    return min(float(arviz.ess(chain[..., i].T.reshape(4, -1))) for i in range(3))


def our_sampler():
    return min(trackfit.sample(data(), "gamma", fixed={"s": S}).ess.values())


def race(jobs, rounds):
    """Return each job's least processor time and its result."""
    best = [(np.inf, None)] * len(jobs)
    for _ in range(rounds):
        for i, (job, repeats) in enumerate(jobs):
            for _ in range(repeats):
                begun = time.process_time()
                result = job()
                best[i] = min(best[i][0], time.process_time() - begun), result
    return best


def start_up(*arguments):
    times = []
    for _ in range(9):
        begun = time.perf_counter()
        subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
        times.append(time.perf_counter() - begun)
    return min(times)


def main():
    (ours, intervals), (peer, theirs), (driven, _) = race(
        [(our_fit, 10), (lambda: minos(textbook, START), 1), (our_likelihood_under_minuit, 2)], 15
    )
    miss = np.max(np.abs(np.subtract(intervals, theirs)) / np.diff(theirs))
    print(
        f"{BLOBS.sum()} blobs; the intervals differ from MINOS by at most {miss:.1e} of their width"
    )
    print(f"fit and three intervals: {ours * 1e3:.2f} ms")
    print(f"  NumPy under iminuit: {peer * 1e3:.1f} ms, {peer / ours:.0f} times as long")
    print(
        f"  trackfit.Likelihood under iminuit: {driven * 1e3:.1f} ms, {driven / ours:.1f} times as long"
    )
    ours, peer = (size / seconds for seconds, size in race([(our_sampler, 4), (plain_emcee, 1)], 2))
    print(
        f"effective samples a second: {ours:.0f}; NumPy under emcee: {peer:.0f}; {ours / peer:.0f} times as many"
    )
    ours, peer = start_up("-m", "trackfit", "--help"), start_up("-c", "import typer")
    print(
        f"trackfit --help: {ours * 1e3:.0f} ms; import typer: {peer * 1e3:.0f} ms; {ours / peer:.1f} times as long"
    )


if __name__ == "__main__":
    main()
