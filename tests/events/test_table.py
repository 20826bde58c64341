import io

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import sparse
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xprgds
from tests.helpers import quick_fit

DAYS = pd.to_datetime(["2013-01-05", "2013-01-05", "2013-01-06", "2013-01-25", "2013-03-02"])
CLEAN = pd.DataFrame(
    {
        "day": DAYS,
        "who": ["中国", "中国", "Åland", "b", "b"],
        "id": [7, 7, 10, 9, 9],
        "count": [200, 100, 3, 0, 4],
    }
)


def count(table, **options):
    return xprgds.from_events(
        table, **({"time": "day", "modes": ["who", "id"], "freq": "D"} | options)
    )


def assert_same(a, b):
    xr.testing.assert_identical(a.as_numpy(), b.as_numpy())
    assert [a[dim].dtype for dim in a.dims] == [b[dim].dtype for dim in b.dims]


def test_repeats_are_summed_and_empty_steps_kept():
    da = count(CLEAN)
    assert isinstance(da.data, sparse.COO)
    assert da.indexes["day"].equals(pd.date_range("2013-01-05", "2013-03-02"))
    assert (da["who"].values.tolist(), da["id"].values.tolist()) == (
        ["b", "Åland", "中国"],
        [7, 9, 10],
    )
    assert (da.data.coords.T.tolist(), da.data.data.tolist()) == (
        [[0, 2, 0], [1, 1, 2], [56, 0, 1]],
        [300, 3, 4],
    )
    assert count(CLEAN, count=False).data.data.tolist() == [2, 1, 1, 1]
    assert quick_fit(da).sizes["day"] == 57


LATE = DAYS + pd.Timedelta("23h30min")
FORMS = {
    "zoned": {"day": LATE.tz_localize("America/New_York")},
    "periods": {"day": DAYS.to_period("D")},
    "dates": {"day": DAYS.date},
    "seconds": {"day": LATE.as_unit("s")},
    "arrow times": {"day": pd.array(LATE, "timestamp[ms][pyarrow]")},
    "arrow dates": {"day": pd.array(DAYS.date, "date32[pyarrow]")},
    "categorical dates": {"day": pd.Categorical(DAYS)},
    "packed": {"day": DAYS.strftime("%Y%m%d").astype(int)},
    "packed floats": {"day": DAYS.strftime("%Y%m%d").astype(float)},
    **{
        form: {"day": LATE.strftime(form)}
        for form in (
            *(
                "%Y-%m-%d",
                "%Y%m%d",
                " %Y/%m/%d ",
                "%Y-%m-%dT%H:%M:%S-05:00",
                "%Y-%m-%d %H:%MZ",
                "%Y年%m月%d日",
            ),
            *(
                "%d/%m/%Y",
                "%m/%d/%Y %I:%M %p",
                "%d.%m.%Y %H:%M",
                "%d %b %Y",
                "%B %d, %Y",
                "%d-%b-%Y",
            ),
        )
    },
    "categorical": {"who": pd.Categorical(CLEAN["who"], ["中国", "unused", "b", "Åland"])},
    "nullable": {"who": CLEAN["who"].astype("string"), "id": CLEAN["id"].astype("Int8")},
    "arrow": {
        "who": CLEAN["who"].astype("large_string[pyarrow]"),
        "count": CLEAN["count"].astype("int16[pyarrow]"),
    },
    "padded": {"who": " " + CLEAN["who"]},
    "narrow counts": {"count": CLEAN["count"].astype(np.uint8)},
    "floats": {"count": CLEAN["count"].astype(float), "id": CLEAN["id"].astype(float)},
    "text counts": {"count": ["2e2", " 100", "３.0", "0", "4,0"]},
}


@pytest.mark.parametrize("form", FORMS)
def test_tables_as_people_have_them_give_the_clean_result(form):
    table = CLEAN.assign(**FORMS[form])
    assert_same(count(table), count(CLEAN))
    assert_same(count(dd.from_pandas(table, npartitions=5)), count(CLEAN))


def test_blank_rows_and_an_index_change_nothing():
    lines = CLEAN.to_csv(index=False).splitlines()
    text = "\n".join([*lines[:3], ",,,", *lines[3:], ", ,,"])
    assert_same(count(pd.read_csv(io.StringIO(text))), count(CLEAN))
    assert_same(count(CLEAN.set_index("day")), count(CLEAN))


@pytest.mark.parametrize("freq", ["D", "3D", "W", "2W-TUE", "MS", "ME", "QS", "YE", "B", "7h"])
@given(hours=st.lists(st.integers(0, 2000), min_size=1, max_size=12), parts=st.integers(1, 10))
def test_bins_are_those_of_pandas(freq, hours, parts):
    table = pd.DataFrame({"t": pd.Timestamp("2019-12-20") + pd.to_timedelta(hours, "h"), "m": "a"})
    lazy = dd.from_pandas(table, npartitions=parts) if parts > 8 else table
    found = xprgds.from_events(lazy, time="t", modes="m", freq=freq).as_numpy()[:, 0].to_series()
    assert found.to_dict() == table.resample(freq, on="t").size().to_dict()


def axis(times, **options):
    da = xprgds.from_events(pd.DataFrame({"t": times, "m": 0}), time="t", modes="m", **options)
    return da.indexes["t"].tolist(), da.data.todense()[:, 0].tolist()


def test_numbers_years_and_periods_get_a_regular_axis():
    assert axis([0.06, 0.059, 0.1 + 0.2 - 0.2, -0.001], freq=0.02) == (
        [-0.02, 0, 0.02, 0.04, 0.06, 0.08, 0.1],
        [1, 0, 0, 1, 1, 0, 1],
    )
    assert axis(np.float32([0.06, 0.1]), freq=0.02) == ([0.06, 0.08, 0.1], [1, 0, 1])
    assert axis([15, 99, 41], freq=40) == ([0, 40, 80], [1, 1, 1])
    assert axis([20, 40, 80]) == ([20, 40, 60, 80], [1, 1, 0, 1])
    assert axis([1790, 1792]) == axis(["1790", "1792"]) == ([1790, 1791, 1792], [1, 0, 1])
    years = list(pd.date_range("1790", "1792", freq="YS")), [1, 0, 1]
    assert (
        axis([1790, 1792], freq="YS") == axis(pd.PeriodIndex(["1790", "1792"], freq="Y")) == years
    )
    months = list(pd.date_range("2012-12", "2013-03", freq="MS")), [1, 1, 0, 1]
    assert (
        axis(["2012-12", "2013-01", "2013-03"])
        == axis([201212, 201301, 201303], freq="M")
        == months
    )
    assert axis(pd.to_timedelta([25, 61], "ms"), freq="20ms") == (
        list(pd.to_timedelta([20, 40, 60], "ms")),
        [1, 0, 1],
    )


def test_the_hour_that_a_clock_change_repeats_is_two_steps():
    hours = pd.date_range("2020-11-01", periods=4, freq="h", tz="America/New_York")
    assert axis(hours, freq="h") == axis(hours.astype(str), freq="h") == (list(hours), [1] * 4)


def changed(column, value):
    table = CLEAN.assign(day=DAYS.strftime("%Y-%m-%d")).astype({column: object})
    table.loc[3, column] = value
    return table


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (
            CLEAN.assign(day=["01/02/2013"] * 4 + ["03/02/2013"]),
            "day and month could be swapped.*time_format=",
        ),
        (CLEAN.assign(day=["13/02/2013"] * 4 + ["02/13/2013"]), "cannot be read as"),
        (CLEAN.assign(day="01/02/13"), "cannot be read as a date.*time_format="),
        (CLEAN.assign(day=1.3e9), "for plain numbers"),
        (changed("day", None), "'day' has .* in row 3, which is missing"),
        (changed("day", "2013-25-01"), "'2013-25-01' in row 3"),
        (changed("day", "soon"), "'soon' in row 3"),
        (changed("day", "1900-01-01"), "no row between 1900-01-01 and 2013-01-05.*max_steps="),
        (
            changed("day", "9999-12-31"),
            "to 9999-12-31, which makes about 2,9|'9999-12-31' in row 3",
        ),
        (
            changed("who", " "),
            "'who' has ' ' in row 3, which is missing.*path instead",
        ),
        (changed("who", "B "), "differ only in case, spaces or type: 'B ', 'b'"),
        (changed("id", "9"), "differ only in case, spaces or type"),
        (changed("count", None), "'count' has .* in row 3, which is missing.*blank='unobserved'"),
        (changed("count", 2.5), "2.5 in row 3, which is not a whole number"),
        (changed("count", -1), "not a whole number from 0"),
        (changed("count", "1.000"), "thousands separator"),
        (CLEAN.rename(columns={"count": "Count"}), "count='Count'"),
        (CLEAN.rename(columns={"who": "who "}), "did you mean 'who '"),
        (CLEAN[:0], "no events"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_ambiguous_is_named(table, message):
    with pytest.raises(ValueError, match=message):
        count(table)


def test_each_ambiguity_has_an_option_that_settles_it():
    assert axis(["01/02/13"], time_format="%d/%m/%y")[0] == [pd.Timestamp("2013-02-01")]
    assert count(changed("day", "1900-01-01"), max_steps=50_000).sizes["day"] == len(
        pd.date_range("1900", "2013-03-02")
    )
    assert_same(count(changed("who", "B "), similar="merge"), count(CLEAN))
    assert count(changed("who", "b "), similar="keep")["who"].values.tolist()[:2] == ["b", "b "]


@pytest.mark.parametrize("name", ["size", "n", 0])
def test_a_column_that_looks_like_counts_is_asked_about(name):
    table = CLEAN.rename(columns={"count": name})
    with pytest.raises(ValueError, match=f"count={name!r}"):
        count(table)
    assert count(table, count=False).data.sum() == len(table)
    assert_same(count(table, count=name), count(CLEAN))
    assert count(table.astype({name: str})).data.sum() == len(table)


@pytest.mark.parametrize("numbers", [[0, 1, 2, 3], [3, 2, 1, 0], [5, 6, 7, 8]])
def test_columns_may_be_named_by_numbers(numbers):
    (time, *modes, counts), table = numbers, CLEAN.set_axis(numbers, axis=1)
    found = count(table, time=time, modes=modes, count=counts)
    assert_same(found.rename(dict(zip(found.dims, CLEAN.columns[:3], strict=True))), count(CLEAN))


def test_a_format_for_what_are_dates_already_is_pointed_out():
    with pytest.warns(UserWarning, match="time_format= has no effect"):
        assert_same(count(CLEAN, time_format="%d/%m/%Y"), count(CLEAN))


def test_partitions_that_disagree_on_the_order_of_day_and_month_are_refused():
    table = CLEAN.assign(day=["13/02/2013"] * 4 + ["02/13/2013"])
    with pytest.raises(ValueError, match="in one way throughout"):
        count(dd.from_pandas(table, npartitions=5))


@pytest.mark.parametrize(
    ("times", "options", "first", "counts"),
    [
        (["Sat 02/02/2013", "Wed 13/02/2013"], {}, "2013-02-02", [1, 1]),
        (
            ["2013-01-05 11:00 PM -05:00", "Sat Jan 05 23:00:00 -0500 2013"],
            {"freq": "D"},
            "2013-01-05",
            [2],
        ),
        (["Sat Jan 05 2013 10:00:00 GMT-0500 (EST)"], {"freq": "h"}, "2013-01-05 10:00", [1]),
        ([1012013, 1032013], {"time_format": "%d%m%Y", "freq": "MS"}, "2013-01-01", [1, 0, 1]),
        (
            ["9.3.13 23 -0500", "10.3.13 23 -0400"],
            {"time_format": "%d.%m.%y %H %z", "freq": "D"},
            "2013-03-09",
            [1, 1],
        ),
        (["2024-01-05 09:00-10:00", "2024-01-05 23:00-24:00"], {"freq": "D"}, "2024-01-05", [2]),
        (
            ["2020-11-01 01:00-04:00", "2020-11-01 07:00-05:00"],
            {"freq": "6h"},
            "2020-11-01 00:00Z",
            [1, 0, 1],
        ),
        *(
            (times, {"freq": "h"}, "2024-01-01 08:00Z", [1, 0, 0, 1])
            for times in [
                ["2024-01-01T03:10-05:00", "2024-01-01T03:20-08:00"],
                ["20240101T080000Z", "2024-01-01T12:00:00+01:00"],
                ["2024-01-01T08Z", "2024-01-01T12:00+01:00"],
            ]
        ),
        (["2013-01-15", "2013-02-15", "2013-04-15"], {}, "2013-01-01", [1, 1, 0, 1]),
    ],
)
def test_unusual_dates_land_in_the_right_steps(times, options, first, counts):
    labels, found = axis(times, **options)
    assert (labels[0], found) == (pd.Timestamp(first), counts)


@pytest.mark.parametrize(
    ("times", "options", "message"),
    [
        (["Fri 01/02/2013", "Sun 03/02/2013"], {}, "could be swapped"),
        ([2013.10, 2013.01], {"time_format": "%Y.%m"}, "lost a final 0"),
        ([2013010523, 2013010600], {}, "packed date"),
        ([201301, 201352], {}, "packed date"),
        ([*pd.date_range("2020", periods=31), *pd.to_datetime(["1900", "2099"])], {}, "stray"),
        ([*pd.date_range("2010", "2020"), pd.Timestamp("1970")], {}, "stray"),
        (pd.period_range("2020-01", periods=3, freq="M"), {"freq": "W"}, "periods longer"),
        (pd.to_timedelta([1, 9], "D"), {"freq": "W"}, "must be fixed"),
        (["2024-01-05 09:00-10:00", "2024-01-05 10:00-11:00"], {"freq": "h"}, "may be ranges"),
        (["2024-01-05 9:00-9:30", "2024-01-05 23:30-00:00"], {"freq": "h"}, "may be ranges"),
        (["2024-01-05 14:00-22:00", "2024-01-05 22:00-06:00"], {"freq": "h"}, "may be ranges"),
        (["2024-01-05T13:00-14:00", "2024-01-05T14:00-15:00"], {"freq": "h"}, "may be ranges"),
        (
            ["2024-01-05 11:00-12:00", "2024-01-05 12:00-01:00", "2024-01-05 01:00-02:00"],
            {"freq": "h"},
            "may be ranges",
        ),
        (["2024-01-05 09:00", "2024-01-05 10:00+02:00"], {"freq": "h"}, "a zone and times without"),
    ],
)
def test_times_that_could_mislead_are_refused(times, options, message):
    with pytest.raises(ValueError, match=message):
        axis(times, **options)


def test_fit_takes_the_same_column_as_time_and_kept_labels_stay_apart():
    table = pd.DataFrame({"yr": [2001, 2002], "month": [1, "1"]})
    da = xprgds.from_events(table, time="yr", modes="month", similar="keep")
    assert (quick_fit(da)["theta"].dims[2], da["month"].values.tolist()) == ("yr", ["'1'", "1"])


@pytest.mark.parametrize("ids", [[5, 2**63 + 1, 2**63 + 2], [-5, 2**64 + 1, 2**64 + 2]])
def test_huge_ids_stay_apart(ids):
    table = pd.DataFrame({"day": DAYS[:3], "id": pd.Series(ids, dtype=pd.Index(ids).dtype)})
    assert sorted(map(int, count(table, modes="id")["id"].values)) == ids


@pytest.mark.parametrize(
    ("times", "options", "fine", "too_fine"),
    [
        ([2001, 2002, 2003], {}, "YS", "MS"),
        ([201301, 201302, 201303], {}, "MS", "D"),
        (["2013-01", "2013-02", "2013-03"], {}, "MS", "W"),
        (["Jan 2013", "Feb 2013", "March 2013"], {}, "MS", "D"),
        (["2013Q1", "2013Q2", "2013Q3"], {}, "QS", "MS"),
        (["13.01", "13.02", "13.03"], {"time_format": "%y.%m"}, "MS", "D"),
    ],
)
def test_whole_months_and_years_are_not_spread_over_shorter_steps(times, options, fine, too_fine):
    table = pd.DataFrame({"day": times, "who": "a"})
    assert count(table, modes="who", freq=fine, **options).data.todense().tolist() == [[1]] * 3
    with pytest.raises(ValueError, match="periods longer than freq"):
        count(table, modes="who", freq=too_fine, **options)


def test_seasons_are_not_read_as_months():
    table = pd.DataFrame({"day": ["2009-10", "2010-11", "2011-12"], "who": "a"})
    with pytest.raises(ValueError, match="season"):
        count(table, modes="who", freq=None)
    assert len(count(table, modes="who", freq="MS", time_format="%Y-%m")) == 27
