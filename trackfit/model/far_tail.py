"""Blobs so long that their chances underflow. The symbols are those of ``recursion``."""

import math
from collections.abc import Mapping

import numpy as np

from trackfit.base.types import Floats
from trackfit.model.recursion import ROUNDING, UNDERFLOW, renew
from trackfit.model.run_laws import AT_LEAST, EXACTLY, LEADING, SPANNING, TRAILING, RunLaws
from trackfit.model.sizes import Sizes

_RATE_UNDERFLOW = 1e-250  # a smaller rate has lost digits, and is computed again in logarithms
_CHECKPOINTS = 100  # lengths at which a geometric tail is checked: under 10% apart


def complete_row(
    laws: RunLaws,
    row: int,
    first: int,
    sizes: Sizes,
    values: Mapping[str, float],
    more_than: Floats,
) -> None:
    """Make a row right from the length ``first`` on, given its values and its shares b_k."""
    if not _stays_geometric(sizes, values, laws, row, first):
        fill_far_tail(laws, row, first, _log_rates(sizes, values, more_than))


def _stays_geometric(
    sizes: Sizes, values: Mapping[str, float], laws: RunLaws, row: int, first: int
) -> bool:
    """Tell whether a row's geometric tail holds from the length ``first`` on.

    It does unless single streamers of such sizes are likely enough to add to it, as under a heavy
    tail. Both chances fall, so that of the streamers at one checkpoint is set against that of the
    blobs at the next.
    """
    log_tail = laws.blob.at_least[row] + laws.gap.exactly[row, 1]
    if log_tail[-1] == -np.inf:
        return False
    cells = np.geomspace(first - 1, len(log_tail) - 1, _CHECKPOINTS).round().astype(int)
    log_rates = math.log(values["g"]) + sizes.log_shares_from(values, cells[:-1] - 1)
    return bool((log_rates < log_tail[cells[1:]] + math.log(ROUNDING)).all())


def _log_rates(sizes: Sizes, values: Mapping[str, float], more_than: Floats) -> Floats:
    """Return ``log a_k`` for one row, also where ``a_k`` underflows."""
    rates = values["g"] * more_than
    with np.errstate(all="ignore"):
        logs = np.log(rates)
        lost = np.flatnonzero(rates < _RATE_UNDERFLOW)
        if lost.size and rates[0] > 0:
            first = int(lost[0])
            sums = np.log(values["g"]) + sizes.log_shares_from(values, np.arange(first, len(rates)))
            logs[first:] = np.append(log_differences(sums), sums[-1])
    return logs


def fill_far_tail(laws: RunLaws, row: int, start: int, log_a: Floats) -> None:
    """Complete a row from the length ``start`` on, working in logarithms throughout."""
    if log_a[0] == -np.inf:  # no streamer is visible
        return
    blob = laws.blob.tables[:, row]
    log_blank = laws.log_blank[row]
    with np.errstate(all="ignore"):
        log_u = np.append(0.0, -np.cumsum(np.exp(log_a[:-1])))
        log_tail = _tilted_tail(log_u[:-1] + _log_one_minus_exp(log_a[:-1]))
        log_given_begun = log_tail - log_tail[1]
        blob[[AT_LEAST, TRAILING], start:] = log_given_begun[start:]
        blob[LEADING, start:] = log_tail[start:] + log_blank
        # A tail that has fallen this far falls fast enough for its differences to be exact.
        first = max(start - 1, 1)
        blob[EXACTLY, first:-1] = log_differences(log_given_begun)[first:]
        log_later = np.logaddexp.accumulate(log_a[::-1])[::-1]
        log_weights = np.append(0.0, (log_u + _log_one_minus_exp(log_later))[1:])
        far_end = np.logaddexp.reduce(log_weights + log_tail[::-1])
        backwards = np.logaddexp.accumulate(np.append(far_end, log_blank + log_tail[-2::-1]))
        blob[SPANNING] = backwards[::-1]


def log_differences(logs: Floats) -> Floats:
    """Return the logarithms of the differences of a falling sequence, given its logarithms."""
    with np.errstate(all="ignore"):
        differences = logs[:-1] + np.log(-np.expm1(np.diff(logs)))
    return np.where(np.isnan(differences), -np.inf, differences)


def _log_one_minus_exp(log_x: Floats) -> Floats:
    """Return ``log(1 - exp(-x))``, which is log x to rounding where x is under e^-40."""
    return np.where(log_x < -40, log_x, np.log(-np.expm1(-np.exp(log_x))))


def unit_sum_tilt(log_steps: Floats) -> float:
    """Return the θ at which the steps j = 1, 2, ..., each times ``exp(θ j)``, add up to 1."""
    j = np.arange(1, len(log_steps) + 1)
    tilt = float(np.min(-log_steps / j))  # the largest step is 1 here, so the root lies below
    while True:
        tilted = np.exp(log_steps + tilt * j)
        total = tilted.sum()
        if not total > 1 + 1e-9:
            return tilt
        tilt -= math.log(total) * total / (tilted @ j)  # Newton's step for log(total)


def _tilted_tail(log_steps: Floats) -> Floats:
    """Return ``log T_k`` for k = 0..len(log_steps), however small.

    Multiplying step j by ``exp(θ j)`` multiplies ``T_k`` by ``exp(θ k)``, and the θ that makes the
    steps sum to 1 keeps the last ``T_k`` in range. Under a heavy tail earlier ones may still
    underflow, and they then get a tilt of their own.
    """
    logs = np.full(len(log_steps) + 1, -np.inf)
    n = len(log_steps)
    while n and log_steps[0] > -np.inf:
        tilt = unit_sum_tilt(log_steps[:n])
        steps = np.exp(log_steps[:n] + tilt * np.arange(1, n + 1))
        last_that_counts = np.flatnonzero(steps > 1e-30)[-1]
        steps[last_that_counts + 1 :] = 0.0
        tail, _ = renew(steps, np.inf, 0.0)
        logs[: n + 1] = np.log(tail) - tilt * np.arange(n + 1)
        lost = np.flatnonzero(tail[:n] < UNDERFLOW)
        n = int(lost[-1]) if lost.size else 0
    logs[0] = 0.0
    return logs
