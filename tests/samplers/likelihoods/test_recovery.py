from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import xprgds
from tests.counts.test_bad_input import refused
from tests.helpers import quick_fit, small_counts

KINDS = [xprgds.PRGDS, xprgds.PGDS, xprgds.GPDPFA]
SIZES = {"time": 60, "word": 200}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_the_dispersion_and_the_means_are_recovered(kind):
    source = xprgds.PRGDS(a0=0.5, likelihood="negative_binomial")
    da, truth = xprgds.simulate(SIZES, 3, model=source, level=50, total=1e5, dispersion=5, seed=0)
    prior = {"a0" if kind is xprgds.PRGDS else "eps": 0.5}  # the one that the factors come from
    post = quick_fit(
        da,
        K=5,
        model=kind(likelihood="negative_binomial", **prior),
        burn_in=500,
        samples=10,
        thin=10,
    )
    assert post["dispersion"].mean() == pytest.approx(5, rel=0.08)
    fitted, true = (p.prgds.rate().mean(["chain", "sample"]) for p in (post, truth))
    assert abs(fitted - true).sum() < 0.15 * true.sum()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("concentration", "words", "total"),
    [(0.01, 1500, 5e4), (0.01, 1500, 1e6), (0.5, 1000, 5e4), (0.5, 200, 1e6)],
)
def test_on_poisson_data_the_negative_binomial_finds_no_excess(concentration, words, total):
    poisson = xprgds.PRGDS(phi_concentration=concentration)
    # n non-zeros tell the dispersion to within √(2/n), and sparse factors leave few of them.
    sizes = SIZES | {"word": words}
    da, _ = xprgds.simulate(sizes, 3, model=poisson, level=50, total=total, seed=0)
    model, heldout = replace(poisson, likelihood="negative_binomial"), da.prgds.holdout(seed=0)
    post = quick_fit(da, model=model, K=5, burn_in=1000, samples=1, thin=3, heldout=heldout)
    assert (post["dispersion"] < 1.05).all()


@pytest.mark.slow
@pytest.mark.parametrize(("concentration", "words", "chains"), [(0.01, 1500, 8), (0.5, 1000, 2)])
def test_on_poisson_data_the_negative_binomial_scores_the_same(concentration, words, chains):
    # A score must not depend on where a chain happens to settle. With steady components, modest
    # counts, and many chains for sparse factors, the ratio varies by 0.2% from seed to seed.
    poisson = xprgds.PRGDS(phi_concentration=concentration)
    sizes = SIZES | {"word": words}
    da, _ = xprgds.simulate(sizes, 3, model=poisson, level=1000, total=5e4, seed=0)
    options = {"K": 5, "chains": chains, "burn_in": 1000, "samples": 800 // chains, "thin": 3}
    fits = [
        quick_fit(da, model=model, heldout=da.prgds.holdout(seed=0), **options)
        for model in (replace(poisson, likelihood="negative_binomial"), poisson)
    ]
    np.testing.assert_allclose(*(p.prgds.score(da)["information_rate"] for p in fits), rtol=0.01)


@pytest.mark.slow
def test_chances_of_presence_are_recovered():
    model = xprgds.PRGDS(a0=0.5, likelihood="bernoulli")
    da, truth = xprgds.simulate(SIZES, 2, model=model, level=50, total=1e4, seed=0)
    assert da.data.data.max() == 1
    post = quick_fit(da, model=model, burn_in=300, samples=20)
    fitted, true = (p.prgds.rate().mean(["chain", "sample"]) for p in (post, truth))
    assert abs(fitted - true).mean() < 0.06


def test_a_count_above_one_is_not_presence():
    refused(
        small_counts(),
        "0 or 1 under the Bernoulli.*month=.*da > 0",
        model=xprgds.PRGDS(likelihood="bernoulli"),
    )


@pytest.mark.parametrize("likelihood", ["negative_binomial", "bernoulli"])
def test_samples_are_the_same_spilled_in_chunks_and_resumed(likelihood):
    da = small_counts().clip(0, 1 if likelihood == "bernoulli" else None).astype(float)
    da[3, 1] = np.nan
    options = {"model": xprgds.PRGDS(likelihood=likelihood), "observed": da.place > 0, "thin": 9}
    quick_fit(da.chunk(3), store="p.zarr", memory_limit=1, samples=1, **options)
    xr.testing.assert_identical(
        quick_fit(da, store="p.zarr", resume=True, **options), quick_fit(da, **options)
    )
