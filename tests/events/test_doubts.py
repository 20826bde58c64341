"""A table that means more than its sums is read so, or refused. A sound one is left alone."""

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
    da = from_rows(table)
    assert_same(da, from_rows(table, freq="reports"))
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
@pytest.mark.parametrize(("steps", "skipped"), [(40, 17), (5, 2)])
def test_a_skipped_report_is_unobserved_unless_it_is_said_to_be_zero(read, steps, skipped, capsys):
    table = wide(WEEKS[:steps]).drop(WEEKS[skipped])
    np.testing.assert_array_equal(values(read(table)), table.reindex(WEEKS[:steps]))
    assert f"unobserved: t={WEEKS[skipped]:%Y-%m-%d}" in capsys.readouterr().err
    zero = values(read(table, absent="zero"))
    np.testing.assert_array_equal(zero, table.reindex(WEEKS[:steps], fill_value=0))


def test_a_short_time_course_gets_no_steps_of_zeros():
    table, days = np.random.default_rng(0).poisson(20, (6, 40)), [0, 1, 3, 7, 14, 28]
    found = xprgds.from_matrix(table, time=days).as_numpy().dropna("time")
    assert (found["time"].values.tolist(), found.values.tolist()) == (days, table.tolist())
    with pytest.raises(ValueError, match="freq='reports'"):  # a lone row may be one large event
        xprgds.from_matrix(table.sum(axis=1, keepdims=True), time=days)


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


@pytest.mark.parametrize("times", [DAYS[DAYS.day_of_week < 5], DAYS.delete(range(50, 55))])
def test_weekends_and_runs_without_a_row_are_unobserved(times):
    table = wide(times)
    np.testing.assert_array_equal(values(from_rows(table, freq="D")), table.asfreq("D"))


@pytest.mark.parametrize(
    "times",
    [
        DAYS[(DAYS < "2021-03") | (DAYS.day_of_week == 0)],
        (WEEKS[:20].append(WEEKS[20:] + pd.Timedelta(days=2))).delete(9),
    ],
)
def test_rows_that_may_stand_for_several_steps_are_asked_about(times):
    with pytest.raises(ValueError, match=r"about 7 steps apart.*freq='reports'.*absent='zero'"):
        from_rows(wide(times))
    np.testing.assert_array_equal(values(from_rows(wide(times), freq="reports")), wide(times))


@pytest.mark.parametrize("lacking", [slice(20, 25), slice(38, None), slice(3)], ids=str)
@pytest.mark.parametrize("read", [from_rows, from_partitions, from_file])
def test_a_busy_series_that_lacks_rows_is_asked_about(read, lacking):
    table = wide(WEEKS, 500)
    table.iloc[lacking, 1] = 0
    with pytest.raises(ValueError, match=f"place='south' has no row at t={WEEKS[lacking][0]:%F}"):
        read(table)
    np.testing.assert_array_equal(values(read(table, absent="zero")), table)
    np.testing.assert_array_equal(values(read(table, absent="unobserved")), table[table > 0])


def test_a_week_that_lacks_a_day_of_a_busy_series_is_unobserved_if_that_day_is():
    table = wide(DAYS[:119], 500)
    table.iloc[30, 1] = 0
    expected = table.resample("W").sum().astype(float)
    expected.iloc[4, 1] = np.nan
    np.testing.assert_array_equal(values(from_rows(table, freq="W", absent="unobserved")), expected)


def test_quiet_days_and_nights_stay_zeros():
    hours = pd.date_range("2021-01-04", periods=24 * 21, freq="h")
    rng, empty = np.random.default_rng(0), 0
    for seed in range(8):
        asleep = wide(hours, 300 * (hours.hour > 4), seed)
        dusk = wide(hours, 300 * np.sin(np.pi * hours.hour / 24) ** 6, seed)
        bursts = wide(DAYS, rng.gamma(0.2, 10, len(DAYS)), seed)
        waves = wide(DAYS, 50 * np.sin(np.arange(120) / 12) ** 8, seed)
        logs = [(wide(DAYS, mean, seed), "D") for mean in (0.03, 0.2, 1)]
        for table, freq in (asleep, "h"), (dusk, "h"), (bursts, "D"), (waves, "D"), *logs:
            found = from_rows(table, freq=freq).as_numpy()
            assert found.notnull().all()
            empty += bool((found.sum("place") == 0).any())
    assert empty > 50


def test_a_day_without_any_bus_is_told_from_the_nights():
    hours = pd.date_range("2021-01-04", periods=24 * 21, freq="h")
    found = from_rows(wide(hours, 300 * ((hours.hour > 4) & (hours.day != 13))), freq="h")
    unobserved = found.indexes["t"][np.isnan(values(found)[:, 0])]
    assert unobserved.tolist() == hours[(hours.hour > 4) & (hours.day == 13)].tolist()


@READERS
def test_running_totals_are_asked_about_and_differenced(read):
    new = wide(WEEKS)
    totals = new.cumsum() + 5000
    totals.iloc[20:, 1] -= 300  # a correction
    with pytest.raises(ValueError, match=r"running totals\. Pass cumulative=True"):
        read(totals)
    np.testing.assert_array_equal(values(read(totals, cumulative=False)), totals)
    expected = new.to_numpy(float, copy=True)
    expected[0], expected[20, 1] = np.nan, np.nan
    np.testing.assert_array_equal(values(read(totals, cumulative=True)), expected)


def test_running_totals_are_differenced_before_they_are_binned():
    new = wide(DAYS[:119])
    with pytest.raises(ValueError, match="running totals"):
        from_rows(wide(pd.date_range("2021", "2022-12-31")).cumsum() + 10**6, freq="MS")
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
def test_an_exact_total_is_dropped_unless_it_is_kept(read, name, capsys):
    table = wide(WEEKS).assign(**{name: lambda x: x.sum(axis=1)})
    assert_same(read(table), read(wide(WEEKS)))
    assert f"left out place='{name}'" in capsys.readouterr().err
    assert read(table, totals="keep").data.sum() == table.to_numpy().sum()


@READERS
def test_a_total_that_has_more_than_its_parts_is_asked_about(read):
    table = wide(WEEKS).assign(Total=lambda x: x.sum(axis=1) + np.arange(40) % 9)
    with pytest.raises(ValueError, match=r"'Total' looks like.*totals='drop'"):
        read(table)
    assert_same(read(table, totals="drop"), read(wide(WEEKS)))


@pytest.mark.parametrize(("steps", "regions", "each"), [(5, 2, 3), (40, 6, 12), (200, 20, 25)])
@pytest.mark.parametrize("with_total", [True, False])
def test_subtotals_are_dropped_whatever_their_names_and_places(steps, regions, each, with_total):
    rng = np.random.default_rng(0)
    parts = rng.poisson(rng.gamma(2, 100, (regions, each)), (steps, regions, each))
    sums = [parts.sum(axis=2), *([parts.sum(axis=(1, 2))[:, None]] if with_total else [])]
    table = np.hstack([parts.reshape(steps, -1), *sums])
    order = rng.permutation(table.shape[1])
    found = xprgds.from_matrix(table[:, order], labels=order)
    assert sorted(found["label"].values) == list(range(regions * each))


def test_a_subtotal_is_found_beside_a_label_that_is_always_blank():
    table = wide(WEEKS).assign(inland=lambda x: x["north"] + x["south"], east=np.nan)
    found = xprgds.from_matrix(table, blank="unobserved")
    assert found["place"].values.tolist() == [*PLACES, "east"]


def test_a_hierarchy_that_still_overlaps_without_its_sums_is_refused():
    table = wide(WEEKS).assign(Total=lambda x: x.sum(axis=1), Coast=lambda x: x["west"])
    table["Inland"] = table["north"] + table["south"]
    with pytest.raises(ValueError, match=r"some overlap.*'Inland'"):
        from_rows(table)


def test_small_or_fixed_counts_that_add_up_by_chance_are_no_totals():
    rng = np.random.default_rng(0)
    for steps, labels, mean in [(4, 200, 2), (8, 30, 0.5), (3, 3, 1), (12, 250, 30)] * 5:
        table = rng.poisson(mean * rng.gamma(2, 1, labels), (steps, labels))
        assert xprgds.from_matrix(table).data.sum() == table.sum()
    for pattern in [10, 10, 20], [1, 2, 3, 4, 5]:
        table = np.outer(rng.poisson(50, 100), pattern)
        assert xprgds.from_matrix(table).shape == table.shape


def test_totals_are_found_in_each_mode_and_despite_a_blank():
    rows = pd.concat([long(wide(WEEKS, seed=i)).assign(sex=x) for i, x in enumerate("fm")])
    options = {"time": "t", "modes": ["place", "sex"], "blank": "unobserved"}
    summed = rows
    for mode, other in ("sex", "place"), ("place", "sex"):
        total = summed.groupby(["t", other], as_index=False)["count"].sum().assign(**{mode: "z"})
        summed = pd.concat([summed, total])
    summed, rows = (x.assign(count=x["count"].mask(np.arange(len(x)) == 4)) for x in (summed, rows))
    found = xprgds.from_events(summed, **options)
    assert_same(found, xprgds.from_events(rows, **options))


def test_a_label_as_large_as_the_rest_is_no_total():
    for mean in 2, 80, 5000:
        table = wide(WEEKS, mean).assign(city=wide(WEEKS, 3 * mean, 1)["north"])
        assert from_rows(table).sizes["place"] == 4
    with pytest.raises(ValueError, match="finds no label"):
        from_rows(table, totals="drop")


@pytest.mark.parametrize(
    "header",
    [WEEKS, WEEKS.strftime("%Y-%m-%d"), WEEKS.strftime("%d %b %Y"), pd.Index(range(1980, 2020))],
)
def test_times_in_the_header_mean_that_the_table_is_sideways(header):
    table = wide(header).T.reset_index(drop=True)
    assert xprgds.from_matrix(table, sideways=False).shape == (3, 40)
    turned = xprgds.from_matrix(table)
    assert_same(turned, xprgds.from_matrix(table.T))
    assert turned.shape == (40, 3)


def test_numbered_labels_are_no_times():
    for header in range(40), range(1001, 41_001, 1000), [f"n{i}" for i in range(40)]:
        assert xprgds.from_matrix(wide(header).T.reset_index(drop=True)).shape == (3, 40)


def test_the_margins_of_a_pivot_table_are_dropped_whichever_way_it_lies():
    table = wide(WEEKS.strftime("%Y-%m-%d"))
    pivot = long(table).pivot_table("count", "t", "place", "sum", margins=True)
    pivot.to_csv("upright.csv")
    pivot.T.to_csv("sideways.csv")
    for found in (
        xprgds.from_matrix(pivot),
        xprgds.from_matrix("upright.csv", time="t", mode="place"),
        xprgds.from_matrix("sideways.csv"),
        from_file(pivot),
    ):
        assert found.as_numpy().values.tolist() == table.to_numpy().tolist()
