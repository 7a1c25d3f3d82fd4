import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from trackfit.inference.bayes import sampler
from trackfit.inference.bayes.arviz_adapter import import_arviz


@settings(derandomize=True, deadline=None, max_examples=30)
@given(
    chains=st.integers(2, 4),
    length=st.integers(200, 501),
    memory=st.floats(-0.5, 0.95),
    shift=st.sampled_from([0, 3]),
    decimals=st.sampled_from([0, 8]),  # a walker that stays where it is makes ties
)
def test_ess_and_rhat_are_those_of_arviz(chains, length, memory, shift, decimals):
    noise = np.random.default_rng(length).normal(size=(chains, length))
    draws = lfilter([1], [1, -memory], noise).round(decimals)
    draws[0] += shift
    assert sampler.bulk_ess(draws) == pytest.approx(float(import_arviz().ess(draws)), rel=1e-9)
    assert sampler.split_rhat(draws) == pytest.approx(float(import_arviz().rhat(draws)), rel=1e-9)


def test_chains_that_never_move_have_no_rhat():
    assert np.isnan(sampler.split_rhat(np.ones((4, 100))))
