"""A gap in the time labels is refused, and `gaps_as` settles it however the counts are held."""

import numpy as np
import pandas as pd
import pytest
import sparse
import xarray as xr

import xprgds
from tests.counts.test_backings import as_coo
from tests.counts.test_bad_input import TIME_LABELS, refused
from tests.helpers import assert_same_samples, quick_fit, small_counts

WHOLE = small_counts((24, 5, 4))
KEPT = np.delete(np.arange(24), [3, 9, 10, 11, 12, 13, 14, 15])
GAPPY, SEEN = WHOLE[KEPT], WHOLE.month.isin(WHOLE.month[KEPT])
BRIEF = {"burn_in": 4, "samples": 200, "thin": 1, "seed": 0, "progress": False}
PAPER = {"paper": xprgds.PRGDS()}


def in_a_file(da):
    da.to_netcdf("counts.nc")
    return xr.open_dataarray("counts.nc")


def stored(da):
    da.prgds.to_zarr("counts.zarr")
    return xprgds.open_counts("counts.zarr")


@pytest.mark.parametrize(
    "held",
    [
        lambda da: as_coo(da).chunk(month=3),
        in_a_file,
        lambda da: da,
        as_coo,
        lambda da: da.transpose(..., "month").chunk(month=3),
        stored,
    ],
)
def test_the_missing_steps_are_added_without_loading_or_densifying(held):
    refused(da := held(GAPPY), r"2 gaps.*da.prgds.gaps_as\('unobserved'\)")
    zeros, unobserved = da.prgds.gaps_as("zero"), da.prgds.gaps_as("unobserved")
    for each in zeros, unobserved:
        assert bool(each.chunks) == (not isinstance(da.variable._data, np.ndarray | sparse.COO))
    assert type(zeros.compute().data) is type(da.compute().data)
    xr.testing.assert_equal(
        zeros.as_numpy().transpose(*WHOLE.dims).variable, (WHOLE * SEEN).variable
    )
    post = quick_fit(unobserved.transpose(*WHOLE.dims))
    assert_same_samples(post, quick_fit(WHOLE, observed=SEEN))
    assert post["step_observed"].values.tolist() == SEEN.values.tolist()


def test_a_sparse_array_too_large_to_index_gets_its_steps():
    cells = sparse.COO([[0, 1, 2], *[[5, 6, 7]] * 3], [1, 2, 3], (3, *[10**6] * 3))
    da = xr.DataArray(cells, {"time": [0, 1, 40]}, ("time", *"abc")).prgds.gaps_as("unobserved")
    assert da.data.coords[0].tolist() == [0, 1, 40]


@pytest.mark.parametrize("kind", TIME_LABELS)
def test_the_advice_works_for_labels_of_any_kind(kind):
    da = small_counts().assign_coords(month=TIME_LABELS[kind])[[0, 1, 2, 4, 5, 7]]
    with pytest.raises(ValueError, match="gaps_as") as error:
        quick_fit(da)
    assert quick_fit(da.prgds.gaps_as("skipped")).sizes["month"] == 6
    if kind in ("cftime", "month names", "short years"):
        assert "no even grid" in str(error.value)
        with pytest.raises(ValueError, match="no even grid"):
            da.prgds.gaps_as("zero")
    else:
        post = quick_fit(da.prgds.gaps_as("unobserved"))
        assert np.flatnonzero(~post["step_observed"]).tolist() == [3, 6]
    refused(da, "2 gaps")  # the array itself is as it was


def test_unobserved_steps_stay_so_in_all_that_reads_the_counts():
    da = stored(GAPPY.assign_coords(note=("month", KEPT)).prgds.gaps_as("unobserved"))
    assert not any(da.prgds.holdout(seed=seed).values[~SEEN].any() for seed in range(5))
    post = quick_fit(da, heldout=da.prgds.holdout(1, 0, seed=0))
    assert post.prgds.score(da)["cells"][0] == 20
    assert post.prgds.anomalies(da, 500)["month"].isin(GAPPY.indexes["month"]).all()
    assert post.prgds.forecast(1, history=da, draws=5).sizes["month"] == 1
    early = quick_fit(da[:8])
    assert early.prgds.forecast(3).prgds.score(da)["cells"].item() == 20
    later = early.prgds.transform(da[8:], sweeps=2, progress=False)
    assert later["step_observed"].values.tolist() == SEEN.values[8:].tolist()
    study = da.prgds.compare(PAPER, 2, masks=1, **BRIEF | {"samples": 2})
    assert xr.concat([study], "x")["cells"].sel(task="smoothing").max() == 6 * 20
    scores = da.prgds.backtest(PAPER, 2, horizon=2, origins=["2003-09"], **BRIEF)
    assert scores["cells"].values.tolist() == [[0, 0]]


def test_all_else_that_takes_steps_as_neighbours_refuses_a_gap():
    post = quick_fit(WHOLE[:2])
    for call in (
        lambda: post.prgds.transform(GAPPY[2:], progress=False),
        lambda: post.prgds.forecast(3, labels=GAPPY.indexes["month"][2:5]),
        lambda: quick_fit(WHOLE[16:]).prgds.forecast(1, history=GAPPY),
        lambda: quick_fit(GAPPY, init=post),
        lambda: GAPPY.prgds.compare(PAPER, 2, **BRIEF),
        lambda: GAPPY[3:].prgds.backtest(PAPER, 2, horizon=8, origins=1, **BRIEF),
    ):
        with pytest.raises(ValueError, match="gap"):
            call()


HOURS = pd.date_range("2024-01-01", periods=24 * 28, freq="h")
DAYS = pd.date_range("2024-01-01", periods=120)
WORKING = DAYS[DAYS.day_of_week < 5]
WEEKDAY_HOURS = HOURS[HOURS.day_of_week < 5]
TRADING = WEEKDAY_HOURS[(WEEKDAY_HOURS.hour > 8) & (WEEKDAY_HOURS.hour < 17)]


def over(labels):
    return small_counts((len(labels), 2)).assign_coords(month=labels)


@pytest.mark.parametrize(
    "labels",
    [
        TRADING,
        WORKING,
        WORKING[:7],
        DAYS[DAYS.day.isin([1, 11, 21])],
        DAYS[DAYS.day_of_week.isin([0, 3, 4])],
        pd.date_range("2020", periods=20, freq="BME"),
    ],
    ids=["trading", "working", "one weekend", "ten days", "three a week", "month ends"],
)
def test_a_regular_calendar_has_no_gaps(labels):
    da = over(labels)
    assert da.prgds.gaps_as("zero") is da
    assert quick_fit(da).sizes["month"] == len(labels)


def test_a_gap_in_a_calendar_is_filled_with_its_own_steps():
    refused(da := over(WORKING[WORKING.month != 2]), "1 gap, the first between month=2024-01-31")
    assert da.prgds.gaps_as("zero").indexes["month"].tolist() == WORKING.tolist()


@pytest.mark.parametrize(
    ("calendar", "missing", "is_gap"),
    [
        (TRADING, [42, 43, 44], True),
        (WEEKDAY_HOURS, [47, 48], True),
        (TRADING, range(48, 56), False),
        (WEEKDAY_HOURS, range(48, 72), False),
        (TRADING, [45, 46, 47], False),
        (TRADING, [48, 49], False),
        (WORKING, [64, 65], False),
    ],
    ids=["midday", "midnight", "a day", "24 hours", "early close", "late opening", "Easter"],
)
def test_holidays_lie_at_the_edges_of_days_and_are_filled_on_request(calendar, missing, is_gap):
    da = over(calendar.delete(list(missing)))
    if is_gap:
        refused(da, "1 gap.*gaps_as")
    else:
        assert quick_fit(da).sizes["month"] == da.sizes["month"]
    assert da.prgds.gaps_as("zero").indexes["month"].tolist() == calendar.tolist()
    assert np.flatnonzero(~da.prgds.gaps_as("unobserved")["recorded"]).tolist() == list(missing)
