import numpy as np
import pytest
import xarray as xr

import xprgds
from tests.counts.test_bad_input import refused
from tests.helpers import MODELS, quick_fit, small_counts


def topics(steps=40):
    """Three groups of words. The third is heard at first, falls silent, and returns at the end."""
    t = np.arange(steps)
    activity = np.array([30 + 0 * t, 10 + t, 40 * ((t < 6) | (t >= 38))])
    rates = np.repeat(activity.T, 5, axis=1) / 2
    counts = np.random.default_rng(0).poisson(rates)
    return xr.DataArray(counts, {"time": t, "word": [f"w{i}" for i in range(15)]})


@pytest.mark.parametrize("name", ["PRGDS", "PGDS", "GPDPFA", "negative binomial"])
def test_components_keep_their_numbers_take_new_labels_and_wake(name):
    da, options = topics(), {"K": 3, "model": MODELS[name], "chains": 1}
    earlier = quick_fit(da[:38].drop_sel(word="w14"), burn_in=300, **options)
    third = earlier["phi_word"].sel(word="w10").isel(chain=0, sample=-1).argmax("component").item()
    assert earlier.prgds.rate(component=third, time=37, sum_over="word").mean() < 1
    post = quick_fit(da[2:, ::-1], init=earlier, burn_in=20, **options)
    aligned = post.prgds.align(earlier)
    assert aligned["component_origin"].values.tolist() == [[0, 1, 2]]
    assert post.prgds.rate(component=third, time=39, sum_over="word").mean() > 70
    assert post.prgds.rate(time=39, word="w14").mean().compute() == pytest.approx(20, rel=0.4)


def test_sorted_components_keep_their_own_transitions():
    earlier, order = quick_fit(topics(), K=3, burn_in=60), [2, 0, 1]
    one, both = earlier.isel(component=order), earlier.isel(component=order, from_component=order)
    xr.testing.assert_identical(*(quick_fit(topics(), K=3, init=x) for x in (one, both)))


@pytest.mark.parametrize("name", [*MODELS, "non-stationary"])
def test_any_fit_can_be_updated_in_its_own_store_and_resumed(name):
    da, model = small_counts().clip(0, 1), MODELS.get(name, xprgds.PRGDS(stationary=False))
    earlier = quick_fit(da[:6], model=model, heldout=da.month[:6] == da.month[5], store="p.zarr")
    loaded = earlier.compute()
    expected = quick_fit(da.T, model=model, init=loaded, chains=3, samples=4)
    quick_fit(da.T, model=model, init=earlier, chains=3, store="p.zarr", overwrite=True)
    post = quick_fit(
        da.T, model=model, init=loaded, chains=3, samples=4, store="p.zarr", resume=True
    )
    xr.testing.assert_identical(post, expected)
    xr.testing.assert_identical(
        loaded, quick_fit(da[:6], model=model, heldout=da.month[:6] == da.month[5])
    )
    assert np.isfinite(post["loglik"]).all()


def test_a_fit_that_cannot_be_matched_is_refused():
    da = small_counts()
    earlier = quick_fit(da)
    refused(da, "init= has the K 3, but this fit has 4", init=earlier, K=4)
    refused(da, "model 'PRGDS', but this fit has 'PGDS'", init=earlier, model=xprgds.PGDS())
    refused(da.rename(place="city"), "modes", init=earlier)
    refused(da.assign_coords(place=list("abcd")), "share no label along 'place'", init=earlier)
    refused(da, "posterior Dataset", TypeError, init="p.zarr")
