"""`allocate`, `groupby=` and `top(counts=)`."""

import dask.array
import numpy as np
import pandas as pd
import pytest
import sparse
import xarray as xr

import xprgds
from tests.counts.test_backings import as_coo
from tests.helpers import MODELS, quick_fit, small_counts
from xprgds._counts import pieces
from xprgds._posterior.view import View
from xprgds._queries.allocation import lazy
from xprgds._queries.explore.counts import from_counts

DA = small_counts((9, 6, 4), 2)
REGION = xr.DataArray(["south", "north", "north", "south"], {"place": DA.place}, name="region")


@pytest.fixture(scope="module")
def post():
    return quick_fit(DA)


def plainly(post, da=DA):
    mean = post.isel(chain=0).mean("sample")
    rates = (post["theta"] * post["lambda_"] * post["rho"]).isel(chain=0).mean("sample")
    parts = rates * mean["phi_word"] * mean["phi_place"]
    return (da * parts / parts.sum("component")).transpose(*da.dims, "component")


def assert_close(found, expected):
    assert found.dims == expected.dims
    np.testing.assert_allclose(found.as_numpy(), expected, atol=1e-9)


@pytest.mark.parametrize(
    "held", [lambda x: x, as_coo, lambda x: x.chunk(2), lambda x: x.T.chunk(3)]
)
@pytest.mark.parametrize("sum_over", [[], ["word"], ["month", "place"], list(DA.dims)], ids=str)
def test_counts_are_shared_by_the_mean_rates_however_they_are_held(post, held, sum_over):
    parts = post.prgds.allocate(da := held(DA), sum_over=sum_over)
    assert parts.chunks
    assert_close(parts, plainly(post).transpose(*da.dims, ...).sum(sum_over))


@pytest.mark.parametrize("name", MODELS)
def test_the_parts_add_up_to_the_counts_under_every_model(name):
    da = DA.clip(0, 1 if name == "bernoulli" else None)
    post = quick_fit(da, model=MODELS[name], heldout=da.month == da.month[3])
    np.testing.assert_allclose(post.prgds.allocate(da, chain=1).sum("component"), da)


def test_labels_are_matched_and_new_ones_lose_no_count(post):
    shuffled = DA.isel(word=[3, 0, 1], month=[4, 2])
    assert_close(post.prgds.allocate(shuffled), plainly(post).isel(word=[3, 0, 1], month=[4, 2]))
    new = DA.assign_coords(word=["new", *DA.word.values[1:]], month=DA.month + pd.Timedelta("400D"))
    np.testing.assert_allclose(post.prgds.allocate(new).sum("component"), new)
    np.testing.assert_allclose(
        post.prgds.allocate(DA.where(DA != 1)).sum(), DA.where(DA != 1).sum()
    )


def test_a_huge_result_is_sparse_and_the_counts_are_read_once():
    counts, truth = xprgds.simulate({"time": 4, "i": 50_000, "j": 50_000}, seed=0)
    reads = []
    lazy_counts = counts.copy(
        data=dask.array.from_array(counts.data, (1, -1, -1)).map_blocks(
            lambda x: (reads.append(x.nnz), x)[1], meta=counts.data[:0, :0, :0]
        )
    )
    parts = truth.prgds.allocate(lazy_counts)
    assert not reads
    parts = parts.data.compute()
    assert isinstance(parts, sparse.COO)
    assert (sum(reads), parts.nnz) == (counts.data.nnz, 5 * counts.data.nnz)
    np.testing.assert_allclose(parts.data.reshape(-1, 5).sum(axis=1), counts.data.data)


def test_many_pieces_and_sparse_chunks_give_the_same(post, monkeypatch):
    monkeypatch.setattr(pieces, "_DENSE_CELLS", 8)
    monkeypatch.setattr(lazy, "_MOST_DENSE", 0)
    assert_close(post.prgds.allocate(DA, sum_over="month"), plainly(post).sum("month"))


def test_a_bad_count_is_named(post):
    with pytest.raises(ValueError, match=r"non-negative.*word='tax'"):
        post.prgds.allocate(DA.where(DA.word != "tax", -1)).compute()


@pytest.mark.parametrize("given", [REGION, REGION[::-1], REGION.to_series(), "region"])
def test_a_dimension_gives_way_to_its_groups(post, given):
    post, order = post.assign_coords(region=REGION), ("month", "word", "region")
    expected = plainly(post).groupby(REGION).sum().transpose(*order, ...)
    assert_close(post.prgds.allocate(DA.chunk(3), groupby=given), expected)
    for method in "rate", "contributions":
        ask = getattr(post.prgds, method)
        expected = ask().compute().groupby(REGION).sum().transpose("chain", "sample", *order, ...)
        assert_close(grouped := ask(groupby=given), expected)
        assert grouped["region"].values.tolist() == ["north", "south"]


def test_groups_of_steps_go_with_selections_and_forecasts(post):
    half = (DA.month.dt.month > 6).rename("late")
    found = post.prgds.rate(
        groupby=half, word="tax", month=slice("2003-03", None), sum_over="place"
    )
    plain = post.prgds.rate(word="tax", month=slice("2003-03", None), sum_over="place").compute()
    assert_close(found, plain.groupby(half[2:]).sum().transpose(*found.dims))
    for future in post.prgds.forecast(2, draws=2000), post.prgds.forecast(2, history=DA):
        draws = future.prgds.predict(groupby=REGION, sum_over="word", seed=0)
        rates = future.prgds.rate(groupby=REGION, sum_over="word").mean(["chain", "sample"])
        np.testing.assert_allclose(draws.mean(["chain", "sample"]), rates, rtol=0.1)
        median = future.prgds.quantiles(0.5, groupby=REGION, sum_over="word", seed=0)
        np.testing.assert_allclose(median, draws.median(["chain", "sample"]), atol=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"groupby": REGION, "sum_over": "place"}, "grouped"),
        ({"groupby": REGION.where(REGION == "north")}, "missing at place"),
        ({"groupby": REGION.rename("word")}, "as another dimension is"),
        ({"groupby": DA > 0}, "must be over one of"),
        ({"groupby": "regoin"}, "names 'regoin'"),
    ],
)
def test_groups_that_make_no_sense_are_refused(post, options, message):
    for ask in post.prgds.rate, lambda **x: post.prgds.allocate(DA, **x):
        with pytest.raises(ValueError, match=message):
            ask(**options)


def test_the_leading_labels_follow_the_counts_of_each_period():
    counts = np.full((20, 6), 20)
    counts[:10, 1] = counts[10:, 4] = 80
    counts[:, 0] = 200
    da = xr.DataArray(counts, {"year": range(1990, 2010), "word": list("abcdef")})
    post, decade = quick_fit(da, K=1), (da.year // 10 * 10).rename("decade")
    table = post.prgds.top(2, counts=da, groupby=decade)
    assert table.loc[0, "word"]["label"].tolist() == ["a", "b", "a", "e"]
    assert table.loc[0, "word", 2000, 2].tolist() == pytest.approx(["e", 800, 80 / 360, 1.6])
    assert post.prgds.top(1, counts=da, groupby=decade, by="lift")["label"].tolist() == ["b", "e"]
    ax = post.prgds.plot.top(0, da, decade, n=1)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["b", "e"]
    with pytest.raises(ValueError, match="pass counts="):
        post.prgds.top(groupby=decade)


def test_steps_are_grouped_by_a_part_of_their_dates_and_keep_their_own_rho():
    months = pd.date_range("2000-11", periods=4, freq="MS")
    model = xprgds.PRGDS(stationary=False)
    _, post = xprgds.simulate({"time": months, "word": 3}, model=model, seed=0)
    post = post.assign_coords(step_observed=("time", [True, False, False, True]))
    cells = {"time": months[1:3], "rho": [1.0, 2.0]}
    grouped = post.prgds.rate(groupby="time.year", **cells)
    assert grouped["year"].values.tolist() == [2000, 2001]
    np.testing.assert_allclose(grouped, post.prgds.rate(**cells))


def test_a_period_with_next_to_no_counts_is_not_described():
    da = xr.DataArray(
        [[300, 100, 0], [100, 300, 0], [0, 0, 3]], {"time": range(3), "word": [*"abc"]}
    )
    post = quick_fit(da, K=1)
    ax = post.prgds.plot.top(0, da, da["time"].rename("period"), n=1)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["a", "b"]
    assert ax.images[0].get_array().mask[:, 2].all()
    assert [span for span, _ in from_counts(View(post), None, da)[1][0]] == ["0", "1"]
