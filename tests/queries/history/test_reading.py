"""What `forecast(history=)` takes, and what it carries through."""

import functools

import dask.array
import numpy as np
import pandas as pd
import pytest
import sparse
import xarray as xr

import xprgds
from tests.helpers import MODELS, assert_identical
from tests.queries.history.series import fit, means, shops
from xprgds._counts import series
from xprgds._queries.prediction.history import forecast

DA = shops(T=49, shape=(4, 3))
PAST = DA[:42]


@functools.cache
def fitted():
    return fit(PAST)


def joined(post, history=PAST, **options):
    return post.prgds.forecast(7, history=history, **{"draws": 50, "seed": 0} | options)


@pytest.mark.parametrize(
    "history",
    [
        PAST.transpose("good", "day", "shop").isel(shop=[2, 0, 3, 1]),
        PAST.copy(data=sparse.COO(PAST.values)),
        PAST.chunk(day=5, shop=3).astype(float),
    ],
    ids=["reordered", "sparse", "lazy"],
)
def test_it_is_the_same_however_the_history_is_held(history):
    assert_identical(joined(fitted(), history), joined(fitted()))


def test_a_lazy_history_is_read_once_and_a_stored_posterior_serves():
    reads = []
    lazy = PAST.chunk(day=21).data.map_blocks(lambda x: reads.append(1) or x, meta=PAST.values)
    fitted().to_zarr("posterior.zarr")
    future = joined(xprgds.open_posterior("posterior.zarr"), PAST.copy(data=lazy))
    xr.testing.assert_allclose(means(future), means(joined(fitted())), rtol=1e-4)
    assert isinstance(lazy, dask.array.Array)
    assert len(reads) == 2


def test_cells_may_come_in_many_parts(monkeypatch):
    whole = means(joined(fitted()))
    monkeypatch.setattr(series, "_CELLS_AT_ONCE", 300)
    monkeypatch.setattr(forecast, "_VALUES_AT_ONCE", 1000)
    assert abs(means(joined(fitted())) - whole).sum() < 0.05 * whole.sum()


def test_the_seed_moves_the_futures_and_not_their_means():
    a, b = (joined(fitted(), seed=seed) for seed in (1, 2))
    assert_identical(a["history_mean"], b["history_mean"])
    assert not a["history_shock"].equals(b["history_shock"])


def test_what_the_fits_masks_hide_changes_nothing():
    observed = [(DA.shop != "s0") | (DA.good != 0), PAST.day != PAST.day[20]]
    heldout = PAST.copy(data=np.random.default_rng(0).random(PAST.shape) < 0.1) | (
        PAST.day == PAST.day[-1]
    )
    post = fit(PAST, observed=observed, heldout=heldout)
    other = PAST.where(observed[0] & observed[1] & ~heldout, 10**6)
    assert_identical(future := joined(post, other), joined(post))
    assert future.prgds.score(DA)["cells"] == 7 * 11
    each = means(future, masked="keep").where(observed[0])
    xr.testing.assert_allclose(means(future, sum_over=["shop", "good"]), each.sum(["shop", "good"]))


@pytest.mark.parametrize("dims", [["day"], ["day", "shop"]])
def test_an_exposure_carries_through_in_any_unit(dims):
    rng, flat = np.random.default_rng(0), shops(T=49, shape=(4, 3), walk=0, rhythm=0)
    hours = DA.sum(set(DA.dims) - set(dims)).astype(float)
    hours[:] = rng.choice([0.5, 1, 4], hours.shape)
    da = DA.copy(data=rng.poisson(truth := (flat.mean("day") * hours).transpose(*DA.dims)))
    for unit in 1, 1e6:
        future = joined(fit(da[:42], exposure=hours * unit), da[:42], exposure=hours * unit)
        np.testing.assert_allclose(means(future), truth[42:], rtol=0.1)
    total = means(future, sum_over=["shop", "good"])
    xr.testing.assert_allclose(total, means(future).sum(["shop", "good"]))


@pytest.mark.parametrize("by", ["nan", "mask"])
def test_a_cell_that_was_never_known_keeps_the_components_rate(by):
    known = (DA.shop != "s0") | (DA.good != 0)
    history = PAST.where(known) if by == "nan" else PAST
    post = fit(history, nan="missing", observed=known if by == "mask" else None)
    own, plain = (
        means(joined(post, x), shop="s0", good=0, masked="keep").sum() for x in (history, None)
    )
    assert own / plain == pytest.approx(1, abs=0.3)


def test_a_rare_covariate_carries_through():
    sale = pd.DataFrame({"sale": np.isin(np.arange(49), [5, 17, 30, 45])}, DA.day.to_index())
    flat = shops(T=49, shape=(4, 3), walk=0.02, rhythm=0)
    da = flat * (1 + 2 * sale["sale"].to_xarray())
    future = joined(fit(da[:42], covariates=sale), da[:42], covariates=sale)
    totals = means(future, sum_over=["shop", "good"]).values
    assert totals[3] / np.median(totals) == pytest.approx(3, rel=0.15)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.slow
def test_every_model_takes_a_history(name):
    da = (DA > 250) if name == "bernoulli" else DA
    future = joined(fit(da[:42], model=MODELS[name]), da[:42], draws=200)
    assert means(future).sum() == pytest.approx(da[42:].sum().item(), rel=0.15)
    assert future.prgds.predict(seed=0).max() <= (1 if name == "bernoulli" else 10**4)
    assert np.isfinite(future.prgds.score(da)["information_rate"])


def test_a_model_that_is_not_stationary_needs_its_rho():
    post = fit(PAST, model=xprgds.PRGDS(stationary=False))
    with pytest.raises(ValueError, match="pass rho="):
        joined(post)
    future = joined(post, rho=post["rho"].isel(day=-1, drop=True))
    assert means(future).sum() == pytest.approx(DA[42:].sum().item(), rel=0.15)
    assert len(future.prgds.anomalies(DA[42:], 2)) == 2


@pytest.mark.parametrize("made", ["transformed", "pooled", "recent", "selected", "unlabelled"])
def test_the_history_may_start_anywhere_and_the_posterior_be_made_from_another(made):
    post, history = fitted(), PAST
    if made == "transformed":
        post = fit(PAST[:40]).prgds.transform(PAST[40:], sweeps=10, seed=0, progress=False)
    elif made == "unlabelled":
        post = fit(
            history := xr.DataArray(PAST.values, dims=PAST.dims),
            time_dim="day",
            model=xprgds.PRGDS(seasons=7),
        )
    elif made == "selected":
        post, history = post.isel(chain=1, shop=[3, 1]), PAST.isel(shop=[1, 3])
    else:
        post, history = (post.prgds.pool(), PAST) if made == "pooled" else (post, PAST[14:])
    truth = DA[42:, [3, 1] if made == "selected" else slice(None)].values
    assert abs(means(joined(post, history)).values - truth).sum() < 0.15 * truth.sum()


@pytest.mark.parametrize(
    ("history", "message"),
    [
        (DA, "must end where the posterior does.*transform"),
        (PAST[:40], "ends at.*Give the counts up to there"),
        (PAST.drop_isel(day=5), "differ around"),
        (PAST[-3:], "3 observed steps"),
        (PAST * (PAST.day == PAST.day[-1]), "a count before the last"),
        (PAST[:, 1:], "it lacks 's0'"),
        (PAST.assign_coords(good=[0, 1, 9]), "it also has 9"),
        (PAST.sum("good"), "must be a DataArray over"),
        (PAST.values, "must be a DataArray over"),
        (PAST - 500, "negative|whole"),
    ],
)
def test_a_history_that_does_not_suit_the_fit_is_refused(history, message):
    with pytest.raises(ValueError, match=message):
        joined(fitted(), history)


def test_too_many_futures_are_refused_at_once():
    with pytest.raises(MemoryError, match="ask for fewer"):
        joined(fitted(), draws=10**12)
