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
        def draw_eta(self, s, sums, keys, **options):
            return super().draw_eta(s, np.minimum(sums, 1), keys, **options)

    model = replace(test_prgds.MODEL, phi_concentration="learn")
    assert geweke.drifts(Forgetful, model, test_prgds.Prior)


def test_common_labels_get_more_of_a_planted_prior():
    rng, eta = np.random.default_rng(0), np.repeat([0.05, 2.0], 20)
    counts = np.array([rng.multinomial(500, rng.dirichlet(eta)) for _ in range(300)]).T
    found = np.full(40, learned_prior.START)
    for sweep in range(60):
        found = learned_prior.draw_eta(Keys(0, 0, sweep)("eta"), counts, found)
    np.testing.assert_allclose(found.reshape(2, 20).mean(axis=1), [0.05, 2.0], rtol=0.15)


@pytest.mark.parametrize("kind", KINDS)
def test_it_is_kept_by_label_in_format_2_and_starts_an_update(kind):
    da, model = small_counts(), kind(phi_concentration="learn")
    post = quick_fit(da, model=model, thin=5)
    assert post["eta_word"].dims == ("chain", "sample", "word")
    assert (post["eta_place"].diff("sample") != 0).all()
    assert post.attrs["xprgds_format"] == 2
    assert np.isfinite(post.prgds.forecast(2).prgds.rate()).all()
    for earlier in (
        post.isel(word=[3, 0]),
        post.drop_vars("eta_word"),
        quick_fit(da, model=kind()),
    ):
        assert (quick_fit(da, model=model, init=earlier)["eta_word"] > 0).all()
    assert "eta_word" not in quick_fit(da, model=kind(), init=post)


@pytest.mark.parametrize("kind", KINDS[1:])
def test_a_fit_without_the_new_setting_is_one_that_the_first_release_reads(kind):
    post = quick_fit(small_counts(), model=kind(), burn_in=100)
    assert post.attrs["xprgds_format"] == 1
    assert "phi_concentration" not in json.loads(post.attrs["settings"])["model"]
    same = quick_fit(small_counts(), model=kind(phi_concentration=kind().eps), burn_in=100)
    assert same.attrs["xprgds_format"] == 2
    xr.testing.assert_equal(same, post)


def test_a_wrong_word_and_simulating_without_a_number_are_refused():
    with pytest.raises(ValueError, match="a number or 'learn', but is 'auto'"):
        xprgds.PGDS(phi_concentration="auto")
    with pytest.raises(ValueError, match="give phi_concentration a number"):
        xprgds.simulate({"time": 5, "word": 5}, model=xprgds.PRGDS(phi_concentration="learn"))
    with pytest.raises(TypeError, match="give a model such as"):
        xprgds.simulate({"time": 5, "word": 5}, model="auto")
