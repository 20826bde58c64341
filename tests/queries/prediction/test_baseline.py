"""The plain baseline of `score`, against the same on dense arrays."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import xprgds
from tests.helpers import quick_fit, small_counts

RNG = np.random.default_rng(0)
DA = small_counts((10, 6, 4), 1)
DA = DA.copy(data=RNG.negative_binomial(1, 0.4, DA.shape) * (RNG.random((6, 4)) < 0.8)).astype(
    float
)
DA[1, 2, 3] = DA[7, 1] = np.nan
KNOWN = (DA.word != "war") | (DA.place != DA.place[0])
SCATTERED = DA.copy(data=RNG.random(DA.shape) < 0.2)
PAIRS = (DA.word == "tax") & (DA.place > DA.place[1])


def plainly(heldout, dim):
    da = DA.where(KNOWN)
    seen, held = da.where(~heldout), da.where(heldout)
    sums, n = seen.sum(dim), seen.count(dim).clip(1)
    least = min(0.5, ((sums == 1).sum() + 1) / sums.size) / da.sizes[dim]
    scatter = ((seen - sums / n) ** 2 / (sums / n)).where(sums > 0).sum()
    odds = float(scatter / (n - 1).where(sums > 0).sum() - 1)
    mean = (sums / n + least).broadcast_like(held).transpose(*held.dims)
    return -held.copy(data=stats.nbinom.logpmf(held, mean / odds, 1 / (1 + odds)))


@pytest.mark.parametrize(
    "heldout",
    [DA.month.isin(DA.month[[3, 7, 9]]), SCATTERED, PAIRS],
    ids=["steps", "cells", "pairs"],
)
def test_it_is_the_mean_of_the_cells_that_the_fit_saw(heldout):
    post = quick_fit(DA, observed=KNOWN, heldout=heldout)
    scores, future = post.prgds.score(DA.chunk(3)), post["step_forecast"]
    dims = ["month"] if "month" in heldout.dims else heldout.dims
    best = min(dims, key=lambda dim: plainly(heldout, dim).mean())
    expected = [plainly(heldout, best).where(x).mean() for x in (~future, future)]
    assert scores["baseline_rate"].attrs["mean_over"] == best
    np.testing.assert_allclose(scores["baseline_rate"], expected)
    xr.testing.assert_allclose(
        scores["baseline_gain"], scores["baseline_rate"] - scores["information_rate"]
    )


def test_it_follows_the_cells_that_are_held_out_and_not_the_form_of_their_mask():
    def baseline(heldout):
        return quick_fit(DA, heldout=heldout).prgds.score(DA)["baseline_rate"]

    xr.testing.assert_allclose(baseline(PAIRS.broadcast_like(DA)), baseline(PAIRS))
    assert np.isnan(baseline([PAIRS, DA.month == DA.month[3]])[0])  # no one mean serves both


def test_a_fit_gains_over_it_where_the_counts_move_and_loses_where_it_is_too_small():
    moving, _ = xprgds.simulate({"time": 40, "word": 30}, 3, total=1e5, seed=0)
    steady = xr.DataArray(
        RNG.poisson(RNG.gamma(1, 20, (8, 8)), (40, 8, 8)), dims=("time", "a", "b")
    )
    for da, K, sign in (moving, 4, 1), (steady, 1, -1):
        post = quick_fit(
            da, K=K, burn_in=200, samples=60, model="auto", heldout=da.prgds.holdout(seed=0)
        )
        assert sign * post.prgds.score(da)["baseline_gain"][0] > 0.1


def test_a_study_takes_the_callers_own_masks():
    options = {"burn_in": 4, "samples": 3, "thin": 1, "seed": 0, "progress": False}
    models = {"paper": xprgds.PRGDS()}
    study = DA.prgds.compare(models, [1, 2], heldout=[SCATTERED, [PAIRS, SCATTERED]], **options)
    cells = study["cells"].sel(task="smoothing", model="paper", K=1).values
    assert cells.tolist() == [DA.where(x).count() for x in (SCATTERED, PAIRS | SCATTERED)]
    with pytest.raises(ValueError, match="omit them"):
        DA.prgds.compare(models, heldout=PAIRS, masks=2)
    with pytest.raises(ValueError, match="at least one mask"):
        DA.prgds.compare(models, heldout=[])
