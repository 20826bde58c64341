"""Bad input is named, located and refused before any sampling."""

import numpy as np
import pandas as pd
import pytest
import sparse
import xarray as xr

import xprgds
from tests.counts.test_backings import as_coo, mostly_unwritten
from tests.helpers import assert_same_samples, quick_fit, small_counts


def refused(da, message, error=ValueError, **options):
    with pytest.raises(error, match=message):
        quick_fit(da, **({"burn_in": 10**12} | options))  # sampling would never end


@pytest.mark.parametrize(
    "held", [lambda da: da, as_coo, lambda da: da.transpose(..., "month").chunk(2)]
)
@pytest.mark.parametrize(
    ("value", "rule"),
    [
        (2.5, "whole numbers, but found 2.5"),
        (-1, "non-negative, but found -1"),
        (np.inf, "finite, but found inf"),
        (-np.inf, "finite, but found -inf"),
        (2**31, "at most 2,147,483,647, but found 2147483648"),
    ],
)
def test_a_value_that_is_not_a_count_is_located(value, rule, held):
    da = small_counts().astype(type(value))
    da[3, 2, 3] = value
    refused(held(da), f"{rule} at .*month=2003-04-01")
    refused(held(da), "word='peace', place=30")


def test_arrays_that_cannot_be_fitted_are_refused():
    da = small_counts()
    refused(da * 0, "no counts to fit")
    refused(da.assign_attrs(_FillValue=3), "other than the array's _FillValue.*, but found 3")
    refused(da[:1], "at least two steps")
    refused(da, "two observed steps, but 1 of 8", observed=da.month == da.month[0])
    refused(da[:, :0], "'word' has length 0")
    refused(da[:, 0, 0], "expand_dims")
    refused(da.astype(str), "dtype", TypeError)
    refused(da + 0j, "dtype", TypeError)
    refused(da.copy(data=sparse.COO.from_numpy(da.values, fill_value=1)), "fill value 0, but has 1")
    refused(xr.DataArray(np.ones((2,) * 18)), "from 1 to 16 others")


@pytest.mark.parametrize(
    "name",
    [
        "chain",
        "sample",
        "component",
        "from_component",
        "theta",
        "h",
        "g",
        "loglik",
        "phi_word",
        "heldout_0",
    ],
)
def test_a_name_of_the_posterior_is_refused_as_a_dimension_or_coordinate(name):
    refused(small_counts().rename(place=name), f"'{name}' clashes.*rename")
    refused(small_counts().assign_coords({name: 1}), f"'{name}' clashes")


@pytest.mark.parametrize("name", ["from/to", "place ", "", ".x", 2.5])
def test_a_name_that_could_not_be_saved_is_refused(name):
    refused(xr.DataArray(np.ones((3, 2)), dims=("time", name)), "cannot be saved.*rename")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"K": 0}, "K must be from 1 to 10,000"),
        ({"K": 10**9}, "K must be from 1 to 10,000"),
        ({"K": 2.0}, "K must be an integer"),
        ({"K": True}, "K must be an integer"),
        ({"chains": 0}, "chains"),
        ({"burn_in": -1}, "burn_in"),
        ({"samples": 0}, "samples"),
        ({"thin": 0}, "thin"),
        ({"seed": -1}, "seed"),
        ({"seed": "7"}, "seed"),
        ({"nan": "drop"}, "'auto', 'missing', 'zero'"),
        ({"model": "PRGDS"}, r"xprgds.PRGDS\(\)"),
        ({"model": xprgds.PRGDS}, r"xprgds.PRGDS\(\)"),
        ({"progress": "no"}, "True or False"),
        ({"time_dim": "year"}, "not one of the dimensions"),
        ({"scheduler": "processes"}, "scheduler must be"),
        ({"scheduler": "fast"}, "scheduler must be"),
        ({"memory_limit": "lots"}, "memory_limit"),
        ({"memory_limit": "GB"}, "memory_limit"),
        ({"memory_limit": -5}, "memory_limit"),
        ({"resume": True}, "need a store"),
        ({"store": "x", "resume": True, "overwrite": True}, "choose one"),
        ({"store": 3}, "a path, a URL"),
    ],
    ids=str,
)
def test_an_invalid_setting_is_named(options, message):
    refused(small_counts(), message, (ValueError, TypeError), **options)


@pytest.mark.parametrize(
    "setting",
    [
        {"eps_theta": -1},
        {"eps_lambda": np.nan},
        {"a0": 0},
        {"b0": None},
        {"alpha0": np.inf},
        {"phi_concentration": 0},
        {"stationary": "yes"},
        {"likelihood": "normal"},
    ],
    ids=str,
)
def test_an_invalid_prior_is_named(setting):
    with pytest.raises((ValueError, TypeError), match=next(iter(setting))):
        xprgds.PRGDS(**setting)


def check_doubted(da, reason, truth=None):
    refused(da, f"found NaN at .*{reason}.*nan='zero'")
    truth = da.as_numpy().fillna(0).drop_encoding() if truth is None else truth
    assert_same_samples(quick_fit(da, nan="zero"), quick_fit(truth))


def test_nan_from_a_fill_value_of_zero_is_doubted_even_after_arithmetic():
    array = mostly_unwritten((6, 25, 30), zarr_format=2)
    da = xr.open_zarr("counts.zarr", consolidated=False)["count"]
    truth = xr.DataArray(array[:], dims=da.dims)
    check_doubted(da, "_FillValue=0", truth)
    check_doubted(da.compute() * 1, "not a single 0", truth)


def test_nan_from_unwritten_chunks_is_doubted():
    mostly_unwritten((6, 10, 20), dtype="f8", fill=np.nan)[:4, :, :10] = 1
    da = xr.open_zarr("counts.zarr", consolidated=False)["count"]
    check_doubted(da, "never written")
    check_doubted(da[1:] + 0, "never written")
    assert quick_fit(da, nan="missing")["step_observed"].values.tolist() == [1, 1, 1, 1, 0, 0]


def test_nan_as_the_fill_of_a_sparse_array_is_doubted():
    series = small_counts().to_series()
    da = xr.DataArray.from_series(series[series != 1].astype(float), sparse=True)
    check_doubted(da, "from_series")
    assert_same_samples(quick_fit(da, nan="missing"), quick_fit(da.as_numpy()))


def test_a_huge_sparse_array_filled_with_nan_is_refused_at_once():
    data = sparse.COO([[0, 1], [0, 5], [0, 5]], [1.0, 2.0], (2, 10**6, 10**6), fill_value=np.nan)
    da = xr.DataArray(data, dims=("time", "a", "b"))
    refused(da, "found NaN at time=0, a=0, b=1")
    refused(da, "too many to impute", nan="missing")


def test_nan_in_cells_that_a_mask_hides_needs_no_explanation():
    da = small_counts().astype(float) + 1
    da[2] = np.nan
    refused(da, "not a single 0")
    known = da.month != da.month[2]
    assert_same_samples(quick_fit(da, observed=known), quick_fit(da, nan="missing"))


DAYS = pd.date_range("2020-01-28", periods=8)
TIME_LABELS = {
    "days": DAYS,
    "months": pd.date_range("2020-01-01", periods=8, freq="ME"),
    "clock change": pd.date_range("2020-03-05", periods=8, tz="America/New_York"),
    "periods": pd.period_range("2020Q1", periods=8, freq="Q"),
    "dates": pd.Index(DAYS.date),
    "cftime": xr.date_range("0001-01-01", periods=8, freq="MS", calendar="noleap", use_cftime=True),
    "elapsed": pd.to_timedelta(np.arange(8) * 20, "ms"),
    "unsigned": pd.Index(np.arange(8, dtype=np.uint8)),
    "floats": pd.Index(np.arange(8) * 0.1),
    "intervals": pd.interval_range(0, 8),
    "categories": pd.CategoricalIndex(range(8)),
    "packed": pd.Index(DAYS.strftime("%Y%m%d").astype(int)),
    "iso text": DAYS.strftime("%Y-%m-%d"),
    "day first": DAYS.strftime("%d/%m/%Y"),
    "month names": pd.date_range("2020-09-01", periods=8, freq="MS").strftime("%b"),
    "short years": pd.date_range("2019-12-28", periods=8).strftime("%m/%d/%y"),
    "quarters": pd.period_range("2020Q1", periods=8, freq="Q").astype(str),
    "numerals": pd.Index([str(n) for n in range(5, 13)]),
    "numbered": pd.Index([f"week {n}" for n in range(5, 13)]),
}


@pytest.mark.parametrize("kind", TIME_LABELS)
def test_time_labels_of_any_kind_are_checked_for_order_repeats_and_gaps(kind):
    da = small_counts().assign_coords(month=TIME_LABELS[kind])
    np.testing.assert_array_equal(quick_fit(da)["theta"], quick_fit(small_counts())["theta"])
    refused(da[[0, 1, 3, 2, 4, 5, 6, 7]], "must increase.*sortby")
    refused(da[[0, 1, 1, 2]], "is repeated")
    refused(da[[0, 1, 2, 4, 5, 7]], "2 gaps, the first between")


def test_the_first_gap_and_a_missing_label_are_named():
    refused(small_counts()[[0, 1, 4, 5]], "between month=2003-02-01 and month=2003-05-01")
    refused(
        small_counts()[:3].assign_coords(month=[1, np.nan, 3]), "position 1 of 'month' is missing"
    )


@pytest.mark.parametrize(
    ("dims", "dated", "expected"),
    [
        (("day", "Time"), "day", "Time"),
        (("year", "when"), "when", "when"),
        (("neuron", "time_ms"), None, "time_ms"),
        (("t", "trial"), None, "t"),
        (("year", "month"), None, None),
        (("row", "column"), None, None),
    ],
)
def test_the_time_dimension_is_found_or_asked_for(dims, dated, expected):
    da = xr.DataArray(np.ones((8, 8), int), {dated: DAYS} if dated else None, dims)
    if expected is None:
        refused(da, "cannot tell which.*time_dim=")
    found = quick_fit(da, time_dim=None if expected else dims[1])["theta"].dims[2]
    assert found == (expected or dims[1])
