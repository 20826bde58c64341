"""`diagnostics(counts)` names the labels that a fit misses."""

import numpy as np
import pytest
import xarray as xr

import xprgds
from tests.helpers import quick_fit

FIT = {"K": 1, "burn_in": 60, "samples": 10}


def states(rise=1.0, seed=0, level=40):
    mean = np.outer(1 + 0.5 * np.sin(np.arange(48) / 6), np.linspace(0.5, 1.5, 20)) * level
    mean[24:, 7] *= rise
    labels = {"time": np.arange(48), "state": [f"state {n}" for n in range(20)]}
    return xr.DataArray(np.random.default_rng(seed).poisson(mean), labels)


@pytest.mark.parametrize("held", [lambda x: x, lambda x: x.T.chunk(state=7)[::-1]])
def test_a_label_that_rises_alone_is_named_with_its_counts(held):
    post = quick_fit(da := states(1.4), **FIT)
    assert post.prgds.diagnostics().misfits is None
    found = post.prgds.diagnostics(held(da))
    row, cells = found.misfits.iloc[0], {"state": "state 7", "time": slice(24, 47)}
    assert row[["mode", "label", "first", "last"]].tolist() == ["state", "state 7", 24, 47]
    assert row["count"] == da.sel(cells).sum()
    expected = post.prgds.rate(cells, sum_over="time").mean().compute().item()
    assert row["expected"] == pytest.approx(expected, rel=0.01)
    assert "state='state 7' from 24 to 47" in " ".join(found.advice)


def test_so_is_one_whose_presences_rise():
    da = (states(5, level=0.3).expand_dims(site=8, axis=2) * 0).copy()
    da.values[:] = np.stack([states(5, seed, 0.3) > 0 for seed in range(8)], axis=-1)
    post = quick_fit(da, model=xprgds.PRGDS(likelihood="bernoulli"), **FIT)
    assert post.prgds.diagnostics(da).misfits["label"].tolist() == ["state 7"]


HIDING = {
    "nothing": lambda da, late: (da, None),
    "a mask": lambda da, late: (da.where(~late, -1), ~late),
    "NaN": lambda da, late: (da.where(~late), None),
}


@pytest.mark.parametrize("hiding", HIDING)
def test_a_sound_fit_seldom_has_any_and_unknown_cells_are_not_taken_for_zeros(hiding):
    alarms = 0
    for seed in range(8):
        da = states(seed=seed)
        da, observed = HIDING[hiding](da, (da.time > 30) & (da.state == "state 3"))
        post = quick_fit(da, observed=observed, nan="missing", **FIT)
        alarms += not post.prgds.diagnostics(da).misfits.empty
    assert alarms <= 2


def test_other_counts_and_a_forecast_are_refused():
    post = quick_fit(da := states(), **FIT)
    with pytest.raises(ValueError, match="lacks 'state 0'"):
        post.prgds.diagnostics(da[:, 1:])
    with pytest.raises(ValueError, match="needs 'loglik'"):
        post.prgds.forecast(48).prgds.diagnostics(da)
