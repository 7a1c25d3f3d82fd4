"""The size laws that a fit or a posterior allows. Their curves make up the band around F."""

from collections.abc import Mapping

import numpy as np

from trackfit.base import checks
from trackfit.inference.bayes.posterior import Posterior
from trackfit.inference.fit_result import Fit
from trackfit.laws import Law
from trackfit.model.track_model import TrackModel
from trackfit.results.estimates import FIXED

_DRAWS = 300  # from a posterior, which leaves about seven beyond each edge of a 95% band
_PROFILE_POINTS = 9  # across the interval of a parameter; each costs a fit


def sample_model(fit: Fit, index: int, values: Mapping[str, float] | None = None) -> TrackModel:
    """Return the fitted model of a sample, with any ``values`` in place of the fitted ones."""
    models = fit.problem.track_models({**fit.values, **(values or {})})
    return list(models.values())[index]


def offset_name(fit: Fit, index: int) -> str:
    """Return the name under which a fit lists the s of a sample."""
    return fit.problem.layout.samples[index].members["s"].name


def _law_parameters(fit: Fit, index: int) -> list[str]:
    """Return the parameters on which the size law of a sample depends."""
    model = fit.problem.model
    names = [parameter.name for parameter in model.sizes.parameters]
    if model.law.depends_on_density:
        names.insert(0, "g")
    members = fit.problem.layout.samples[index].members
    return [members[name].name for name in names]


def free_law_parameters(fit: Fit, index: int) -> list[str]:
    """Return the fitted parameters on which the size law of a sample depends."""
    return [name for name in _law_parameters(fit, index) if fit.status[name] != FIXED]


def differs_by_sample(fit: Fit) -> bool:
    """Tell whether the samples of a fit differ in their law, s or h, and so need a plot each."""
    settings = {
        (h, offset_name(fit, index), *_law_parameters(fit, index))
        for index, h in enumerate(fit.problem.steps.values())
    }
    return len(settings) > 1


def posterior_laws(posterior: Posterior, index: int) -> list[Law]:
    """Return the size law of a sample at evenly spaced draws."""
    draws = posterior.draws
    chosen = draws.iloc[np.linspace(0, len(draws) - 1, _DRAWS).astype(int)]
    return [sample_model(posterior.fit, index, values).law for values in chosen.to_dict("records")]


def extreme_laws(fit: Fit, index: int, level: float) -> list[Law]:
    """Return laws from the region in which any one quantity has its profile interval.

    For one or two parameters they cover the whole edge of that region, so the envelope of their
    curves is the profile band of F. For more they follow only the paths of the profiles.
    """
    names = free_law_parameters(fit, index)
    sigmas = checks.sigmas(level)
    if len(names) == 2:
        # A contour of two parameters lies at -2 Δln L = sigmas² if it has this level.
        joint_level = -np.expm1(-sigmas * sigmas / 2)
        tables = [fit.contour(names[0], names[1], joint_level)]
    else:
        tables = [fit.profile(name, _across_interval(fit, name, sigmas))[names] for name in names]
    points = [values for table in tables for values in table.to_dict("records")]
    return [sample_model(fit, index, values).law for values in points]


def _across_interval(fit: Fit, name: str, sigmas: float) -> list[float]:
    """Return values from end to end of an interval, evenly spaced as the search sees them."""
    layout = fit.problem.layout
    i = layout.index[name]
    first, last = (end.x[i] for end in fit.optimum.ends(i, sigmas))
    return [layout.free[i].value(x) for x in np.linspace(first, last, _PROFILE_POINTS)]
