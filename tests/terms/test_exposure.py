"""Reading `exposure=`."""

import numpy as np
import pytest
import xarray as xr

import xprgds
from tests.counts.test_bad_input import refused
from tests.helpers import assert_identical, assert_same_samples, plain_mu, quick_fit, small_counts

DA = small_counts()
EXPOSURE = DA[:, :, 0].drop_vars("place").copy(data=np.geomspace(0.1, 50, 40).reshape(8, 5))


def test_it_is_matched_by_label_and_kept_at_its_own_size():
    post = quick_fit(DA, exposure=EXPOSURE)
    np.testing.assert_array_equal(post["exposure"], EXPOSURE)
    more = EXPOSURE.reindex(word=["other", *DA.word.values[::-1]])[::-1].T
    assert_identical(quick_fit(DA, exposure=more.chunk(2)), post)


def test_its_unit_changes_no_rate():
    rates = [quick_fit(DA, exposure=EXPOSURE * unit).prgds.rate() for unit in (1, 2.0**20)]
    np.testing.assert_allclose(*rates)


def test_zero_means_unobserved():
    exposure = EXPOSURE.where((DA.word != "war") & (DA.month != DA.month[3]), 0)
    post = quick_fit(DA, exposure=exposure)
    assert_same_samples(quick_fit(DA.where(exposure > 0, 99), exposure=exposure), post)
    assert post["step_observed"].values.tolist() == [t != 3 for t in range(8)]
    assert not post.prgds.rate(word="war").any()


def changed(value):
    return EXPOSURE.where((DA.word != "bank") | (DA.month != DA.month[2]), value)


@pytest.mark.parametrize(
    ("exposure", "message"),
    [
        (changed(-1), "not negative, but is -1.0 at month=2003-03-01.*bank"),
        (changed(np.inf), "finite"),
        (changed(np.nan), "known everywhere.*use 0"),
        (changed(9999).assign_attrs(_FillValue=9999), "known everywhere"),
        (EXPOSURE[1:], "lacks the labels.*2003-01-01"),
        (EXPOSURE[:, [0, 0, 1, 2, 3, 4]], "repeats the labels"),
        (EXPOSURE.drop_vars("word")[:, 1:], "has length 4"),
        (EXPOSURE.rename(word="state"), "dimensions"),
        (EXPOSURE * 0, "observed"),
    ],
)
def test_a_bad_one_is_refused(exposure, message):
    refused(DA, message, exposure=exposure)


@pytest.mark.parametrize("exposure", [np.ones(8), EXPOSURE.to_series(), EXPOSURE.astype(str)])
def test_it_must_be_a_dataarray_of_numbers(exposure):
    refused(DA, "exposure=", TypeError, exposure=exposure)


def test_a_forecast_takes_the_future_exposure_and_says_so():
    post = quick_fit(DA[:6], exposure=EXPOSURE)
    with pytest.raises(ValueError, match="needs that of the future steps"):
        post.prgds.forecast(2)
    with pytest.raises(ValueError, match=r"lacks the labels.*2003-09"):
        post.prgds.forecast(3, exposure=EXPOSURE)
    with pytest.raises(ValueError, match="must vary over"):
        post.prgds.forecast(2, exposure=EXPOSURE.sum("word"))
    future, unit = (post.prgds.forecast(2, exposure=x, seed=0) for x in (EXPOSURE, 1))
    np.testing.assert_allclose(future.prgds.rate(), plain_mu(future))
    np.testing.assert_allclose(future.prgds.rate(), unit.prgds.rate() * EXPOSURE[6:])
    one = post.sel(word="war").prgds.forecast(2, exposure=EXPOSURE, seed=0)
    np.testing.assert_allclose(one.prgds.rate(), future.prgds.rate(word="war"))
    with pytest.raises(TypeError, match="to_xarray"):
        post.prgds.forecast(2, exposure=EXPOSURE.sum("word").to_series()[:2])
    with pytest.raises(ValueError, match="had none"):
        quick_fit(DA).prgds.forecast(2, exposure=1)


def test_a_forecast_asks_for_an_exposure_over_time_even_if_that_was_nearly_1():
    parts = DA.month.copy(data=[0.3, 1, 1, 1, 0, 1, 1, 0.5])
    with pytest.raises(ValueError, match="needs that of the future steps"):
        quick_fit(DA, exposure=parts).prgds.forecast(2)
    effort = parts.copy(data=[1, 0.2, 1, 1, 1, 0.2, 1, 1])
    with pytest.raises(ValueError, match="needs that of the future steps"):
        quick_fit(DA, exposure=effort).prgds.forecast(2)
    by_word = EXPOSURE.sum("month")
    kept = quick_fit(DA, exposure=by_word).prgds.forecast(2)["exposure"]
    np.testing.assert_array_equal(kept, by_word)


def test_a_store_is_not_resumed_under_another():
    quick_fit(DA, exposure=EXPOSURE, store="fit.zarr")
    for other in changed(3.0), None:
        with pytest.raises(ValueError, match=r"cannot resume.*exposure"):
            quick_fit(DA, exposure=other, store="fit.zarr", resume=True)


def test_a_dimension_may_be_called_exposure():
    names = {"word": "exposure"}
    post = quick_fit(DA.rename(names), exposure=EXPOSURE.rename(names))
    post.to_netcdf("fit.nc")
    expected = quick_fit(DA, exposure=EXPOSURE).prgds.rate()
    np.testing.assert_allclose(xprgds.open_posterior("fit.nc").prgds.rate(), expected)


def test_it_is_never_expanded_to_the_tensor():
    sizes = {"time": 6, "a": 100_000, "b": 100_000}
    exposure = xr.DataArray(np.geomspace(1, 100, 600_000).reshape(6, -1), dims=("time", "a"))
    da, _ = xprgds.simulate(sizes, 2, total=500, exposure=exposure, seed=0)
    post = quick_fit(da, K=2, chains=1, exposure=exposure, heldout=da.time == 5)
    total = post.prgds.rate(sum_over=["a", "b"])[..., :5].sum("time").mean()
    assert float(total) == pytest.approx(da[:5].data.data.sum(), rel=0.3)
    assert np.isfinite(post.prgds.score(da)["information_rate"].sel(task="forecasting"))
