"""Whatever the labels, a posterior comes back equal from Zarr and netCDF."""

import datetime

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xprgds
from tests.counts.test_bad_input import TIME_LABELS
from tests.helpers import quick_fit, small_counts

MODE_LABELS = {
    "any script": (["中国", "مصر", "$a/b$", ""], None),
    "categorical": (pd.CategoricalIndex(list("dcba")), list("dcba")),
    "intervals": (pd.interval_range(0, 4), ["(0, 1]", "(1, 2]", "(2, 3]", "(3, 4]"]),
    "nullable": (pd.array([1, 2, 3, 4], "Int64"), [1, 2, 3, 4]),
    "nullable with a blank": (pd.array([1, None, 3, 4], "Int64"), [1, np.nan, 3, 4]),
    "arrow": (pd.array(list("abcd"), "string[pyarrow]"), list("abcd")),
    "mixed": (np.array([1, "a", None, (2, 3)], object), ["1", "a", "", "(2, 3)"]),
    "bytes": (np.array([b"a", b"b", "é".encode(), b"d"]), list("abéd")),
    "booleans": ([True, False, True, False], None),
    "huge": (np.array([1, 2, 3, 2**64 - 1], np.uint64), None),
    "zoned": (pd.date_range("2020", periods=4, tz="Asia/Tokyo"), pd.date_range("2020", periods=4)),
}


def check_round_trips(post):
    post.to_zarr("posterior.zarr")
    post.to_netcdf("posterior.nc")
    xr.testing.assert_identical(xr.open_zarr("posterior.zarr"), post)
    xr.testing.assert_identical(xr.load_dataset("posterior.nc"), post)
    for path in ("posterior.zarr", "posterior.nc"):
        with xprgds.open_posterior(path) as opened:
            xr.testing.assert_identical(opened, post)


@pytest.mark.parametrize("kind", TIME_LABELS)
def test_time_labels_survive_saving(kind):
    check_round_trips(quick_fit(small_counts().assign_coords(month=TIME_LABELS[kind])))


@pytest.mark.parametrize("kind", MODE_LABELS)
def test_mode_labels_survive_saving(kind):
    labels, expected = MODE_LABELS[kind]
    da = small_counts().assign_coords(place=labels, other=("place", labels))
    post = quick_fit(da, time_dim="month")
    for name in ("place", "other"):
        np.testing.assert_array_equal(post[name], labels if expected is None else expected)
    check_round_trips(post)


def test_a_stacked_dimension_keeps_its_levels():
    post = quick_fit(small_counts().stack(pair=["word", "place"]))
    assert (post["pair"][1], post["word"][1], post["place"][1]) == ("tax, 10", "tax", 10)
    check_round_trips(post)


def test_the_hour_that_a_clock_change_repeats_stays_distinct():
    hours = pd.date_range("2020-10-31 22:00", periods=8, freq="h", tz="America/New_York")
    post = quick_fit(small_counts().assign_coords(month=hours))
    assert post.indexes["month"].tz_localize(post["month"].attrs["timezone"]).tolist() == list(
        hours
    )


def test_odd_attributes_encodings_and_coordinates_survive_saving():
    da = small_counts().assign_coords(
        area=(("place", "word"), np.arange(20).reshape(4, 5) / 3),
        taken=datetime.date(2020, 1, 1),
        note="archive",
        lag=("place", [1, 2, 3, 4], {"units": "days since 2000-01-01", "scale_factor": 2}),
        **{"two words": ("place", [5, 6, 7, 8])},
    )
    da["word"].attrs = {"flag": True, "none": None, "nested": {"a": 1}, "big": 2**100, "a/b": 1.5}
    da["month"].attrs = {"units": "months"}
    da["area"].encoding = {"dtype": "int16"}
    post = quick_fit(da, observed=da.word != "tax", heldout=[da.month == da.month[2], da > 3])
    xr.testing.assert_equal(post["area"].variable, da["area"].variable.T)
    check_round_trips(post)
