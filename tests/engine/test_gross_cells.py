import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xprgds
from tests.engine.test_planning import settings
from tests.engine.test_schedule import stop_at
from tests.helpers import assert_identical, quick_fit, slow
from xprgds._counts.blocks import make_cells
from xprgds._engine.planning import gross_cells

MEANS = xr.DataArray(
    np.outer(np.tile([20, 22, 24, 20, 18, 10, 8], 6), np.linspace(0.5, 1.5, 6)),
    {"day": pd.date_range("2024-01-01", periods=42), "shop": list("abcdef")},
)


def counts_with(*cells):
    da = MEANS.copy(data=np.random.default_rng(0).poisson(MEANS))
    for *index, count in cells:
        da[tuple(index)] = count
    return da


def automatic(da, **options):
    return quick_fit(da, model="auto", chains=1, **options)


@pytest.mark.parametrize("model", [None, xprgds.PRGDS(), slow(xprgds.PGDS())])
def test_one_huge_cell_is_named_and_the_other_rates_stay_right(model, capsys):
    da = counts_with((30, 2, 999_999))
    post = quick_fit(da, model=model, chains=1, burn_in=100, progress=True)
    assert "999,999 at day=2024-01-31, shop='c' is over 30 times" in capsys.readouterr().err
    assert settings(post)["left_out"] == [[30, 2]]
    ratios = post.prgds.rate().mean(["chain", "sample"]) / MEANS
    np.testing.assert_allclose(ratios.mean("day"), 1, atol=0.15)
    assert ratios.max() < 2


@pytest.mark.parametrize("order", [("shop", "day"), slow(("day", "shop"))])
def test_several_codes_are_left_out_as_if_hidden_by_hand(order, capsys):
    da = counts_with((30, 2, 9999), (3, 5, 9999), (4, 0, 99_999)).transpose(*order)
    post = quick_fit(da.chunk(4), model="auto", chains=1, progress=True)
    assert re.search("99,999 at .*shop='a'.*as are 2 more", capsys.readouterr().err)
    by_hand = quick_fit(da, model="auto", chains=1, observed=da < 9999)
    xr.testing.assert_equal(post["theta"], by_hand["theta"])


@pytest.mark.slow
def test_a_fit_that_left_one_out_resumes_beside_the_callers_masks(monkeypatch):
    da = counts_with((30, 2, 999_999))
    masks = {"observed": da.shop != "a", "heldout": da.day == da.day[5]}
    whole = automatic(da, **masks)
    stop_at(monkeypatch, 7)
    with pytest.warns(UserWarning, match="interrupted"):
        quick_fit(da, model="auto", chains=1, store="p.zarr", **masks)
    post = quick_fit(da, model="auto", chains=1, store="p.zarr", resume=True, **masks)
    assert_identical(post, whole)
    assert_identical(xprgds.open_posterior("p.zarr"), whole)


@pytest.mark.slow
def test_such_a_posterior_forecasts_transforms_scores_and_starts_an_update():
    da = counts_with((30, 2, 999_999))
    post = automatic(da[:35], heldout=da.day[:35] == da.day[5], burn_in=60)
    later = post.prgds.transform(da[35:], sweeps=5, progress=False)
    for found in later, post.prgds.forecast(3), automatic(da, init=post):
        assert 10 < found.prgds.rate().mean() < 30
    assert post.prgds.score(da[:35])["cells"][0] == 6


@pytest.mark.parametrize("model", [xprgds.PRGDS(), slow(xprgds.BPTF())], ids=["PRGDS", "BPTF"])
def test_it_is_fitted_all_the_same_on_request(model):
    post = quick_fit(counts_with((30, 2, 999_999)), model=model, chains=1, as_given="gross cells")
    assert "left_out" not in settings(post)
    assert post.prgds.rate().mean(["chain", "sample"]).sum() > 500_000


def test_a_store_that_set_it_aside_does_not_resume_with_it():
    da = counts_with((30, 2, 999_999))
    quick_fit(da, store="p.zarr")
    with pytest.raises(ValueError, match="as_given has 'gross cells', which that fit set aside"):
        quick_fit(da, store="p.zarr", resume=True, as_given="gross cells")


def test_a_cell_that_is_already_hidden_is_not_set_aside():
    da = counts_with((30, 2, 999_999))
    assert "left_out" not in settings(automatic(da, heldout=da.day == da.day[30]))


def test_cells_that_were_set_aside_lead_the_anomalies_and_the_callers_hidden_ones_do_not():
    da = counts_with((30, 2, 999_999), (7, 4, 99_999), (9, 0, 999_999)).astype(float)
    da[3, 3] = np.nan
    automatic(da, observed=da.shop != "a", nan="missing", burn_in=60).to_netcdf("p.nc")
    post = xr.load_dataset("p.nc")
    found = post.prgds.anomalies(da.T, 5)
    assert found["count"].tolist()[:2] == [999_999, 99_999]
    assert found["shop"].tolist()[:2] == ["c", "e"]
    assert found["expected"].max() < 60
    assert found["count"][2:].max() < 100
    by_day = post.prgds.anomalies(da, 2, sum_over="shop")
    assert by_day["day"].tolist() == da.indexes["day"][[30, 7]].tolist()
    some = {"shop": ["f", "e"]}
    assert post.sel(some).prgds.anomalies(da.sel(some), 1)["count"].item() == 99_999


def found_in(counts, blocks=1):
    index = np.array(np.nonzero(counts))
    cells = np.array_split(make_cells(index, counts[tuple(index)]), blocks)
    largest = gross_cells.LargestCells(counts.ndim)
    total = sum((largest.over([each]) for each in cells[1:]), largest.over(cells[:1]))
    return gross_cells.among(total, int(counts.sum()), len(counts)).tolist()


@pytest.mark.parametrize(
    "cells",
    [
        [(slice(None), 2, 999_999)],
        [(slice(15), 2, 999_999)],
        [(t, t, 10**5 + t) for t in range(5)],
        [(1, 1, 900)],
    ],
    ids=["a large series", "one for a third of the time", "many values", "too near the rest"],
)
def test_counts_that_are_merely_large_are_not_gross(cells):
    assert not found_in(counts_with(*cells).values)


def test_they_are_found_among_more_large_cells_than_are_kept_unless_they_weigh_little():
    counts = np.random.default_rng(0).poisson(40, (100, 60))
    counts[70, 3] = counts[2, 50] = 99_999
    for blocks in 1, 9:
        assert found_in(counts, blocks) == [[2, 50, 99_999], [70, 3, 99_999]]
    assert not found_in(counts.clip(0, 5000))
