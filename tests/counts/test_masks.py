import tracemalloc

import numpy as np
import pytest
import sparse
import xarray as xr

import xprgds
from tests.counts.test_backings import as_coo
from tests.counts.test_bad_input import refused
from tests.helpers import assert_same_samples, quick_fit, small_counts

DA = small_counts()


def random_mask(*dims):
    like = DA.isel({dim: 0 for dim in DA.dims if dim not in dims}, drop=True)
    return like.copy(data=np.random.default_rng(len(dims)).random(like.shape) < 0.8)


MASKS = {
    "steps": [random_mask("month")],
    "pairs": [random_mask("word", "place")],
    "cells": [random_mask(*DA.dims)],
    "several": [random_mask("month", "word"), random_mask("word", "place"), random_mask(*DA.dims)],
}


@pytest.mark.parametrize("kind", MASKS)
@pytest.mark.parametrize("value", [0, 10**6, -999, 0.5, np.nan])
def test_the_value_in_an_unobserved_cell_has_no_effect(kind, value):
    altered = DA
    for mask in MASKS[kind]:
        altered = altered.where(mask, value)
    expected = quick_fit(DA, observed=MASKS[kind])
    xr.testing.assert_identical(quick_fit(altered, observed=MASKS[kind]), expected)
    assert not expected["theta"].equals(quick_fit(DA)["theta"])


@pytest.mark.parametrize("kind", MASKS)
def test_a_mask_is_aligned_by_label_however_it_and_the_data_are_held(kind):
    masks = MASKS[kind]
    expected = quick_fit(DA, observed=masks)
    shuffled = [mask.isel(dict.fromkeys(mask.dims, slice(None, None, -1))).T for mask in masks]
    listed = [m.copy(data=sparse.COO.from_numpy(m.values, fill_value=True)) for m in masks]
    for da, observed in [
        (DA, shuffled),
        (DA.chunk(3), [mask.chunk(2) for mask in shuffled]),
        (as_coo(DA), masks),
        (as_coo(DA.transpose(..., "month")), listed),
        (DA, [as_coo(mask) for mask in masks]),
    ]:
        xr.testing.assert_identical(quick_fit(da, observed=observed), expected)
    assert_same_samples(quick_fit(DA, heldout=[~mask for mask in masks]), expected)
    assert_same_samples(quick_fit(DA, observed=masks, memory_limit=1), expected)


@pytest.mark.parametrize("kind", ["steps", "cells"])
def test_nan_is_the_same_as_a_mask(kind):
    (mask,) = MASKS[kind]
    assert_same_samples(quick_fit(DA.where(mask)), quick_fit(DA, observed=mask))


def test_a_step_is_unobserved_however_it_is_hidden():
    steps = DA.month != DA.month[3]
    expected = quick_fit(DA, observed=steps)
    assert expected["step_observed"].values.tolist() == steps.values.tolist()
    for like in (DA, DA.isel(place=0, drop=True)):
        assert_same_samples(quick_fit(DA, observed=steps.broadcast_like(like)), expected)


def test_masks_are_kept_in_the_posterior_over_their_own_dimensions():
    post = quick_fit(DA, observed=MASKS["several"][:2], heldout=~MASKS["steps"][0])
    for name, mask in zip(["observed_0", "observed_1"], MASKS["several"], strict=False):
        xr.testing.assert_equal(post[name].variable, mask.variable)
    xr.testing.assert_equal(post["heldout_0"].variable, ~MASKS["steps"][0].variable)


def test_a_diagonal_mask_costs_only_its_own_cells():
    da, _ = xprgds.simulate({"time": 200, "sender": 2000, "receiver": 2000, "action": 300}, seed=0)
    masks = {"observed": da.sender != da.receiver, "heldout": (da.time % 7 == 0) & (da.action < 9)}
    quick_fit(DA, observed=MASKS["several"])  # compile first
    tracemalloc.start()
    post = quick_fit(da, **masks)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6
    assert post["observed_0"].dims == ("sender", "receiver")


def test_masked_cells_are_filled_in_from_the_rest():
    rate = np.einsum("t,i,j->tij", np.linspace(5, 15, 20), *[np.linspace(0.5, 2, 6)] * 2)
    da = xr.DataArray(np.random.default_rng(0).poisson(rate), dims=("time", "i", "j"))
    off_diagonal = da.i != da.j
    post = quick_fit(da.where(off_diagonal, 0), observed=off_diagonal, K=1, burn_in=300)
    fitted = post["rho"] * post["lambda_"] * post["theta"] * post["phi_i"] * post["phi_j"]
    diagonal = np.diag(fitted.sum(["time", "component"]).mean(["chain", "sample"]))
    np.testing.assert_allclose(diagonal, np.diag(rate.sum(axis=0)), rtol=0.15)


def test_a_mask_that_does_not_match_is_refused():
    mask = DA.word != "tax"
    renamed = mask.assign_coords(word=["tax", "war", "Peace", "bank", "navy"])
    refused(DA, "observed= along 'word'.*lacks 'peace'; it also has 'Peace'", observed=renamed)
    refused(DA, "heldout= along 'month'.*lacks 2003-01-01", heldout=MASKS["steps"][0][1:])
    refused(DA, "length 4 along 'word'", observed=mask.drop_vars("word")[1:])
    refused(DA, r"dimensions \('term',\)", observed=mask.rename(word="term"))
    refused(DA, "must be boolean", TypeError, observed=mask.astype(int))
    refused(DA, "boolean DataArray", TypeError, observed=mask.values)


@pytest.mark.parametrize("chunks", [-1, 1, 3])
def test_a_step_is_unobserved_if_nan_and_masks_cover_it_between_them(chunks):
    (mask,) = MASKS["pairs"]
    da = DA.where((DA.month != DA.month[-1]) | ~mask).chunk(chunks)
    expected = quick_fit(DA, observed=[mask, DA.month != DA.month[-1]])
    assert_same_samples(quick_fit(da, observed=mask), expected)
