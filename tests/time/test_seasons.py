"""The phase of each step, from calendars and from numbers."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xprgds
from tests.counts.test_bad_input import refused
from tests.helpers import quick_fit
from xprgds._time import seasons as calendars
from xprgds._time.axis import TimeAxis


def series(labels):
    values = np.random.default_rng(0).poisson(3, (len(labels), 3))
    return xr.DataArray(values, {"time": labels}, ("time", "word"))


def fit(labels, seasons, **options):
    return quick_fit(series(labels), model=xprgds.PRGDS(seasons=seasons), chains=1, **options)


def phases(post, season):
    return post[f"step_phase_{season}"].values


def days(n, **options):
    return pd.date_range("2024-01-01", periods=n, **options)  # a Monday


def test_the_year_follows_leap_years():
    dates = pd.date_range("2023-01-01", "2025-12-31")
    found = pd.Series(phases(fit(dates, "year"), "year"), dates)
    assert (found[dates.is_year_start] == 0).all()
    np.testing.assert_allclose(found[dates.is_year_end], [364 / 365, 365 / 366, 364 / 365])


def test_years_of_53_weeks_do_not_shift_the_season():
    weeks = pd.date_range("2000-01-01", "2021-01-20", freq="W")
    found = phases(fit(weeks, "year"), "year")
    np.testing.assert_allclose(found, (weeks.day_of_year - 1) / 365.5, atol=0.002)


@pytest.mark.parametrize("start", ["2024-03-24", "2024-10-20"])
def test_the_day_and_the_week_follow_the_local_clock(start):
    hours = pd.date_range(start, periods=24 * 15, freq="h", tz="Europe/Paris")
    post = fit(hours, ["day", "week"])
    np.testing.assert_allclose(phases(post, "day") * 24, hours.hour)
    np.testing.assert_allclose(phases(post, "week") * 7, hours.day_of_week)


@pytest.mark.parametrize("end", ["2024-03-30 20:00", "2024-10-26 20:00", "2024-10-27 20:00"])
def test_a_forecast_keeps_to_the_clock_through_a_change(end):
    hours = pd.date_range(end=end, periods=60, freq="h", tz="Europe/Paris")
    later = pd.date_range(hours[-1], periods=13, freq="h")[1:]
    post = fit(hours, "day")
    for labels in None, later, series(later).time:
        future = post.prgds.forecast(12, labels=labels)
        np.testing.assert_allclose(phases(future, "day") * 24, later.hour)


@pytest.mark.parametrize(
    "months",
    [
        pd.date_range("2001-03", periods=30, freq="MS"),
        pd.date_range("2001-03", periods=30, freq="ME"),
        pd.period_range("2001-03", periods=30, freq="M"),
        list(pd.period_range("2001-03", periods=30, freq="M").astype(str)),
        [100 * x.year + x.month for x in pd.period_range("2001-03", periods=30, freq="M")],
    ],
    ids=["starts", "ends", "periods", "text", "packed"],
)
def test_each_month_has_its_own_value_however_it_is_written(months):
    post = fit(months, "year")
    month = (2 + np.arange(30)) % 12
    np.testing.assert_allclose(phases(post, "year") * 12, month)
    np.testing.assert_allclose(post["seasonal_factor"], post["season_year"][:, :, month])


def test_a_long_period_is_smooth():
    post = fit(np.arange(500), 240).isel(chain=0, sample=-1, component=0)
    assert post.sizes["phase_240"] == 24
    line = np.interp(np.arange(500), np.arange(24) * 10, post["season_240"], period=240)
    np.testing.assert_allclose(post["seasonal_factor"], line)


@pytest.mark.parametrize("season", ["week", 7])
def test_the_phase_carries_through_a_gap_a_forecast_and_an_update(season):
    kept = np.delete(np.arange(60), [20, 21, 22])
    da = series(days(60)[kept]).prgds.gaps_as("unobserved")
    post = quick_fit(da, model=xprgds.PRGDS(seasons=season), chains=1)
    np.testing.assert_allclose(phases(post, season) * 7, np.arange(60) % 7)
    future = post.isel(time=slice(43)).prgds.forecast(9)
    np.testing.assert_allclose(phases(future, season) * 7, np.arange(43, 52) % 7)
    expected = post[f"season_{season}"][:, :, np.arange(43, 52) % 7]
    np.testing.assert_allclose(
        future["seasonal_factor"].transpose(..., "time", "component"), expected
    )
    for steps in np.arange(31, 70), np.arange(65, 90):
        updated = fit(days(90)[steps], season, init=post)
        np.testing.assert_allclose(phases(updated, season) * 7, steps % 7)


def test_long_steps_keep_their_factors_through_a_clock_change():
    post = fit(pd.date_range("2021-10-27", periods=30, freq="6h", tz="Europe/Berlin"), "day")
    np.testing.assert_allclose(phases(post, "day") * 4, np.arange(30) % 4)


@pytest.mark.parametrize("start", range(8, 15))
def test_a_single_gap_of_an_earlier_release_is_counted_wherever_it_is(start):
    kept = np.delete(np.arange(27), [start, start + 1, start + 2])
    axis = TimeAxis.of(series(1995 + kept), "time")
    np.testing.assert_allclose(calendars.phases(calendars.plan("12", axis), axis) * 12, kept % 12)


def test_working_days_have_a_week_of_five_steps():
    post = fit(days(30, freq="B"), 5)
    np.testing.assert_allclose(phases(post, 5) * 5, np.arange(30) % 5)
    np.testing.assert_allclose(phases(post.prgds.forecast(7), 5) * 5, np.arange(7) % 5)


@pytest.mark.parametrize(
    ("labels", "seasons", "message"),
    [
        (days(13), "week", "span 1.85 of its cycles"),
        (np.arange(23), 12, "It takes 2"),
        (np.arange(30), "week", "needs dates.*seasons=7"),
        (
            [100 * year + week for year in (2018, 2019) for week in range(1, 53)],
            52,
            "201901 follows",
        ),
        ([10 * year + q for year in (2018, 2019, 2020) for q in range(1, 5)], 4, "20191 follows"),
        (days(30), "day", "at least two steps in a day"),
    ],
)
def test_a_season_that_the_series_cannot_show_is_refused(labels, seasons, message):
    refused(series(labels), message, model=xprgds.PRGDS(seasons=seasons))


def test_unobserved_steps_do_not_count_towards_the_length():
    da = series(days(30))
    refused(da, "It takes 2", model=xprgds.PRGDS(seasons="week"), heldout=da.time > da.time[9])


@pytest.mark.parametrize("seasons", ["month", 1, -7, np.nan, True, [7, 7.0], [[7]]])
def test_what_is_no_season_is_refused(seasons):
    with pytest.raises((TypeError, ValueError), match="season"):
        xprgds.PRGDS(seasons=seasons)


@pytest.mark.parametrize(
    ("labels", "seasons"),
    [
        (days(24 * 15, freq="h"), ["day", "week"]),
        (days(24 * 9, freq="h"), ["day"]),
        (days(800), ["week", "year"]),
        (days(24, freq="MS"), ["year"]),
        (days(23, freq="MS"), []),
        (days(30, freq="YS"), []),
        (np.arange(30), []),
        (np.arange(1700, 2021).astype(str).astype("M8[ns]"), []),
        (days(24, freq="MS").strftime("%Y%m"), ["year"]),
        (days(24, freq="MS").strftime("%Y%m").astype(np.uint32), ["year"]),
        ([x.isoformat() for x in pd.date_range("2021-10-30", None, 60, "h", "CET")], ["day"]),
        (xr.date_range("2000", periods=720, calendar="360_day", use_cftime=True), ["week", "year"]),
    ],
)
def test_auto_takes_the_seasons_that_fit_twice_if_there_is_a_rhythm(labels, seasons, monkeypatch):
    monkeypatch.setattr("xprgds._engine.planning.rhythms.repeats_itself", lambda *given: True)
    post = quick_fit(series(labels), model="auto", chains=1)
    assert json.loads(post.attrs["settings"])["model"].get("seasons", []) == seasons
