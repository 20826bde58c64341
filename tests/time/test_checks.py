"""Text steps that spell no dates."""

import pandas as pd
import pytest

from tests.counts.test_bad_input import refused
from tests.helpers import quick_fit
from tests.time.test_axis import series

SEASONS = ["Spring", "Summer", "Autumn", "Winter"]
TERMS = [f"{season} {year}" for year in (2018, 2019) for season in SEASONS]


@pytest.mark.parametrize(
    "steps",
    [
        TERMS,
        [f"{year} {season}" for year in (2018, 2019) for season in SEASONS],
        SEASONS,
        ["Mon", "Tue", "Wed", "Thu"],
        [f"wave {wave} of {year}" for year in (2018, 2019) for wave in (1, 2)],
        [f"wave {wave}, year {year}" for year in (1, 2) for wave in (1, 2)],
    ],
)
def test_steps_sorted_by_the_alphabet_are_refused_until_their_order_is_declared(steps):
    da = series(steps).sortby("time")
    refused(da, "alphabet|numbers that go back")
    da = da.sel({"time": steps})
    da = da.assign_coords({"time": pd.CategoricalIndex(steps, steps, ordered=True)})
    assert quick_fit(da)["time"].values.tolist() == steps


@pytest.mark.parametrize(
    "steps",
    [
        TERMS,
        ["before", "during", "after"],
        [f"{year} wave {wave}" for year in (2018, 2019) for wave in (1, 2)],
        ["09:00", "09:30", "10:00"],
        [f"{hour:02}:00-{hour + 1:02}:00" for hour in range(20)],
    ],
)
def test_an_order_that_someone_chose_or_that_numbers_confirm_is_kept(steps):
    assert quick_fit(series(steps))["time"].values.tolist() == steps


def test_stacked_levels_of_text_are_checked_too():
    steps = pd.MultiIndex.from_product([[2018, 2019], SEASONS], names=["year", "season"])
    da = series(range(8)).assign_coords(year=("time", steps.codes[0] + 2018.0))
    da = da.assign_coords(season=("time", SEASONS * 2)).set_index(time=["year", "season"])
    refused(da.sortby("time"), "order of the alphabet")
    assert quick_fit(da).sizes["time"] == 8


def test_a_declared_order_holds_for_all_that_follows():
    steps = list("abcdefghij")
    da = series(pd.CategoricalIndex(steps, steps, ordered=True))
    post = quick_fit(da)
    assert post.prgds.diagnostics(da).misfits.empty
    assert quick_fit(series(steps), init=post).sizes["time"] == 10
    assert post.prgds.forecast(2, labels=["k", "l"], history=da, draws=5).sizes["time"] == 2
