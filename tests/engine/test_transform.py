import json
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import special, stats

import xprgds
from tests.helpers import (
    LEVEL,
    MODELS,
    assert_identical,
    plain_mu,
    predictive,
    quick_fit,
    slow,
    small_counts,
)

WHOLE = small_counts((12, 5, 4))
PAST, NEW = WHOLE[:8], WHOLE[8:]
QUICK = {"sweeps": 3, "seed": 1, "progress": False}


@pytest.fixture(scope="module")
def post():
    return quick_fit(PAST)


def record(new):
    return json.loads(new.attrs["transform"])


def copies(truth, n):
    return truth.isel(sample=[0] * n).assign_coords(sample=np.arange(n))


def prior(kind, **options):
    return kind(phi_concentration=1.0, **options)


@pytest.mark.parametrize(
    ("model", "gap", "exposed"),
    [
        slow(prior(xprgds.PRGDS), 2, False),
        slow(prior(xprgds.PRGDS, likelihood="negative_binomial", bursts=True, seasons=3), 1, True),
        slow(prior(xprgds.PGDS), 1, True),
        slow(prior(xprgds.GPDPFA, likelihood="bernoulli"), 0, False),
    ],
    ids=["PRGDS", "rhythm", "PGDS", "GPDPFA"],
)
def test_the_draws_follow_the_forecast_weighted_by_the_new_counts(model, gap, exposed):
    """The data have a NaN, a label that the fit lacks, and lack one that it has."""
    effort = xr.DataArray(
        np.random.default_rng(0).uniform(0.4, 1.6, (12, 4)), {"time": range(12), "word": range(4)}
    )
    given = {"exposure": effort} if exposed else {}
    level = 10 if isinstance(model, xprgds.GPDPFA) else 3  # its components stay at 0 once there
    _, truth = xprgds.simulate(
        {"time": 7, "word": 4},
        2,
        model=model,
        total=25,
        level=level,
        persistence=0.7,
        seed=0,
        **given,
    )
    values = np.array([[4, 0, 9, 0], [np.nan, 3, 9, 1]]).clip(
        0, 1 if model.likelihood == "bernoulli" else 9
    )
    da = xr.DataArray(values, {"time": [7 + gap, 8 + gap], "word": [2, 0, 77, 3]})
    with pytest.warns(UserWarning, match="does not know"):
        new = copies(truth, 400).prgds.transform(
            da, absent="zero", sweeps=25, seed=0, progress=False, **given
        )
    ahead = (
        copies(truth, 12_000)
        .prgds.forecast(2 + gap, seed=0, **given)
        .compute()
        .isel(time=slice(gap, None))
    )
    y = da.reindex(word=range(4), fill_value=0).values
    weights = special.softmax(
        np.nansum(predictive(ahead, plain_mu(ahead)).logpmf(y), axis=(0, 2, 3))
    )
    for statistic in (lambda x: x["theta"], lambda x: x["theta"] ** 0.3, plain_mu):
        drawn, proposed = (
            statistic(x).values[0].reshape(x.sizes["sample"], -1) for x in (new, ahead)
        )
        mean = weights @ proposed
        variance = (
            weights @ (proposed - mean) ** 2 / len(drawn) + weights**2 @ (proposed - mean) ** 2
        )
        assert (
            abs(drawn.mean(axis=0) - mean) < stats.norm.isf(LEVEL / 2) * np.sqrt(variance)
        ).all()
    # The check can tell: the counts move the rates by much more than that.
    assert (abs(proposed.mean(axis=0) - mean) > stats.norm.isf(LEVEL / 2) * np.sqrt(variance)).any()


FREE = {
    f"free {kind.__name__}": kind(stationary=False)
    for kind in (xprgds.PRGDS, xprgds.PGDS, xprgds.GPDPFA)
}


@pytest.mark.parametrize("name", [*MODELS, *FREE])
def test_every_model_with_activations_gives_a_posterior_that_keeps_the_rest(name):
    post, da = quick_fit(PAST.clip(0, 1), model=(MODELS | FREE)[name]), NEW.clip(0, 1)
    if name == "BPTF":
        with pytest.raises(ValueError, match="'theta', which BPTF does not have"):
            post.prgds.transform(da)
        return
    new = post.prgds.transform(da, **QUICK)
    assert set(new) == set(post)
    assert all(new[x].attrs["long_name"] for x in new)
    fixed = [x for x in post if "month" not in post[x].dims and x != "loglik"]
    assert_identical(new[fixed].drop_attrs(deep=False), post[fixed].drop_attrs(deep=False))
    np.testing.assert_array_equal(new["month"], da["month"])
    loglik = predictive(new, plain_mu(new)).logpmf(da.values).sum(axis=(2, 3, 4))
    np.testing.assert_allclose(new["loglik"], loglik, rtol=1e-6)
    with pytest.warns(UserWarning, match="saw only 4, so a step that is high or low throughout"):
        assert len(new.prgds.summary()) == len(new.prgds.anomalies(da, 3)) == 3


def test_a_component_that_was_off_at_the_end_of_the_fit_wakes_for_counts_of_its_own():
    _, truth = xprgds.simulate({"time": 10, "word": 50}, K=3, level=30, seed=0)
    truth["theta"][..., -3:, 1] = 0
    da = (2000 * truth["phi_word"][0, 0, 1]).round().reset_coords(drop=True).expand_dims(time=[10])
    parts = truth.prgds.transform(da, seed=0, progress=False).prgds.contributions(sum_over="word")
    assert np.argmax(parts.values) == 1


@pytest.mark.parametrize(
    ("months", "follows", "level"),
    [
        (["2003-09", "2003-10"], None, 7000),
        (["2004-03", "2004-04"], None, 7000),
        (["2003-04", "2003-05"], None, 2000),
        (["2003-01", "2003-02"], None, 3500),
        (["1999-01", "1999-02"], None, 3500),
        (["2050-01", "2050-02"], None, 3500),
        (["2003-09", "2003-10"], False, 3500),
        (["2003-01", "2003-02"], True, 7000),
        (None, False, 3500),
        (None, True, 7000),
    ],
)
def test_the_labels_decide_which_step_the_new_ones_follow(months, follows, level):
    _, truth = xprgds.simulate({"month": PAST.month.values, "word": 2}, K=1, seed=0)
    truth["theta"][0, 0, :, 0], truth["tau"][:] = 1000 * np.arange(8), 100
    truth["rho"][:] = 1e-12  # so that the counts say nothing
    da = xr.DataArray(
        np.zeros((2, 2), int),
        {"month": pd.to_datetime(months)} if months else {},
        ["month", "word"],
    )
    new = truth.prgds.transform(da, follows=follows, **QUICK | {"sweeps": 300})
    assert new["theta"][0, 0, 0, 0] == pytest.approx(level, rel=0.05)
    assert record(new)["follows"] == (level != 3500)
    assert ("month" in new.coords) == bool(months)


def test_steps_that_the_fit_held_out_follow_the_last_that_it_saw():
    post = quick_fit(WHOLE, heldout=WHOLE.month >= NEW.month[0])
    new = post.prgds.transform(NEW, **QUICK)
    assert_identical(new["theta"], post.isel(month=slice(8)).prgds.transform(NEW, **QUICK)["theta"])
    assert new["step_observed"].all()


def test_labels_are_matched_and_those_on_one_side_only_are_counted(post):
    da = NEW.assign_coords(word=["tax", "war", "gold", "oil", "navy"]).isel(
        word=slice(None, None, -1)
    )
    lost = int(da.sel(word=["gold", "oil"]).sum())
    with pytest.raises(ValueError, match=r"2 along 'word' \('peace', 'bank'\). Pass absent="):
        post.prgds.transform(da, **QUICK)
    with pytest.warns(UserWarning, match="labels") as caught:
        new = post.prgds.transform(da, absent="zero", **QUICK)
    (unknown,) = (str(each.message) for each in caught)
    assert (
        f"2 along 'word' ('oil', 'gold'). They have {lost} of the {int(da.sum())} counts" in unknown
    )
    assert (record(new)["unknown_labels"], record(new)["unknown_counts"]) == (
        {"word": 2, "place": 0},
        lost,
    )
    cells = predictive(new, plain_mu(new)).logpmf(da.reindex(word=post.word, fill_value=0).values)
    np.testing.assert_allclose(new["loglik"], cells.sum(axis=(2, 3, 4)), rtol=1e-6)


def test_unobserved_labels_and_masks_are_left_out_and_kept():
    never = (PAST.word != "tax") | (PAST.place != 0)
    post, da = (
        quick_fit(PAST, observed=never),
        NEW.where(never, 10**6).sel(word=["navy", "tax", "war"]),
    )
    held = (da.word == "war") & (da.month == da.month[1])
    new = post.prgds.transform(da, absent="unobserved", heldout=held, **QUICK)
    seen = NEW.where(
        never & NEW.word.isin(da.word) & ~held.reindex(word=NEW.word, fill_value=False)
    )
    cells = predictive(new, plain_mu(new)).logpmf(seen.values)
    np.testing.assert_allclose(new["loglik"], np.nansum(cells, axis=(2, 3, 4)), rtol=1e-6)
    assert new.prgds.score(NEW)["cells"].sum() == 4


def test_a_step_that_is_covered_in_part_is_not_taken_for_a_quiet_one():
    table = pd.DataFrame(
        {"time": pd.date_range("2024-01-01", "2024-01-12 05:59", freq="min"), "kind": "a"}
    )
    past = xprgds.from_events(table[: 10 * 1440], time="time", modes="kind", freq="D")
    da = xprgds.from_events(
        table[10 * 1440 :],
        time="time",
        modes="kind",
        freq="D",
        span=("2024-01-11", "2024-01-12 06:00"),
    )
    new = quick_fit(past, K=1).prgds.transform(da, **QUICK | {"sweeps": 20})
    np.testing.assert_allclose(
        new.prgds.rate().mean(["chain", "sample"])[:, 0], [1440, 360], rtol=0.1
    )
    assert new.prgds.forecast(1, draws=200, seed=0).prgds.rate().mean() > 1000


def test_the_draws_are_the_same_from_stores_and_out_of_core(post):
    expected = post.prgds.transform(NEW, **QUICK)
    post.to_zarr("posterior.zarr")
    NEW.prgds.to_zarr("new.zarr")
    lazy, da = xprgds.open_posterior("posterior.zarr"), xprgds.open_counts("new.zarr")
    assert_identical(lazy.prgds.transform(da, memory_limit=1, **QUICK), expected)
    expected.to_netcdf("new.nc")
    assert_identical(xprgds.open_posterior("new.nc"), expected)


def test_bad_input_is_refused(post):
    days = pd.date_range("2003-09-01", periods=4)
    for fit, da, options, message in [
        (post, NEW.assign_coords(month=days), {}, "bin them as the fitted counts were"),
        (post, NEW.assign_coords(month=range(4)), {}, "the fit has dates.*follows="),
        (post, NEW.sum("place"), {}, "must be a DataArray over"),
        (post, NEW.assign_coords(place=list("abcd")), {}, "share no label"),
        (post, NEW.isel(word=[0, 0]), {}, "word='tax' twice"),
        (post, NEW.isel(word=[0]).drop_vars("word"), {}, "cannot be matched"),
        (post, -NEW, {}, "non-negative"),
        (post, NEW.where(NEW > 0), {}, "not a single 0"),
        (post, NEW, {"exposure": 2}, "this one had none"),
        (post, NEW, {"absent": "missing"}, "absent must be one of"),
        (post, NEW, {"sweeps": 0}, "sweeps must be"),
        (post.isel(word=[0, 1]), NEW, {}, "all the labels of the fit"),
        (post.isel(component=[0]), NEW, {}, "all components"),
        (post.drop_vars("pi"), NEW, {}, "'pi', which was dropped"),
        (quick_fit(PAST, exposure=PAST.month.dt.month), NEW, {}, "Pass exposure="),
    ]:
        with pytest.raises(ValueError, match=message):
            fit.prgds.transform(da, **QUICK | options)


@pytest.mark.parametrize("how", ["mode", "cells", "heldout", "nan"])
def test_a_label_that_the_fit_never_saw_is_left_out_however_it_was_hidden(how):
    seen = PAST.word != "war"
    options = {
        "mode": {"observed": seen},
        "cells": {"observed": seen.broadcast_like(PAST)},
        "heldout": {"heldout": ~seen},
    }
    post = quick_fit(PAST.where(seen) if how == "nan" else PAST, **options.get(how, {}))
    assert json.loads(post.attrs["unseen_labels"]) == {"word": ["war"]}
    future = post.prgds.forecast(4)
    assert "war" not in set(future.prgds.top()["label"]) | set(
        future.prgds.anomalies(NEW, 99)["word"]
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        new = post.prgds.transform(NEW, **QUICK)
    assert len(caught) == (how != "mode")  # whose mask still applies
    cells = predictive(new, plain_mu(new)).logpmf(NEW.where(seen).values)
    np.testing.assert_allclose(new["loglik"], np.nansum(cells, axis=(2, 3, 4)), rtol=1e-6)


def test_a_later_transform_keeps_the_masks_of_the_fit_but_not_those_of_an_earlier_one():
    never = (PAST.word != "tax") | (PAST.place != 0)
    first = quick_fit(PAST, observed=never).prgds.transform(
        NEW[:2, :3], absent="unobserved", observed=NEW.place != 10, **QUICK
    )
    for start in (first, first.prgds.forecast(1)):
        second = start.prgds.transform(NEW[3:], follows=True, **QUICK)
        cells = predictive(second, plain_mu(second)).logpmf(NEW[3:].where(never).values)
        np.testing.assert_allclose(second["loglik"], np.nansum(cells, axis=(2, 3, 4)), rtol=1e-6)


def test_labels_that_do_not_tell_whether_the_steps_follow_start_afresh(post):
    names = WHOLE.assign_coords(month=list("qwertyuiopas"))
    for fit, da in (quick_fit(names[:8]), names[8:]), (post, NEW.drop_vars("month")):
        assert not record(fit.prgds.transform(da, **QUICK))["follows"]


def test_steps_follow_a_single_step_and_dates_that_are_text(post):
    text = WHOLE.assign_coords(month=WHOLE.month.dt.strftime("%Y-%m"))
    for fit, da in (
        (post.prgds.transform(NEW[0], **QUICK), NEW[1:]),
        (quick_fit(text[:8]), text[8:]),
    ):
        assert record(fit.prgds.transform(da, **QUICK))["follows"]


def test_zoned_hours_follow_across_a_clock_change():
    hours = pd.date_range("2024-10-26 20:00", periods=12, freq="h", tz="Europe/Paris")
    da = WHOLE.assign_coords(month=hours)
    assert record(quick_fit(da[:5]).prgds.transform(da[5:], **QUICK))["follows"]
