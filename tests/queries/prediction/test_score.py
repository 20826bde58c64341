import dask
import numpy as np
import pytest
import sparse
import xarray as xr

import xprgds
from tests.counts.test_backings import as_coo
from tests.counts.test_masks import random_mask
from tests.helpers import MODELS, plain_mu, predictive, quick_fit, small_counts
from xprgds._counts import chunks
from xprgds._counts import region as heldout
from xprgds._posterior import kept_masks

DA = small_counts().astype(float)
DA[2, 1] = DA[7, 0, 0] = np.nan
STEPS = DA.month.isin(DA.month[[2, 4, 7]])
OFF_DIAGONAL = DA.word != DA.word[:4].rename(word="place").assign_coords(place=DA.place)
MASKS = {
    "steps": {"heldout": [STEPS], "observed": [OFF_DIAGONAL]},
    "overlapping": {
        "heldout": [STEPS, ~random_mask("word", "place"), ~random_mask(*DA.dims)],
        "observed": [random_mask("month", "word"), random_mask(*DA.dims).roll(word=1)],
    },
}


def brute_force(post, da, heldout, observed=()):
    law, y = predictive(post, plain_mu(post)), da.fillna(0).values
    mass, below, mean = (x.mean(axis=(0, 1)) for x in (law.pmf(y), law.cdf(y - 1), law.mean()))
    wanted = xr.zeros_like(da, bool)
    for mask in heldout:
        wanted = wanted | mask
    for mask in (*observed, da.notnull()):
        wanted = wanted & mask
    edges = np.linspace(0, 1, 11)[:, None]
    for future in (False, True):
        cells = (wanted & (post["step_forecast"] == future)).values
        information, positive = -np.log(mass[cells]), y[cells] > 0
        pit = np.diff(np.clip((edges - below[cells]) / mass[cells], 0, 1), axis=0).mean(axis=1)
        yield {
            "cells": cells.sum(),
            "nonzeros": positive.sum(),
            "information_rate": information.mean(),
            "information_rate_zeros": information[~positive].mean(),
            "information_rate_nonzeros": information[positive].mean(),
            "mae": abs(y - mean)[cells].mean(),
            "pit": pit,
            "calibration_error": abs(pit - 0.1).sum() / 2,
        }


def check(scores, expected):
    for task, row in zip(["smoothing", "forecasting"], expected, strict=True):
        for name, value in row.items():
            np.testing.assert_allclose(scores[name].sel(task=task), value, rtol=1e-7, err_msg=name)
    assert not scores["information_rate_se"].any()


@pytest.mark.parametrize("masks", MASKS)
@pytest.mark.parametrize("name", MODELS)
def test_scores_match_a_brute_force_computation(name, masks):
    da = DA.clip(0, 1) if name == "bernoulli" else DA
    post = quick_fit(da, model=MODELS[name], **MASKS[masks])
    check(post.prgds.score(da), brute_force(post, da, **MASKS[masks]))
    seen = da.notnull() & post["step_observed"]
    for mask in [*MASKS[masks]["observed"], *(~mask for mask in MASKS[masks]["heldout"])]:
        seen = seen & mask
    logs = predictive(post, plain_mu(post)).logpmf(da.fillna(0).values)
    np.testing.assert_allclose(post["loglik"], logs[:, :, seen.values].sum(axis=-1), rtol=1e-8)


@pytest.mark.parametrize("masks", MASKS)
def test_scores_do_not_depend_on_how_data_masks_and_posterior_are_held(masks, monkeypatch):
    expected = list(brute_force(quick_fit(DA, **MASKS[masks]), DA, **MASKS[masks]))
    monkeypatch.setattr(chunks, "_BOX_CELLS", 7)
    monkeypatch.setattr(heldout, "_BATCH", 30)
    monkeypatch.setattr(kept_masks, "_LARGEST_DENSE", 0)
    listed = {kind: [as_coo(mask) for mask in some] for kind, some in MASKS[masks].items()}
    post = quick_fit(DA, store="posterior.zarr", **listed)
    for da in (as_coo(DA), DA.T.chunk(3), DA.isel(word=[3, 1, 2, 0, 4])):
        check(post.prgds.score(da), expected)


def test_a_listed_mask_is_refused_once_its_positions_no_longer_fit(monkeypatch):
    monkeypatch.setattr(kept_masks, "_LARGEST_DENSE", 0)
    post = quick_fit(DA, heldout=as_coo(DA["word"] == "war"))
    post.to_netcdf("posterior.nc")
    xr.testing.assert_allclose(
        xr.load_dataset("posterior.nc").prgds.score(DA), post.prgds.score(DA)
    )
    for changed in (post.sortby("word"), post.isel(word=slice(1, None))):
        with pytest.raises(ValueError, match="list of positions"):
            changed.prgds.score(DA.sel(word=changed["word"]))


def test_a_coordinate_named_like_another_models_variable_changes_nothing():
    named = DA.assign_coords(dispersion=("word", np.arange(3.0, 8)))
    post, plain = quick_fit(named, heldout=STEPS), quick_fit(DA, heldout=STEPS)
    for result in (lambda p: p.rate(), lambda p: p.predict(seed=0), lambda p: p.score(DA)["mae"]):
        np.testing.assert_array_equal(result(post.prgds), result(plain.prgds))
    assert post.prgds.summary().equals(plain.prgds.summary())


def test_only_nan_within_an_observed_step_counts_as_nan_cells():
    da = small_counts()
    no_step = da.where(da["month"] != da["month"][2])
    assert quick_fit(no_step, heldout=da == 3).attrs["nan_cells"] == 0
    assert quick_fit(no_step.where(da != 3)).attrs["nan_cells"] == 1


def test_a_nan_is_scored_as_zero_if_the_fit_took_it_so():
    post = quick_fit(DA, heldout=STEPS, nan="zero")
    check(post.prgds.score(DA), brute_force(post, DA.fillna(0), [STEPS]))


@pytest.mark.parametrize("masks", MASKS)
@pytest.mark.parametrize("name", ["PRGDS", "negative binomial"])
def test_sampled_zeros_agree_with_visiting_them_within_the_stated_error(name, masks, monkeypatch):
    post = quick_fit(DA, model=MODELS[name], **MASKS[masks])
    exact = post.prgds.score(DA)
    monkeypatch.setattr("xprgds._counts.region.MOST_VISITED", 0)
    estimate = post.prgds.score(DA)
    for key in ("information_rate", "mae"):
        error = estimate[f"{key}_se"]
        assert ((error > 0) & (error < 0.003 * exact[key])).all()
        assert (abs(estimate[key] - exact[key]) < 4.3 * error).all()
    for key in ("cells", "nonzeros", "information_rate_nonzeros"):
        np.testing.assert_allclose(estimate[key], exact[key])
    np.testing.assert_allclose(estimate["pit"], exact["pit"], atol=0.003)


def test_a_trillion_cells_are_scored():
    da, _ = xprgds.simulate({"time": 12, "a": 10**4, "b": 10**4, "c": 1000}, 2, level=100, seed=0)
    scores = quick_fit(da, heldout=da.prgds.holdout(1, 1, seed=0)).prgds.score(da)
    assert scores["cells"].values.tolist() == [1e11, 1e11]
    assert (scores["information_rate_se"] < 1e-3 * scores["information_rate"]).all()


def test_a_count_that_every_sample_rules_out_is_reported():
    post = quick_fit(DA, heldout=STEPS)
    post["theta"][:, :, 4] = 0
    with pytest.warns(UserWarning, match="rate 0 in every sample, such as at month=2003-05-01"):
        scores = post.prgds.score(DA)
    assert scores["impossible"].values.tolist() == [np.count_nonzero(DA[4]), 0]
    assert np.isinf(scores["information_rate"]).values.tolist() == [True, False]


def test_a_non_stationary_fit_is_scored_with_the_callers_rho():
    post = quick_fit(DA, model=xprgds.PGDS(stationary=False), heldout=STEPS)
    with pytest.raises(ValueError, match="rho="):
        post.prgds.score(DA)
    filled = post.assign(rho=post["rho"].where(~STEPS, 0.3))
    check(post.prgds.score(DA, rho=0.3), brute_force(filled, DA, [STEPS]))


def test_what_cannot_be_scored_is_refused():
    post = quick_fit(DA, heldout=STEPS)
    for posterior, da, message in [
        (quick_fit(DA), DA, "nothing was held out"),
        (post, DA[:, :4], "lacks 'navy'"),
        (post, DA.sum("word"), "DataArray over"),
        (post, DA.where(~STEPS, 0.5), "whole numbers.*month=2003-03-01"),
        (
            post,
            DA.copy(data=sparse.COO.from_numpy(DA.values, fill_value=np.nan)),
            "may stand for 0",
        ),
    ]:
        with pytest.raises(ValueError, match=message):
            posterior.prgds.score(da)


def test_a_score_is_the_same_on_any_number_of_threads_and_in_any_chunks():
    post = quick_fit(DA, heldout=STEPS, nan="missing")
    with dask.config.set(num_workers=1):
        alone = post.prgds.score(DA)
    with dask.config.set(num_workers=3):
        xr.testing.assert_identical(post.prgds.score(DA), alone)
        xr.testing.assert_allclose(post.chunk(sample=2, word=2).prgds.score(DA), alone)
