import numpy as np
import pytest
import xarray as xr
from scipy import special, stats

import xprgds
from tests.counts.test_masks import DA, MASKS
from tests.helpers import assert_follows_cdf, quick_fit
from xprgds.samplers._models.bptf import BPTFSampler


def plain_bound(state, alpha, y, seen):
    """The variational bound from dense arrays, and SciPy's entropy."""
    shape, rate = (np.split(x, [y.shape[1]]) for x in (state.shape, state.rate))
    logs = [special.digamma(a) - np.log(b) for a, b in zip(shape, rate, strict=True)]
    means = [a / b for a, b in zip(shape, rate, strict=True)]
    cells = y * np.log(np.exp(logs[0]) @ np.exp(logs[1]).T) - means[0] @ means[1].T
    bound = (cells - special.gammaln(y + 1))[seen].sum()
    for log, mean, b in zip(logs, means, state.b, strict=True):
        prior = (
            alpha * np.log(alpha * b)
            - special.gammaln(alpha)
            + (alpha - 1) * log
            - alpha * b * mean
        )
        bound += prior.sum()
    return bound + stats.gamma.entropy(state.shape, scale=1 / state.rate).sum()


@pytest.mark.parametrize("kind", [None, *MASKS])
def test_the_bound_is_right_and_never_falls(kind, monkeypatch):
    steps, take_shares = [], BPTFSampler.take_shares

    def watched(self, state, total, keys):
        steps.append((state, take_shares(self, state, total, keys)))
        return steps[-1][1]

    monkeypatch.setattr(BPTFSampler, "take_shares", watched)
    masks, seen = MASKS.get(kind, []), xr.ones_like(DA, bool)
    for mask in masks:
        seen = seen & mask
    quick_fit(DA * 7, model=xprgds.BPTF(tol=1e-12, max_iter=60), observed=masks, chains=1)
    bounds = [after.bound for _, after in steps[1:]]
    expected = [plain_bound(before, 0.1, DA.values * 7, seen.values) for before, _ in steps[1:]]
    np.testing.assert_allclose(bounds, expected, rtol=1e-10)
    assert len(bounds) > 20
    assert np.diff(bounds).min() > -1e-9


def test_a_matrix_gets_its_exact_gamma_posterior():
    da = DA.isel(place=0, drop=True).astype(float)
    da[2] = da[4, 1] = np.nan
    post = quick_fit(da, model=xprgds.BPTF(a0=0.5, b0=2), samples=3000)
    assert post.sizes["component"] == 1
    rates = (post["lambda_"] * post["phi_word"]).values.reshape(-1, 5)
    exact = stats.gamma(0.5 + da.sum("month").values, scale=1 / (2 + da.count("month").values))
    assert_follows_cdf(exact.cdf(rates).ravel(), lambda u: u)


def test_planted_rates_are_recovered():
    model = xprgds.BPTF()
    da, truth = xprgds.simulate({"time": 20, "a": 15, "b": 12}, 3, model=model, total=1e5, seed=0)
    post = quick_fit(da, K=8, model=model)
    fitted, true = (p.prgds.rate(time=0).mean(["chain", "sample"]) for p in (post, truth))
    assert abs(fitted - true).sum() < 0.04 * true.sum()
