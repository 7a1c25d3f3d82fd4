"""The discretized queue of 1982, and its misprints."""

import math

import numpy as np
import pytest

from tests.queues.events import AGREE, REJECT, pmf_pulls
from trackfit import InputError, laws, queues

QUEUE = queues.Discretized(g=0.6, law=laws.Exponential(1.5), h=1.0, s=0.3)
X = 0.6  # gh
K = np.arange(7)


@pytest.fixture(scope="module")
def customers():
    """Each customer's first cell and number of cells, by the scanner's rule."""
    rng = np.random.default_rng(1)
    start = np.cumsum(rng.exponential(1 / QUEUE.g, 300_000))
    first = np.floor(start + QUEUE.s).astype(int)
    end = np.ceil(start + rng.exponential(1.5, start.size) - QUEUE.s).astype(int)
    return first, np.maximum(end - first, 0)


@pytest.fixture(scope="module")
def longest(customers):
    """The longest service begun in each cell."""
    out = np.zeros(customers[0][-1] + 1, int)
    np.maximum.at(out, *customers)
    return out


@pytest.fixture(scope="module")
def runs(longest):
    """The lengths of the blobs and of the gaps."""
    cells = np.arange(longest.size)
    dark = np.maximum.accumulate(cells + longest) > cells
    changes = np.flatnonzero(np.diff(dark)) + 1
    lengths = np.diff(changes)
    kinds = dark[changes[:-1]]
    return lengths[kinds], lengths[~kinds]


def test_misprint_5_first_arrival():
    rng = np.random.default_rng(2)
    cells = np.floor(rng.random(100_000) + rng.exponential(1 / X, 100_000))
    assert pmf_pulls(cells, K, QUEUE.first_arrival_pmf(K)) < AGREE
    assert pmf_pulls(cells, K[1:], (math.exp(X) - 2 + math.exp(-X)) / X) > REJECT


def test_misprint_6_interarrival(customers):
    steps = np.diff(np.unique(customers[0]))
    assert pmf_pulls(steps, K, QUEUE.interarrival_pmf(K)) < AGREE
    assert (
        pmf_pulls(
            steps, K[1:], (math.exp(X) - 2 + math.exp(-X)) * np.exp(-K[1:] * X) / math.expm1(X)
        )
        > REJECT
    )


def test_batch_sizes(customers):
    sizes = np.unique(customers[0], return_counts=True)[1]
    assert pmf_pulls(sizes, K[:6], QUEUE.batch_pmf(K[:6])) < AGREE
    assert (
        pmf_pulls(sizes, K[:6], queues.Discretized(0.65, QUEUE.law, 1.0, 0.3).batch_pmf(K[:6]))
        > REJECT
    )


def test_service_in_cells(customers):
    assert pmf_pulls(customers[1], K, QUEUE.service_pmf(K)) < AGREE
    assert (
        pmf_pulls(customers[1], K, queues.Discretized(0.6, QUEUE.law, 1.0, 0.25).service_pmf(K))
        > REJECT
    )


def test_misprint_13_empty_cell(longest):
    assert pmf_pulls(longest, K, QUEUE.batch_service_pmf(K)) < AGREE
    assert pmf_pulls(longest, [0], math.exp(-X)) > REJECT


def test_misprint_16_blob_of_two(runs):
    p0, p1, p2 = QUEUE.batch_service_pmf([0, 1, 2])
    corrected, printed = (
        (p1 * p1 * p0 + p2 * factor * p0) / (1 - p0) for factor in (p0 + p1, p1 + p2)
    )
    assert QUEUE.blob_pmf(2) == pytest.approx(corrected, rel=1e-13)
    assert pmf_pulls(runs[0], [2], corrected) < AGREE
    assert pmf_pulls(runs[0], [2], printed) > REJECT


def test_misprint_23_denominator(runs):
    assert pmf_pulls(runs[0], K, QUEUE.blob_pmf(K)) < AGREE
    assert (
        pmf_pulls(
            runs[0], K, QUEUE.blob_pmf(K) * (1 - QUEUE.batch_service_pmf(0)) / -math.expm1(-X)
        )
        > REJECT
    )


def test_misprint_gap_law(runs):
    k = K[1:]
    blank = QUEUE.batch_service_pmf(0)
    assert pmf_pulls(runs[1], k, QUEUE.gap_pmf(k)) < AGREE
    assert pmf_pulls(runs[1], k, (1 - blank) * blank**k) > REJECT  # with the printed exponent
    with_printed_rate = -math.expm1(-X) * np.exp(-(k - 1) * X)
    assert pmf_pulls(runs[1], k, with_printed_rate) > REJECT


@pytest.mark.parametrize(
    "name", ["first_arrival", "interarrival", "batch", "service", "batch_service"]
)
@pytest.mark.parametrize("queue", [QUEUE, queues.Discretized(20.0, laws.Fixed(0.3), 0.1, 0.5)])
def test_each_law_sums_to_one(queue, name):
    pmf = getattr(queue, f"{name}_pmf")
    assert pmf(np.arange(-2, 200)).sum() == pytest.approx(1, abs=1e-13)
    with pytest.raises(InputError, match="whole"):
        pmf(1.5)


@pytest.mark.parametrize("s", [0.0, 0.3])
def test_theorem_6_the_scanned_blobs_converge_at_first_order(s):
    law = laws.Gamma(1.0, 0.4)
    t = np.arange(1, 13) / 2
    limit = queues.MGInf(1.0, law).busy.sf(t)
    coarse, fine = (
        np.abs(queues.Discretized(1.0, law, 1 / n, s).blob_sf(t * n) - limit).max()
        for n in (64, 128)
    )
    assert fine < 0.01
    assert coarse / fine == pytest.approx(2, abs=0.05)
