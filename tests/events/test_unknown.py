"""What a table does not say is never taken for a zero, or for a whole step."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xprgds
from tests.helpers import QUICK, quick_fit


def daily(first, last, freq="D"):
    days = pd.date_range(first, last, freq=freq)
    return pd.DataFrame([(d, w, 10) for d in days for w in "ab"], columns=["day", "word", "count"])


def weekly(table, **options):
    return xprgds.from_events(table, time="day", modes="word", **{"freq": "W"} | options)


@pytest.mark.parametrize(
    ("table", "ends"),
    [
        (daily("2024-01-01", "2024-07-01"), [1, 1 / 7]),
        (daily("2024-01-06", "2024-06-30"), [2 / 7, 1]),
        (daily("2024-01-01", "2024-07-01", "B"), [1, 1 / 5]),
        (daily("2024-01-01", "2024-01-10 11:00", "h"), [1, 2.5 / 7]),
    ],
)
def test_a_step_that_is_covered_in_part_gets_its_exposure(table, ends, capsys):
    for held in table, dd.from_pandas(table, npartitions=3):
        exposure = weekly(held)["exposure"].values
        np.testing.assert_allclose(exposure, [ends[0], *[1] * (len(exposure) - 2), ends[1]])
        assert f"the rows cover {min(ends):.0%} of" in capsys.readouterr().err
    assert (weekly(table, span=(None, None))["exposure"] == 1).all()


def test_whole_steps_and_rare_events_raise_no_doubt():
    assert "exposure" not in weekly(daily("2024-01-01", "2024-06-28", "B")).coords
    for rows in "D", "B", "W":
        assert "exposure" not in weekly(daily("2024-01-01", "2024-12-31", rows), freq="MS").coords
    rng = np.random.default_rng(0)
    for n in [10, 30, 100, 300, 3000] * 4:
        days = pd.Timestamp("2024-01-01") + pd.to_timedelta(rng.uniform(0, 70, n), "D")
        found = weekly(pd.DataFrame({"day": days, "word": "a"}))
        assert (found.data.sum(), "exposure" in found.coords) == (n, False)


def test_a_span_becomes_the_exposure_of_a_fit_and_its_forecast_is_for_whole_steps():
    da = weekly(daily("2024-01-06", "2024-07-01"), span=("2024-01-06", "2024-07-01"))
    np.testing.assert_allclose(da["exposure"], [2 / 7, *[1] * 25, 1 / 7])
    da.prgds.to_zarr("counts.zarr")
    post = quick_fit(xprgds.open_counts("counts.zarr"), K=2, burn_in=140, samples=20)
    rate = post.prgds.forecast(1, seed=0).prgds.rate(sum_over="word").mean()
    assert float(rate) == pytest.approx(140, rel=0.15)
    people = xr.DataArray([1, 3], {"word": ["a", "b"]})
    np.testing.assert_allclose(quick_fit(da, exposure=people)["exposure"], da["exposure"] * people)
    study = da.prgds.compare({"a": xprgds.BPTF()}, masks=1, store="study", **QUICK)
    stored = xprgds.open_posterior(study["store"].values.ravel()[-1])
    np.testing.assert_allclose(stored["exposure"], da["exposure"])


@pytest.mark.parametrize(
    ("times", "freq", "span", "counts", "shares"),
    [
        (["2024-02-10"], "MS", ("2024-01", "2024-03"), [0, 1, 0], [1, 1, 1]),
        (["2024-02-10"], "MS", (None, pd.Timestamp("2024-02-10")), [1], [10 / 29]),
        (["2024-02-10 05:00", "2024-02-10 06:00"], "D", (None, "2024-02-10 11:00"), [2], [0.5]),
        (["2024-02-10 05:00:01", "2024-02-10 05:00:02"], "D", (None, "2024-02-11 0:00"), [2], [1]),
        ([0.25, 0.4], 0.2, (0, 0.5), [0, 1, 1], [1, 1, 0.5]),
        ([0.0, 1.5], 0.5, (0, 1.5), [1, 0, 1], [1] * 3),
        ([0.0, 1.0], 0.5, (0, 2), [1, 0, 1, 0], [1] * 4),
        (
            ["2024-02-10 10:00", "2024-02-11 10:00"],
            "D",
            (None, "2024-02-11 23:59"),
            [1, 1],
            [1, 1439 / 1440],
        ),
        (["2024-02-10 10:00"], "D", (None, np.datetime64("2024-02-11")), [1, 0], [1, 1]),
        ([12, 14], 10, (5, 29), [0, 2, 0], [0.5, 1, 1]),
    ],
)
def test_a_span_includes_both_its_ends(times, freq, span, counts, shares):
    da = weekly(pd.DataFrame({"day": times, "word": "a"}), freq=freq, span=span)
    assert da.as_numpy().values[:, 0].tolist() == counts
    np.testing.assert_allclose(da["exposure"], shares)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"span": ("2024-01-02", None)}, "day=2024-01-07 has a row outside"),
        ({"span": (None, "2024-01-30")}, "day=2024-02-04 has a row outside"),
        ({"span": (2024, 2025)}, "must hold dates"),
        ({"span": ("01/02/2023", None)}, "must hold dates"),
        ({"span": ("2023-12-31 19:00-05:00", None)}, "the table's own times"),
        ({"span": "2024"}, "a pair"),
        ({"span": (None, None), "freq": None}, "freq="),
    ],
)
def test_a_span_that_does_not_suit_the_table_is_refused(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        weekly(daily("2024-01-01", "2024-01-31"), **options)


REPORTS = pd.DataFrame(
    {"day": [1, 1, 2, 2, 3, 3], "word": list("ababab"), "count": [5, 0, 6, None, 7, 8]}
)


@pytest.mark.parametrize(
    ("table", "options", "expected"),
    [
        (REPORTS, {"blank": "zero"}, [[5, 0], [6, 0], [7, 8]]),
        (REPORTS, {"blank": "unobserved"}, [[5, 0], [6, np.nan], [7, 8]]),
        (REPORTS[2:], {"blank": "unobserved"}, [[6, np.nan], [7, 8]]),
        (REPORTS, {"blank": "unobserved", "freq": 2}, [[5, 0], [13, np.nan]]),
        (REPORTS.dropna(), {"absent": "unobserved"}, [[5, 0], [6, np.nan], [7, 8]]),
    ],
)
def test_blank_counts_and_cells_without_a_row_can_stay_unobserved(table, options, expected):
    da = weekly(table, **{"freq": None} | options)
    np.testing.assert_array_equal(da.as_numpy(), expected)
    da.prgds.to_zarr("counts.zarr")
    plain = quick_fit(xr.DataArray(expected, da.coords, name="count"), nan="missing")
    for held in da, xprgds.open_counts("counts.zarr"):
        xr.testing.assert_equal(quick_fit(held), plain)


def test_labels_that_a_batch_lacks_are_not_imputed_in_silence():
    table = daily("2024-01-01", "2024-01-08")[1:]
    parts = [weekly(table[:7], freq="D"), weekly(table[7:].replace("b", "c"), freq="D")]
    joined = xr.concat(parts, "day", join="outer")
    for use in quick_fit, lambda da: da.prgds.to_zarr("joined.zarr"):
        with pytest.raises(ValueError, match="fill_value=0"):
            use(joined)
    right = quick_fit(xr.concat(parts, "day", join="outer", fill_value=0))
    xr.testing.assert_equal(quick_fit(joined, nan="zero"), right)
    later = parts[0].reindex(day=pd.date_range("2024-01-01", periods=6))
    assert quick_fit(later)["step_observed"].sum() == 4
    dense = parts[0].as_numpy()
    assert quick_fit(dense.where((dense.word == "a") | (dense.day < dense.day[3]))).attrs[
        "nan_cells"
    ]


@pytest.mark.parametrize(
    ("rows", "steps"), [("MS", "MS"), ("ME", "MS"), ("W-SUN", "W"), ("W-MON", "W"), ("QS", "YS")]
)
def test_a_span_between_the_dates_of_totals_is_refused(rows, steps):
    table = daily("2021-01-01", "2023-12-31", rows)
    with pytest.raises(ValueError, match="reaches only to a row's own date"):
        weekly(table, freq=steps, span=(table["day"].min(), table["day"].max()))


def test_a_span_may_end_within_the_last_of_some_monthly_totals():
    da = weekly(daily("2023-01-01", "2023-06-01", "MS"), freq="MS", span=("2023-01", "2023-06-15"))
    assert da["exposure"].values.tolist() == [1] * 5 + [0.5]


@pytest.mark.parametrize(
    "given", [lambda t: t["year"], lambda t: t["year"].to_numpy(), lambda t: t[["year"]]]
)
def test_a_column_whose_values_are_given_as_the_times_holds_no_counts(given):
    table = pd.DataFrame({"year": [1990, 1991, 1992], "tax": [1, 2, 3], "day": [4, 0, 5]})
    assert xprgds.from_matrix(table, time=given(table))["label"].values.tolist() == ["tax", "day"]
    with pytest.raises(ValueError, match="would also be read as counts"):
        xprgds.from_matrix(table, time=pd.to_datetime(table["year"].astype(str)))


def test_an_exposure_that_is_0_every_weekend_must_be_given_to_a_forecast():
    da = weekly(daily("2024-01-01", "2024-02-25"), freq="D")
    post = quick_fit(da, exposure=1.0 * (da["day"].dt.dayofweek < 5))
    with pytest.raises(ValueError, match="a forecast needs that of the future steps"):
        post.prgds.forecast(7)
