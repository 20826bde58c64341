"""Totals over cells that cannot occur."""

import numpy as np
import pytest
import xarray as xr

from tests.helpers import MODELS, quick_fit, small_counts

DA = small_counts((8, 4, 4))
POSSIBLE = xr.DataArray(~np.eye(4, dtype=bool), dims=("word", "place"))
MODES = ["word", "place"]


@pytest.mark.parametrize("method", ["rate", "contributions"])
@pytest.mark.parametrize("name", ["negative binomial", "bernoulli"])
def test_a_total_warns_of_them_and_can_leave_them_out(name, method):
    post = quick_fit(DA.clip(0, 1), model=MODELS[name], observed=POSSIBLE)
    for it in post, post.prgds.forecast(2, seed=0):
        call = getattr(it.prgds, method)
        with pytest.warns(UserWarning, match="never observed.*'word', 'place'.*masked='zero'"):
            np.testing.assert_allclose(call(sum_over="word"), call().sum("word"))
        np.testing.assert_allclose(call(sum_over=MODES, masked="keep"), call().sum(MODES))
        visible = call().where(POSSIBLE, 0)
        np.testing.assert_allclose(call(sum_over=MODES, masked="zero"), visible.sum(MODES))
        found = call(word="war", sum_over="place", masked="zero")
        np.testing.assert_allclose(found, visible.sel(word="war").sum("place"))


def test_drawn_counts_leave_them_out_too():
    drawn = quick_fit(DA + 50, observed=POSSIBLE).prgds.predict(masked="zero", seed=0)
    assert ((drawn > 0) == POSSIBLE).all()


def test_a_total_without_such_cells_does_not_warn():
    post = quick_fit(DA, observed=[POSSIBLE, DA != 2], heldout=DA.word == "bank")
    post.prgds.rate(word="tax", place=[10, 20], sum_over="place")
    post.prgds.rate(sum_over="month")
    exposed = quick_fit(DA, exposure=POSSIBLE * 1.0)
    assert exposed.prgds.rate(sum_over=MODES).min() > 0


def test_a_label_that_was_all_nan_counts_as_such():
    post = quick_fit(DA.where(DA.word != "tax")).prgds.forecast(1, seed=0)
    with pytest.warns(UserWarning, match="never observed"):
        post.prgds.rate(sum_over="word")
    found = post.prgds.rate(sum_over="word", masked="zero")
    np.testing.assert_allclose(found, post.prgds.rate().drop_sel(word="tax").sum("word"))


def test_a_dimension_called_masked_is_still_selected_from():
    post = quick_fit(DA.rename(word="masked"))
    xr.testing.assert_equal(post.prgds.rate(masked="tax"), post.prgds.rate().sel(masked="tax"))
    with pytest.raises(ValueError, match="masked must be one of 'zero', 'keep'"):
        quick_fit(DA).prgds.rate(masked=True)
