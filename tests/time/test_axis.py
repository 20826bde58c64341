"""Forecasts, transforms, seasons and scores agree on what the steps of an axis are."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import xprgds
from tests.helpers import quick_fit
from xprgds._time.axis import TimeAxis

BRIEF = {"sweeps": 2, "seed": 0, "progress": False}


def series(labels):
    values = np.random.default_rng(0).poisson(5, (len(labels), 2))
    return xr.DataArray(values, {"time": labels, "who": ["a", "b"]})


def axis(labels):
    return TimeAxis.of(series(labels), "time")


@pytest.mark.parametrize(
    "freq", ["20ms", "h", "6h", "D", "B", "W-SAT", "91D", "SMS", "MS", "ME", "BME", "QS-FEB", "YE"]
)
@pytest.mark.parametrize("zone", [None, "Europe/Paris"])
@settings(max_examples=8)
@given(day=st.integers(0, 3000), n=st.integers(15, 40))
def test_an_axis_goes_on_as_pandas_made_it(freq, zone, day, n):
    start = pd.Timestamp("2010-01-01 07:00") + pd.Timedelta(days=day)
    dates = pd.date_range(start, periods=n + 30, freq=freq, tz=zone)
    past, future = axis(dates[:n]), axis(dates[n:])
    assert past.next_steps(30).times.tolist() == dates[n:].tolist()
    anchor, distances = past.steps_to(future, counts_gaps=False)
    assert (anchor + distances).tolist() == list(range(n, n + 30))


@pytest.mark.parametrize(
    "labels",
    [
        np.arange(1990, 2030, 2),
        np.arange(20) / 10,
        pd.timedelta_range(0, periods=20, freq="20ms"),
        pd.date_range("2023-06", periods=20, freq="MS").strftime("%Y%m").astype(int),
        xr.date_range("2000-02-20", periods=20, calendar="360_day", use_cftime=True),
    ],
)
def test_other_kinds_of_label_go_on_too(labels):
    assert axis(labels[:12]).next_steps(8).index.tolist() == list(labels[12:])


def test_one_transformed_step_can_be_forecast_from_after_saving():
    da = series(pd.date_range("2024-01-01", periods=12, freq="7D"))
    quick_fit(da[:9]).prgds.transform(da[9:10], **BRIEF).to_netcdf("one.nc")
    future = xprgds.open_posterior("one.nc").prgds.forecast(2, seed=0)
    assert future.indexes["time"].tolist() == da.indexes["time"][10:].tolist()


def test_the_labels_decide_where_the_record_is_absent_or_outdated():
    post = quick_fit(series(pd.date_range("2024-01-01", periods=12)), model=xprgds.PGDS())
    expected = post.prgds.forecast(2, seed=0)
    relabelled = post.assign_coords(time=np.arange(12) * 5)
    assert relabelled.prgds.forecast(2, seed=0)["time"].values.tolist() == [60, 65]
    del post.attrs["time_axis"]
    xr.testing.assert_equal(post.prgds.forecast(2, seed=0), expected)


def test_a_numbered_season_counts_the_steps_that_a_stride_leaves_out():
    post = quick_fit(series(np.arange(28)), model=xprgds.PRGDS(seasons=7))
    future = post.prgds.forecast(3, labels=[28, 29, 30], seed=0)
    strided = post.prgds.transform(series(np.arange(30, 40)), follows=False, **BRIEF)
    np.testing.assert_allclose(7 * future["step_phase_7"], [0, 1, 2])
    np.testing.assert_allclose(7 * strided["step_phase_7"], np.arange(30, 40) % 7)


def test_quarters_of_13_weeks_take_turns():
    da = series(pd.date_range("2001-01-01", periods=40, freq="91D"))
    post = quick_fit(da, model=xprgds.PRGDS(seasons="year"))
    both = np.append(post["step_phase_year"], post.prgds.forecast(6, seed=0)["step_phase_year"])
    assert (4 * both).tolist() == [i % 4 for i in range(46)]


@pytest.mark.parametrize("start", ["2024-03-29", "2024-10-25"])
def test_steps_across_a_clock_change_are_scored_by_instant(start):
    da = series(pd.date_range(start, periods=72, freq="h", tz="Europe/Paris"))
    post = quick_fit(da, heldout=da.prgds.holdout(0, 32))
    in_utc = da.assign_coords(time=da.indexes["time"].tz_convert("UTC"))
    local, utc = (post.prgds.score(x) for x in (da, in_utc))
    xr.testing.assert_identical(local, utc)
    assert local["cells"].sum() == 64
