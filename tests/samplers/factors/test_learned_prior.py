"""The whole sweep's joint-distribution tests are with each model."""

import json
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from scipy import integrate
from scipy.special import gammaln

import xprgds
from tests.helpers import assert_follows_cdf, quick_fit, small_counts
from tests.samplers.models import geweke, test_prgds
from xprgds.samplers._factors import learned_prior
from xprgds.samplers._models.prgds import PRGDSSampler
from xprgds.samplers._random.streams import Keys

KINDS = [xprgds.PRGDS, xprgds.PGDS, xprgds.GPDPFA]


def test_the_draws_follow_the_posterior_that_integration_gives():
    counts, grid = np.array([[700, 0, 3, 0, 1], [2, 5, 0, 0, 1]]), np.geomspace(1e-5, 30, 700)
    both = np.meshgrid(grid, grid, indexing="ij")
    log_density = (
        -gammaln(sum(both)[..., None] + counts.sum(axis=0)) + gammaln(sum(both))[..., None]
    )
    for eta, row in zip(both, counts, strict=True):
        log_density += gammaln(eta[..., None] + row) - gammaln(eta)[..., None]
    density = np.exp(log_density.sum(axis=-1) - log_density.sum(axis=-1).max() - sum(both))
    cdf = integrate.cumulative_trapezoid(integrate.trapezoid(density, grid), grid, initial=0)
    eta, draws = np.ones(2), []
    for sweep in range(30_000):
        eta = learned_prior.draw_eta(Keys(0, 0, sweep)("eta"), counts, eta)
        draws.append(eta[0])
    assert_follows_cdf(draws[10::10], lambda x: np.interp(x, grid, cdf / cdf[-1]))


@pytest.mark.slow
def test_a_prior_that_takes_every_count_for_1_is_caught():
    class Forgetful(PRGDSSampler):
        def draw_eta(self, s, sums, keys, warming_up):
            return super().draw_eta(s, np.minimum(sums, 1), keys, warming_up)

    model = replace(test_prgds.MODEL, phi_concentration="learn")
    assert geweke.drifts(Forgetful, model, test_prgds.Prior)


RATES = 4.0, 1.5


class PriorAtRates(test_prgds.Prior):
    @staticmethod
    def draw(rng, model):
        phi, eta = geweke.prior_phi(rng, "learn", RATES)
        return replace(test_prgds.Prior.draw(rng, model), phi=phi, eta=eta)


@pytest.mark.slow
@pytest.mark.parametrize("exposure", [None, "modes"])
def test_a_sweep_keeps_the_joint_distribution_at_other_rates_of_the_prior(exposure):
    given = PRGDSSampler, replace(test_prgds.MODEL, phi_concentration="learn"), PriorAtRates
    assert not geweke.alarms(*given, "none", exposure, eta_rates=RATES)
    assert geweke.drifts(*given, "none", exposure, replicates=200)


def test_the_rate_rises_only_for_many_labels_with_few_counts_and_is_recorded():
    assert learned_prior.rate_for(10, 100) == learned_prior.rate_for(1000, 10**5) == 1
    assert [learned_prior.rate_for(1000, n) for n in (50_000, 10)] == [4, 10]
    model = xprgds.PRGDS(phi_concentration="learn")
    for shape, rates in [((8, 5, 4), None), ((4, 200, 2), [10, 1])]:
        post = quick_fit(small_counts(shape), model=model)
        assert json.loads(post.attrs["settings"]).get("eta_rates") == rates


@pytest.mark.slow
def test_sparse_words_get_few_near_copies_and_at_a_rate_of_1_many(monkeypatch):
    words = xprgds.datasets.state_of_the_union().dropna("year")[-17:].astype(int)
    words = words.assign_coords(year=np.arange(17))
    words = words.copy(data=np.random.default_rng(0).binomial(words, 0.25))

    def share_in_copies():
        post = quick_fit(words, K=30, model="auto", chains=1, burn_in=1500, samples=60, thin=2)
        phi = post["phi_word"].mean("sample").values[0]
        phi /= np.linalg.norm(phi, axis=1, keepdims=True)
        sizes = (post["theta"].sum("year") * post["lambda_"]).mean("sample").values[0]
        used = sizes > 1e-3 * sizes.sum()
        alike = (phi @ phi.T - np.eye(30))[:, used].max(axis=1) > 0.95
        return sizes[alike].sum() / sizes.sum()

    assert share_in_copies() < 0.05
    monkeypatch.setattr(learned_prior, "rate_for", lambda labels, counts: 1.0)
    assert share_in_copies() > 0.15


def test_common_labels_get_more_of_a_planted_prior():
    rng, eta = np.random.default_rng(0), np.repeat([0.05, 2.0], 20)
    counts = np.array([rng.multinomial(500, rng.dirichlet(eta)) for _ in range(300)]).T
    found = np.full(40, learned_prior.START)
    for sweep in range(60):
        found = learned_prior.draw_eta(Keys(0, 0, sweep)("eta"), counts, found)
    np.testing.assert_allclose(found.reshape(2, 20).mean(axis=1), [0.05, 2.0], rtol=0.15)


@pytest.mark.parametrize("kind", KINDS)
def test_it_is_kept_by_label_and_starts_an_update(kind):
    da, model = small_counts(), kind(phi_concentration="learn")
    post = quick_fit(da, model=model, thin=5)
    assert post["eta_word"].dims == ("chain", "sample", "word")
    assert (post["eta_place"].diff("sample") != 0).all()
    assert np.isfinite(post.prgds.forecast(2).prgds.rate()).all()
    for earlier in (
        post.isel(word=[3, 0]),
        post.drop_vars("eta_word"),
        quick_fit(da, model=kind()),
    ):
        assert (quick_fit(da, model=model, init=earlier)["eta_word"] > 0).all()
    assert "eta_word" not in quick_fit(da, model=kind(), init=post)


@pytest.mark.parametrize("kind", KINDS[1:])
def test_the_default_concentration_is_eps(kind):
    post = quick_fit(small_counts(), model=kind(), burn_in=100)
    same = quick_fit(small_counts(), model=kind(phi_concentration=kind().eps), burn_in=100)
    xr.testing.assert_equal(same, post)


def test_a_wrong_word_and_simulating_without_a_number_are_refused():
    with pytest.raises(ValueError, match="a number or 'learn', but is 'auto'"):
        xprgds.PGDS(phi_concentration="auto")
    with pytest.raises(ValueError, match="give phi_concentration a number"):
        xprgds.simulate({"time": 5, "word": 5}, model=xprgds.PRGDS(phi_concentration="learn"))
    with pytest.raises(TypeError, match="give a model such as"):
        xprgds.simulate({"time": 5, "word": 5}, model="auto")
