"""However a calendar is written, its true steps come back, or an error says what settles it."""

import ast
import re

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import xprgds
from tests.events.test_table import axis


def epiweek(sundays):
    """A week belongs to the year that has its Wednesday."""
    middle = sundays + pd.Timedelta(days=3)
    return middle.year * 100 + (middle.day_of_year - 1) // 7 + 1


def numbers(form):
    return lambda dates: dates.strftime(form).astype(int)


def seconds(dates):
    return dates.as_unit("s").asi8


WAYS = {  # the calendar, how it is written, and the arguments that say so
    "months as text": ("MS", lambda d: d.strftime("%Y-%m"), {}),
    "YYYYMM": ("MS", numbers("%Y%m"), {}),
    "YYMM": ("MS", numbers("%y%m"), {"time_format": "%y%m"}),
    "first business day": ("MS", lambda d: d + pd.offsets.BMonthBegin(0), {}),
    "last business day": ("MS", lambda d: d + pd.offsets.BMonthEnd(0), {}),
    "third Friday": ("MS", lambda d: d + pd.offsets.WeekOfMonth(week=2, weekday=4), {}),
    "the 30th": ("MS", lambda d: d + pd.DateOffset(day=30), {}),
    "year and month": ("MS", lambda d: {"Year": d.year, "month": d.month_name()}, {}),
    "YYYYQ": ("QS", lambda d: d.year * 10 + d.quarter, {"time_format": "%Y%q"}),
    "YYYYQQ": ("QS", lambda d: d.year * 100 + d.quarter, {"time_format": "%Y0%q"}),
    "year and Q": ("QS", lambda d: {"year": d.year, "Q": d.quarter}, {}),
    "Excel months": ("MS", lambda d: (d - pd.Timestamp("1899-12-30")).days, {"unit": "excel"}),
    "year and quarter": ("QS", lambda d: {"year": d.year, "quarter": d.quarter}, {}),
    "a quarter's last business day": ("QS", lambda d: d + pd.offsets.BMonthEnd(0), {}),
    "ISO weeks as text": ("W-MON", lambda d: d.strftime("%G-W%V"), {}),
    "ISO weeks": ("W-MON", numbers("%G%V"), {"time_format": "%G%V"}),
    "year and week": (
        "W-MON",
        lambda d: d.isocalendar().reset_index()[["year", "week"]],
        {"time_format": "%Y %V"},
    ),
    "epidemiological weeks": ("W-SUN", epiweek, {"time_format": "%Y%E"}),
    "YYMMDD": ("D", numbers("%y%m%d"), {"time_format": "%y%m%d"}),
    "YYYYDDD": ("D", numbers("%Y%j"), {"time_format": "%Y%j"}),
    "ISO days": ("D", lambda d: d.strftime("%G-W%V-%u"), {}),
    "three columns": ("D", lambda d: {"day": d.day, "month": d.month, "year": d.year * 1.0}, {}),
    "Unix seconds": ("D", seconds, {"unit": "s"}),
    "Unix milliseconds": ("D", lambda d: seconds(d) * 1000, {"unit": "ms"}),
    "Excel": ("D", lambda d: (d - pd.Timestamp("1899-12-30")).days, {"unit": "excel"}),
}


def read(written, **options):
    several = isinstance(written, dict | pd.DataFrame)
    table = pd.DataFrame(written if several else {"t": written})
    da = xprgds.from_events(table.assign(m=0), time=list(table), modes="m", **options)
    return da.as_numpy()[:, 0].to_series()


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.filterwarnings("ignore::pandas.errors.PerformanceWarning")
@settings(max_examples=6, phases=[Phase.generate])
@given(
    day=st.integers(0, 6000), n=st.integers(16, 70), gaps=st.sets(st.integers(3, 14), max_size=2)
)
def test_the_true_steps_come_back_or_the_error_names_the_argument(way, day, n, gaps):
    freq, write, options = WAYS[way]
    steps = pd.date_range(pd.Timestamp("2010-01-01") + pd.Timedelta(days=day), None, n, freq)
    truth = pd.Series([int(i not in gaps) for i in range(n)], steps)
    written = write(steps[truth > 0])
    assert read(written, **options).to_dict() == truth.to_dict()
    try:
        found = read(written).tolist()
    except ValueError as error:
        found = str(error)
    named = [f"{name}={value!r}" for name, value in options.items()]
    assert found == truth.tolist() or (isinstance(found, str) and named and named[0] in found)


@pytest.mark.parametrize(
    ("times", "first"),
    [
        ([1700000000, 1700090000], "2023-11-14"),
        ([1.3e12, 1.3001e12], "2011-03-13"),
        ([45292.5, 45293.25], "2024-01-01"),
        ([2024010123, 2024010200], "2024-01-01"),
    ],
)
def test_following_the_advice_on_numbers_works(times, first):
    with pytest.raises(ValueError, match="pass") as caught:
        axis(times, freq="D")
    name, value = re.search(r"pass (\w+)=('.*?')", str(caught.value)).groups()
    labels, counts = axis(times, freq="D", **{name: ast.literal_eval(value)})
    assert (labels[0], sum(counts)) == (pd.Timestamp(first), 2)


@pytest.mark.parametrize(("form", "freq"), [("%Y wk %U", "W-SUN"), ("%W/%y", "W-MON")])
def test_weeks_as_strftime_numbers_them(form, freq):
    days = pd.date_range("2022-01-10", periods=800)[5:]
    starts = pd.date_range(days[0] - pd.Timedelta(days=6), days[-1], freq=freq)
    assert axis(days.strftime(form), time_format=form)[0] == list(starts)


def test_a_week_that_the_year_lacks_is_refused():
    assert axis([202053], time_format="%G%V")[0] == [pd.Timestamp("2020-12-28")]
    for form, week in ("%G%V", 202153), ("%Y%E", 201553), ("%Y%q", 20235):
        with pytest.raises(ValueError, match="does not match"):
            axis([week], time_format=form)


def test_quarters_are_not_taken_for_months():
    quarters = [f"{year}-{q}" for year in range(2020, 2024) for q in range(1, 5)]
    with pytest.raises(ValueError, match="'%Y-%q'"):
        axis(quarters)
    assert axis(quarters, time_format="%Y-%q")[1] == [1] * 16


def test_twelve_weeks_are_not_taken_for_months():
    table = pd.DataFrame({"epiweek": range(201801, 201813), "m": 0})
    with pytest.raises(ValueError, match="named like weeks"):
        xprgds.from_events(table, time="epiweek", modes="m")
    da = xprgds.from_events(table, time="epiweek", modes="m", time_format="%Y%E")
    assert da.indexes["epiweek"].equals(pd.date_range("2017-12-31", periods=12, freq="7D"))


MONDAYS = pd.date_range("2024-01-01", periods=20, freq="7D")


@pytest.mark.parametrize(
    ("dates", "freq"),
    [
        (MONDAYS + pd.to_timedelta(1 * (MONDAYS.day < 3), "D"), "W"),
        (pd.date_range("2024-01-01", periods=20, freq="SMS"), "SMS"),
        (pd.date_range("2024-01-15", periods=20, freq="SME"), "SME"),
        (MONDAYS - pd.to_timedelta(np.arange(20) % 2, "D"), "W-WED"),
        (
            pd.date_range("2000", periods=20, freq="YS-JUL")
            - pd.to_timedelta(np.arange(20) % 2, "D"),
            "YS",
        ),
    ],
)
def test_dates_that_keep_to_another_cycle_are_one_step_each(dates, freq):
    assert axis(dates)[1] == axis(dates, freq=freq)[1] == [1] * 20


def test_rare_events_and_closed_days_keep_their_zeros():
    rng = np.random.default_rng(0)
    for n in [3, 5, 8, 20, 60] * 4:
        days = np.unique([0, 1, *rng.integers(0, 400, n)])
        for start in 500, 2300, pd.Timestamp("2020-01-31"):
            times = start + (days if isinstance(start, int) else pd.to_timedelta(days, "D"))
            assert np.flatnonzero(axis(times)[1]).tolist() == days.tolist()
    weeks = np.unique([0, 1, *rng.integers(0, 200, 20)])
    assert len(axis(MONDAYS[0] + pd.to_timedelta(7 * weeks, "D"))[0]) == weeks[-1] + 1
    assert len(axis(pd.bdate_range("2024-01-01", periods=50))[0]) == 68


def test_partitions_do_not_hide_a_calendar():
    table = pd.DataFrame({"t": pd.date_range("2021", periods=9, freq="BME"), "m": 0})
    assert len(xprgds.from_events(dd.from_pandas(table, npartitions=9), time="t", modes="m")) == 9


@pytest.mark.parametrize("onset", [0, 12.345, 3600, 86_400.5, 1.7e9])
@pytest.mark.parametrize("scale", [1, 1000])
def test_spikes_less_an_onset_land_in_their_own_bins(onset, scale):
    times = (onset * scale + np.arange(-50, 500) * scale / 1000) - onset * scale
    assert axis(times, freq=scale / 1000)[1] == [1] * 550


def test_a_time_just_before_an_edge_stays_there():
    assert axis([0.0, 0.099999, 3276 / 32768, 0.1], freq=0.1) == ([0, 0.1], [3, 1])


@pytest.mark.parametrize(
    "text",
    [
        ["1-7 Jan 2024", "8-14 Jan 2024", "15-21 Jan 2024"],
        ["24-30 Jan 2024", "24-28 Feb 2024"],
        ["Jan 5-11, 2024", "Jan 12-18, 2024"],
        ["Jan 5 – 11, 2024", "Jan 12 – 18, 2024"],
        ["Jan 5 to 11, 2024", "Jan 12 to 18, 2024"],
        ["Jan 5 11 2024", "Jan 12 18 2024"],
        ["5 Jan - 11 Jan 2024", "12 Jan - 18 Jan 2024"],
        *([f"2015{mark}{n}" for n in (1, 2)] for mark in (" T", "-S", "H", "M0", "-M0")),
    ],
)
def test_text_that_the_general_parser_would_misread_is_refused(text):
    with pytest.raises(ValueError, match="cannot be read as a date"):
        axis(text, freq="YS")


def test_a_format_reads_lettered_quarters():
    found = axis(["2015 T1", "2015 T2", "2015 T4"], time_format="%Y T%q")
    assert found == (list(pd.date_range("2015", periods=4, freq="QS")), [1, 1, 0, 1])


@pytest.mark.parametrize("name", ["week_nr", "semester", "periode"])
def test_numbers_in_a_column_of_unknown_name_are_not_taken_for_months(name):
    table = pd.DataFrame({"year": 2024, name: [1, 2], "who": "a"})
    with pytest.raises(ValueError, match="time_format="):
        xprgds.from_events(table, time=["year", name], modes="who")
