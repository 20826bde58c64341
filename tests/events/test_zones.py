"""Batches from one place share a clock, whether or not they cross a change of it."""

import numpy as np
import pandas as pd
import pytest

import xprgds
from tests.helpers import quick_fit
from xprgds._posterior.new_labels import places_in
from xprgds._posterior.view import View
from xprgds._terms.seasons import season_names

ZONE = "America/New_York"
SEASONAL = {"K": 1, "model": xprgds.PRGDS(seasons="day")}
CHANGES = ["2024-03-10", "2024-11-03"]


def hours(change, first, last):
    ends = (pd.Timestamp(change) + pd.Timedelta(days=n) for n in (first, last))
    return pd.date_range(*ends, freq="h", tz=ZONE, inclusive="left")


def counts(times, written=lambda times: times):
    """With a peak at nine in the morning."""
    table = pd.DataFrame({"when": written(times), "a": np.where(times.hour == 9, 500, 20)})
    return xprgds.from_matrix(table, time="when", freq="h")


def peak_phases(posterior, times):
    return set(np.round(24 * posterior[season_names("day").place].values[times.hour == 9]))


def assert_matched_in_order(future, new):
    assert places_in(View(future), new, "when").tolist() == list(range(new.sizes["when"]))


@pytest.mark.parametrize("change", CHANGES)
def test_a_fit_before_a_clock_change_keeps_to_local_time_across_it(change):
    before, across = hours(change, -12, -2), hours(change, -2, 3)
    post, new = quick_fit(counts(before), **SEASONAL), counts(across)
    assert (
        peak_phases(post, before) == peak_phases(post.prgds.transform(new, sweeps=2), across) == {9}
    )
    assert peak_phases(post.prgds.forecast(len(across)), across) == {9}
    for steps in (24, len(across)):
        assert_matched_in_order(post.prgds.forecast(steps), new[:steps])


@pytest.mark.parametrize("change", CHANGES)
def test_a_fit_across_a_clock_change_keeps_to_local_time_after_it(change):
    across, after = hours(change, -5, 5), hours(change, 5, 7)
    post, new = quick_fit(counts(across), **SEASONAL), counts(after)
    assert peak_phases(post, across) == peak_phases(post.prgds.transform(new), after) == {9}
    assert_matched_in_order(post.prgds.forecast(48), new)


def test_text_with_offsets_goes_by_utc_on_both_sides_of_a_fit_that_does():
    across, after = hours(CHANGES[0], -5, 5), hours(CHANGES[0], 5, 7)
    post = quick_fit(counts(across, lambda times: times.astype(str)), **SEASONAL)
    later = post.prgds.transform(counts(after, lambda times: times.astype(str)))
    assert peak_phases(later, after) == {13}
