"""A new model needs its settings, its sampler and a line in the registry, and nothing else."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pytest
import xarray as xr

import xprgds
from tests.helpers import assert_identical, quick_fit, small_counts
from xprgds.samplers._likelihoods import likelihood_named
from xprgds.samplers._models import gibbs, registry
from xprgds.samplers._models.outline import COMPONENT, TIME, Forward, Outline, Variable
from xprgds.samplers._random.draws import draw_gammas


@dataclass(frozen=True)
class Toy:
    """The rate is θ[t, k] · size[k] · boost[k], where θ ~ Gam(a, a) afresh at each step."""

    a: float = 20.0
    likelihood: str = "poisson"
    stationary = True


@dataclass
class State(gibbs.GibbsState):
    size: np.ndarray
    boost: np.ndarray


def gammas(key, shape, rate):
    shape, rate = np.broadcast_arrays(shape, rate)
    return draw_gammas(key, shape.astype(float).ravel(), rate.flatten()).reshape(shape.shape)


class ToySampler(gibbs.GibbsSampler):
    state_type, phi_concentration = State, 1.0

    @staticmethod
    def outline_of(model):
        def forward(key, steps, theta):
            return (gammas(key, np.full((steps, len(theta)), model.a), model.a),)

        by_component = Variable((COMPONENT,))
        return Outline(
            {"theta": Variable((TIME, COMPONENT)), "size": by_component, "boost": by_component},
            terms=("theta", "size", "boost"),
            forward=Forward(("theta",), ("theta",), forward),
        )

    def update(self, s, data, keys, warming_up):
        a, y = self.model.a, data.y
        s.theta = gammas(keys("theta"), a + y, a + self.other_terms(s, data, "theta"))
        for name in ("size", "boost"):
            rates = 0.1 + self.other_terms(s, data, name)
            setattr(s, name, gammas(keys(name), 1 + y.sum(axis=0), rates))

    def rescaled(self, s, scale):
        log_prior = len(s.size) * np.log(scale) - 0.1 * (scale - 1) * s.size.sum()
        return replace(s, size=s.size * scale), log_prior

    def flat_start(self, keys):
        T, K = self.design.T, self.design.K
        return State(gibbs.prior_phi(self.design, 1.0, keys), np.ones((T, K)), *np.ones((2, K)))

    def state_to_simulate(self, keys, total, level, persistence):
        return self.rescaled(self.flat_start(keys), total / self.design.T / self.design.K)[0]

    def report(self, s, keys):
        (future,) = self.outline.forward.draw(keys("future"), self.design.horizon, s.theta[-1])
        return {"theta": np.concatenate([s.theta, future]), "size": s.size, "boost": s.boost}


@pytest.mark.parametrize("likelihood", ["poisson", "negative_binomial"])
def test_a_registered_toy_model_is_fitted_stored_resumed_forecast_and_scored(
    likelihood, monkeypatch
):
    monkeypatch.setitem(registry.SAMPLERS, Toy, ToySampler)
    da, model = small_counts(mean=6), Toy(likelihood=likelihood)
    options = {"model": model, "heldout": da.month.isin(da.month[[3, 7]]), "burn_in": 60}
    quick_fit(da, store="toy.zarr", samples=2, **options)
    quick_fit(da, store="toy.zarr", resume=True, samples=8, **options)
    post = xprgds.open_posterior("toy.zarr").compute()
    assert_identical(post, quick_fit(da, samples=8, **options))

    future = post.prgds.forecast(3, seed=0).compute()
    plain = xr.dot(
        *(future[x] for x in ("theta", "size", "boost", "phi_word", "phi_place")), dim="component"
    )
    rate = future.prgds.rate().compute()
    xr.testing.assert_allclose(rate.variable, (plain * (future.get("dispersion", 2) - 1)).variable)
    assert rate.mean() == pytest.approx(6, rel=0.15)
    best = -np.mean(np.log(6) * da - 6 - np.vectorize(math.lgamma)(da + 1))  # with the true rate
    np.testing.assert_allclose(post.prgds.score(da)["information_rate"], best, rtol=0.2)

    assert post.prgds.summary()["share"].sum() == pytest.approx(1)
    assert post.prgds.diagnostics().components == 3
    assert len(post.prgds.plot.component(0).axes) == 3
    assert quick_fit(da, model=model, init=post).sizes["component"] == 3
    counts, _ = xprgds.simulate({"time": 9, "word": 9}, model=model, seed=0)
    assert counts.data.data.sum() == pytest.approx(10_000, rel=0.1)


def test_an_unknown_model_or_likelihood_raises():
    with pytest.raises(TypeError, match="model must be one of"):
        quick_fit(small_counts(), model=Toy())
    with pytest.raises(ValueError, match="no model 'Toy'; upgrade"):
        registry.model_named("Toy")
    with pytest.raises(ValueError, match="no likelihood 'gaussian'"):
        likelihood_named("gaussian")
