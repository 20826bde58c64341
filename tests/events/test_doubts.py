"""Counts that look misread bring a warning, whose arguments work. Sound ones bring none."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import xprgds
from tests.events.test_table import assert_same
from tests.helpers import quick_fit

PLACES = ["north", "south", "west"]


def wide(times, mean=80, seed=0):
    values = np.random.default_rng(seed).poisson(mean, (len(PLACES), len(times))).T
    return pd.DataFrame(values, pd.Index(times, name="t"), pd.Index(PLACES, name="place"))


def long(table):
    rows = table.stack().rename("count").reset_index()
    return rows[rows["count"] != 0]


def from_rows(table, **options):
    return xprgds.from_events(long(table), time="t", modes="place", **options)


def from_partitions(table, **options):
    rows = dd.from_pandas(long(table), npartitions=3)
    return xprgds.from_events(rows, time="t", modes="place", **options)


def from_file(table, **options):
    long(table).to_csv("rows.csv", index=False)
    return xprgds.from_events("rows.csv", time="t", modes="place", **options)


READERS = pytest.mark.parametrize(
    "read", [from_rows, from_partitions, from_file, xprgds.from_matrix]
)


def values(da):
    return da.as_numpy().sel(place=PLACES).values


def days_after(starts, days):
    return pd.DatetimeIndex([x + pd.Timedelta(days=int(n)) for x in starts for n in days])


CALENDARS = {  # five years of reports
    "weeks that restart each year": days_after(
        pd.date_range("2001", periods=5, freq="YS"), range(0, 364, 7)
    ),
    "ten-day periods": days_after(pd.date_range("2001", periods=60, freq="MS"), [0, 10, 20]),
    "4-4-5 months": days_after(pd.date_range("2001", periods=20, freq="91D"), [0, 28, 56]),
}


@pytest.mark.parametrize("name", CALENDARS)
def test_any_calendar_can_have_a_step_for_each_report_with_its_season_and_future(name):
    times, ahead = CALENDARS[name], len(CALENDARS[name]) // 5
    table = wide(times[:-ahead])
    with pytest.raises((UserWarning, ValueError), match="ass freq='reports'"):
        from_rows(table)
    da = from_rows(table, freq="reports")
    np.testing.assert_array_equal(values(da), table)
    da.prgds.to_zarr("counts.zarr")
    model = xprgds.PRGDS(seasons="year")
    quick_fit(xprgds.open_counts("counts.zarr"), model=model).to_netcdf("fit.nc")
    post = xprgds.open_posterior("fit.nc")
    future = post.prgds.forecast(ahead, seed=0)
    assert future.indexes["t"].tolist() == times[-ahead:].tolist()
    last_year = post["step_phase_year"][-ahead:].values
    np.testing.assert_allclose(future["step_phase_year"], last_year, atol=0.007)
    later = from_rows(wide(times[-ahead:]), freq="reports")
    assert post.prgds.transform(later, sweeps=2, progress=False).sizes["t"] == ahead


WEEKS = pd.date_range("2020-01-06", periods=40, freq="7D")


@READERS
def test_a_skipped_report_is_named_and_may_be_unobserved_or_zero(read):
    table = wide(WEEKS).drop(WEEKS[17])
    with pytest.warns(UserWarning, match="1 of the 40 .*2020-05-04.*between two busy steps"):
        unasked = read(table)
    assert_same(read(table, absent="zero"), unasked)
    np.testing.assert_array_equal(
        values(read(table, absent="unobserved steps")), table.reindex(WEEKS)
    )


def test_only_whole_steps_become_unobserved():
    table = wide(WEEKS, 1).drop(WEEKS[17])
    found = values(from_rows(table, absent="unobserved steps"))
    np.testing.assert_array_equal(found, table[table.any(axis=1)].reindex(WEEKS))


def test_unobserved_steps_of_a_huge_array_cost_no_memory(monkeypatch):
    monkeypatch.setattr("xprgds._events.arrays._MOST_NAN", 2)
    da = from_rows(wide(WEEKS).drop(WEEKS[17]), absent="unobserved steps")
    post = quick_fit(da)
    assert (da.data.nnz, np.flatnonzero(~post["step_observed"]).tolist()) == (39 * 3, [17])
    assert post.prgds.forecast(2, seed=0).prgds.rate().min() > 0


DAYS = pd.date_range("2021-01-04", periods=120)


@pytest.mark.parametrize(
    ("times", "pattern"),
    [
        (DAYS[DAYS.day_of_week < 5], "on Saturday or Sunday"),
        (DAYS[(DAYS < "2021-03") | (DAYS.day_of_week == 0)], "about 7 steps apart"),
        (DAYS.delete(range(50, 55)), "1 run of up to 5 steps"),
        (WEEKS[:20].append(WEEKS[20:] + pd.Timedelta(days=2)), "about 7 steps apart"),
    ],
)
def test_the_warning_says_what_pattern_the_empty_steps_make(times, pattern):
    with pytest.warns(UserWarning, match=pattern):
        from_rows(wide(times), freq="D")


def test_quiet_days_and_nights_bring_no_warning():
    hours = pd.date_range("2021-01-04", periods=24 * 21, freq="h")
    rng, empty = np.random.default_rng(0), 0
    for seed in range(8):
        asleep = wide(hours, 300 * (hours.hour > 4), seed)
        dusk = wide(hours, 300 * np.sin(np.pi * hours.hour / 24) ** 6, seed)
        bursts = wide(DAYS, rng.gamma(0.2, 10, len(DAYS)), seed)
        waves = wide(DAYS, 50 * np.sin(np.arange(120) / 12) ** 8, seed)
        logs = [(wide(DAYS, mean, seed), "D") for mean in (0.03, 0.2, 1)]
        for table, freq in (asleep, "h"), (dusk, "h"), (bursts, "D"), (waves, "D"), *logs:
            empty += bool((from_rows(table, freq=freq).sum("place").as_numpy() == 0).any())
    assert empty > 50


def test_a_day_without_any_bus_is_told_from_the_nights():
    hours = pd.date_range("2021-01-04", periods=24 * 21, freq="h")
    with pytest.warns(UserWarning, match="no row in 19 of"):
        from_rows(wide(hours, 300 * ((hours.hour > 4) & (hours.day != 13))), freq="h")


@READERS
def test_running_totals_are_pointed_out_and_differenced(read):
    new = wide(WEEKS)
    totals = new.cumsum() + 5000
    totals.iloc[20:, 1] -= 300  # a correction
    with pytest.warns(UserWarning, match="running totals. Pass cumulative=True"):
        unasked = read(totals)
    assert_same(read(totals, cumulative=False), unasked)
    expected = new.to_numpy(float, copy=True)
    expected[0], expected[20, 1] = np.nan, np.nan
    np.testing.assert_array_equal(values(read(totals, cumulative=True)), expected)


def test_running_totals_are_differenced_before_they_are_binned():
    new = wide(DAYS[:119])
    found = values(from_rows(new.cumsum(), cumulative=True, freq="W"))
    assert np.isnan(found[0]).all()
    np.testing.assert_array_equal(found[1:], new.resample("W").sum()[1:])


def test_a_series_may_start_late_and_a_skipped_report_hides_the_next_difference():
    new = wide(WEEKS)
    new.iloc[:10, 2] = 0
    found = from_rows(new.cumsum().drop(WEEKS[17]), cumulative=True, absent="unobserved steps")
    np.testing.assert_array_equal(values(found), new.drop(WEEKS[[0, 17, 18]]).reindex(WEEKS))


def test_growth_is_no_running_total():
    for seed in range(5):
        table = wide(WEEKS, np.linspace(20, 200, 40), seed)
        np.testing.assert_array_equal(values(from_rows(table)), table)


@READERS
@pytest.mark.parametrize("name", ["Total", "España"])
def test_a_total_is_named_and_may_be_dropped_or_kept(read, name):
    table = wide(WEEKS).assign(**{name: lambda x: x.sum(axis=1)})
    with pytest.warns(UserWarning, match=f"place='{name}' looks like the total"):
        unasked = read(table)
    assert_same(read(table, totals="keep"), unasked)
    assert_same(read(table, totals="drop"), read(wide(WEEKS)))


def test_totals_are_found_in_each_mode_and_despite_a_blank():
    rows = pd.concat([long(wide(WEEKS, seed=i)).assign(sex=x) for i, x in enumerate("fm")])
    options = {"time": "t", "modes": ["place", "sex"], "blank": "unobserved"}
    summed = rows
    for mode, other in ("sex", "place"), ("place", "sex"):
        total = summed.groupby(["t", other], as_index=False)["count"].sum().assign(**{mode: "z"})
        summed = pd.concat([summed, total])
    summed, rows = (x.assign(count=x["count"].mask(np.arange(len(x)) == 4)) for x in (summed, rows))
    found = xprgds.from_events(summed, totals="drop", **options)
    assert_same(found, xprgds.from_events(rows, **options))


def test_a_label_as_large_as_the_rest_is_no_total():
    for mean in 2, 80, 5000:
        table = wide(WEEKS, mean).assign(city=wide(WEEKS, 3 * mean, 1)["north"])
        assert from_rows(table).sizes["place"] == 4
    with pytest.warns(UserWarning, match="found no label"):
        from_rows(table, totals="drop")


@pytest.mark.parametrize(
    "header",
    [WEEKS, WEEKS.strftime("%Y-%m-%d"), WEEKS.strftime("%d %b %Y"), pd.Index(range(1980, 2020))],
)
def test_times_in_the_header_mean_that_the_table_is_sideways(header):
    table = wide(header).T.reset_index(drop=True)
    with pytest.warns(UserWarning, match="Pass sideways=True"):
        unasked = xprgds.from_matrix(table)
    assert_same(xprgds.from_matrix(table, sideways=False), unasked)
    turned = xprgds.from_matrix(table, sideways=True)
    assert_same(turned, xprgds.from_matrix(table.T))
    assert turned.shape == (40, 3)


def test_numbered_labels_are_no_times():
    for header in range(40), range(1001, 41_001, 1000), [f"n{i}" for i in range(40)]:
        assert xprgds.from_matrix(wide(header).T.reset_index(drop=True)).shape == (3, 40)
