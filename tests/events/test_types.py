"""Whatever type holds a label, a count or a time, its value survives."""

from decimal import Decimal

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse
import xarray as xr

import xprgds
from tests.events.test_table import CLEAN, assert_same, count
from tests.helpers import quick_fit


@pytest.mark.parametrize(
    ("kind", "first"), [(pl.Int64, 2**60), (pl.UInt64, 2**63), (pl.Int128, 2**100)]
)
def test_large_ids_stay_apart_beside_a_blank_row(kind, first):
    ids = pl.Series([first, first + 1, None], dtype=kind)
    table = pl.DataFrame({"year": [2001, 2002, None], "id": ids})
    found = xprgds.from_events(table, time="year", modes="id")
    assert list(map(int, found["id"].values)) == [first, first + 1]


def test_nan_is_a_missing_label_in_arrow_too():
    table = pa.table({"year": [2001, 2002], "id": [1.0, np.nan]})
    for held in table, table.to_pandas(types_mapper=pd.ArrowDtype):
        with pytest.raises(ValueError, match=r"'id' .* is missing"):
            xprgds.from_events(held, time="year", modes="id")


def test_decimal_counts_are_read_if_they_are_whole():
    table = CLEAN.assign(count=[Decimal(f"{n}.000") for n in CLEAN["count"]])
    for held in table, pa.table(table):
        assert_same(count(held), count(CLEAN))
    with pytest.raises(ValueError, match="not a whole number"):
        count(CLEAN.assign(count=Decimal("1.500")))


def test_a_negative_count_may_be_unobserved():
    table = CLEAN.replace({"count": {3: -3}})
    with pytest.raises(ValueError, match="negative='unobserved'"):
        count(table)
    blank = count(CLEAN.replace({"count": {3: np.nan}}), blank="unobserved")
    assert_same(count(table, negative="unobserved"), blank)
    found = xprgds.from_matrix([[2, -1], [0, 3]], negative="unobserved")
    np.testing.assert_array_equal(found.as_numpy(), [[2, np.nan], [0, 3]])


def test_lists_that_became_text_are_read_as_lists():
    table = pd.DataFrame({"year": [2001, 2002], "word": [["tax", "war"], ["war"]]})
    options = {"time": "year", "modes": "word"}
    lazy = dd.from_pandas(table, npartitions=2)
    assert_same(xprgds.from_events(lazy, **options), xprgds.from_events(table, **options))
    kept = xprgds.from_events(table.astype(str), similar="keep", **options)
    assert kept["word"].values.tolist() == ["['tax', 'war']", "['war']"]


@pytest.mark.parametrize("calendar", ["noleap", "360_day", "standard"])
def test_cftime_dates_keep_to_their_calendar(calendar):
    days = xr.date_range("2000-02-20", periods=20, calendar=calendar, use_cftime=True)
    table = pd.DataFrame({"day": np.asarray(days), "who": "a"})
    da = xprgds.from_events(table[:15], time="day", modes="who")
    future = quick_fit(da).prgds.forecast(5, seed=0)
    labels = [x.isoformat() for each in (da, future) for x in each.indexes["day"]]
    assert labels == [day.isoformat() for day in days]
    months = xprgds.from_events(table, time="day", modes="who", freq="MS")
    assert months.data.data.tolist() == np.bincount(days.month)[2:].tolist()


@pytest.mark.parametrize("name", ["Date", "t"])
def test_numbers_that_look_like_excel_dates_are_asked_about(name):
    table = pd.DataFrame({name: [45304, 45305], "who": "a"})
    with pytest.raises(ValueError, match=r"unit='excel'.*freq=1"):
        xprgds.from_events(table, time=name, modes="who")
    assert xprgds.from_events(table, time=name, modes="who", freq=1)[name][0] == 45304
    dated = xprgds.from_events(table, time=name, modes="who", unit="excel")
    assert dated.indexes[name][0] == pd.Timestamp("2024-01-13")


def test_days_since_1970_are_offered_and_read():
    table = CLEAN.assign(day=(CLEAN["day"] - pd.Timestamp("1970")).dt.days)
    with pytest.raises(ValueError, match="unit='D'"):
        count(table)
    assert_same(count(table, unit="D"), count(CLEAN))


@pytest.mark.parametrize("name", ["cases/100k", " lead", "trail ", "(id)", "a\tb", "\u2126"])
def test_any_name_and_label_can_be_fitted_stored_and_scored(name):
    labels = pd.Series(["a", "a", "c", "b\udcff", "b\udcff"], dtype=object)
    table = CLEAN.assign(**{name: labels})
    da = count(table, modes=[name])
    quick_fit(da, heldout=da.prgds.holdout(1, 1, seed=0), store="fit.zarr").to_netcdf("fit.nc")
    for path in "fit.nc", "fit.zarr":
        assert xprgds.open_posterior(path).prgds.score(da)["cells"].values.tolist() == [3, 3]


def test_a_matrix_wider_than_a_mode_may_be_is_refused_at_once():
    matrix = scipy.sparse.coo_array(([1], ([0], [2**33])), (2, 2**34))
    with pytest.raises(ValueError, match="select those that have counts"):
        xprgds.from_matrix(matrix)
