"""SimPy models that share no formulas or code with the package, and tests of agreement."""

from itertools import count

import numpy as np
import simpy

# In standard errors: a right formula lies within the first, and a wrong one beyond the second.
AGREE = 4.0
REJECT = 6.0


def pulls(samples, expected):
    """Return the largest distance, in standard errors, of a column's mean from the expected."""
    samples = np.asarray(samples, float, order="F")  # columns are summed faster so
    error = samples.std(axis=0) / np.sqrt(len(samples))
    return np.max(np.abs(samples.mean(axis=0) - expected) / np.maximum(error, 1 / len(samples)))


def lst_pulls(durations, transform, s):
    return pulls(np.exp(-np.outer(durations, s)), transform(s))


def cdf_pulls(durations, cdf, t):
    return pulls(durations[:, None] <= np.asarray(t) * (1 + 1e-12), cdf(t))


def pmf_pulls(values, k, expected):
    return pulls(np.asarray(values)[:, None] == k, expected)


def endless(law, rng):
    while True:
        yield from law.rvs(1000, seed=rng).tolist()


def many_servers(rate, law, servers, until, every, seed):
    """Run M/G/n/0.

    Return the busy periods, whether each customer was lost, and remaining times at regular looks.
    """
    env = simpy.Environment()
    rng = np.random.default_rng(seed)
    sizes = endless(law, rng)
    leaving = {}
    periods = []
    lost = []
    looks = []
    began = 0.0

    def customer(name):
        nonlocal began
        began = began if leaving else env.now
        size = next(sizes)
        leaving[name] = env.now + size
        yield env.timeout(size)
        del leaving[name]
        if not leaving:
            periods.append(env.now - began)

    def source():
        for name in count():
            yield env.timeout(rng.exponential(1 / rate))
            lost.append(len(leaving) >= servers)
            if not lost[-1]:
                env.process(customer(name))

    def watcher():
        while True:
            yield env.timeout(every)
            looks.append([end - env.now for end in leaving.values()])

    env.process(source())
    env.process(watcher())
    env.run(until)
    return np.array(periods), np.array(lost), looks


def one_server(rates, service, orientation, scheme, periods, seed):
    """Run the priority queue as its schemes are worded.

    Return the busy periods, and the orientation and service cycles of the last class.
    """
    env = simpy.Environment()
    rng = np.random.default_rng(seed)
    serve = [endless(law, rng) for law in service]
    orient = [None if law is None else endless(law, rng) for law in orientation]
    turning = {"1": "new", "2": "resume", "3": "same"}[scheme[0]]
    serving = {"1": "new", "2": "lost", "3": "resume", "4": "same"}[scheme[2]]
    waiting = [0] * len(rates)
    busy = []
    turns = []
    cycles = []
    working = -1
    wake = env.event()

    def source(k):
        while True:
            yield env.timeout(rng.exponential(1 / rates[k]))
            waiting[k] += 1
            if not wake.triggered:
                wake.succeed()
            elif k < working:
                server.interrupt()

    def task(k, times, rule, comes_back):
        nonlocal working
        need = next(times) if times else 0.0
        while True:
            start = env.now
            working = k
            try:
                yield env.timeout(need)
                return
            except simpy.Interrupt:
                need = {"new": next(times), "resume": need - (env.now - start)}.get(rule, need)
                yield from clear(k)
                if comes_back:
                    yield from turn_to(k)
                if rule == "lost":
                    return

    def turn_to(k):
        start = env.now
        yield from task(k, orient[k], turning, False)
        if k == len(rates) - 1:
            turns.append(env.now - start)

    def clear(classes):
        while any(waiting[:classes]):
            k = next(k for k, n in enumerate(waiting) if n)
            yield from turn_to(k)
            while waiting[k]:
                start = env.now
                yield from task(k, serve[k], serving, True)
                waiting[k] -= 1
                if k == len(rates) - 1:
                    cycles.append(env.now - start)

    def run():
        nonlocal wake
        while len(busy) < periods:
            yield wake
            start = env.now
            yield from clear(len(rates))
            busy.append(env.now - start)
            wake = env.event()

    for k in range(len(rates)):
        env.process(source(k))
    server = env.process(run())
    env.run(server)
    return np.array(busy), np.array(turns), np.array(cycles)
