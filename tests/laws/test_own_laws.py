"""A user's own law works under its own name, or is refused when it is defined."""

import json
import pickle
from dataclasses import dataclass, make_dataclass

import cloudpickle
import numpy as np
import pytest
from scipy import stats

import trackfit
from tests.examples import MODEL, S, expected_counts
from trackfit import InputError, laws
from trackfit.laws import catalogue
from trackfit.laws import law as definitions


@pytest.fixture(autouse=True)
def _forget_the_laws_of_a_test():
    known = list(definitions.DEFINED)
    yield
    definitions.DEFINED[:] = known
    catalogue._classes_known_by_name.cache_clear()


def reloaded(law):
    return catalogue.from_json(json.loads(json.dumps(catalogue.to_json(law))))


def own_law(name, shape="k", starts=(0.4,)):
    namespace = {
        "name": name,
        "shape_parameter": laws.Shape(shape, 2.0, starts),
        "standard_member": lambda self, cv: stats.gamma(cv**-2, scale=cv**2),
        "__module__": __name__,
    }
    fields = [(field, float) for field in dict.fromkeys(["mean", shape])]
    return make_dataclass("Own", fields, bases=(laws.Law,), namespace=namespace, frozen=True)


def test_a_subclass_of_exponential_is_fitted_saved_and_loaded(tmp_path):
    @dataclass(frozen=True)
    class Memoryless(laws.Exponential):
        name = "Memoryless"

    data = expected_counts(trackfit.TrackModel(0.25, laws.Exponential(4.0), 1, 0.2), 1e6)
    for choice in ("memoryless", Memoryless, Memoryless(3.0)):
        trackfit.fit(data, choice, fixed=S).save(tmp_path / "fit.json")
        law = trackfit.load(tmp_path / "fit.json").model.law
        assert type(law) is Memoryless
        assert law.mean == pytest.approx(4, rel=1e-3)


@pytest.mark.parametrize(
    "law",
    [
        laws.Fixed(1.0),
        laws.Uniform(1.0, 0.3),
        laws.Ferreira(1.0, 0.5),
        laws.Tabulated([1, 2], [1, 1]),
        laws.Scipy(stats.maxwell()),
        laws.Mixture(laws.Fixed(1.0), laws.Exponential(2.0), 0.5),
    ],
    ids=lambda law: type(law).__name__,
)
def test_a_subclass_without_a_name_does_not_pass_for_its_parent(law):
    parent = type(law)
    child = type(parent.__name__, (parent,), {})
    own = child(*(getattr(law, field) for field in parent.__dataclass_fields__))
    assert child.name == f"own_{parent.name}"
    assert type(reloaded(own.rescaled(2.0))) is child
    assert type(reloaded(law)) is parent
    assert own.excess(1.2) == law.excess(1.2)


@pytest.mark.parametrize("parent", [laws.Exponential(2.0), laws.Gamma(2.0, 0.4)], ids=repr)
def test_a_subclass_with_another_distribution_drops_the_closed_forms(parent):
    class Rayleigh(type(parent)):
        def standard_member(self, *shape):
            return stats.rayleigh(scale=(2 / np.pi) ** 0.5)

    law = Rayleigh(**parent.parameters)
    same = laws.Weibull(2.0, (4 / np.pi - 1) ** 0.5)
    assert law.excess([1.0, 3.0]) == pytest.approx(same.excess([1.0, 3.0]), rel=1e-9)
    assert (law.moment(3), law.std) == pytest.approx((same.moment(3), same.std), rel=1e-9)


@pytest.mark.parametrize("name", ["gamma", "Gamma", "mixture", "free", "scipy", "fixed+gamma"])
def test_a_name_of_ours_is_refused(name):
    with pytest.raises(InputError, match="another name"):
        own_law(name)
    assert type(catalogue.family("gamma")) is laws.Gamma


@pytest.mark.parametrize("shape", ["s", "g", "mean", "visible_g", "effective_size", "std", "name"])
def test_a_shape_named_like_another_quantity_is_refused(shape):
    with pytest.raises(InputError, match="rename it"):
        own_law("own", shape)


def test_a_shape_needs_a_start():
    with pytest.raises(InputError, match="no starts"):
        own_law("own", starts=())


@pytest.mark.parametrize(
    ("shape", "effect"),
    [
        ("resolution", {"scanner": "blurred"}),
        ("extra", {"arrivals": "clustered"}),
        ("spread", {"arrivals": "clustered"}),
        ("g_cv", {"arrivals": "mixed"}),
    ],
)
def test_a_shape_named_like_an_effect_works_without_that_effect(shape, effect):
    law = own_law("own", shape)(4.0, 0.4)
    model = trackfit.TrackModel(MODEL.g, law, MODEL.h, MODEL.s)
    assert model.blob_pmf([2, 9]) == pytest.approx(MODEL.blob_pmf([2, 9]), rel=1e-8)
    with pytest.raises(InputError, match="rename the law's"):
        trackfit.fit(MODEL.simulate(2, 100), law, **effect)


def test_a_law_can_be_defined_again_and_sent_to_a_worker():
    first = own_law("own")
    assert type(catalogue.family("own")) is first
    second = own_law("own", "width")
    assert type(catalogue.family("own")) is type(reloaded(second(1.0, 0.3))) is second
    assert type(catalogue.family(first)) is first
    assert pickle.loads(cloudpickle.dumps(second(1.0, 0.3))).name == "own"


def test_a_standard_member_must_have_the_mean_one():
    @dataclass(frozen=True)
    class Unscaled(laws.Law):
        mean: float

        def standard_member(self):
            return stats.maxwell()

    for use in (
        lambda: trackfit.fit(MODEL.simulate(2, 100), "unscaled"),
        lambda: trackfit.TrackModel(1.0, Unscaled(1.0), 0.1, 0.2),
        lambda: trackfit.queues.MG1(0.1, Unscaled(1.0)),
        lambda: laws.Mixture(laws.Fixed(1.0), Unscaled(1.0), 0.5),
    ):
        with pytest.raises(InputError, match=r"mean 1\.59577; scale it"):
            use()
