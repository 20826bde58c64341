"""Rates and totals over cells that were not observed."""

import numpy as np
import pytest
import sparse
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xprgds
from tests.helpers import MODELS, plain_mu, quick_fit, small_counts
from xprgds._counts.masks import Mask, hidden_cells
from xprgds._counts.never_observed import hidden_throughout
from xprgds.samplers._tensor.cells import covered

DA = small_counts((8, 4, 4))
POSSIBLE = xr.DataArray(~np.eye(4, dtype=bool), dims=("word", "place"))
MODES = ["word", "place"]
EARLY = DA.month < DA.month[4]
# "tax" ends before place 10 begins, so that pair never exists either.
TAKING_TURNS = [(DA.word != "tax") | EARLY, (DA.place != 10) | ~EARLY]
WAYS = {  # the counts, the arguments of `fit`, and which cells are known
    "mask": (DA, {"observed": POSSIBLE}, POSSIBLE),
    "NaN": (DA.where(POSSIBLE & (DA != 2)), {"nan": "missing"}, POSSIBLE & (DA != 2)),
    "mask with time": (DA, {"observed": (x := POSSIBLE & (DA.month != DA.month[3]))}, x),
    "turns": (DA, {"observed": TAKING_TURNS}, TAKING_TURNS[0] & TAKING_TURNS[1]),
    "label": (DA.where(DA.word != "tax"), {}, DA.word != "tax"),
    "crossing": (DA, {"observed": [POSSIBLE, TAKING_TURNS[0]]}, POSSIBLE & TAKING_TURNS[0]),
}
POINTS = {dim: xr.DataArray(DA[dim].values[[0, 1, 1]], dims="pair") for dim in MODES}
QUESTIONS = [  # a selection, and what is totalled
    ({}, []),
    ({}, ["month", *MODES]),
    ({}, ["word"]),
    ({"month": DA.month.values[5]}, MODES),
    ({"month": DA.month.values[3], "word": "tax"}, ["place"]),
    ({"word": "war", "place": 10, "chain": 0}, ["month"]),
    ({"word": ["war", "tax", "war"], "sample": 1}, ["word", "month"]),
    (POINTS, []),
    (POINTS, ["pair"]),
]


def fitted(way, **options):
    da, arguments, known = WAYS[way]
    return quick_fit(da, **arguments, **options), known.broadcast_like(DA)


def assert_totals(call, whole, kept, **options):
    for selection, summed in QUESTIONS:
        if "month" not in selection or selection["month"] in whole.month:
            expected = whole.where(kept, 0).sel(selection).sum(summed)
            found = call(selection, sum_over=summed, **options).transpose(*expected.dims)
            np.testing.assert_allclose(found, expected, 1e-9, 1e-12)


@pytest.mark.parametrize("way", WAYS)
def test_cells_are_left_out_alike_however_they_were_hidden_and_whatever_is_selected(way):
    post, known = fitted(way)
    mu, rate = plain_mu(post), post.prgds.rate
    assert_totals(rate, mu, known.any("month"))
    assert_totals(rate, mu, known, masked="zero")
    assert_totals(rate, mu, True, masked="keep")
    one_step = post.isel(month=5).prgds.rate(sum_over="word")
    np.testing.assert_allclose(one_step, rate(sum_over="word").isel(month=5))


@pytest.mark.parametrize("history", [None, DA], ids=["plain", "history"])
@pytest.mark.parametrize("way", ["NaN", "turns"])
def test_a_forecast_leaves_out_only_the_cells_that_never_existed(way, history):
    post, known = fitted(way)
    future = post.prgds.forecast(2, history=history, draws=6, seed=0)
    whole = future.prgds.rate(masked="keep").compute()
    assert whole.where(~known.any("month")).max() > 0
    assert_totals(future.prgds.rate, whole, known.any("month"))


@pytest.mark.parametrize("name", ["negative binomial", "bernoulli"])
def test_contributions_and_drawn_counts_leave_them_out_too(name):
    post = quick_fit(
        (DA + 50).clip(0, 1 if name == "bernoulli" else 99), model=MODELS[name], observed=POSSIBLE
    )
    call = post.prgds.contributions
    assert_totals(call, call(masked="keep").compute(), POSSIBLE)
    drawn = post.prgds.predict(seed=0).max(["chain", "sample", "month"])
    assert ((drawn > 0) == POSSIBLE).all()
    assert not post.prgds.quantiles(1, word="tax", place=0).any()


def test_held_out_cells_keep_their_estimates():
    heldout = [DA.month == DA.month[2], ~POSSIBLE]
    post = quick_fit(DA, heldout=heldout, observed=DA.month != DA.month[4])
    assert_totals(post.prgds.rate, plain_mu(post), DA.month != DA.month[4], masked="zero")


def test_nan_in_too_many_cells_to_list_still_tells_which_exist(monkeypatch):
    monkeypatch.setattr("xprgds._engine.holes._MOST_KEPT", 5)
    post, _ = fitted("NaN")
    assert_totals(post.prgds.rate, plain_mu(post), POSSIBLE)
    with pytest.raises(ValueError, match=r"too many NaN.*observed=da.notnull"):
        post.prgds.rate(masked="zero")


def test_a_mask_that_is_kept_as_a_list_serves_too(monkeypatch):
    monkeypatch.setattr("xprgds._posterior.kept_masks._LARGEST_DENSE", 0)
    post, known = fitted("NaN")
    assert_totals(post.prgds.rate, plain_mu(post), POSSIBLE)
    assert_totals(post.prgds.rate, plain_mu(post), known, masked="zero")
    with pytest.raises(ValueError, match="select within the call"):
        post.isel(word=[1, 0]).prgds.rate()


def test_a_total_does_not_visit_the_cells_of_a_huge_tensor():
    da, _ = xprgds.simulate({"time": 4, "i": 10**5, "j": 10**5}, K=2, total=300, seed=0)
    pairs = xr.DataArray(
        sparse.COO(np.tile(np.arange(10**5), (2, 1)), False, (10**5, 10**5), fill_value=True),
        dims=("i", "j"),
    )
    post = quick_fit(da, K=2, observed=pairs, chains=1, samples=1)
    points = xr.DataArray(np.arange(10**5), dims="pair")
    hidden = post.prgds.rate(i=points, j=points, sum_over="pair", masked="keep")
    expected = post.prgds.rate(sum_over=["i", "j"], masked="keep") - hidden
    np.testing.assert_allclose(post.prgds.rate(sum_over=["i", "j"]), expected, 1e-9)


def test_a_transform_keeps_the_cells_that_the_fit_or_its_own_counts_know():
    post, _ = fitted("NaN")
    new = DA[-2:].where(POSSIBLE | (DA.word == "tax")).where(DA.place != 30)
    later = post.prgds.transform(new, nan="missing", sweeps=2, progress=False)
    assert_totals(later.prgds.rate, plain_mu(later), POSSIBLE | (DA.word == "tax"))
    own = POSSIBLE[:1].assign_coords(word=["new"])
    label = DA[:, :1].assign_coords(word=["new"])
    along = post.prgds.transform(label, along="word", observed=own, sweeps=2, progress=False)
    np.testing.assert_allclose(along.prgds.rate(), plain_mu(along).where(own, 0))


def test_the_record_survives_a_store_and_is_worked_out_for_earlier_formats():
    post, known = fitted("turns", store="p.zarr")
    longer = fitted("turns", store="p.zarr", resume=True, samples=4)[0]
    assert_totals(longer.prgds.rate, plain_mu(longer), known.any("month"))
    old = post.drop_vars("ever_observed_0").assign_attrs(masks='["observed_0", "observed_1"]')
    del old.attrs["records_ever_observed"]
    assert_totals(old.prgds.rate, plain_mu(old), known.any("month"))
    assert not old.prgds.forecast(1).prgds.rate(word="tax", place=10).any()
    with pytest.raises(ValueError, match="select the step within the call"):
        old.isel(month=0).prgds.rate()


@given(
    st.integers(0, 10**6),
    st.lists(st.sampled_from(["ta", "tb", "tab", "a", "ab", "t"]), max_size=3),
)
def test_the_cells_hidden_throughout_are_those_of_the_dense_union(seed, names):
    rng, sizes = np.random.default_rng(seed), {"t": 3, "a": 4, "b": 5}
    masks = [xr.Variable(list(x), rng.random([sizes[dim] for dim in x]) < 0.5) for x in names]
    known, steps = (
        xr.Variable(list(sizes), np.ones((3, 4, 5), bool)),
        np.array([True, seed % 2, True], bool),
    )
    for mask in masks:
        known = known & (mask | (mask.dims == ("t",)))
    never = hidden_throughout(
        [hidden_cells(Mask("observed", x), list("tab")) for x in masks], steps
    )
    found = covered(never, np.indices((1, 4, 5)).reshape(3, -1))
    np.testing.assert_array_equal(found, ~known.values[steps].any(axis=0).ravel())


def test_a_dimension_called_masked_is_selected_with_a_dictionary():
    post = quick_fit(DA.rename(word="masked"))
    xr.testing.assert_equal(post.prgds.rate({"masked": "tax"}), post.prgds.rate().sel(masked="tax"))
    with pytest.raises(ValueError, match="masked must be one of 'zero', 'keep'"):
        post.prgds.rate(masked="tax")


def test_a_label_that_never_existed_is_followed_through_selections_and_new_labels():
    da = DA.where(DA.place != 10).drop_vars("place")
    post = quick_fit(da)
    whole = post.prgds.rate()
    assert whole.max(["chain", "sample", "month", "word"]).values.astype(bool).tolist() == [
        1,
        0,
        1,
        1,
    ]
    np.testing.assert_allclose(post.isel(place=[2, 3]).prgds.rate(), whole.isel(place=[2, 3]))
    np.testing.assert_allclose(post.assign_coords(place=[1, 2, 3, 4]).prgds.rate(), whole)
    assert post.isel(place=[]).prgds.rate().size == 0


def test_a_missing_step_is_left_out_though_some_of_its_cells_were_also_held_out():
    heldout = DA.copy(data=np.random.default_rng(0).random(DA.shape) < 0.2)
    post = quick_fit(DA.where(DA.month != DA.month[3]), heldout=heldout)
    by_step = post.prgds.rate(sum_over=MODES, masked="zero").max(["chain", "sample"])
    assert np.flatnonzero(by_step.values == 0).tolist() == [3]


@pytest.mark.parametrize("way", ["mask", "NaN"])
def test_a_forecast_is_scored_on_the_cells_that_exist(way):
    da, arguments, known = WAYS[way]
    future = quick_fit(da[:6], **arguments).prgds.forecast(2, seed=0)
    exists = known.broadcast_like(DA).isel(month=slice(6)).any("month")
    assert future.prgds.score(DA)["cells"].item() == 2 * exists.sum()
